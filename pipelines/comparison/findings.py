"""What a comparison found, as data. The verdict and the report both put these facts into words."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..evaluation.held_out import HeldOut
from ..evaluation.statistics import Statistic

#: The kinds of note that put the answer itself in doubt.
SERIOUS = ("direction", "leak", "implausible", "dropout", "randomisation", "overlap", "propensity")
GAIN_COLUMNS = ["features", "model", "arm", "mean", "low", "high"]


class HeldOutScore(NamedTuple):
    """The score that goes with a test's claim. Higher is better."""

    label: str
    mean: float
    low: float
    high: float
    chance: float
    rests_on: str | None  # the subject who accounts for most of its uncertainty, if there is one
    covariates_alone: float = np.nan


class Answer(NamedTuple):
    """What the tests of one question found for one outcome.

    Attributes
    ----------
    tests : DataFrame
        The rows of `Comparison.tests` that have a p-value, the strongest first, with ``passed``,
        and ``held_back`` for a small p-value that does not count because the primary test failed.
    untested : list of str
        The other feature sets, less the covariates alone.
    features, reason : str
        The set to show where there is room for one, and why it was chosen.
    score : HeldOutScore or None
        That set's score, if there are folds and a learner for this question.
    too_few : bool
        Whether the study was too small for any test.
    """

    tests: pd.DataFrame
    untested: list[str]
    features: str
    reason: str
    score: HeldOutScore | None = None
    too_few: bool = False

    @property
    def passed(self) -> bool:
        """Whether any set passed its test. If so, `features` is one of them."""
        return bool(self.tests["passed"].any())


class OutcomeFindings(NamedTuple):
    """The findings for one outcome.

    Attributes
    ----------
    name : str
    about : Series
        Its row of `Comparison.outcomes`.
    participants, average_effects, tipping_points : DataFrame
        Its rows of those tables.
    answers : dict
        The `Answer` for ``"prognosis"``, and in a trial for ``"effect"``.
    gains : DataFrame
        ``features, model, arm, mean, low, high``: each rule's gain over the best single ``arm``.
        A gain is positive if the rule does better, whichever way the outcome improves.
    headline : tuple of str
        The main findings as sentences.
    """

    name: str
    about: pd.Series
    participants: pd.DataFrame
    average_effects: pd.DataFrame
    tipping_points: pd.DataFrame
    answers: dict[str, Answer]
    gains: pd.DataFrame
    headline: tuple[str, ...] = ()


class Findings(NamedTuple):
    """All that the verdict says.

    Attributes
    ----------
    caveats : list of str
        The warnings that put the answer in doubt.
    outcomes : list of OutcomeFindings
    details : list of str
        What the study could have found, how the sets compare, and what the tests assume.
    other_notes : list of str
        The other warnings of the run.
    """

    caveats: list[str]
    outcomes: list[OutcomeFindings]
    details: list[str]
    other_notes: list[str]

    def __str__(self) -> str:
        headlines = (sentence for each in self.outcomes for sentence in each.headline)
        return "\n".join([*self.caveats, *headlines, *self.details])


def answer(
    tests: pd.DataFrame, names: list[str], settings: Mapping[str, Any], level: float
) -> Answer:
    """Read the tests of one outcome and question, and choose the set to show among `names`.

    That is the primary set, unless it failed its test and another passed. Permutation p-values tie
    at their smallest possible value, so ties go to the larger statistic. The held-out scores take
    no part in the choice.
    """
    sets, primary = settings["feature_sets"], settings.get("primary")
    rows = tests.dropna(subset="p_adjusted")
    rows = rows.sort_values(["p_adjusted", "statistic"], ascending=[True, False])
    rows = rows.assign(passed=rows["p_adjusted"] < 1 - level)
    asked = [name for name in names if sets[name] is not None] or names
    untested = [name for name in asked if name not in set(rows["features"])]
    passed = list(rows.loc[rows["passed"], "features"])
    if primary in names and (primary in passed or not passed):
        return Answer(rows, untested, primary, "the primary set")
    if rows.empty:
        return Answer(rows, untested, asked[0], "an untested set")
    reason = "the set with the strongest evidence" if len(rows) > 1 else "the only set tested"
    return Answer(rows, untested, rows["features"].iloc[0], reason)


def dominant_subject(rows: HeldOut, statistic: Statistic) -> str | None:
    """Name the subject whose influence on a statistic outweighs that of all the others."""
    squares = statistic.influence**2
    if not squares.max() > max(squares.sum() / 2, statistic.floor**2):
        return None
    return str(rows.table["subject"].iloc[np.argmax(rows.person == squares.argmax())])
