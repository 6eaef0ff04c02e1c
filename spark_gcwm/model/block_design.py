"""A design matrix as blocks of columns, each in the layout that suits it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spark_gcwm.model.design_matrix import Array, DenseDesign, DesignMatrix, Index, compact, grid


@dataclass(frozen=True)
class BlockDesign:
    """A design matrix whose columns are shared out among blocks, such as numbers and factors.

    positions: for each block, where its columns are in the whole, in rising order.
    """

    blocks: tuple[DesignMatrix, ...]
    positions: tuple[Array, ...]

    @cached_property
    def n_columns(self) -> int:
        return sum(map(len, self.positions))

    @property
    def stored_columns(self) -> int:
        return sum(block.stored_columns for block in self.blocks)

    def product(self, coefficients: Array) -> Array:
        products = (block.product(coefficients[place]) for block, place in self._placed)
        return sum(products, next(products))

    def transposed_product(self, values: Array) -> Array:
        result = np.empty(self.n_columns)
        for block, place in self._placed:
            result[place] = block.transposed_product(values)
        return result

    def cross_product(self, weights: Array, other: Any = None) -> Array:
        return self._by_blocks(lambda left, right: left.cross_product(weights, right), other)

    def cross_products(self, weights: DenseDesign, other: Any = None) -> Array:
        return self._by_blocks(
            lambda left, right: left.cross_products(weights, right), other, weights.n_columns
        )

    def column(self, j: int) -> Array:
        (column,) = (
            block.column(int(inside))
            for block, positions in zip(self.blocks, self.positions, strict=True)
            for inside in np.flatnonzero(positions == j)
        )
        return column

    def take(self, index: Index) -> "BlockDesign":
        return replace(self, blocks=tuple(block.take(index) for block in self.blocks))

    def summed(self, groups: Any, weights: Array) -> "BlockDesign":
        return replace(self, blocks=tuple(block.summed(groups, weights) for block in self.blocks))

    def _by_blocks(self, cross: Callable[[Any, Any], Array], other: Any, *depth: int) -> Array:
        """A cross-product of the whole, from those that `cross` gives for its blocks."""
        result = np.empty((self.n_columns, (other or self).n_columns, *depth))
        for i, (block, place) in enumerate(self._placed):
            if other is not None:
                result[place] = cross(block, other)
                continue
            result[grid(place, place)] = cross(block, None)
            for earlier, its_place in self._placed[:i]:
                product = cross(block, earlier)
                result[grid(place, its_place)] = product
                result[grid(its_place, place)] = product.swapaxes(0, 1)
        return result

    @cached_property
    def _placed(self) -> list[tuple[DesignMatrix, Index]]:
        return list(zip(self.blocks, map(compact, self.positions), strict=True))
