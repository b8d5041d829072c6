"""From the steps' results to a Comparison."""

import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

import ressm_features
from ressm_features._utils.messages import Message

from ..study.checked import CheckedStudy
from ..study.participants import participant_flow
from ..study.study import Study
from ..study.validity import scale_caveat
from .full_sample import FullSample
from .learners import Learner
from .parameters import components, parameters_of
from .result import Comparison

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "econml", "mne", "pyriemann")
_NEEDS = {
    "RESSMFeatures": "numba",
    "CausalForest": "numba",
    "PolicyTree": "numba",
    "FilterBankRiemann": "pyriemann",
}


def assemble(
    checked: CheckedStudy,
    full_sample: FullSample,
    feature_sets: Mapping[str, Any],
    learners: Mapping[str, Learner],
    settings: dict[str, Any],
    notes: Sequence[Message],
) -> Comparison:
    """Make the result of a comparison without folds. The folds' tables can be put in later."""
    study = checked.study
    kept = {k: each._replace(estimator=None, classifier=None) for k, each in learners.items()}
    result = Comparison.without_folds(
        **full_sample.tables,
        folds=pd.DataFrame(index=study.subjects).rename_axis(columns="repeat"),
        outcomes=_outcome_table(study),
        participants=participant_flow(study),
        recorded=_recorded(study),
        exclusions=checked.exclusions,
        duplicates=checked.duplicates,
        acquisition=checked.acquisition,
        intake=checked.intake,
        baseline=checked.baseline,
        settings=settings,
        versions=versions(),
        notes=tuple(notes),
        learners=kept,
        parameters=parameters_of(feature_sets),
    )
    return replace(result, software=_software(result, study))


def versions() -> dict[str, str]:
    """Return the versions of the libraries that a result may depend on, importing none."""
    found = {"ressm-features": ressm_features.__version__, "python": platform.python_version()}
    return found | _versions_of(_LIBRARIES)


@cache
def _versions_of(names: tuple[str, ...]) -> dict[str, str]:
    found = {}
    for name in filter(None, names):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def _software(result: Comparison, study: Study) -> dict[str, str]:
    """Return the versions of the libraries that did run."""
    used = {"ressm-features", "python", *_LIBRARIES[:4]}
    learners = [
        each.parameters for each in result.learners.values() if result.settings["n_repeats"]
    ]
    for part in components([result.parameters, learners]):
        used |= {part.library, _NEEDS.get(part.kind, "")}
        if part.kind == "PolicyTree" and part.values["max_depth"] > 2:
            used.add("econml")
    if any(getattr(cell, "provenance", None) for cell in study.eeg.to_numpy().flat):
        used.add("mne")
    others = _versions_of(
        tuple(sorted(used - set(result.versions) - {"sklearn", "ressm_features"}))
    )
    return {name: version for name, version in result.versions.items() if name in used} | others


def stated_directions(study: Study) -> dict[str, bool | None]:
    """Say for each outcome whether higher is better, or None if the user has not said so."""
    return {
        k: x.higher_is_better if x.direction_stated else None for k, x in study.outcomes.items()
    }


def _outcome_table(study: Study) -> pd.DataFrame:
    words = (
        "kind",
        "positive",
        "labels",
        "scale",
        "direction",
        "definition",
        "missing_data",
    )
    rows = [
        {word: getattr(outcome, word) for word in words}
        | {
            "higher_is_better": stated_directions(study)[name],
            "n": int(outcome.known.sum()),
            "people": len(set(study.persons[outcome.known])),
            "excluded": int(study.enrolled[name].sum() - outcome.known.sum()),
            "horizon": getattr(outcome.spec, "horizon", np.nan),
            "scale_caveat": scale_caveat(outcome),
        }
        for name, outcome in study.outcomes.items()
    ]
    table = pd.DataFrame(rows, pd.Index(list(study.outcomes), name="outcome"), dtype=object)
    table = table.infer_objects().assign(positive=table["positive"])
    released = ["kind", "positive", "higher_is_better", "n"]
    return table[[*released, *table.columns.drop(released)]]


def _recorded(study: Study) -> dict[str, pd.DataFrame]:
    arms = [None] * len(study.subjects) if study.treatment is None else study.treatment
    index = pd.MultiIndex.from_arrays([arms, study.subjects], names=["arm", "subject"])
    return {name: each.table.set_axis(index)[each.known] for name, each in study.outcomes.items()}
