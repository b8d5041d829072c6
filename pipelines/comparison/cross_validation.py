"""The step of a comparison that fits the learners: in every fold, at every site, and to all."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.messages import gather, warn
from ressm_features._utils.parameters import resolve_seed

from ..study.checked import CheckedStudy
from ..study.confounds import check_confounds, describe_confounds
from .biomarker import pattern_tables
from .folds import assign_folds
from .full_sample import FullSample
from .result import COLUMNS
from .running.cache import Cache
from .running.work import EVERYBODY, Plan, Split, run_splits
from .scoring import score_predictions
from .sites import site_scores, site_splits


def derive_seed(seed: int, *key: int) -> int:
    """Return the seed of one fold, or with no `key` that of the full sample."""
    return resolve_seed(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key)))


def cross_validate(
    checked: CheckedStudy,
    plan: Plan,
    full_sample: FullSample,
    settings: Mapping[str, Any],
    cache: Cache,
    *,
    n_jobs: int | None,
    verbose: bool | None,
) -> dict[str, Any]:
    """Run the folds, and return the attributes of a Comparison that come from them."""
    study, seed = checked.study, settings["random_state"]
    folds = assign_folds(study, settings["n_splits"], settings["n_repeats"], seed)
    keys = product(range(settings["n_repeats"]), range(settings["n_splits"]))
    names = {key: "repeat{}-fold{}".format(*key) for key in keys}
    splits = {EVERYBODY: Split(np.zeros(len(folds), dtype=bool), derive_seed(seed))}
    for (repeat, fold), name in names.items():
        splits[name] = Split(folds[:, repeat] == fold, derive_seed(seed, repeat, fold))
    splits |= site_splits(study, derive_seed(seed))
    done = run_splits(
        study, plan, splits, full_sample.features, cache, n_jobs=n_jobs, verbose=verbose
    )
    whole, *others = done.values()
    for category, text in gather([full_sample.fit_notes + whole.notes, *(f.notes for f in others)]):
        warn(text, category)

    by_fold = {key: done[name].tables for key, name in names.items()}
    parts = [tables["predictions"].assign(repeat=r, fold=f) for (r, f), tables in by_fold.items()]
    predictions = pd.concat(parts, ignore_index=True)
    leading = ["features", "outcome", "repeat", "fold"]
    scores = score_predictions(study, plan.models.learners, predictions, plan.changes)
    _warn_of_unscored_folds(scores)
    column = next((e.column for e in plan.models.learners.values() if e.role == "outcome"), None)
    followed = check_confounds(
        study, checked.confounds, predictions, column, plan.n_permutations, seed
    )
    for sentence in describe_confounds(followed, settings, found=True):
        warn(sentence, kind="confound")
    return {
        "scores": scores,
        "predictions": predictions[[*leading, *predictions.columns.drop(leading)]],
        "folds": pd.DataFrame(folds, index=study.subjects).rename_axis(columns="repeat"),
        "sites": site_scores(study, plan.models.learners, splits, done, plan.changes),
        "confounds": followed,
        **_descriptions(whole.tables, several_arms=len(study.arms) > 2),
        **pattern_tables(study, [each.transformer for each in plan.sources], whole.tables, by_fold),
    }


def _descriptions(tables: Mapping[str, pd.DataFrame], *, several_arms: bool) -> dict[str, Any]:
    """Lay out what the models that were fitted to the full sample say of themselves."""
    layout = {name: list(COLUMNS[name]) for name in ("importances", "effects", "heterogeneity")}
    layout["effects"][2:2] = ["arm"] * several_arms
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
