"""The damped Newton climb. One pass a step; a step counts only if the log-likelihood rises."""

import math
from dataclasses import replace

from spark_gcwm.fitting.climb import Fit, Rules
from spark_gcwm.fitting.procedure import Procedure
from spark_gcwm.fitting.quadratic import Quadratic
from spark_gcwm.model.information import extrapolated, information
from spark_gcwm.model.mixture import Mixture

# λ of a mixture's first step from afar, and of any last step, which is too short to need a pass.
_LIGHT_DAMPING = 1e-3
# A gain that no step can realise is put down to rounding if it is within this many tolerances.
_STALLED_WITHIN = 100
# A step that expects to gain more than this is seldom the last, so rough curvatures will do.
_FAR = 0.2
# Within this many tolerances of the optimum, Newton's own step is the last.
_NEAR = 100
# Foresight is tried again only when the expected gain has fallen by this factor.
_CLOSER = 5


def quadratic_at(fit: Fit) -> Quadratic:
    mixture = fit.mixture
    return Quadratic(information(mixture, fit.sums), mixture.units, mixture.magnitudes)


def newton(start: Mixture | Fit, rules: Rules) -> Procedure[Fit]:
    fit = start if isinstance(start, Fit) else (yield from rules.evaluate(start))
    if fit.fault:
        return fit
    quadratic, radius = quadratic_at(fit), fit.radius
    # The gain below which foresight is tried. A climb that resumes has seen it fail.
    foreseeable = quadratic.gain / _CLOSER if radius else math.inf
    for _ in range(rules.max_iterations):
        gain = quadratic.gain
        if rules.negligible(gain, fit.loglik):
            break
        near = rules.negligible(gain / _NEAR, fit.loglik)
        if rules.foresight and gain < foreseeable and not near:
            ahead, foreseeable = rules.foresight(fit, gain), gain / _CLOSER
            if ahead is not None:
                rough = ahead.loglik - fit.loglik > _FAR
                trial = yield from rules.evaluate(ahead.mixture, rough=rough)
                if trial.loglik > fit.loglik and not trial.fault:
                    fit, radius = fit.then(trial), None
                    quadratic = quadratic_at(fit)
                continue
        if radius is None:
            radius = quadratic.length(_LIGHT_DAMPING if fit.mixture.k > 1 and gain > _FAR else 0)
        damping = quadratic.damping_for(radius)
        step, length = quadratic.step(damping), quadratic.length(damping)
        predicted = quadratic.predicted(step)
        if rules.negligible(predicted * _STALLED_WITHIN, fit.loglik):
            return replace(fit, converged=rules.negligible(gain / _STALLED_WITHIN, fit.loglik))
        trial = yield from rules.evaluate(fit.mixture.move(step), rough=predicted > _FAR)
        realised = (trial.loglik - fit.loglik) / predicted
        if realised > 0.75:
            radius = max(radius, 2.5 * length)
        elif realised < 0.25:
            radius = length / (2 if realised > 0 else 4)
        if realised > 0:
            fit = fit.then(trial)
            if fit.fault:
                return fit
            quadratic = quadratic_at(fit)
    if not rules.negligible(quadratic.gain, fit.loglik):
        return replace(fit, converged=False, radius=radius)
    return replace(fit, converged=True, radius=None)


def polished(fit: Fit) -> Fit:
    """A converged fit after Newton's last step. That moves the estimates by a few thousandths
    of a standard error at most, so the log-likelihood and the curvature still hold."""
    if not fit.converged or (fit.mixture.k > 1 and not fit.sums.missing.size):
        return fit
    moved = fit.mixture.move(quadratic_at(fit).step(_LIGHT_DAMPING))
    sums = replace(extrapolated(fit.sums, fit.mixture, moved), loglik=fit.loglik)
    return replace(fit, mixture=moved, sums=sums)
