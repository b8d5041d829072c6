"""The report of an external validation, and a predictor's display in a notebook."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ressm_features._utils.atomic import Content

from ..design.columns import CLINICAL, describe_columns
from ..evaluation.held_out import METRICS
from ..plots.style import arm_name
from ..plots.validation import plot_differences, plot_validation
from ..predictor import shift, summary, validation
from ..predictor.comparability import acquisition_of
from ..predictor.locked import Predictor
from ..predictor.training import FACTS
from ..predictor.validation import Validation
from ..study.participants import participant_flow
from .cells import with_interval
from .folder import write_page
from .page import Page, number
from .spreadsheet import to_csv

#: The label and the meaning of each score. A `{}` is the threshold or the arm that ends its name.
_SCORES = {
    **{name: (METRICS[name].label, METRICS[name].meaning) for name in ("auc", "r2")},
    "rmse": ("RMSE", "The root mean squared error, in the outcome's units."),
    "brier": ("Brier score", "The mean squared error of the probabilities. Lower is better."),
    "calibration_slope": (
        "calibration slope",
        "Ideally 1. Below 1, the predictions are too extreme. It is missing if the predictions are "
        "constant or separate the classes.",
    ),
    "mean_error": ("mean error", "The mean of predicted minus observed. Ideally 0."),
    "net_benefit_": (
        "net benefit at {}",
        "True positives per subject, minus false positives weighted by the odds of the threshold.",
    ),
    "policy_value": (
        METRICS["policy_value"].label,
        "The mean outcome under the rule, net of cost.",
    ),
    "gain_over_": ("gain over {}", "The rule's benefit over giving everybody this arm."),
    "qini": (
        METRICS["qini"].label,
        "Above 0 if those with a larger predicted benefit do benefit more.",
    ),
    "effect_slope": ("slope of the effects", "Ideally 1: actual against predicted effects."),
}
#: The kinds of warning that bear on the main result, and so stand above it.
_URGENT = ("shift", "acquisition", "randomisation", "overlap", "dropout")


def write_validation_report(
    predictor: Predictor, cohort: pd.DataFrame, folder: str | PathLike[str], **options: Any
) -> Path:
    """Validate a predictor, and write the report that ``ressm validate`` writes.

    Parameters
    ----------
    predictor : Predictor
    cohort : DataFrame
        The other study, as for `Predictor.validate`.
    folder : path
        Where to write ``report.html``, ``scores.csv`` and ``figures/``. The report names subjects.
    **options
        The other arguments of `Predictor.validate`.

    Returns
    -------
    Path
        The report.
    """
    result = validation.validate(predictor, cohort, **options)
    return write_validation(predictor, result, Path(folder), {"scores.csv": to_csv(result.scores)})


def write_validation(
    predictor: Predictor, result: Validation, folder: Path, files: Mapping[str, Content]
) -> Path:
    """Write the report of a finished validation, together with any other `files`."""
    page = Page("External validation of a locked predictor")
    page.lead(_headline(predictor, result))
    for note in result.notes:
        if note.kind in _URGENT:
            page.notice(note)
    page.heading("Who was analysed")
    page.flow(_flow(result))
    if len(result.study.arms):
        flow = participant_flow(result.study).drop(columns="outcome")
        names = {"rows": "enrolled", "lost": "endpoint not observed"}
        page.table(flow.rename(columns=names))
    _add_scores(page, predictor, result)
    _add_differences(page, predictor, result)
    if others := [note for note in result.notes if note.kind not in (*_URGENT, "exclusion")]:
        page.heading("Other warnings")
        page.bullets(others)
    page.heading("The predictor")
    page.paragraph(f"{summary.title(predictor)}. This is research software, not a medical device.")
    page.facts(dict(summary.summary(predictor)))
    return write_page(page, folder, files)


def notebook_summary(predictor: Predictor) -> str:
    """Return a predictor's summary as HTML for a notebook."""
    page = Page(summary.title(predictor))
    page.facts(dict(summary.summary(predictor)))
    return page.fragment()


def _headline(predictor: Predictor, result: Validation) -> str:
    scores = result.scores.set_index("metric")
    text = dict(zip(scores.index, with_interval(scores, "value"), strict=True))
    main = "auc" if "auc" in text else "r2"
    means = result.subjects[["prediction", "observed"]].mean().map(number)
    sentences = [
        f"In {result.study.persons.max() + 1} people, the predictions of {predictor.outcome} had "
        f"an {METRICS[main].label} of {text[main]}.",
        f"The mean prediction was {means['prediction']}, and the observed "
        f"{'proportion' if predictor.labels else 'mean'} was {means['observed']}.",
    ]
    if not scores["low"][main] > (0.5 if main == "auc" else 0):
        sentences.insert(1, "This does not show that they are better than chance.")
    sentences += [
        f"The rule's gain over giving everybody {arm_name(arm)} was {text[f'gain_over_{arm}']}."
        for arm in result.study.arms
    ]
    return " ".join([*sentences, f"Parentheses give {100 * result.level:g}% confidence intervals."])


def _flow(result: Validation) -> Iterator[tuple[str, str]]:
    intake, people = result.intake, result.study.persons.max() + 1
    lost = [f"{who} was left out: {reason}" for who, reason in intake["unusable"].items()]
    if "files" in intake:
        yield "", f"{intake['files']} EEG files found"
        lost += [
            f"{who} is in the table, but has no file." for who in intake.get("without_files", ())
        ]
    elif lost:
        yield "", f"{intake['rows'] + len(lost)} subjects with files"
    yield " ".join(lost), f"{len(result.study.enrolled)} rows in the study"
    lost = [note for note in result.notes if note.kind == "exclusion"]
    rows = f", with {len(result.subjects)} rows" * bool(people < len(result.subjects))
    yield " ".join(lost), f"{people} people analysed{rows}"


def _add_scores(page: Page, predictor: Predictor, result: Validation) -> None:
    (outcome,) = result.study.outcomes.values()
    page.heading("Scores")
    text = f"The predictor gives {predictor.definition.prediction}. Nothing was refitted."
    if predictor.arms:
        text += " The predictions are averaged over the arms in this study's proportions."
    if outcome.incomplete is not None:
        text += f" {outcome.missing_data}"
    if len(result.study.arms):
        text += (
            f" An effect is a {predictor.definition.scale}, and {predictor.definition.direction}. "
            "The scores of the effects and of the rule assume that the arms were randomised, in "
            "one ratio within each of the predictor's strata."
        )
    page.paragraph(text)
    table = pd.DataFrame(map(_explained, result.scores["metric"]), columns=["score", "meaning"])
    table.insert(1, "value", with_interval(result.scores, "value"))
    page.table(table, "The intervals are not adjusted for their number.")
    caption = (
        "The points of the calibration curve are the means of fifths of the predictions. They lie "
        "on the dotted line if the predictions are well calibrated."
    )
    if predictor.labels:
        caption += " The ticks at its bottom and top mark the predictions of the two classes."
    elif outcome.incomplete is not None:
        caption += " With dropout or censoring, the outcomes shown are constructed values."
    with page.figure(caption, name="calibration") as figure:
        plot_validation(result.subjects, figure, binary=predictor.labels is not None)


def _explained(metric: str) -> tuple[str, str]:
    stem = next(name for name in _SCORES if metric.startswith(name))
    return _SCORES[stem][0].format(metric.removeprefix(stem)), _SCORES[stem][1]


def _add_differences(page: Page, predictor: Predictor, result: Validation) -> None:
    page.heading("How the two cohorts differ")
    reference = "training study" if predictor.recalibration is None else "recalibration sample"
    if (differences := result.differences) is None:
        page.paragraph(
            "An earlier release locked this predictor, so its features cannot be tested."
        )
    elif len(differences):
        caption = (
            f"For each family of features, the root mean square difference from the {reference}, "
            "in standard deviations between people, after allowing for the mix of outcomes. The "
            "ticks show the usual difference between two samples from one laboratory. A family is "
            f"marked if its Bonferroni-adjusted p-value is below {shift.LEVEL:g} and the "
            f"difference beyond chance exceeds {shift.SMALLEST_SHIFT:g} SD."
        )
        with page.figure(caption, name="differences") as figure:
            plot_differences(differences, figure)
    covariates = [
        (column.name, column.center, column.center + column.scale * mean)
        for column, mean in zip(
            describe_columns(result.features), result.features.mean(), strict=True
        )
        if column.block == CLINICAL
    ]
    if covariates:
        page.table(
            pd.DataFrame(covariates, columns=["covariate", "training study", "this study"]),
            "Means, or proportions for a category, after any imputation.",
        )
    own = acquisition_of(predictor.design, result.study.eeg)
    for column, usual in predictor.laboratory.acquisition.items() if predictor.laboratory else ():
        rows = [(f.label, usual.describe(k), own[column].describe(k)) for k, f in FACTS.items()]
        page.table(
            pd.DataFrame(rows, columns=[f"acquisition of {column}", reference, "this study"]),
            "Ranges over subjects. That of the lengths leaves out the shortest tenth.",
        )
    if len(flagged := result.subjects.loc[result.subjects["unusual"] != "", "unusual"]):
        with page.collapsed(f"Subjects who are unlike the training cohort ({len(flagged)})"):
            page.facts(flagged.to_dict())
