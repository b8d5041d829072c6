"""The memory that a comparison will take, estimated before it starts.

The constants are from `benchmarks/cross_validation.py`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ressm_features import FilterBankRiemann, FullRankFeatures, RESSMFeatures
from ressm_features._utils.memory import MEMORY_VARIABLE, memory_limit
from ressm_features._utils.messages import warn
from ressm_features._utils.parallel import cluster_backend, usable_jobs
from ressm_features.full_rank.population import MAX_RANK
from ressm_features.model.families import resolve_families
from ressm_features.model.settings import (
    MemoryLimitError,
    check_limits,
    check_settings,
    estimate_memory,
    fit_size,
    gigabytes,
)
from ressm_features.recordings.reuse import BUDGET

from ..study.duplicates import as_recording
from ..study.study import Study
from .extraction import Source, parts

_PROCESS = 4e8  # bytes, for the libraries
_LARGE = 3e9  # bytes for one fold
_COPIES = 4.5  # of the features, while the models are fitted
_KERNELS = 24  # matrices with a row and a column for each subject, in the tests
_KEPT = 16  # times the size of a subject's features, which is kept between folds within `BUDGET`


def affordable_jobs(
    study: Study, sources: Sequence[Source], n_jobs: int | None, *, once: bool
) -> int | None:
    """Return `n_jobs`, lowered to what the memory holds. Refuse if not even one fold fits.

    With `once`, the sampler runs before the folds and not in each.
    """
    memory, sampler = _fold_memory(study, sources)
    if cluster_backend() is not None:  # this machine's memory says nothing of the workers'
        return n_jobs
    if (needed := memory + sampler) > (limit := memory_limit()):
        raise MemoryLimitError(
            f"One fold would need an estimated {gigabytes(needed)} of memory, and the limit is "
            f"{gigabytes(limit)}. Use fewer channels, or leave the widest sets out of "
            f"`feature_sets`. The environment variable {MEMORY_VARIABLE} changes the limit."
        )
    most = int(limit // (memory if once else needed))
    if most >= usable_jobs(n_jobs) or memory > _LARGE:  # large folds run in turn anyway
        return n_jobs
    warn(f"For lack of memory, folds run {most} at a time.", stacklevel=3)
    return most


def is_large(study: Study, sources: Sequence[Source]) -> bool:
    """Say whether a fold takes so much memory that this machine should run one at a time."""
    return cluster_backend() is None and _fold_memory(study, sources)[0] > _LARGE


def _fold_memory(study: Study, sources: Sequence[Source]) -> tuple[float, float]:
    """Return the bytes of a fold's models and of its sampler. A user's transformer counts as 0."""
    width = sampler_memory = 0.0
    transformers = [part for source in sources for part in parts(source.transformer)]
    for _, cells in study.eeg.items():
        recordings = [  # without their samples, which for MNE's Epochs are a copy
            each.replace(data=np.broadcast_to(0.0, each.data.shape))
            for each in map(as_recording, cells)
            if each is not None
        ]
        for transformer in transformers if recordings else ():
            width += n_features(transformer, max(each.n_channels for each in recordings))
            if isinstance(transformer, RESSMFeatures):
                settings = check_settings(transformer)
                check_limits(size := fit_size(recordings, settings))
                sampler_memory = max(sampler_memory, estimate_memory(size))
    values, pairs = len(study.persons) * width, len(study.persons) ** 2
    kept = min(_KEPT * 8 * values, BUDGET)
    return _PROCESS + 8 * (_COPIES * values + _KERNELS * pairs) + kept, sampler_memory


def n_features(transformer: Any, n_channels: int) -> float:
    """Count, roughly, the columns of the families that grow with the square of the channels."""
    if isinstance(transformer, FilterBankRiemann):
        size = min(n_channels, transformer.max_components or n_channels)
        return len(transformer.bands) * size * (size + 1) / 2
    if not isinstance(transformer, RESSMFeatures | FullRankFeatures):
        return 0
    full = min(n_channels, getattr(transformer, "max_rank", MAX_RANK)) ** 2
    widths = {"autocov": 5.5 * full, "B_full": 5 * full, "cospectrum": 2.5 * full}
    if isinstance(transformer, FullRankFeatures):
        return sum(widths.values())
    bands = 5 * n_channels * (n_channels + 1) / 2
    widths |= {"spectrum": bands, "innovation": bands, "B": transformer.order * n_channels**2}
    return sum(widths.get(family, 0) for family in resolve_families(transformer.features))
