"""Whether held-out predictions are associated with the confounders that the user names."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing

from ..design.columns import as_named
from ..design.targets import tidy_labels
from ..evaluation.statistics import holm
from ..significance.confounding import is_categorical, partial_confounder_test
from .study import Study

CONFOUND_COLUMNS = ["features", "outcome", "confound", "n", "partial_r2", "p_value", "p_adjusted"]
_FEWEST_PEOPLE = 10


def read_confounds(cohort: pd.DataFrame, names: Sequence[str], study: Study) -> pd.DataFrame:
    """Return the named columns in the study's rows, or refuse one that cannot be tested."""
    cohort, columns = as_named(cohort, names), {}
    for name in dict.fromkeys(names):
        if (count := list(cohort.columns).count(name)) != 1:
            raise ValueError(
                f"`confounds` names {name!r}, but the cohort has {count or 'no'} columns of "
                f"that name. Choose among {listing(cohort.columns, 30)}."
            )
        if name in study.outcomes or name in study.eeg:
            raise ValueError(f"{name!r} is an outcome or the EEG. Take it out of `confounds`.")
        column = tidy_labels(cohort[name].iloc[study.rows]).infer_objects()
        if (missing := column.isna().to_numpy()).any() and not missing.all():
            who = listing(column.index[missing])
            warn(f"Left out of the test of {name!r}, because its value is missing: {who}.")
        for outcome in study.outcomes:
            _check_values(column.iloc[_first_rows(study, outcome)].dropna(), outcome)
        columns[name] = column.reset_index(drop=True)
    return pd.DataFrame(columns)


def check_confounds(
    study: Study,
    confounds: pd.DataFrame,
    predictions: pd.DataFrame,
    predicted_by: str | None,
    count: int,
    seed: int,
) -> pd.DataFrame:
    """Test each set's predictions, averaged over the repeats, in each person's first row."""
    if confounds.empty or predicted_by is None:
        return pd.DataFrame(columns=CONFOUND_COLUMNS)
    rng, rows = np.random.default_rng(seed), []
    firsts = predictions.drop_duplicates(["outcome", "features", "repeat", "person"])
    for name, outcome in study.outcomes.items():
        own = firsts[firsts["outcome"] == name]
        means = own.pivot_table(predicted_by, index="person", columns="features", sort=False)
        first = _first_rows(study, name)
        for confound, column in confounds.items() if len(means) else ():
            has = first[column.notna().to_numpy()[first]]
            predicted = means.loc[study.persons[has]].to_numpy()
            found = partial_confounder_test(
                outcome.values[has], predicted, column.iloc[has], count, rng
            )
            for features, r2, p_value in zip(means.columns, *found, strict=True):
                rows.append((features, name, confound, len(has), r2, p_value))
    table = pd.DataFrame(rows, columns=CONFOUND_COLUMNS[:-1])
    return table.assign(p_adjusted=holm(table["p_value"].tolist()))


def describe_confounds(
    table: pd.DataFrame, settings: Mapping[str, Any], level: float = 0.95, *, found: bool
) -> Iterator[str]:
    """Give either the confounds that were `found` or could not be tested, or the others."""
    for (outcome, confound), rows in table.groupby(["outcome", "confound"], sort=False):
        follow = rows[rows["p_adjusted"] < 1 - level].to_dict("records")
        beyond = f"{confound}, given {outcome}"
        if rows["p_value"].isna().all():
            if found:
                yield (
                    f"Possible confound: {confound} could not be tested, because either it or the "
                    f"predictions have no variance left after adjustment for {outcome}."
                )
        elif follow and found:
            sets = ", ".join(
                f'"{row["features"]}" (partial R² = {row["partial_r2"]:.2f}, adjusted p = '
                f"{row['p_adjusted']:.2g})"
                for row in follow
            )
            used = confound in [*settings["covariates"], settings.get("site")]
            why = " It is a covariate, so every model includes it." * used
            yield f"Confound: the predictions of {sets} are associated with {beyond}.{why}"
        elif not follow and not found:
            yield (
                f"There is no evidence that any predictions are associated with {beyond} (adjusted "
                f"p = {rows['p_adjusted'].min():.2g} or more). The more strongly the confounder is "
                "related to the outcome, the less power this test has."
            )


def _first_rows(study: Study, outcome: str) -> np.ndarray:
    rows = np.flatnonzero(study.outcomes[outcome].known)
    return rows[np.unique(study.persons[rows], return_index=True)[1]]


def _check_values(column: pd.Series, outcome: str) -> None:
    name, levels = column.name, column.nunique()
    if len(column) < _FEWEST_PEOPLE or levels < 2:
        raise ValueError(
            f"The confound {name!r} has {levels} distinct values in {len(column)} people with "
            f"{outcome!r}, but the test needs at least 2 distinct values and {_FEWEST_PEOPLE} "
            f"people. Take it out of `confounds`."
        )
    if is_categorical(column) and levels > len(column) / 2:
        raise ValueError(
            f"The confound {name!r} has {levels} labels in {len(column)} people "
            f"({listing(map(repr, column.unique().tolist()))}), which is too many for a "
            "categorical variable. Merge the labels, or make them all numbers."
        )
