"""How the sections of a comparison's report write names, numbers and tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..comparison.learners import score_name
from ..comparison.result import Comparison
from ..comparison.verdict import rounded
from ..plots.summary import trivial_score
from .page import number

#: What the last column of `score_table` holds.
REFERENCE_NOTE = (
    "The reference is the score without any feature: that of chance, of a constant effect, or of "
    "the best single arm."
)


def row_names(result: Comparison, rows: pd.DataFrame) -> pd.DataFrame:
    """Give each row's feature set, arm and learner, as far as the table has them."""
    names = rows.filter(["features", "arm"]).astype(str).rename(columns={"features": "feature set"})
    if "model" in rows:
        names["learner"] = [result.learners[name].label for name in rows["model"]]
    return names


def with_interval(rows: pd.DataFrame, centre: str) -> list[str]:
    """Write a column with its ``low`` and ``high``, to two digits of the interval's half-width."""
    texts = []
    for value, low, high in rows[[centre, "low", "high"]].to_numpy(dtype=float):
        if np.isnan(value + low + high):
            texts.append(number(value))
            continue
        texts.append("{} ({}\xa0to\xa0{})".format(*rounded(value, low, high)).replace("-", "−"))
    return texts


def in_benefit(rows: pd.DataFrame, centre: str, upward: Any) -> pd.DataFrame:
    """Reverse the estimates and intervals that are not `upward`, so that positive is better."""
    sign = np.where(upward, 1, -1)
    ends = sign * rows["low"], sign * rows["high"]
    return rows.assign(
        **{centre: sign * rows[centre]}, low=np.minimum(*ends), high=np.maximum(*ends)
    )


def spread(table: pd.DataFrame, columns: str, values: Iterable[Any]) -> pd.DataFrame:
    """Give each label in `columns` a column of `values`, keeping the order of the rows."""
    keys = list(table.columns.drop(columns))
    wide = pd.Series(list(values), pd.MultiIndex.from_frame(table[[*keys, columns]])).unstack()
    rows = table[keys].drop_duplicates().set_index(keys).index
    wide = wide.reindex(index=rows, columns=table[columns].unique()).rename_axis(columns=None)
    return wide.reset_index(allow_duplicates=True)


def score_labels(result: Comparison) -> dict[str, str]:
    """Map the name of each score to its label and its learner's."""
    return {
        score_name(model, name): f"{learner.metric(name).label} ({learner.label})"
        for model, learner in result.learners.items()
        for name in learner.metrics
    }


def score_table(result: Comparison, outcome: str) -> pd.DataFrame:
    """Lay out one outcome's mean held-out scores, with a column for each feature set."""
    labels = score_labels(result)
    rows = [
        [
            labels[score_name(each.model, each.name)],
            *(
                _score(each.sets[name].value) if name in each.sets else "–"
                for name in result.settings["feature_sets"]
            ),
            _score(trivial_score(result, outcome, each.name)),
        ]
        for each in result.measures
        if each.outcome == outcome
    ]
    return pd.DataFrame(rows, columns=["score", *result.settings["feature_sets"], "reference"])


def _score(value: float) -> str:
    """Write a score with enough digits to tell the sets apart."""
    digits = 3 if abs(value) < 10 else 2 if abs(value) < 100 else 1
    fixed = f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")
    return number(value) if np.isnan(value) or 1e-12 < abs(value) < 0.01 else fixed
