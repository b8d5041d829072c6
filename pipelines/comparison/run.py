"""``compare``: from a cohort to its Comparison."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.messages import Message, keeping_warnings, logger, warn
from ressm_features._utils.parameters import check_count, resolve_seed
from ressm_features._utils.progress import Progress
from ressm_features._utils.words import in_words

from ..design.matrix import as_list
from ..significance.resampling import N_PERMUTATIONS
from ..study.checks import LEAST_COUNTS, CheckedStudy, check_counts, check_study
from ..study.endpoints import Endpoint, Spec
from ..study.participants import baseline_table, intake, participant_flow
from ..study.study import Roles, Study, read_study, widened
from ..study.units import read_units
from ..study.validity import later_recordings, scale_caveat
from .cache import Cache, is_self_contained, run_fingerprint
from .cross_validation import cross_validate, derive_seed
from .extraction import Features, plan_sources, prepared_for
from .feature_sets import PRIMARY, change_sets, error_shares, first_test, read_sets
from .full_sample import analyse_full_sample
from .learners import choose_learners
from .memory import affordable_jobs
from .parameters import parameters_of, software, versions
from .result import COLUMNS, PROTOCOLS, Comparison
from .splits import Procedure

_MOST_MARKERS = 12  # the features of a larger set are left out of the baseline table
_OF_FOLDS = ("scores", "predictions", "importances", "effects", "heterogeneity")


def compare(
    cohort: pd.DataFrame,
    outcome: Spec | Sequence[Spec] = "response",
    treatment: str | None = None,
    covariates: Sequence[str] = (),
    feature_sets: Mapping[str, Any] | Sequence[str] | None = None,
    n_splits: int = 5,
    n_repeats: int = 4,
    refit: str = "fold",
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
    *,
    learners: Mapping[str, Any] | None = None,
    primary: str | None = "auto",
    primary_question: str | None = "auto",
    eeg: str | Sequence[str] = "eeg",
    baseline_eeg: str | Sequence[str] = (),
    person: str | None = None,
    strata: str | Sequence[str] = (),
    site: str | None = None,
    confounds: str | Sequence[str] = (),
    confirmed: str | Sequence[str] = (),
    control: Any = None,
    propensity: float | Mapping[Any, float] | None = None,
    higher_is_better: bool | str | Mapping[str, bool | str | None] | None = None,
    units: str | Mapping[str, str] | None = None,
    n_imputations: int = 1,
    n_permutations: int = N_PERMUTATIONS,
    forest: Any = None,
    policy: Any = None,
    cache: str | PathLike[str] | None = None,
    verbose: bool | None = None,
) -> Comparison:
    """Test whether feature sets predict an outcome or a treatment's effect, and compare them.

    Every model includes the covariates. Permutation tests on the full sample first ask whether a
    set adds anything to them. Then all the sets are cross-validated on the same folds: ridge
    regression predicts each outcome, and in a trial `EffectRidge` and a causal forest estimate
    each subject's effect, and a policy tree chooses the arm.

    Parameters
    ----------
    cohort : DataFrame
        A row for each subject or session, as from ``read_cohort``.
    outcome : str, RepeatedMeasures, TimeToEvent, OrderedCategories or list, default="response"
        One or more outcomes. A column with two values is binary. Rows that lack an outcome are
        left out of its analysis with a warning, and listed in the result's ``exclusions``.
    treatment : str, optional
        The column of the arms. Each is compared with the control, and the rules choose among all.
        Without it, only the prediction of the outcome is compared.
    covariates : list of str, default=()
        Clinical columns, measured at baseline, that every model includes.
    feature_sets : dict or list of str, optional
        Maps each set's name to a transformer of recordings, a list of the table's columns, the
        name of a built-in set such as "riemann", or None for the covariates alone. A list names
        built-in sets. The default is "covariates" (if there are any), "band power", "RESSM",
        "log power", "Riemann", "predictive" and "markers". A transformer that cannot be fitted
        without ``y`` is fitted for each outcome, to the training rows only, and is not tested.
    n_splits, n_repeats : int, default=5 and 4
        The number of folds, and how often they are drawn. They are stratified by arm and binary
        outcome. ``n_repeats=0`` gives the tests, estimates and checks without any folds.
    refit : {"fold", "once"}, default="fold"
        Fit the features in each training fold, or once to the full sample as the paper does.
    n_jobs : int, optional
        The number of folds to run at a time, through joblib; -1 uses all cores. Results do not
        depend on it. It is lowered, with a warning, if the memory cannot hold that many.
    random_state : int, RandomState or Generator, optional
        Seeds the folds, the tests and any estimator that has no seed of its own. If it is None, a
        seed is drawn, and kept in `cache` so that the run can resume.
    learners : dict, optional
        Further learners by name: scikit-learn regressors or classifiers, effect models such as
        ``EconML(DRLearner())``, or treatment rules. None as a value leaves out one of the built-in
        "ridge", "effect_ridge", "causal_forest" and "policy_tree".
    primary : str or None, default="auto"
        The feature set that gets 80% of the tests' error rate; the others share the rest. Choose
        it before you see any result. The name of one of the `SpectralMarkers` adds that marker as
        a set of its own. None gives all sets equal shares. "auto" is "predictive" with the
        default sets, and None with your own.
    primary_question : {"auto", "effect", "prognosis"} or None, default="auto"
        The primary set's test of this question gets the whole error rate, shared among the
        outcomes, and the other tests can be significant only if it is (a fixed sequence). "auto"
        is "effect" in a trial whose `primary` is one column or one marker, and otherwise None.
    eeg : str or list of str, default="eeg"
        The columns of recordings, such as eyes open and closed. They share one fit.
    baseline_eeg : str or list of str, default=()
        Those of them that were recorded before treatment. If others are later, each transformer
        gives two sets: "<name>" from the one baseline alone, and "<name> change" from the
        differences. A change is never tested as a modifier, and feeds no effect or rule. By
        default all count as baseline, and a trial is refused if their differences predict the arm.
    person : str, optional
        The column or index level that names the person or cluster, whose rows then stay in one
        fold. Rows that share an index label, a ``Recording.subject`` or some EEG always do.
    strata : str or list of str, default=()
        The columns by which the randomisation was stratified. The tests permute within them.
    site : str, optional
        The column of the sites, which joins the covariates and the strata. Folds are balanced by
        site, features are re-centred within each, and the result's ``sites`` scores each site
        with models that were trained on the others.
    confounds : str or list of str, default=()
        Columns of numbers or labels. Each set's held-out predictions are tested for association
        with each of them, given the outcome. The acquisition is checked in any case.
    confirmed : str or list of str, default=()
        Columns whose extreme values you have checked, so that they are not refused as mistakes.
    control : label, optional
        The control arm. It is required unless the arms are coded 0, 1, ….
    propensity : float or dict, optional
        The known probability of the treated arm, or of every arm by label. By default it is
        estimated in each fold.
    higher_is_better : bool, label or dict, optional
        Whether higher outcomes are better, or the better label, such as "improved". A dict gives
        this for each outcome by name. A trial needs it, unless ``n_repeats=0``: that gives the
        tests and the average effects without saying which arm is better.
    units : str or dict, optional
        The unit in which the results state the outcome's effects, such as "points". A dict gives it
        by outcome. By default, a common unit is read from a name such as "weight (kg)" or "days".
    n_imputations : int, default=1
        Above 1, missing covariates are drawn that many times and the predictions are pooled.
    n_permutations : int, default=1999
        The number of permutations behind each p-value.
    forest, policy : CausalForest and PolicyTree, optional
        Other settings for those learners, such as ``PolicyTree(max_depth=1)``. The tree always
        chooses its depth, up to that limit, within the training rows.
    cache : path, optional
        A folder that keeps each finished step, so that an interrupted run resumes. A step is
        kept only if all its estimators come from this library or scikit-learn.
    verbose : bool, optional
        By default, progress is shown after three seconds. True shows it at once, and False never.
        True also shows the results of the tests before the folds start.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from ressm_pipelines import simulate_trial
    >>> cohort, truth = simulate_trial(100, n_segments=2, random_state=0)
    >>> result = compare(
    ...     cohort.join(truth["modifier"]), "improvement", "treatment", ["age"],
    ...     {"blood": ["modifier"]}, n_repeats=0, random_state=0, control="placebo",
    ... )
    >>> result.findings().outcomes[0].answers["effect"].passed
    True
    """
    outcomes = [outcome] if isinstance(outcome, Endpoint) else as_list(outcome)
    cohort = widened(cohort, outcomes, person)
    if not outcomes:
        raise ValueError("Name at least one outcome column.")
    if refit not in PROTOCOLS:
        raise ValueError(f'refit must be "fold" or "once", not {refit!r}.')
    if treatment is None and any(each is not None for each in (forest, policy, propensity)):
        raise ValueError("forest, policy and propensity need a treatment. Name its column.")
    counts = check_counts(
        n_splits=n_splits,
        n_repeats=n_repeats,
        n_imputations=n_imputations,
        n_permutations=n_permutations,
    )
    roles = Roles(
        outcomes, treatment, as_list(covariates), as_list(eeg), person, as_list(strata), site
    )
    requested = read_sets(feature_sets, cohort, roles, refit, primary)
    later = later_recordings(requested.roles.eeg, baseline := as_list(baseline_eeg))
    if primary == "auto":
        primary = PRIMARY if feature_sets is None and PRIMARY in requested.sets else None
    notes = [Message(text, "input") for text in cohort.attrs.get("notes", ())]  # from the readers

    # 1. Group the arguments: the data as a Study, and what is done with them as a Procedure.
    with keeping_warnings(notes):
        study, exclusions = read_study(
            cohort, requested.roles, control, higher_is_better, needs_direction=n_repeats > 0
        )
        units = read_units(units, study.outcomes)
        chosen = choose_learners(
            study, learners, propensity, causal_forest=forest, policy_tree=policy
        )
        with Progress("Preparing", verbose=verbose):
            study = prepared_for(requested.sets.values(), study)
        sets = requested.suited_to(study.eeg)
        sets = sets | (changes := change_sets(sets, baseline, later))
    if primary in changes and primary_question == "effect":
        raise ValueError(f"{primary!r} is never tested as a modifier. Choose another question.")
    procedure = Procedure(
        sets=sets,
        sources=plan_sources(sets, baseline[0] if later else None, changes),
        baseline_eeg=baseline,
        changes=list(changes),
        weights=error_shares(sets, primary),
        first_test=first_test(
            sets, primary, primary_question, trial=treatment is not None and primary not in changes
        ),
        learners=chosen,
        propensity=propensity,
        once=refit == "once",
        **counts,
    )

    # 2. Check the study.
    n_jobs = affordable_jobs(study, procedure.sources, n_jobs, once=procedure.once)
    with keeping_warnings(notes), Progress("Checking the study", verbose=verbose):
        checked = check_study(
            cohort, study, exclusions, confounds=as_list(confounds), propensity=propensity,
            n_splits=procedure.n_splits if n_repeats else None, use_ressm=requested.use_ressm,
            confirmed=as_list(confirmed), n_jobs=n_jobs,
        )  # fmt: skip
    seed, tests_cache, folds_cache = _open_caches(cache, checked.study, procedure, random_state)
    settings = _settings(checked, requested.roles, procedure, primary) | {
        "confirmed": as_list(confirmed),
        "units": units,
        "refit": refit,
        "random_state": seed,
    }

    # 3. Run the tests, on the full sample.
    if (full_sample := tests_cache.load("tests")) is None:
        with Progress("Fitting the features to the full sample, and testing them", verbose=verbose):
            full_sample = analyse_full_sample(checked, procedure, derive_seed(seed), n_jobs)
        tests_cache.save("tests", full_sample)
    with keeping_warnings(notes):
        for text in full_sample.notes + ([] if n_repeats else full_sample.fit_notes):
            warn(text)
    result = Comparison(
        **_description(checked, procedure, full_sample.features, units),
        **full_sample.tables,
        intake=intake(cohort),
        settings=settings,
        notes=tuple(notes),
    )
    if not n_repeats:
        return result
    if verbose:
        print(f"\nThe results so far:\n\n{result}\n", file=sys.stderr)

    # 4. Run the folds.
    with keeping_warnings(notes):
        tables = cross_validate(
            checked, procedure, full_sample, settings, folds_cache, n_jobs=n_jobs, verbose=verbose
        )
    return replace(result, **tables, notes=tuple(notes))


def _settings(
    checked: CheckedStudy, roles: Roles, procedure: Procedure, primary: str | None
) -> dict[str, Any]:
    """Return the arguments that describe the study and the models, as they were resolved."""
    study, learners, sets = checked.study, procedure.learners, procedure.sets
    primary, question = procedure.first_test or (primary, None)
    arms = study.arms.tolist() or [None, None]
    forest, policy = (learners.get(name) for name in ("causal_forest", "policy_tree"))
    return {
        "outcome": list(study.outcomes),
        "treatment": roles.treatment,
        "control": arms[0],
        "treated": arms[1] if len(arms) == 2 else arms[1:],
        "covariates": roles.covariates,
        "eeg": roles.eeg,
        "baseline_eeg": list(procedure.baseline_eeg),
        "change_sets": list(procedure.changes),
        "person": roles.person,
        "strata": roles.strata,
        "site": roles.site,
        "confounds": list(checked.confounds),
        "feature_sets": {k: None if v is None else repr(parameters_of(v)) for k, v in sets.items()},
        "n_subjects": len(study.persons),
        "n_persons": len(set(study.persons)),
        "propensity": procedure.propensity,
        "higher_is_better": _stated_directions(study),
        "forest": forest and repr(forest.parameters),
        "policy": policy and repr(policy.parameters),
        **{name: getattr(procedure, name) for name in LEAST_COUNTS},
        "primary": primary,
        "primary_question": question,
    }


def _open_caches(
    folder: str | PathLike[str] | None, study: Study, procedure: Procedure, random_state: Any
) -> tuple[int, Cache, Cache]:
    """Return the run's seed, and the places of its tests and of its folds.

    A step that runs the user's own code is not kept. The number of repeats is no part of the key,
    so that asking for more reuses the finished ones.
    """
    inputs = [*procedure.sets.items(), ("propensity", procedure.propensity)]
    own_inputs = [name for name, each in inputs if not is_self_contained(each)]
    own_learners = [
        name
        for name, each in procedure.learners.items()
        if not is_self_contained([each.estimator, each.classifier])
    ]
    if folder is not None and (own := own_inputs + own_learners):
        logger.warning(
            "The cache keeps no step that uses %s: a change in that code could go unseen.",
            in_words(own),
        )
    folder, learners = None if own_inputs else folder, {} if own_learners else procedure.learners
    decisive = procedure._replace(sources=[], learners=learners, n_repeats=0)
    key = "" if folder is None else run_fingerprint([vars(study), decisive])
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        seed = resolve_seed(random_state)
    elif random_state is not None:  # kept as it is, so that the seed in a result repeats it
        seed = check_count("random_state", random_state, 0)
    elif (seed := Cache(folder, key).load("seed")) is None:
        Cache(folder, key).save("seed", seed := resolve_seed(None))
    key += f"/seed{seed}"
    return seed, Cache(folder, key), Cache(None if own_learners else folder, key)


def _description(
    checked: CheckedStudy,
    procedure: Procedure,
    features: dict[str, Features],
    units: dict[str, str],
) -> dict[str, Any]:
    """Return the attributes of a Comparison that describe its study and what was run on it."""
    study, parameters = checked.study, parameters_of(procedure.sets)
    arms = [None] * len(study.subjects) if study.treatment is None else study.treatment
    index = pd.MultiIndex.from_arrays([arms, study.subjects], names=["arm", "subject"])
    fitted = [each.parameters for each in procedure.learners.values() if procedure.n_repeats]
    read_files = any(getattr(cell, "provenance", None) for cell in study.eeg.to_numpy().flat)
    markers = [  # a table's columns as they were recorded, before any encoding or imputation
        study.columns[own] if isinstance(own := procedure.sets[name], list) else block
        for name, blocks in features.items()
        for block in blocks.values()
        if name not in procedure.changes
    ]
    markers = [table for table in markers if table.shape[1] <= _MOST_MARKERS]
    return {
        "outcomes": _outcome_table(study).assign(unit=[units.get(k, "") for k in study.outcomes]),
        "participants": participant_flow(study),
        "baseline": baseline_table(study, [checked.confounds, *markers]),
        "recorded": {
            k: each.table.set_axis(index)[each.known] for k, each in study.outcomes.items()
        },
        "exclusions": checked.exclusions,
        "duplicates": checked.duplicates,
        "acquisition": checked.acquisition,
        "parameters": parameters,
        "learners": {
            name: each._replace(estimator=None, classifier=None)
            for name, each in procedure.learners.items()
        },
        "versions": versions(),
        "software": software([parameters, fitted], read_files=read_files),
        # These stay empty until the folds have run.
        **{name: pd.DataFrame(columns=COLUMNS[name]) for name in _OF_FOLDS},
        "folds": pd.DataFrame(index=study.subjects).rename_axis(columns="repeat"),
        "policies": {},
    }


def _stated_directions(study: Study) -> dict[str, bool | None]:
    """Say for each outcome whether higher is better, or None if the user has not said so."""
    return {
        k: x.higher_is_better if x.direction_stated else None for k, x in study.outcomes.items()
    }


def _outcome_table(study: Study) -> pd.DataFrame:
    rows = [
        {
            "kind": outcome.kind,
            "positive": outcome.positive,
            "higher_is_better": _stated_directions(study)[name],
            "n": int(outcome.known.sum()),
            "labels": outcome.labels,
            "scale": outcome.scale,
            "direction": outcome.direction,
            "definition": outcome.definition,
            "missing_data": outcome.missing_data,
            "people": study.n_people(outcome.known),
            "excluded": int(study.enrolled[name].sum() - outcome.known.sum()),
            "horizon": getattr(outcome.spec, "horizon", np.nan),
            "scale_caveat": scale_caveat(outcome),
        }
        for name, outcome in study.outcomes.items()
    ]
    table = pd.DataFrame(rows, pd.Index(list(study.outcomes), name="outcome"), dtype=object)
    return table.infer_objects().assign(positive=table["positive"])
