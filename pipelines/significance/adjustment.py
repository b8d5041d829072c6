"""Choosing the subjects and the terms with which a test adjusts for the covariates.

Features seem to add to the covariates whenever they share with the outcome a function of the
covariates that the adjustment lacks. That may be a curve, an interaction, or the true value of a
covariate that was imputed. This module looks for each of them.
"""

from collections.abc import Container, Sequence
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special, stats

from ressm_features._utils.words import in_words

from ..design.blocks import Array, Block, column_spans, principal_axes, residuals, split_blocks
from ..design.columns import Column
from ..design.covariates import CovariateEncoder
from ..design.targets import tidy_labels
from .association import t_statistics
from .resampling import Codes, stratum_codes

Mask = NDArray[np.bool_]

_LEAST_PER_LEVEL = 4  # a category with fewer rows gets no interactions
_QUANTILES = np.arange(1, 20) / 20  # where a numeric covariate may have a step
_CURVES_PER_COVARIATE = 4  # its many curves are so alike that they count as this many tests


_ENTRY = 0.5  # a term enters if its Bonferroni-adjusted p-value is below this
_CLEAR = 0.05  # below this, a term is clearly needed
# Terms are added while there are this many people for each, linear ones too.
_PEOPLE_PER_TERM, _PEOPLE_PER_CLEAR_TERM = 3, 2
_LEAST_KNOWN = 10  # rows beyond the terms, below which a covariate cannot be shown to be unrelated
_WEAK = 0.5  # a partial correlation below which imputing from one feature keeps the error rate
_LIMIT = 2.5  # standard deviations, at which the features' residuals are winsorised
_WINSORISING_STEPS = 3


class TooFewSubjectsError(ValueError):
    """The covariates and strata leave too few degrees of freedom for a test."""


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


class FeatureSet(NamedTuple):
    """A matrix of features, and the description of each column."""

    values: Array
    columns: Sequence[Column]

    def of_rows(self, rows: Mask) -> "FeatureSet":
        """Keep some of the rows."""
        return self if rows.all() else self._replace(values=self.values[rows])

    def winsorised(self, basis: Array) -> "FeatureSet":
        """Return the residuals on `basis`, winsorised so that no outlier decides a test.

        The scale is the mean absolute residual. A few steps free it, and the regression, of a gross
        outlier's influence. A column that the basis explains completely becomes zero.
        """
        found = np.empty(self.values.shape)
        for span in column_spans(len(self.columns)):
            centred = self.values[:, span] - self.values[:, span].mean(axis=0)
            values = residuals(centred, basis)
            rounding = 1e-7 * np.abs(centred).mean(axis=0) + 1e-12 * np.abs(self.values[0, span])
            values[:, np.abs(values).mean(axis=0) <= rounding] = 0
            for _ in range(_WINSORISING_STEPS):
                limit = _LIMIT * np.sqrt(np.pi / 2) * np.abs(values).mean(axis=0)
                values = residuals(np.clip(values, -limit, limit), basis)
            found[:, span] = values
        return self._replace(values=found)

    def blocks(self) -> list[Block]:
        """Return the columns that vary, standardised and grouped."""
        return split_blocks(self.values, self.columns)


class Adjustment(NamedTuple):
    """The terms that were chosen for one feature set and one outcome."""

    basis: Array  # orthonormal; it spans the strata, the linear terms and the chosen terms
    n_needed: int  # the basis's first columns, up to the last term that is clearly needed
    blocks: list[Block]  # of the features' winsorised residuals on the basis
    unaffordable: tuple[str, ...]  # the covariates of a term that was needed, but had no room

    def check(self) -> None:
        """Refuse a test that could not adjust for a term that is clearly needed."""
        if self.unaffordable:
            raise TooFewSubjectsError(
                "There are too few people to adjust for the curves and interactions in "
                f"{in_words(self.unaffordable)}, so features that only reflect these covariates "
                "would seem to add to them. Use fewer covariates, or merge strata."
            )


class _Targets(NamedTuple):
    """What a term may predict. Like the tests, this looks at families and at single features."""

    roots: list[Array]  # of each family's kernel
    columns: list[Array]  # groups of single columns

    @classmethod
    def of(cls, blocks: Sequence[Block], *others: Array) -> Self:
        roots = [root for block in blocks for root in block.roots]
        readable = [block.values[:, block.readable] for block in blocks if len(block.readable)]
        return cls(roots, [np.hstack(readable), *others] if readable else list(others))

    def of_rows(self, rows: Mask) -> "_Targets":
        return _Targets(*([each[rows] for each in own] for own in self))


def covariates_to_complete(
    covariates: Covariates, sets: Sequence[FeatureSet], persons: Codes
) -> list[str]:
    """Name the covariates whose gaps must exclude a subject from the tests.

    Where such a covariate is missing, the features stand in for it, and no imputation prevents
    that. A covariate that is unrelated to the features cannot cause a false claim, and is imputed.
    The more of it is missing, the less evidence of a relation is needed: the p-value must be below
    half of the share that is missing. A single feature may be weakly and linearly related to a
    covariate, which is then imputed from it. The outcome is not used.
    """
    strata = covariates.basis(without=covariates.missing.columns)
    targets = _Targets.of([block for each in sets for block in each.winsorised(strata).blocks()])
    names = []
    for name, missing in covariates.missing.items():
        if not missing.any():
            continue
        rows = ~missing.to_numpy()
        known = covariates.of_rows(rows)
        basis = known.basis(without=[name])
        linear = [term for term in known.linear_terms() if name in term.sources]
        curves = [term for term in known.candidates() if name in term.sources]
        level = missing.mean() / 2
        if linear and len(sets) == 1 == len(sets[0].columns):
            own = _unit_residuals(np.column_stack([term.values for term in linear]), basis)
            if np.abs(own.T @ _unit_residuals(sets[0].values[rows], basis)).max() < _WEAK:
                linear, basis, level = [], known.basis(), _CLEAR
        p_values = [1.0]
        for terms in filter(None, [linear, curves]):
            p_values.append(2 * _best_term(terms, basis, targets.of_rows(rows), persons[rows])[1])
        if min(p_values) < level or rows.sum() < basis.shape[1] + _LEAST_KNOWN:
            names.append(str(name))
    return names


def adjust(
    covariates: Covariates, features: FeatureSet, scores: Array, persons: Codes
) -> Adjustment:
    """Add curves and interactions to the covariates' linear terms, by forward selection.

    A term enters if it predicts the features or the outcome (double selection). Its products with
    the other covariates and the strata then become candidates too. `scores` has a column for the
    outcome's residual, and one for its product with each contrast of the arms.
    """
    basis, candidates, factors = covariates.basis(), covariates.candidates(), covariates.factors()
    n_people = len(np.unique(persons))
    unaffordable: tuple[str, ...] = ()
    entry = _CLEAR if len(features.columns) == 1 else _ENTRY  # as in a marker's own regression
    n_needed, chosen = basis.shape[1], []
    while True:
        # The features are winsorised again after terms were added, since their residuals changed.
        blocks, start = features.winsorised(basis).blocks(), basis.shape[1]
        targets = _Targets.of(blocks, scores)
        while candidates:
            term, p_value = _best_term(candidates, basis, targets, persons)
            room = n_people // (_PEOPLE_PER_CLEAR_TERM if p_value < _CLEAR else _PEOPLE_PER_TERM)
            if p_value >= entry or basis.shape[1] >= room:
                unaffordable = term.sources if p_value < _CLEAR else ()
                break
            axis = residuals(residuals(term.values, basis), basis)  # twice, against rounding
            basis = np.column_stack([basis, axis / np.linalg.norm(axis)])
            chosen.append(term)
            n_needed = basis.shape[1] if p_value < _CLEAR else n_needed
            others = [each for each in factors if each.sources[0] not in term.sources]
            candidates += [product(term, each) for each in others]
        if basis.shape[1] == start:
            break
        del blocks, targets  # before their successors are made, since they may take gigabytes
    if len(features.columns) == 1 and covariates.missing.any(axis=None):
        basis = covariates.imputed_basis(chosen, features.values - features.values.mean())
        blocks = features.winsorised(basis).blocks()
    return Adjustment(basis, n_needed, blocks, unaffordable)


def _best_term(
    terms: Sequence[Term], basis: Array, targets: _Targets, persons: Codes
) -> tuple[Term, float]:
    """Return the term that predicts best beyond the basis, and its Bonferroni-adjusted p-value."""
    freedom = len(basis) - basis.shape[1]
    if freedom < 3:
        return terms[0], 1.0
    candidates = _unit_residuals(np.column_stack([term.values for term in terms]), basis)
    # A term that is constant within a person carries less evidence than its rows suggest.
    totals = np.zeros((persons.max() + 1, len(terms)))
    np.add.at(totals, persons, candidates)
    shrinkage = 1 / np.sqrt(np.maximum(np.sum(totals**2, axis=0), 1))

    groups = []
    if roots := [residuals(root, basis) for root in targets.roots]:
        p_values = [_kernel_p_values(root, shrinkage * candidates, freedom) for root in roots]
        groups.append(len(roots) * np.min(p_values, axis=0))
    for columns in targets.columns:
        chunks = t_statistics(candidates, _unit_residuals(columns, basis))
        largest = np.concatenate([chunk.max(axis=1) for chunk in chunks])
        largest *= shrinkage * np.sqrt((freedom - 1) / len(basis))
        groups.append(columns.shape[1] * 2 * special.stdtr(freedom - 1, -largest))
    if not groups:
        return terms[0], 1.0
    combined = len(groups) * np.min(groups, axis=0)
    combined[~candidates.any(axis=0)] = np.inf
    best = int(np.argmin(combined))
    return terms[best], float(combined[best] * sum(term.weight for term in terms))


def _unit_residuals(columns: Array, basis: Array) -> Array:
    """Return the residuals at unit length, or zero where only rounding errors are left."""
    left = residuals(columns, basis)
    lengths = np.linalg.norm(left, axis=0)
    return left / np.where(lengths > 1e-6 * np.linalg.norm(columns, axis=0), lengths, np.inf)


def _kernel_p_values(root: Array, candidates: Array, freedom: int) -> Array:
    """Test the share of a family's variance that each candidate explains.

    The reference is a beta distribution with the mean and variance that the share has for a
    direction drawn at random. For a family of one feature, that is the t test.
    """
    gram = root.T @ root
    total = max(np.trace(gram), 1e-100)
    share = np.sum((root.T @ candidates) ** 2, axis=0) / total
    mean, concentration = 1 / freedom, np.sum((gram / total) ** 2)
    variance = 2 * max(concentration - mean, 1e-9) / (freedom * (freedom + 2))
    size = mean * (1 - mean) / variance - 1
    return special.betainc(size * (1 - mean), size * mean, np.maximum(1 - share, 0))
