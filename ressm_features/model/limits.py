"""How large a model may be. Beyond these limits a fit is refused before it starts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._utils.memory import MEMORY_VARIABLE, memory_limit
from ..sampler.simd import WIDTH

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


def check_limits(size: Size, n_fits: int = 1) -> None:
    """Refuse a model beyond the limits, or `n_fits` at once that the memory cannot hold."""
    needed = n_fits * estimate_memory(size)
    channels = "the `channels` setting"
    for what, value, limit, advice in [
        ("states", size.n_states, MAX_STATES, "Lower `n_states`"),
        ("lags", size.order, MAX_ORDER, "Lower the order"),
        ("channels", size.n_channels, MAX_CHANNELS, f"Choose among them with {channels}"),
    ]:
        if value > limit:
            raise ValueError(
                f"The limit is {limit} {what}. A model with {value} would need an estimated "
                f"{gigabytes(needed)} of memory or more. {advice}."
            )
    if needed > (available := memory_limit()):
        fits = "The fit" if n_fits == 1 else f"Running {n_fits} fits at once (`n_jobs`)"
        text = (
            f"{fits} would need an estimated {gigabytes(needed)} of memory or more, and the "
            f"limit is {gigabytes(available)}. Lower `n_states`, order, `n_draws` "
            f"or `n_chains`, or use fewer channels or segments. The environment variable "
            f"{MEMORY_VARIABLE} changes the limit."
        )
        raise MemoryLimitError(text)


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
