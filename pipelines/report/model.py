"""The reports on a fitted RESSM: its groups, and the choice of its states and order."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ressm_features import (
    RESSMFeatures,
    __version__,
    connectivity_graph,
    contrast,
    convergence_table,
    estimates,
    node_degrees,
    spectra,
    subject_diagnostics,
    threshold_for_degree,
)
from ressm_features._utils.messages import NOTES
from ressm_features.inference.contrasts import ADJUSTMENTS
from ressm_features.inference.summaries import check_choice, labelled, members
from ressm_features.model.convergence import convergence_faults
from ressm_features.selection.search import Selection

from .page import REPORT, Page, write_page
from .spreadsheet import to_csv

_PARAMETERS = ("A", "Theta", "B")
_ESTIMATES = (
    *((parameter, level) for parameter in _PARAMETERS for level in ("population", "group")),
    *((parameter, "subject") for parameter in ("A", "Theta", "theta_norm")),
    ("A", "segment"),
)
_TABLES = (
    *(f"{parameter}_{level}" for parameter, level in _ESTIMATES),
    *(f"{parameter}_contrasts" for parameter in _PARAMETERS),
    *("edges", "degrees", "convergence", "subjects", "spectra"),
)
#: What `write_group_report` writes, apart from the folder of figures.
FILES = (*(f"{name}.csv" for name in _TABLES), REPORT)


def write_group_report(
    model: RESSMFeatures,
    X: Any,
    folder: str | PathLike[str],
    *,
    contrasts: Sequence[Mapping[Any, float]] | None = None,
    adjust: str = "bonferroni",
    threshold: float | None = None,
    title: str = "EEG by group",
    recordings: Mapping[str, Any] | None = None,
    extra_files: Mapping[str, str] | None = None,
    page: Page | None = None,
) -> Path:
    """Write a model's estimates, contrasts and diagnostics as CSV tables and one HTML report.

    Parameters
    ----------
    model : RESSMFeatures
        Fitted to recordings in two groups or more.
    X : list, Series or one-column DataFrame
        The same recordings. Any warnings from `ressm_features.read_cohort` appear in the report.
    folder : path
        It is created if necessary. An earlier result is replaced only once the new one is complete.
    contrasts : list of dict, optional
        The weights of each `ressm_features.contrast`. By default, each group minus the first.
    adjust : {"bonferroni", "simultaneous", "none"}, default="bonferroni"
        The adjustment for multiple comparisons in the report's figures. The tables have all three.
    threshold : float, optional
        The smallest absolute value of B at lag 1 that the graphs draw as an edge. By default, it is
        chosen so that the groups have a mean degree of 4.
    title, recordings, extra_files : optional
        As for `write_report`.
    page : Page, optional
        The beginning of the report, with its own title.

    Returns
    -------
    Path
        The report, ``folder/report.html``.
    """
    from .model_figures import GroupFigures  # which loads Matplotlib

    check_choice("adjust", adjust, ADJUSTMENTS)
    first, *others = sorted(members(model, "group"), key=lambda group: str(group).casefold())
    if not others:
        raise ValueError(
            f"The model has only one group, {first}. Fit it to recordings of several, as "
            "read_cohort(folder, group=COLUMN) gives them."
        )
    contrasts = contrasts or [{other: 1, first: -1} for other in others]
    contrasts = [each for index, each in enumerate(contrasts) if each not in contrasts[:index]]
    threshold = threshold_for_degree(model) if threshold is None else threshold
    tables = {f"{p}_contrasts": _contrasts(model, contrasts, p) for p in _PARAMETERS}
    tables |= {f"{p}_{level}": estimates(model, p, level) for p, level in _ESTIMATES}
    tables |= {
        "edges": connectivity_graph(model, threshold),
        "degrees": node_degrees(model, threshold),
        "convergence": convergence_table(model),
        "subjects": subject_diagnostics(model, X, refresh=False).reset_index(),
        "spectra": spectra(model, X, refresh=False),
    }
    figures, groups = GroupFigures(model), model.posterior_["subject_group"].to_series()
    degrees = tables["degrees"].groupby("group", sort=False)["degree"].mean()
    page = (page or Page(title)).add(
        "model/groups.html",
        model=model,
        tables=tables,
        draw=figures,
        groups=members(model, "group"),
        sizes=groups.value_counts().sort_index(),
        faults=convergence_faults(model.posterior_),
        notes=getattr(X, "attrs", {}).get(NOTES, ()),
        contrasts=contrasts,
        adjust=adjust,
        counts=_significant_counts(tables),
        no_scalp=figures.why_no_scalp(),
        threshold=threshold,
        degrees=degrees.rename("mean degree").reset_index(),
        convergence=tables["convergence"].rename(columns=lambda name: name.replace("_", " ")),
        recordings=recordings,
        settings=model.get_params() | {"anchors": list(model.anchors_), "version": __version__},
    )
    files = {f"{name}.csv": to_csv(tables[name]) for name in _TABLES}
    return write_page(page, Path(folder), {**files, **(extra_files or {})})


def selection_page(selection: Selection, recordings: Mapping[str, Any]) -> Page:
    """Lay out the criteria of a grid."""
    from .model_figures import draw_criteria, draw_likelihood  # which loads Matplotlib

    likelihoods = selection.table.filter(["held_out", "held_out_se"]).map("{:.5f}".format)
    return Page("Number of states and order").add(
        "model/selection.html",
        selection=selection,
        table=selection.table.assign(**{str(name): each for name, each in likelihoods.items()}),
        recordings=recordings,
        draw_likelihood=draw_likelihood,
        draw_criteria=draw_criteria,
    )


def _contrasts(
    model: RESSMFeatures, contrasts: Sequence[Mapping[Any, float]], parameter: str
) -> pd.DataFrame:
    tables = []
    for weights in contrasts:
        name = ", ".join(f"{group}={weight:g}" for group, weight in dict(weights).items())
        for adjust in ADJUSTMENTS:
            table = labelled(contrast(model, weights, parameter, adjust=adjust), "adjust", adjust)
            tables.append(labelled(table, "contrast", name))
    return pd.concat(tables, ignore_index=True)


def _significant_counts(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Count the entries of each contrast whose interval excludes zero, for each adjustment."""
    rows = []
    for parameter in ("A", "Theta", "B"):
        for name, own in tables[f"{parameter}_contrasts"].groupby("contrast", sort=False):
            counts = own.groupby("adjust")["significant"].sum()
            n_tests = int((own["sd"] > 0).sum()) // len(ADJUSTMENTS)
            rows.append([name, parameter.replace("Theta", "Θ"), n_tests, *counts[[*ADJUSTMENTS]]])
    return pd.DataFrame(rows, columns=["contrast", "of", "entries", "unadjusted", *ADJUSTMENTS[1:]])
