"""The step of a comparison that fits the learners: in every fold, at every site, and to all."""

from collections.abc import Collection, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from ressm_features._utils.messages import gather, warn
from ressm_features._utils.parameters import resolve_seed
from ressm_features._utils.words import listing

from ..design.targets import arm_codes
from ..evaluation.held_out import split_predictions
from ..study.checks import CheckedStudy, shortages
from ..study.confounds import check_confounds, describe_confounds
from ..study.study import Study
from .biomarker import pattern_tables
from .cache import Cache
from .full_sample import FullSample
from .learners import Learner, score_name
from .result import COLUMNS, SCORE_COLUMNS, SITE_COLUMNS
from .schedule import EVERYBODY, run_splits
from .splits import Finished, Procedure, Split

_LEAST_PER_CLASS = 3  # in the training rows, which ridge holds out in turn


def derive_seed(seed: int, *key: int) -> int:
    """Return the seed of one fold, or with no `key` that of the full sample."""
    return resolve_seed(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key)))


def cross_validate(
    checked: CheckedStudy,
    procedure: Procedure,
    full_sample: FullSample,
    settings: Mapping[str, Any],
    cache: Cache,
    *,
    n_jobs: int | None,
    verbose: bool | None,
) -> dict[str, Any]:
    """Run the folds, and return the attributes of a Comparison that come from them."""
    study, seed = checked.study, settings["random_state"]
    folds = assign_folds(study, procedure.n_splits, procedure.n_repeats, seed)
    keys = product(range(procedure.n_repeats), range(procedure.n_splits))
    names = {key: "repeat{}-fold{}".format(*key) for key in keys}
    splits = {EVERYBODY: Split(np.zeros(len(folds), dtype=bool), derive_seed(seed))}
    for (repeat, fold), name in names.items():
        splits[name] = Split(folds[:, repeat] == fold, derive_seed(seed, repeat, fold))
    splits |= site_splits(study, derive_seed(seed))
    done = run_splits(
        study, procedure, splits, full_sample.features, cache, n_jobs=n_jobs, verbose=verbose
    )
    whole, *others = done.values()
    for text in gather([full_sample.fit_notes + whole.notes, *(f.notes for f in others)]):
        warn(text)

    by_fold = {key: done[name].tables for key, name in names.items()}
    parts = [tables["predictions"].assign(repeat=r, fold=f) for (r, f), tables in by_fold.items()]
    predictions = pd.concat(parts, ignore_index=True)
    leading = ["features", "outcome", "repeat", "fold"]
    scores = score_predictions(study, procedure.learners, predictions, procedure.changes)
    _warn_of_unscored_folds(scores)
    column = next((e.column for e in procedure.learners.values() if e.role == "outcome"), None)
    followed = check_confounds(
        study, checked.confounds, predictions, column, procedure.n_permutations, seed
    )
    for sentence in describe_confounds(followed, settings, found=True):
        warn(sentence, kind="confound")
    return {
        "scores": scores,
        "predictions": predictions[[*leading, *predictions.columns.drop(leading)]],
        "folds": pd.DataFrame(folds, index=study.subjects).rename_axis(columns="repeat"),
        "sites": site_scores(study, procedure.learners, splits, done, procedure.changes),
        "confounds": followed,
        **_descriptions(whole.tables, several_arms=len(study.arms) > 2),
        **pattern_tables(
            study, [each.transformer for each in procedure.sources], whole.tables, by_fold
        ),
    }


def _descriptions(tables: Mapping[str, pd.DataFrame], *, several_arms: bool) -> dict[str, Any]:
    """Lay out what the models that were fitted to the full sample say of themselves."""
    layout = {name: list(COLUMNS[name]) for name in ("importances", "effects", "heterogeneity")}
    if several_arms:
        layout["effects"].insert(2, "arm")
    layout["policies"] = ["features", "outcome", "policy"]
    found = {k: tables.get(k, pd.DataFrame()).reindex(columns=own) for k, own in layout.items()}
    policies = {(name, outcome): tree for name, outcome, tree in found["policies"].to_numpy()}
    return {**found, "policies": policies}


def _warn_of_unscored_folds(scores: pd.DataFrame) -> None:
    lacking = scores.loc[scores["value"].isna(), ["outcome", "repeat", "fold"]].drop_duplicates()
    for outcome, count in lacking["outcome"].value_counts().items():
        warn(
            f"{outcome!r} is constant in {count} held-out folds, which have no AUC. Lower "
            f"`n_splits`."
        )


def assign_folds(study: Study, n_splits: int, n_repeats: int, seed: int) -> np.ndarray:
    """Return the fold in which each row is held out, of shape (rows, repeats).

    People are sorted by which outcomes they have, their binary outcomes and their arm, in random
    order among equals, and dealt to the folds in turn. Unlike scikit-learn's splitters, which
    know one flat label, this keeps the leading strata balanced when their combinations are rare.
    Each site is dealt apart, and its parts go to the folds that most lack people like theirs.
    """
    outcomes = study.outcomes.values()
    strata = [np.nan_to_num(each.values, nan=-1) for each in outcomes if each.binary]
    if study.treatment is not None:
        strata.insert(1, arm_codes(study.treatment, study.arms))
    strata += [each.known for each in outcomes]
    by_person = pd.DataFrame(np.array(strata, dtype=float).T).groupby(study.persons)
    keys = [*by_person.mean().to_numpy().T, by_person.size().to_numpy()]

    sites = np.zeros(by_person.ngroups, dtype=int)
    if study.site is not None:
        sites[study.persons] = pd.factorize(study.covariates[study.site])[0]
    kinds = np.hstack([key[:, None] == np.unique(key) for key in keys])
    kinds = kinds / np.sqrt(kinds.sum(axis=0))  # the cost below is then a chi-square

    folds = np.empty((by_person.ngroups, n_repeats), dtype=int)
    for repeat in range(n_repeats):
        shuffle = np.random.default_rng([seed, repeat]).permutation(len(folds))
        order, totals = np.lexsort([shuffle, *keys[::-1]]), np.zeros((n_splits, kinds.shape[1]))
        for site in np.unique(sites):
            people = order[sites[order] == site]
            parts, members = np.arange(len(people)) % n_splits, np.eye(n_splits)
            if totals.any():
                parts = linear_sum_assignment(members[parts].T @ kinds[people] @ totals.T)[1][parts]
            folds[people, repeat] = parts
            totals += members[parts].T @ kinds[people]
    return folds[study.persons]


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


def site_splits(study: Study, seed: int) -> dict[str, Split]:
    """Hold out each site, with any session that its people had elsewhere."""
    splits = {}
    for number, (label, rows) in enumerate(study.sites.items()):
        held_out, skipped = np.isin(study.persons, study.persons[rows]), []
        for name, outcome in study.outcomes.items():
            if not (rows & outcome.known).any():
                skipped.append(name)
            elif reason := _obstacle(study, name, held_out):
                warn(f"Site {label!r} has no leave-one-site-out score for {name!r}: {reason}.")
                skipped.append(name)
        if len(skipped) < len(study.outcomes):
            splits[f"site{number}"] = Split(held_out, seed, tuple(skipped))
    return splits


def site_scores(
    study: Study,
    learners: Mapping[str, Learner],
    splits: Mapping[str, Split],
    done: Mapping[str, Finished],
    changes: Collection[str] = (),
) -> pd.DataFrame:
    """Score each site as one fold. A metric that its outcomes leave undefined is NaN."""
    parts = []
    for number, (label, rows) in enumerate(study.sites.items()):
        if (key := f"site{number}") not in splits:
            continue
        by_set = done[key].tables["predictions"].groupby(["outcome", "features"], sort=False)
        own = pd.concat(
            table[rows[splits[key].held_out & study.outcomes[str(outcome)].known]]
            for (outcome, _), table in by_set
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = score_predictions(study, learners, own.assign(repeat=0, fold=0), changes)
        sizes = {name: study.n_people(rows & each.known) for name, each in study.outcomes.items()}
        values = scores["value"].where(np.isfinite(scores["value"]))
        scores["metric"] = list(map(score_name, scores["model"], scores["metric"]))
        parts.append(scores.assign(site=label, value=values, n=scores["outcome"].map(sizes)))
    if not parts:
        return pd.DataFrame(columns=SITE_COLUMNS)
    return pd.concat(parts, ignore_index=True)[SITE_COLUMNS]


def _obstacle(study: Study, name: str, held_out: np.ndarray) -> str | None:
    """Say why the other sites cannot train the models of an outcome, if they cannot."""
    if not (train := study.outcomes[name].known & ~held_out).any():
        return "no other site has subjects to train on"
    for who, rows, least in shortages(study, name, train, _LEAST_PER_CLASS):
        return f"the other sites have {study.n_people(rows)} subjects {who}, and {least} are needed"
    if empty := [str(c) for c, known in study.covariates[train].count().items() if not known]:
        return f"no other site has the covariate {listing(empty)}"
    return None
