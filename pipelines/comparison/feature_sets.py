"""The feature sets that a user asks for: by name, as transformers, or as columns of the table."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from ressm_features import (
    BandPower,
    FilterBankRiemann,
    FullRankFeatures,
    Recording,
    RESSMFeatures,
    SpectralMarkers,
)
from ressm_features._utils.messages import warn
from ressm_features._utils.words import in_words, listing
from ressm_features.baselines.markers import MARKERS
from ressm_features.recordings.bands import BANDS, band_edges, overlap, within
from ressm_features.recordings.inputs import as_recordings

from ..design.columns import as_named
from ..design.matrix import as_list
from ..study.study import Roles
from .extraction import parts

#: Chains for a model that is refitted in every fold. Features need only posterior means, whose
#: Monte Carlo error is then still small beside the differences between subjects.
SHORT_CHAINS: dict[str, Any] = {
    "n_chains": 1,
    "n_warmup": 10,
    "n_draws": 10,
    "check_convergence": False,
}

#: The sets that are compared by default, beside the covariates. The paper's two come first.
DEFAULT_SETS = ("band-power", "ressm", "log-power", "riemann", "predictive", "markers")
PRIMARY = "predictive"
PRIMARY_SHARE = 0.8
#: Beyond this many channels, Riemann's mean takes minutes in every fold.
RIEMANN_COMPONENTS = 64


class NamedSet(NamedTuple):
    """A feature set's name in the results, and how to make its transformer."""

    label: str
    make: Callable[[], Any]


NAMED_SETS = {
    "covariates": NamedSet("covariates", lambda: None),
    "band-power": NamedSet("band power", BandPower),
    "log-power": NamedSet("log power", partial(BandPower, tuple(BANDS), relative=False, log=True)),
    "riemann": NamedSet("Riemann", partial(FilterBankRiemann, tuple(BANDS), tol=0.1)),
    "markers": NamedSet("markers", SpectralMarkers),
    "full-rank": NamedSet("full rank", FullRankFeatures),
    "ressm": NamedSet("RESSM", RESSMFeatures),
    "predictive": NamedSet("predictive", partial(RESSMFeatures, features="predictive")),
    **{
        f"ressm-{name}": NamedSet(f"RESSM {name}", partial(RESSMFeatures, features=name))
        for name in ("paper", "default", "full")
    },
    **{name.replace("_", "-"): NamedSet(name, partial(SpectralMarkers, name)) for name in MARKERS},
}


def find_set(name: str) -> str | None:
    """Return the key of the set that has this key or label, if there is one."""
    keys = {entry.label.lower(): key for key, entry in NAMED_SETS.items()}
    return name.lower() if name.lower() in NAMED_SETS else keys.get(name.lower())


def named_set(key: str, refit: str = "fold", **model: Any) -> Any:
    """Make a named set's transformer. `model` holds parameters for a RESSM, if the set has one.

    A RESSM that is refitted in every fold runs `SHORT_CHAINS`, but for what `model` changes.
    """
    transformer = NAMED_SETS[key].make()
    if not isinstance(transformer, RESSMFeatures):
        return transformer
    if refit == "fold":
        longer = (model.get("n_draws") or 0) > SHORT_CHAINS["n_draws"]
        model = SHORT_CHAINS | {"check_convergence": longer} | model
    own = {} if key == "ressm" else {"features": transformer.features}
    return transformer.set_params(**model | own)


def default_feature_sets(*, covariates: bool, eeg: bool) -> dict[str, str]:
    """Map the default sets' labels to their keys, as far as the cohort has columns for them."""
    keys = (("covariates",) if covariates else ()) + (DEFAULT_SETS if eeg else ())
    return {NAMED_SETS[key].label: key for key in keys}


def suited_to(transformer: Any, name: str, eeg: pd.DataFrame) -> Any:
    """Suit a named set's bands to the recordings, and warn of what was changed.

    Bands end at the filters' cutoffs and at half the sampling rate, and those that hold no
    frequency of the spectrum are left out. A set of which nothing would remain fails later.
    """
    if isinstance(transformer, SpectralMarkers):
        return _available_markers(transformer, name, eeg)
    if not isinstance(transformer, BandPower | FilterBankRiemann):
        return transformer
    model = clone(transformer)
    cohorts = [as_recordings(eeg[column]) for column in eeg]
    recordings = [each for cohort in cohorts for each in cohort.recordings]
    bottom, top = overlap([band for cohort in cohorts for band in cohort.passbands])
    shapes = {(each.sfreq, each.n_times) for each in recordings}
    # As in the transformers: Welch's window fits the shortest segment, and Riemann takes all.
    spectra = [
        np.fft.rfftfreq(min(n, max(round(model.window_seconds * rate), 1)), 1 / rate)
        if isinstance(model, BandPower)
        else np.fft.rfftfreq(n, 1 / rate)
        for rate, n in shapes
    ]
    top, wanted = min(top, *(rate / 2 for rate, _ in shapes)), band_edges(model.bands)
    cut = {band: overlap([edges, (bottom, top)]) for band, edges in wanted.items()}
    bands = {b: edges for b, edges in cut.items() if all(within(f, edges).any() for f in spectra)}
    changes = [
        f"{band} spans {cut[band][0]:g} to {cut[band][1]:g} Hz"
        if band in bands
        else f"{band} is left out"
        for band in wanted
        if bands.get(band) != wanted[band]
    ]
    if bands and changes:
        model.set_params(bands=bands)
    if bands and isinstance(model, BandPower) and model.relative and model.total[1] > top:
        model.set_params(total=(model.total[0], top))
        changes.append(f"the total ends at {top:g} Hz")
    if bands and changes:
        warn(
            f'In "{name}", {listing(changes)}, because the filters, the sampling rate or the '
            "length of the segments allow no more.",
            kind="features",
        )
    n_channels = max(len(each.ch_names) for each in recordings)
    if isinstance(model, FilterBankRiemann) and n_channels > RIEMANN_COMPONENTS:
        model.set_params(max_components=RIEMANN_COMPONENTS)
        warn(
            f'To save time, "{name}" takes the first {RIEMANN_COMPONENTS} principal components '
            f"of the {n_channels} channels.",
            kind="features",
        )
    return model


def _available_markers(
    model: SpectralMarkers, name: str, eeg: pd.DataFrame
) -> SpectralMarkers | None:
    """Keep the markers that every EEG column allows. If there are none, return None."""
    lacking = {
        k: why for column in eeg for k, why in model.unavailable_markers(eeg[column]).items()
    }
    if not lacking or model.markers is not None:  # one that was asked for raises its own error
        return model
    needs = pd.Series(list(lacking)).groupby(np.array(list(lacking.values())), sort=False)
    reasons = "; ".join(f"{in_words(names)}, for lack of {why}" for why, names in needs)
    warn(f'The set "{name}" leaves out {reasons}.', kind="features")
    kept = [marker for marker in MARKERS if marker not in lacking]
    return clone(model).set_params(markers=kept) if kept else None


def error_shares(sets: Mapping[str, Any], primary: str | None) -> dict[str, float]:
    """Return each set's weight in the tests. Only their ratios count."""
    if primary is None:
        return dict.fromkeys(sets, 1.0)
    if primary not in (tested := _tested(sets)):
        raise ValueError(
            f"`primary={primary!r}` is not a feature set that is tested. Choose among "
            f"{listing(map(repr, tested))}."
        )
    rest = (1 - PRIMARY_SHARE) / max(len(tested) - 1, 1)
    return dict.fromkeys(sets, rest) | {primary: PRIMARY_SHARE}


def first_test(
    sets: Mapping[str, Any], primary: str | None, question: str | None, *, trial: bool
) -> tuple[str, str] | None:
    """Return the set and the question that are tested first, at the whole error rate, if any."""
    if question not in ("auto", "effect", "prognosis", None):
        raise ValueError(
            f'`primary_question` must be "effect", "prognosis", "auto" or None, not {question!r}.'
        )
    if question == "effect" and not trial:
        raise ValueError("`primary_question=effect` needs a trial. Name the `treatment`.")
    if question == "auto":
        own = None if primary is None else sets[primary]
        features = own.markers if isinstance(own, SpectralMarkers) else own
        single = isinstance(features, str | list | tuple) and np.size(features) == 1
        question = "effect" if trial and single else None
    if question is None:
        return None
    if len(tested := _tested(sets)) > 1 and primary is None:
        raise ValueError(
            "`primary_question` needs a primary feature set. Name one of "
            f"{listing(map(repr, tested))} with `primary`."
        )
    return primary or tested[0], question


def _tested(sets: Mapping[str, Any]) -> list[str]:
    """List the sets that are tested. The covariates alone are only if there is nothing else."""
    return [name for name, each in sets.items() if each is not None] or list(sets)


class RequestedSets(NamedTuple):
    """Each set as a transformer of EEG, a list of columns, or None for the covariates alone."""

    sets: dict[str, Any]
    by_name: list[str]  # those that came from the registry, and may be suited to the recordings
    roles: Roles  # with the columns that the sets read, and no others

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


def read_sets(
    given: Any, cohort: pd.DataFrame, roles: Roles, refit: str = "fold", primary: Any = None
) -> RequestedSets:
    """Check the argument ``feature_sets`` of `compare`. A `primary` marker becomes a set too."""
    roles = roles.with_implied_columns()
    if given is None:
        # Only a plain clinical table goes without EEG: a misspelt column must still be refused.
        clinical = roles.eeg == ["eeg"] and "eeg" not in cohort and not _holds_recordings(cohort)
        given = default_feature_sets(
            covariates=bool(roles.covariates), eeg=bool(roles.eeg) and not clinical
        )
    elif isinstance(given, str | list | tuple) and all(isinstance(n, str) for n in as_list(given)):
        given = {NAMED_SETS[k].label if (k := find_set(n)) else n: n for n in as_list(given)}
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            "There is nothing to compare. Give an EEG column, covariates, or feature_sets such "
            f"as {{'band power': BandPower(), 'blood': ['crp', 'il6']}}; got {given!r}."
        )
    sets = {name: _read_set(name, each, cohort, refit) for name, each in given.items()}
    if primary in MARKERS:
        sets.setdefault(primary, SpectralMarkers(primary))
    for name, each in sets.items():
        if each is None and not roles.covariates:
            raise ValueError(f"Feature set {name!r} is the covariates alone. Name some.")
        if hasattr(each, "fit") and not roles.eeg:
            raise ValueError(f"Feature set {name!r} needs recordings. Name their column with eeg=.")
    columns = [name for each in sets.values() if isinstance(each, list) for name in each]
    roles = roles._replace(
        eeg=roles.eeg if any(hasattr(each, "fit") for each in sets.values()) else [],
        columns=list(dict.fromkeys(columns)),
    )
    return RequestedSets(sets, [k for k, each in given.items() if isinstance(each, str)], roles)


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
