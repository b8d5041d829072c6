"""The statistic of the permutation tests: the association of a score with a set of features.

The covariates are removed from both. A quadratic form with each family's kernel detects many weak
features, and the largest t statistic detects one strong feature. All are studentised, so that
unequal variances are not mistaken for an association. Their approximate p-values are then combined
by a weighted harmonic mean.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..design.blocks import Array, Block, residuals
from .resampling import Codes

_COLUMNS_SHARE = 0.5  # of the weight goes to the largest t statistic, and the rest to the kernels
_MANY_ROWS = 500  # beyond which a narrow family's kernel is not formed
_CHUNK = 256  # columns at a time


class Evidence(NamedTuple):
    """The statistics of single features and of the other families, on one weighted scale."""

    positions: Codes  # of the interpretable features that vary, in the matrix of features
    of_features: Array  # (score, feature), for the observed scores
    families: Codes  # for each family with other features, the position of one of them
    of_families: Array  # (score, family), for the observed scores
    largest: Array  # (draw,): the maximum over all of these


class Association:
    """The statistic of one feature set.

    Parameters
    ----------
    blocks : sequence of Block
        The features.
    basis : ndarray of shape (n_rows, n_covariates)
        An orthonormal basis of the intercept and the covariates.
    persons : ndarray of shape (n_rows,)
    scores : ndarray of shape (n_scores, n_rows, n_draws)
        The observed scores, and then the resampled ones.
    scale : ndarray of shape (n_rows, 1), optional
        What each row's features are multiplied by, in a weighted test.

    Attributes
    ----------
    statistics : ndarray of shape (n_draws,)
        Minus the base-10 logarithm of the combined p-value. Only its rank among the draws counts.
    columns : ndarray of shape (n_rows, n_columns)
        The residuals of the interpretable features on the covariates, at unit length.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        basis: Array,
        persons: Codes,
        scores: Array,
        scale: Array | float = 1.0,
    ) -> None:
        self._basis, self._observed = basis, scores[..., :1].copy()
        self.second: Association | None = None
        roots, others = [], []
        for block in blocks:
            for family, root in zip(block.families, block.roots, strict=True):
                if _varies(np.sum((root := residuals(scale * root, basis)) ** 2, axis=1)):
                    roots.append(root)
                    others.append(block.positions[np.setdiff1d(family, block.readable)[:1]])
        self._kernels = _kernels(roots, basis, persons)
        self._other_kernels = np.flatnonzero([len(each) for each in others])
        self._other_families = np.concatenate([np.empty(0, dtype=np.intp), *others])

        readable = [block.values[:, block.readable] for block in blocks]
        columns = residuals(scale * np.hstack([np.empty((len(basis), 0)), *readable]), basis)
        varies = _varies(columns**2)
        positions = [at for block in blocks for at in block.positions[block.readable]]
        self._positions, columns = np.array(positions, dtype=np.intp)[varies], columns[:, varies]
        self.columns = (columns / np.linalg.norm(columns, axis=0)).astype(np.float32)

        weights = [(1 - _COLUMNS_SHARE) / max(len(self._kernels), 1)] * len(self._kernels)
        self._weights = np.array([*weights, _COLUMNS_SHARE])[:, None] / len(scores)
        parts = self._parts(scores)
        # The observed draw counts like any other, but one far beyond the rest must not set the
        # scale.
        null = np.minimum(parts, np.sort(parts)[..., -2:-1])
        self._mean, self._sd = null.mean(axis=2, keepdims=True), null.std(axis=2, keepdims=True)
        self._sd[self._sd < 1e-4] = np.inf  # no permutation changes this part
        skew = np.mean(((null - self._mean) / self._sd) ** 3, axis=2, keepdims=True)
        self._skew = np.maximum(skew, 0.05)
        self._log_p = self._log_p_values(parts)
        self.statistics = self._combine(self._log_p)

    def __call__(self, scores: Array) -> Array:
        """Return the statistic of other scores, of shape (n_scores, n_rows, n_draws)."""
        return self._combine(self._log_p_values(self._parts(scores)))

    def must_agree_with(self, second: "Association") -> None:
        """Count the observed evidence only as far as a second test of the features shares it."""
        self.second = second
        self.statistics[0] = min(self.statistics[0], second.statistics[0])

    def by_feature(self) -> Evidence:
        """Return minus the logarithm of each part's p-value over its share of the error rate.

        The interpretable features together have as large a share as the other families together.
        """
        others, n_scores = self._other_kernels, len(self._observed)
        families = -self._log_p[:, others] - np.log(n_scores * max(len(others), 1))
        t = [np.concatenate([[], *(each[:, 0] for each in t_statistics(self.columns, score))])
             for score in self._unit_scores(self._observed)]  # fmt: skip
        features = -self._log_p_values(np.array(t)[:, None])[:, -1] - np.log(n_scores)
        parts = [families]
        if self.columns.size:
            parts.append(-self._log_p[:, -1:] - np.log(n_scores))
        largest = np.max(np.concatenate(parts, axis=1), axis=(0, 1), initial=-np.inf)
        largest[0] = max(largest[0], features.max(initial=-np.inf))  # despite any rounding
        families = families[..., 0]
        if self.second is not None:
            second = self.second.by_feature()
            features = np.minimum(features, second.of_features)
            families = np.minimum(families, second.of_families)
        return Evidence(self._positions, features, self._other_families, families, largest)

    def _unit_scores(self, scores: Array) -> Iterator[Array]:
        for score in scores:
            score = residuals(score, self._basis)
            yield (score / np.maximum(np.linalg.norm(score, axis=0), 1e-300)).astype(np.float32)

    def _parts(self, scores: Array) -> Array:
        """Return the kernels' statistics and then the largest t, as (score, part, draw)."""
        parts = [
            [*(form(score) for form in self._kernels), _largest_t(self.columns, score)]
            for score in self._unit_scores(scores)
        ]
        return np.array(parts, dtype=np.float64)

    def _log_p_values(self, parts: Array) -> Array:
        """Refer each part to a gamma distribution with the moments of its permutations."""
        skew, standard = self._skew, (parts - self._mean) / self._sd
        normal = 6 / skew * (np.cbrt(1 + skew * standard / 2) - 1) + skew / 6  # Wilson-Hilferty
        return special.log_ndtr(-normal)

    def _combine(self, log_p_values: Array) -> Array:
        return special.logsumexp(-log_p_values, axis=(0, 1), b=self._weights) / np.log(10)


def _varies(squares: Array) -> Array:
    """Tell whether more than rounding is left of standardised columns."""
    return squares.mean(axis=0) > 1e-10


def _kernels(
    roots: Sequence[Array], basis: Array, persons: Codes
) -> list[Callable[[Array], Array]]:
    """Return the quadratic forms of kernels with a zero diagonal, orthogonal to the covariates.

    The diagonal says nothing of an association, but would make the statistic follow the scores'
    variances. Nor do two rows of one person count as a pair.
    """
    is_tall = len(basis) > max(_MANY_ROWS, *(root.shape[1] ** 2 / 2 for root in roots), 0)
    if is_tall and len(np.unique(persons)) == len(persons):
        return [partial(_narrow_form, root.astype(np.float32)) for root in roots]
    maker = np.eye(len(basis)) - basis @ basis.T
    sizes = np.reshape([np.sum(root**2, axis=1) for root in roots], (-1, len(basis)))
    diagonals = np.linalg.solve(maker**2 + 1e-9 * np.eye(len(basis)), sizes.T).T
    forms: list[Callable[[Array], Array]] = []
    for root, diagonal in zip(roots, diagonals, strict=True):
        kernel = root @ root.T - residuals(diagonal[:, None] * maker, basis)
        kernel[persons[:, None] == persons] = 0
        forms.append(partial(_quadratic_form, kernel.astype(np.float32)))
    return forms


def _quadratic_form(kernel: Array, scores: Array) -> Array:
    squares = scores**2
    variance = 2 * np.sum(squares * (kernel**2 @ squares), axis=0)
    return np.sum(scores * (kernel @ scores), axis=0) / np.sqrt(variance + 1e-12)


def _narrow_form(root: Array, scores: Array) -> Array:
    """Do the same for ``root @ root.T`` less its diagonal, without forming that matrix.

    Among many rows, removing the diagonal leaves a kernel all but orthogonal to the covariates.
    """
    first, second = np.triu_indices(root.shape[1])
    squares, diagonal = scores**2, np.sum(root**2, axis=1)
    moments = (root[:, first] * root[:, second]).T @ squares
    variance = 2 * (np.where(first == second, 1, 2) @ moments**2 - diagonal**2 @ squares**2)
    form = np.sum((root.T @ scores) ** 2, axis=0) - diagonal @ squares
    return form / np.sqrt(np.maximum(variance, 0) + 1e-12)


def _largest_t(columns: Array, scores: Array) -> Array:
    """Return the largest of the `t_statistics` in each draw."""
    largest = [chunk.max(axis=0) for chunk in t_statistics(columns, scores)]
    return np.max([np.zeros(scores.shape[1]), *largest], axis=0)


def t_statistics(columns: Array, scores: Array) -> Iterator[Array]:
    """Yield the |t| of each column's slope in each draw, for some of the columns at a time.

    The larger of two variances is used. The sandwich variance holds where the classical one does
    not, but is erratic in a small study.
    """
    for start in range(0, columns.shape[1], _CHUNK):
        x = columns[:, start : start + _CHUNK].T
        slope, squares = x @ scores, x * x
        explained = slope**2
        sandwich = squares @ scores**2 - 2 * slope * ((squares * x) @ scores)
        sandwich += explained * np.sum(squares**2, axis=1, keepdims=True)
        variance = np.maximum(sandwich, (1.000001 - explained) / len(scores))
        yield np.sqrt(explained / np.maximum(variance, 1e-12))
