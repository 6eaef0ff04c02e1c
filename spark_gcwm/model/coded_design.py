"""A term's design matrix as a code for each row, and a small basis with a row for each code.

Sums over rows are then sums by code. Xᵀv is Bᵀ·sums(code, v), and the cross-product of two
terms is B₁ᵀ·crosstab(code₁, code₂, w)·B₂. Neither costs more per row for having more columns.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from spark_gcwm.model.design_matrix import Array, DenseDesign, Index, one_by_one
from spark_gcwm.model.groups import Groups
from spark_gcwm.model.loops import crosstabs, scaled_sums_by_code, sums_by_code

# A crosstab with more cells than this for each row is nearly empty, and is kept sparse.
_CELLS_PER_ROW = 16
# Crosstabs with no more cells than this, or than rows, are filled several at a time.
_FEW_CELLS = 10_000


class Basis(Protocol):
    """A matrix B, with a row for each code and a column for each coefficient."""

    @property
    def n_codes(self) -> int: ...

    @property
    def n_columns(self) -> int: ...

    @property
    def matrix(self) -> Any:
        """B itself, dense or sparse."""

    def table(self, coefficients: Array) -> Array:
        """B·β: the effect at each code."""

    def project(self, by_code: Any) -> Any:
        """Bᵀ·A, for a matrix A with a row for each code."""

    def gram(self, weights: Array) -> Array:
        """Bᵀ·diag(weights)·B."""


@dataclass(frozen=True)
class Indicators:
    """The basis in which each code has a coefficient of its own. The last code has no effect."""

    n_columns: int

    @property
    def n_codes(self) -> int:
        return self.n_columns + 1

    @property
    def matrix(self) -> Any:
        return sparse.eye_array(self.n_codes, self.n_columns, format="csr")

    def table(self, coefficients: Array) -> Array:
        return np.append(coefficients, 0.0)

    def project(self, by_code: Any) -> Any:
        return by_code[:-1]

    def gram(self, weights: Array) -> Array:
        return np.diag(weights[:-1])


@dataclass(frozen=True, eq=False)
class ProductBasis:
    """The Kronecker product of a matrix for each of a term's variables, of which there may be one.

    The last variable's code and column vary fastest.
    """

    factors: tuple[Array, ...]

    @property
    def n_codes(self) -> int:
        return math.prod(len(factor) for factor in self.factors)

    @property
    def n_columns(self) -> int:
        return math.prod(factor.shape[1] for factor in self.factors)

    @property
    def matrix(self) -> Array:
        return reduce(np.kron, self.factors)

    def table(self, coefficients: Array) -> Array:
        return _kronecker_product(self.factors, coefficients[:, None])[:, 0]

    def project(self, by_code: Any) -> Array:
        if sparse.issparse(by_code):
            return (by_code.T @ self.matrix).T
        return _kronecker_product([factor.T for factor in self.factors], by_code)

    def gram(self, weights: Array) -> Array:
        # For each variable, the products of every two of its columns.
        squares = [(f[:, :, None] * f[:, None]).reshape(len(f), -1).T for f in self.factors]
        sums = _kronecker_product(squares, weights[:, None])
        by_variable = sums.reshape([f.shape[1] for f in self.factors for _ in range(2)])
        order = [*range(0, by_variable.ndim, 2), *range(1, by_variable.ndim, 2)]
        return by_variable.transpose(order).reshape(self.n_columns, self.n_columns)


def _kronecker_product(factors: Any, matrix: Array) -> Array:
    """(F₁ ⊗ F₂ ⊗ …)·matrix, by one factor at a time."""
    done, width = 1, matrix.shape[1]
    for factor in factors:
        matrix = factor @ matrix.reshape(done, factor.shape[1], -1)
        done *= len(factor)
    return matrix.reshape(done, width)


@dataclass(frozen=True)
class CodedDesign:
    """A design matrix whose row i is the row `codes[i]` of a basis."""

    codes: Array
    basis: Basis

    @property
    def n_columns(self) -> int:
        return self.basis.n_columns

    @property
    def stored_columns(self) -> int:
        return 1

    def product(self, coefficients: Array) -> Array:
        return self.basis.table(coefficients).take(self.codes)

    def transposed_product(self, values: Array) -> Array:
        return self.basis.project(self.by_code(values)[:, None])[:, 0]

    def by_code(self, values: Array) -> Array:
        """The sum of the values at each code."""
        return sums_by_code(self.codes, self.basis.n_codes, values)

    def cross_product(self, weights: Array, other: Any = None) -> Array:
        if other is None:
            return self.basis.gram(self.by_code(weights))
        product = self.sparse_cross_product(weights, other)
        return product.toarray() if sparse.issparse(product) else product

    def cross_products(self, weights: DenseDesign, other: Any = None) -> Array:
        second, b = other or self, weights.n_columns
        if isinstance(second, DenseDesign) and 0 < second.n_columns <= b:
            return np.stack([self._weighted_sums(v, weights.by_row) for v in second.values], axis=1)
        if isinstance(second, DenseDesign):
            return one_by_one(self, weights, other)
        if not isinstance(second, CodedDesign):
            return second.cross_products(weights, self).swapaxes(0, 1)
        height, width = self.basis.n_codes, second.basis.n_codes
        if height * width > max(len(self.codes), _FEW_CELLS):
            return one_by_one(self, weights, other)
        tables = crosstabs(self.codes, second.codes, (height, width), weights.by_row)
        half = self.basis.project(tables.reshape(height, -1)).reshape(-1, width, b)
        whole = second.basis.project(half.swapaxes(0, 1).reshape(width, -1))
        return whole.reshape(second.n_columns, self.n_columns, b).swapaxes(0, 1)

    def sparse_cross_product(self, weights: Array, other: Any) -> Any:
        """`cross_product`, left as a sparse matrix where it is one."""
        if isinstance(other, CodedDesign):
            if other.basis.n_codes > self.basis.n_codes:
                return other.sparse_cross_product(weights, self).T
            return _between(self.basis, self._crosstab(weights, other), other.basis)
        if isinstance(other, DenseDesign):
            return self._weighted_sums(weights, other.by_row)
        return other.cross_product(weights, self).T

    def squares(self, weights: Array) -> Array:
        """The diagonal of `cross_product`, for a basis of indicators."""
        return self.transposed_product(weights)

    def column(self, j: int) -> Array:
        return self.product(np.eye(1, self.n_columns, j)[0])

    def take(self, index: Index) -> "CodedDesign":
        return replace(self, codes=self.codes[index])

    def summed(self, groups: Groups, weights: Array) -> "SummedCodes":
        entries = (weights, self.codes, np.append(groups.starts, groups.n_rows))
        by_code = sparse.csr_array(entries, (len(groups.starts), self.basis.n_codes), copy=True)
        by_code.sum_duplicates()
        return SummedCodes(by_code, self.basis)

    def _crosstab(self, weights: Array, other: "CodedDesign") -> Any:
        shape = (self.basis.n_codes, other.basis.n_codes)
        if math.prod(shape) > _CELLS_PER_ROW * len(weights):
            return sparse.csr_array((weights, (self.codes, other.codes)), shape)
        return crosstabs(self.codes, other.codes, shape, weights[:, None])[:, :, 0]

    def _weighted_sums(self, weights: Array, by_row: Array) -> Array:
        """Xᵀ·diag(weights)·A, for a matrix A whose rows are contiguous."""
        sums = scaled_sums_by_code(self.codes, self.basis.n_codes, weights, by_row)
        return self.basis.project(sums)


@dataclass(frozen=True)
class SummedCodes:
    """A coded design whose rows have been added up by group: C·B, for a sparse C.

    by_code: C, with each group's total at each code.
    """

    by_code: Any
    basis: Basis

    @property
    def n_columns(self) -> int:
        return self.basis.n_columns

    def product(self, coefficients: Array) -> Array:
        return self.by_code @ self.basis.table(coefficients)

    def transposed_product(self, values: Array) -> Array:
        return self.basis.project((values @ self.by_code)[:, None])[:, 0]

    def cross_product(self, weights: Array, other: Any = None) -> Array:
        product = self.sparse_cross_product(weights, other or self)
        return product.toarray() if sparse.issparse(product) else product

    def cross_products(self, weights: DenseDesign, other: Any = None) -> Array:
        return one_by_one(self, weights, other)

    def sparse_cross_product(self, weights: Array, other: Any) -> Any:
        """`cross_product`, left as a sparse matrix where it is one."""
        if isinstance(other, DenseDesign):
            return self.basis.project(self.by_code.T @ (other.by_row * weights[:, None]))
        if not isinstance(other, SummedCodes):
            return other.cross_product(weights, self).T
        crosstab = sparse.csr_array(self.by_code.T @ (sparse.diags_array(weights) @ other.by_code))
        full = math.prod(crosstab.shape) <= _CELLS_PER_ROW * crosstab.nnz
        return _between(self.basis, crosstab.toarray() if full else crosstab, other.basis)

    def squares(self, weights: Array) -> Array:
        """The diagonal of `cross_product`, for a basis of indicators."""
        return self.basis.project(weights @ self.by_code.power(2))


def _between(first: Basis, crosstab: Any, second: Basis) -> Any:
    """B₁ᵀ·crosstab·B₂."""
    if sparse.issparse(crosstab):
        return first.project(crosstab @ second.matrix)
    return second.project(first.project(crosstab).T).T
