"""What our transformers share: scikit-learn's plumbing, and one preparation for all subjects."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._utils.messages import warn
from .._utils.parameters import output_container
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


AMPLITUDE, LOG_POWER, LOG_SHARE = "V", "log₁₀ V²", "log₁₀ share"


def description(names: Iterable[str], family: str, meaning: str, unit: str) -> pd.DataFrame:
    """Return the table of ``describe_features`` for one family of interpretable features."""
    words = {"family": family, "readable": True, "meaning": meaning, "unit": unit}
    return pd.DataFrame({**words, "weighted_as": family}, index=list(names))


class RecordingTransformer(TransformerMixin, BaseEstimator):
    """Base class of the transformers that turn one recording per subject into one row.

    A subclass defines ``fit``, ``transform`` and ``get_feature_names_out``, and ends
    ``transform`` with ``return self._output(values, cohort)``.
    """

    sfreq: float | None
    ch_names: Sequence[str] | None

    def describe_features(self) -> pd.DataFrame:
        """Describe the features, as `RESSMFeatures.describe_features` does."""
        return description(self.get_feature_names_out(), "", "", "")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.one_d_array = True
        return tags

    def _training_cohort(self, X: Any) -> Cohort:
        return as_recordings(X, self.sfreq, ch_names=self.ch_names)

    def _new_cohort(self, X: Any) -> Cohort:
        check_is_fitted(self)
        return as_recordings(X, self.sfreq, self.ch_names_, self.ch_names, self.preparation_)

    def _output(
        self, values: NDArray[np.float64], cohort: Cohort
    ) -> NDArray[np.float64] | pd.DataFrame:
        """Label the rows by subject if pandas output is on.

        scikit-learn takes an index only from pandas input, not from a list of named Recordings.
        """
        if output_container(self) != "pandas":
            return values
        return pd.DataFrame(values, index=cohort.index, columns=self.get_feature_names_out())


class SpectralTransformer(RecordingTransformer):
    """Base class of those that work in Hz. With ``relative``, subjects may differ in unit."""

    relative: bool
    preparation_: Preparation | None
    needs_: Mapping[str, Band] | None

    def _check_training(self, X: Any) -> tuple[Cohort, tuple[str, ...], float, float]:
        """Return the subjects, their channels, their rate and their median amplitude."""
        cohort = self._training_cohort(X)
        ch_names, sfreq = common_channels(cohort), cohort.recordings[0].sfreq
        if self.sfreq is None and sfreq == 1:
            name = type(self).__name__
            raise ValueError(
                f"A plain array has no sampling rate. Specify it, as in {name}(sfreq=...)."
            )
        amplitudes = check_signals(cohort, ch_names, sfreq, min_segments=1)
        if not self.relative:
            check_units(amplitudes, cohort.labels)
        self.preparation_ = shared_preparation(cohort, ch_names)
        return cohort, ch_names, sfreq, float(np.median(amplitudes))

    def _check_new(self, X: Any) -> Cohort:
        cohort = self._new_cohort(X)
        amplitudes = check_signals(cohort, self.ch_names_, self.sfreq_, min_segments=1)
        if not self.relative:
            check_units(amplitudes, cohort.labels, self.amplitude_)
        check_prepared_alike(cohort, self.preparation_)
        for name, band in (self.needs_ or {}).items():
            if cut := _explain_cut(name, band, cohort):
                raise ValueError(f"{cut} Leave those subjects out, or fit again without it.")
        return cohort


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
