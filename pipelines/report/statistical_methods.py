"""The statistical part of the report's Methods. Each function yields one paragraph's sentences."""

from collections.abc import Iterator, Mapping

from ressm_features._utils.words import in_words

from ..comparison.feature_sets import PRIMARY_SHARE
from ..comparison.learners import Learner
from ..comparison.result import Comparison

_ROLES = {
    "outcome": "Outcomes were predicted by {}.",
    "effect": "Each subject's treatment effect was estimated by {}.",
    "rule": "A treatment rule was chosen by {}.",
}
#: The parameters that are spelled out after the description of a built-in learner.
_PARAMETERS = {
    "n_estimators": "{} trees",
    "max_depth": "a depth of at most {}",
    "cost": "a cost of treatment of {}",
}


def missing_values(result: Comparison) -> Iterator[str]:
    """Say how gaps in the covariates and in features of the table were handled."""
    settings, baseline = result.settings, result.baseline
    columns = any(isinstance(each, list) for each in result.parameters.values())
    if not (
        what := in_words(["covariates"] * bool(settings["covariates"]) + ["features"] * columns)
    ):
        return
    gaps = baseline["variable"].isin(settings["covariates"]) & (baseline["level"] == "(missing)")
    if result.parameters and not (gaps.any() or any(n.kind == "imputation" for n in result.notes)):
        yield f"No values of the {what} were missing."
        return
    if len(result.scores):
        yield f"In each fold, any missing {what} were imputed from the training subjects alone."
        if settings["n_imputations"] > 1:
            yield (
                f"The covariates were imputed {settings['n_imputations']} times, and the "
                "predictions were pooled."
            )
    if result.parameters and result.tests["p_adjusted"].count():
        if gaps.any():
            yield (
                "The permutation tests excluded subjects who lacked a covariate that was related "
                "to the features, and imputed any other missing covariate."
            )
        if columns:
            yield "For these tests, any missing feature was imputed without using the outcome."
    if len(result.average_effects) and gaps.any():
        yield "For the average effect, a missing covariate was replaced by its mean."


def average_effect(result: Comparison) -> Iterator[str]:
    """Say how the average effect and its tipping point were computed."""
    if result.average_effects.empty:
        return
    settings = result.settings
    terms = ["the covariates"] * bool(settings["covariates"])
    terms += [f"the strata ({in_words(settings['strata'])})"] * bool(settings["strata"])
    adjusted = f"an analysis of covariance, adjusted for {in_words(terms)}"
    model = adjusted if terms else "a linear regression"
    yield f"The average effect was the arm's coefficient in {model}, over all who were randomised."
    if terms:
        yield (
            "Where the allocation depended on these variables, subjects were weighted by the "
            "inverse probability of their arm."
        )
    yield (
        "The variance came from the jackknife over participants, with any imputation of outcomes "
        "repeated each time. The confidence interval and the two-sided p-value used a t "
        "distribution with "
        "Satterthwaite's degrees of freedom, and were not adjusted for multiplicity."
    )
    if len(result.tipping_points):
        yield (
            "In a tipping-point analysis, we shifted the endpoints of the subjects who dropped out "
            "of a treated arm until its p-value reached 0.05."
        )


def tests(result: Comparison) -> Iterator[str]:
    """Describe the permutation tests of the sets, and the tests of single features."""
    settings, done = result.settings, result.tests.dropna(subset="p_value")
    features = any(each is not None for each in settings["feature_sets"].values())
    beyond = " beyond the covariates" * bool(settings["covariates"] and features)
    questions = {
        "prognosis": f"predicted the outcome{beyond}, by permuting residuals "
        "(Freedman and Lane, 1983)",
        "effect": f"modified the treatment's effect{beyond}, by randomising the arms again",
    }
    if asked := [text for name, text in questions.items() if name in set(done["question"])]:
        tested = in_words(f"“{name}”" for name in done["features"].unique())
        yield f"For {tested}, we tested whether the set {', and whether it '.join(asked)}."
        within = f" within strata of {in_words(settings['strata'])}" if settings["strata"] else ""
        yield f"Each test used {settings['n_permutations']} permutations{within}, and no folds."
        yield (
            "Its statistic was the weighted harmonic mean of approximate p-values from a kernel "
            "score for each family of features and from the largest t statistic of the "
            "interpretable features, all of which were studentised."
        )
        if result.parameters:
            yield "The features' residuals were winsorised, to limit the influence of outliers."
        if beyond and result.parameters:
            yield (
                "The covariates entered linearly, and nonlinear terms and interactions were added "
                "by forward selection if they predicted the features or the outcome."
            )
    sequence = settings.get("primary_question") is not None
    if "effect" in set(done["question"]) and result.outcomes["scale_caveat"].any():
        yield (
            "For a binary, censored or bounded outcome, the effect also had to vary in a logistic, "
            "proportional hazards or ordinal probit model."
        )
    if len(done) > 1 and not sequence:
        yield (
            f"The family-wise error rate of the {len(done)} tests was controlled at 5% by a "
            "step-down procedure (Westfall and Young, 1993)."
        )
    if done["features"].nunique() > 1 and not sequence:
        primary = settings.get("primary")
        yield (
            "All sets had equal weight in this procedure."
            if primary is None
            else f"The primary set, “{primary}”, had {PRIMARY_SHARE:.0%} of the weight."
        )
    if len(result.feature_tests):
        yield (
            "For each interpretable feature, we estimated its association with the outcome"
            + ", and its interaction with the arm," * bool(result.arms)
            + " per standard deviation, by least squares with HC3 standard errors"
            + " clustered by person" * (settings["n_persons"] < settings["n_subjects"])
            + ". Within a set of several features, these p-values were adjusted by the permutation "
            "distribution of the largest statistic."
        )
    if len(result.confounds):
        yield (
            "Held-out predictions were tested for association with each confounder "
            f"({in_words(settings['confounds'])}), given the outcome (Spisak, 2022)."
        )


def validation(result: Comparison) -> Iterator[str]:
    """Describe the cross-validation and its learners."""
    settings = result.settings
    if result.scores.empty:
        yield "No cross-validation was run."
        return
    repeats = f", repeated {settings['n_repeats']} times" * (settings["n_repeats"] > 1)
    yield f"Every set was scored in the same {settings['n_splits']}-fold cross-validation{repeats}."
    if settings.get("n_persons", len(result.folds)) < len(result.folds):
        yield "All rows of a person stayed in the same fold."
    if settings["eeg"]:
        yield (
            "EEG features were refitted in each training fold."
            if settings["refit"] == "fold"
            else "EEG features were fitted once to the full sample, including the held-out EEG."
        )
    for role, sentence in _ROLES.items():
        if own := [_learner(each) for each in result.learners.values() if each.role == role]:
            yield sentence.format(", and by ".join(own))
    yield f"The scores were {in_words(dict.fromkeys(x.metric.label for x in result.measures))}."
    if any(each.role != "outcome" for each in result.learners.values()):
        yield "Effects and rules were evaluated with doubly robust scores of held-out subjects."
        yield _propensity(settings["propensity"])
    if len(result.sites):
        yield "Each site was also scored by models that were trained on the other sites."
    yield "The 95% confidence intervals of the scores treat people as the unit of sampling."
    if len(settings["feature_sets"]) > 1 and len(result.tests):
        yield (
            "Sets were compared by paired differences. A set was called better only if it passed "
            "its permutation test, beat the score that is achieved without features, and beat the "
            "other set after adjustment for multiplicity (Holm, 1979)."
        )


def _learner(learner: Learner) -> str:
    given, facts = learner.parameters, []
    if given is not None and learner.method != repr(given):  # which already holds the parameters
        facts = [text.format(x) for k, text in _PARAMETERS.items() if (x := given.values.get(k))]
    named = f", called “{learner.label}” here" * (learner.label not in learner.method)
    return learner.method + f" with {in_words(facts)}" * bool(facts) + named


def _propensity(given: object) -> str:
    if isinstance(given, Mapping):
        shares = in_words(f"{share:g} for {arm}" for arm, share in given.items())
        return f"The probabilities of assignment were taken as known: {shares}."
    if isinstance(given, float):
        return f"The probability of treatment was taken as known, at {given:g}."
    return "The probability of each arm was estimated in each training fold."
