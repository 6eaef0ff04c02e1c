"""The design matrix X of a linear predictor, behind the few products that fitting needs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, lapack

from spark_gcwm.model.loops import group_totals, weighted_products

Array: TypeAlias = NDArray[Any]
Index: TypeAlias = slice | Array

# What other columns leave of a column is rounding below this share of the largest sum of squares.
_DEPENDENT = 1e-12
# BLAS is slow at a product with no more columns than this.
_NARROW = 40


class DesignMatrix(Protocol):
    """A matrix X of n rows and p columns, whose layout in memory is its own affair."""

    @property
    def n_columns(self) -> int: ...

    @property
    def stored_columns(self) -> int:
        """How many numbers it keeps for each row."""

    def product(self, coefficients: Array) -> Array:
        """X·β, of shape (n,)."""

    def transposed_product(self, values: Array) -> Array:
        """Xᵀ·v, of shape (p,)."""

    def cross_product(self, weights: Array, other: Any = None) -> Array:
        """Xᵀ·diag(weights)·Z for another design Z, which is X itself by default."""

    def cross_products(self, weights: "DenseDesign", other: Any = None) -> Array:
        """`cross_product` for each column of weights, along a last axis."""

    def column(self, j: int) -> Array: ...

    def take(self, index: Index) -> Self:
        """The rows that a slice or positions pick."""

    def summed(self, groups: Any, weights: Array) -> Any:
        """The matrix with a row for each group: the weighted total of its rows. It has the
        products, with others of its kind."""


@dataclass(frozen=True)
class DenseDesign:
    """A design matrix with every entry stored. `values` is Xᵀ, so each column is contiguous.

    Sums over rows are written with `np.dot`. Where the result is small, `@` holds Python's global
    lock however long it takes, and threads would take turns.
    """

    values: Array

    @property
    def n_columns(self) -> int:
        return len(self.values)

    @property
    def stored_columns(self) -> int:
        return len(self.values)

    @cached_property
    def by_row(self) -> Array:
        """X, with each row contiguous."""
        return np.ascontiguousarray(self.values.T)

    def product(self, coefficients: Array) -> Array:
        return coefficients @ self.values

    def transposed_product(self, values: Array) -> Array:
        return np.dot(self.values, values)

    def cross_product(self, weights: Array, other: Any = None) -> Array:
        if other is not None and not isinstance(other, DenseDesign):
            return other.cross_product(weights, self).swapaxes(0, 1)
        if (other or self).n_columns <= _NARROW:
            return weighted_products(self.values, weights[None], (other or self).values)[:, 0]
        if other is None and weights.min(initial=0) >= 0:
            # BLAS needs only half of a matrix's product with itself.
            roots = self.values * np.sqrt(weights)
            return np.dot(roots, roots.T)
        return np.dot(self.values * weights, (other or self).values.T)

    def cross_products(self, weights: "DenseDesign", other: Any = None) -> Array:
        if other is not None and not isinstance(other, DenseDesign):
            return other.cross_products(weights, self).swapaxes(0, 1)
        return weighted_products(
            self.values, None if other is None else other.values, weights.values
        )

    def column(self, j: int) -> Array:
        return self.values[j]

    def take(self, index: Index) -> "DenseDesign":
        return DenseDesign(take_rows(self.values, index))

    def summed(self, groups: Any, weights: Array) -> "DenseDesign":
        return DenseDesign(group_totals(groups.numbers, len(groups.starts), weights, self.values))


def one_by_one(design: Any, weights: DenseDesign, other: Any) -> Array:
    """The cross-product for each column of weights, where they have no work to share."""
    return np.dstack([design.cross_product(w, other) for w in weights.values])


def take_rows(matrix: Array, index: Index) -> Array:
    """Some rows of a matrix whose last axis runs over rows, as a contiguous matrix."""
    if isinstance(index, slice):
        return np.ascontiguousarray(matrix[:, index])
    return matrix.take(index, axis=1)


def compact(positions: Array) -> Index:
    """The positions as a slice if they follow one another, which is much quicker to index by."""
    in_a_run = len(positions) and (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if in_a_run else positions


def grid(rows: Index, columns: Index) -> tuple[Index, Index]:
    """The index of a matrix's entries in those rows and columns."""
    if isinstance(rows, slice) or isinstance(columns, slice):
        return rows, columns
    return rows[:, None], columns


def least_squares(
    design: DesignMatrix, target: Array, weights: Array, columns: Index = slice(None)
) -> Array:
    """The coefficients, of those columns, whose predictor is nearest to the target."""
    gram = design.cross_product(weights)[columns][:, columns]
    return normal_equations(gram)(design.transposed_product(weights * target)[columns])


def normal_equations(gram: Array) -> Callable[[Array], Array]:
    """The function that solves XᵀX·β = Xᵀy, given Xᵀy. A column that adds nothing gets zero."""
    least = _DEPENDENT * gram.diagonal().max(initial=0)
    root, order, rank, _ = lapack.dpstrf(gram, least, lower=True) if least else (gram, [], 0, 0)
    root, kept = root[:rank, :rank], np.array(order[:rank], dtype=int) - 1

    def solve(products: Array) -> Array:
        coefficients = np.zeros(len(gram))
        if rank:
            coefficients[kept] = cho_solve((root, True), products[kept], check_finite=False)
        return coefficients

    return solve
