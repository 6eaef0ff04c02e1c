"""The score and Louis's information in a mixture's free parameters, from sufficient statistics."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from spark_gcwm.model.design_matrix import compact, grid
from spark_gcwm.model.kernel import SufficientStats
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.rows import Array

# Beyond this, the chain rule is quicker for knowing that most of its entries are zero.
_MANY_PARAMETERS = 200


@dataclass(frozen=True)
class Information:
    """An objective's gradient, I_c and I_m, in the coordinates of `Mixture.move`.

    penalised_axes: where penalised terms are fitted too, there is one more coordinate. This has a
        column for each coordinate, which says how their coefficients move with it.
    """

    score: Array
    complete: Array
    missing: Array
    penalised_axes: Array | None = None

    def units(self, mixture: Mixture) -> Array:
        """A sizeable change in each coordinate."""
        unit = max(component.unit for component in mixture.regressions.values())
        return np.r_[mixture.units, [unit] * (len(self.score) - mixture.n_params)]

    def magnitudes(self, mixture: Mixture) -> Array:
        """How far each coordinate has run off. A curve does so where it has no claims."""
        if self.penalised_axes is None:
            return mixture.magnitudes
        return np.r_[mixture.magnitudes, mixture.penalised.reach(mixture.penalised.values)]

    def moved(self, mixture: Mixture, step: Array) -> Mixture:
        """The mixture a step away in these coordinates."""
        moved = mixture.move(step)
        if self.penalised_axes is None:
            return moved
        return moved.with_penalised(mixture.penalised.move(self.penalised_axes @ step))

    @property
    def observed(self) -> Array:
        """I_c − I_m: minus the Hessian of the log-likelihood."""
        return self.complete - self.missing


def component_information(mixture: Mixture, stats: SufficientStats, k: int) -> tuple[Array, Array]:
    """The score and complete information of component k's free values."""
    free = compact(np.flatnonzero(mixture.components[k].free))
    return stats.scores[k, free], stats.informations[k][grid(free, free)]


def information(mixture: Mixture, stats: SufficientStats) -> Information:
    """The chain rule, from the components' values and natural parameters to the free parameters."""
    size, first = mixture.n_params, slice(mixture.memberships.n_params)
    score, complete = np.zeros(size), np.zeros((size, size))
    of_memberships = mixture.memberships.derivatives(stats.totals, stats.prior)
    by_natural, score[first], complete[first, first] = of_memberships
    for k, positions in enumerate(map(compact, mixture.parameter_positions)):
        component_score, curvature = component_information(mixture, stats, k)
        score[positions] += component_score
        complete[grid(positions, positions)] += curvature
    if stats.missing_information is None:
        return Information(score, complete, np.broadcast_to(0.0, complete.shape))
    jacobian = gradient_jacobian(mixture, by_natural)
    if size > _MANY_PARAMETERS:
        jacobian = sparse.csr_array(jacobian)
    return Information(score, complete, jacobian.T @ stats.missing_information @ jacobian)


def gradient_jacobian(mixture: Mixture, by_natural: Array) -> Array:
    """The derivatives of each place in `Mixture.gradient_spans` by the free parameters.

    `by_natural` are those of the natural parameters, from `Memberships.derivatives`.
    """
    jacobian = np.zeros((mixture.gradient_spans[-1].stop, mixture.n_params))
    _, n_natural, n_first = by_natural.shape
    for k, (span, component) in enumerate(
        zip(mixture.gradient_spans, mixture.components, strict=True)
    ):
        jacobian[span][:n_natural, :n_first] = by_natural[k]
        jacobian[span][
            n_natural + np.flatnonzero(component.free), mixture.parameter_positions[k]
        ] = 1
    return jacobian


def extrapolated(stats: SufficientStats, origin: Mixture, mixture: Mixture) -> SufficientStats:
    """The statistics at `mixture`, if those at `origin` are `stats` and the log-likelihood is
    quadratic in each component's natural parameters and values."""
    shifts = mixture.memberships.natural - origin.memberships.natural
    pairs = zip(mixture.components, origin.components, strict=True)
    steps = [new.values - old.values for new, old in pairs]
    whole = np.concatenate([piece for pair in zip(shifts, steps, strict=True) for piece in pair])
    changes = 0 * whole if stats.missing_information is None else stats.missing_information @ whole
    totals, scores, loglik = stats.totals.copy(), stats.scores.copy(), stats.loglik
    for k, (span, step) in enumerate(zip(origin.gradient_spans, steps, strict=True)):
        values, t = slice(len(step)), shifts.shape[1]
        totals[k] += changes[span][:t]
        scores[k, values] += changes[span][t:] - stats.informations[k, values, values] @ step
        # A quadratic rises by the mean of its gradients at the two ends.
        loglik += (
            (totals + stats.totals)[k] @ shifts[k] + (scores + stats.scores)[k, values] @ step
        ) / 2
    if (prior := stats.prior) is not None:
        expected = prior.totals + (prior.information @ shifts.ravel()).reshape(shifts.shape)
        loglik -= np.sum((expected + prior.totals) * shifts) / 2
        prior = replace(prior, totals=expected)
    return replace(stats, loglik=float(loglik), totals=totals, scores=scores, prior=prior)
