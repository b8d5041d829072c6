"""The features of the channels' full vector autoregression, and their transformer."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement, product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._utils.parallel import in_order, in_parallel
from .._utils.parameters import check_count
from .._utils.progress import Progress
from ..recordings.base import (
    CheckedCohort,
    RecordingTransformer,
    description,
)
from ..recordings.inputs import Cohort
from ..recordings.recording import Recording
from ..sampler.simd import Array
from ..saving.container import Saveable
from .population import MAX_LAG, MAX_RANK, FullRankPopulation, fit_population, yule_walker
from .spectra import Layout, Moments, Spectra, moments_of

_N_BOOTSTRAP = 40
_LONGEST_LAG = 0.25  # seconds


class _Subject:
    """One subject's moments, seen from the population."""

    def __init__(self, population: FullRankPopulation, moments: Moments) -> None:
        self.population, self.moments = population, moments
        self.size, self.order = len(population.layout.nodes), population.layout.order
        self.upper = np.tri(self.size, dtype=bool).T
        self.matrices = moments.matrices
        self._known: dict[int, tuple[Array, Array]] = {}

    def _shrunk(self, number: int) -> tuple[Array, Array]:
        # Not a cached_property, which in Python 3.11 lets only one thread compute at a time.
        if number not in self._known:
            centre = self.population.centres[number]
            self._known[number] = centre.shrink(self.matrices[number], self.moments.seconds)
        return self._known[number]

    def autocovariance(self) -> Array:
        """Average the tangent matrix over the blocks that have the same lag."""
        blocks = self._shrunk(0)[1].reshape(self.order + 1, self.size, self.order + 1, self.size)
        by_lag = [
            np.mean([blocks[i, :, i + lag] for i in range(len(blocks) - lag)], axis=0)
            for lag in range(len(blocks))
        ]
        return np.concatenate([by_lag[0][self.upper], np.ravel(by_lag[1:])])

    def connectivity(self) -> Array:
        """Give B between the population's whitened past and its whitened innovations."""
        effects = yule_walker(self._shrunk(0)[0], self.size)[0]
        whitened = self.population.innovation_whitener @ effects @ self.population.past_root
        return whitened.reshape(self.size, self.order, self.size).swapaxes(0, 1)

    def cospectrum(self) -> Array:
        """Give each band's tangent matrix."""
        return np.array([self._shrunk(n)[1][self.upper] for n in range(1, len(self.matrices))])

    def shape(self) -> Array:
        """Give each channel's log spectrum, less its mean."""
        logarithms = np.log10(self.moments.narrow_powers)
        return logarithms - logarithms.mean(axis=0)

    def log_power(self) -> Array:
        """Give each channel's log power in each band."""
        return np.log10(self.moments.powers)


def _pairs(layout: Layout) -> list[str]:
    return [f"{a}_{b}" for a, b in combinations_with_replacement(layout.nodes, 2)]


def _edges(layout: Layout) -> list[str]:
    lags, nodes = range(1, layout.order + 1), layout.nodes
    return [f"lag{lag}_{source}_to_{target}" for lag, target, source in product(lags, nodes, nodes)]


def _each(first: Sequence[str] | dict, second: Sequence[str]) -> list[str]:
    return [f"{a}_{b}" for a, b in product(first, second)]


class _Family(NamedTuple):
    names: Callable[[Layout], list[str]]  # after the family's own
    values: Callable[[_Subject], Array]


FULL_RANK_FAMILIES = {
    "autocov": _Family(
        lambda layout: _each(["lag0"], _pairs(layout)) + _edges(layout), _Subject.autocovariance
    ),
    "B_full": _Family(_edges, _Subject.connectivity),
    "cospectrum": _Family(
        lambda layout: _each(layout.bands(), _pairs(layout)), _Subject.cospectrum
    ),
    "shape": _Family(
        lambda layout: _each(layout.bands(narrow=True), layout.ch_names), _Subject.shape
    ),
    "log_power": _Family(lambda layout: _each(layout.bands(), layout.ch_names), _Subject.log_power),
}
_WORDS = {
    "autocov": ("an entry of the channels' lagged covariance, in the tangent space", "none"),
    "B_full": ("the effect of one whitened channel's past on another", "none"),
    "cospectrum": ("an entry of the channels' covariance in a band, in the tangent space", "none"),
    "shape": ("a channel's power in a narrow band, relative to its other bands", "log₁₀ ratio"),
    "log_power": ("a channel's power in a band, relative to the training subjects", "log₁₀ ratio"),
}


def describe_full_rank(layout: Layout, families: Sequence[str]) -> pd.DataFrame:
    """Name the columns, and give each its family."""
    return pd.concat(
        description(
            _each([family], FULL_RANK_FAMILIES[family].names(layout)), family, *_WORDS[family]
        ).assign(readable=family == "log_power")
        for family in families
    )


def full_rank_features(
    population: FullRankPopulation,
    cohort: Cohort,
    families: Sequence[str],
    n_jobs: int | None,
    *,
    sd: bool,
) -> Array:
    """Return the subjects' features, or their SDs under a Bayesian bootstrap of the segments."""
    tasks = list(zip(cohort.recordings, cohort.labels, strict=True))
    score = partial(_score, families=families, sd=sd)
    with Progress("Computing the covariances", len(tasks), "subject") as progress:
        return np.array(in_order(progress.counting(in_parallel(score, population, tasks, n_jobs))))


def _score(
    population: FullRankPopulation,
    recording: Recording,
    label: str,
    families: Sequence[str],
    sd: bool,
) -> Array:
    def values(moments: Moments) -> Array:
        subject = _Subject(population, moments)
        return np.concatenate([FULL_RANK_FAMILIES[f].values(subject).ravel() for f in families])

    if not sd:
        return values(moments_of(recording, population.layout, label))
    spectra, n_segments = Spectra(population.layout, recording, label), recording.n_segments
    shares = np.random.default_rng(0).dirichlet(np.ones(n_segments), _N_BOOTSTRAP)
    return np.std([values(spectra.moments(n_segments * each)) for each in shares], axis=0, ddof=1)


class FullRankFeatures(Saveable, RecordingTransformer):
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

    def transform_std(self, X: Any) -> Array | pd.DataFrame:
        """Return every feature's standard deviation under a Bayesian bootstrap of the segments."""
        return self._features(X, sd=True)

    def describe_features(self) -> pd.DataFrame:
        """Give each feature's ``family``, and whether it is interpretable alone (``readable``)."""
        check_is_fitted(self)
        return describe_full_rank(self.population_.layout, self._families())

    def _check_parameters(self) -> None:
        self._families()
        check_count("max_rank", self.max_rank, 1)
        if not (isinstance(self.max_lag, Real) and 0 < self.max_lag <= _LONGEST_LAG):
            raise ValueError(
                f"`max_lag` is in seconds, above 0 and at most {_LONGEST_LAG}, not "
                f"{self.max_lag!r}."
            )

    def _learn(self, data: CheckedCohort) -> None:
        self.population_ = fit_population(
            data, float(self.max_lag), self.max_rank, shrink=self.shrink, n_jobs=self.n_jobs
        )

    def _values(self, cohort: Cohort, *, sd: bool = False) -> Array:
        return full_rank_features(self.population_, cohort, self._families(), self.n_jobs, sd=sd)

    def _families(self) -> list[str]:
        asked = [self.features] if isinstance(self.features, str) else list(self.features)
        if not asked or not set(asked) <= {"all", *FULL_RANK_FAMILIES}:
            raise ValueError(
                f"`features={self.features!r}` is not understood. Use 'all', or a list of "
                f"families: {', '.join(FULL_RANK_FAMILIES)}."
            )
        return list(FULL_RANK_FAMILIES if "all" in asked else dict.fromkeys(asked))
