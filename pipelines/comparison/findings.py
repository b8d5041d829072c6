"""What a comparison found, as data, and the verdict that the templates make of it."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..display.style import choose, matching
from ..display.text import paragraphs
from ..evaluation.held_out import HeldOut
from ..evaluation.statistics import Statistic
from .feature_sets import PRIMARY_SHARE

#: The kinds of note that put the answer itself in doubt.
SERIOUS = ("direction", "leak", "implausible", "dropout", "randomisation", "overlap", "propensity")
SCORE_COLUMNS = [
    "model", "learner", "role", "label", "higher_is_better", "reference", "meaning", "features",
    "mean", "low", "high",
]  # fmt: skip
#: The sentences of an answer at the top. Any others join the further findings.
MOST_SENTENCES = 4
GAIN_COLUMNS = ["features", "model", "arm", "mean", "low", "high"]
_ANALYSES = {"completers": "analysis of completers", "unadjusted": "unadjusted analysis"}


class HeldOutScore(NamedTuple):
    """The score that goes with a test's claim. Higher is better."""

    label: str
    mean: float
    low: float
    high: float
    chance: float
    rests_on: str | None  # the subject who accounts for most of its uncertainty, if there is one
    covariates_alone: float = np.nan

    @property
    def beats_chance(self) -> bool:
        """Whether the estimate exceeds chance by more than a rounding error."""
        return self.mean > self.chance + 1e-9 * (self.high - self.low)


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

    @property
    def others_passed(self) -> list[str]:
        """The sets that passed their test, apart from `features`."""
        names = matching(self.tests, passed=True)["features"]
        return [name for name in names if name != self.features]

    @property
    def failed(self) -> list[str]:
        """The sets that were tested and did not pass."""
        return list(matching(self.tests, passed=False)["features"])

    @property
    def held_back(self) -> pd.DataFrame:
        """The tests with a small p-value that a fixed sequence did not reach."""
        return matching(self.tests, held_back=True)

    @property
    def p_adjusted(self) -> float:
        """The adjusted p-value of `features` if it passed, and otherwise the smallest."""
        rows = matching(self.tests, features=self.features) if self.passed else self.tests
        return rows["p_adjusted"].min()


class OutcomeFindings(NamedTuple):
    """The findings for one outcome.

    Attributes
    ----------
    name : str
    about : Series
        Its row of `Comparison.outcomes`.
    participants, average_effects, tipping_points, arm_outcomes, ratios, sensitivity : DataFrame
        Its rows of those tables.
    differences : DataFrame
        Its rows of `Comparison.differences`, with the ``question`` that each score answers.
    answers : dict
        The `Answer` for ``"prognosis"``, and in a trial for ``"effect"``.
    gains : DataFrame
        ``features, model, arm, mean, low, high``: each rule's gain over the best single ``arm``.
        A gain is positive if the rule does better, whichever way the outcome improves. A rule that
        gave everybody that arm has a gain of exactly 0, and no interval.
    scores : DataFrame
        ``model, learner, role, label, higher_is_better, reference, meaning, features, mean, low,
        high``: every held-out score. The reference is the best score without any feature.
    who : str
        Who was analysed.
    questions : dict
        Maps each main question to its answer, in at most four sentences.
    further : tuple of str
        The sentences that those answers have no room for.
    """

    name: str
    about: pd.Series
    participants: pd.DataFrame
    average_effects: pd.DataFrame
    tipping_points: pd.DataFrame
    arm_outcomes: pd.DataFrame
    ratios: pd.DataFrame
    sensitivity: pd.DataFrame
    differences: pd.DataFrame
    answers: dict[str, Answer]
    gains: pd.DataFrame
    scores: pd.DataFrame
    who: str
    questions: dict[str, str]
    further: tuple[str, ...] = ()

    @property
    def headline(self) -> tuple[str, ...]:
        """The main findings as lines: who was analysed, and each question and its answer."""
        return self.who, *chain.from_iterable(self.questions.items())

    @property
    def wins(self) -> dict[tuple[str, tuple[str, ...]], list[str]]:
        """Map a question and some sets to those that beat them, starting with the most sets."""
        won = self.differences.dropna(subset="better")
        losers = won["features"].where(won["features"] != won["better"], won["baseline"])
        wins: dict[tuple[str, tuple[str, ...]], list[str]] = {}
        for (question, winner), own in losers.groupby([won["question"], won["better"]], sort=False):
            wins.setdefault((str(question), tuple(sorted(set(own)))), []).append(str(winner))
        return dict(sorted(wins.items(), key=lambda item: -len(item[0][1])))

    @property
    def main_gain(self) -> Any:
        """The row of `gains` that was chosen beforehand: the effect ridge's, if it was fitted."""
        own = matching(self.gains, features=self.answers["effect"].features)
        own = own.sort_values("model", key=lambda names: names != "effect_ridge", kind="stable")
        return next(own.itertuples())

    def models(self, *roles: str) -> list[str]:
        """Name the learners of some roles that were scored."""
        return list(self.scores.loc[self.scores["role"].isin(roles), "model"].unique())

    def dissenting(self, arm: Any) -> list[str]:
        """Name an arm's other estimates that differ from the primary one in being significant."""
        rows, ratios = matching(self.sensitivity, arm=arm), matching(self.ratios, arm=arm)
        names = [*rows["analysis"].map(_ANALYSES), *ratios["measure"]]
        primary, *others = *rows["p_value"], *ratios["p_value"]
        pairs = zip(names[1:], others, strict=True)
        return [name for name, p in pairs if (p >= 0.05 if primary < 0.05 else p < 0.05)]

    def way_of_shift(self, arm: Any, shift: float) -> str:
        """Say which way a tipping point moves the dropouts, judging it only if the user has."""
        if self.about["direction"]:
            return "worse" if shift > 0 else "better"
        return "lower" if self.average_effects.set_index("arm")["estimate"][arm] > 0 else "higher"


class Findings(NamedTuple):
    """All that the verdict says.

    Attributes
    ----------
    caveats : list of str
        The warnings that put the answer in doubt.
    outcomes : list of OutcomeFindings
    details : list of str
        What the answers have no room for, how the error rate was shared, and what is assumed.
    other_notes : list of str
        The other warnings of the run.
    """

    caveats: list[str]
    outcomes: list[OutcomeFindings]
    details: list[str]
    other_notes: list[str]

    @property
    def meanings(self) -> dict[str, str]:
        """What each kind of score means, by its label."""
        return dict(
            x for each in self.outcomes for x in each.scores[["label", "meaning"]].to_numpy()
        )

    def of(self, outcome: str | None) -> OutcomeFindings:
        """Return the findings of one outcome, by default the first."""
        found = {each.name: each for each in self.outcomes}
        return found[choose("outcome", outcome, found)]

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


def is_adjusted(settings: Mapping[str, Any]) -> bool:
    """Say whether the tests ask what some features add to some covariates."""
    features = any(each is not None for each in settings["feature_sets"].values())
    return features and bool(settings["covariates"])


def worded(found: OutcomeFindings, settings: Mapping[str, Any], **facts: Any) -> OutcomeFindings:
    """Say who was analysed, and answer each question that applies."""
    facts |= {"found": found, "settings": settings, "adjusted": is_adjusted(settings)}
    (who,), *parts = (
        paragraphs("comparison/headline.txt", part=part, **facts)
        for part in ("who", "treatment", "prognosis", "effect", "winners")
    )
    answers = {question: sentences for question, *sentences in filter(None, parts)}
    return found._replace(
        who=who,
        questions={key: " ".join(own[:MOST_SENTENCES]) for key, own in answers.items()},
        further=tuple(" ".join(rest) for own in answers.values() if (rest := own[MOST_SENTENCES:])),
    )


def describe_tests(
    outcomes: Sequence[OutcomeFindings], settings: Mapping[str, Any], level: float
) -> list[str]:
    """Say how the error rate was shared, and what was assumed."""
    answers = [answer for each in outcomes for answer in each.answers.values()]
    propensity = settings["propensity"]
    return paragraphs(
        "comparison/tests.txt",
        settings=settings,
        tested={name for answer in answers for name in answer.tests["features"]},
        primary_share=PRIMARY_SHARE,
        propensity_known=propensity is not None and not hasattr(propensity, "fit"),
        level=level,
    )
