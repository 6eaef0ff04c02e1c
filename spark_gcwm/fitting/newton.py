"""The damped Newton climb. One pass a step; a step counts only if the log-likelihood rises."""

from dataclasses import replace

from spark_gcwm.fitting.climb import Fit, Rules
from spark_gcwm.fitting.procedure import Procedure
from spark_gcwm.fitting.quadratic import Quadratic
from spark_gcwm.model.information import information
from spark_gcwm.model.mixture import Mixture

# λ of the first step, and of the last, which is too short to need a pass of its own.
_LIGHT_DAMPING = 1e-3
# A gain that no step can realise is put down to rounding if it is within this many tolerances.
_STALLED_WITHIN = 100
# A step that expects to gain more than this is seldom the last, so rough curvatures will do.
_FAR = 0.2


def quadratic_at(fit: Fit) -> Quadratic:
    mixture = fit.mixture
    return Quadratic(information(mixture, fit.sums), mixture.units, mixture.magnitudes)


def newton(start: Mixture | Fit, rules: Rules) -> Procedure[Fit]:
    fit = start if isinstance(start, Fit) else (yield from rules.evaluate(start))
    if fit.fault:
        return fit
    quadratic = quadratic_at(fit)
    radius = fit.radius or quadratic.length(_LIGHT_DAMPING if fit.mixture.k > 1 else 0)
    for _ in range(rules.max_iterations):
        if rules.negligible(quadratic.gain, fit.loglik):
            break
        damping = quadratic.damping_for(radius)
        step, length = quadratic.step(damping), quadratic.length(damping)
        predicted = quadratic.predicted(step)
        if rules.negligible(predicted * _STALLED_WITHIN, fit.loglik):
            stalled = rules.negligible(quadratic.gain / _STALLED_WITHIN, fit.loglik)
            return replace(fit, converged=stalled)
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
    of a standard error at most, so the sums still hold."""
    if not fit.converged or (fit.mixture.k > 1 and not fit.sums.missing.size):
        return fit
    return replace(fit, mixture=fit.mixture.move(quadratic_at(fit).step(_LIGHT_DAMPING)))
