"""A design matrix as blocks of standardised columns, in which every family weighs the same."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .columns import CLINICAL, Column

Array = NDArray[Any]


class Block:
    """The covariates, or the features of one EEG column.

    Attributes
    ----------
    positions : ndarray of int
        Where the block's columns lie in the design matrix. Constant columns are left out.
    values : ndarray of shape (n_rows, n_columns)
        The columns, standardised.
    scales : ndarray of shape (n_columns,)
        The standard deviations that they had.
    families : list of ndarray of int
        The columns of each family.
    readable : ndarray of int
        The columns that mean something on their own.
    """

    def __init__(self, X: Array, columns: Sequence[Column], positions: NDArray[np.intp]) -> None:
        self.name, self.positions = columns[positions[0]].block, positions
        own = take_columns(X, positions)
        self.values = own - own.mean(axis=0)
        self.scales = np.sqrt(np.einsum("ij,ij->j", self.values, self.values) / len(X))
        self.values /= self.scales
        codes, names = pd.factorize(np.array([columns[at].family for at in positions]))
        self.families = [np.flatnonzero(codes == code) for code in range(len(names))]
        self.readable = np.flatnonzero([columns[at].readable for at in positions])

    @cached_property
    def roots(self) -> list[Array]:
        """For each family a matrix R, no wider than it is tall, such that RRᵀ is its kernel.

        The kernel is the mean over the family's columns of their outer products.
        """
        roots = []
        for family in self.families:
            root = take_columns(self.values, family) / np.sqrt(len(family))
            if len(family) > len(root):
                axes, variances = principal_axes(root)
                root = axes * np.sqrt(variances)
            roots.append(root)
        return roots


def split_blocks(X: Array, columns: Sequence[Column]) -> list[Block]:
    """Return the blocks that have a column that varies, the covariates first."""
    varies = np.ptp(X, axis=0) > 1e-12 * np.abs(X[0])
    labels = np.array([column.block for column in columns], dtype=object)
    names = sorted(pd.unique(labels[varies]), key=lambda name: name != CLINICAL)
    return [Block(X, columns, np.flatnonzero(varies & (labels == name))) for name in names]


def take_columns(X: Array, positions: NDArray[np.intp]) -> Array:
    """Return ``X[:, positions]``, without a copy if they are consecutive. Never change it."""
    consecutive = len(positions) and (np.diff(positions) == 1).all()
    return X[:, positions[0] : positions[-1] + 1] if consecutive else X[:, positions]


def principal_axes(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvectors and eigenvalues of ``matrix @ matrix.T``, less its null space."""
    if matrix.shape[1] > len(matrix):
        variances, axes = np.linalg.eigh(matrix @ matrix.T)
    else:
        axes, singular, _ = np.linalg.svd(matrix, full_matrices=False)
        variances = singular**2
    kept = variances > 1e-12 * variances.max(initial=0)
    return axes[:, kept], variances[kept]


def residuals(values: Array, basis: Array) -> Array:
    """Remove from each column its projection on the orthonormal columns of `basis`."""
    return values - basis @ (basis.T @ values)
