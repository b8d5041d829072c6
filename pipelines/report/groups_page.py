"""The report on a model's groups: what it says, and in which order."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ressm_features import RESSMFeatures, __version__, plots
from ressm_features._utils.words import listing
from ressm_features.inference.contrasts import ADJUSTMENTS
from ressm_features.inference.summaries import members
from ressm_features.model.convergence import convergence_faults
from ressm_features.plots.style import plain, scalp_positions

from .page import Page

_MAPS_PER_ROW = 5
_INTERVALS = {
    "none": "95% intervals, not adjusted for multiple comparisons",
    "bonferroni": "95% Bonferroni intervals over all entries, widened for Monte Carlo error",
    "simultaneous": "95% simultaneous intervals over all entries, widened for Monte Carlo error",
}


class Findings(NamedTuple):
    """What the page shows."""

    model: RESSMFeatures
    tables: Mapping[str, pd.DataFrame]
    contrasts: Sequence[Mapping[Any, float]]
    adjust: str
    threshold: float
    notes: Sequence[str] = ()


def groups_page(findings: Findings, page: Page, recordings: Mapping[str, Any] | None) -> Page:
    """Add the hierarchical model's sections to a page, and return it."""
    model = findings.model
    _overview(page, findings)
    if findings.notes:
        page.heading("Warnings about the data")
        page.bullets(findings.notes)
    _dynamics(page, findings)
    try:
        scalp_positions(model.ch_names_)
        on_scalp = True
    except ValueError as error:
        page.notice(f"The scalp maps and graphs are left out. {error}")
        on_scalp = False
    _maps(page, model, on_scalp)
    _connectivity(page, findings, on_scalp)
    _diagnostics(page, findings)
    if recordings:
        page.heading("Recordings")
        page.settings(recordings)
    page.heading("Settings")
    page.settings(model.get_params() | {"anchors": list(model.anchors_), "version": __version__})
    page.paragraph(
        "This report and its tables name subjects, so share them only as you would share the data. "
        "This is research software, not a medical device."
    )
    return page


def _overview(page: Page, findings: Findings) -> None:
    model, tables = findings.model, findings.tables
    page.heading("The hierarchical model: the paper's analysis")
    if faults := convergence_faults(model.posterior_):
        page.notice(f"The chains may not have converged: {'; '.join(faults)}. Run longer chains.")
    sizes = model.posterior_["subject_group"].to_series().value_counts().sort_index()
    page.paragraph(
        f"{sizes.sum()} subjects ({', '.join(f'{n} {group}' for group, n in sizes.items())}) and "
        f"{len(model.ch_names_)} channels. The EEG is modelled as {len(model.anchors_)} latent "
        "states. A says how they drive one another, Θ maps them onto the scalp, and B is the "
        "connectivity between channels that follows from both."
    )
    rows = []
    for parameter in ("A", "Theta", "B"):
        for name, own in tables[f"{parameter}_contrasts"].groupby("contrast", sort=False):
            counts = own.groupby("adjust")["significant"].sum()
            n_tests = int((own["sd"] > 0).sum()) // len(ADJUSTMENTS)
            rows.append([name, parameter.replace("Theta", "Θ"), n_tests, *counts[[*ADJUSTMENTS]]])
    page.table(
        pd.DataFrame(rows, columns=["contrast", "of", "entries", "unadjusted", *ADJUSTMENTS[1:]]),
        "The number of entries whose 95% interval excludes zero. If the groups do not differ, "
        "about one unadjusted interval in 20 does so by chance. Each adjustment controls the "
        "family-wise error rate within one row of this table. No covariate is adjusted for, "
        "and a difference between groups does not show that individuals can be classified.",
    )


def _dynamics(page: Page, findings: Findings) -> None:
    model = findings.model
    page.heading("Dynamics, A")
    lags = range(1, model.posterior_.sizes["lag"] + 1)
    n_states = len(model.anchors_)
    panels = {"diagonal": n_states + 1} | (
        {"cross": n_states**2 - n_states} if n_states > 1 else {}
    )
    caption = "Each group's posterior means and 95% intervals. Left: each state's effect on itself."
    with page.figure(caption, 11, 2.9 * len(lags), name="dynamics") as figure:
        grid = figure.subplots(
            len(lags), len(panels), squeeze=False, width_ratios=[*panels.values()]
        )
        for lag, row in zip(lags, grid, strict=True):
            for ax, entries in zip(row, panels, strict=True):
                plots.plot_dynamics(model, lag=lag, entries=entries, ax=ax)
            for ax in row[:-1]:
                ax.get_legend().remove()
    for weights in findings.contrasts:
        with page.figure(
            f"{_INTERVALS[findings.adjust]}.",
            11,
            2.9 * len(lags),
            name=("dynamics-contrast", *weights),
        ) as figure:
            for lag, ax in zip(lags, np.ravel(figure.subplots(len(lags))), strict=True):
                plots.plot_contrast(model, weights, lag=lag, adjust=findings.adjust, ax=ax)
    caption = "Segments' posterior means for up to eight subjects of a group, with 95% ellipses."
    with page.figure(caption, 7, 5.2, name="segments") as figure:
        plots.plot_segments(model, ax=figure.subplots())


def _maps(page: Page, model: RESSMFeatures, on_scalp: bool) -> None:
    page.heading("Maps, Θ")
    n_states = len(model.anchors_)
    n_rows, n_columns = -(-n_states // _MAPS_PER_ROW), min(n_states, _MAPS_PER_ROW)
    for group in members(model, "group") if on_scalp else []:
        caption = (
            f"{group}: the posterior mean of each column of Θ, in the data's units, nose up. "
            "A ring marks the channel that anchors the state."
        )
        with page.figure(
            caption, 2.2 * n_columns, 2.6 * n_rows + 0.3, name=("maps", group)
        ) as figure:
            axes = figure.subplots(n_rows, n_columns, squeeze=False).ravel()
            for spare in axes[n_states:]:
                spare.remove()
            plots.plot_maps(model, group, ax=axes[:n_states])
            figure.suptitle(plain(group))
    with page.figure(
        "How strongly the states load on each channel, by subject.", 11, 4, name="loadings"
    ) as figure:
        plots.plot_row_norms(model, ax=figure.subplots())


def _connectivity(page: Page, findings: Findings, on_scalp: bool) -> None:
    model, groups = findings.model, members(findings.model, "group")
    page.heading("Connectivity, B")
    page.paragraph("The figures show lag 1, and the tables have every lag.")
    for shown, size in _rows_of(groups, len(model.ch_names_)):
        with page.figure(
            "The posterior mean effect of one channel on another.",
            *size,
            name=("connectivity", *shown),
        ) as figure:
            for group, ax in zip(shown, np.ravel(figure.subplots(1, len(shown))), strict=True):
                plots.plot_connectivity(model, group, ax=ax)
    adjustments = list(dict.fromkeys(["none", findings.adjust]))
    for weights in findings.contrasts:
        for shown, size in _rows_of(adjustments, len(model.ch_names_)):
            with page.figure(
                "The entries whose 95% interval excludes zero.",
                *size,
                name=("connectivity-contrast", *weights, *shown),
            ) as figure:
                for adjust, ax in zip(shown, np.ravel(figure.subplots(1, len(shown))), strict=True):
                    plots.plot_connectivity_contrast(model, weights, adjust=adjust, ax=ax)
    caption = "Strong entries of B in either direction. Red is positive, and blue negative."
    for start in range(0, len(groups) * on_scalp, 2):
        shown = groups[start : start + 2]
        with page.figure(caption, 5.5 * len(shown), 5.8, name=("graph", *shown)) as figure:
            for group, ax in zip(shown, np.ravel(figure.subplots(1, len(shown))), strict=True):
                plots.plot_graph(model, group, threshold=findings.threshold, ax=ax)
    degrees = findings.tables["degrees"].groupby("group", sort=False)["degree"].mean()
    page.table(degrees.rename("mean degree").reset_index(), f"At |B| ≥ {findings.threshold:.4g}.")


def _rows_of(items: list[Any], n_channels: int) -> list[tuple[list[Any], tuple[float, float]]]:
    """Put heat maps two to a row, or one if their labels need the room. Give each row's size."""
    count, width, height = (2, 5.5, 4.9) if n_channels <= 32 else (1, 8.8, 7.9)
    rows = [items[start : start + count] for start in range(0, len(items), count)]
    return [(row, (width * len(row), height)) for row in rows]


def _diagnostics(page: Page, findings: Findings) -> None:
    model, tables, subjects = findings.model, findings.tables, findings.tables["subjects"]
    page.heading("Can the fit be trusted?")
    page.table(
        tables["convergence"].rename(columns=lambda name: name.replace("_", " ")),
        "R-hat should be near 1. One subject with a multimodal posterior can raise the maximum.",
    )
    states = range(1, min(len(model.anchors_), 3) + 1)
    caption = "The groups' A at lag 1, for the first states' effects on themselves."
    with page.figure(caption, 11, 2.3 * len(states), name="chains") as figure:
        grid = figure.subplots(len(states), 2, squeeze=False, width_ratios=[2.2, 1])
        for state, (left, right) in zip(states, grid, strict=True):
            plots.plot_traces(model, state=state, source=state, ax=left)
            plots.plot_autocorrelation(model, state=state, source=state, ax=right)
            right.get_legend().remove()
    caption = "Spectra, averaged over channels. A low order smooths peaks and filters' edges."
    with page.figure(caption, 8, 4, name="spectra") as figure:
        plots.plot_spectra(tables["spectra"], ax=figure.subplots())

    def who(flag: str) -> str:
        return listing(subjects.loc[subjects[flag], "subject"], 30) or "nobody"

    shares = subjects["variance_explained"].quantile([0.5, 0, 1])
    flips = ", ".join(f"{count} in {level}s" for level, count in model.n_sign_flips_.items())
    page.facts(
        {
            "Variance explained": "median {:.0%}, from {:.0%} to {:.0%}".format(*shares),
            "Unstable dynamics": who("unstable"),
            "Far from the other subjects": who("misfit"),
            "Signs corrected in warm-up": flips,
        }
    )
