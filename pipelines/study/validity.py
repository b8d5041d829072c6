"""The designs in which no test of an effect is valid, or in which a claim depends on its scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ressm_features._utils.messages import warn
from ressm_features._utils.words import in_words, listing

from ..design.blocks import column_spans, principal_axes, residuals
from ..design.columns import describe_columns, names_of
from ..design.targets import arm_codes, average_sessions
from ..nuisance import known_propensity
from ..significance.latent import Latent
from ..significance.resampling import stratum_codes
from .dropout import CensoredTimes
from .outcomes import Outcome
from .participants import participant_flow
from .study import Study

_UNEQUAL_LOSS = 0.1  # a generous level, since a missed difference is the greater harm
_NOT_RANDOM = 0.001  # for each feature set, and for the covariates
#: The level at which columns that predict the arm are refused. Chance hardly ever reaches it.
REFUSAL_LEVEL = 1e-5


def check_trial(
    study: Study, covariates: pd.DataFrame, propensity: Any, confirmed: Sequence[str] = ()
) -> None:
    """Refuse arms that do not overlap or do not look randomised, and warn of unequal loss.

    `covariates` are the encoded ones. A known `propensity` excuses nothing.
    """
    strata = stratum_codes(study.strata, len(study.persons))
    codes = arm_codes(study.treatment, study.arms)
    people = pd.crosstab(strata, codes, study.persons, aggfunc="nunique").fillna(0).to_numpy()
    present = people > 0
    if apart := study.arms[1:][~(present[:, 1:] & present[:, :1]).any(axis=0)].tolist():
        raise ValueError(
            f"No stratum of {in_words(study.strata)} holds both {in_words(map(repr, apart), 'or')} "
            f"and the control arm, {study.arms.tolist()[0]!r}. The arms do not overlap, so the "
            "treatment's effect cannot be told from the differences between strata or sites. If "
            "whole sites were randomised, name their column as the person instead."
        )
    if propensity is not None and not hasattr(propensity, "fit"):
        _check_allocation(study, people, known_propensity(propensity, study.arms))
    sources = [(column.category or [column.name])[0] for column in describe_columns(covariates)]
    unconfirmed = covariates.loc[:, ~np.isin(sources, list(confirmed))]
    if related := predictors_of_arm(study, unconfirmed, REFUSAL_LEVEL):
        raise ValueError(
            f"The covariates {listing(related)} predict the arm, which they would not if the arms "
            "were randomised. If they were measured after treatment began, leave them out, because "
            "adjusting for them removes part of the effect. If they were known before, and guided "
            f"the choice of treatment, name them in `confirmed`."
        )
    if related := predictors_of_arm(study, covariates):
        warn(
            f"The covariates predict the arm ({listing(related)}), so the arms do not seem to be "
            "randomised. Every statement about the effect assumes that the covariates were "
            "measured before treatment, and that nothing else decided who was treated.",
            kind="randomisation",
        )
    _warn_of_unequal_loss(study)


def not_randomised(study: Study, name: str, features: pd.DataFrame) -> str:
    """Say why a set cannot be tested as a modifier, if its features differ by arm."""
    if not (related := predictors_of_arm(study, features)):
        return ""
    return (
        f'The features of "{name}" predict the arm ({listing(related, 3)}), which randomisation '
        "should prevent. If they were measured after treatment began, or guided the choice of "
        "treatment, no statement about whether they modify the effect is valid."
    )


def later_recordings(eeg: Sequence[str], baseline: Sequence[str]) -> list[str]:
    """List the columns of recordings that are not at `baseline`; none if that was not stated."""
    if strays := [name for name in baseline if name not in eeg]:
        raise ValueError(
            f"`baseline_eeg` names {listing(strays)}, but the recordings in use are "
            f"{listing(eeg) or 'none'}. Name the baseline among the conditions too."
        )
    return [name for name in eeg if baseline and name not in baseline]


def refuse_later_recordings(study: Study, conditions: Sequence[np.ndarray]) -> None:
    """Refuse to assume that all conditions are at baseline, if their differences predict the arm.

    `conditions` holds the same features for each column of recordings.
    """
    if len(conditions) < 2:
        return
    differences = np.hstack([each - conditions[0] for each in conditions[1:]])
    if predictors_of_arm(study, pd.DataFrame(differences)):
        raise ValueError(
            f"The difference between the recordings {in_words(study.eeg)} predicts the arm, so "
            "some seem to have been made after treatment began. Name those that were made before "
            f"it in `baseline_eeg`, even if that is all of them."
        )


def warn_if_features_predict_arm(study: Study, name: str, features: pd.DataFrame) -> None:
    """Warn if the features of the set `name`, a row for each of the study's, differ by arm."""
    if reason := not_randomised(study, name, features):
        warn(reason, kind="randomisation")


def latent_scale(outcome: Outcome) -> Latent | None:
    """Return the outcome as recorded, for the second test that a bounded outcome must pass."""
    if isinstance(times := outcome.incomplete, CensoredTimes):
        censored = (times.event == 0) | (times.time >= times.horizon)
        return Latent(np.minimum(times.time, times.horizon), censored, stats.gumbel_l)
    values = outcome.values if times is None else times.measured[:, -1]
    return Latent.if_bounded(values, always=outcome.kind == "ordered categories")


def scale_caveat(outcome: Outcome) -> str:
    """Say on which scales a claim that the effect varies was tested, if the scale may matter."""
    if outcome.binary:
        return "This holds for odds ratios as well as for differences in probability."
    if outcome.kind == "time to event":
        return "This holds for hazard ratios as well as for differences in survival time."
    if latent_scale(outcome) is not None:
        return "This also holds in a model that allows for the scale's floor or ceiling."
    values = outcome.values[outcome.known]
    if values.min() >= 0 and stats.skew(values) > 1:
        return (
            "This concerns differences in means. The outcome is skewed, so the ratio of means may "
            "still be the same for everybody: analyse its logarithm to test that."
        )
    return ""


def _warn_of_unequal_loss(study: Study) -> None:
    for name, flow in participant_flow(study).groupby("outcome", sort=False):
        counts = np.array([flow["lost"], flow["rows"] - flow["lost"]])
        if not counts.sum(axis=1).all():
            continue
        test = stats.fisher_exact if len(flow) == 2 else stats.chi2_contingency
        if test(counts).pvalue >= _UNEQUAL_LOSS:
            continue
        losses = in_words(f"{r.lost} of {r.rows} in arm {r.arm}" for r in flow.itertuples())
        warn(
            f"Loss to follow-up for {name} differs by arm: {losses}. The results assume that "
            "what was recorded before explains who was lost (missing at random).",
            kind="dropout",
        )


def predictors_of_arm(study: Study, table: pd.DataFrame, level: float = _NOT_RANDOM) -> list[Any]:
    """List the columns whose ranks differ by arm within strata, by Bonferroni-adjusted F tests."""
    if study.treatment is None:
        return []
    codes = arm_codes(study.treatment, study.arms)
    strata = stratum_codes(study.strata, len(codes))
    parts = [
        np.eye(strata.max() + 1)[strata],
        np.eye(len(study.arms))[codes],
        table.to_numpy(float),
    ]
    if study.groups(np.arange(len(codes))) is not None:
        parts = [average_sessions(part, codes, study.persons) for part in parts]
    basis = principal_axes(parts[0])[0]
    arms = residuals(parts[1], basis)
    arms = principal_axes(arms * (np.abs(arms) > 1e-9))[0]
    spare = len(basis) - basis.shape[1] - arms.shape[1]
    if not (arms.size and table.size and spare > 0):
        return []
    r2 = np.empty(table.shape[1])
    for span in column_spans(table.shape[1]):
        ranks = residuals(stats.rankdata(parts[2][:, span], axis=0), basis)
        r2[span] = np.sum((arms.T @ ranks) ** 2, axis=0) / np.sum(ranks**2, axis=0).clip(1e-6)
    least = stats.beta.isf(level / len(r2), arms.shape[1] / 2, spare / 2)
    return names_of(table.columns[np.argsort(-r2)[: np.count_nonzero(r2 > least)]])


def _check_allocation(study: Study, people: np.ndarray, shares: np.ndarray) -> None:
    """Refuse known probabilities that the arms' sizes contradict, over all or within strata."""
    for counts in people.sum(axis=0, keepdims=True), people:
        expected = np.outer(counts.sum(axis=1), shares)
        statistic = np.sum((counts - expected) ** 2 / expected)
        if stats.chi2.sf(statistic, counts.size - len(counts)) < _NOT_RANDOM:
            sizes = listing(" to ".join(f"{n:.0f}" for n in row) for row in counts)
            where = f" in the strata of {in_words(study.strata)}" if len(counts) > 1 else ""
            raise ValueError(
                f"The given `propensity`, {shares.round(2).tolist()} for the arms "
                f"{study.arms.tolist()}, does not fit their sizes{where}: {sizes}. Correct it, or "
                "leave it out to have the allocation estimated."
            )
