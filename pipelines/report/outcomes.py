"""The observed outcomes by arm, and the sensitivity of the average effect to dropout."""

from typing import Any

import numpy as np
import pandas as pd

from ..comparison.findings import Findings, OutcomeFindings
from ..comparison.result import Comparison
from ..comparison.verdict import way_of_shift
from ..plots.outcomes import by_arm, category_counts, plot_outcomes
from ..plots.style import arm_name
from ..study.dropout import kaplan_meier
from .page import Page, number

_CATEGORIES = "The proportion of subjects in each category of {}."
_CAPTIONS = {
    "continuous": "Each point is one value of {}. A box spans the quartiles and marks the median.",
    "repeated measures": "The mean and standard deviation of the values that were recorded at each "
    "visit up to {}. Subjects who dropped out are missing from the later visits.",
    "time to event": "Kaplan-Meier curves of {}. The dotted line is the horizon, and the area "
    "under a curve up to that line is the restricted mean survival time.",
}


def add_outcomes(page: Page, result: Comparison, findings: Findings) -> None:
    """Add a figure and a table of each outcome, unless the result keeps no recorded values."""
    if not result.recorded:
        return
    page.heading("Observed outcomes")
    page.paragraph("These are the recorded values, without any adjustment or imputation.")
    for found in findings.outcomes:
        if len(findings.outcomes) > 1:
            page.heading(str(found.name), 3)
        caption = _CAPTIONS.get(found.about["kind"], _CATEGORIES).format(found.name)
        with page.figure(caption, name=("outcomes", found.name)) as figure:
            plot_outcomes(result, found.name, figure=figure)
        page.table(observed_table(result, found.name))
        if len(found.tipping_points):
            _tipping_points(page, found)


def observed_table(result: Comparison, outcome: str) -> pd.DataFrame:
    """Summarise an outcome as its kind requires, with a column for each arm."""
    about, columns = result.outcomes.to_dict("index")[outcome], {}
    for arm, own in by_arm(result, outcome).items():
        if about["kind"] == "time to event":
            cells = _survival(own, about["horizon"])
        elif about["kind"] == "repeated measures":
            cells = {
                f"{visit}: mean (SD), n": f"{_mean(x)}, {x.count()}" for visit, x in own.items()
            }
        elif about["kind"] == "continuous":
            values = own.iloc[:, 0].astype(float)
            low, median, high = map(number, values.quantile([0.25, 0.5, 0.75]))
            cells = {
                "mean (SD)": _mean(values),
                "median (quartiles)": f"{median} ({low} to {high})",
            }
        else:
            counts = category_counts(result, outcome).to_dict("index")[arm]
            cells = {f"{outcome}: {k}": _share(count, len(own)) for k, count in counts.items()}
        columns[arm] = {"n": str(len(own)), **cells}
    return pd.DataFrame(columns).rename_axis("").reset_index()


def _mean(values: pd.Series) -> str:
    return f"{number(values.mean())} ({number(values.std())})"


def _share(count: int, total: int) -> str:
    return f"{count} ({count / total:.0%})" if total else "0"


def _survival(table: pd.DataFrame, horizon: float) -> dict[str, str]:
    times, survival = kaplan_meier(table["time"], table["event"])
    events = table["event"][table["time"] < horizon]
    area = survival @ np.diff(np.minimum(times, horizon), append=horizon)
    return {
        f"events before {horizon:.12g}": _share(int(events.sum()), len(table)),
        f"censored before {horizon:.12g}": _share(int((events == 0).sum()), len(table)),
        "probability of no event until then": f"{survival[times < horizon][-1]:.3f}",
        "restricted mean survival time": number(area),
    }


def _tipping_points(page: Page, found: OutcomeFindings) -> None:
    def reading(row: dict[Any, Any]) -> str:
        if np.isnan(row["shift"]):
            return "none, because the average effect is not significant"
        if np.isinf(row["shift"]):
            return "none, because no shift removes the significance"
        size = f"{number(abs(row['shift']))} ({abs(row['shift_in_sd']):.2f} SD)"
        return f"{size} {way_of_shift(found, row['arm'], row['shift'])} than predicted"

    rows = [
        (arm_name(row["arm"]), row["n_imputed"], reading(row))
        for row in found.tipping_points.to_dict("records")
    ]
    page.heading("Sensitivity to dropout", 4)
    page.table(
        pd.DataFrame(rows, columns=["arm", "subjects without the last visit", "tipping point"]),
        "The analysis assumes that subjects who dropped out would have fared like similar subjects "
        "who stayed. The tipping point is the shift in their endpoints, in this arm alone, at "
        "which the average effect loses its significance. The result is fragile if such a shift is "
        "clinically plausible.",
    )
