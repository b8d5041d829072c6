"""What goes with each row of a design matrix: its outcome, treatment and person."""

from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing
from ressm_features.tables.cells import label_key, refuse_strays, usual_spellings

from .columns import as_pandas


def tidy_labels(column: pd.Series) -> pd.Series:
    """Spell alike the labels that differ in case or spaces, and take a blank one for missing.

    A pandas categorical is left as it is: its levels are the user's explicit choice.
    """
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "fiub":
        return column
    refuse_strays(column)
    text = [value for value in column if isinstance(value, str)]
    usual = usual_spellings(text, f"Column {column.name}")
    if all(old == new and new for old, new in usual.items()):
        return column
    return column.map(lambda value: (usual[value] or None) if value in usual else value)


def find_label(labels: list[Any], wanted: Any) -> Any:
    """Return the one label that `wanted` spells in another case or spacing, or else `wanted`."""
    if isinstance(wanted, str) and wanted not in labels:
        key = label_key(wanted)
        alike = [label for label in labels if isinstance(label, str) and label_key(label) == key]
        if len(alike) == 1:
            return alike[0]
    return wanted


def matched_rows(X: Any, values: Any, name: str = "y") -> Any:
    """Return `values` in the order of the subject ids in `X`'s index.

    Rows are paired by position unless both are pandas objects with ids. An index of integers
    that has no name is taken for row numbers, unless both have the same numbers and neither is
    pandas' default 0, 1, 2, …. A warning says when pairing by position contradicts such an index.

    Parameters
    ----------
    X : DataFrame or array-like
    values : Series, DataFrame, array-like or None
        The outcomes, groups or strata. If `X` has several rows for an id, `values` has either
        the same rows in the same order, or one row for each id.
    name : str, default="y"
        What to call `values` in a message.

    Raises
    ------
    ValueError
        If the ids differ, or if repeated ids make the match ambiguous.
    """
    X = as_pandas(X) if isinstance(values, pd.Series | pd.DataFrame) else X
    if not all(isinstance(each, pd.Series | pd.DataFrame) for each in (X, values)):
        return values
    if X.index.equals(values.index):
        return values
    wanted, given = (pd.Index([str(label) for label in each.index]) for each in (X, values))
    if wanted.equals(given):
        return values
    same_ids = set(wanted) == set(given)
    numbered = [index for index in (X.index, values.index) if _may_be_row_numbers(index)]
    default = any(index.equals(pd.RangeIndex(len(index))) for index in numbered)
    if same_ids and given.is_unique and not default:
        return values.iloc[given.get_indexer(wanted)]
    if numbered:
        reordered = not wanted[wanted.isin(given)].equals(given[given.isin(wanted)])
        shifted = len(numbered) == 2 and not default and wanted.isin(given).any()
        if len(wanted) == len(given) and (reordered or shifted):
            warn(
                f"The indexes of X and {name} disagree. They look like row numbers, so the rows "
                f"were paired by position. If they are subject ids, pass {name}.loc[X.index]; "
                f"if the order is right, pass {name}.to_numpy().",
                stacklevel=3,
            )
        return values
    if same_ids:
        raise ValueError(
            f"X and {name} list their subjects in different orders, and cannot be matched because "
            f"{name} repeats the id {listing(given[given.duplicated()].unique())}. Take both "
            "from the same table, or give each row an id of its own."
        )
    only = {"X": wanted.difference(given), name: given.difference(wanted)}
    found = " and ".join(
        f"only {side} has {listing(ids)}" for side, ids in only.items() if len(ids)
    )
    raise ValueError(
        f"The indexes of X and {name} hold different subject ids: {found}. Pass "
        f"{name}.loc[X.index], also before cross-validation, which splits rows by position. If "
        f"the rows are in the same order under other ids, pass {name}.to_numpy()."
    )


def _may_be_row_numbers(index: pd.Index) -> bool:
    return index.name is None and index.dtype.kind in "iu"


def split_target(y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Check a two-column target and take it apart.

    Parameters
    ----------
    y : DataFrame or array-like of shape (n_subjects, 2)
        The outcome (numbers or booleans), then the treatment (any labels).

    Returns
    -------
    outcome : ndarray of float, shape (n_subjects,)
    treatment : ndarray of shape (n_subjects,)
        The labels as given.
    """
    if (y := as_pandas(y)) is None:
        raise ValueError("The estimator requires y to be passed, but the target y is None.")
    table = y if isinstance(y, pd.DataFrame) else np.asarray(y, dtype=object)
    if table.ndim != 2 or table.shape[1] != 2:
        raise ValueError(
            "y needs two columns, the outcome and then the treatment, as in "
            f"cohort[['outcome', 'treatment']]; its shape is {table.shape}."
        )
    table = pd.DataFrame(table).infer_objects()
    for position, role in enumerate(["outcome", "treatment"]):
        refuse_strays(table.iloc[:, position])
        missing = table.iloc[:, position].isna().to_numpy()
        if missing.any():
            raise ValueError(
                f"The {role} is missing in rows {listing(table.index[missing])}. "
                "Fill it in or leave those rows out."
            )
    numbers = pd.to_numeric(table.iloc[:, 0].astype(object), errors="coerce")
    outcome = numbers.to_numpy(dtype=float)
    if not np.isfinite(outcome).all():
        raise ValueError(
            "The outcome, y's first column, is not a finite number in rows "
            f"{listing(table.index[~np.isfinite(outcome)])}. Code a binary outcome as 0 and 1."
        )
    return outcome, table.iloc[:, 1].astype(object).infer_objects().to_numpy()


def order_arms(treatment: Any, control: Any = None, *, need_control: bool = True) -> np.ndarray:
    """List the arms, the control first and the others sorted.

    Parameters
    ----------
    treatment : array-like of shape (n_subjects,)
        Each subject's arm.
    control : label, optional
        The control arm. It may be left out only for arms coded False/True or 0, 1, 2, …, where
        it is False or 0: a wrong guess would reverse the sign of every effect.
    need_control : bool, default=True
        If False, any labels are accepted without a control, for analyses that treat arms alike.

    Returns
    -------
    ndarray of shape (n_arms,)
    """
    arms = pd.unique(np.asarray(treatment))
    try:
        arms = np.sort(arms)
    except TypeError:
        arms = arms[np.argsort(arms.astype(str))]
    labels = arms.tolist()
    for label in labels:
        if (twin := find_label([arm for arm in labels if arm != label], label)) != label:
            raise ValueError(f"The arms {label!r} and {twin!r} look like one. Spell them alike.")
    if len(labels) < 2:
        raise ValueError(f"All rows are in one arm, {labels}; an effect needs at least two arms.")
    if control is None:
        if need_control and labels != list(range(len(labels))):
            raise ValueError(
                f"Say which of the arms {listing(map(repr, labels))} is the control, with "
                f"`control`. (The treatment is y's second column.)"
            )
        return arms
    if (control := find_label(labels, control)) not in labels:
        raise ValueError(
            f"`control={control!r}` is not one of the arms {listing(map(repr, labels))}."
        )
    first = labels.index(control)
    return arms[[first, *(arm for arm in range(len(arms)) if arm != first)]]


def arm_codes(treatment: Any, arms: Any) -> np.ndarray:
    """Give each subject's position in `arms`, refusing labels that are not there."""
    labels = np.asarray(arms).tolist()
    position = {label: code for code, label in enumerate(labels)}
    codes = np.array([position.get(label, -1) for label in np.asarray(treatment).tolist()])
    if (codes < 0).any():
        raise ValueError(
            f"The treatment in rows {listing(np.flatnonzero(codes < 0))} (counting from 0) is "
            f"not one of the arms {labels}."
        )
    return codes


def person_codes(groups: Any, n_rows: int) -> np.ndarray:
    """Give each row its person's number; without `groups`, every row is another person."""
    if groups is None:
        return np.arange(n_rows)
    if np.shape(groups) != (n_rows,):
        raise ValueError(f"groups needs {n_rows} labels, one a row, not {np.shape(groups)}.")
    codes = pd.factorize(np.asarray(groups))[0]
    if (codes < 0).any():
        rows = listing(np.flatnonzero(codes < 0))
        raise ValueError(f"groups is missing in rows {rows} (counting from 0). Fill it in.")
    return codes


def checked_weights(weights: Any, n_rows: int) -> np.ndarray:
    """Return one finite, non-negative weight for each row."""
    weights = np.asarray(weights, dtype=float)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight needs {n_rows} numbers, one a row, not {weights.shape}.")
    if (bad := ~np.isfinite(weights) | (weights < 0)).any():
        rows = listing(np.flatnonzero(bad))
        raise ValueError(f"sample_weight is missing or negative in rows {rows} (counting from 0).")
    if not weights.any():
        raise ValueError("Every sample_weight is zero. Give some rows a positive weight.")
    return weights


def average_sessions(values: np.ndarray, codes: np.ndarray, persons: np.ndarray) -> np.ndarray:
    """Average the rows of each person within an arm, as they are not independent evidence."""
    table = pd.DataFrame(values.reshape(len(values), -1))
    means = table.groupby([persons, codes], sort=False).mean().to_numpy(copy=True)
    return means.reshape(-1, *values.shape[1:])


def against_control(by_arm: np.ndarray) -> np.ndarray:
    """Subtract the control's column from the others, which gives (n_subjects, n_arms − 1)."""
    return by_arm[:, 1:] - by_arm[:, :1]


def as_columns(effects: Any) -> np.ndarray:
    """Give effects a column for each arm after the control, also if there is only one."""
    return np.reshape(effects, (len(effects), -1))


def drop_single_arm(effects: np.ndarray) -> Any:
    """Drop the last axis, that of the arms after the control, if there is only one such arm."""
    if effects.shape[-1] > 1:
        return effects
    return effects[..., 0] if effects.ndim > 1 else float(effects[0])


def best_arms(benefits: Any) -> np.ndarray:
    """Give the position of the arm with the most benefit over the control, which wins ties."""
    return np.pad(as_columns(benefits), [(0, 0), (1, 0)]).argmax(axis=1)
