"""The families of features: what each is called, and how a subject's draws give it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..full_rank.transformer import FULL_RANK_FAMILIES
from ..recordings.base import description
from ..sampler.simd import Array
from .derived import Batch, MatrixFamily, bands, error_spectra, has_rate, implied_spectra, poles
from .population import Frame, SubjectDraws

_BATCH = 25  # draws at a time: B has P² entries for each


class Family(NamedTuple):
    """A feature is the posterior mean of ``values``, unless ``estimate`` says otherwise."""

    meaning: str
    unit: str
    names: Callable[[Frame], Iterable[str]]
    values: Callable[[Batch], Array]  # (draw, ...), flattened in the order of the names
    estimate: Callable[[Batch], Array] | None = None  # from the segments' posterior means


def _diagonal(dynamics: Array) -> Array:
    return np.diagonal(dynamics, axis1=-2, axis2=-1)


def _off_diagonal(batch: Batch) -> Array:
    return batch.dynamics[..., ~np.eye(batch.frame.n_states, dtype=bool)]


def _free_loadings(frame: Frame) -> Array:
    """Mark the (channel, state) entries of Θ that the anchors do not fix at zero."""
    ranks = np.array([frame.model_channels.index(name) for name in frame.ch_names])
    return ranks[:, None] >= np.arange(frame.n_states)


def _lags(frame: Frame) -> list[str]:
    return [f"lag{lag}" for lag in range(1, frame.order + 1)]


def _states(frame: Frame) -> list[str]:
    return [f"state{state}" for state in range(1, frame.n_states + 1)]


def _joined(*parts: Iterable[str]) -> list[str]:
    return ["_".join(words) for words in product(*parts)]


def _edges(nodes: Sequence[str], *, loops: bool) -> list[str]:
    return [f"{q}_to_{p}" for p, q in product(nodes, nodes) if loops or p != q]


def _power_names(frame: Frame) -> list[str]:
    peak = "peak_frequency" if has_rate(frame.sfreq) else "peak_frequency_per_sample"
    return [*_joined(["power", "relative_power"], bands(frame.sfreq), frame.ch_names), peak]


def _pole_names(frame: Frame) -> list[str]:
    count = frame.order * frame.n_states
    numbers = range(1, 1 + (count if frame.paired_poles else (count + 1) // 2))
    return _joined(["pole"], ["freq", "damping"], map(str, numbers))


def _poles(batch: Batch) -> Array:
    return np.stack(poles(batch.dynamics, batch.frame.sfreq, paired=batch.frame.paired_poles), 1)


FAMILIES: dict[str, Family | MatrixFamily] = {
    "A_mean": Family(
        "the effect of a state's past on its present",
        "none",
        lambda frame: _joined(["A_mean"], _lags(frame), _states(frame)),
        lambda batch: _diagonal(batch.dynamics),
    ),
    "A_sd": Family(
        "the standard deviation, across segments, of the effect of a state's past on its present",
        "none",
        lambda frame: _joined(["A_sd"], _lags(frame), _states(frame)),
        lambda batch: _diagonal(batch.dynamics_sd),
        lambda segments: _diagonal(segments.dynamics).std(axis=0, ddof=1),
    ),
    "theta_norm": Family(
        "the norm of a channel's loadings on the states",
        "V",
        lambda frame: _joined(["theta_norm"], frame.ch_names),
        lambda batch: np.linalg.norm(batch.loadings, axis=-1),
    ),
    "B_in": Family(
        "the total absolute connectivity into a channel",
        "none",
        lambda frame: _joined(["B_in"], frame.ch_names),
        lambda batch: batch.strength.sum(axis=2),
    ),
    "B_out": Family(
        "the total absolute connectivity out of a channel",
        "none",
        lambda frame: _joined(["B_out"], frame.ch_names),
        lambda batch: batch.strength.sum(axis=1),
    ),
    "power": Family(
        "a channel's power in a band, as the model implies it",
        "log₁₀ V²",
        _power_names,
        Batch.power,
        lambda segments: segments.power().mean(axis=0),
    ),
    "A_cross": Family(
        "the effect of one state's past on another state",
        "none",
        lambda frame: _joined(["A"], _lags(frame), _edges(_states(frame), loops=False)),
        _off_diagonal,
    ),
    "theta": Family(
        "a channel's loading on a state",
        "V",
        lambda frame: np.compress(
            _free_loadings(frame).ravel(), _joined(["theta"], frame.ch_names, _states(frame))
        ).tolist(),
        lambda batch: batch.loadings[:, _free_loadings(batch.frame)],
    ),
    "noise": Family(
        "the variance of the noise that the states leave",
        "ln V²",
        lambda frame: ["log_noise_var"],
        lambda batch: np.log(batch.noise_var),
    ),
    "B": Family(
        "the effect of one channel's past on another channel",
        "none",
        lambda frame: _joined(["B"], _lags(frame), _edges(frame.ch_names, loops=True)),
        lambda batch: batch.connectivity,
    ),
    "poles": Family("the frequency of an oscillation", "Hz", _pole_names, _poles),
    "spectrum": MatrixFamily(
        "spectrum",
        implied_spectra,
        "an entry of the logarithm of the channels' covariance in a band, as the model implies it",
    ),
    "innovation": MatrixFamily(
        "innovation",
        error_spectra,
        "an entry of the logarithm of the prediction errors' covariance in a band",
    ),
}
#: The meaning and the unit of the columns that differ from the rest of their family.
_BY_PREFIX = {
    "relative_power": (
        "a band's share of a channel's power, as the model implies it",
        "log₁₀ share",
    ),
    "peak_frequency": ("the frequency of the posterior rhythm, as the model implies it", "Hz"),
    "peak_frequency_per_sample": ("the frequency of the posterior rhythm", "cycles per sample"),
    "pole_damping": ("the rate at which an oscillation decays", "1/s"),
}

_PAPER = ("A_mean", "A_sd", "theta_norm")
_SUMMARIES = (*_PAPER, "B_in", "B_out")
_FULL = (*_SUMMARIES, "A_cross", "theta", "noise", "spectrum", "innovation")
READABLE = (*_SUMMARIES, "power", "A_cross", "noise", "poles")
SETS = {
    "paper": _PAPER,
    "default": (*_SUMMARIES, "power", "spectrum"),
    "full": _FULL,
    "predictive": (*_FULL, *FULL_RANK_FAMILIES),
}


def resolve_families(features: str | Sequence[str]) -> tuple[str, ...]:
    """Expand the ``features`` parameter, which may mix sets and families, into families."""
    asked: list[Any] = (
        list(features) if isinstance(features, list | tuple | np.ndarray) else [features]
    )
    known = [*SETS, *FAMILIES, *FULL_RANK_FAMILIES]
    if not asked or any(name not in known for name in asked):
        raise ValueError(
            f"`features={features!r}` is not understood. Use one of the sets "
            f"{', '.join(SETS)}, or a list of families: {', '.join(known[len(SETS) :])}."
        )
    return tuple(dict.fromkeys(each for name in asked for each in SETS.get(name, (name,))))


def describe_families(frame: Frame, families: Sequence[str]) -> pd.DataFrame:
    """Name and describe the columns. Single entries of a matrix are hard to read.

    The small families of the model's parameters are weighted as one, or together they would
    outweigh the spectra.
    """
    tables = []
    for name in families:
        family = FAMILIES[name]
        table = description(family.names(frame), name, family.meaning, family.unit)
        table["readable"] = name in READABLE
        if name == "power":  # so that a dense cap's absolute power alone can count as narrow
            table.loc[table.index.str.startswith("relative"), "weighted_as"] = "relative power"
        elif isinstance(family, Family):
            table["weighted_as"] = "parameters"
        for prefix, words in _BY_PREFIX.items() if name in ("power", "poles") else ():
            table.loc[table.index.str.startswith(prefix), ["meaning", "unit"]] = words
        tables.append(table)
    return pd.concat(tables)


def summarise(
    frame: Frame, draws: SubjectDraws, samples: Array, families: Sequence[str], *, sd: bool = False
) -> Array:
    """Return one subject's features, or with ``sd`` their uncertainty.

    ``samples`` is the subject's (segment, channel, time) EEG, in the order of ``frame.ch_names``.
    """
    chosen = {name: FAMILIES[name] for name in families}
    sampled = {
        name: family
        for name, family in chosen.items()
        if isinstance(family, Family) and (sd or family.estimate is None)
    }
    moments = _posterior_moments(frame, draws, samples.shape[2], sampled)
    means = draws.segment_dynamics, draws.segment_loadings, draws.noise_var
    segments = Batch(frame, samples.shape[2], *means, np.empty(0))
    parts = []
    for name, family in chosen.items():
        if isinstance(family, MatrixFamily):
            parts.append(family.summarise(segments, draws, samples, sd=sd))
        elif family.estimate is not None and not sd:
            parts.append(family.estimate(segments).ravel())
        else:
            mean, deviation = moments[name]
            parts.append(deviation if sd else mean)
    return np.concatenate(parts)


def _posterior_moments(
    frame: Frame, draws: SubjectDraws, n_times: int, families: Mapping[str, Family]
) -> dict[str, tuple[Array, Array]]:
    """Return each family's posterior means and standard deviations."""
    n_chains, n_draws = draws.log_noise.shape
    drawn = draws.dynamics, draws.loadings, np.exp(draws.log_noise), draws.dynamics_sd
    firsts: dict[str, Array] = {}  # sums about one draw lose no digits
    sums, squares = (dict.fromkeys(families, np.zeros(())) for _ in range(2))
    for chain, start in product(range(n_chains), range(0, n_draws, _BATCH)):
        batch = Batch(frame, n_times, *(each[chain, start : start + _BATCH] for each in drawn))
        for name, family in families.items():
            values = family.values(batch).reshape(len(batch.dynamics), -1)
            gaps = values - firsts.setdefault(name, values[0])
            sums[name] = sums[name] + gaps.sum(axis=0)
            squares[name] = squares[name] + np.square(gaps).sum(axis=0)
    count, moments = n_chains * n_draws, {}
    for name, first in firsts.items():
        scatter = np.maximum(squares[name] - sums[name] ** 2 / count, 0)
        moments[name] = first + sums[name] / count, np.sqrt(scatter / max(count - 1, 1))
    return moments
