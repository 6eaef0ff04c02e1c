"""Memberships: how likely a row is to be in each component, given only its covariates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from spark_gcwm.model.design_matrix import DenseDesign, DesignMatrix
from spark_gcwm.model.marginals import Marginal, simplex
from spark_gcwm.model.rows import Array, Rows, end_to_end


@dataclass(frozen=True)
class PriorSums:
    """Sums over the rows of what memberships expect before the responses are seen.

    totals: (K, 1 + t), Σ π_ik [1, T(x_i)].
    information: their derivatives in the natural parameters, with both flattened.
    """

    totals: Array
    information: Array

    def __add__(self, other: "PriorSums") -> "PriorSums":
        return PriorSums(self.totals + other.totals, self.information + other.information)

    def __sub__(self, other: "PriorSums") -> "PriorSums":
        return PriorSums(self.totals - other.totals, self.information - other.information)


class Memberships(ABC):
    """P(component | x), as softmax(natural @ statistics) for some statistics of the covariates.

    proportions: (K,), each component's share of the rows, or of the groups if rows are grouped.
    marginals: the distributions of the covariates, if the memberships come from any.

    `totals` is always Σ_i r_ik [1, T(x_i)], of shape (K, 1 + t). Of a group it has only the lead.
    """

    proportions: Array
    marginals: tuple[Marginal, ...]

    @property
    @abstractmethod
    def natural(self) -> Array:
        """(K, 1 + t): the coefficients of each component's log weight on its `design`."""

    @property
    @abstractmethod
    def n_params(self) -> int: ...

    @abstractmethod
    def common_loglik(self, rows: Rows) -> float:
        """What the rows add to the log-likelihood whichever component they are in."""

    @abstractmethod
    def estimate(self, totals: Array) -> Self | None:
        """The M-step, if it has a closed form."""

    @abstractmethod
    def fitted(self, rows: Rows, weights: Array) -> Self:
        """Memberships for a start, from each component's weight on each row: (K, n)."""

    @abstractmethod
    def move(self, step: Array) -> Self:
        """The memberships a step (n_params,) away, in free coordinates centred on these."""

    @abstractmethod
    def derivatives(self, totals: Array, prior: PriorSums | None) -> tuple[Array, Array, Array]:
        """In the coordinates of `move`: ∂natural (K, 1 + t, n_params), the score, and I_c."""

    @abstractmethod
    def take(self, order: Array) -> Self:
        """The memberships of the components at those positions. A repeated one shares its rows."""

    @abstractmethod
    def design(self, rows: Rows) -> DesignMatrix:
        """The rows' [1, T(x)]."""

    @abstractmethod
    def log_weights(self, rows: Rows) -> Array:
        """The logs of the memberships, up to a constant for each row: (K, n)."""

    def totals(self, rows: Rows, weights: Array) -> Array:
        """Σ_i weights_ik [1, T(x_i)]."""
        return np.array([self.design(rows).transposed_product(each) for each in weights])

    def prior_sums(self, rows: Rows) -> PriorSums | None:
        """What `derivatives` needs of the rows beside the totals, if anything."""
        return None

    def with_sizes(self, sizes: Array) -> Self:
        """After an E-step that found those sizes, where the proportions are no parameters."""
        return self


@dataclass(frozen=True)
class ClusterWeighted(Memberships):
    """The paper's memberships: proportional to τ_k · p_k(x), by Bayes' rule.

    The free parameters are K − 1 logits of the proportions τ, and then each marginal's.
    """

    proportions: Array
    marginals: tuple[Marginal, ...] = ()

    @cached_property
    def natural(self) -> Array:
        naturals = [marginal.natural for marginal in self.marginals]
        constant = np.log(self.proportions) + sum(natural[:, 0] for natural in naturals)
        return np.column_stack([constant, *(natural[:, 1:] for natural in naturals)])

    @property
    def n_params(self) -> int:
        return self._spans[-1].stop

    @cached_property
    def placed_marginals(self) -> list[tuple[Marginal, Array]]:
        """Each marginal, with the positions of its [1, T(x)] in `Rows.statistics`."""
        spans = end_to_end([1, *(m.natural.shape[1] - 1 for m in self.marginals)])
        return [(m, np.r_[0, span]) for m, span in zip(self.marginals, spans[1:], strict=True)]

    def design(self, rows: Rows) -> DenseDesign:
        return DenseDesign(rows.statistics[: self.natural.shape[1]])

    def log_weights(self, rows: Rows) -> Array:
        return self.natural @ self.design(rows).values

    def totals(self, rows: Rows, weights: Array) -> Array:
        return np.dot(weights, self.design(rows).values.T)

    def fitted(self, rows: Rows, weights: Array) -> "ClusterWeighted":
        return self.estimate(self.totals(rows, weights))

    def common_loglik(self, rows: Rows) -> float:
        return float(rows.group_weights @ rows.log_base) if self.marginals else 0.0

    def estimate(self, totals: Array) -> "ClusterWeighted":
        marginals = tuple(m.estimate(totals[:, index]) for m, index in self.placed_marginals)
        return ClusterWeighted(simplex.normalise(totals[:, 0]), marginals)

    def move(self, step: Array) -> "ClusterWeighted":
        steps = (step[span] for span in self._spans)
        proportions = simplex.move(self.proportions, next(steps))
        return ClusterWeighted(proportions, tuple(m.move(next(steps)) for m in self.marginals))

    def derivatives(self, totals: Array, prior: PriorSums | None) -> tuple[Array, Array, Array]:
        jacobian = np.zeros((*totals.shape, self.n_params))
        information = np.zeros((self.n_params, self.n_params))
        span, *marginal_spans = self._spans
        jacobian[:, 0, span], information[span, span] = simplex.derivatives(
            self.proportions, totals[:, 0].sum()
        )
        for (marginal, index), span in zip(self.placed_marginals, marginal_spans, strict=True):
            jacobian[:, index, span], information[span, span] = marginal.derivatives(
                totals[:, index]
            )
        return jacobian, np.einsum("kt,ktp->p", totals, jacobian), information

    def take(self, order: Array) -> "ClusterWeighted":
        proportions = simplex.normalise(self.proportions[order] / np.bincount(order)[order])
        return ClusterWeighted(proportions, tuple(m.take(order) for m in self.marginals))

    @cached_property
    def _spans(self) -> list[slice]:
        return end_to_end([len(self.proportions) - 1, *(m.n_params for m in self.marginals)])
