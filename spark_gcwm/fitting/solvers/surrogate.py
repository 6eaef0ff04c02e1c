"""The surrogate step: a guess at the table's optimum, from one pass over it and a sample.

Overlapping components leave a long, bent ridge, which Newton's quadratic follows only in many
steps. A sample's likelihood bends with it, but has its top elsewhere. So the sample is first made
to agree with the table at the point of the pass, and then maximized:

1. Its weights are calibrated, as a survey's are, until its gradient is the table's. The condensed
   table needs no such help.
2. What it still lacks of the table's statistics there is added to it as a quadratic.

This only proposes a point. The next pass over the table judges it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from spark_gcwm.data.selection import Cell
from spark_gcwm.fitting.degeneracy import Degeneracy
from spark_gcwm.fitting.passes import EStep, Runner
from spark_gcwm.fitting.solvers.base import Fit, SolverOptions
from spark_gcwm.fitting.solvers.newton import final_step, newton
from spark_gcwm.fitting.stand_ins import StandIn
from spark_gcwm.model.information import extrapolated
from spark_gcwm.model.kernel import SufficientStats
from spark_gcwm.model.mixture import Mixture

# In units of the gain that Newton expects: the most that the surrogate may promise, and may leave.
# A sample's noise leaves more than that in any case.
_CREDIBLE, _TOLERANCE = 10.0, 1e-3
_MOST_STEPS = 8
# The condensed table is trusted for more steps, for this much more gain, and to more digits.
_MOST_NOISELESS_STEPS, _CREDIBLE_IF_NOISELESS, _NOISELESS_TOLERANCE = 40, 100.0, 1e-4
# Past this many parameters the surrogate's own steps are costly, and they save no pass unless the
# sample has this many rows for each.
_MANY_PARAMETERS, _ROWS_PER_PARAMETER = 300, 100


def surrogate_step(runner: StandIn, fit: Fit, gain: float, cell: Cell | None = None) -> Fit | None:
    """`fit` is on all the table's rows in the cell, and `gain` is what Newton's step expects."""
    if fit.mixture.n_params > max(_MANY_PARAMETERS, runner.size / _ROWS_PER_PARAMETER):
        return None
    runner = runner.within(cell) if cell else runner
    if not runner.size:
        return None
    runner = runner.agreeing_with(fit.mixture, fit.stats)
    most_gain = _CREDIBLE * gain + _CREDIBLE_IF_NOISELESS * runner.noiseless
    gap = fit.stats - runner.map_reduce([EStep(fit.mixture)])[0]

    def ran_away(mixture: Mixture, stats: SufficientStats) -> Degeneracy | None:
        # Far from the fit the added quadratic means nothing, and may rise for ever.
        promised = fit.objective.value(mixture, stats) - fit.value
        credible = promised < most_gain and (stats.sizes > 0).all()
        return None if credible else Degeneracy("the surrogate ran away")

    steps = _MOST_NOISELESS_STEPS if runner.noiseless else _MOST_STEPS
    tolerance = _NOISELESS_TOLERANCE if runner.noiseless else _TOLERANCE
    options = SolverOptions(fit.objective, tolerance * gain, steps, ran_away)
    ahead = _Surrogate(runner, fit.mixture, gap).run(newton(fit, options))
    return final_step(ahead) if ahead.value > fit.value and not ahead.degeneracy else None


@dataclass(frozen=True)
class _Surrogate(Runner):
    """A sample whose E-steps are corrected by `gap`, what it lacks of the table's at `origin`."""

    sample: StandIn
    origin: Mixture
    gap: SufficientStats

    def map_reduce(self, tasks: Sequence[Any]) -> Sequence[SufficientStats]:
        pairs = zip(tasks, self.sample.map_reduce(tasks), strict=True)
        return [stats + extrapolated(self.gap, self.origin, task.mixture) for task, stats in pairs]
