"""Choosing the subjects and the terms with which a test adjusts for the covariates.

Features seem to add to the covariates whenever they share with the outcome a function of the
covariates that the adjustment lacks. That may be a curve, an interaction, or the true value of a
covariate that was imputed. This module looks for each of them.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ressm_features._utils.words import in_words

from ..design.blocks import Array, Block, residuals, split_blocks
from ..design.columns import Column
from .association import t_statistics
from .covariates import Covariates, Mask, Term, product
from .questions import TooFewSubjectsError
from .resampling import Codes

_ENTRY = 0.5  # a term enters if its Bonferroni-adjusted p-value is below this
_CLEAR = 0.05  # below this, a term is clearly needed
# Terms are added while there are this many people for each, linear ones too.
_PEOPLE_PER_TERM, _PEOPLE_PER_CLEAR_TERM = 3, 2
_LEAST_KNOWN = 10  # rows beyond the terms, below which a covariate cannot be shown to be unrelated
_WEAK = 0.5  # a partial correlation below which imputing from one feature keeps the error rate
_LIMIT = 2.5  # standard deviations, at which the features' residuals are winsorised
_WINSORISING_STEPS = 3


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
        centred = self.values - self.values.mean(axis=0)
        values = residuals(centred, basis)
        size = np.abs(values).mean(axis=0)
        rounding = 1e-7 * np.abs(centred).mean(axis=0) + 1e-12 * np.abs(self.values[0])
        values[:, size <= rounding] = 0
        for _ in range(_WINSORISING_STEPS):
            limit = _LIMIT * np.sqrt(np.pi / 2) * np.abs(values).mean(axis=0)
            values = residuals(np.clip(values, -limit, limit), basis)
        return self._replace(values=values)

    def blocks(self) -> list[Block]:
        """Return the columns that vary, standardised and grouped."""
        return split_blocks(self.values, self.columns)


class Adjustment(NamedTuple):
    """The terms that were chosen for one feature set and one outcome."""

    basis: Array  # orthonormal; it spans the strata, the linear terms and the chosen terms
    n_needed: int  # the basis's first columns, up to the last term that is clearly needed
    features: FeatureSet  # winsorised residuals on the basis
    blocks: list[Block]  # of those residuals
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
        adjusted, start = features.winsorised(basis), basis.shape[1]
        blocks = adjusted.blocks()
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
    if len(features.columns) == 1 and covariates.missing.any(axis=None):
        basis = covariates.imputed_basis(chosen, features.values - features.values.mean())
        adjusted = features.winsorised(basis)
        blocks = adjusted.blocks()
    return Adjustment(basis, n_needed, adjusted, blocks, unaffordable)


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
