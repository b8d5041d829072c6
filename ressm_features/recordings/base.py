"""What our transformers share: scikit-learn's plumbing, and one preparation for all subjects."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._utils.messages import warn
from .._utils.parameters import output_container
from .._utils.progress import Progress
from .._utils.words import listing
from .bands import Band, contains, overlap
from .inputs import Cohort, as_recordings, check_signals, check_units, common_channels
from .settings import Preparation

_SETTINGS = tuple(field.name for field in dataclasses.fields(Preparation))

#: Settings that describe a file or the place it was recorded, and so may differ between subjects.
FILE_SETTINGS = ("line_freq", *(name for name in _SETTINGS if name.startswith("source_")))

# These choose among segments or are checked on the data themselves. All others shape the signal.
_HARMLESS = (
    *FILE_SETTINGS, "channels", "exclude", "sfreq", "segment_seconds", "flat_ratio",
    "outlier_ratio", "max_segments", "annotation_end", "missing_channels", "recorded_reference",
)  # fmt: skip


class PreparationWarning(UserWarning):
    """Recordings come from blocks with another annotation than the training recordings."""


def shared_preparation(cohort: Cohort, ch_names: Sequence[str]) -> Preparation | None:
    """Return the settings that make a new file like the training recordings, if those are known.

    What the settings left to the files is filled in: the channels, the rate, and the length of
    ready-made epochs. Among settings that differ harmlessly, the commonest win. Recordings of
    several conditions have no one annotation, and any other difference is refused.
    """
    known = [r for r in cohort.recordings if r.provenance is not None]
    if not known:
        return None
    usual = Counter(r.provenance.preparation for r in known if r.provenance).most_common(1)[0][0]
    if differences := preparation_differences(cohort, usual, ch_names, ["annotation"]):
        raise ValueError(
            f"The recordings were not prepared alike, so their features would not be comparable. "
            f"{differences} Read all files with one Preparation."
        )
    if preparation_differences(cohort, usual, ch_names):
        usual = dataclasses.replace(usual, annotation=None, annotation_end=())
    if len(known) < len(cohort.recordings):
        return None
    sfreq, seconds = known[0].sfreq, usual.segment_seconds
    n_times = Counter(recording.n_times for recording in known).most_common(1)[0][0]
    if round(seconds * sfreq) != n_times:
        seconds = n_times / sfreq
    return dataclasses.replace(
        usual, channels=tuple(ch_names), sfreq=sfreq, segment_seconds=seconds
    )


def check_prepared_alike(cohort: Cohort, preparation: Preparation | None) -> None:
    """Refuse recordings that are known to be filtered, referenced or cleaned in another way."""
    if preparation is None:
        return
    channels = preparation.channels or ()
    if text := preparation_differences(cohort, preparation, channels, ["annotation"]):
        raise ValueError(
            f"Not all recordings were prepared as the training data were. {text} Read the files "
            "with preparation=model.preparation_."
        )
    if preparation.annotation and (text := preparation_differences(cohort, preparation, channels)):
        warn(f"{text} Check that it is the same condition.", PreparationWarning, stacklevel=4)


def preparation_differences(
    cohort: Cohort, expected: Preparation, ch_names: Sequence[str], free: Sequence[str] = ()
) -> str:
    """Say who differs in what, apart from the `free` settings, or return an empty text."""
    subjects = defaultdict(list)
    for recording, label in zip(cohort.recordings, cohort.labels, strict=True):
        if recording.provenance is None:
            continue
        own = recording.provenance.preparation
        found = [
            f"`{name}={getattr(own, name)!r}` instead of {getattr(expected, name)!r}"
            for name in _SETTINGS
            if name not in (*_HARMLESS, *free) and getattr(own, name) != getattr(expected, name)
        ]
        extra = [name for name in recording.ch_names if name not in ch_names]
        if extra and own.reference == "average":
            found.append(f"an average reference that includes {listing(extra)}")
        if found:
            subjects[", and ".join(found)].append(label)
    return " ".join(f"Subject {listing(who)} has {what}." for what, who in subjects.items())


def description(names: Iterable[str], family: str, meaning: str, unit: str) -> pd.DataFrame:
    """Return the table of ``describe_features`` for one family of interpretable features."""
    words = {"family": family, "readable": True, "meaning": meaning, "unit": unit}
    return pd.DataFrame({**words, "weighted_as": family}, index=list(names))


class CheckedCohort(NamedTuple):
    """The training subjects, and what they have in common."""

    cohort: Cohort
    ch_names: tuple[str, ...]
    sfreq: float
    amplitudes: NDArray[np.float64]  # of each subject
    preparation: Preparation | None

    @property
    def amplitude(self) -> float:
        """The median amplitude."""
        return float(np.median(self.amplitudes))


def check_training(cohort: Cohort, min_segments: int, *, one_unit: bool = True) -> CheckedCohort:
    """Refuse subjects whose signals are faulty, or cannot be compared with each other."""
    ch_names, sfreq = common_channels(cohort), cohort.recordings[0].sfreq
    amplitudes = check_signals(cohort, ch_names, sfreq, min_segments)
    if one_unit:
        check_units(amplitudes, cohort.labels)
    return CheckedCohort(cohort, ch_names, sfreq, amplitudes, shared_preparation(cohort, ch_names))


class RecordingTransformer(TransformerMixin, BaseEstimator):
    """Base class of the transformers that turn one recording per subject into one row.

    A subclass defines ``_check_parameters``, ``_learn``, ``_values`` and ``describe_features``.
    """

    sfreq: float | None
    ch_names: Sequence[str] | None
    verbose: bool | None
    _min_segments = 2  # one says nothing about how a subject's segments vary

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from the training subjects. `X` is as for `RESSMFeatures`; `y` is ignored."""
        self._check_parameters()
        with Progress("Fitting", verbose=self.verbose):
            cohort = self._training_cohort(X)
            data = check_training(cohort, self._min_segments, one_unit=self._has_unit())
            self._learn(data)
        self.ch_names_, self.sfreq_ = data.ch_names, data.sfreq
        self.amplitude_, self.preparation_ = data.amplitude, data.preparation
        return self

    def transform(self, X: Any) -> NDArray[np.float64] | pd.DataFrame:
        """Return the features of each subject, as an array of shape (subjects, features).

        A subject's row does not depend on the other subjects in `X`. Channels are matched by name.
        """
        return self._features(X)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return the names of the features. ``input_features`` is ignored."""
        check_is_fitted(self)
        return self.describe_features().index.to_numpy(dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.one_d_array = True
        return tags

    def _has_unit(self) -> bool:
        """Tell whether any feature depends on the data's unit, which subjects must then share."""
        return True

    def _training_cohort(self, X: Any) -> Cohort:
        return as_recordings(X, self.sfreq, ch_names=self.ch_names)

    def _check_new(self, X: Any) -> tuple[Cohort, NDArray[np.float64]]:
        """Return the subjects, checked against the training subjects, and their amplitudes."""
        check_is_fitted(self)
        cohort = as_recordings(X, self.sfreq, self.ch_names_, self.ch_names, self.preparation_)
        amplitudes = check_signals(cohort, self.ch_names_, self.sfreq_, self._min_segments)
        if self._has_unit():
            check_units(amplitudes, cohort.labels, self.amplitude_)
        check_prepared_alike(cohort, self.preparation_)
        return cohort, amplitudes

    def _features(self, X: Any, **options: Any) -> NDArray[np.float64] | pd.DataFrame:
        """Compute ``_values``, and label the rows by subject if pandas output is on.

        scikit-learn takes an index only from pandas input, not from a list of named Recordings.
        """
        with Progress("Computing the features", verbose=self.verbose):
            cohort, _ = self._check_new(X)
            values = np.asarray(self._values(cohort, **options))
        if output_container(self) != "pandas":
            return values
        return pd.DataFrame(values, index=cohort.index, columns=self.get_feature_names_out())


class SpectralTransformer(RecordingTransformer):
    """Base class of those that work in Hz. With ``relative``, subjects may differ in unit."""

    needs_: Mapping[str, Band] | None
    _min_segments = 1

    def _has_unit(self) -> bool:
        return not self.relative

    def _training_cohort(self, X: Any) -> Cohort:
        cohort = super()._training_cohort(X)
        if self.sfreq is None and cohort.recordings[0].sfreq == 1:
            name = type(self).__name__
            raise ValueError(
                f"A plain array has no sampling rate. Specify it, as in {name}(sfreq=...)."
            )
        return cohort

    def _check_new(self, X: Any) -> tuple[Cohort, NDArray[np.float64]]:
        cohort, amplitudes = super()._check_new(X)
        for name, band in (self.needs_ or {}).items():
            if cut := _explain_cut(name, band, cohort):
                raise ValueError(f"{cut} Leave those subjects out, or fit again without it.")
        return cohort, amplitudes


def unfiltered_bands(bands: Mapping[str, Band], cohort: Cohort) -> dict[str, Band]:
    """Keep the bands that no subject's filter cuts, and warn of the others."""
    cuts = {name: _explain_cut(name, band, cohort) for name, band in bands.items()}
    reasons = " ".join(filter(None, cuts.values()))
    if all(cuts.values()):
        raise ValueError(f"No band can be measured. {reasons} Choose other bands or filters.")
    if reasons:
        warn(f"Some bands are left out. {reasons}", stacklevel=3, kind="features")
    return {name: band for name, band in bands.items() if not cuts[name]}


def _explain_cut(name: str, band: Band, cohort: Cohort) -> str:
    """Say whose filters cut a band, or return an empty text."""
    subjects = zip(cohort.labels, cohort.passbands, strict=True)
    if not (cut := {label: own for label, own in subjects if not contains(own, band)}):
        return ""
    low, high = overlap(list(cut.values()))
    return (
        f"The filters of subject {listing(cut, 3)} pass {low:g} to {high:g} Hz, but {name} needs "
        f"{band[0]:.3g} to {band[1]:.3g} Hz."
    )
