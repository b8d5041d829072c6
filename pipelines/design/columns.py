"""Columns by name: those a user asks for, and what a design matrix says about its own."""

import sys
from collections.abc import Iterable, Mapping
from functools import lru_cache, wraps
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, check_X_y, validate_data

from ressm_features._utils.words import listing
from ressm_features.tables.ids import columns_like, find_column

#: The blocks of the covariates, and of the features that are columns of the table.
CLINICAL, TABLE = "clinical", "table"

_KEY = "ressm_columns"

T = TypeVar("T")


class Column(NamedTuple):
    """One column of a design matrix. Its original value is ``center + scale * value``.

    Attributes
    ----------
    name : str
        The column's name.
    block : str
        ``"clinical"``, or the EEG column that it came from.
    center, scale : float
        The training mean and standard deviation.
    category : (covariate, level) or None
        What the column indicates, if it encodes a category.
    family : str
        The kind of feature. Each family of a block weighs the same, whatever its width.
    readable : bool
        Whether the column is interpretable on its own, as one channel's power does.
    """

    name: str
    block: str = "features"
    center: float = 0.0
    scale: float = 1.0
    category: tuple[str, str] | None = None
    family: str = ""
    readable: bool = True


class _Columns(dict[str, Column]):
    """Never changed once made, so pandas need not copy it on every operation."""

    index: pd.Index | None = None  # the columns of a frame that these describe, all and in order
    gaps: Mapping[str, pd.Index] = {}  # the rows in which each covariate was imputed

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def as_named(cohort: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """Spell the cohort's columns as in `names`, where only case, spaces or underscores differ."""
    names, known = list(names), names_of(cohort.columns)
    if set(known).issuperset(names):
        return cohort
    asked: dict[Any, Any] = {}
    for name in names:
        if name in cohort or columns_like(known, name):
            column = name if name in cohort else find_column(known, name, "The cohort")
            if asked.setdefault(column, name) != name:
                raise ValueError(
                    f"Column {column} is named twice, as {asked[column]!r} and {name!r}. Keep one."
                )
    return cohort.rename(columns=asked)


def all_floats(frame: pd.DataFrame) -> bool:
    """Tell whether every column holds plain double-precision numbers."""
    return set(frame.dtypes.tolist()) == {np.dtype(np.float64)}


def validated(estimator: Any, X: Any, *y: Any, reset: bool = True, **checks: Any) -> Any:
    """Do as scikit-learn's ``validate_data``, which takes seconds over a wide frame's types."""
    if not (isinstance(X, pd.DataFrame) and all_floats(X)) or any(each is None for each in y):
        return validate_data(estimator, X, *y, reset=reset, dtype=np.float64, **checks)
    check_names(estimator, X, reset=reset)
    return (check_X_y if y else check_array)(X.to_numpy(), *y, estimator=estimator, **checks)


def check_names(estimator: Any, X: Any, *, reset: bool) -> None:
    """Record the columns' names and number, or check them. Only a doubt goes to scikit-learn."""
    if isinstance(X, pd.DataFrame):
        names = np.asarray(X.columns, dtype=object)
        if reset and pd.api.types.infer_dtype(names, False) == "string" and X.columns.is_unique:
            estimator.feature_names_in_, estimator.n_features_in_ = names, len(names)
            return
        if not reset and np.array_equal(names, getattr(estimator, "feature_names_in_", [None])):
            return
    validate_data(estimator, X, reset=reset, skip_check_array=True)


def labelled(values: Any, columns: list[Column], index: pd.Index) -> pd.DataFrame:
    """Make a frame that carries `columns` in its ``attrs``, which survive selection."""
    frame = pd.DataFrame(
        values, index=index, columns=[column.name for column in columns], copy=False
    )
    if len(described(frame, columns).attrs[_KEY]) == len(columns):
        frame.attrs[_KEY].index = frame.columns
    return frame


def described(frame: pd.DataFrame, columns: Iterable[Column]) -> pd.DataFrame:
    """Have a frame carry the descriptions of some or all of its columns."""
    frame.attrs[_KEY] = _Columns({column.name: column for column in columns})
    return frame


def with_gaps(frame: pd.DataFrame, missing: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Have a `labelled` frame remember where each covariate was missing."""
    frame.attrs[_KEY].gaps = {name: own.index[own] for name, own in missing.items() if own.any()}
    return frame


def imputed_rows(frame: pd.DataFrame, covariate: str) -> np.ndarray:
    """Mark the rows in which the frame remembers that a covariate was imputed."""
    return frame.index.isin(getattr(frame.attrs.get(_KEY), "gaps", {}).get(covariate, []))


def feature_columns(
    transformer: Any, names: Iterable[str], block: str, prefix: str
) -> list[Column]:
    """Describe a fitted transformer's output. Without ``describe_features``, it is one family."""
    names = names_of(names) if isinstance(names, pd.Index) else list(names)
    if not hasattr(transformer, "describe_features"):
        return [Column(prefix + name, block) for name in names]
    table = transformer.describe_features()
    if names_of(table.index) != names:
        table = table.loc[names]
    family = "weighted_as" if "weighted_as" in table else "family"
    kinds, plain = (tuple(names_of(table[key])) for key in (family, "readable"))
    return list(_columns(tuple(names), kinds, plain, block, prefix))


@lru_cache(maxsize=8)  # every fold has the same tens of thousands
def _columns(
    names: tuple[str, ...],
    families: tuple[str, ...],
    readable: tuple[bool, ...],
    block: str,
    prefix: str,
) -> tuple[Column, ...]:
    rows = zip(names, families, readable, strict=True)
    return tuple(
        Column(prefix + name, block, family=kind, readable=plain) for name, kind, plain in rows
    )


def describe_columns(X: Any) -> list[Column]:
    """Describe each column of `X`. Those that `make_features` did not make are taken as they are.

    Parameters
    ----------
    X : DataFrame or array-like of shape (n_subjects, n_features)
        An array's columns are named ``x0``, ``x1``, ...

    Returns
    -------
    list of Column
    """
    if not isinstance(X := as_pandas(X), pd.DataFrame):
        return [Column(f"x{number}") for number in range(np.asarray(X).shape[1])]
    known = X.attrs.get(_KEY, {})
    if isinstance(known, _Columns) and X.columns.is_(known.index):
        return list(known.values())
    found = [known.get(name) or [str(name)] for name in names_of(X.columns)]
    return [each if type(each) is Column else Column(*each) for each in found]


def keep_labels_in_polars(transformer: type[T]) -> type[T]:
    """Let the polars output of a transformer with ``columns_`` carry what its pandas output does.

    scikit-learn converts the output after ``transform`` returns, and polars has neither an index
    nor ``attrs``. So both are attached to the converted frame, for `as_pandas` to read.
    """

    def keeping(method: Any) -> Any:
        @wraps(method)
        def labelled_output(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
            output = method(self, X, *args, **kwargs)
            if _is_polars(output):
                setattr(output, _KEY, (self.columns_, X.index))
            return output

        return labelled_output

    for name in ("transform", "fit_transform"):
        setattr(transformer, name, keeping(getattr(transformer, name)))
    return transformer


def as_pandas(X: Any) -> Any:
    """Convert a polars frame, with any labels that it carries. Anything else is unchanged."""
    if not _is_polars(X):
        return X
    columns, index = getattr(X, _KEY, ([], pd.Index([])))
    if len(index) == len(X) and [column.name for column in columns] == X.columns:
        return labelled(X.to_numpy(), columns, index)
    return pd.DataFrame({name: X[name].to_numpy() for name in X.columns})


def _is_polars(X: Any) -> bool:
    return isinstance(X, getattr(sys.modules.get("polars"), "DataFrame", ()))


def names_of(labels: pd.Index | pd.Series) -> list[Any]:
    """List labels. pandas takes ten times as long over text."""
    return np.asarray(labels, dtype=object).tolist()


def as_matrix(X: Any) -> np.ndarray:
    """Convert to finite floats; no columns at all become one constant column."""
    if isinstance(X := as_pandas(X), pd.DataFrame) and not all_floats(X):
        other = X.infer_objects().select_dtypes(exclude=["number", "bool"]).columns
        if len(other):
            raise ValueError(
                f"X's columns {listing(other)} are not numbers. Put make_features before this "
                "step to turn recordings and categories into features."
            )
        X = X.astype(float)
    matrix = np.asarray(X.toarray() if hasattr(X, "toarray") else X, dtype=float)
    if matrix.ndim != 2:
        raise ValueError(
            f"X needs the shape (subjects, features), not {matrix.shape}. Reshape your data."
        )
    if (bad := ~np.isfinite(matrix)).any():
        rows = np.asarray(X.index if hasattr(X, "columns") else range(len(matrix)))
        columns = np.asarray(getattr(X, "columns", range(matrix.shape[1])))
        raise ValueError(
            f"X is missing or infinite in rows {listing(rows[bad.any(axis=1)])}, columns "
            f"{listing(columns[bad.any(axis=0)])}. Impute first, for example with make_features."
        )
    return matrix if matrix.shape[1] else np.zeros((len(matrix), 1))
