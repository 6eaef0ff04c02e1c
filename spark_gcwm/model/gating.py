"""Gated memberships: a multinomial logit of rating factors, fitted on p(y | x) alone."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.linalg import helmert

from spark_gcwm.model.cross_products import CrossProduct, write_products
from spark_gcwm.model.design_matrix import DesignMatrix, normal_equations
from spark_gcwm.model.marginals import Marginal, simplex
from spark_gcwm.model.memberships import Memberships, PriorSums
from spark_gcwm.model.rows import Array, Rows, softmax

# The name of the gating's design, beside those of the mean part and the zero part.
GATING = "gating"
# A start's gating takes this many Newton steps, as if this share of the rows opposed each slope.
_START_STEPS, _START_RIDGE = 3, 2e-3


@dataclass(frozen=True, eq=False)
class Gated(Memberships):
    """Memberships that are softmax(coefficients @ x), for x a row of the gating's design.

    coefficients: (K, columns). Each column adds up to zero, and the first is the intercept.
    proportions: the components' shares of the rows in the last E-step. They are no parameters.

    The free parameters are K − 1 orthonormal contrasts of the components, for each column.
    """

    coefficients: Array
    proportions: Array
    marginals: tuple[Marginal, ...] = ()

    @classmethod
    def single(cls, n_columns: int) -> "Gated":
        return cls(np.zeros((1, n_columns)), np.ones(1))

    @property
    def natural(self) -> Array:
        return self.coefficients

    @property
    def n_params(self) -> int:
        return self.coefficients[1:].size

    @property
    def contrasts(self) -> Array:
        """(K, K − 1), such that the coefficients are contrasts @ the free parameters."""
        return helmert(len(self.coefficients)).T

    def design(self, rows: Rows) -> DesignMatrix:
        return rows.designs[GATING]

    def log_weights(self, rows: Rows) -> Array:
        """These are the memberships' own logarithms, so nothing is common to the components."""
        return rows.remembered(self, None, self._log_memberships, rows).copy()

    def common_loglik(self, rows: Rows) -> float:
        return 0.0

    def prior_sums(self, rows: Rows) -> PriorSums:
        memberships, (k, width) = np.exp(self.log_weights(rows)), self.coefficients.shape
        weights, information = memberships * rows.group_weights, np.zeros((k, width, k, width))
        pairs, design = list(combinations(range(k), 2)), self.design(rows)
        blocks, whole = np.empty((len(pairs), width, width)), slice(None)
        write_products(
            CrossProduct(design, design, (weights[first], memberships[second]), block, whole, whole)
            for (first, second), block in zip(pairs, blocks, strict=True)
        )
        for (first, second), block in zip(pairs, blocks, strict=True):
            for i, j in ((first, second), (second, first)):
                information[i, :, i] += block
                information[i, :, j] = -block
        return PriorSums(self.totals(rows, weights), information.reshape(k * width, -1))

    def estimate(self, totals: Array) -> None:
        return None

    def fitted(self, rows: Rows, weights: Array) -> "Gated":
        totals = self.totals(rows, weights)
        proportions, coefficients = simplex.normalise(totals[:, 0]), np.zeros(totals.shape)
        coefficients[:, 0] = np.log(proportions) - np.log(proportions).mean()
        gated = Gated(coefficients, proportions)
        slopes = np.tile(np.arange(totals.shape[1]) > 0, len(totals) - 1)
        ridge = _START_RIDGE * totals[:, 0].sum() * slopes
        for _ in range(_START_STEPS if len(totals) > 1 else 0):
            prior = gated.prior_sums(rows)
            score, information = gated.derivatives(totals, prior)[1:]
            pull = ridge * (gated.contrasts.T @ gated.coefficients).ravel()
            step = normal_equations(information + np.diag(ridge))(score - pull)
            gated = gated.move(step / max(1, np.abs(step).max()))
        return gated

    def with_sizes(self, sizes: Array) -> "Gated":
        return replace(self, proportions=simplex.normalise(sizes))

    def move(self, step: Array) -> "Gated":
        by_contrast = step.reshape(self.coefficients[1:].shape)
        return replace(self, coefficients=self.coefficients + self.contrasts @ by_contrast)

    def derivatives(self, totals: Array, prior: PriorSums | None) -> tuple[Array, Array, Array]:
        assert prior is not None
        jacobian = np.kron(self.contrasts, np.eye(totals.shape[1]))
        score = (totals - prior.totals).ravel() @ jacobian
        by_component = jacobian.reshape(*totals.shape, self.n_params)
        return by_component, score, jacobian.T @ prior.information @ jacobian

    def take(self, order: Array) -> "Gated":
        copies, coefficients = np.bincount(order)[order], self.coefficients[order]
        coefficients[:, 0] -= np.log(copies)
        proportions = simplex.normalise(self.proportions[order] / copies)
        return Gated(coefficients - coefficients.mean(axis=0), proportions)

    def _log_memberships(self, rows: Rows) -> Array:
        scores = np.array([self.design(rows).product(row) for row in self.coefficients])
        return scores - softmax(scores)[1]
