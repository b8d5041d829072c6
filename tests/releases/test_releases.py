"""Programs and files of every release keep working. pin_release.py wrote each release's folder."""

import json
import shutil
import tomllib
from functools import cache, reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from ressm_features import load
from ressm_pipelines import load_predictor
from ressm_pipelines.cli.main import main as ressm
from tests.releases.pin_release import flags, outputs, parameters, read_subjects, write_plan

#: What CHANGELOG.md tells users to write differently: calls, and defaults.
REPLACED = {
    "ressm_pipelines:CausalForest.predict_interval",
    "ressm_pipelines:Comparison.without_folds",
    "ressm_pipelines:EconML.fit",
}
NEW_DEFAULTS = {
    "RESSMFeatures": {"n_warmup", "n_draws", "n_chains", "verbose"},
    "read_cohort": {"verbose"},
    "select_model": {"verbose"},
    "compare": {"higher_is_better", "n_repeats", "verbose"},
    "fit_predictor": {"higher_is_better"},
    "write_group_report": {"adjust"},
}
#: Only the library makes these, so their constructors are no documented calls.
RESULTS = ("Comparison", "Predictor")


def for_each(pattern):
    paths = sorted(Path(__file__).parent.glob(f"*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


@cache
def read(path):
    text = path.read_text(encoding="utf-8")
    return tomllib.loads(text) if path.suffix == ".toml" else json.loads(text)


@for_each("*.nc")
def test_a_saved_file_gives_its_stored_columns_and_numbers(path):
    saved = load(path) if path.name == "model.nc" else load_predictor(path)
    found = outputs(saved, read_subjects(path.parent))
    stored = read(path.with_name("outputs.json"))[path.name]
    if path.name == "model.nc":  # a predictor's table may gain columns, but a matrix may not
        assert list(found) == list(stored)
    for name, values in stored.items():
        if np.asarray(values).dtype.kind == "f":
            np.testing.assert_allclose(found[name], values, 1e-5, 1e-9, err_msg=name)
        else:
            assert found[name] == values, name


@for_each("plan.toml")
def test_a_plan_is_read_whole(path, tmp_path):
    old, new = shutil.copy(path, tmp_path / "old.toml"), tmp_path / "plan.toml"
    assert ressm(["compare", f"--plan={old}", f"--write-plan={new}", "-q"]) == 0
    implied = {"higher_is_better": ["response"], "primary_question": "none"}
    expected = implied | read(path) | {"format": 2}
    if "format" not in read(path):  # the first format, in which "default" meant these families
        expected["features"] = ["A_mean", "A_sd", "theta_norm", "B_in", "B_out"]
    assert {key: read(new).get(key) for key in expected} == expected


@for_each("plan.toml")
def test_the_defaults_of_a_plan_stay(path, tmp_path):
    write_plan(tmp_path)
    released, now = dict(read(path)), read(tmp_path / "plan.toml")
    assert set(released.pop("feature_sets")) <= set(now["feature_sets"])
    assert (released.pop("n_repeats"), now["n_repeats"]) == (10, 4)  # as CHANGELOG.md says
    assert {key: now.get(key) for key in released} == released


def broken_calls(path, released):
    """Yield each way in which a call that a release accepted now fails, or means something else."""
    module, name = path.split(":")
    try:
        value = reduce(getattr, name.split("."), import_module(module))
    except AttributeError:
        yield "is gone"
        return
    if released is None or name in RESULTS:
        return
    now = {each[0]: each for each in parameters(value)}
    before = {each[0]: each for each in released if not each[1].startswith("VAR")}
    positional = [key for key, kind, _ in before.values() if kind.startswith("POSITIONAL")]
    places = [key for key, kind, _ in now.values() if kind.startswith("POSITIONAL")]
    if places[: len(positional)] != positional:
        yield f"takes {places} by position, not {positional}"
    for key, _, default in before.values():
        if key not in now:
            yield f"lacks {key}"
        elif default not in (None, now[key][2]) and key not in NEW_DEFAULTS.get(name, ()):
            yield f"has the default {key}={now[key][2]}, not {default}"
    for key, kind, default in now.values():
        if default is None and not kind.startswith("VAR") and key not in before:
            yield f"requires {key}"


@for_each("interface.json")
def test_released_calls_keep_their_meaning(path):
    names = {name: own for name, own in read(path)["names"].items() if name not in REPLACED}
    faults = [f"{name} {fault}" for name in names for fault in broken_calls(name, names[name])]
    assert not faults, "\n".join(faults)


@for_each("interface.json")
def test_released_flags_remain(path):
    lost = {name: set(own) - set(flags(name)) for name, own in read(path)["flags"].items()}
    assert not any(lost.values()), lost
