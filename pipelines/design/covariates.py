"""Clinical covariates as complete numeric columns: categories encoded, and gaps filled."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from ressm_features._utils.messages import warn
from ressm_features._utils.parameters import resolve_seed
from ressm_features._utils.words import listing
from ressm_features.tables.cells import stray_words, trimmed

from .columns import CLINICAL, Column
from .targets import find_label, tidy_labels

Array = NDArray[np.float64]


N_SWEEPS = 5


class _Donors(NamedTuple):
    """One covariate's regression on the others, and the training values that can be drawn."""

    slopes: Array
    predictions: Array
    values: Array


class MatchingImputer:
    """Fill each gap with the value of a training subject whose predicted value is close.

    Every draw is a value that was observed, so categories, bounds and skew are kept. Each
    regression is fitted to a bootstrap sample, so that imputations differ by its uncertainty too.

    Parameters
    ----------
    values : ndarray of shape (n_subjects, n_columns)
        The training rows, with NaN in the gaps.
    spans : list of slice
        Each covariate's columns, which are missing together.
    random_state : int, RandomState or None
    """

    def __init__(self, values: Array, spans: list[slice], random_state: Any) -> None:
        self.spans, self.seed = spans, resolve_seed(random_state)
        self.center, scale = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        self.scale = np.where(scale > 0, scale, 1.0)
        self.donors: dict[int, _Donors] = {}
        self.fill(values, learn=True)

    def fill(self, values: Array, *, learn: bool = False) -> Array:
        """Return a complete copy. The same rows always get the same draws.

        With `learn`, each covariate's regression is fitted anew before its gaps are drawn.
        """
        rng = np.random.default_rng([self.seed, 0 if learn else 1])
        missing = np.isnan(values)
        filled = np.where(missing, self.center, values)
        for _ in range(N_SWEEPS):
            for number, span in enumerate(self.spans):
                gaps = missing[:, span.start]
                if learn:
                    self.donors[number] = self._regress(filled[~gaps], span, rng)
                filled[gaps, span] = self._draw(filled[gaps], number, rng)
        return filled

    def _regress(self, rows: Array, span: slice, rng: np.random.Generator) -> _Donors:
        scaled = (rows - self.center) / self.scale
        sample = scaled[rng.integers(len(rows), size=len(rows))]
        others = sample - sample.mean(axis=0)
        others[:, span] = 0
        # A small ridge penalty, since a category's indicators are collinear.
        gram = others.T @ others + np.eye(others.shape[1])
        slopes = np.linalg.solve(gram, others.T @ sample[:, span])
        return _Donors(slopes, scaled @ slopes, rows[:, span])

    def _draw(self, rows: Array, number: int, rng: np.random.Generator) -> Array:
        slopes, predictions, values = self.donors[number]
        n_close = int(np.ceil(np.sqrt(len(values))))
        chosen = []
        for wanted in (rows - self.center) / self.scale @ slopes:
            distance = np.square(predictions - wanted).sum(axis=1)
            # Ties are all candidates: with no other covariate, that is everybody.
            limit = np.partition(distance, n_close - 1)[n_close - 1]
            chosen.append(rng.choice(np.flatnonzero(distance <= limit * (1 + 1e-9))))
        return values[chosen]


#: Text with more levels than this is suspected of being an identifier or mistyped numbers.
_MANY_LEVELS = 10


class CovariateEncoder(BaseEstimator):
    """Encode categories and fill gaps, as learned on the training rows.

    Parameters
    ----------
    stochastic : bool, default False
        Draw missing values from similar subjects, instead of taking the median or commonest level.
    random_state : int, RandomState or None
        Seeds the draws.
    block : str, default "clinical"
        The block of the design matrix that the columns belong to.

    Attributes
    ----------
    levels_ : dict
        Each categorical covariate's levels.
    columns_ : list of Column
        The output's columns. Two levels give one indicator; more give one each.
    """

    def __init__(
        self, stochastic: bool = False, random_state: Any = None, block: str = CLINICAL
    ) -> None:
        self.stochastic = stochastic
        self.random_state = random_state
        self.block = block

    def fit(self, table: pd.DataFrame) -> Self:
        """Learn the levels, and how to fill gaps."""
        table = _tidy(table)
        if empty := list(table.columns[table.isna().all()]):
            raise ValueError(
                f"{self._role} {listing(empty)} is missing for every training subject. "
                "Leave it out."
            )
        self.levels_: dict[Any, list[str]] = {
            name: sorted(set(as_text(column).dropna()))
            for name, column in table.select_dtypes(exclude="number").items()
            if _is_categorical(column, self._role)
        }
        self.columns_: list[Column] = []
        self._spans, typical = [], []
        parts = self._encode(table)
        for name, part in zip(table, parts, strict=True):
            start = len(self.columns_)
            self.columns_ += self._describe(name)
            self._spans.append(slice(start, len(self.columns_)))
            present = part[~np.isnan(part[:, 0])]
            axis = 0 if part.shape[1] > 1 else None  # which is much quicker
            values, counts = np.unique(present, axis=axis, return_counts=True)
            by_mode = name in self.levels_ or len(values) <= 2
            typical.append(values[counts.argmax()] if by_mode else np.median(present, axis=0))
        self._typical = np.hstack(typical)
        if self.stochastic:
            self._imputer = MatchingImputer(np.hstack(parts), self._spans, self.random_state)
        return self

    def transform(self, table: pd.DataFrame) -> NDArray[np.float64]:
        """Return the complete matrix, in original units."""
        values = np.hstack(self._encode(_tidy(table)))
        if self.stochastic:
            return self._imputer.fill(values)
        return np.where(np.isnan(values), self._typical, values)

    @property
    def _role(self) -> str:
        return "Covariate" if self.block == CLINICAL else "Feature"

    def _indicated(self, name: Any) -> list[str]:
        levels = self.levels_[name]
        return levels[1:] if len(levels) == 2 else levels

    def _describe(self, name: Any) -> list[Column]:
        if name not in self.levels_:
            return [Column(str(name), self.block)]
        return [
            Column(f"{name}={level}", self.block, category=(str(name), level))
            for level in self._indicated(name)
        ]

    def _encode(self, table: pd.DataFrame) -> list[NDArray[np.float64]]:
        """Return each covariate's columns, with NaN where it is missing."""
        return [
            self._indicators(table[name])
            if name in self.levels_
            else _numbers(table[name], self._role)
            for name in table
        ]

    def _indicators(self, column: pd.Series) -> NDArray[np.float64]:
        levels = self.levels_[column.name]
        text = as_text(column).map(lambda label: find_label(levels, label), na_action="ignore")
        known = text.isin(levels).to_numpy()
        if (unseen := ~known & text.notna().to_numpy()).any():
            warn(
                f"{self._role} {column.name} has level {listing(text[unseen].unique())} for "
                f"subject {listing(column.index[unseen])}, but for no training subject. It is "
                "imputed as if missing. Merge rare levels to avoid this.",
                stacklevel=2,
            )
        matches = [text.isin([level]) for level in self._indicated(column.name)]
        return np.where(known[:, None], np.column_stack(matches), np.nan)


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy()
    for name in table.select_dtypes(exclude="number"):
        table[name] = tidy_labels(table[name])
    return table


def as_text(column: pd.Series) -> pd.Series:
    """Spell levels so that 1 and 1.0 agree: one gap turns a column of integers into floats."""

    def spell(value: Any) -> str:
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)

    return column.astype(object).map(spell, na_action="ignore")


def _is_categorical(column: pd.Series, role: str) -> bool:
    kind = pd.api.types.infer_dtype(column.dropna())
    if kind in ("categorical", "boolean"):
        return True
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return False
    if not any(isinstance(value, str) for value in column):
        raise ValueError(
            f"{role} {column.name} holds neither numbers nor categories, but "
            f"{type(column.dropna().iloc[0]).__name__}. Convert it, or leave it out."
        )
    levels = pd.Series(column.dropna().unique())
    remedy = "If it is a category, say so with .astype('category') (--categorical in a command)."
    if stray_words([trimmed(str(value)) for value in column.dropna()]):
        _numbers(column, role, remedy)
    if len(levels) > _MANY_LEVELS:
        # Also "61 kg", "12%" and dates, which would otherwise get an indicator for each value.
        if levels.astype(str).str.match(r"[-+]?\.?\d").mean() > 0.5:
            _numbers(column, role, remedy)
            return False
        if len(levels) == column.count():
            raise ValueError(
                f"{role} {column.name} has different text for every subject, like an "
                f"identifier. Leave it out. {remedy}"
            )
    return True


def _numbers(column: pd.Series, role: str, remedy: str = "") -> NDArray[np.float64]:
    if column.dtype == np.float64 and not np.isinf(values := column.to_numpy()).any():
        return values[:, None]
    values = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (bad := ~np.isfinite(values) & column.notna().to_numpy()).any():
        raise ValueError(
            f"{role} {column.name} is not a finite number for subject "
            f"{listing(column.index[bad])} ({listing(column[bad].unique())}). "
            f"Correct it, or leave the cell empty. {remedy}".strip()
        )
    return values[:, None]
