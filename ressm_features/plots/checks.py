"""Figures that check a fit: its chains, and the criteria that chose its size."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.signal import correlate

from ..inference.summaries import AXES, check_choice, derive, draws_of, members
from ..model.transformer import RESSMFeatures
from ..recordings.recording import Recording
from ..sampler.simd import Array
from ..selection.search import CRITERIA, Selection, choose
from .style import colours, legend_above, one_axes, plain


def plot_traces(
    model: RESSMFeatures,
    parameter: str = "A",
    *,
    subjects: Any = None,
    recording: Recording | None = None,
    segments: int | Sequence[int] | None = None,
    ax: Axes | None = None,
    **entry: Any,
) -> Axes:
    """Draw one entry's chains end to end, for each group or for some subjects or segments.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    parameter : {"A", "Theta", "B", "theta_norm"}, default="A"
    subjects : label or list of labels, optional
        Draw these training subjects instead of the groups.
    recording : Recording, optional
        Draw this subject's segments instead. The fit keeps no draws of segments, so they come from
        ``model.sample_segments``, which holds the population frozen.
    segments : int or list of int, optional
        Which of that recording's segments, counted from 0. By default the first three.
    ax : Axes, optional
        Where to draw; by default a new figure.
    **entry
        The entry's place, as in ``lag=1, state=2, source=2``. An axis that is not named takes its
        first value.

    Returns
    -------
    Axes
    """
    chains, title = _chains(
        _draws(model, parameter, subjects, recording, segments), parameter, entry
    )
    ax = one_axes(ax, 7, 2.6)
    for group, colour in colours(chains).items():
        n_chains, n_draws = chains[group].shape
        for number, chain in enumerate(chains[group]):
            label = None if number else plain(group)
            ax.plot(number * n_draws + np.arange(n_draws), chain, color=colour, lw=0.7, label=label)
    for number in range(1, n_chains):
        ax.axvline(number * n_draws - 0.5, color="0.3", lw=0.8)
    ax.set(xlim=(0, n_chains * n_draws), xlabel="draw, chain after chain", ylabel=title)
    legend_above(ax)
    return ax


def plot_autocorrelation(
    model: RESSMFeatures,
    parameter: str = "A",
    *,
    max_lag: int = 30,
    subjects: Any = None,
    recording: Recording | None = None,
    segments: int | Sequence[int] | None = None,
    ax: Axes | None = None,
    **entry: Any,
) -> Axes:
    """Draw the autocorrelation of the draws that `plot_traces` shows.

    It is taken about the mean of all chains, so it stays high if they disagree.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    parameter : {"A", "Theta", "B", "theta_norm"}, default="A"
    max_lag : int, default=30
        The largest distance between draws.
    subjects : label or list of labels, optional
        Draw these training subjects instead of the groups.
    recording : Recording, optional
        Draw this subject's segments instead. The fit keeps no draws of segments, so they come from
        ``model.sample_segments``, which holds the population frozen.
    segments : int or list of int, optional
        Which of that recording's segments, counted from 0. By default the first three.
    ax : Axes, optional
        Where to draw; by default a new figure.
    **entry
        The entry's place, as in ``lag=1, state=2, source=2``. An axis that is not named takes its
        first value.

    Returns
    -------
    Axes
    """
    chains, title = _chains(
        _draws(model, parameter, subjects, recording, segments), parameter, entry
    )
    ax = one_axes(ax, 4, 2.6)
    for group, colour in colours(chains).items():
        centred = chains[group] - chains[group].mean()
        sums = np.sum([correlate(one, one)[len(one) - 1 :] for one in centred], axis=0)
        ax.plot(sums[: max_lag + 1] / sums[0], ".-", color=colour, lw=1, ms=3, label=plain(group))
    ax.axhline(0, color="0.3", lw=0.8)
    ax.axhline(0.1, color="0.5", lw=0.8, ls=":")
    ax.set(xlabel="draws apart", ylabel=f"autocorrelation of\n{title}")
    legend_above(ax)
    return ax


def _draws(
    model: RESSMFeatures, parameter: str, subjects: Any, recording: Recording | None, segments: Any
) -> dict[Any, xr.DataArray]:
    """Return the draws of each group, subject or segment that is to have a line."""
    if recording is None:
        if segments is not None:
            raise ValueError("The fit keeps no draws of segments. Pass their recording too.")
        level = "group" if subjects is None else "subject"
        return {n: draws_of(model, parameter, level, n) for n in members(model, level, subjects)}
    if subjects is not None:
        raise ValueError("Pass either subjects, or a recording whose segments to draw, not both.")
    sampled, draws = model.sample_segments(recording), {}
    known = range(sampled.sizes["segment"])
    for number in np.ravel(known[:3] if segments is None else segments).tolist() or [segments]:
        check_choice("A segment", number, known)
        own = sampled.sel(segment=number, drop=True)
        draws[f"segment {number}"] = derive(parameter, own["A_segment"], own["Theta_segment"])
    return draws


def _chains(
    draws: dict[Any, xr.DataArray], parameter: str, entry: dict[str, Any]
) -> tuple[dict[Any, Array], str]:
    """Return each line's (chain, draw) values of the entry, and its name."""
    first = next(iter(draws.values()))
    for axis, value in entry.items():
        check_choice(f"An axis of {parameter}", axis, AXES[parameter])
        check_choice(axis, value, first[axis].to_numpy().tolist())
    place = {axis: entry.get(axis, first[axis].to_numpy()[0]) for axis in AXES[parameter]}
    if not first.sel(place).any():
        raise ValueError(f"The anchors fix this entry of Θ at zero: {place}. Choose another.")
    title = f"{parameter}[{', '.join(plain(value) for value in place.values())}]"
    return {group: own.sel(place).to_numpy() for group, own in draws.items()}, title


def plot_criteria(
    selection: Selection, criterion: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a criterion, by default the one that decided, with a line for each order.

    A ring marks the model that this criterion selects.

    Parameters
    ----------
    selection : Selection
        The result of `select_model`.
    criterion : str, optional
        A criterion in the selection's table; by default the one that decided.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    table, criterion = selection.table, criterion or selection.criterion
    check_choice("criterion", criterion, [name for name in CRITERIA if name in table])
    held_out = criterion == "held_out"
    values = table[criterion] - (0 if held_out else table[criterion].min())
    ax = one_axes(ax, 5, 3.4)
    for order, colour in colours(table["order"].unique()).items():
        own = table["order"] == order
        errors = table.loc[own, "held_out_se"] if held_out else None
        states, label = table.loc[own, "n_states"], f"order {order}"
        ax.errorbar(states, values[own], errors, color=colour, marker="o", ms=4, label=label)
    best = choose(table, criterion)
    ax.plot(table["n_states"].iloc[best], values.iloc[best], "o", mfc="none", mec="k", ms=12)
    ax.set_xticks(table["n_states"].unique())
    name = "held-out log-likelihood\nper value" if held_out else f"{criterion} above its lowest"
    ax.set(xlabel="number of states", ylabel=name)
    legend_above(ax)
    return ax
