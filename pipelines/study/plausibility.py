"""Values that are probably mistakes: typing errors, constant columns and copies of an outcome."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from ressm_features._utils.messages import listing, warn

from .checks import share_explained
from .study import Study

_FEWEST_ROWS = 10
_RARE = 0.05  # the largest share of the rows that can be outliers at one end, or stray values
_COPY = 0.97  # a rank correlation; a baseline score seldom has more than 0.9 with its follow-up
_MOST_COLUMNS = 50  # among more features, a few extreme values are to be expected


def refuse_implausible_values(table: pd.DataFrame, confirmed: Sequence[str] = ()) -> None:
    """Refuse codes for missing values, except in the columns that the user has `confirmed`."""


def warn_of_implausible_values(study: Study, confirmed: Sequence[str] = ()) -> None:
    """Name each doubtful value with its subject, and each column that cannot serve its purpose."""
    columns = [
        ("outcome", column.rename(str(own) if len(outcome.table.columns) > 1 else name))
        for name, outcome in study.outcomes.items()
        for own, column in outcome.table.items()
        if outcome.kind != "ordered categories"
    ]
    covariates = study.covariates.drop(columns=[study.site], errors="ignore")
    columns += [("covariate", column) for _, column in covariates.items()]
    if len(study.columns.columns) <= _MOST_COLUMNS:
        columns += [("feature", column) for _, column in study.columns.items()]
    for role, column in columns:
        refuse_implausible_values(column.to_frame(), confirmed)
        _check_values(role, column)
    for name, outcome in study.outcomes.items():
        _check_copies(name, outcome.values, outcome.observed, covariates, study.columns)


def _check_values(role: str, column: pd.Series) -> None:
    known, what = column.dropna().infer_objects(), f"The {role} {column.name!r}"
    levels, counts = pd.factorize(known)[::-1]
    counts = np.bincount(counts)
    if len(levels) == 1 and role != "outcome":
        value = levels.tolist()[0]
        if len(known) == len(column):
            text = f"{what} is {value!r} for every subject, so it adds nothing. Check the column."
        else:
            text = (
                f"{what} is {value!r} or blank. A blank counts as missing, so the column is "
                f"constant and adds nothing. If a blank means no, write that for subject "
                f"{listing(column.index[column.isna()])}."
            )
        warn(text, kind="implausible", subjects=column.index[column.isna()])
    if len(known) < _FEWEST_ROWS or len(levels) < 3:
        return
    second = np.sort(counts)[-2]
    odd, why = ~known.isin(levels[counts >= second]).to_numpy(), "has two values but for"
    most = max(1, _RARE * len(known)) if len(levels) == 3 else 3
    if not 0 < odd.sum() <= min(most, second / 3):
        odd, why = _outliers(known), "is far outside the range of the other subjects in"
    if odd.any():
        values = dict(zip(known.index[odd], map(repr, known[odd].tolist()), strict=True))
        cited = listing(f"subject {subject} ({value})" for subject, value in values.items())
        warn(
            f"{what} {why} {cited}. Such a value can decide the result. It was analysed as it "
            "stands: correct it if it is a mistake, or leave the cell empty if it means missing.",
            kind="implausible",
            subjects=values,
        )


def _outliers(column: pd.Series) -> np.ndarray:
    """Mark the few values that a gap, wider than the range of the rest, sets apart at one end.

    A rule in standard deviations would also flag the long tail of a skewed variable.
    """
    odd = np.zeros(len(column), dtype=bool)
    if column.dtype.kind not in "fiu":
        return odd
    few = max(2, int(_RARE * len(column)))
    for values in (sign * column.to_numpy(dtype=float) for sign in (1, -1)):
        ordered = np.sort(values)
        top, ranges = ordered[-few:], ordered[-few - 1 : -1] - ordered[few]
        apart = (np.diff(ordered)[-few:] > 1.25 * ranges) & (ranges > 0)
        odd |= values >= top[apart].min(initial=np.inf)
    return odd


def _check_copies(
    name: str,
    outcome: np.ndarray,
    rows: np.ndarray,
    covariates: pd.DataFrame,
    features: pd.DataFrame,
) -> None:
    """Warn of a column that gives the outcome away, or of covariates that do so together."""
    table, outcome = pd.concat([covariates, features], axis=1)[rows], outcome[rows]
    numbers = table.select_dtypes(["number", "bool"]).astype(float)
    if len(outcome) < _FEWEST_ROWS or not table.shape[1]:
        return
    with np.errstate(all="ignore"):
        alike = numbers.reset_index(drop=True).rank().corrwith(pd.Series(stats.rankdata(outcome)))
    copies = list(alike.index[alike.abs() >= _COPY])
    binary, counts = len(np.unique(outcome)) == 2, table.nunique()
    for key in table.columns[(counts <= 10) | (binary and table.shape[1] <= _MOST_COLUMNS)]:
        has = table[key].notna().to_numpy()
        values, own = outcome[has], table[key][has]
        # A cut of the outcome into a few groups, or an outcome that is a cut of this column.
        if counts[key] <= 10:
            share = share_explained(values, own.astype(str).to_numpy())
        else:
            share = share_explained(own.to_numpy(dtype=float), values) if key in numbers else 0
        if share >= _COPY and len(own) >= _FEWEST_ROWS and key not in copies:
            copies.append(key)
    complete = numbers.loc[:, numbers.columns.isin(covariates.columns)].copy()
    complete[name] = outcome
    complete = complete.dropna()
    if not copies and len(complete) > 2 * complete.shape[1] > 4:
        scaled = np.nan_to_num(stats.zscore(complete.loc[:, complete.nunique() > 1].to_numpy()))
        slopes = np.linalg.lstsq(scaled[:, :-1], scaled[:, -1])[0]
        if np.var(scaled[:, -1] - scaled[:, :-1] @ slopes) < 1e-4:
            copies = list(complete.columns[complete.nunique() > 1][:-1][np.abs(slopes) > 0.05])
    if copies:
        warn(
            f"The outcome {name!r} can be read off {listing(map(repr, copies))}, which may be a "
            "copy of it or have been measured with it. Nothing is then left to predict. Use only "
            "columns that were known at baseline.",
            kind="leak",
        )
