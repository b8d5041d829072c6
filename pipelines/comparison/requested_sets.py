"""The feature sets that a user asks for: by name, as transformers, or as columns of the table."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ressm_features import Recording, RESSMFeatures, SpectralMarkers
from ressm_features._utils.words import listing
from ressm_features.baselines.markers.definitions import MARKERS

from ..design.columns import as_named
from .feature_sets import parts
from .named_sets import NAMED_SETS, default_feature_sets, find_set, named_set, suited_to


class RequestedSets(NamedTuple):
    """Each set as a transformer of EEG, a list of columns, or None for the covariates alone."""

    sets: dict[str, Any]
    by_name: list[str]  # those that came from the registry, and may be suited to the recordings

    @classmethod
    def read(
        cls, given: Any, cohort: pd.DataFrame, covariates: list[str], eeg: list[str], refit: str
    ) -> Self:
        """Check the argument ``feature_sets`` of `compare`."""
        if given is None:
            # Only a plain clinical table goes without EEG: a misspelt column must still be refused.
            clinical = eeg == ["eeg"] and "eeg" not in cohort and not _holds_recordings(cohort)
            given = default_feature_sets(
                covariates=bool(covariates), eeg=bool(eeg) and not clinical
            )
        elif isinstance(given, str | list | tuple):
            names = [given] if isinstance(given, str) else given
            if all(isinstance(name, str) for name in names):
                given = {NAMED_SETS[k].label if (k := find_set(n)) else n: n for n in names}
        if not isinstance(given, Mapping) or not given:
            raise ValueError(
                "There is nothing to compare. Give an EEG column, covariates, or feature_sets such "
                f"as {{'band power': BandPower(), 'blood': ['crp', 'il6']}}; got {given!r}."
            )
        sets = {name: _read_set(name, each, cohort, refit) for name, each in given.items()}
        for name, each in sets.items():
            if each is None and not covariates:
                raise ValueError(f"Feature set {name!r} is the covariates alone. Name some.")
            if hasattr(each, "fit") and not eeg:
                raise ValueError(
                    f"Feature set {name!r} needs recordings. Name their column with eeg=."
                )
        return cls(sets, [name for name, each in given.items() if isinstance(each, str)])

    def with_set(self, name: Any) -> Self:
        """Add a single spectral marker, if `name` is one, so that it can be the primary set."""
        if name not in MARKERS:
            return self
        return type(self)(self.sets | {name: SpectralMarkers(name)}, self.by_name)

    @property
    def columns(self) -> list[Any]:
        """The columns of the table that are features in some set."""
        lists = (each for each in self.sets.values() if isinstance(each, list))
        return list(dict.fromkeys(name for each in lists for name in each))

    @property
    def use_eeg(self) -> bool:
        """Whether any set is computed from recordings."""
        return any(hasattr(each, "fit") for each in self.sets.values())

    @property
    def use_ressm(self) -> bool:
        """Whether any set holds a RESSM, whose features depend on the recordings' groups."""
        return any(isinstance(p, RESSMFeatures) for each in self.sets.values() for p in parts(each))

    def suited_to(self, eeg: pd.DataFrame) -> dict[str, Any]:
        """Return the sets, with those of the registry suited to the recordings.

        A set of which the recordings allow nothing is left out, unless it is the only one.
        """
        named = {name: each for name in self.by_name if (each := self.sets[name]) is not None}
        suited = {name: suited_to(each, name, eeg) for name, each in named.items()}
        sets = {k: v for k, v in (self.sets | suited).items() if v is not None or k not in named}
        return sets if any(each is not None for each in sets.values()) else self.sets


def change_sets(sets: Mapping[str, Any], baseline: list[str], later: list[str]) -> dict[str, Any]:
    """Give each transformer a second set, for the change from baseline to the `later` columns."""
    if later and len(baseline) > 1:
        raise ValueError(
            f"The change in {listing(later)} needs one baseline, not {listing(baseline)}. Compare "
            "one condition, such as eyes closed, at a time."
        )
    changes = {f"{k} change": each for k, each in sets.items() if later and hasattr(each, "fit")}
    if taken := [name for name in changes if name in sets]:
        raise ValueError(f"The name {taken[0]!r} is needed for a change. Rename that feature set.")
    return changes


def _read_set(name: Any, given: Any, cohort: pd.DataFrame, refit: str) -> Any:
    if not isinstance(name, str):
        raise TypeError(f"Feature sets are named by text, not by {name!r}.")
    if isinstance(given, str):
        if key := find_set(given):
            return named_set(key, refit)
        if given not in as_named(cohort, [given]):
            raise ValueError(
                f"{given!r} is neither a column of the cohort nor the name of a feature set. Those "
                f"are {listing(NAMED_SETS, 30)}."
            )
        return [given]
    if isinstance(given, list | tuple | pd.Index | np.ndarray) and np.ndim(given) == 1:
        if not len(given):
            raise ValueError(f"Feature set {name!r} lists no columns. Name some, or leave it out.")
        return list(dict.fromkeys(pd.Index(given).tolist()))
    if isinstance(given, pd.DataFrame | pd.Series | np.ndarray):
        raise TypeError(
            f"Feature set {name!r} is a table of values. Join it to the cohort, which matches the "
            "subjects by id, and give the list of its columns."
        )
    is_transformer = hasattr(given, "fit") and hasattr(given, "transform")
    if given is not None and (isinstance(given, type) or not is_transformer):
        raise TypeError(
            f"Feature set {name!r} must be a transformer such as BandPower(), a list of columns, "
            f"or None for the covariates alone, not {given!r}."
        )
    return given


def _holds_recordings(cohort: pd.DataFrame) -> bool:
    """Say whether any cell is a Recording or an MNE object."""
    cells = cohort.loc[:, (cohort.dtypes == np.dtype(object)).to_numpy()].to_numpy().flat
    return any(isinstance(cell, Recording) or hasattr(cell, "get_data") for cell in cells)
