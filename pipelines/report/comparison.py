"""``write_report``: a comparison as a folder of tables, one page, and a record of what ran."""

import re
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from ressm_features.baselines.markers import MARKERS
from ressm_features.model.settings import LONG_CHAINS
from ressm_features.recordings.bands import band_edges

from .. import plots
from ..comparison.feature_sets import PRIMARY_SHARE
from ..comparison.findings import is_adjusted
from ..comparison.parameters import Parameters, components, parameters_of
from ..comparison.result import Comparison
from ..comparison.views import arm_table, score_table, sensitivity_table, summary_panels
from ..display.text import paragraphs
from ..plots.held_out import toc_table
from . import tables
from .page import REPORT, Page, write_page
from .spreadsheet import to_csv

PLAN = "plan.toml"
_TITLE = "Comparison of EEG feature sets"
#: The key that tells such a record from a plan that can be run.
RECORD_KEY = "recorded_from"

_HEADER = """\
# The settings of this run. Its data were not read by 'ressm compare', so --plan cannot repeat it.
# TOML has no None, which is written "none".

"""
_NOT_EXPRESSED = "TOML cannot express this object. Keep the code that made it."
_ADDRESS = re.compile(r"\s+at\s+0x[0-9a-fA-F]+")
#: The facts without which the methods do not describe the preparation of the EEG.
_PREPARATION = {"sfreq", "l_freq", "h_freq", "segment_seconds"}
#: The parameters of a RESSM that the methods state.
_MODEL = ("n_states", "order", "prior", "thin", "sign_threshold")


def flat_summary(result: Comparison) -> pd.DataFrame:
    """Return the summary with one row of column names, such as ``response: auc``."""
    if result.scores.empty:
        return pd.DataFrame(columns=["features"])
    summary = result.summary()
    return summary.set_axis([": ".join(map(str, names)) for names in summary.columns], axis=1)


def gain_table(result: Comparison) -> pd.DataFrame:
    """Return each rule's gain over the best single arm, which is positive if the rule is better."""
    gains = {found.name: found.gains for found in result.findings().outcomes}
    return pd.concat(gains, names=["outcome", None]).droplevel(1)


#: Each file's name, and how to get its table. The template ``files.html`` describes each.
TABLES: dict[str, Callable[[Comparison], pd.DataFrame]] = {
    "summary.csv": flat_summary,
    "tests.csv": lambda result: result.tests,
    "feature_tests.csv": lambda result: result.feature_tests,
    "average_effects.csv": lambda result: result.average_effects,
    "arm_outcomes.csv": lambda result: result.arm_outcomes,
    "ratios.csv": lambda result: result.ratios,
    "sensitivity.csv": lambda result: result.sensitivity,
    "tipping_points.csv": lambda result: result.tipping_points,
    # A study's own tables are often called participants.csv and outcomes.csv.
    "participant_flow.csv": lambda result: result.participants,
    "outcome_definitions.csv": lambda result: result.outcomes,
    "gains.csv": gain_table,
    "intervals.csv": Comparison.intervals,
    "differences.csv": Comparison.differences,
    "scores.csv": lambda result: result.scores,
    "sites.csv": lambda result: result.sites,
    "predictions.csv": lambda result: result.predictions,
    "importances.csv": lambda result: result.importances,
    "patterns.csv": lambda result: result.patterns,
    "pattern_spectra.csv": lambda result: result.pattern_spectra,
    "baseline.csv": lambda result: result.baseline,
    "exclusions.csv": lambda result: result.exclusions,
    "acquisition.csv": lambda result: result.acquisition,
    "confounds.csv": lambda result: result.confounds,
    "effects.csv": lambda result: result.effects,
    "heterogeneity.csv": lambda result: result.heterogeneity,
    "policy_values.csv": Comparison.policy_values,
    "gates.csv": Comparison.gates,
    "calibration.csv": Comparison.calibration,
    "probabilities.csv": Comparison.probabilities,
    "toc.csv": toc_table,
}
#: What `write_report` writes, apart from the folder of figures.
FILES = (*TABLES, PLAN, REPORT)


def write_report(
    result: Comparison,
    folder: str | PathLike[str],
    *,
    title: str = _TITLE,
    preface: str | Sequence[str] = (),
    recordings: Mapping[str, Any] | None = None,
    extra_files: Mapping[str, str] | None = None,
    command: str | None = None,
) -> Path:
    """Write a comparison's CSV tables, its settings as ``plan.toml``, and its HTML report.

    An earlier result in the folder is replaced only once all the new files are on disk. A table
    that does not apply is written with its header alone, so none is left from an earlier run.
    Every figure is also written as an SVG file in ``figures/``, which keeps none of an earlier run.
    The report and several tables name subjects, so share them only as you would the data.

    Parameters
    ----------
    result : Comparison
        From `compare`.
    folder : path
        Made if it does not exist. Files of other names are left alone. A file of yours that has
        the name of a result is kept in a new subfolder, such as ``backup-1``, with a warning.
    title : str, optional
        The report's heading.
    preface : str or list of str, optional
        Paragraphs to highlight above the findings, such as where the data come from.
    recordings : dict, optional
        Facts on the recordings and their preparation, to list beside the settings.
    extra_files : dict, optional
        The names and texts of further files, to be replaced together with the rest.
    command : str, optional
        The shell command that repeats the run from `folder`, for the report to show.

    Returns
    -------
    Path
        The report, ``folder/report.html``.
    """
    if title == _TITLE and not result.settings["eeg"]:
        title = "Comparison of feature sets"
    files = {name: to_csv(table(result)) for name, table in TABLES.items()}
    files[PLAN] = settings_toml(result, recordings, command)
    page = Page(title).add(
        "comparison/report.html",
        preface=[preface] if isinstance(preface, str) else preface,
        **report_facts(result, recordings, command),
    )
    return write_page(page, Path(folder), {**files, **(extra_files or {})})


def report_facts(
    result: Comparison, recordings: Mapping[str, Any] | None = None, command: str | None = None
) -> dict[str, Any]:
    """Gather what the report's sections show, and the functions of their tables and figures."""
    return {
        "result": result,
        "findings": result.findings(),
        "quality": tables.quality_facts(result.quality, "site"),
        "methods": methods(result, recordings),
        "settings": plain_settings(result),
        "recordings": recordings,
        "command": command,
        "tables": tables,
        "components": components,
        "arm_table": arm_table,
        "sensitivity_table": sensitivity_table,
        "score_table": score_table,
        "plots": plots,
        "summary_panels": summary_panels,
    }


def methods(result: Comparison, recordings: Mapping[str, Any] | None = None) -> list[str]:
    """Describe what ran, in paragraphs that can be pasted into a paper."""
    settings, flow = result.settings, result.participants
    covariates = result.baseline[result.baseline["variable"].isin(settings["covariates"])]
    return paragraphs(
        "comparison/methods.txt",
        result=result,
        settings=settings,
        with_losses=set(flow.loc[flow["lost"] > 0, "outcome"]),
        preparation=recordings if recordings and recordings.keys() >= _PREPARATION else None,
        feature_sets={name: describe_feature_set(each) for name, each in result.parameters.items()},
        components=components,
        models=_models(result.parameters),
        table_features=any(isinstance(each, list) for each in result.parameters.values()),
        covariate_gaps=(covariates["level"] == "(missing)").any(),
        imputed=any(note.kind == "imputation" for note in result.notes),
        tests=result.tests.dropna(subset="p_value"),
        adjusted=is_adjusted(settings),
        primary_share=PRIMARY_SHARE,
    )


def describe_feature_set(given: Parameters | list[Any] | None) -> str:
    """Name a feature set in a noun phrase."""
    facts = {"given": given, "band_edges": band_edges, "all_markers": MARKERS}
    return " ".join(paragraphs("shared/feature_set.txt", **facts))


def plain_settings(result: Comparison) -> dict[str, Any]:
    """Return the settings as plain values and `Parameters`, with the learners that were fitted."""
    fitted = {name: each.parameters for name, each in result.learners.items() if len(result.scores)}
    settings = {k: each for k, each in result.settings.items() if k not in ("forest", "policy")}
    return parameters_of(settings) | {"feature_sets": result.parameters, "learners": fitted}


def settings_toml(
    result: Comparison, recordings: Mapping[str, Any] | None, command: str | None
) -> str:
    """Write the settings as far as TOML can express them, and mark those that it cannot."""
    record = {
        RECORD_KEY: command or "Python",
        "compare": plain_settings(result),
        "versions": result.software,
    }
    if recordings:
        record["recordings"] = recordings
    return _HEADER + tomli_w.dumps(_plain(record))


def _models(sets: Mapping[str, Any]) -> list[dict[str, Any]]:
    """List the distinct RESSMs, each with its ``sets`` and any given ``lengths`` of chains."""
    models: dict[str, dict[str, Any]] = {}
    for name, each in sets.items():
        if isinstance(each, Parameters) and each[:2] == ("RESSMFeatures", "ressm_features"):
            given = {key: each.values[key] for key in LONG_CHAINS if each.values[key] is not None}
            model = {key: each.values[key] for key in _MODEL}
            model["lengths"] = LONG_CHAINS | given if given else None
            models.setdefault(repr(model), model | {"sets": []})["sets"].append(name)
    return list(models.values())


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Parameters) and value.values:
        return {"class": value.kind, **_plain(value.values)}
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple) and not isinstance(value, Parameters):
        return [_plain(entry) for entry in value]
    if value is None:
        return "none"
    if isinstance(value, str | int | float):
        return value
    return {"description": _ADDRESS.sub("", str(value)), "note": _NOT_EXPRESSED}
