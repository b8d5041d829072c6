"""From the tables of a comparison to its findings."""

from typing import Any

import numpy as np
import pandas as pd

from ..display.style import matching
from ..evaluation.held_out import HeldOut
from ..evaluation.statistics import Statistic, gain
from ..study.confounds import describe_acquisition, describe_confounds
from ..study.duplicates import describe_duplicates
from .findings import (
    GAIN_COLUMNS,
    SCORE_COLUMNS,
    SERIOUS,
    Findings,
    HeldOutScore,
    OutcomeFindings,
    answer,
    describe_tests,
    dominant_subject,
    worded,
)

Comparison = Any  # whose module imports this one

_TABLES = (
    "participants", "average_effects", "tipping_points", "arm_outcomes", "ratios", "sensitivity",
)  # fmt: skip


def interpret(result: Comparison, level: float) -> Findings:
    """Gather the findings of a Comparison."""
    settings = result.settings
    caveats = [
        *(note for note in result.notes if note.kind in SERIOUS),
        *describe_acquisition(result.acquisition, level),
        *describe_confounds(result.confounds, settings, level, found=True),
        *describe_duplicates(result.duplicates),
        *([result.protocol] if settings["refit"] == "once" and len(result.scores) else []),
    ]
    differences = result.differences(level)
    differences["question"] = [
        result.learners[row.model].metric(row.metric).question for row in differences.itertuples()
    ]
    outcomes = [_of_outcome(result, name, differences, level) for name in result.outcomes.index]
    details = [
        text if len(outcomes) == 1 else f"{each.name}: {text}"
        for each in outcomes
        for text in each.further
    ]
    details += describe_tests(outcomes, settings, level)
    details += describe_confounds(result.confounds, settings, level, found=False)
    return Findings(caveats, outcomes, details, [n for n in result.notes if n not in caveats])


def _of_outcome(
    result: Comparison, name: str, differences: pd.DataFrame, level: float
) -> OutcomeFindings:
    tests = result.tests.assign(held_back=_held_back(result.tests, result.settings, level))
    tests = matching(tests, outcome=name)
    answers = {}
    for question in ["prognosis", "effect"][: 2 if result.arms else 1]:
        own = tests[tests["question"] == question]
        found = answer(own, result.sets_for(question), result.settings, level)
        score = _prediction_score if question == "prognosis" else _effect_score
        too_few = found.tests.empty and any(note.kind == "untested" for note in result.notes)
        answers[question] = found._replace(
            score=score(result, name, found.features, level), too_few=too_few
        )
    own_rows: dict[str, Any] = {k: matching(getattr(result, k), outcome=name) for k in _TABLES}
    facts = OutcomeFindings(
        name,
        result.outcomes.loc[name],
        **own_rows,
        differences=matching(differences, outcome=name),
        answers=answers,
        gains=_gains(result, name, level),
        scores=_scores(result, name, level),
        who="",
        questions={},
    )
    given = [each for each in result.parameters.values() if each is not None]
    from_table = any(isinstance(each, list) for each in given)
    return worded(
        facts,
        result.settings,
        source="features" if from_table else "EEG" if given else "covariates",
        not_randomised=any(note.kind == "randomisation" for note in result.notes),
        learners=result.learners,
        level=level,
    )


def _held_back(tests: pd.DataFrame, settings: dict[str, Any], level: float) -> pd.Series:
    """Mark the small p-values that a fixed sequence did not reach."""
    first = tests["features"] == settings.get("primary")
    first &= tests["question"] == settings.get("primary_question")
    stopped = not (tests.loc[first, "p_adjusted"] < 1 - level).all()
    return ~first & stopped & (tests["p_value"] < 1 - level) & (tests["p_adjusted"] >= 1 - level)


def _prediction_score(
    result: Comparison, outcome: str, features: str, level: float
) -> HeldOutScore | None:
    """Give the AUC or R² of the first learner of the outcome, which is ridge by default."""
    for each in result.measures:
        if (each.outcome, each.metric.question) == (outcome, "prognosis"):
            sets, statistic = result.settings["feature_sets"], each.sets[features]
            alone = [x.value for k, x in each.sets.items() if sets[k] is None and k != features]
            mean, _, low, high, _ = each.metric.interval(statistic, level)
            subject = dominant_subject(_rows(result, outcome, features), statistic)
            label = each.metric.label
            return HeldOutScore(label, mean, low, high, each.answers[0].value, subject, *alone[:1])
    return None


def _effect_score(
    result: Comparison, outcome: str, features: str, level: float
) -> HeldOutScore | None:
    """Give the contrast of the outer thirds of predicted benefit, by the effect ridge by default.

    With three or more arms, it is the mean over the arms after the control.
    """
    names = [name for name, each in result.learners.items() if each.role == "effect"]
    if not names or result.scores.empty:
        return None
    column = result.learners["effect_ridge" if "effect_ridge" in names else names[0]].column
    rows = _rows(result, outcome, features)
    contrasts = [
        pair.group_effect(pair[column], 2 / 3, 1) - pair.group_effect(pair[column], 0, 1 / 3)
        for _, pair in rows.pairs()
    ]
    statistic = Statistic(
        rows.sign * float(np.mean([each.value for each in contrasts])),
        np.mean([each.influence for each in contrasts], axis=0),
        contrasts[0].floor,
    )
    mean, _, low, high, _ = statistic.estimate(level)
    label = "benefit in the highest third minus the lowest"
    return HeldOutScore(label, mean, low, high, 0.0, dominant_subject(rows, statistic))


def _scores(result: Comparison, outcome: str, level: float) -> pd.DataFrame:
    rows = []
    for each in (each for each in result.measures if each.outcome == outcome):
        learner, upward = result.learners[each.model], result.higher_is_better(outcome, each.name)
        reference = (max if upward else min)(answer.value for answer in each.answers)
        about = each.model, learner.label, learner.role, each.metric.label, upward, reference
        for features, statistic in each.sets.items():
            mean, _, low, high, _ = each.metric.interval(statistic, level)
            rows.append((*about, each.metric.meaning, features, mean, low, high))
    return pd.DataFrame(rows, columns=SCORE_COLUMNS)


def _gains(result: Comparison, outcome: str, level: float) -> pd.DataFrame:
    sign, rows = 1 if result.outcomes.loc[outcome, "higher_is_better"] else -1, []
    for each in result.measures:
        if (
            each.outcome == outcome
            and result.learners[each.model].metrics[each.name] == "policy_value"
        ):
            best = int(np.argmax([sign * arm.value for arm in each.answers]))
            for features, value in each.sets.items():
                gained = gain(value, each.answers[best], len(result.arms))
                mean, _, low, high, _ = sign * np.array(gained.estimate(level))
                if np.abs(gained.influence).max() + abs(mean) <= 1e-9 * gained.floor:
                    mean, low, high = 0.0, np.nan, np.nan  # the rule gave everybody that arm
                rows.append((features, each.model, result.arms[best], mean, *sorted([low, high])))
    return pd.DataFrame(rows, columns=GAIN_COLUMNS, dtype=object).astype(
        dict.fromkeys(GAIN_COLUMNS[3:], float)
    )


def _rows(result: Comparison, outcome: str, features: str) -> HeldOut:
    return next(rows for *key, rows in result.held_out() if key == [outcome, features])
