"""The parameters of ``RESSMFeatures``, checked, and the limits on the size of a model."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._utils.memory import MEMORY_VARIABLE, memory_limit
from .._utils.parameters import check_count, check_n_jobs, check_seed
from .._utils.words import listing
from ..recordings.recording import Recording
from ..sampler.simd import WIDTH
from ..sampler.structures import free_entries
from ..sampler.sweep import Schedule, make_schedule
from .families import resolve_families
from .priors import Prior


class Run(NamedTuple):
    """The settings of the chains."""

    n_warmup: int
    n_draws: int
    n_chains: int
    seed: int
    aligned_start: bool = True
    track_signs: bool = True
    thin: int = 1
    sign_threshold: float | None = None

    def schedule(self, *, partial: bool) -> Schedule:
        """Return what each sweep does."""
        lengths = self.n_warmup, self.n_draws, self.thin
        return make_schedule(*lengths, track=self.track_signs, partial=partial)

    def generator(self, chain: int, *, scoring: bool) -> np.random.Generator:
        """Return one chain's random numbers.

        Every subject is scored with the same ones, so its features depend on its own data alone.
        """
        return np.random.default_rng([self.seed, chain, scoring])

    def spare_generator(self, chain: int) -> np.random.Generator:
        """Return random numbers for whatever watches a chain, which leave the chain's alone."""
        return np.random.default_rng([self.seed, chain, 2])


#: The warm-up, draws and chains that intervals need, and those that suffice for the features.
LONG_CHAINS: dict[str, Any] = {"n_warmup": 40, "n_draws": 160, "n_chains": 2}
_SHORT_FIT: dict[str, Any] = {"n_warmup": 10, "n_draws": 10, "n_chains": 1}
_SHORT_SCORING: dict[str, Any] = {"n_warmup": 10, "n_draws": 20, "n_chains": 1}
LEAST_FOR_INTERVALS = 40  # draws in all chains, of which a 95% interval leaves one on either side

_LARGEST_FULL = 160  # free entries of Θ: 34 channels at five states


class Settings(NamedTuple):
    """The parameters of ``RESSMFeatures``, checked."""

    n_states: int
    order: int
    prior: Prior | None  # None is the adaptive prior
    anchors: str | Sequence[str]
    rescale: bool
    covariance: str
    dic: bool
    run: Run
    automatic: bool  # whether the user left the chains' lengths to us

    def fitting_run(self, n_groups: int) -> Run:
        """Return the chains of a fit. Groups and information criteria need long ones."""
        is_short = self.automatic and n_groups == 1 and not self.dic
        return self.run._replace(**_SHORT_FIT) if is_short else self.run

    @property
    def scoring_run(self) -> Run:
        """The chains that give one subject's features."""
        return self.run._replace(**_SHORT_SCORING) if self.automatic else self.run

    @property
    def interval_run(self) -> Run:
        """The chains that give their standard deviations."""
        is_enough = self.run.n_chains * self.run.n_draws >= LEAST_FOR_INTERVALS
        return self.run if is_enough else self.run._replace(**LONG_CHAINS)


def check_settings(model: Any) -> Settings:
    """Refuse wrong parameters of a ``RESSMFeatures``. The chains are left with a seed of 0."""
    n_states, order = (
        check_count("n_states", model.n_states, 1),
        check_count("order", model.order, 1),
    )
    given = {name: value for name in LONG_CHAINS if (value := getattr(model, name)) is not None}
    lengths = LONG_CHAINS | given
    run = Run(
        check_count("n_warmup", lengths["n_warmup"], 0),
        check_count("n_draws", lengths["n_draws"], 2 if model.dic else 1),
        check_count("n_chains", lengths["n_chains"], 1),
        0,
        *_sign_stages(model.sign_stages),
        check_count("thin", model.thin, 1),
        _sign_threshold(model.sign_threshold),
    )
    check_seed(model.random_state)
    check_n_jobs(model.n_jobs)
    prior, covariance, scale = _prior(model.prior), model.covariance, model.scale
    if not (isinstance(covariance, str) and covariance in ("auto", "full", "by_state")):
        raise ValueError(f'covariance must be "auto", "full" or "by_state", not {covariance!r}.')
    if not (scale is None or (isinstance(scale, str) and scale == "auto")):
        raise ValueError(f'scale must be "auto" or None, not {scale!r}.')
    _check_anchors(model.anchors, n_states)
    resolve_families(model.features)
    return Settings(
        n_states, order, prior, model.anchors, bool(scale), covariance, model.dic, run, not given
    )


def resolve_anchors(settings: Settings, ch_names: Sequence[str]) -> list[str] | None:
    """Return the anchors' names, or None if the data are to choose them."""
    if isinstance(settings.anchors, str):
        return list(ch_names[: settings.n_states]) if settings.anchors == "first" else None
    if unknown := [name for name in settings.anchors if name not in ch_names]:
        raise ValueError(
            f"anchors names channel {listing(unknown)}, which the recordings lack. "
            f"Choose from {listing(ch_names)}."
        )
    return list(settings.anchors)


def is_by_state(settings: Settings, n_channels: int) -> bool:
    """Say whether the columns of Θ vary independently."""
    if settings.covariance == "auto":
        n_free = int(free_entries(settings.n_states, n_channels).sum())
        return settings.prior is None and n_free > _LARGEST_FULL
    return settings.covariance == "by_state"


def _sign_stages(stages: Any) -> tuple[bool, bool]:
    """Say whether the start is aligned, and whether the signs are tracked."""
    names = np.ravel(stages).tolist()
    if not all(name in ("start", "track") for name in names):
        raise ValueError(
            f'sign_stages must list "start", "track", both or neither, not {stages!r}.'
        )
    return "start" in names, "track" in names


def _sign_threshold(threshold: Any) -> float | None:
    """Refuse a ρ₀ that is no cosine, or that would flip columns which agree with their parent."""
    if threshold is None:
        return None
    if isinstance(threshold, bool) or not (
        isinstance(threshold, Real) and -1 <= float(threshold) <= 0
    ):
        raise ValueError(
            f"`sign_threshold` must be a cosine from -1 to 0, or None, not {threshold!r}."
        )
    return float(threshold)


def _prior(prior: Any) -> Prior | None:
    """Return the fixed hyperparameters, or None for the adaptive prior."""
    if isinstance(prior, Prior):
        return prior
    if not (isinstance(prior, str) and prior in ("adaptive", "paper")):
        raise ValueError(f'prior must be "adaptive", "paper" or a Prior, not {prior!r}.')
    return Prior() if prior == "paper" else None


def _check_anchors(anchors: Any, n_states: int) -> None:
    """Refuse what is neither a rule nor one channel for each state."""
    if isinstance(anchors, str) and anchors in ("auto", "first"):
        return
    names = list(anchors) if np.ndim(anchors) == 1 else []
    if len(names) != n_states or len(set(names)) != n_states:
        raise ValueError(
            f'anchors must be "auto", "first" or a list of `n_states={n_states}` '
            f"distinct channel names, not {anchors!r}."
        )


MIN_SEGMENTS = 2  # of each subject: fewer say nothing about how segments vary
MAX_CHANNELS = 512
MAX_STATES = 32
MAX_ORDER = 32

_GB = 1e9
_DOUBLE = 8  # bytes


class MemoryLimitError(ValueError):
    """A fit would need more memory than there is."""


class Size(NamedTuple):
    """What the memory of a fit depends on."""

    n_channels: int
    n_states: int
    order: int
    n_draws: int
    n_chains: int
    n_segments: Sequence[int]  # of each subject
    n_groups: int = 1
    n_fitted: int = 0  # values of the signal that each chain averages in float32, for the DICs


def fit_size(recordings: Sequence[Recording], settings: Settings) -> Size:
    """Return the sizes of a fit. Without recordings, the smallest cohort is assumed."""
    n_groups = len({recording.group for recording in recordings}) or 1
    run = settings.fitting_run(n_groups)
    return Size(
        max((recording.n_channels for recording in recordings), default=settings.n_states + 1),
        settings.n_states,
        settings.order,
        run.n_draws,
        run.n_chains,
        [recording.n_segments for recording in recordings] or [MIN_SEGMENTS],
        n_groups,
        sum(recording.data.size for recording in recordings) if settings.dic else 0,
    )


def check_limits(size: Size, n_fits: int = 1) -> None:
    """Refuse a model beyond the limits, or `n_fits` at once that the memory cannot hold."""
    needed = n_fits * estimate_memory(size)
    for what, value, limit, advice in [
        ("states", size.n_states, MAX_STATES, "Lower `n_states`"),
        ("lags", size.order, MAX_ORDER, "Lower the order"),
        (
            "channels",
            size.n_channels,
            MAX_CHANNELS,
            "Choose among them with the `channels` setting",
        ),
    ]:
        if value > limit:
            raise ValueError(
                f"The limit is {limit} {what}. A model with {value} would need an estimated "
                f"{gigabytes(needed)} of memory or more. {advice}."
            )
    if needed > (available := memory_limit()):
        fits = "The fit" if n_fits == 1 else f"Running {n_fits} fits at once (`n_jobs`)"
        raise MemoryLimitError(
            f"{fits} would need an estimated {gigabytes(needed)} of memory or more, and the "
            f"limit is {gigabytes(available)}. Lower `n_states`, order, `n_draws` "
            f"or `n_chains`, or use fewer channels or segments. The environment variable "
            f"{MEMORY_VARIABLE} changes the limit."
        )


def estimate_memory(size: Size) -> int:
    """Estimate the bytes that a fit needs at its peak, beside the recordings themselves."""
    dynamics, loadings = size.order * size.n_states**2, size.n_states * size.n_channels
    n_subjects = len(size.n_segments)
    # The draws are held twice at the end: by the chains, and in the posterior's dataset.
    draws = 2 * size.n_chains * size.n_draws * (n_subjects + size.n_groups + 1)
    padded = sum(math.ceil(count / WIDTH) * WIDTH for count in size.n_segments)
    segments = 2 * size.n_chains * padded + n_subjects * max(size.n_segments)
    doubles = draws * (2 * dynamics + loadings) + segments * (dynamics + loadings)
    moments = ((size.order + 1) ** 2 + 1) * size.n_states**2 + loadings  # of a segment's states
    doubles += size.n_chains * (padded * moments + size.n_fitted // 2)
    return _DOUBLE * (doubles + _covariance_doubles(size, dynamics, loadings))


def _covariance_doubles(size: Size, dynamics: int, loadings: int) -> int:
    """Count the entries of the covariances of A and Θ, and of all matrices as large as they are.

    The priors are shared. Each chain has working copies, and for each group its precisions,
    scatters and running means, and a factor for each distinct number of segments.
    """
    per_group = 14 + min(len(set(size.n_segments)), len(size.n_segments) // size.n_groups + 1)
    n_matrices = 10 + size.n_chains * (6 + size.n_groups * per_group)
    return n_matrices * (dynamics**2 + loadings**2)


def gigabytes(n_bytes: float) -> str:
    """Write an amount of memory."""
    amount = n_bytes / _GB
    return f"{amount:,.0f} GB" if amount >= 100 else f"{amount:.3g} GB"
