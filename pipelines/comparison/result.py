"""What ``compare`` returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ressm_features._utils.messages import Message

from ..evaluation.held_out import HeldOut, Metric, arm_table, split_predictions
from ..evaluation.statistics import Statistic, check_level, gain, holm
from ..study.confounds import ACQUISITION_COLUMNS, CONFOUND_COLUMNS
from ..study.duplicates import Duplicates
from ..study.effects import (
    ARM_COLUMNS,
    AVERAGE_EFFECT_COLUMNS,
    RATIO_COLUMNS,
    SENSITIVITY_COLUMNS,
    TIPPING_COLUMNS,
)
from ..study.participants import BASELINE_COLUMNS, FLOW_COLUMNS
from ..study.quality import Quality
from .biomarker import COLUMNS as PATTERN_COLUMNS
from .findings import Findings
from .full_sample import FEATURE_TEST_COLUMNS, TEST_COLUMNS
from .interpretation import interpret
from .learners import LEARNERS, Learner, score_name
from .views import as_html, as_text, draw_summary

PROTOCOLS = {
    "fold": "EEG features were refitted in each training fold.",
    "once": (
        'EEG features were fitted once, to the full sample (refit="once", the paper\'s quicker '
        "protocol): they saw the held-out subjects' EEG, though never an outcome."
    ),
}

SCORE_COLUMNS = ["features", "model", "outcome", "metric", "repeat", "fold", "value"]
SITE_COLUMNS = ["features", "outcome", "site", "metric", "value", "n"]

_MEASURE = ["outcome", "model", "metric"]
_INTERVAL = ["se", "low", "high"]
_THIRDS = ("least benefit", "middle", "most benefit")

#: The columns that each table has even when it is empty.
COLUMNS = PATTERN_COLUMNS | {
    "scores": SCORE_COLUMNS,
    "predictions": ["features", "outcome", "repeat", "fold", "subject", "person", "observed"],
    "importances": ["features", "model", "outcome", "feature", "importance"],
    "effects": ["features", "outcome", "average_effect", "se"],
    "heterogeneity": ["features", "outcome", "estimate", "se", "p_value"],
    "tests": TEST_COLUMNS,
    "feature_tests": FEATURE_TEST_COLUMNS,
    "sites": SITE_COLUMNS,
    "acquisition": ACQUISITION_COLUMNS,
    "confounds": CONFOUND_COLUMNS,
    "baseline": BASELINE_COLUMNS,
    "participants": FLOW_COLUMNS,
    "average_effects": AVERAGE_EFFECT_COLUMNS,
    "tipping_points": TIPPING_COLUMNS,
    "arm_outcomes": ARM_COLUMNS,
    "ratios": RATIO_COLUMNS,
    "sensitivity": SENSITIVITY_COLUMNS,
}


def _empty(name: str) -> Callable[[], pd.DataFrame]:
    return lambda: pd.DataFrame(columns=COLUMNS[name])


class Measure(NamedTuple):
    """One learner's score on one outcome: every set's statistic, and the trivial answers."""

    outcome: Any
    model: str
    name: str
    metric: Metric
    sets: dict[str, Statistic]
    answers: list[Statistic]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The evidence for and against each feature set. Printing it gives the verdict and the scores.

    With ``n_repeats=0``, the tables that come from the learners are empty. Without a treatment,
    so are those about effects. An effect is always an arm's outcome minus the control's.

    Attributes
    ----------
    participants : DataFrame
        ``outcome, arm, rows, lost, analysed, people``: the rows enrolled, those whose endpoint was
        not observed, those analysed, and the number of people among the last.
    average_effects : DataFrame
        ``outcome, arm, estimate, low, high, p_value``: each arm's covariate-adjusted average
        effect with its 95% confidence interval. It does not depend on the feature sets.
    arm_outcomes : DataFrame
        ``outcome, arm, n, mean, sd, events, at_risk``: each arm's recorded endpoints, without
        adjustment or imputation. A binary outcome's mean is its proportion of ``events``. For a
        time to an event, the mean is the restricted mean, the ``events`` are those before the
        horizon, and ``at_risk`` counts those who reached it. What does not apply is NaN.
    ratios : DataFrame
        ``outcome, arm, measure, n, estimate, low, high, p_value``: a binary outcome's
        ``"odds ratio"``, or the ``"hazard ratio"`` up to the horizon, adjusted for the covariates
        and strata. ``n`` counts the recorded outcomes of the arm and the control.
    sensitivity : DataFrame
        ``outcome, arm, analysis, n, estimate, low, high, p_value``: the ``"primary"`` analysis of
        `average_effects`, the same regression in the ``"completers"`` (except for a time to an
        event), and the ``"unadjusted"`` difference between the means in `arm_outcomes`.
    tipping_points : DataFrame
        ``outcome, arm, n_imputed, shift, shift_in_sd``: for `RepeatedMeasures`, how much worse an
        arm's dropouts would have to be for its average effect to lose its significance (if no
        direction was stated, how far they would have to move towards the control).
    tests : DataFrame
        ``features, outcome, question, statistic, p_value, p_adjusted, detectable, n``: whether a
        set predicts the outcome (``"prognosis"``) or modifies the effect (``"effect"``) beyond the
        covariates, in ``n`` people. ``p_adjusted`` controls the family-wise error rate of the
        whole table. Where it is 0.05 or more, ``detectable`` is the smallest partial correlation,
        or standard deviation of the effect, that one feature would need for 80% power. All are NaN
        for a transformer that learns from the outcome, and for the covariates themselves unless
        they are the only set. So is the effect's row of a change from baseline.
    feature_tests : DataFrame
        ``features, outcome, question, feature, estimate, low, high, p_adjusted``: each
        interpretable feature's association with the outcome and its interaction with the arm, per
        standard deviation, with a p-value that is adjusted within its set. Any other family of
        features has one row, with a p-value alone.
    scores : DataFrame
        ``features, model, outcome, metric, repeat, fold, value``; repeats and folds count from 0.
        A learner of the outcome has ``auc`` or ``r2``. One of the effect has ``transformed_rmse``,
        ``dr_loss``, ``autoc``, ``qini`` and ``policy_value``, and a rule has ``policy_value``. Of
        the built-in learners, ``"causal_forest"`` has no policy value, and ``"effect_ridge"`` has
        only ``ridge_dr_loss`` and ``ridge_policy_value``. `metric` explains each. A fold's ``r2``
        is relative to the variance of all subjects, so that the mean over folds is the R² of the
        pooled predictions.
    predictions : DataFrame
        Held-out predictions, with a row for each ``features, outcome, repeat, fold, subject``. The
        columns are ``person`` (a number), ``observed`` (0 or 1 if binary) and ``ridge`` (a decision
        score if binary, with its ``probability``). A trial adds ``treatment`` and its
        ``propensity``; the effect by the forest (``cate``), by `EffectRidge` (``ridge_cate``) and
        as the training rows' average (``constant_cate``); the arm that the tree picks
        (``policy``); and the doubly robust scores ``reward_control`` and ``reward_treated``, which
        are the same for every feature set and do not include the ``cost`` of treatment. An added
        learner has ``<name>_prediction`` and perhaps ``<name>_probability``, or ``<name>_cate``,
        or ``<name>_policy``. With three or more arms, each arm after the control has its own
        columns, named as in ``cate[drug]``.
    sites : DataFrame
        ``features, outcome, site, metric, value, n``: the scores in the ``n`` subjects of each
        site, from models that were trained on the other sites.
    folds : DataFrame
        The fold in which each analysed subject (row) is held out in each repeat (column).
    outcomes : DataFrame
        Indexed by outcome: its ``kind``, the ``positive`` label that is coded 1,
        ``higher_is_better`` (None if it was not stated), the ``n`` rows and ``people`` analysed,
        its effects' ``unit``, and phrases for its ``scale``, ``direction``, ``definition`` and
        ``missing_data``.
    recorded : dict
        Each outcome's columns as they were recorded, indexed by arm and subject.
    importances : DataFrame
        ``features, model, outcome, feature, importance``, the largest first, from models fitted to
        the full sample. Each model's sum to 1. A linear model's are its absolute standardised
        coefficients. In a wide set, a family of features that is not interpretable has one sum.
    policies : dict
        Maps ``(features, outcome)`` to a `PolicyTree` fitted to the full sample, for display.
    effects, heterogeneity : DataFrame
        The causal forest's own ``average_effect`` and ``se`` for each set, and its unadjusted
        `heterogeneity_test`. Report `average_effects` and `tests` instead.
    exclusions : DataFrame
        ``subject, outcome, reason`` for everybody who was left out of an outcome's analysis.
    duplicates : tuple of tuples of str
        Groups of subjects whose recordings are the same or overlap. Each counts as one person.
    acquisition : DataFrame
        ``outcome, eeg, variable, r2, p_value, p_adjusted, detail``: whether a fact of the
        acquisition that varies, such as the channel set, predicts the outcome.
    confounds : DataFrame
        ``features, outcome, confound, n, partial_r2, p_value, p_adjusted``: whether the held-out
        predictions of the outcome are associated with a confounder, given the outcome.
    quality : Quality or None
        Its tables ``recordings`` and ``spectra`` show which recordings were flagged, and why.
    intake : dict
        The number of ``rows`` given. After ``read_cohort``, also the ``files`` found, the
        ``subjects`` whose files were chosen, why each ``unusable`` one was left out, and those
        ``without_files``.
    baseline : DataFrame
        ``group, size, variable, level, n, mean, sd``: the covariates, strata and confounders, and
        the features of each set that has at most 12, in all rows and in each arm, or without arms
        in each class of the first binary outcome.
    patterns, pattern_spectra : DataFrame
        ``features, outcome, question, arm, eeg``, the ``band`` or ``frequency``, ``channel,
        correlation, low, high``: as from `patterns`, for ridge (``"prognosis"``) and `EffectRidge`
        (``"effect"``) fitted to the full sample, with the range over the folds' models.
    pattern_stability : DataFrame
        ``features, outcome, question, arm, eeg, repeat, fold, similarity``: the cosine between a
        fold's pattern over bands and channels and that of the full sample.
    no_patterns : dict
        Why an EEG column has no patterns.
    notes : tuple of str
        The warnings of the run, each once. Each has the attributes ``kind`` and ``subjects``.
    settings, parameters, learners : dict
        The arguments as they were resolved, with the seed; each feature set's class and
        parameters; and each learner's role, names and parameters.
    versions, software : dict
        The versions of the libraries that are installed, and of those that ran.
    """

    scores: pd.DataFrame
    predictions: pd.DataFrame
    folds: pd.DataFrame
    outcomes: pd.DataFrame
    importances: pd.DataFrame
    policies: dict[tuple[str, str], Any]
    effects: pd.DataFrame
    heterogeneity: pd.DataFrame
    exclusions: pd.DataFrame
    settings: dict[str, Any]
    versions: dict[str, str]
    notes: tuple[Message, ...] = ()
    tests: pd.DataFrame = field(default_factory=_empty("tests"))
    sites: pd.DataFrame = field(default_factory=_empty("sites"))
    duplicates: Duplicates = ()
    acquisition: pd.DataFrame = field(default_factory=_empty("acquisition"))
    confounds: pd.DataFrame = field(default_factory=_empty("confounds"))
    quality: Quality | None = None
    intake: dict[str, Any] = field(default_factory=dict)
    baseline: pd.DataFrame = field(default_factory=_empty("baseline"))
    patterns: pd.DataFrame = field(default_factory=_empty("patterns"))
    pattern_spectra: pd.DataFrame = field(default_factory=_empty("pattern_spectra"))
    pattern_stability: pd.DataFrame = field(default_factory=_empty("pattern_stability"))
    no_patterns: dict[str, str] = field(default_factory=dict)
    learners: dict[str, Learner] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)
    software: dict[str, str] = field(default_factory=dict)
    participants: pd.DataFrame = field(default_factory=_empty("participants"))
    recorded: dict[str, pd.DataFrame] = field(default_factory=dict)
    average_effects: pd.DataFrame = field(default_factory=_empty("average_effects"))
    feature_tests: pd.DataFrame = field(default_factory=_empty("feature_tests"))
    tipping_points: pd.DataFrame = field(default_factory=_empty("tipping_points"))
    arm_outcomes: pd.DataFrame = field(default_factory=_empty("arm_outcomes"))
    ratios: pd.DataFrame = field(default_factory=_empty("ratios"))
    sensitivity: pd.DataFrame = field(default_factory=_empty("sensitivity"))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out `measures`, which holds functions."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def protocol(self) -> str:
        """A sentence on how the EEG features were fitted."""
        return PROTOCOLS[self.settings["refit"]]

    @property
    def arms(self) -> list[Any]:
        """The labels of the arms, the control first; none without a treatment."""
        control, treated = self.settings["control"], self.settings["treated"]
        others = treated if isinstance(treated, list) else [treated]
        return [] if treated is None else [control, *others]

    def summary(self, *, references: bool = False) -> pd.DataFrame:
        """Return mean scores, with a row for each feature set, as in the paper's table 1.

        The columns are ``(outcome, metric)``. The index is named ``features``, with the protocol
        added if that was ``refit="once"``. `intervals` gives the uncertainty. With `references`,
        further rows hold the trivial answers: chance, a constant effect, the best single arm.
        """
        scores = self._named_scores()
        means = scores.pivot_table("value", "features", ["outcome", "metric"], sort=False)
        measures = pd.MultiIndex.from_frame(scores[["outcome", "metric"]].drop_duplicates())
        once = self.settings["refit"] == "once"
        means = means.reindex(index=self.scores["features"].unique(), columns=measures)
        if references:
            trivial: dict[str, dict[Any, float]] = {}
            for outcome, model, name, metric, _, answers in self.measures:
                best = max if self.higher_is_better(outcome, name) else min
                row = trivial.setdefault(metric.reference.name(len(answers)), {})
                row[outcome, score_name(model, name)] = best(answer.value for answer in answers)
            rows = [[row.get(key, np.nan) for key in measures] for row in trivial.values()]
            means = pd.concat([means, pd.DataFrame(rows, list(trivial), measures)])
        return means.rename_axis(index='features (refit="once")' if once else "features")

    def summary_sd(self) -> pd.DataFrame:
        """Return the SD of the repeats' mean scores, the brackets of the paper's table 1.

        It is laid out as `summary`, and is NaN with one repeat. It shows only how much the choice
        of folds matters, and is no standard error: `intervals` gives the uncertainty.
        """
        keys = ["repeat", "features", "outcome", "metric"]
        repeats = self._named_scores().groupby(keys)["value"].mean()
        sds = repeats.unstack(["outcome", "metric"]).groupby("features").std()
        return sds.reindex_like(self.summary())

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Return ``outcome, model, metric, features, mean, se, low, high``.

        The uncertainty is taken over people, so more repeats cannot shrink it to nothing. An
        interval is cut off where its metric ends, such as at an AUC of 1.
        """
        rows = [
            (*key, name, *metric.interval(x, level)[:4])
            for *key, metric, sets, _ in self.measures
            for name, x in sets.items()
        ]
        return pd.DataFrame(rows, columns=[*_MEASURE, "features", "mean", *_INTERVAL])

    def differences(self, level: float = 0.95) -> pd.DataFrame:
        """Compare every two feature sets, person by person.

        Returns
        -------
        DataFrame
            ``outcome, model, metric, features, baseline``; the ``difference`` (features minus
            baseline) with its ``se, low, high, p_value``; ``p_adjusted``, by Holm's method over
            the rows whose metric counts in the verdict and in which a set passed its test in
            `tests` (NaN for the others); and ``better``, the winner's name, else missing. A winner
            has passed that test, beats every trivial answer in a one-sided test, and beats the
            other set by ``p_adjusted``, each at ``1 - level``. If there is none, ``reason``
            says why.
        """
        check_level(level)
        found = self.tests[self.tests["p_adjusted"] < 1 - level]
        passed = set(zip(found["features"], found["outcome"], found["question"], strict=True))
        rows, tested, candidates, reasons = [], [], [], []
        for outcome, model, metric, about, sets, answers in self.measures:
            sign = 1 if self.higher_is_better(outcome, metric) else -1
            adds = {name for name in sets if (name, outcome, about.question) in passed}
            for baseline, name in combinations(sets, 2):
                difference = (sets[name] - sets[baseline]).estimate(level)
                rows.append((outcome, model, metric, name, baseline, *difference))
                tested.append(difference.p_value if adds & {name, baseline} else np.nan)
                ahead = name if sign * difference.mean > 0 else baseline
                gains = ((sets[ahead] - answer).estimate() for answer in answers)
                useful = all(sign * g.mean > 0 and g.p_value / 2 < 1 - level for g in gains)
                candidates.append(ahead)
                reasons.append(
                    "this score is only descriptive" if not about.question
                    else "neither set passed its test" if not adds & {name, baseline}
                    else "the set that leads passed no test" if ahead not in adds
                    else "the set that leads did not clearly beat the score without features"
                    if not useful else ""
                )  # fmt: skip
        columns = [*_MEASURE, "features", "baseline", "difference", *_INTERVAL, "p_value"]
        table = pd.DataFrame(rows, columns=columns).assign(p_adjusted=holm(tested))
        reason = pd.Series(reasons, dtype=table["features"].dtype)
        reason = reason.mask(table["p_adjusted"] >= 1 - level, "the difference could be chance")
        winners = pd.Series(candidates, dtype=reason.dtype)
        return table.assign(better=winners.where(reason == ""), reason=reason)

    def policy_values(self, level: float = 0.95) -> pd.DataFrame:
        """Set each rule's held-out value beside treating everyone and no one.

        Returns
        -------
        DataFrame
            ``outcome, features, rule, mean, se, low, high``. The rules are the tree's ``"policy"``,
            ``"treat everyone"``, ``"treat no one"`` and the paired ``"policy - treat everyone"``
            and ``"policy - treat no one"``; then `EffectRidge`'s ``"ridge policy"`` and its two
            differences. With three or more arms, ``"always <arm>"`` for each takes the place of
            treating everyone and no one. An interval allows for other training sets giving other
            rules, so it has a width even where these rules gave everybody one arm. Empty without a
            treatment.
        """
        values: dict[tuple[str, str], dict[str, Statistic]] = {}
        for outcome, model, metric, _, sets, answers in self.measures:
            if self.learners[model].metrics[metric] == "policy_value":
                rule = self.learners[model].rule
                arms = {"treat everyone": answers[1], "treat no one": answers[0]}
                if len(answers) > 2:
                    arms = {f"always {a}": x for a, x in zip(self.arms, answers, strict=True)}
                for name, value in sets.items():
                    gains = {
                        f"{rule} - {arm}": gain(value, other, len(arms))
                        for arm, other in arms.items()
                    }
                    values.setdefault((outcome, name), {}).update({rule: value} | arms | gains)
        rows = [
            (*key, rule, *value.estimate(level)[:4])
            for key, rules in values.items()
            for rule, value in rules.items()
        ]
        return pd.DataFrame(rows, columns=["outcome", "features", "rule", "mean", *_INTERVAL])

    def gates(self, level: float = 0.95) -> pd.DataFrame:
        """Give the effect in held-out thirds of predicted benefit (GATES), ranked within a fold.

        Returns
        -------
        DataFrame
            ``outcome, features, model, group, effect, se, low, high``. The effect is treated minus
            control. The groups are ``"least benefit"``, ``"middle"``, ``"most benefit"`` and the
            paired ``"most - least"``. With three or more arms, each ``arm`` has rows of its own.
            Empty without a treatment.
        """
        rows = []
        for key, held_out, cate in self._predicted_effects():
            effects = [held_out.group_effect(cate, k / 3, (k + 1) / 3) for k in range(3)]
            groups = dict(zip(_THIRDS, effects, strict=True))
            groups["most - least"] = effects[-1] - effects[0]
            rows += [(*key, group, *value.estimate(level)[:4]) for group, value in groups.items()]
        return arm_table(rows, ["model", "group", "effect", *_INTERVAL], self.arms)

    def calibration(self, level: float = 0.95) -> pd.DataFrame:
        """Regress held-out subjects' doubly robust effects on their predicted effects.

        The folds' slopes are averaged, each weighted by its size and its predictions' spread.

        Returns
        -------
        DataFrame
            ``outcome, features, model, slope, se, low, high``. The slope is 1 if predicted
            differences between subjects have the right size, and 0 if they mean nothing. It is NaN
            where a model predicts one effect for everybody. With three or more arms, each ``arm``
            has rows of its own. Empty without a treatment.
        """
        rows = [
            (*key, *held_out.slope(cate).estimate(level)[:4])
            for key, held_out, cate in self._predicted_effects()
        ]
        return arm_table(rows, ["model", "slope", *_INTERVAL], self.arms)

    def probabilities(self, level: float = 0.95, *, model: str = "ridge") -> pd.DataFrame:
        """Score the held-out probabilities of binary outcomes, as TRIPOD+AI asks.

        `model` names the learner whose probabilities are scored.

        Returns
        -------
        DataFrame
            ``outcome, features, metric, threshold, value, se, low, high``. The metrics are
            ``"brier"``, ``"calibration_slope"``, which should be 1, and ``"net_benefit"`` of acting
            on those whose probability reaches each threshold. Empty without a binary outcome.
        """
        column = self.learners[model].probability if model in self.learners else None
        rows = [
            (outcome, name, metric, threshold, *value.estimate(level)[:4])
            for outcome, name, held_out in self.held_out()
            if column in self.predictions and self.outcomes.loc[outcome, "kind"] == "binary"
            for metric, threshold, value in held_out.probability_scores(str(column))
        ]
        columns = ["outcome", "features", "metric", "threshold", "value", *_INTERVAL]
        table = pd.DataFrame(rows, columns=columns)
        return table.assign(
            low=table["low"].mask((table["metric"] == "brier") & (table["low"] < 0), 0)
        )

    def metric(self, name: str) -> Metric:
        """Look up the label, meaning and bounds of a score in `scores` or `summary`."""
        return next(
            learner.metric(own)
            for model, learner in (LEARNERS | self.learners).items()
            for own in learner.metrics
            if name in (own, score_name(model, own))
        )

    def higher_is_better(self, outcome: str, metric: str) -> bool:
        """Say which way a metric of an outcome improves."""
        fixed = self.metric(metric).higher_is_better
        return bool(self.outcomes.loc[outcome, "higher_is_better"]) if fixed is None else fixed

    def findings(self, level: float = 0.95) -> Findings:
        """Return the facts that the verdict and the report state, with their sentences."""
        check_level(level)
        return interpret(self, level)

    def verdict(self, level: float = 0.95) -> str:
        """Give any caveats, each question and its answer, and the further findings, as lines."""
        return str(self.findings(level))

    def sets_for(self, question: str) -> list[str]:
        """List the feature sets of which a question may be asked. A change modifies no effect."""
        barred = self.settings.get("change_sets", ()) if question == "effect" else ()
        return [name for name in self.settings["feature_sets"] if name not in barred]

    def held_out(self, question: str = "prognosis") -> Iterator[tuple[Any, Any, HeldOut]]:
        """Yield each outcome and feature set, with its held-out predictions ready for scoring."""
        rows = self.predictions[self.predictions["features"].isin(self.sets_for(question))]
        return split_predictions(rows, self.arms, self.outcomes["higher_is_better"])

    def _named_scores(self) -> pd.DataFrame:
        names = map(score_name, self.scores["model"], self.scores["metric"])
        return self.scores.assign(metric=list(names))

    @cached_property
    def measures(self) -> list[Measure]:
        """Every learner's every score, with what each person contributes to it."""
        held_out = {(outcome, name): rows for outcome, name, rows in self.held_out()}
        found = []
        for key, own in self.scores.groupby(_MEASURE, sort=False):
            outcome, model, name = key[0], str(key[1]), str(key[2])
            learner, metric = self.learners[model], self.learners[model].metric(name)
            rows = {features: held_out[outcome, features] for features in own["features"]}
            sets = {k: learner.score(name, each).statistic for k, each in rows.items()}
            answers = metric.reference.answers(list(rows.values())[-1])
            found.append(Measure(outcome, model, name, metric, sets, answers))
        return found

    def _predicted_effects(self) -> Iterator[tuple[tuple[Any, ...], HeldOut, np.ndarray]]:
        for outcome, name, rows in self.held_out(question="effect"):
            for arm, pair in rows.pairs():
                for model, learner in self.learners.items():
                    if learner.role == "effect":
                        yield (outcome, name, arm, model), pair, pair[learner.column]

    def __repr__(self) -> str:
        summary = self.summary(references=True) if len(self.scores) else pd.DataFrame()
        legend = {
            score_name(
                model, name
            ): f"{metric.label} ({self.learners[model].label}). {metric.meaning}"
            for _, model, name, metric, *_ in self.measures
        }
        return as_text(self.findings(), summary, legend)

    def plot(self, outcome: str | None = None, *, figure: Any = None) -> Any:
        """Return the report's first figure for an outcome, by default the first, as a Figure.

        It is drawn on `figure`, if one is given. `ressm_pipelines.plots` has the other figures.
        """
        found, sets = self.findings().of(outcome), self.settings["feature_sets"]
        return draw_summary(found, sets, self.learners, self.arms, figure)

    def _repr_html_(self) -> str:
        return as_html(self.findings(), self.settings["feature_sets"])
