"""``fit_predictor``: from a cohort to a locked predictor."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.parameters import resolve_seed
from ressm_features._utils.progress import Progress
from ressm_features._utils.words import listing
from ressm_features.recordings.base import RecordingTransformer, shared_preparation

from ..comparison.extraction import UserFeatures, prepared_for, seeded
from ..comparison.feature_sets import read_sets
from ..comparison.learners import choose_learners
from ..design.blocks import principal_axes, split_blocks
from ..design.columns import CLINICAL, as_pandas, describe_columns
from ..design.matrix import DesignMatrix, as_list, make_features
from ..significance.adjustment import TooFewSubjectsError
from ..significance.questions import Sample, adjusted_p_values, effect
from ..significance.resampling import N_PERMUTATIONS, rerandomise, stratum_codes
from ..study.checks import check_study
from ..study.endpoints import Endpoint, Spec
from ..study.outcomes import Outcome
from ..study.study import Roles, Study, read_study, widened
from ..study.validity import (
    REFUSAL_LEVEL,
    latent_scale,
    later_recordings,
    predictors_of_arm,
    refuse_later_recordings,
    warn_if_features_predict_arm,
)
from .inputs import (
    LOCAL_SETTINGS,
    OutcomeDefinition,
    is_supervised,
    recordings_of,
)
from .locked import Predictor
from .model import is_feature
from .training import (
    describe_cohort,
)


def fit_predictor(
    cohort: pd.DataFrame,
    outcome: Spec,
    treatment: str | None = None,
    covariates: Sequence[str] = (),
    features: Any = "predictive",
    *,
    eeg: str | Sequence[str] = "eeg",
    baseline_eeg: str | Sequence[str] = (),
    site: str | None = None,
    person: str | None = None,
    strata: str | Sequence[str] = (),
    confounds: str | Sequence[str] = (),
    confirmed: Sequence[str] = (),
    control: Any = None,
    higher_is_better: bool | str | None = None,
    propensity: Any = None,
    cost: float = 0.0,
    random_state: Any = None,
    verbose: bool | None = None,
) -> Predictor:
    """Fit the features, the outcome model and the treatment rule to the full sample, and lock them.

    The study passes the same checks as in `compare`. Nothing is evaluated here, so use `compare`
    first to learn whether there is anything worth locking.

    The rule is personalised only if a randomisation test finds, at the 5% level, that the effect
    varies with the features or the covariates. Otherwise everybody gets the best arm on average.

    Parameters
    ----------
    cohort : DataFrame
        A row for each subject. Rows that lack the outcome, the treatment or EEG are left out, with
        a warning. A missing covariate takes the training median or the commonest level.
    outcome : str, RepeatedMeasures, TimeToEvent or OrderedCategories
        The outcome to predict. A single column holds numbers or two labels.
    treatment : str, optional
        The column of the arms, of which there may be two or more.
    covariates : sequence of str
        Clinical columns, as for `make_features`.
    features : str, transformer, list of str or None, default="predictive"
        A feature set as for `compare`: its name, a transformer of recordings, or a list of the
        table's columns. None uses the covariates alone. A copy of the transformer is fitted, and
        is given the outcome only if it cannot be fitted without one. A predictor with a
        transformer from outside this library can be pickled, but ``save`` refuses it.
    eeg : str or sequence of str, default="eeg"
        The columns of recordings. In a trial, all must have been made before treatment began.
    baseline_eeg : str or sequence of str, default=()
        As for `compare`. The predictor reads only these columns, and none that is later.
    site : str, optional
        The column of the sites, as for `make_features`.
    person : str, optional
        The column that identifies the person, if some people have several rows.
    strata, confounds : str or sequence of str
        As for `compare`. The strata become inputs of the predictor, and the confounds do not.
    confirmed : sequence of str
        Columns whose extreme values you have checked, as for `compare`.
    control, propensity
        As for `EffectRidge`.
    higher_is_better : bool or label
        Whether higher values of the outcome are better, or the label of the better outcome. If a
        binary outcome's better label is named, the prediction is the probability of that label.
        A trial is refused without it.
    cost : float, default=0
        The benefit over the control that an arm must exceed to be chosen, in the outcome's units.
    random_state : int, RandomState or None
        Seeds every step that has no seed of its own.
    verbose : bool, optional
        By default, progress is shown after three seconds. True shows it at once, and False never.

    Returns
    -------
    Predictor

    Examples
    --------
    >>> from ressm_features import BandPower
    >>> from ressm_pipelines import simulate_trial
    >>> cohort, _ = simulate_trial(30, n_segments=2, random_state=0)
    >>> predictor = fit_predictor(
    ...     cohort[1:], "response", "treatment", ["age"], BandPower(),
    ...     control="placebo", higher_is_better=True,
    ... )
    >>> list(predictor.predict(cohort[:1]))[:4]
    ['prediction', 'effect', 'arm', 'flag']
    """
    _check_settings(outcome, treatment, cost, control=control, propensity=propensity)
    cohort, seed = widened(cohort, [outcome], person), resolve_seed(random_state)
    roles = Roles(
        [outcome], treatment, as_list(covariates), as_list(eeg), person, as_list(strata), site
    )
    if later := later_recordings(roles.eeg, as_list(baseline_eeg)):
        warn(f"The predictor reads only the recordings at baseline, and not {listing(later)}.")
        roles = roles._replace(eeg=[name for name in roles.eeg if name not in later])
    label = features if isinstance(features, str) else "the predictor"
    requested = read_sets({label: features}, cohort, roles)
    roles = requested.roles
    study, exclusions = read_study(cohort, roles, control, higher_is_better)
    with Progress("Fitting the predictor", verbose=verbose):
        study = check_study(
            cohort,
            prepared_for(requested.sets.values(), study),
            exclusions,
            confounds=as_list(confounds),
            confirmed=as_list(confirmed),
            propensity=propensity,
            use_ressm=requested.use_ressm,
        ).study
        ((name, target),), table = study.outcomes.items(), study.inputs
        transformer = seeded(requested.suited_to(study.eeg)[label], seed) if roles.eeg else None
        if transformer is not None and not isinstance(transformer, RecordingTransformer):
            transformer = UserFeatures(transformer)
        design = make_features(
            transformer, roles.covariates, roles.eeg, columns=roles.columns, site=site
        )
        y = pd.Series(target.values, table.index, int if target.binary else float, name)
        X = as_pandas(design.fit_transform(table, y))
        # Features that were fitted to the outcome would differ by arm for that reason alone.
        if not is_supervised(design):
            _check_features(study, X, label, as_list(confirmed), as_list(baseline_eeg))
        learners = choose_learners(study, {"causal_forest": None, "policy_tree": None}, propensity)
        fitted = {
            key: each.fit(X, study, name, target.values, np.arange(len(X)), seed)
            for key, each in learners.items()
        }
        _forget_subjects(design, fitted.get("effect_ridge"))
        return Predictor(
            outcome=name,
            treatment=treatment,
            labels=list(target.labels) if target.binary else None,
            arms=study.arms.tolist(),
            higher_is_better=target.higher_is_better,
            cost=float(cost),
            n_subjects=len(table),
            preparation_=_common_preparation(design, table),
            design=design,
            outcome_model=fitted["ridge"],
            effect_model=fitted.get("effect_ridge"),
            stored_definition=OutcomeDefinition(
                target.spec, target.labels, target.scale, target.direction
            ),
            recalibration=None,
            strata=tuple(study.strata.columns),
            modifier_p_value=_modifier_p_value(study, X, target, propensity, seed),
            **describe_cohort(study, design, X, fitted["ridge"]),
        )


def _check_features(
    study: Study, X: pd.DataFrame, label: str, confirmed: list[str], baseline: list[str]
) -> None:
    """Refuse features that clearly differ by arm, since they would absorb part of the effect."""
    columns = describe_columns(X)
    if not baseline:
        blocks = np.array([column.block for column in columns])
        refuse_later_recordings(study, [X.to_numpy()[:, blocks == name] for name in study.eeg])
    sources = [{c.block, (c.category or [c.name])[0]} for c in columns]
    doubted = X.loc[:, is_feature(X) & [own.isdisjoint(confirmed) for own in sources]]
    if found := predictors_of_arm(study, doubted, REFUSAL_LEVEL):
        raise ValueError(
            f"The features {listing(found, 3)} predict the arm. If they were measured after "
            "treatment began, leave them out. If they guided the choice of treatment, name their "
            "columns in `confirmed`."
        )
    warn_if_features_predict_arm(study, label, X.loc[:, is_feature(X)])


def _forget_subjects(design: DesignMatrix, effect_model: Any) -> None:
    """Remove what the fits hold of single subjects, and the settings that belong to one run."""
    for transformer in design.eeg_.values():
        if hasattr(transformer, "forget_subjects"):
            transformer.forget_subjects()
        of_run = {"n_jobs", "verbose"} & transformer.get_params(deep=False).keys()
        transformer.set_params(**dict.fromkeys(of_run))
    if effect_model is not None:
        del effect_model.nuisance_  # it only scores, and holds the lowest and the highest outcome
        effect_model.propensity = None


def _common_preparation(design: DesignMatrix, table: pd.DataFrame) -> Any:
    """Return the preparation of all EEG columns, which may each come from their own blocks."""
    found: list[Any] = [
        shared_preparation(recordings_of(design, table, column), transformer.ch_names_)
        for column, transformer in design.eeg_.items()
    ]
    if not found or None in found:
        return None
    local = {name: getattr(found[0], name) for name in LOCAL_SETTINGS}
    return found[0] if all(replace(each, **local) == found[0] for each in found) else None


def _modifier_p_value(
    study: Study, X: pd.DataFrame, target: Outcome, propensity: Any, seed: int
) -> float | None:
    """Test whether the effect varies with the covariates, or beyond them with the features."""
    if study.treatment is None:
        return None
    clinical, ones = X.to_numpy()[:, ~is_feature(X)], np.ones((len(X), 1))
    strata, rng = stratum_codes(study.strata, len(X)), np.random.default_rng(seed)
    assignments = rerandomise(
        study.treatment,
        study.arms,
        propensity,
        clinical,
        strata,
        study.persons,
        N_PERMUTATIONS,
        rng,
    )
    blocks, statistics = split_blocks(X.to_numpy(), describe_columns(X)), []
    sample = Sample(
        target.values, ones, study.persons, None, assignments, latent=latent_scale(target)
    )
    for of_covariates, terms in [(True, ones), (False, np.hstack([ones, clinical]))]:
        if tested := [block for block in blocks if (block.name == CLINICAL) == of_covariates]:
            sample = sample._replace(covariates=principal_axes(terms)[0])
            with suppress(TooFewSubjectsError):  # such a trial gives no evidence
                statistics.append(effect(sample, tested).association.statistics)
    if not statistics:
        return 1.0
    return float(adjusted_p_values(np.array(statistics), np.ones(len(statistics)))[0].min())


def _check_settings(outcome: Any, treatment: Any, cost: Any, **of_trial: Any) -> None:
    if not (np.isscalar(outcome) or isinstance(outcome, Endpoint)):
        raise ValueError("`outcome` must be one outcome. Fit a predictor for each.")
    if not (isinstance(cost, Real) and np.isfinite(float(cost))):
        raise ValueError(f"`cost` must be a finite number, not {cost!r}.")
    for name, value in (of_trial | {"cost": cost or None}).items():
        if treatment is None and value is not None:
            raise ValueError(f"`{name}` needs a trial. Name its arms' column as `treatment`.")
