"""The covariates and strata that a test adjusts for, and the terms that can be made of them."""

from collections.abc import Container, Sequence
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from ..design.blocks import Array, principal_axes
from ..design.covariates import CovariateEncoder
from ..design.targets import tidy_labels
from .resampling import Codes, stratum_codes

Mask = NDArray[np.bool_]

_LEAST_PER_LEVEL = 4  # a category with fewer rows gets no interactions
_QUANTILES = np.arange(1, 20) / 20  # where a numeric covariate may have a step
_CURVES_PER_COVARIATE = 4  # its many curves are so alike that they count as this many tests


class Term(NamedTuple):
    """A function of one or more covariates, which a test may adjust for."""

    values: Array
    sources: tuple[str, ...]  # the covariates' names
    weight: float = 1.0  # how many tests it counts as in Bonferroni's adjustment


class Covariates(NamedTuple):
    """The covariates as numbers, with their gaps filled in and marked.

    Attributes
    ----------
    values : DataFrame
        One column for a numeric covariate, and indicators for a categorical one. Every column is
        named after its covariate.
    missing : DataFrame of bool
        One column for each covariate.
    strata : DataFrame
        One column of labels for each factor by which the randomisation was stratified.
    """

    values: pd.DataFrame
    missing: pd.DataFrame
    strata: pd.DataFrame

    @classmethod
    def read(cls, table: pd.DataFrame, strata: pd.DataFrame) -> Self:
        """Encode a table of covariates. A gap takes the median or the commonest level."""
        table = table.rename(columns=str)
        values, missing = pd.DataFrame(index=table.index), table.isna()
        if table.shape[1]:
            encoder = CovariateEncoder().fit(table)
            names = [each.category[0] if each.category else each.name for each in encoder.columns_]
            values = pd.DataFrame(encoder.transform(table), table.index, names)
            missing = pd.DataFrame(
                {name: tidy_labels(table[name]).isna().to_numpy() for name in table}, table.index
            )
        return cls(values, missing, strata)

    def of_rows(self, rows: Mask) -> "Covariates":
        """Keep some of the rows."""
        return Covariates(*(table[rows] for table in self))

    def imputed_basis(self, terms: Sequence[Term], feature: Array) -> Array:
        """Return `basis` and then `terms`, with every gap filled by regression on one feature."""
        columns, linear = [], self.linear_terms()
        for values, sources, _ in [*linear, *terms]:
            gaps = self.missing.filter(sources).any(axis=1).to_numpy()
            others = np.hstack([self.basis(without=sources), feature])
            slopes = np.linalg.lstsq(others[~gaps], values[~gaps])[0]
            columns.append(np.where(gaps, others @ slopes, values))
        strata = self.basis(without=self.missing.columns)
        first = principal_axes(np.column_stack([strata, *columns[: len(linear)]]))[0]
        return np.linalg.qr(np.column_stack([first, *columns[len(linear) :]]))[0]

    @property
    def stratum(self) -> Codes:
        """The number of each row's stratum."""
        return stratum_codes(self.strata, len(self.values))

    def basis(self, without: Container[Any] = ()) -> Array:
        """Return an orthonormal basis of the strata and the covariates' linear terms."""
        stratum = self.stratum
        indicators = stratum[:, None] == np.unique(stratum)
        linear = [term.values for term in self.linear_terms() if term.sources[0] not in without]
        return principal_axes(np.column_stack([1.0 * indicators, *linear]))[0]

    def linear_terms(self) -> list[Term]:
        """Return the columns that vary, standardised."""
        columns = zip(self.values.columns, self.values.to_numpy(dtype=float).T, strict=True)
        return [Term(_standard(values), (name,)) for name, values in columns if np.ptp(values) > 0]

    def factors(self) -> list[Term]:
        """Return the terms that may interact: the linear ones, and the strata's indicators."""
        terms = self.linear_terms()
        for name, labels in self.strata.items():
            if str(name) not in self.missing:
                codes, levels = pd.factorize(labels)
                indicated = range(len(levels) == 2, len(levels))
                terms += [Term(1.0 * (codes == level), (str(name),)) for level in indicated]
        return [term for term in terms if not _is_rare_level(term.values)]

    def candidates(self) -> list[Term]:
        """Return curves of every numeric covariate, and the products of every two factors."""
        terms = []
        for values, sources, _ in self.linear_terms():
            if len(np.unique(values)) > 2:
                curves = _curves(values)
                terms += [Term(c, sources, _CURVES_PER_COVARIATE / len(curves)) for c in curves]
        pairs = combinations(self.factors(), 2)
        return terms + [product(a, b) for a, b in pairs if a.sources != b.sources]


def product(first: Term, second: Term) -> Term:
    """Return the interaction of two terms."""
    sources = tuple(dict.fromkeys(first.sources + second.sources))
    return Term(first.values * second.values, sources)


def _curves(values: Array) -> list[Array]:
    """Return powers, ranks, linear splines and steps of a standardised covariate."""
    ranks = _standard(stats.rankdata(values))
    cuts = np.quantile(values, _QUANTILES)
    return [
        values**2,
        values**3,
        ranks,
        ranks**2,
        *(np.maximum(values - knot, 0) for knot in np.unique(cuts[1::2])),
        *(1.0 * (values > cut) for cut in np.unique(cuts)),
    ]


def _standard(values: Array) -> Array:
    return (values - values.mean()) / values.std()


def _is_rare_level(values: Array) -> bool:
    counts = np.unique(values, return_counts=True)[1]
    return len(counts) == 1 or (len(counts) == 2 and counts.min() < _LEAST_PER_LEVEL)
