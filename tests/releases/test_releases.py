"""Programs and files of every release keep working. pin_release.py wrote each release's folder."""

import gzip
import json
import pickle
import shutil
import tomllib
from functools import reduce
from importlib import import_module, metadata
from pathlib import Path

import numpy as np
import pytest
from packaging.version import Version

from ressm_features import load
from ressm_pipelines import load_predictor, write_report
from ressm_pipelines.cli.main import main as ressm
from tests.releases.pin_release import (
    flag_defaults,
    flags,
    outputs,
    parameters,
    predicted,
    write_plan,
)

RELEASES = [path.parent for path in Path(__file__).parent.glob("*/interface.json")]
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
#: The groups' report had a default adjustment that exceeded its stated error rate.
CORRECTED_DEFAULTS = {"'simultaneous'": "'bonferroni'"}


def read(release, name):
    text = (release / f"{name}.json").read_text(encoding="utf-8")
    for released, corrected in CORRECTED_DEFAULTS.items():
        text = text.replace(released, corrected)
    return json.loads(text)


def unpickle(release):
    for library, version in read(release, "versions").items():
        if Version(metadata.version(library)) < Version(version):
            pytest.skip(f"the pickles need {library} {version} or later")
    return {
        path.name.partition(".")[0]: pickle.loads(gzip.decompress(path.read_bytes()))
        for path in release.glob("*.pickle.gz")
    }


def fixture(release, name):
    if not (release / name).exists():
        pytest.skip(f"this release could not write {name}")
    return release / name


def plan_in(folder):
    return tomllib.loads((folder / "plan.toml").read_text(encoding="utf-8"))


def assert_as_stored(found, release):
    stored = read(release, "outputs")
    for name, values in found.items():
        if np.asarray(stored[name]).dtype.kind == "f":
            np.testing.assert_allclose(values, stored[name], 1e-5, 1e-9, err_msg=name)
        else:
            assert values == stored[name]


def test_pickles_give_their_stored_outputs(release):
    objects = unpickle(release)
    assert_as_stored(outputs(objects, objects["subjects"]), release)


def test_locked_predictor_gives_its_stored_predictions(release):
    predictor = load_predictor(fixture(release, "predictor.nc"))
    assert_as_stored(predicted(predictor, unpickle(release)["subjects"]), release)


def test_plan_is_read_whole(release, tmp_path):
    shutil.copy(fixture(release, "plan.toml"), old := tmp_path / "old.toml")
    assert ressm(["compare", f"--plan={old}", f"--write-plan={tmp_path / 'plan.toml'}", "-q"]) == 0
    assert plan_in(release).items() <= plan_in(tmp_path).items()
    implied = {"format": 2, "higher_is_better": ["response"], "primary_question": "none"}
    assert implied.items() <= plan_in(tmp_path).items()


def test_defaults_stay(release, tmp_path):
    fixture(release, "plan.toml")
    write_plan(tmp_path)
    released, now = plan_in(release), plan_in(tmp_path)
    assert set(released.pop("feature_sets")) <= set(now["feature_sets"])
    assert released.items() <= now.items()
    defaults = flag_defaults()
    for command, released in read(release, "interface")["defaults"].items():
        assert released.items() <= defaults[command].items(), command


def test_saved_model_gives_its_stored_features(release):
    features = load(release / "model.nc").transform(unpickle(release)["subjects"]["eeg"])
    np.testing.assert_allclose(features, read(release, "outputs")["features"], 1e-5, 1e-9)


def test_pickled_estimators_can_be_shown_and_copied(release):
    from sklearn.base import clone

    objects = unpickle(release)
    for name in ("features", "forest", "tree", "ridge", "classifier"):
        assert repr(clone(objects[name])) == repr(objects[name])


def test_pickled_comparison_can_be_read_and_reported(release, tmp_path):
    result = unpickle(release)["comparison"]
    assert " ".join(result.verdict().split()) in " ".join(repr(result).split())
    assert "band power" in write_report(result, tmp_path).read_text(encoding="utf-8")


def test_released_calls_keep_their_meaning(release):
    for path, released in read(release, "interface")["names"].items():
        module, name = path.split(":")
        value = reduce(getattr, name.split("."), import_module(module))
        if released is None:
            continue
        now = parameters(value)
        positional = [p for p in released if p[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, path
        if name in ("compare", "fit_predictor"):  # no direction is assumed any more
            released = [[*p[:2], "None"] if p[0] == "higher_is_better" else p for p in released]
        assert [p for p in released if p not in now] == [], path
        required = [p for p in now if p[2] is None and not p[1].startswith("VAR")]
        assert [p for p in required if p not in released] == [], path


def test_released_flags_remain(release):
    now = flags()
    for command, released in read(release, "interface")["flags"].items():
        assert set(released) <= set(now[command])
