"""The rows' complete-data gradients g_ik = [1, T(x_i), ∇ log q_k], and sums of their products.

Where rows are grouped, i runs over the groups. A group's gradient has its lead's [1, T(x)], and the
sum of its rows' ∇ log q_k.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np

from spark_gcwm.model.cross_products import CrossProduct, write_products
from spark_gcwm.model.design_matrix import DenseDesign
from spark_gcwm.model.families.base import Derivatives
from spark_gcwm.model.groups import Groups
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.rows import Array, Rows, end_to_end


class Piece(NamedTuple):
    """Part of a component's g_ik: row i of a design, times a slope. `span` is its place.

    slopes: one for each row, or 1 for all.
    """

    design: Any
    slopes: Array | float
    span: slice

    def times(self, scales: Array) -> "Piece":
        return self._replace(slopes=self.slopes * scales if np.ndim(self.slopes) else scales)


@dataclass(frozen=True)
class RowGradients:
    """The g_ik of some rows, from an E-step's densities and responsibilities.

    A row's score s_i stacks the r_ik g_ik, as `Mixture.gradient_spans` says.

    The responsibilities have a column for each group. Weights and results have a place for each
    row, and are the same throughout a group.
    """

    rows: Rows
    mixture: Mixture
    densities: Sequence[Derivatives]
    responsibilities: Array

    def total(self, weights: Array) -> Array:
        """Σ_i weight_i s_i."""
        weights = self.rows.groups.lead(weights)
        return np.concatenate(
            [
                design.transposed_product(weights * r * slopes)
                for pieces, r in zip(self.pieces, self.responsibilities, strict=True)
                for design, slopes, _ in pieces
            ]
        )

    def along(self, direction: Array) -> Array:
        """Each row's direction · s_i."""
        result = np.zeros(self.responsibilities.shape[1])
        for pieces, r in zip(self.pieces, self.responsibilities, strict=True):
            result += r * sum(p.slopes * p.design.product(direction[p.span]) for p in pieces)
        return self.rows.groups.spread(result)

    def products(self, weights: Array) -> Array:
        """Σ_i weight_i s_i s_iᵀ."""
        result, r = np.empty((self.mixture.gradient_spans[-1].stop,) * 2), self.responsibilities
        write_products(self._blocks(result, weights, r, r))
        return result

    def missing_information(self, result: Array) -> Iterator[CrossProduct]:
        """The blocks of Σ_i (blockdiag_k r_ik g_ik g_ikᵀ − s_i s_iᵀ), under the case weights."""
        r = self.responsibilities
        return self._blocks(result, self.rows.case_weights, 1 - r, -r)

    @cached_property
    def pieces(self) -> list[list[Piece]]:
        """For each component: the memberships' statistics, then each predictor's design."""
        statistics = self.mixture.memberships.design(self.rows)
        designs = [[statistics, *c.designs(self.rows)] for c in self.mixture.components]
        spans = iter(end_to_end(design.n_columns for some in designs for design in some))
        slopes: list[list[Array | float]] = [[1.0, *d.gradient] for d in self.densities]
        pieces = [
            [Piece(design, slope, next(spans)) for design, slope in zip(*pair, strict=True)]
            for pair in zip(designs, slopes, strict=True)
        ]
        groups = self.rows.groups
        return _summed(pieces, groups) if isinstance(groups, Groups) else pieces

    def _blocks(
        self, result: Array, weights: Array, same: Array, other: Array
    ) -> Iterator[CrossProduct]:
        """The blocks of a symmetric matrix, whose part (k, m) is Σ_i weight_i r_ik f_im g_ik g_imᵀ.

        The factor f is `same` where k = m, and `other` elsewhere.
        """
        shares = self.responsibilities * self.rows.groups.lead(weights)
        lefts, own, others = (self._scaled(scales) for scales in (shares, same, other))
        for k, m in combinations_with_replacement(range(self.mixture.k), 2):
            for a, b in product(lefts(k), own(m) if k == m else others(m)):
                if a.span.start <= b.span.start:
                    factors = (np.asarray(a.slopes), b.slopes)
                    yield CrossProduct(a.design, b.design, factors, result, a.span, b.span)

    def _scaled(self, scales: Array) -> Callable[[int], list[Piece]]:
        """The function that gives a component's pieces times its scale, made when first needed."""
        return cache(lambda k: [piece.times(scales[k]) for piece in self.pieces[k]])


def _summed(pieces: list[list[Piece]], groups: Groups) -> list[list[Piece]]:
    """The groups' pieces, from their rows'. The components share the first one's design."""
    statistics = pieces[0][0].design
    if isinstance(statistics, DenseDesign):
        statistics = statistics.take(groups.starts)
    else:
        statistics = statistics.summed(groups, groups.once(np.ones(groups.n_rows)))
    return [
        [
            first._replace(design=statistics),
            *(Piece(p.design.summed(groups, p.slopes), 1.0, p.span) for p in others),
        ]
        for first, *others in pieces
    ]
