"""Pin the installed release: ``python tests/releases/pin_release.py NAME``.

It writes the release's public names, and what a user may have saved with it, from simulated data.
A release's folder is never written again: it proves that users' files and programs still work.
"""

import contextlib
import gzip
import inspect
import json
import pickle
import sys
import warnings
from importlib import import_module, metadata
from pathlib import Path

import mne
import numpy as np
from sklearn.pipeline import make_pipeline

from ressm_features import BandPower, FilterBankRiemann, RESSMFeatures, read_recording
from ressm_pipelines import (
    BlockRidge,
    BlockRidgeClassifier,
    CausalForest,
    PolicyTree,
    compare,
    fit_predictor,
    make_features,
    simulate_trial,
)
from ressm_pipelines.cli.main import _parsers
from ressm_pipelines.cli.main import main as ressm

MODULES = (
    "ressm_features",
    "ressm_features.plots",
    "ressm_pipelines",
    "ressm_pipelines.nuisance",
    "ressm_pipelines.scores",
)
PICKLED_LIBRARIES = ("numpy", "pandas", "xarray", "scikit-learn", "econml", "pyriemann")
PLANNED = [
    "compare",
    "study",
    "--table",
    "trial.csv",
    "--outcome",
    "response,score",
    "--higher-is-better",
    "response",
    "--lower-is-better",
    "score",
    "--treatment",
    "arm",
    "--control",
    "placebo",
    "--covariates",
    "age,sex",
    "--site",
    "site",
    "-o",
    "results",
]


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
    for module in map(import_module, MODULES):
        defined = [
            n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__
        ]
        for name in getattr(module, "__all__", [n for n in defined if not n.startswith("_")]):
            value, path = getattr(module, name), f"{module.__name__}:{name}"
            plain = not callable(value) or (inspect.isclass(value) and issubclass(value, Warning))
            found[path] = None if plain else parameters(value)
            for key, member in inspect.getmembers(value) if inspect.isclass(value) else ():
                if not key.startswith(("_", "set_")) and is_ours(getattr(member, "fget", member)):
                    found[f"{path}.{key}"] = parameters(member) if callable(member) else None
    return found


def flags():
    """Map each command to its options."""
    return {
        name: sorted(flag for action in parser._actions for flag in action.option_strings)
        for name, parser in _parsers([])[1].items()
    }


def flag_defaults():
    """Map each command to its options' defaults, as `argparse` holds them."""
    return {
        name: {
            flag: repr(action.default)
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, parser in _parsers([])[1].items()
    }


def write_plan(folder):
    """Write a plan, which spells out the defaults that `argparse` does not hold."""
    with contextlib.chdir(folder):
        assert ressm([*PLANNED, "--write-plan", "plan.toml", "-q"]) == 0


def saved_objects():
    """Return the objects, the subjects that they are applied to, and what they gave."""
    cohort, _ = simulate_trial(64, 2, 4, n_times=64, random_state=0)
    cohort["eeg"] = [r.replace(data=r.data.astype(np.float32)) for r in cohort["eeg"]]
    cohort.loc[cohort.index[[3, 62]], "age"] = np.nan
    train, new = cohort.iloc[:60], cohort.iloc[60:]
    y, covariates = train[["improvement", "treatment"]], ["age", "sex"]
    model = RESSMFeatures(2, 1, n_chains=1, n_warmup=5, n_draws=8, random_state=0)

    def pipeline(eeg, last, target, **options):
        return make_pipeline(make_features(eeg, covariates, **options), last).fit(train, target)

    forest = CausalForest(control="placebo", n_estimators=8, random_state=0)
    noise = 1e-5 * np.random.default_rng(0).normal(size=(3, 750))
    raw = mne.io.RawArray(noise, mne.create_info(["Fz", "Cz", "Pz"], 125, "eeg"), verbose="error")
    sets = {"covariates": None, "band power": BandPower()}
    objects = {
        "forest": pipeline(model, forest, y),
        "tree": pipeline(BandPower(), PolicyTree(random_state=0), y),
        "ridge": pipeline(FilterBankRiemann(), BlockRidge(), train["improvement"]),
        "classifier": pipeline(
            None, BlockRidgeClassifier(), train["response"], impute="stochastic", random_state=0
        ),
        "features": model.set_params(features="full").fit(train["eeg"][:8]),
        "recording": read_recording(raw, subject="s1", group="a", h_freq=40),
        "comparison": compare(
            train, ["improvement", "response"], "treatment", covariates, sets, 3, 2,
            random_state=0, control="placebo", forest=forest, higher_is_better=True,
        ),
        "predictor": fit_predictor(
            train, "response", "treatment", covariates,
            RESSMFeatures(2, 1, features="predictive", n_chains=1, n_warmup=5, n_draws=8),
            control="placebo", higher_is_better=True, random_state=0,
        ),
    }  # fmt: skip
    return objects, new, outputs(objects, new)


def predicted(predictor, new):
    table = predictor.predict(new)
    return {f"predictor's {name}": table[name].tolist() for name in ("prediction", "effect", "arm")}


def conditions(tree):
    """Give a rule without its last line, which states its aim."""
    return tree.rule().rpartition("\n")[0]


def outputs(objects, new):
    """Use each object as its owner would."""
    result, recording = objects["comparison"], objects["recording"]
    locked = predicted(objects["predictor"], new) if "predictor" in objects else {}
    return locked | {
        "features": objects["features"].transform(new["eeg"]).tolist(),
        "feature names": objects["features"].get_feature_names_out().tolist(),
        "forest": objects["forest"].predict(new).tolist(),
        "tree": objects["tree"].predict(new).tolist(),
        "rule": conditions(objects["tree"][-1]),
        "ridge": objects["ridge"].predict(new).tolist(),
        "classifier": objects["classifier"].decision_function(new.dropna()).tolist(),
        "recording": [repr(recording), recording.provenance.preparation.h_freq],
        "samples": recording.data[0, :, :4].tolist(),
        "scores": result.scores["value"].tolist(),
        "predictions": result.predictions[["ridge", "cate"]][:20].to_numpy().tolist(),
        "rules": [conditions(tree) for tree in result.policies.values()],
    }


def main(name):
    warnings.simplefilter("ignore")
    folder = Path(__file__).parent / name
    folder.mkdir()
    objects, new, expected = saved_objects()
    objects["features"].save(folder / "model.nc")
    objects["predictor"].save(folder / "predictor.nc")
    write_plan(folder)
    for key, value in (objects | {"subjects": new}).items():
        (folder / f"{key}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(value), mtime=0))
    package = Path(import_module("ressm_features").__file__).parent
    roots = {
        "ressm_features": package,
        "ressm_pipelines": Path(inspect.getfile(compare)).parents[1],
    }
    modules = [
        ".".join([root, *path.relative_to(top).with_suffix("").parts]).removesuffix(".__init__")
        for root, top in roots.items()
        for path in sorted(top.rglob("*.py"))
    ]
    versions = {library: metadata.version(library) for library in PICKLED_LIBRARIES}
    pinned = {"names": public_interface(), "flags": flags(), "defaults": flag_defaults()}
    pinned["modules"] = modules
    for file, content in {"interface": pinned, "outputs": expected, "versions": versions}.items():
        (folder / f"{file}.json").write_text(json.dumps(content, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
