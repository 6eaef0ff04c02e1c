"""The penalised terms' share of the E-step: their score and their curvature, summed by code.

All components share these terms. So a row's derivatives in the shared predictor are first combined
over the components, and the sums by code cost the same for any K.

The rows of a group are linked by their common component. So the information that is missing, for
not knowing it, is taken off group by group, and costs K times those sums.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from spark_gcwm.model.coded_design import Indicators
from spark_gcwm.model.families.base import Derivatives
from spark_gcwm.model.gradients import RowGradients
from spark_gcwm.model.groups import Groups
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.penalised.bordered import Bordered
from spark_gcwm.model.penalised.terms import PenalisedTerms
from spark_gcwm.model.rows import Array, Rows


@dataclass(frozen=True)
class PenalisedSums:
    """The log-likelihood's derivatives in the penalised coefficients, without the penalty.

    curvature: the observed information among them.
    cross: the observed information between them and each place in `Mixture.gradient_spans`.
    spreads: (terms, 2), `RowDerivatives.spread` in each term's part.
    """

    score: Array
    curvature: Bordered
    cross: Array
    spreads: Array

    def __add__(self, other: "PenalisedSums") -> "PenalisedSums":
        return PenalisedSums(
            *(getattr(self, f.name) + getattr(other, f.name) for f in fields(self))
        )

    @property
    def finite(self) -> bool:
        return self.curvature.finite and bool(np.isfinite(self.score.sum() + self.cross.sum()))


def overdispersion(spread: Array) -> float:
    """How many times more the residuals vary than the family allows, and at least 1.

    It is the scores' variance over the information, which are equal if the family is right. Claims
    with a heavier tail than the family's would otherwise pass for evidence of an effect.
    """
    squares, information = spread
    return max(1.0, float(squares / information)) if information > 0 else 1.0


def sums_bytes(penalised: PenalisedTerms, n_gradients: int, n_rows: int) -> int:
    """The most that the sums of that many rows can take. `n_gradients` is the width of `cross`."""
    levels, entries = penalised.size - penalised.dense_size, 0
    for i, term in enumerate(penalised.terms):
        per_row = 1 if isinstance(term.basis, Indicators) else term.basis.n_columns
        if i != penalised.largest:
            entries += min(levels * term.basis.n_columns, n_rows * per_row)
    # An entry of the border, which is sparse, has its column beside its value.
    border = 12 * entries
    return 8 * (penalised.dense_size**2 + penalised.size * n_gradients) + border


@dataclass(frozen=True)
class RowDerivatives:
    """The derivatives of each row's log-likelihood in the predictors that components share.

    densities, responsibilities: those of the E-step.
    complete: whether to give the second derivatives as if each row's component were known.
    """

    mixture: Mixture
    densities: Sequence[Derivatives]
    responsibilities: Array
    complete: bool = False

    @classmethod
    def of(cls, gradients: RowGradients) -> "RowDerivatives":
        by_row = gradients.rows.groups.spread(gradients.responsibilities)
        return cls(gradients.mixture, gradients.densities, by_row)

    def gradient(self, part: str) -> Array:
        """Σ_k r_k ∂l_k/∂η."""
        return self._mean(self._first(k, part) for k in range(self.mixture.k))

    def curvature(self, part: str, other: str) -> Array:
        """Minus the second derivative: the complete-data one, less the variance of the first."""
        components = list(enumerate(self.mixture.components))
        curvature = -self._mean(
            self._second(k, part, c.family.parts.index(other)) if other in c.family.parts else 0.0
            for k, c in components
        )
        if self.mixture.k > 1 and not self.complete:
            both = (self._first(k, part) * self._first(k, other) for k, _ in components)
            curvature += self.gradient(part) * self.gradient(other) - self._mean(both)
        return curvature

    def spread(self, part: str, case_weights: Array) -> Array:
        """The totals of the squared gradient and of the curvature, for `overdispersion`."""
        return np.dot([np.square(self.gradient(part)), self.curvature(part, part)], case_weights)

    def surprise(self, part: str, k: int) -> Array:
        """How far component k's own ∂l_k/∂η is from the gradient."""
        return self._first(k, part) - self.gradient(part)

    def cross_weights(self, part: str, k: int) -> Iterator[Array]:
        """Minus the mixed derivatives with component k's log weight, then with its predictors."""
        surprise = 0.0 if self.complete else self.surprise(part, k)
        yield -self.responsibilities[k] * surprise
        for j, first in enumerate(self.densities[k].gradient):
            yield -self.responsibilities[k] * (self._second(k, part, j) + surprise * first)

    def _mean(self, by_component: Iterator[Array | float]) -> Array:
        first, *others = (r * v for r, v in zip(self.responsibilities, by_component, strict=True))
        return sum(others, first)

    def _first(self, k: int, part: str) -> Array | float:
        parts = self.mixture.components[k].family.parts
        return self.densities[k].gradient[parts.index(part)] if part in parts else 0.0

    def _second(self, k: int, part: str, j: int) -> Array | float:
        parts = self.mixture.components[k].family.parts
        if part not in parts:
            return 0.0
        i = parts.index(part)
        return self.densities[k].hessian[max(i, j)][min(i, j)]


def penalised_sums(gradients: RowGradients) -> PenalisedSums:
    rows, mixture, derivatives = gradients.rows, gradients.mixture, RowDerivatives.of(gradients)
    by_part = {part: derivatives.spread(part, rows.case_weights) for part in mixture.parts}
    spreads = np.array([by_part.get(term.part, np.zeros(2)) for term in mixture.penalised.terms])
    if mixture.k == 1 or not isinstance(rows.groups, Groups):
        return _row_sums(rows, derivatives, spreads)
    sums = _row_sums(rows, replace(derivatives, complete=True), spreads)
    for k in range(mixture.k):
        curvature, cross = _less_missing(gradients, derivatives, rows.groups, k)
        sums = replace(sums, curvature=sums.curvature + curvature, cross=sums.cross + cross)
    return sums


def _row_sums(rows: Rows, derivatives: RowDerivatives, spreads: Array) -> PenalisedSums:
    mixture = derivatives.mixture
    penalised = mixture.penalised
    score = np.zeros(penalised.size)
    cross = np.zeros((penalised.size, mixture.gradient_spans[-1].stop))
    statistics = mixture.memberships.design(rows)
    for part in mixture.parts:
        placed = zip(penalised.terms, penalised.spans, strict=True)
        designs = [(span, term.design(rows)) for term, span in placed if term.part == part]
        gradient = rows.case_weights * derivatives.gradient(part)
        for span, design in designs:
            score[span] = design.transposed_product(gradient)
        for k, component in enumerate(mixture.components):
            start, others = mixture.gradient_spans[k].start, [statistics, *component.designs(rows)]
            for other, weights in zip(others, derivatives.cross_weights(part, k), strict=True):
                columns, weights = (
                    slice(start, start := start + other.n_columns),
                    weights * rows.case_weights,
                )
                for span, design in designs if weights.any() else ():
                    cross[span, columns] = design.cross_product(weights, other)
    parts, terms = mixture.parts, penalised.terms
    between = {
        (a, b): rows.case_weights * derivatives.curvature(a, b) for a in parts for b in parts
    }
    coded = {i: term.design(rows) for i, term in enumerate(terms) if term.part in parts}
    curvature = _bordered(penalised, coded, lambda i, j: between[terms[i].part, terms[j].part])
    return PenalisedSums(score, curvature, cross, spreads)


def _less_missing(
    gradients: RowGradients, derivatives: RowDerivatives, groups: Groups, k: int
) -> tuple[Bordered, Array]:
    """What component k's share of the groups' missing information adds to curvature and cross."""
    rows, mixture, penalised = gradients.rows, gradients.mixture, gradients.mixture.penalised
    of_rows = {part: derivatives.surprise(part, k) for part in mixture.parts}
    terms = [(i, term) for i, term in enumerate(penalised.terms) if term.part in of_rows]
    surprises = {i: term.design(rows).summed(groups, of_rows[term.part]) for i, term in terms}
    weights = -groups.lead(rows.case_weights) * gradients.responsibilities[k]
    cross = np.zeros((penalised.size, mixture.gradient_spans[-1].stop))
    for i, surprise in surprises.items():
        for piece in gradients.pieces[k]:
            cross[penalised.spans[i], piece.span] = surprise.cross_product(weights, piece.design)
    return _bordered(penalised, surprises, lambda i, j: weights), cross


def _bordered(
    penalised: PenalisedTerms, designs: Mapping[int, Any], weights: Callable[[int, int], Array]
) -> Bordered:
    """The cross-products of the terms' designs, which go by the terms' positions.

    Of the largest term's own block only the diagonal is kept. That is all of it, unless a group
    has rows in two of its levels.
    """
    size, levels = penalised.dense_size, penalised.size - penalised.dense_size
    dense, diagonal = np.zeros((size, size)), np.zeros(levels)
    terms, spans, largest = penalised.terms, penalised.spans, penalised.largest
    others = [i for i in range(len(terms)) if i != largest]
    border = {i: sparse.csr_array((levels, terms[i].basis.n_columns)) for i in others}
    small = {i: design for i, design in designs.items() if i != largest}
    if largest is not None and largest in designs:
        diagonal = designs[largest].squares(weights(largest, largest))
        for i, design in small.items():
            block = designs[largest].sparse_cross_product(weights(largest, i), design)
            border[i] = sparse.csr_array(block)
    for i, design in small.items():
        for j in (j for j in small if j <= i):
            block = design.cross_product(weights(i, j), None if i == j else small[j])
            dense[spans[i], spans[j]], dense[spans[j], spans[i]] = block, block.T
    if not (levels and border):
        return Bordered(dense, sparse.csr_array((levels, size)), diagonal)
    return Bordered(dense, sparse.hstack(list(border.values()), format="csr"), diagonal)
