"""Newton's method in a trust region. A step costs one pass, and counts if the objective rises."""

import math
from dataclasses import replace

import numpy as np

from spark_gcwm.fitting.passes import Procedure
from spark_gcwm.fitting.solvers.base import Fit, SolverOptions
from spark_gcwm.model.information import extrapolated
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.rows import Array

# λ of a mixture's first step from afar, and of the final step.
_LIGHT_DAMPING = 1e-3
# A gain that no step can realise is put down to rounding if it is within this many tolerances.
_STALLED_WITHIN = 100
# A mixture whose first step expects to gain more than this is far from its optimum.
_FAR = 0.2
# Within this many tolerances of the optimum, Newton's own step is the last.
_NEAR = 100
# After a proposed step, another is asked for only when the expected gain has fallen by this factor.
_CLOSER = 5
# Where a coefficient runs off, the likelihood is exponential in it. Each of Newton's steps then
# moves it equally far, and gains 1.26 times what was predicted. Such moves are lengthened.
_OUTPERFORMS, _STEADY, _LEAST_RUN, _HASTE = 1.15, 0.25, 0.3, 3.0


def newton(start: Mixture | Fit, options: SolverOptions) -> Procedure[Fit]:
    """Maximize the objective from a mixture, or resume from an earlier run's fit."""
    fit = start if isinstance(start, Fit) else (yield from options.e_step(start))
    if fit.degeneracy:
        return fit
    fit = options.retune(fit)
    quadratic, radius, stride = fit.quadratic(), fit.radius, fit.stride
    # A resumed run has just tried a proposed step, so it waits until the gain is smaller.
    propose_below = quadratic.gain / _CLOSER if radius else math.inf
    for _ in range(options.max_iterations):
        # 1. Stop when the full Newton step would gain next to nothing.
        gain = quadratic.gain
        if options.negligible(gain, fit):
            break
        if options.abandon(fit):
            return replace(fit, converged=False, abandoned=True)

        # 2. Far from the optimum, a proposed step may go further than the quadratic can see.
        if gain < propose_below and not options.negligible(gain / _NEAR, fit):
            propose_below = gain / _CLOSER
            if (better := (yield from _try_proposal(fit, gain, options))) is not None:
                if better is not fit:
                    fit, quadratic, radius, stride = better, better.quadratic(), None, None
                continue

        # 3. Otherwise take the longest damped step that stays in the trust region.
        if radius is None:
            radius = quadratic.length(_LIGHT_DAMPING if fit.mixture.k > 1 and gain > _FAR else 0)
        damping = quadratic.damping_for(radius)
        step = quadratic.step(damping)
        predicted = quadratic.predicted(step)
        if options.negligible(predicted * _STALLED_WITHIN, fit):
            return replace(fit, converged=options.negligible(gain / _STALLED_WITHIN, fit))
        # The trial is judged under the penalties that the step was made for.
        e_step = replace(options, objective=fit.objective).e_step
        taken = step if damping or stride is None else _hastened(step, stride, fit)
        trial = yield from e_step(fit.moved(taken))

        # 4. Resize the region by how well the quadratic predicted, and keep a step that gained.
        realised = (trial.value - fit.value) / predicted
        stride = step if realised > _OUTPERFORMS else None
        if taken is step:
            radius = _next_radius(radius, quadratic.length(damping), realised)
        if realised > 0:
            fit = fit.then(trial)
            if fit.degeneracy:
                return fit
            fit = options.retune(fit)
            quadratic = fit.quadratic()
    if options.negligible(quadratic.gain, fit):
        return replace(fit, converged=True, radius=None, stride=None)
    return replace(fit, converged=False, radius=radius, stride=stride)


def final_step(fit: Fit) -> Fit:
    """A converged fit after one more Newton step, which needs no pass.

    It moves the estimates by a few thousandths of a standard error at most, so the log-likelihood
    and the curvature still hold. Penalised terms' sums cannot be carried along, so they get none.
    """
    if not (fit.converged and fit.stats.has_observed_information) or fit.stats.penalised:
        return fit
    moved = fit.mixture.move(fit.quadratic().step(_LIGHT_DAMPING))
    stats = replace(extrapolated(fit.stats, fit.mixture, moved), loglik=fit.stats.loglik)
    return replace(fit, mixture=moved, stats=stats)


def _try_proposal(fit: Fit, gain: float, options: SolverOptions) -> Procedure[Fit | None]:
    """The better of `fit` and the proposed point, which costs a pass. None without a proposal."""
    proposal = options.propose_step(fit, gain) if options.propose_step else None
    if proposal is None:
        return None
    trial = yield from options.e_step(proposal.mixture)
    return fit.then(trial) if trial.value > fit.value and not trial.degeneracy else fit


def _hastened(step: Array, last: Array, fit: Fit) -> Array:
    """The step, but longer in the parameters that keep moving at the same pace, if any go far."""
    steady = np.abs(step - last) < _STEADY * np.abs(last)
    far = np.abs(step) > _LEAST_RUN * fit.information.units(fit.mixture)
    return np.where(steady, _HASTE * step, step) if far.any() and steady[far].all() else step


def _next_radius(radius: float, step_length: float, realised: float) -> float:
    """`realised` is the step's actual gain, as a share of the predicted one."""
    if realised > 0.75:
        return max(radius, 2.5 * step_length)
    if realised < 0.25:
        return step_length / (2 if realised > 0 else 4)
    return radius
