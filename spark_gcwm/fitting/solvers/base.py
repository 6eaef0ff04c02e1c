"""What the solvers share: their options, and the point that they have reached."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spark_gcwm.data.selection import FITTED_ROWS, RowSelector
from spark_gcwm.fitting.degeneracy import Degeneracy
from spark_gcwm.fitting.passes import EStep, Procedure
from spark_gcwm.fitting.solvers.quadratic import Quadratic
from spark_gcwm.model.criteria import FitStatistics
from spark_gcwm.model.information import Information
from spark_gcwm.model.kernel import SufficientStats
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.objective import Objective
from spark_gcwm.model.rows import Array

# Totals over many rows carry about this much rounding, relative to their size.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Fit:
    """A mixture with its sufficient statistics: the point that a solver has reached.

    trace: the objective's value at the start, and after each step that was accepted.
    radius: that of Newton's trust region, for a run that resumes.
    stride: Newton's last step, if it gained more than was predicted, for a run that resumes.
    abandoned: whether the solver was told to give up here.
    """

    mixture: Mixture
    stats: SufficientStats
    objective: Objective
    trace: tuple[float, ...] = ()
    converged: bool = False
    degeneracy: Degeneracy | None = None
    radius: float | None = None
    stride: Array | None = None
    abandoned: bool = False

    @cached_property
    def value(self) -> float:
        """The objective's value, by which solvers and searches compare fits."""
        return self.objective.value(self.mixture, self.stats)

    @cached_property
    def information(self) -> Information:
        return self.objective.information(self.mixture, self.stats)

    def quadratic(self) -> Quadratic:
        """The objective's quadratic approximation here."""
        return self._quadratic

    @cached_property
    def _quadratic(self) -> Quadratic:
        information, mixture = self.information, self.mixture
        return Quadratic(information, information.units(mixture), information.magnitudes(mixture))

    def moved(self, step: Array) -> Mixture:
        """The mixture after one of the quadratic's steps."""
        return self.information.moved(self.mixture, step)

    def statistics(self, n_rows: int) -> FitStatistics:
        """What the criteria and the tests are made from."""
        freedom = self.objective.degrees_of_freedom(self.mixture, self.stats)
        return FitStatistics(self.stats.loglik, freedom, n_rows, self.stats.log_certainty)

    def then(self, later: "Fit") -> "Fit":
        """The later fit, with this one's trace before its own."""
        return replace(later, trace=self.trace + later.trace)


@dataclass(frozen=True)
class SolverOptions:
    """What a solver maximizes, on which rows, and when it stops.

    tolerance: a fit has converged when the objective can gain less than this.
    propose_step: given a fit and the gain that Newton's step expects, it returns a better guess at
        the optimum that costs no pass, or None.
    retune: given the fit after a step, it returns the same point under better penalties.
    abandon: says whether a fit that has not converged is worth no more steps.
    """

    objective: Objective
    tolerance: float
    max_iterations: int
    degeneracy_check: Callable[[Mixture, SufficientStats], Degeneracy | None] | None = None
    selector: RowSelector = FITTED_ROWS
    propose_step: Callable[[Fit, float], Fit | None] | None = None
    retune: Callable[[Fit], Fit] = lambda fit: fit
    abandon: Callable[[Fit], bool] = lambda fit: False

    def negligible(self, gain: float, fit: Fit) -> bool:
        return gain < max(self.tolerance, _ROUNDING * abs(fit.value))

    def e_step(
        self,
        mixture: Mixture,
        missing_information: bool = True,
        curvature_from: SufficientStats | None = None,
    ) -> Procedure[Fit]:
        """Ask for the mixture's E-step in the next pass, and return the fit at that mixture.

        With `curvature_from`, the components keep the second derivatives of that earlier E-step.
        """
        mixture = mixture.pooled()
        penalised = self.objective.fits_penalised(mixture)
        switches = (missing_information, penalised, curvature_from is None)
        (stats,) = yield [EStep(mixture, self.selector, *switches)]
        stats = stats.with_curvature_of(curvature_from) if curvature_from else stats
        if not stats.finite:
            overflow = Degeneracy("the likelihood overflowed")
            return Fit(mixture, replace(stats, loglik=-np.inf), self.objective, degeneracy=overflow)
        mixture = replace(mixture, memberships=mixture.memberships.with_sizes(stats.sizes))
        return Fit(
            mixture,
            stats,
            self.objective,
            trace=(self.objective.value(mixture, stats),),
            degeneracy=self.degeneracy_check(mixture, stats) if self.degeneracy_check else None,
        )
