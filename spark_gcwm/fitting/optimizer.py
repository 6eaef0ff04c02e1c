"""Maximizing the objective on all the fitted rows, by the configured solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from spark_gcwm.config import FitConfig
from spark_gcwm.data.selection import Cell, RowSelector
from spark_gcwm.fitting.passes import Procedure, together
from spark_gcwm.fitting.retuning import retuned
from spark_gcwm.fitting.solvers.base import Fit, SolverOptions
from spark_gcwm.fitting.solvers.em import em
from spark_gcwm.fitting.solvers.newton import newton
from spark_gcwm.fitting.solvers.surrogate import surrogate_step
from spark_gcwm.fitting.stand_ins import SampleStandIn
from spark_gcwm.fitting.training_data import TrainingData
from spark_gcwm.model.mixture import Mixture

# Each method's solver, and its default limit on iterations.
_SOLVERS = {"newton": (newton, 200), "em": (em, 5000)}
# Rival optima take this many steps at a time. One drops out when even this many times the gain
# that it expects would leave it behind.
_STEPS_PER_ROUND, _OPTIMISM = 3, 10
# On a sample that is more of the table than this, a surrogate step costs more than it saves.
_SURROGATE_SHARE = 0.2
_ROUGH_TOLERANCE, _MOST_NEARING_STEPS = 2e-3, 100


@dataclass(frozen=True)
class Optimizer:
    """The configured solver on the training data.

    is_rough: whether only log-likelihoods are wanted, to two decimals.
    """

    data: TrainingData
    settings: FitConfig
    is_rough: bool = False

    def options(self, cell: Cell | None = None) -> SolverOptions:
        """For all the fitted rows, or for a cell of them, whose fit is only a start."""
        solver_options = self.data.start_options if cell else self.data.solver_options
        return solver_options(
            max(self.settings.tolerance, _ROUGH_TOLERANCE * self.is_rough),
            self.settings.max_iterations or _SOLVERS[self.settings.method][1],
            selector=RowSelector(cell=cell),
            propose_step=partial(self._surrogate_step, cell),
            retune=partial(retuned, self.data.sample_rows),
        )

    def rough(self) -> "Optimizer":
        """EM is never rough, since its guess at what it has yet to gain is too hopeful."""
        return replace(self, is_rough=self.settings.method != "em")

    def maximize(self, start: Mixture | Fit) -> Procedure[Fit]:
        return self._maximize(start, self.options())

    def best_of(self, starts: Sequence[Mixture], lost: Callable[[Fit], bool]) -> Procedure[Fit]:
        """The highest optimum that is not degenerate, or else one that is.

        Newton's method abandons a fit of which `lost` is true, or that is closing on a tied value.
        """
        options = replace(self.options(), abandon=lambda fit: lost(fit) or self._collapsing(fit))
        if self.settings.method == "em":
            return min((yield from together(map(self.maximize, starts))), key=_rank)
        rivals = yield from together(map(options.e_step, starts))
        if len(rivals) == 1:
            return (yield from self._maximize(rivals[0], options))
        # Starts from the condensed table are at their optima already, and can be judged at once.
        steps = 0 if self.data.stand_in and self.data.stand_in.noiseless else _STEPS_PER_ROUND
        left = options.max_iterations
        while left:
            one_round = replace(options, max_iterations=min(steps, left))
            left, steps = left - one_round.max_iterations, _STEPS_PER_ROUND
            fits = yield from together(newton(rival, one_round) for rival in rivals)
            leader, *others = sorted(map(self.data.with_ties_checked, fits), key=_rank)
            rivals = [leader, *(fit for fit in others if _may_overtake(fit, leader))]
            if leader.degeneracy or (len(rivals) == 1 and (leader.converged or leader.abandoned)):
                break
        return leader

    def nearer(self, start: Mixture) -> Mixture:
        """The start taken to its optimum on the condensed table, if there is one."""
        stand_in = self.data.stand_in_for(start)
        if stand_in is None or not stand_in.noiseless or self.settings.method == "em":
            return start
        options = self.data.start_options(_ROUGH_TOLERANCE, _MOST_NEARING_STEPS)
        (fit,) = stand_in.maximized([start], options)
        return start if fit.degeneracy or fit.abandoned else fit.mixture

    def _collapsing(self, fit: Fit) -> bool:
        slow = len(fit.trace) > _STEPS_PER_ROUND
        return slow and self.data.with_ties_checked(fit).degeneracy is not None

    def _maximize(self, start: Mixture | Fit, options: SolverOptions) -> Procedure[Fit]:
        fit = yield from _SOLVERS[self.settings.method][0](start, options)
        return self.data.with_ties_checked(fit)

    def _surrogate_step(self, cell: Cell | None, fit: Fit, gain: float) -> Fit | None:
        """The small sample will do for one GLM. A mixture's ridges are too flat for it."""
        data = self.data
        if fit.stats.penalised:
            return None  # A sample says too little about each level of a large factor.
        runner = data.stand_in_for(fit.mixture)
        if fit.mixture.k == 1 and not (runner and runner.noiseless):
            runner = SampleStandIn(data.encoding, data.sample)
        if runner is None or runner.size > _SURROGATE_SHARE * data.profile.n_rows:
            return None
        return surrogate_step(runner, fit, gain, cell)


def _rank(fit: Fit) -> tuple[bool, float]:
    return fit.degeneracy is not None, -fit.value


def _may_overtake(fit: Fit, leader: Fit) -> bool:
    if fit.degeneracy or fit.abandoned or (fit.converged and leader.converged):
        return False
    return fit.value + _OPTIMISM * fit.quadratic().gain > leader.value
