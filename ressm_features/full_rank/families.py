"""The full-rank families of features: what each is called, and how it is computed."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._utils.parallel import in_order, in_parallel
from .._utils.progress import Progress
from ..recordings.base import description
from ..recordings.inputs import Cohort
from ..recordings.recording import Recording
from ..sampler.simd import Array
from .population import FullRankPopulation
from .random_effects import yule_walker
from .spectra import Layout, Moments, Spectra, moments_of

_N_BOOTSTRAP = 40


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
