"""A comparison's findings in plain sentences."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.words import in_words

from .feature_sets import PRIMARY_SHARE
from .findings import Answer, HeldOutScore, OutcomeFindings
from .learners import Learner

Settings = Mapping[str, Any]

_CLAIMS = {"prognosis": "predicts {}", "effect": "modifies the treatment's effect on {}"}
_SIZES = {
    "prognosis": "a partial correlation of {:.2f}",
    "effect": "an effect that varies among subjects with a standard deviation of {:.3g}",
}
_LOSSES = {
    "repeated measures": "{} dropped out before the last visit. Those with an earlier value stay "
    "in the analysis.",
    "time to event": "{} were lost to follow-up before the horizon. Censored times stay in the "
    "analysis.",
}


def headline(
    found: OutcomeFindings, settings: Settings, learners: Mapping[str, Learner], level: float
) -> Iterator[str]:
    """Say who was analysed, the average effect, whether it varies, and what a rule gains."""
    yield _who(found)
    yield from _average_effects(found, settings["control"])
    if "effect" in found.answers:
        yield _claim(found, "effect", settings, level)
        if changes := settings.get("change_sets"):
            yield (
                f"No test of modification, effect or rule uses {_either(changes)}, because a "
                "recording made after treatment began cannot guide the choice of treatment. A "
                "change was measured from its arm's mean, so it predicts within the arms."
            )
        if len(found.gains):
            yield _gain(found, learners, level)
    yield _claim(found, "prognosis", settings, level)


def describe_tests(
    outcomes: Sequence[OutcomeFindings], settings: Settings, level: float
) -> Iterator[str]:
    """Say how the error rate was shared, what could have been found, and what was assumed."""
    answers = [(each.name, *item) for each in outcomes for item in each.answers.items()]
    tested = {name for *_, answer in answers for name in answer.tests["features"]}
    primary = settings.get("primary")
    if first := settings.get("primary_question"):
        yield describe_sequence(settings, level)
        # The power of a later test also depends on the first, so it is not known.
        answers = [each for each in answers if each[1] == first]
    elif primary in tested and len(tested) > 1:
        yield (
            f'"{primary}" is the primary feature set: it gets {PRIMARY_SHARE:.0%} of the '
            f"{100 * (1 - level):g}% error rate, and the others share the rest."
        )
    for outcome, question, answer in answers:
        rows = answer.tests[~answer.tests["passed"]]
        # The largest detectable effect holds for all these sets.
        rows = rows[rows["features"] == primary] if primary in tested else rows
        size = rows["detectable"].max()
        about = f"For one feature of {_either(rows['features'])} that "
        about += _CLAIMS[question].format(outcome)
        if size == np.inf:
            yield f"{about}, this study had less than 80% power, however strong it was."
        elif not pd.isna(size):
            size = _SIZES[question].format(size)
            yield f"{about}, this study would have found {size} with 80% power."
    if isinstance(arms := settings.get("treated"), list):
        yield (
            f"The treatment's effect is that of {in_words(map(_arm, arms), 'or')} against "
            f"{_arm(settings['control'])}. One test covers all these arms, and does not say in "
            "which the effect varies. A detectable effect refers to the smallest arm."
        )
    if settings["treatment"] and len(settings["eeg"]) > 1 and not settings.get("baseline_eeg"):
        yield (
            f"No baseline was named, so statements about the effect assume that the recordings "
            f"{in_words(settings['eeg'])} were all made before treatment began."
        )
    given = settings["propensity"]
    if settings["treatment"] is not None and (given is None or hasattr(given, "fit")):
        yield (
            "No propensity was given, so statements about the effect assume that the arms were "
            "randomised, or depend on the covariates alone."
        )


def describe_sequence(settings: Settings, level: float = 0.95) -> str:
    """Say which test came first in the fixed sequence, and what follows for the others."""
    outcomes = settings["outcome"]
    claim = _CLAIMS[settings["primary_question"]].format(in_words(outcomes, "or"))
    shared = ", shared among the outcomes" if len(outcomes) > 1 else ""
    return (
        f'The primary test was whether "{settings["primary"]}" {claim}. It had the whole '
        f"{100 * (1 - level):g}% error rate{shared}, and the other tests could be significant only "
        "if it was (a fixed sequence)."
    )


def describe_differences(
    differences: pd.DataFrame, learners: Mapping[str, Learner], primary: str | None, level: float
) -> Iterator[str]:
    """Name the winners, or say that there is none."""
    found, count = differences.dropna(subset="better"), differences["p_adjusted"].count()
    allowing = f", allowing for {count} comparisons" if count > 1 else ""
    rule = (
        f"at the {100 * (1 - level):g}% level{allowing}: a winner must pass its permutation test, "
        "and do better in held-out subjects than both the trivial answer and the other set."
    )
    if differences.empty:
        yield "There is only one feature set, so nothing was compared."
    elif found.empty:
        yield (
            f"No feature set is distinguishable from another {rule} That does not show them to be "
            "equal: the intervals say how far they may differ."
        )
    else:
        found = found.sort_values("better", key=lambda names: names != primary, kind="stable")
        for _, wins in found.groupby(["outcome", "model", "metric", "better"], sort=False):
            yield _wins(wins.to_dict("records"), learners, level)
        yield f"No other winner is named {rule}"


def _who(found: OutcomeFindings) -> str:
    flow, about = found.participants, found.about
    people, rows = about["people"], about["n"]
    text = f"The analysis of {found.name} includes {people} people"
    text += f" ({rows} rows)" * bool(rows != people)
    by_arm = bool(flow["arm"].notna().any())
    if by_arm:
        text += ": " + in_words(f"{each.people} in {_arm(each.arm)}" for each in flow.itertuples())
    text += "."
    if flow["lost"].any():
        unit = " rows" * bool(rows != people)
        counts = [
            f"{r.lost} of {r.rows}{unit}" + f" in {_arm(r.arm)}" * by_arm for r in flow.itertuples()
        ]
        completers = "{} had no outcome, and only the completers were analysed."
        text += " Of those enrolled, " + _LOSSES.get(about["kind"], completers).format(
            in_words(counts)
        )
    if others := about["excluded"]:
        text += f" For lack of EEG or of an arm, {others} more could not be analysed."
    if by_arm and (others or (flow["lost"].any() and about["kind"] not in _LOSSES)):
        text += " The average effect is an exception: it includes everybody who was randomised."
    return text


def _average_effects(found: OutcomeFindings, control: Any) -> Iterator[str]:
    about, tipping = found.about, found.tipping_points.set_index("arm")
    for row in found.average_effects.to_dict("records"):
        arm, subject = (
            row["arm"],
            f"The average effect of {_arm(row['arm'])} against {_arm(control)} on {found.name}",
        )
        if np.isnan(row["estimate"]):
            yield f"{subject} cannot be estimated: the strata or covariates determine the arm."
            continue
        if about["direction"]:
            better = arm if (row["estimate"] > 0) == about["higher_is_better"] else control
            favoured = _arm(better) if row["p_value"] < 0.05 else "neither arm clearly"
            reading = f"This favours {favoured}; {about['direction']}."
        else:
            reading = "The direction of benefit was not stated, so the arms are not ranked."
        text = (
            f"{subject}, as a {about['scale']}, is "
            f"{_estimate(row['estimate'], row['low'], row['high'], 0.95, _p(row['p_value']))}. "
            f"{reading}"
        )
        if arm in tipping.index and np.isfinite(shift := tipping.loc[arm, "shift"]):
            way = way_of_shift(found, arm, shift)
            text += (
                f" It would lose its significance if the {tipping.loc[arm, 'n_imputed']} who left "
                f"{_arm(arm)} were {abs(shift):.3g} {way} than predicted."
            )
        yield text


def way_of_shift(found: OutcomeFindings, arm: Any, shift: float) -> str:
    """Say which way a tipping point moves the dropouts, judging it only if the user has."""
    if found.about["direction"]:
        return "worse" if shift > 0 else "better"
    return "lower" if found.average_effects.set_index("arm")["estimate"][arm] > 0 else "higher"


def _claim(found: OutcomeFindings, question: str, settings: Settings, level: float) -> str:
    """Give the test's answer, with its one p-value and the held-out score in the same sentence."""
    answer, about = found.answers[question], found.about
    features = any(each is not None for each in settings["feature_sets"].values())
    claim = _CLAIMS[question].format(found.name)
    claim += " beyond the covariates" * bool(features and settings["covariates"])
    rows = answer.tests.set_index("features")
    if rows.empty:
        return _untested(answer, claim, settings)
    scale = f", as a {about['scale']}" * (question == "effect")
    if answer.passed:
        p_value = _p(rows["p_adjusted"][answer.features])
        text = (
            f'"{answer.features}" {claim}{scale} (adjusted {p_value}){_score(answer.score, level)}.'
        )
        if others := [name for name in rows.index[rows["passed"]] if name != answer.features]:
            text += f" {in_words(map(_quoted, others))} passed this test too."
        if (primary := settings.get("primary")) in rows.index[~rows["passed"]]:
            text += f' The primary set, "{primary}", did not pass it.'
        if question == "effect" and about["scale_caveat"]:
            text += f" {about['scale_caveat']}"
    elif len(held_back := rows[rows["held_back"]]):
        text = (
            f"Whether {_either(held_back.index)} {claim}{scale} remains open. The unadjusted "
            f"result ({_p(held_back['p_value'].min())}) is exploratory, because this test counts "
            "only if the primary test is significant."
        )
    else:
        names = sorted(rows.index, key=list(settings["feature_sets"]).index)
        p_value = _p(rows["p_adjusted"].min()) + " or more" * (len(rows) > 1)
        text = (
            f"There is no evidence that {_either(names)} {claim}{scale} (adjusted {p_value}), "
            "which does not rule it out."
        )
    if "n" in rows and (n := rows["n"].min()) < about["people"]:
        text += (
            f" The test rests on the {n:.0f} people without a gap in the covariates that matter."
        )
    return f"{text} {_untested(answer, claim, settings)}" if answer.untested else text


def _untested(answer: Answer, claim: str, settings: Settings) -> str:
    if "n_permutations" not in settings:
        return f"This result holds no permutation tests of whether a set {claim}."
    reason = "there are too few subjects" if answer.too_few else "it learns from the outcome"
    return f"Whether {_either(answer.untested)} {claim} was not tested, because {reason}."


def _score(score: HeldOutScore | None, level: float) -> str:
    if score is None:
        return ""
    text = f"; in held-out subjects, {score.label} was {_estimate(*score[1:4], level)}"
    doubts = []
    if not score.mean > score.chance + 1e-9 * (score.high - score.low):
        doubts.append("is no better than chance")
    elif score.mean <= score.covariates_alone:
        doubts.append("is no better than that of the covariates")
    elif score.low <= score.chance:
        doubts.append("could be chance")
    if score.rests_on is not None:
        doubts.append(f"rests largely on one subject, {score.rests_on}")
    text += f", but that score {in_words(doubts)}" * bool(doubts)
    if not np.isnan(score.covariates_alone):
        text += f"; the covariates alone reached {rounded(score.covariates_alone, *score[2:4])[0]}"
    return text


def _gain(found: OutcomeFindings, learners: Mapping[str, Learner], level: float) -> str:
    """Give the gain of one rule, chosen beforehand: the effect ridge's, if it was fitted."""
    answer = found.answers["effect"]
    own = found.gains[found.gains["features"] == answer.features]
    gain = own.sort_values("model", key=lambda names: names != "effect_ridge", kind="stable").iloc[
        0
    ]
    if gain["high"] < 0:
        reading = "so the rule did worse"
    elif float(rounded(gain["mean"], gain["low"], gain["high"])[0]) <= 0:
        reading = "so the rule did no better"
    elif gain["low"] > 0 and answer.passed:
        reading = "so the rule did better"
    else:
        reading = "which could be chance"
    return (
        f"For {found.name}, the gain over giving everybody {_arm(gain['arm'])} from "
        f'choosing each held-out subject\'s arm with "{answer.features}" ({answer.reason}; '
        f"{learners[gain['model']].label}) was "
        f"{_estimate(gain['mean'], gain['low'], gain['high'], level)}, {reading}."
    )


def _wins(wins: Sequence[dict[Any, Any]], learners: Mapping[str, Learner], level: float) -> str:
    """Give one set's wins in one score."""
    first, parts = wins[0], []
    for row in wins:
        worse = row["baseline"] if row["better"] == row["features"] else row["features"]
        low, high = np.sort(np.sign(row["difference"]) * np.array([row["low"], row["high"]]))
        parts.append((worse, _estimate(abs(row["difference"]), low, high, level)))
    learner = learners[first["model"]]
    score = f" in {learner.metric(first['metric']).label} ({learner.label})"
    beaten = (f'beats "{worse}"{score * (not k)} by {by}' for k, (worse, by) in enumerate(parts))
    return f'For {first["outcome"]}, "{first["better"]}" {", and ".join(beaten)}.'


def _estimate(value: float, low: float, high: float, level: float, more: str = "") -> str:
    return "{} ({:g}% CI {} to {}{})".format(
        (texts := rounded(value, low, high))[0], 100 * level, *texts[1:], more and f", {more}"
    )


def rounded(value: float, low: float, high: float) -> list[str]:
    """Round an estimate and its interval to two significant digits of the interval's half-width."""
    half = (high - low) / 2
    digits = int(np.clip(1 - np.floor(np.log10(half)), 0, 15)) if 1e-12 < half < np.inf else 2
    return [f"{round(each, digits) + 0.0:.{digits}f}" for each in (value, low, high)]


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def _arm(label: Any) -> str:
    return label if isinstance(label, str) else f"arm {label}"


def _quoted(name: Any) -> str:
    return f'"{name}"'


def _either(names: Iterable[Any]) -> str:
    return in_words(map(_quoted, names), "or")
