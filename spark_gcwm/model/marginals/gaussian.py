"""The multivariate Gaussian marginal.

With x̂ = [1, x] standardised, T(x) is the upper triangle of x̂ x̂ᵀ. With ẑ = [1, F⁻¹(x − μ)], the
log density and its derivatives are all quadratic forms in ẑ, hence linear in T(x).

A value recorded at a resolution h may be taken as uniform on its interval. T(x) is then its mean
over that interval, which adds h²/12 to each square. The log density becomes a lower bound of
log P(interval) / h: the usual one for a wide component, and below −log h for any. So no variance
can collapse.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import expm

from spark_gcwm.model.marginals.base import Marginal, MarginalSpec
from spark_gcwm.model.marginals.covariance import STRUCTURES
from spark_gcwm.model.resolution import FINEST, resolution
from spark_gcwm.model.rows import Array, Covariates, Support

# A variance this far below that of all rows is within a few digits of the rounding in the sums.
_COLLAPSED_VARIANCE = 1e-10
# Keeps the factorisation of a collapsed covariance defined, so that it can be reported.
_VARIANCE_FLOOR = 1e-13
_STORED_ARRAYS = ("center", "scale", "means", "factors")


@cache
def _triangle(d: int) -> tuple[Array, Array]:
    rows, columns = np.triu_indices(d + 1)
    return rows, columns


@dataclass(frozen=True)
class GaussianMarginal(Marginal):
    """A joint Gaussian of d columns, with `means` (K, d) and covariances Σ_k = F_k F_kᵀ.

    The means and the `factors` F (K, d, d) are in the columns' units. `center` and `scale` (d,)
    standardise x, only to keep the sums well conditioned.
    """

    kind = "gaussian"
    support = Support.REAL
    multivariate = True

    columns: tuple[str, ...]
    center: Array
    scale: Array
    means: Array
    factors: Array
    structure: str = "VVV"
    resolutions: Array | None = None

    @classmethod
    def transform(cls, values: Array) -> Array:
        """The scale on which the columns are Gaussian."""
        return values

    @classmethod
    def log_jacobian(cls, values: Array) -> Array:
        """log of the derivative of `transform`."""
        return np.zeros_like(values)

    @classmethod
    def interval(cls, values: Array, step: float) -> Array | float:
        """The length, after `transform`, of the interval that each value stands for."""
        return step

    @classmethod
    def pooled(cls, spec: MarginalSpec, covariates: Covariates, case_weights: Array) -> Self:
        values = np.array([cls.transform(covariates.numbers[name]) for name in spec.columns])
        center = np.average(values, axis=1, weights=case_weights)
        scale = np.sqrt(np.average((values - center[:, None]) ** 2, axis=1, weights=case_weights))
        scale[scale == 0] = 1.0
        return cls(spec.columns, center, scale, center[None], np.diag(scale)[None])

    def statistics(self, covariates: Covariates) -> Array:
        d = len(self.columns)
        rows, columns = _triangle(d)
        result = np.empty((len(rows) - 1, covariates.size))
        for j, name in enumerate(self.columns):
            result[j] = (self.transform(covariates.numbers[name]) - self.center[j]) / self.scale[j]
        for j in range(d, len(result)):
            np.multiply(result[rows[j + 1] - 1], result[columns[j + 1] - 1], out=result[j])
        if self.resolutions is not None:
            squares = np.flatnonzero(rows == columns)[1:] - 1
            for j, name in enumerate(self.columns):
                length = self.interval(covariates.numbers[name], self.resolutions[j])
                result[squares[j]] += np.maximum(length / self.scale[j], FINEST) ** 2 / 12
        return result

    @cached_property
    def natural(self) -> Array:
        d = len(self.columns)
        natural = self._in_statistics(np.diag([0.0] + [-0.5] * d))
        natural[:, 0] -= np.linalg.slogdet(self.factors)[1] + 0.5 * d * np.log(2 * np.pi)
        return natural

    @property
    def n_params(self) -> int:
        return len(self._generators[0])

    @property
    def covariances(self) -> Array:
        return self.factors @ self.factors.swapaxes(1, 2)

    def estimate(self, totals: Array) -> Self:
        moments = self._second_moments(totals / totals[:, :1])
        means = moments[:, 0, 1:]
        values, vectors = np.linalg.eigh(moments[:, 1:, 1:] - means[:, :, None] * means[:, None])
        roots = self.scale[:, None] * vectors * np.maximum(values, _VARIANCE_FLOOR)[:, None] ** 0.5
        previous = self.factors if len(self.factors) == len(totals) > 1 else None
        factors = STRUCTURES[self.structure].estimate(
            roots @ roots.swapaxes(1, 2), totals[:, 0], previous
        )
        return replace(self, means=self.center + self.scale * means, factors=factors)

    def move(self, step: Array) -> Self:
        generators, order = self._generators
        shift, turn, stretch = (
            np.einsum("b,bkij->kij", step * (order == stage), generators) for stage in range(3)
        )
        factors = self.factors
        for change in (turn, stretch):
            if change.any():
                factors = factors @ expm(-change[:, 1:, 1:])
        means = self.means - (self.factors @ shift[:, 1:, :1])[:, :, 0]
        return replace(self, means=means, factors=factors)

    def derivatives(self, totals: Array) -> tuple[Array, Array]:
        """For generators G: ∂_b log p = tr G_b − ẑᵀ G_b ẑ, and −∂_b ∂_c log p = ẑᵀ (G_bᵀ G_c +
        G_b G_c) ẑ, where b acts after c. Within one stage, the two orders are averaged."""
        generators, order = self._generators
        jacobian = self._in_statistics(-generators)
        jacobian[..., 0] += np.trace(generators, axis1=2, axis2=3)
        moments = self._whiteners @ self._second_moments(totals) @ self._whiteners.swapaxes(1, 2)
        flat, weighted = generators.reshape(len(order), -1), generators @ moments
        chained = flat @ weighted.swapaxes(2, 3).reshape(len(order), -1).T
        chained *= (1 + np.sign(order[:, None] - order)) / 2
        information = flat @ weighted.reshape(len(order), -1).T + chained + chained.T
        return jacobian.transpose(1, 2, 0), information

    def take(self, components: Array) -> Self:
        return replace(self, means=self.means[components], factors=self.factors[components])

    def density(self, column: str, values: Array) -> Array:
        j = self.columns.index(column)
        variance = self.covariances[:, j, j, None]
        square = (self.transform(values) - self.means[:, j, None]) ** 2 / variance
        return np.exp(self.log_jacobian(values) - square / 2) / np.sqrt(2 * np.pi * variance)

    def constrained(self, covariance: str) -> Self:
        return replace(self, structure=covariance)

    def with_resolutions(self, covariates: Covariates) -> Self:
        steps = [resolution(covariates.numbers[name]) for name in self.columns]
        return replace(self, resolutions=np.array(steps))

    def collapsed(self) -> str | None:
        directions, deviations, _ = np.linalg.svd(self.factors / self.scale[:, None])
        k = deviations[:, -1].argmin()
        if deviations[k, -1] ** 2 >= _COLLAPSED_VARIANCE:
            return None
        return self.columns[np.abs(directions[k, :, -1]).argmax()]

    def to_json(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name).tolist() for name in _STORED_ARRAYS}
        if self.resolutions is not None:
            arrays["resolutions"] = self.resolutions.tolist()
        return {"columns": list(self.columns), "structure": self.structure, **arrays}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        arrays = {name: np.array(stored[name], dtype=float) for name in _STORED_ARRAYS}
        if "resolutions" in stored:
            arrays["resolutions"] = np.array(stored["resolutions"], dtype=float)
        return cls(tuple(stored["columns"]), structure=stored["structure"], **arrays)

    @cached_property
    def _whiteners(self) -> Array:
        """The matrices (K, 1 + d, 1 + d) that take x̂ to each component's ẑ."""
        k, d = self.means.shape
        inverses = np.linalg.inv(self.factors / self.scale[:, None])
        result = np.zeros((k, d + 1, d + 1))
        result[:, 0, 0] = 1
        result[:, 1:, :1] = inverses @ ((self.center - self.means) / self.scale)[:, :, None]
        result[:, 1:, 1:] = inverses
        return result

    @cached_property
    def _generators(self) -> tuple[Array, Array]:
        """Each coordinate's action on ẑ, (n_params, K, 1 + d, 1 + d), and the stage at which
        it acts: shifts of the mean (0), then turns (1), then stretches (2)."""
        k, d = self.means.shape
        stretches, turns = STRUCTURES[self.structure].generators(self.factors)
        order = np.repeat([0, 1, 2], [k * d, len(turns), len(stretches)])
        generators = np.zeros((len(order), k, d + 1, d + 1))
        generators[: k * d, :, 1:, 0] = -np.eye(k * d).reshape(-1, k, d)
        generators[k * d :, :, 1:, 1:] = np.concatenate([turns, stretches])
        return generators, order

    def _in_statistics(self, forms: Array) -> Array:
        """The coefficients on [1, T(x)] of quadratic forms in ẑ, (..., K, 1 + d, 1 + d)."""
        rows, columns = _triangle(len(self.columns))
        in_x = self._whiteners.swapaxes(1, 2) @ forms @ self._whiteners
        return in_x[..., rows, columns] + in_x[..., columns, rows] * (rows != columns)

    def _second_moments(self, totals: Array) -> Array:
        d = len(self.columns)
        rows, columns = _triangle(d)
        moments = np.empty((len(totals), d + 1, d + 1))
        moments[:, rows, columns] = moments[:, columns, rows] = totals
        return moments
