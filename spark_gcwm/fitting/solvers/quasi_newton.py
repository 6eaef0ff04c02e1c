"""A quasi-Newton method, L-BFGS, whose steps need only the scores.

With many coefficients, second derivatives are most of an E-step's cost. So this takes the complete
information once, and learns what is missing from it by how the score changes along its steps. It
climbs a flat ridge far sooner than EM does, but cannot tell when it has reached the top.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from spark_gcwm.fitting.passes import Procedure
from spark_gcwm.fitting.solvers.base import Fit, SolverOptions
from spark_gcwm.fitting.solvers.quadratic import Quadratic
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.rows import Array

# The share of the next step that is taken: after one that lost, and after one that found the
# objective curving upwards, as it does beside a saddle.
_SHORTER, _LONGER = 0.3, 2.5
_MANY_PARAMETERS = 50


def has_steady_curvature(mixture: Mixture) -> bool:
    """A dispersion can change the second derivatives by orders of magnitude in a step."""
    return not len(mixture.scalars)


def suits_quasi_newton(mixture: Mixture) -> bool:
    """Whether this method would be quicker than Newton's."""
    return mixture.n_params > _MANY_PARAMETERS and has_steady_curvature(mixture)


def quasi_newton(start: Mixture, options: SolverOptions) -> Procedure[Fit]:
    """Take `options.max_iterations` steps, or fewer if they gain next to nothing."""
    e_step = partial(options.e_step, missing_information=False)
    fit = yield from e_step(start)
    if fit.degeneracy:
        return fit
    complete, share = fit.quadratic(), 1.0
    lessons: list[tuple[Array, Array]] = []
    for _ in range(options.max_iterations):
        score = fit.information.score
        step = complete.within_bounds(share * _direction(score, lessons, complete))
        if share >= 1 and options.negligible(float(score @ step), fit):
            break
        trial = yield from e_step(fit.moved(step), curvature_from=fit.stats)
        fall = score - trial.information.score if trial.trace else None
        if fall is not None and step @ fall > 0:
            lessons.append((step, fall))
        if trial.value <= fit.value or fall is None:
            share *= _SHORTER
            continue
        fit, share = fit.then(trial), 1.0 if step @ fall > 0 else share * _LONGER
        if fit.degeneracy:
            break
    return replace(fit, converged=False)


def _direction(score: Array, lessons: Sequence[tuple[Array, Array]], complete: Quadratic) -> Array:
    """H·score, for the H that starts as the inverse of the complete information, and is changed to
    take each fall in the score to the step that caused it."""
    if not lessons:
        return complete.solved(score)
    *earlier, (step, fall) = lessons
    along = step @ score / (step @ fall)
    direction = _direction(score - along * fall, earlier, complete)
    return direction + (along - fall @ direction / (step @ fall)) * step
