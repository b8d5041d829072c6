"""Values that are probably mistakes: missing codes, typing errors and copies of an outcome."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing
from ressm_features.tables.cells import CODES, as_list, likely_codes
from ressm_features.tables.ids import columns_like

from .endpoints import outcome_columns
from .study import Study

_FEWEST_ROWS = 10
_RARE = 0.05  # the largest share of the rows that can be outliers at one end, or stray values
#: Rank correlations with an outcome. A stable baseline value, such as weight, can reach the first.
_ALIKE, _COPY = 0.97, 0.995
#: Shares of the variance of an outcome's ranks that the hierarchy's groups explain. A split at the
#: median explains 0.75, and a copy of a binary outcome with one label in ten changed 0.64.
GIVES_AWAY = 0.5
SUSPICIOUS = 0.25

_MOST_COLUMNS = 50  # among more features, a few extreme values are to be expected


def refuse_implausible_values(table: pd.DataFrame, confirmed: Sequence[str] = ()) -> None:
    """Refuse missing codes and values of another magnitude, except in the `confirmed` columns."""
    wide, faults = table.shape[1] > _MOST_COLUMNS, []
    for name, column in table.items():
        if column.dtype.kind not in "fiuO" or isinstance(column.dtype, pd.CategoricalDtype):
            continue
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        if columns_like(as_list(confirmed), name) or (wide and not np.isin(values, CODES).any()):
            continue
        known = np.isfinite(values)
        codes, odd = likely_codes(values, name), np.zeros(len(values), dtype=bool)
        if wide or known.sum() < _FEWEST_ROWS:  # where a single 99 may well be a measurement
            codes = [c for c in codes if not 0 < c < 999 or (wide and np.sum(values == c) > 2)]
        else:
            odd[known] = _of_another_magnitude(values[known])
        if (odd := odd | np.isin(values, codes)).any():
            cited = zip(values[odd], table.index[odd], strict=True)
            faults.append(f"{name!r} has " + listing(f"{x:.12g} (subject {s})" for x, s in cited))
    if faults:
        raise ValueError(
            f"Some values look like typing errors or codes for a missing value: "
            f"{listing(faults)}. Correct them, or leave the cells empty (`na_values` does "
            f"so when a table is read). If they are right, name the column in `confirmed`."
        )


def _of_another_magnitude(values: np.ndarray) -> np.ndarray:
    """Mark the values that stand far above the others even on a log scale, as no skewed ones do."""
    odd, positive = np.zeros(len(values), dtype=bool), values > 0
    if values.min() >= 0 and len(np.unique(values[positive])) >= _FEWEST_ROWS:
        own = values[positive]
        odd[positive] = _outliers(own, 7, trim=False) & _outliers(np.log(own), 1.4, trim=False)
    return odd


def check_values(study: Study, confirmed: Sequence[str] = ()) -> None:
    """Refuse what is nearly certain to be a mistake, and name the values that are only unusual."""
    recorded = {
        name: outcome.table.set_axis(outcome_columns(outcome.spec), axis=1)
        for name, outcome in study.outcomes.items()
        if outcome.kind != "ordered categories"
    }
    covariates = study.covariates.drop(columns=[study.site, *study.strata], errors="ignore")
    tables = [("outcome", table) for table in recorded.values()]
    for role, table in [*tables, ("covariate", covariates), ("feature", study.columns)]:
        refuse_implausible_values(table, confirmed)
        for name, column in table.items() if table.shape[1] <= _MOST_COLUMNS else ():
            if not columns_like(as_list(confirmed), name):
                _check_column(role, column)
    covariates, features = (
        table[[name for name in table if not columns_like(as_list(confirmed), name)]]
        for table in (covariates, study.columns)
    )
    in_trial = study.treatment is not None
    for name, outcome in study.outcomes.items():
        _check_copies(name, outcome.values, outcome.observed, covariates, features, in_trial)
        if outcome.incomplete is not None:  # whose values are not the recorded ones
            last = recorded[name][name].to_numpy(float, na_value=np.nan)
            _check_copies(name, last, ~np.isnan(last), covariates, features, in_trial)


def _check_column(role: str, column: pd.Series) -> None:
    known, what = column.dropna().infer_objects(), f"The {role} {column.name!r}"
    levels, counts = pd.factorize(known)[::-1]
    counts = np.bincount(counts)
    if len(levels) == 1 and role != "outcome":
        value = levels.tolist()[0]
        if column.isna().mean() > 2 * _RARE and len(column) >= _FEWEST_ROWS:
            raise ValueError(
                f"{what} is {value!r} or blank, and every blank would be imputed as {value!r}. If "
                f"a blank means no, write that for subject {listing(column.index[column.isna()])}. "
                f"If it means unknown, name the column in `confirmed`."
            )
        text = f"{what} is {value!r} for every subject who has a value, so it adds nothing."
        warn(text, kind="implausible")
    if len(known) < _FEWEST_ROWS or len(levels) < 3:
        return
    second = np.sort(counts)[-2]
    odd, why = ~known.isin(levels[counts >= second]).to_numpy(), "has two values but for"
    most = max(1, _RARE * len(known)) if len(levels) == 3 else 3
    if not 0 < odd.sum() <= min(most, second / 3):
        if known.dtype.kind not in "fiu":
            return
        numbers, why = known.to_numpy(float), "is far outside the range of the other subjects in"
        odd = _outliers(numbers, 1.25) | _outliers(-numbers, 1.25)
    if odd.any():
        values = dict(zip(known.index[odd], map(repr, known[odd].tolist()), strict=True))
        cited = listing(f"subject {subject} ({value})" for subject, value in values.items())
        warn(
            f"{what} {why} {cited}. Such a value can decide the result. It was analysed as it "
            "stands: correct it if it is a mistake, or leave the cell empty if it means missing.",
            kind="implausible",
            subjects=values,
        )


def _outliers(values: np.ndarray, ratio: float, *, trim: bool = True) -> np.ndarray:
    """Mark the few highest values, if their gap from the rest is `ratio` times the rest's range.

    A rule in standard deviations would also flag the long tail of a skewed variable. With `trim`,
    the range leaves out as many of the lowest values.
    """
    few, ordered = max(2, int(_RARE * len(values))), np.sort(values)
    ranges = ordered[-few - 1 : -1] - ordered[few if trim else 0]
    apart = (np.diff(ordered)[-few:] > ratio * ranges) & (ranges > 0)
    return values >= ordered[-few:][apart].min(initial=np.inf)


def _is_cut(score: np.ndarray, groups: np.ndarray) -> bool:
    """Tell a cut of a score, near which many subjects lie, from groups that lie far apart."""
    spans = pd.Series(score).groupby(groups).agg(["min", "max"]).sort_values("min").to_numpy()
    cut, step = (spans[0, 1] + spans[1, 0]) / 2, np.diff(np.unique(score)).min()
    return bool(np.mean(np.abs(score - cut) <= max(0.3 * score.std(), step)) > 0.08)


def _check_copies(
    name: str,
    outcome: np.ndarray,
    rows: np.ndarray,
    covariates: pd.DataFrame,
    features: pd.DataFrame,
    in_trial: bool,
) -> None:
    """Refuse a column that gives the outcome away, or covariates that do so together."""
    table, outcome = pd.concat([covariates, features], axis=1)[rows], outcome[rows]
    numbers = table.select_dtypes(["number", "bool"]).astype(float)
    if len(outcome) < _FEWEST_ROWS or not table.shape[1]:
        return
    with np.errstate(all="ignore"):
        alike = numbers.reset_index(drop=True).rank().corrwith(pd.Series(stats.rankdata(outcome)))
    alike = alike[numbers.count() >= _FEWEST_ROWS].abs()
    close = list(alike.index[alike >= _ALIKE])
    copies = [key for key in close if key in features or alike[key] >= _COPY]
    binary, counts = len(np.unique(outcome)) == 2, table.nunique()
    for key in table.columns[(counts <= 10) | (binary and table.shape[1] <= _MOST_COLUMNS)]:
        has = table[key].notna().to_numpy()
        values, own = outcome[has], table[key][has]
        # A cut of the outcome into a few groups, or an outcome that is a cut of this column.
        if counts[key] > 10 and key not in numbers:
            continue
        score, groups = (
            (values, own.astype(str).to_numpy())
            if counts[key] <= 10
            else (own.to_numpy(float), values)
        )
        if (
            len(own) >= _FEWEST_ROWS
            and key not in copies
            and share_explained(score, groups) >= _ALIKE
        ):
            # Outside a trial, a diagnosis may well be studied beside the score that defines it.
            is_recoded = len(set(score)) == len(set(groups))
            (copies if is_recoded or (in_trial and _is_cut(score, groups)) else close).append(key)
    complete = numbers.loc[:, numbers.columns.isin(covariates.columns)].copy()
    complete[name] = outcome
    complete = complete.dropna()
    if not copies and len(complete) > 2 * complete.shape[1] > 4:
        scaled = np.nan_to_num(stats.zscore(complete.loc[:, complete.nunique() > 1].to_numpy()))
        slopes = np.linalg.lstsq(scaled[:, :-1], scaled[:, -1])[0]
        if np.var(scaled[:, -1] - scaled[:, :-1] @ slopes) < 1e-4:
            copies = list(complete.columns[complete.nunique() > 1][:-1][np.abs(slopes) > 0.05])
    if copies:
        raise ValueError(
            f"The outcome {name!r} can be read off {listing(map(repr, copies))}, which may be a "
            "copy of it or have been measured with it. Use only columns that were known at "
            f"baseline. If this is one, name it in `confirmed`."
        )
    if close:
        warn(
            f"The outcome {name!r} follows {listing(map(repr, dict.fromkeys(close)))} so closely "
            "that little is left to predict. Check that it was known at baseline.",
            kind="leak",
        )


def check_groups(study: Study) -> None:
    """Refuse a RESSM's hierarchy whose groups tell the outcome or the arm."""
    why = (
        "The RESSM shrinks the estimates of every subject, including held-out subjects, towards "
        "the mean of that subject's group. The features therefore reveal the group even if the "
        "EEG does not. Read the cohort without a group, or with one that is known beforehand, "
        "such as the site."
    )
    for column in study.eeg:
        labels = [repr(getattr(recording, "group", None)) for recording in study.eeg[column]]
        groups = np.array(labels)
        these = f"The groups of the recordings in {column!r} ({listing(sorted(set(labels)))})"
        for name, outcome in study.outcomes.items():
            share = share_explained(outcome.values[outcome.known], groups[outcome.known])
            if share >= GIVES_AWAY:
                raise ValueError(
                    f"{these} give away the outcome {name!r}, which is data leakage. {why}"
                )
            if share >= SUSPICIOUS:
                message = (
                    f"{these} explain {share:.0%} of the variance in the ranks of the outcome "
                    f"{name!r}. {why}"
                )
                warn(message, kind="leak")
        if study.treatment is not None:
            shares = (share_explained(1.0 * (study.treatment == arm), groups) for arm in study.arms)
            if max(shares) >= GIVES_AWAY:
                raise ValueError(
                    f"{these} give away the treatment, which biases the estimated treatment "
                    f"effects. {why}"
                )


def share_explained(values: np.ndarray, groups: np.ndarray) -> float:
    """Return the adjusted R² of the values' ranks on the groups; 1 if groups cut them cleanly."""
    ranks = pd.Series(values).rank()
    by_group = ranks.groupby(groups)
    if not 1 < by_group.ngroups < len(ranks):
        return 0.0
    spans = by_group.agg(["min", "max"]).sort_values("min").to_numpy()
    if (spans[1:, 0] > spans[:-1, 1]).all() and by_group.size().min() > 2:
        return 1.0
    within = ((ranks - by_group.transform("mean")) ** 2).sum() / (len(ranks) - by_group.ngroups)
    return float(1 - within / np.var(ranks.to_numpy(), ddof=1))
