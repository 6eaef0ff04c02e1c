"""The gamma family: mean exp(η) and shape ω/φ."""

from collections.abc import Sequence

import numpy as np
from scipy.special import digamma, gammaincc, gammaln, polygamma

from spark_gcwm.model.families.base import Family, Jet, Predictors, bounded_exp
from spark_gcwm.model.families.gaussian import row_dispersion
from spark_gcwm.model.rows import Array, Outcome, Support


def gamma_deviance(y: Array, mean: Array) -> Array:
    return 2 * (y / mean - 1 - np.log(y / mean))


class Gamma(Family):
    name = "gamma"
    support = Support.POSITIVE
    scalars = ("dispersion",)
    options = frozenset({"weights"})

    def log_density(self, outcome: Outcome, predictors: Predictors) -> Jet:
        log_mean, log_dispersion = predictors
        # The special functions are slow, and weights take few distinct values.
        log_weights, which = np.unique(outcome.log_weights, return_inverse=True)
        log_shapes = log_weights - log_dispersion
        shapes = bounded_exp(log_shapes)
        shape = shapes[which]
        log_ratio = outcome.log_y - log_mean
        excess = bounded_exp(log_ratio) - 1
        misfit = shape * (excess - log_ratio)
        by_dispersion = misfit - (shapes * (log_shapes - digamma(shapes)))[which]
        score = shape * excess
        return Jet(
            (shapes * (log_shapes - 1) - gammaln(shapes))[which] - misfit - outcome.log_y,
            [score, by_dispersion],
            [
                [-score - shape],
                [-score, (shapes - shapes**2 * polygamma(1, shapes))[which] - by_dispersion],
            ],
        )

    def start(self, outcome: Outcome, counts: Array) -> Sequence[float]:
        mean = np.average(outcome.y, weights=counts)
        dispersion = np.average(self.deviance(outcome, mean), weights=counts)
        return [np.log(mean), np.log(max(dispersion, np.finfo(float).tiny))]

    def moments(self, outcome: Outcome, predictors: Predictors) -> tuple[Array, Array]:
        mean = np.exp(predictors[0])
        return mean, row_dispersion(outcome, predictors) * mean**2

    def survival(self, outcome: Outcome, predictors: Predictors, t: Array) -> Array:
        shape, scale = _shape_and_scale(outcome, predictors)
        return gammaincc(shape, np.maximum(t, 0) / scale)

    def tail_mean(self, outcome: Outcome, predictors: Predictors, t: Array) -> Array:
        shape, scale = _shape_and_scale(outcome, predictors)
        return shape * scale * gammaincc(shape + 1, np.maximum(t, 0) / scale)

    def simulate(self, outcome: Outcome, predictors: Predictors, rng: np.random.Generator) -> Array:
        return rng.gamma(*_shape_and_scale(outcome, predictors))

    def deviance(self, outcome: Outcome, mean: Array) -> Array:
        return gamma_deviance(outcome.y, mean)


def _shape_and_scale(outcome: Outcome, predictors: Predictors) -> tuple[Array, Array]:
    dispersion = row_dispersion(outcome, predictors)
    return 1 / dispersion, dispersion * np.exp(predictors[0])
