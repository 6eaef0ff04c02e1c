"""The predictive distribution of the response: the components mixed by P(component | x)."""

from functools import cached_property

import numpy as np

from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.rows import Array, Rows


class Predictive:
    """For some rows. It never reads their response. Results have shape (n,)."""

    def __init__(self, mixture: Mixture, rows: Rows) -> None:
        self.memberships = mixture.memberships(rows)
        self._outcome = rows.outcome
        self._laws = [(r.family, r.predictors(rows)) for r in mixture.regressions]

    @cached_property
    def component_moments(self) -> Array:
        """Each component's mean and variance: (2, K, n)."""
        return np.array([family.moments(self._outcome, p) for family, p in self._laws]).swapaxes(
            0, 1
        )

    @cached_property
    def mean(self) -> Array:
        return self._mixed(self.component_moments[0])

    @property
    def variance(self) -> Array:
        means, variances = self.component_moments
        with np.errstate(invalid="ignore"):
            mixed = self._mixed(variances + (means - self.mean) ** 2)
        return np.where(np.isinf(self.mean), np.inf, mixed)

    def survival(self, t: Array) -> Array:
        """P(Y > t)."""
        return self._mixed(np.array([f.survival(self._outcome, p, t) for f, p in self._laws]))

    def tail_mean(self, t: Array) -> Array:
        """E[Y · 1{Y > t}]."""
        return self._mixed(np.array([f.tail_mean(self._outcome, p, t) for f, p in self._laws]))

    def _mixed(self, values: Array) -> Array:
        """A component that a row cannot belong to adds nothing, even if its value is infinite."""
        return (self.memberships * np.where(self.memberships > 0, values, 0)).sum(axis=0)
