"""The report of an external validation."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from sklearn.metrics import roc_curve

from ressm_features._utils.atomic import Content

from ..design.columns import CLINICAL, describe_columns
from ..display import style
from ..display.style import REFERENCE
from ..display.text import with_interval
from ..evaluation.held_out import METRICS
from ..plots.held_out import calibration_points
from ..predictor import shift, summary, validation
from ..predictor.locked import Predictor
from ..predictor.training import FACTS, acquisition_of
from ..predictor.validation import Validation
from ..study.participants import participant_flow
from .page import Page, write_page
from .spreadsheet import to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
_GREY, _ORANGE, _BLUE = style.colours(range(3)).values()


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
    scores, study, subjects = result.scores.set_index("metric"), result.study, result.subjects
    texts = with_interval(scores, "value")
    table = pd.DataFrame(map(_explained, scores.index), columns=["score", "meaning"])
    table.insert(1, "value", texts)
    main, chance = ("auc", 0.5) if "auc" in scores.index else ("r2", 0)
    flow = participant_flow(study).drop(columns="outcome")
    page = Page("External validation of a locked predictor").add(
        "predictor/validation.html",
        predictor=predictor,
        summary=summary.summary(predictor),
        result=result,
        outcome=next(iter(study.outcomes.values())),
        n_people=study.persons.max() + 1,
        participants=flow.rename(columns={"rows": "enrolled", "lost": "endpoint not observed"}),
        scores=dict(zip(scores.index, texts, strict=True)),
        beats_chance=scores["low"][main] > chance,
        score_table=table,
        draw_calibration=_draw_calibration,
        draw_differences=_draw_differences,
        shift_level=shift.LEVEL,
        smallest_shift=shift.SMALLEST_SHIFT,
        covariates=_covariate_means(result.features),
        acquisition=list(_acquisition_tables(predictor, study.eeg)),
        unusual=subjects.loc[subjects["unusual"] != "", "unusual"],
    )
    return write_page(page, folder, files)


def _explained(metric: str) -> tuple[str, str]:
    stem = next(name for name in _SCORES if metric.startswith(name))
    return _SCORES[stem][0].format(metric.removeprefix(stem)), _SCORES[stem][1]


def _covariate_means(features: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (column.name, column.center, column.center + column.scale * mean)
        for column, mean in zip(describe_columns(features), features.mean(), strict=True)
        if column.block == CLINICAL
    ]
    return pd.DataFrame(rows, columns=["covariate", "training study", "this study"])


def _acquisition_tables(predictor: Predictor, eeg: pd.DataFrame) -> Iterator[pd.DataFrame]:
    own = acquisition_of(predictor.design, eeg)
    for column, usual in predictor.laboratory.acquisition.items() if predictor.laboratory else ():
        rows = [(f.label, usual.describe(k), own[column].describe(k)) for k, f in FACTS.items()]
        yield pd.DataFrame(rows, columns=[f"acquisition of {column}", "reference", "this study"])


def _draw_calibration(subjects: pd.DataFrame, figure: "Figure", *, binary: bool) -> None:
    """Draw ``observed`` against ``prediction``, and for a binary outcome the ROC curve."""
    observed, predicted = subjects["observed"], subjects["prediction"]
    with style.drawing(figure, 8 if binary else 5, 3.7):
        *roc, axes = style.panels(figure, 2 if binary else 1)
        ends = [0, 1] if binary else [predicted.min(), predicted.max()]
        axes.plot(ends, ends, **REFERENCE)
        axes.plot(predicted, observed, "|" if binary else ".", color=_BLUE, alpha=0.6)
        axes.plot(*calibration_points(subjects, "prediction"), "o-", color="k", ms=4, lw=1)
        axes.set(title="Calibration", xlabel="prediction", ylabel="observed outcome")
        if binary:
            axes.set(xlabel="predicted probability", ylabel="observed proportion")
            roc[0].plot([0, 1], [0, 1], **REFERENCE)
            roc[0].plot(*roc_curve(observed, predicted)[:2], color=_BLUE)
            roc[0].set(title="ROC curve", xlabel="1 − specificity", ylabel="sensitivity")


def _draw_differences(differences: pd.DataFrame, figure: "Figure") -> None:
    """Draw each family's ``shift`` as a bar, and the shift expected by ``chance`` as a tick."""
    rows = range(len(differences))
    with style.drawing(figure, 8, 1.2 + 0.3 * len(rows)):
        (axes,) = style.panels(figure, 1)
        colours = [_ORANGE if differs else _GREY for differs in differences["differs"]]
        axes.barh(rows, differences["shift"], height=0.6, color=colours)
        axes.plot(differences["chance"], rows, "|", color="k", ms=14, mew=1.5)
        style.name_rows(axes, list(differences.index), 40)
        axes.set_xlabel("difference between the cohorts (SD)")
        style.legend(
            figure,
            {
                "differs": {"marker": "s", "color": _ORANGE},
                "no clear difference": {"marker": "s", "color": _GREY},
                "expected by chance": {"marker": "|", "color": "k"},
            },
        )
