"""The scikit-learn plumbing that our transformers share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._utils.messages import warn
from .._utils.output import output_container
from .._utils.words import listing
from .bands import Band, contains, overlap
from .consistency import check_prepared_alike, shared_preparation
from .inputs import Cohort, as_recordings, check_signals, check_units, common_channels
from .settings import Preparation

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
    preparation_: Preparation | None = None  # files of earlier releases lack these two
    needs_: Mapping[str, Band] | None = None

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
