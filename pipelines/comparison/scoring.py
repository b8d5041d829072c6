"""The score of every learner in every fold."""

from collections.abc import Collection, Mapping

import pandas as pd

from ..evaluation.held_out import split_predictions
from ..study.study import Study
from .learners import Learner

SCORE_COLUMNS = ["features", "model", "outcome", "metric", "repeat", "fold", "value"]


def score_predictions(
    study: Study,
    learners: Mapping[str, Learner],
    predictions: pd.DataFrame,
    changes: Collection[str] = (),
) -> pd.DataFrame:
    """Return `Comparison.scores`. The sets in `changes` have no effects or rules to score."""
    upward = {name: outcome.higher_is_better for name, outcome in study.outcomes.items()}
    parts = []
    for outcome, name, rows in split_predictions(predictions, study.arms.tolist(), upward):
        keys = rows.table[["features", "outcome", "repeat", "fold"]].iloc[rows.first]
        binary = study.outcomes[outcome].binary
        for model, learner in learners.items():
            if not learner.suits(binary=binary) or (learner.role != "outcome" and name in changes):
                continue
            for metric in learner.metric_names(binary=binary):
                values = learner.score(metric, rows).by_fold
                parts.append(keys.assign(features=name, model=model, metric=metric, value=values))
    return pd.concat(parts).sort_index(kind="stable", ignore_index=True)[SCORE_COLUMNS]
