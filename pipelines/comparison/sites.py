"""The scores at each site of a comparison, from models that were trained on the others."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing

from ..study.study import MIN_PER_ARM, Study
from .learners import Learner, score_name
from .running.work import Finished, Split
from .scoring import score_predictions

SITE_COLUMNS = ["features", "outcome", "site", "metric", "value", "n"]

_LEAST_PER_CLASS = 3  # in the training rows, which ridge holds out in turn


def site_splits(study: Study, seed: int) -> dict[str, Split]:
    """Hold out each site, with any session that its people had elsewhere."""
    splits = {}
    for number, (label, rows) in enumerate(_sites(study)):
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
    for number, (label, rows) in enumerate(_sites(study)):
        if (key := f"site{number}") not in splits:
            continue
        by_set = done[key].tables["predictions"].groupby(["outcome", "features"], sort=False)
        own = pd.concat(
            table[rows[splits[key].held_out & study.outcomes[str(outcome)].known]]
            for (outcome, _), table in by_set
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = score_predictions(study, learners, own.assign(repeat=0, fold=0), changes)
        sizes = {name: _count(study, rows & each.known) for name, each in study.outcomes.items()}
        values = scores["value"].where(np.isfinite(scores["value"]))
        scores["metric"] = list(map(score_name, scores["model"], scores["metric"]))
        parts.append(scores.assign(site=label, value=values, n=scores["outcome"].map(sizes)))
    if not parts:
        return pd.DataFrame(columns=SITE_COLUMNS)
    return pd.concat(parts, ignore_index=True)[SITE_COLUMNS]


def _sites(study: Study) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield each site's label, as the user gave it, and its rows."""
    if study.site is not None:
        codes, labels = pd.factorize(study.covariates[study.site], sort=True)
        for code, label in enumerate(labels.tolist()):
            yield label, codes == code


def _count(study: Study, rows: np.ndarray) -> int:
    return len(set(study.persons[rows]))


def _obstacle(study: Study, name: str, held_out: np.ndarray) -> str | None:
    """Say why the other sites cannot train the models of an outcome, if they cannot."""
    outcome = study.outcomes[name]
    train = outcome.known & ~held_out
    if not train.any():
        return "no other site has subjects to train on"
    needs = [("with that outcome", train, 2 * _LEAST_PER_CLASS)]
    if outcome.binary:
        rarer = min((train & (outcome.values == value) for value in (0, 1)), key=np.sum)
        needs.append(("in the rarer class", rarer, _LEAST_PER_CLASS))
    for arm in study.arms.tolist():
        needs.append((f"in arm {arm!r}", train & (study.treatment == arm), MIN_PER_ARM))
    for who, rows, least in needs:
        if (count := _count(study, rows)) < least:
            return f"the other sites have {count} subjects {who}, where {least} are needed"
    if empty := [str(c) for c, known in study.covariates[train].count().items() if not known]:
        return f"no other site has the covariate {listing(empty)}"
    return None
