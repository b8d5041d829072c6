"""Who reached the comparison, and what they were like at baseline."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..significance.confounding import is_categorical
from .study import Study

BASELINE_COLUMNS = ["group", "size", "variable", "level", "n", "mean", "sd"]
FLOW_COLUMNS = ["outcome", "arm", "rows", "lost", "analysed", "people"]


def intake(cohort: pd.DataFrame) -> dict[str, Any]:
    """Count the cohort's rows, and keep what ``read_cohort`` noted of the files."""
    found, excluded = cohort.attrs.get("found", {}), cohort.attrs.get("excluded", {})
    reasons = {why.get("subject", key): why["reason"] for key, why in excluded.items()}
    unusable = {who: reason for who, reason in reasons.items() if who not in cohort.index}
    if len(cohort) + len(unusable) > found.get("subjects", 0):
        found = {}  # rows were added since, so those counts describe only a part
    return {**found, "unusable": unusable, "rows": len(cohort)}


def participant_flow(study: Study) -> pd.DataFrame:
    """Count by outcome and arm the rows enrolled, those whose endpoint was lost, and the rest."""
    found = []
    for name, outcome in study.outcomes.items():
        seen = study.enrolled[name].to_numpy(copy=True)
        seen[study.rows] = outcome.observed
        for arm in study.arms.tolist() or [None]:
            rows = study.enrolled.index.isin([arm]) | (arm is None)
            analysed = study.persons[rows[study.rows] & outcome.known]
            found.append(
                (name, arm, rows.sum(), (rows & ~seen).sum(), len(analysed), len(set(analysed)))
            )
    return pd.DataFrame(found, columns=FLOW_COLUMNS, dtype=object).astype(
        dict.fromkeys(FLOW_COLUMNS[2:], int)
    )


def baseline_table(study: Study, others: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Summarise covariates, strata and `others` by arm, or else by the first binary outcome."""
    groups = {"all": np.ones(len(study.persons), dtype=bool)}
    groups |= {f"arm {arm}": study.treatment == arm for arm in study.arms.tolist()}
    binary = [(name, each) for name, each in study.outcomes.items() if each.binary]
    if binary and study.treatment is None:
        name, outcome = binary[0]
        groups[f"{name}: {outcome.positive}"] = outcome.values == 1
        groups[f"{name}: {outcome.labels[0]}"] = outcome.values == 0
    strata = {name: column.astype(object) for name, column in study.strata.items()}
    columns: dict[Any, pd.Series] = {
        **dict(study.covariates.items()),
        **{name: column for table in others for name, column in table.items()},
        **strata,
    }
    rows: list[tuple[Any, ...]] = []
    for group, members in groups.items():
        size = int(members.sum())
        rows.append((group, size, "", "", size, np.nan, np.nan))
        for variable, column in columns.items():
            own, key = column[members].dropna(), (group, size, variable)
            if is_categorical(column):
                for level in sorted(column.dropna().unique().tolist(), key=str):
                    rows.append((*key, str(level), int((own == level).sum()), np.nan, np.nan))
            elif column.dtype.kind not in "mM":
                values = own.astype(float)
                rows.append((*key, "", len(own), values.mean(), values.std()))
            if column.isna().any():
                rows.append((*key, "(missing)", size - len(own), np.nan, np.nan))
    return pd.DataFrame(rows, columns=BASELINE_COLUMNS)
