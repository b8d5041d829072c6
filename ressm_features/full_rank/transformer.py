"""The full vector autoregression of the channels as a scikit-learn transformer."""

from collections.abc import Sequence
from numbers import Real
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._utils.parameters import check_count
from .._utils.progress import Progress
from ..recordings.base import RecordingTransformer, check_prepared_alike, shared_preparation
from ..recordings.inputs import check_signals, check_units, common_channels
from ..recordings.settings import Preparation
from ..sampler.simd import Array
from ..saving.model import save
from .families import FULL_RANK_FAMILIES, describe_full_rank, full_rank_features
from .population import MAX_LAG, MAX_RANK, FullRankPopulation, fit_population

_MIN_SEGMENTS = 2  # the shrinkage and the SDs come from how a subject's segments differ
_LONGEST_LAG = 0.25  # seconds


class FullRankFeatures(RecordingTransformer):
    """Features of the state-space model in the limit of as many states as channels.

    The model is then a vector autoregression of the channels. It is estimated from their lagged
    covariances between 1 and 45 Hz, so no sampler is needed. ``fit`` estimates the population's
    covariances, and how strongly a subject's covariances should be shrunk towards them.
    ``transform`` scores each subject independently of the others.

    Parameters
    ----------
    features : str or list of str, default="all"
        Families among ``"autocov"``, ``"B_full"``, ``"cospectrum"``, ``"shape"`` and
        ``"log_power"``; see ``docs/guides/features.md``. It can be changed without fitting again.
    max_lag : float, default=0.055
        The autoregression's longest lag, in seconds. Lags are 1/90 s apart at any sampling rate
        from 90 Hz, and one sample apart below it.
    max_rank : int, default=64
        If there are more channels than this, the covariances are computed from this number of
        principal components.
    shrink : bool, default=True
        Shrink each subject's covariances towards the population's. Shorter recordings are shrunk
        more.
    sfreq : float, optional
        The sampling rate in Hz, if the data are arrays. Without it, arrays are treated as sampled
        at 125 Hz, and the bands are given numbers instead of names.
    ch_names : sequence of str, optional
        The channels' names, if the data are arrays.
    n_jobs : int, optional
        The number of threads, or -1 for all cores. Results do not depend on it.
    verbose : bool, optional
        By default, progress is shown after three seconds. True shows it at once, and False never.

    Attributes
    ----------
    ch_names_, sfreq_, amplitude_, preparation_
        As for `RESSMFeatures`.
    population_ : FullRankPopulation
        The population's covariances, which ``transform`` holds fixed. They include no data on any
        individual subject.

    Examples
    --------
    >>> from ressm_features import simulate_cohort
    >>> cohort, _ = simulate_cohort(n_subjects=6, n_segments=4, n_channels=4, random_state=0)
    >>> FullRankFeatures("B_full").fit_transform(cohort["eeg"]).shape
    (6, 80)
    """

    population_: FullRankPopulation
    ch_names_: tuple[str, ...]
    sfreq_: float
    amplitude_: float
    preparation_: Preparation | None

    def __init__(
        self,
        features: str | Sequence[str] = "all",
        *,
        max_lag: float = MAX_LAG,
        max_rank: int = MAX_RANK,
        shrink: bool = True,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.features = features
        self.max_lag = max_lag
        self.max_rank = max_rank
        self.shrink = shrink
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the population's covariances. `X` is as for `RESSMFeatures`; `y` is ignored."""
        self._families()
        max_rank = check_count("max_rank", self.max_rank, 1)
        if not (isinstance(self.max_lag, Real) and 0 < self.max_lag <= _LONGEST_LAG):
            raise ValueError(
                f"`max_lag` is in seconds, above 0 and at most {_LONGEST_LAG}, not "
                f"{self.max_lag!r}."
            )
        with Progress("Fitting", verbose=self.verbose):
            cohort = self._training_cohort(X)
            ch_names, sfreq = common_channels(cohort), cohort.recordings[0].sfreq
            amplitudes = check_signals(cohort, ch_names, sfreq, _MIN_SEGMENTS)
            check_units(amplitudes, cohort.labels)
            preparation = shared_preparation(cohort, ch_names)
            self.population_ = fit_population(
                cohort,
                ch_names,
                amplitudes,
                float(self.max_lag),
                max_rank,
                shrink=self.shrink,
                n_jobs=self.n_jobs,
            )
        self.ch_names_, self.sfreq_, self.preparation_ = ch_names, sfreq, preparation
        self.amplitude_ = float(np.median(amplitudes))
        return self

    def transform(self, X: Any) -> Array | pd.DataFrame:
        """Return each subject's features, which do not depend on the other subjects in `X`."""
        return self._features(X, sd=False)

    def transform_std(self, X: Any) -> Array | pd.DataFrame:
        """Return every feature's standard deviation under a Bayesian bootstrap of the segments."""
        return self._features(X, sd=True)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the features. ``input_features`` is ignored."""
        return self.describe_features().index.to_numpy(dtype=object)

    def describe_features(self) -> pd.DataFrame:
        """Give each feature's ``family``, and whether it is interpretable alone (``readable``)."""
        check_is_fitted(self)
        return describe_full_rank(self.population_.layout, self._families())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to one netCDF file, which `ressm_features.load` reads."""
        save(self, path)

    def _families(self) -> list[str]:
        asked = [self.features] if isinstance(self.features, str) else list(self.features)
        if not asked or not set(asked) <= {"all", *FULL_RANK_FAMILIES}:
            raise ValueError(
                f"`features={self.features!r}` is not understood. Use 'all', or a list of "
                f"families: {', '.join(FULL_RANK_FAMILIES)}."
            )
        return list(FULL_RANK_FAMILIES if "all" in asked else dict.fromkeys(asked))

    def _features(self, X: Any, *, sd: bool) -> Array | pd.DataFrame:
        with Progress("Computing the features", verbose=self.verbose):
            cohort = self._new_cohort(X)
            amplitudes = check_signals(cohort, self.ch_names_, self.sfreq_, _MIN_SEGMENTS)
            check_units(amplitudes, cohort.labels, self.amplitude_)
            check_prepared_alike(cohort, self.preparation_)
            values = full_rank_features(
                self.population_, cohort, self._families(), self.n_jobs, sd=sd
            )
        return self._output(values, cohort)
