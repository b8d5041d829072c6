"""Which columns of the matrix given to `modifier_test` are features, and which are covariates."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing, repeated

from ..design.blocks import Array
from ..design.columns import CLINICAL, Column, as_matrix, describe_columns, imputed_rows
from ..design.matrix import as_list
from ..design.targets import matched_rows
from .adjustment import FeatureSet

#: Names that suggest a covariate: an encoded category, or one that nearly every study has.
_CLINICAL_NAME = re.compile(r"=|(^|__)(age|sex|gender|site)$", re.IGNORECASE)
_MANY_VALUES = 10  # among fewer distinct values, one that is common says nothing of imputation


def split_roles(X: Any, covariates: Any) -> tuple[FeatureSet, pd.DataFrame]:
    """Return the features, and a table of the covariates with NaN in their gaps.

    The covariates are those that `make_features` marked in `X`, and `covariates`. If `X` holds
    nothing but marked covariates, they are the features.
    """
    frame = X if isinstance(X, pd.DataFrame) else pd.DataFrame(as_matrix(X)).add_prefix("x")
    columns = describe_columns(frame)
    sources = [column.category[0] if column.category else column.name for column in columns]
    names, table = _read_covariates(X, frame, covariates)
    if absent := [name for name in names if name not in {*sources, *(c.name for c in columns)}]:
        raise ValueError(
            f"X has no column {listing(map(repr, absent))}, which covariates names. Choose among "
            f"{listing(frame.columns[::-1])}, or pass the covariates' values as a table."
        )
    wanted = {*names, *table.columns}
    named = np.array(
        [c.name in wanted or s in wanted for c, s in zip(columns, sources, strict=True)], dtype=bool
    )
    marked = np.array([column.block == CLINICAL for column in columns], dtype=bool)
    is_covariate = named if (named | marked).all() else named | marked
    if is_covariate.any() and is_covariate.all():
        raise ValueError("Every column of X is a covariate, so there are no features to test.")

    kept = np.flatnonzero(~is_covariate).tolist()
    values = as_matrix(frame.iloc[:, kept] if is_covariate.any() else frame)[:, : len(kept)]
    features = FeatureSet(values, [columns[at] for at in kept])
    if covariates is None:
        _check_roles(features, columns)
    own = {}
    for source in dict.fromkeys(sources[at] for at in np.flatnonzero(is_covariate)):
        if source not in table:
            at = np.flatnonzero(is_covariate & (np.array(sources) == source)).tolist()
            own[source] = _decoded(frame.iloc[:, at], columns[at[0]], imputed_rows(frame, source))
    return features, table.assign(**own)


def _read_covariates(
    X: Any, frame: pd.DataFrame, covariates: Any
) -> tuple[list[str], pd.DataFrame]:
    """Return the names of columns of `X`, and the table of values. One of them is empty."""
    if not isinstance(covariates, pd.Series | pd.DataFrame):
        given = as_list(covariates)
        if all(isinstance(each, str) for each in given) and len(given) != len(frame):
            return given, pd.DataFrame(index=frame.index)
    table = pd.DataFrame(matched_rows(X, covariates, "covariates")).infer_objects()
    if len(table) != len(frame):
        raise ValueError(
            f"covariates has {len(table)} rows, and X has {len(frame)}. Give a table with a row "
            "for each subject, or a list of the names of columns of X."
        )
    table = table.rename(
        columns=lambda name: name if isinstance(name, str) else f"covariate {name}"
    )
    if twice := repeated(table.columns):
        raise ValueError(f"covariates has two columns named {listing(twice)}. Keep one.")
    return [], table.set_axis(frame.index)


def _decoded(part: pd.DataFrame, column: Column, imputed: Array) -> Any:
    """Return a covariate of `X` as one column of categories or numbers, with its gaps."""
    if column.category:
        codes = np.unique(part.to_numpy(), axis=0, return_inverse=True)[1].ravel()
        return pd.Categorical(np.where(imputed, np.nan, codes))
    if part.shape[1] > 1:
        raise ValueError(f"X has two columns named {column.name}. Keep one.")
    values = part.iloc[:, 0]
    if values.dtype.kind != "f":
        return values.array
    return values.mask(imputed if imputed.any() else _seems_imputed(values)).array


def _seems_imputed(values: pd.Series) -> Array:
    """Mark the rows that were evidently filled with the median, if the frame does not remember.

    Three or more rows, and over twice as many as have any other value, then share one value near
    the middle. Mistaking a true value for a gap costs power, but causes no false claim.
    """
    counts = values.value_counts()
    if len(counts) < _MANY_VALUES or counts.iloc[0] <= 2 * counts.iloc[1]:
        return np.zeros(len(values), dtype=bool)
    piled = (values == counts.index[0]).to_numpy()
    return piled & (0.3 < np.mean(values[~piled] < counts.index[0]) < 0.7)


def _check_roles(features: FeatureSet, columns: Sequence[Column]) -> None:
    """Refuse columns whose role is unknown, if they seem to include covariates."""
    unknown = np.array([each == Column(each.name) for each in features.columns], dtype=bool)
    if len(columns) < 2 or not unknown.any():
        return
    names = [
        each.name for each, is_unknown in zip(features.columns, unknown, strict=True) if is_unknown
    ]
    values = features.values
    standard = (np.abs(values.mean(axis=0)) < 1e-6) & (np.abs(values.std(axis=0) - 1) < 1e-6)
    if len(names) < len(columns):
        sign = f"make_features did not describe its columns {listing(names)}"
    elif clinical := [name for name in names if _CLINICAL_NAME.search(name)]:
        sign = f"its columns {listing(clinical)} look like covariates, but are not marked as such"
    else:
        if standard.mean() >= 0.5:
            warn(
                "X is standardised, as by a scaler, and no column has a role. So the test is "
                "of all its columns together. To test what some add to others, name those others "
                "with covariates=[...]. Pass covariates=[] if there are none.",
                stacklevel=4,
                kind="roles",
            )
        return
    raise ValueError(
        f"X seems to have lost the roles of its columns: {sign}. A join, a renaming, a "
        "concatenation or a scaler drops them. A column without a role is tested as a feature, so "
        "a covariate that modifies the effect would be credited to the EEG. Name the covariates "
        "with covariates=[...], or pass covariates=[] if there are none."
    )
