"""Many weighted cross-products at once, of which those between the same designs share their work.

Most of that work is in multiplying the columns or in finding each row's cell, so ten weights cost
little more than three.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spark_gcwm.model.design_matrix import Array, DenseDesign

# Bounds the memory that their weights take.
_MOST_AT_ONCE = 18


class CrossProduct(NamedTuple):
    """Xᵀ·diag(w)·Z, and the place of that block in a symmetric matrix.

    weights: two factors whose product is w. The first has a value for each row.
    """

    left: Any
    right: Any
    weights: tuple[Array, Array | float]
    matrix: Array
    rows: slice
    columns: slice

    @property
    def transposed(self) -> "CrossProduct":
        return self._replace(left=self.right, right=self.left, rows=self.columns, columns=self.rows)


def write_products(products: Iterable[CrossProduct]) -> None:
    """Write each into its matrix, on both sides of the diagonal."""
    alike: dict[tuple[int, int], list[CrossProduct]] = {}
    for product in products:
        if (id(product.right), id(product.left)) in alike:
            product = product.transposed
        alike.setdefault((id(product.left), id(product.right)), []).append(product)
    for group in alike.values():
        for start in range(0, len(group), _MOST_AT_ONCE):
            _write_together(group[start : start + _MOST_AT_ONCE])


def _write_together(products: Sequence[CrossProduct]) -> None:
    left, right = products[0][:2]
    other = None if right is left else right
    weights = np.empty((len(products), len(products[0].weights[0])))
    for product, of_rows in zip(products, weights, strict=True):
        np.multiply(*product.weights, out=of_rows)
    if len(products) == 1:
        blocks = left.cross_product(weights[0], other)[:, :, None]
    else:
        blocks = left.cross_products(DenseDesign(weights), other)
    for product, block in zip(products, blocks.transpose(2, 0, 1), strict=True):
        product.matrix[product.columns, product.rows] = block.T
        product.matrix[product.rows, product.columns] = block
