"""Pin the installed release: ``python tests/releases/pin_release.py NAME``.

It writes the release's documented calls, and the files that a user may have saved with it, from
simulated data. A release's folder is never written again: it proves that users' files and programs
still work.
"""

import contextlib
import inspect
import io
import json
import re
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

from ressm_features import Recording, RESSMFeatures, SpectralMarkers
from ressm_pipelines import fit_predictor, simulate_trial
from ressm_pipelines.cli.main import main as ressm

#: The modules of the API reference, with the names that it documents if there is no ``__all__``.
MODULES = {
    "ressm_features": "",
    "ressm_features.plots": "",
    "ressm_pipelines": "",
    "ressm_pipelines.plots": "",
    "ressm_pipelines.nuisance": "Nuisance doubly_robust_rewards",
    "ressm_pipelines.scores": (
        "Estimate transformed_rmse doubly_robust_loss policy_value toc_curve rate "
        "transformed_rmse_scorer doubly_robust_scorer policy_value_scorer autoc_scorer qini_scorer"
    ),
}
COMMANDS = "demo inspect features fit compare groups select power lock predict validate recalibrate"
PLANNED = (
    "compare study --table trial.csv --outcome response,score --higher-is-better response "
    "--lower-is-better score --treatment arm --control placebo --covariates age,sex --site site "
    "-o results"
)
CHANNELS = ["Fp1", "Fp2", "F3", "F4", "O1", "O2"]


def parameters(function):
    """List the name, kind and default of each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("ressm_")


def public_interface():
    """Map each public name to its parameters, or to None if it cannot be called."""
    found = {}
    for module, names in MODULES.items():
        for name in names.split() or import_module(module).__all__:
            value, path = getattr(import_module(module), name), f"{module}:{name}"
            plain = not callable(value) or (inspect.isclass(value) and issubclass(value, Warning))
            found[path] = None if plain else parameters(value)
            for key, member in inspect.getmembers(value) if inspect.isclass(value) else ():
                if not key.startswith(("_", "set_")) and is_ours(getattr(member, "fget", member)):
                    found[f"{path}.{key}"] = parameters(member) if callable(member) else None
    return found


def help_of(command):
    with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
        ressm([command, "--help"])
    return shown.getvalue()


def flags(command):
    """List the options that begin the entries of a command's help."""
    entries = re.findall(r"^ {2,4}(-\S+(?: \S+)*)", help_of(command), re.MULTILINE)
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", " ".join(entries))))


def write_plan(folder):
    """Write a plan, which spells out the defaults."""
    with contextlib.chdir(folder):
        assert ressm([*PLANNED.split(), "--write-plan", "plan.toml", "-q"]) == 0


def write_subjects(cohort, folder):
    """Write the columns of recordings as arrays, and the others as CSV."""
    first = cohort["eeg"].iloc[0]
    eeg = {k: [r.data for r in v] for k, v in cohort.items() if isinstance(v.iloc[0], Recording)}
    np.savez_compressed(folder / "eeg.npz", sfreq=first.sfreq, channels=first.ch_names, **eeg)
    cohort.drop(columns=list(eeg)).to_csv(folder / "subjects.csv")


def read_subjects(folder):
    cohort = pd.read_csv(folder / "subjects.csv", index_col=0)
    with np.load(folder / "eeg.npz") as file:
        eeg = dict(file)
    sfreq, channels = eeg.pop("sfreq").item(), eeg.pop("channels").tolist()
    for name, values in eeg.items():
        pairs = zip(values, cohort.index, strict=True)
        cohort[name] = [Recording(data, sfreq, channels, subject) for data, subject in pairs]
    return cohort


def outputs(saved, subjects):
    """Apply a model or a predictor, and return its table by columns."""
    if isinstance(saved, RESSMFeatures):
        values = saved.transform(subjects["eeg"])
        return pd.DataFrame(values, columns=saved.get_feature_names_out()).to_dict("list")
    return saved.predict(subjects).to_dict("list")


def saved_objects():
    """Return a model and two predictors by their files' names, and four new subjects."""
    cohort, _ = simulate_trial(64, 4, len(CHANNELS), n_times=250, random_state=0)
    for name, half in {"later": slice(2, 4), "eeg": slice(2)}.items():
        cohort[name] = [
            r.replace(data=r.data[half].astype(np.float32), ch_names=CHANNELS)
            for r in cohort["eeg"]
        ]
    cohort.loc[cohort.index[[3, 62]], "age"] = np.nan
    train, new = cohort.iloc[:60], cohort.iloc[60:]
    chains = {"n_chains": 1, "n_warmup": 5, "n_draws": 8, "random_state": 0}
    trial = {"treatment": "treatment", "covariates": ["age", "sex"], "control": "placebo"}
    trial |= {"higher_is_better": True, "random_state": 0}
    model = RESSMFeatures(2, 2, features=["default", "poles"], **chains)
    objects = {
        "model.nc": model.fit(train["eeg"][:8]),
        "predictor.nc": fit_predictor(
            train, "improvement", features=RESSMFeatures(2, 2, **chains), **trial
        ),
        "predictor-markers.nc": fit_predictor(
            train, "response", features=SpectralMarkers(), eeg=["eeg", "later"], **trial
        ),
    }
    return objects, new


def main(name):
    warnings.simplefilter("ignore")
    folder = Path(__file__).parent / name
    folder.mkdir()
    objects, new = saved_objects()
    for file, saved in objects.items():
        saved.save(folder / file)
    write_subjects(new, folder)
    write_plan(folder)
    pinned = {
        "interface": {
            "names": public_interface(),
            "flags": {c: flags(c) for c in COMMANDS.split()},
        },
        "outputs": {file: outputs(saved, new) for file, saved in objects.items()},
    }
    for file, content in pinned.items():
        text = json.dumps(content, ensure_ascii=False) + "\n"
        (folder / f"{file}.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
