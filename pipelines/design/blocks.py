"""A design matrix by blocks and families of columns, in which every family weighs the same.

The linear learners take each `Block` whole. The trees take a `View`, in which a wide family is
reduced to its first principal components.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from operator import attrgetter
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
        self.values, _, self.scales = _standardised(take_columns(X, positions))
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


def column_spans(n_columns: int) -> list[slice]:
    """Cut a wide matrix into parts, so that working on each takes little memory."""
    return [slice(start, start + 512) for start in range(0, n_columns, 512)]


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


#: A matrix is wide if more of its columns than this are not interpretable (``readable``). A view
#: keeps at most as many interpretable EEG columns.
MAX_COLUMNS = 500
N_COMPONENTS = 5


def _standardised(X: Array) -> tuple[Array, Array, Array]:
    """Return the standardised columns, their means and their scales. A constant becomes zero."""
    center = X.mean(axis=0)
    values = X - center
    scale = np.sqrt(np.einsum("ij,ij->j", values, values) / len(X))
    scale[scale <= 1e-12 * np.abs(center)] = np.inf
    values /= scale
    return values, center, scale


def split_wide(columns: Sequence[Column]) -> tuple[Array, list[tuple[str, Array]]]:
    """Return the columns that are kept, and the name and columns of each family to summarise.

    Unless the matrix is wide, all columns are kept. Otherwise the covariates are kept, and the
    interpretable families, from the narrowest on, up to a total of `MAX_COLUMNS` columns.
    """
    if sum(not column.readable for column in columns) <= MAX_COLUMNS:
        return np.arange(len(columns)), []
    members = defaultdict(list)
    for at, kind in enumerate(map(attrgetter("block", "family", "readable"), columns)):
        members[kind].append(at)
    several = len({block for block, _, _ in members} - {CLINICAL}) > 1
    kept, families, room = [], [], MAX_COLUMNS
    for (block, family, readable), positions in sorted(members.items(), key=lambda m: len(m[1])):
        if block == CLINICAL or (readable and len(positions) <= room):
            kept += positions
            room -= 0 if block == CLINICAL else len(positions)
        else:
            name = f"{block}__{family}" if several and family else family or block
            mixed = readable and (block, family, False) in members
            families.append((f"{name} (readable)" if mixed else name, np.array(positions)))
    return np.sort(np.array(kept, dtype=np.intp)), families


class View:
    """The columns that `split_wide` keeps, then each other family's first principal components.

    It is learned from the rows of `X`, without an outcome. Components are those of the standardised
    columns, and have unit variance. The view of a matrix that is not wide is the matrix itself.

    Attributes
    ----------
    kept : ndarray of int
        The columns that are passed on as they are.
    is_wide : bool
    names : list of str
        The names of the view's columns.
    """

    def __init__(self, X: Array, columns: Sequence[Column]) -> None:
        self.kept, families = split_wide(columns)
        self.n_columns, self.is_wide = X.shape[1], bool(families)
        self.names = [columns[at].name for at in self.kept]
        self._parts = []
        for name, positions in families:
            values, center, scale = _standardised(take_columns(X, positions))
            axes, variances = principal_axes(values)
            first = np.argsort(-variances)[:N_COMPONENTS]
            loadings = values.T @ axes[:, first] / np.sqrt(variances[first])
            # A component's sign is arbitrary, and must not depend on the order of the rows.
            loadings *= np.copysign(1, np.sum(axes[:, first] ** 3, axis=0))
            weights = loadings / scale[:, None] / np.sqrt(variances[first] / len(X))
            self._parts.append((positions, center @ weights, weights, loadings**2))
            self.names += [f"{name} component {k + 1}" for k in range(len(first))]

    def __call__(self, X: Array) -> Array:
        """Return the view of any rows. If nothing in it varies, it is one constant column."""
        if not self.is_wide:
            return X
        if X.shape[1] != self.n_columns:
            raise ValueError(f"X has {X.shape[1]} features, but {self.n_columns} were fitted.")
        scores = [take_columns(X, at) @ weights - offset for at, offset, weights, _ in self._parts]
        small = np.hstack([X[:, self.kept], *scores])
        return small if self.names else np.zeros((len(X), 1))

    def spread(self, shares: Array) -> Array:
        """Pass each view column's share to the input columns, by their squared loadings."""
        spread, start = np.zeros(self.n_columns), len(self.kept)
        spread[self.kept] = shares[:start]
        for positions, _, _, squares in self._parts:
            spread[positions] = squares @ shares[start : start + squares.shape[1]]
            start += squares.shape[1]
        return spread
