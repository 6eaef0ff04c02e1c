"""The E-step: from rows and parameters to sufficient statistics, which add up over any split.

Sums over rows are written with `np.dot`, which lets other threads run. See `DenseDesign`.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from spark_gcwm.model.cross_products import CrossProduct, write_products
from spark_gcwm.model.families.base import Derivatives
from spark_gcwm.model.gating import Gated
from spark_gcwm.model.gradients import RowGradients
from spark_gcwm.model.memberships import PriorSums
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.penalised.sums import PenalisedSums, RowDerivatives, penalised_sums
from spark_gcwm.model.regression import Regression
from spark_gcwm.model.rows import Array, Rows, softmax


@dataclass(frozen=True)
class SufficientStats:
    """The sums over rows that a step needs. D is the most values that any component has.

    Where rows are grouped, the first three fields and the missing information are sums over groups.

    log_certainty: Σ_i log max_k r_ik, for the classification likelihood.
    totals: (K, 1 + t), Σ r_ik [1, T(x_i)], from which the memberships are estimated.
    scores, informations: (K, D) and (K, D, D), Σ r_ik ∇ log q_k and −Σ r_ik ∇² log q_k.
    missing_information: Σ_i Var(g_ik | row i), where g_ik is [1, T(x_i), ∇ log q_k] in component
        k's span and zero in the others. It is Louis's I_m before the chain rule. It is None where
        it was not asked for, and for one component, where no information is missing.
    n_rows: (K,), the expected number of rows in each component.
    penalised: the sums for the penalised terms, if they are being fitted and not held still.
    prior: what gated memberships need beside the totals.
    """

    loglik: float
    log_certainty: float
    totals: Array
    scores: Array
    informations: Array
    missing_information: Array | None
    n_rows: Array
    penalised: PenalisedSums | None = None
    prior: PriorSums | None = None

    def __add__(self, other: "SufficientStats") -> "SufficientStats":
        return self._combined(operator.add, other)

    def __sub__(self, other: "SufficientStats") -> "SufficientStats":
        return self._combined(operator.sub, other)

    @property
    def sizes(self) -> Array:
        """(K,): the expected number of groups in each component. Ungrouped, each row is one."""
        return self.totals[:, 0]

    @property
    def finite(self) -> bool:
        *arrays, penalised, _ = (getattr(self, field.name) for field in fields(self))
        arrays_finite = all(part is None or np.isfinite(part).all() for part in arrays)
        return arrays_finite and (penalised is None or penalised.finite)

    @property
    def has_observed_information(self) -> bool:
        """Whether Newton's step and the standard errors can be had from these."""
        return len(self.totals) == 1 or self.missing_information is not None

    def gradient(self, mixture: Mixture) -> Array:
        """Σ s_i, the sum of the rows' scores."""
        parts = zip(self.totals, self.scores, mixture.components, strict=True)
        return np.concatenate([np.r_[totals, score[: len(c.values)]] for totals, score, c in parts])

    def with_curvature_of(self, earlier: "SufficientStats") -> "SufficientStats":
        """With the components' earlier informations, scaled to the rows that they have now."""
        growth = self.n_rows / (earlier.n_rows + np.finfo(float).tiny)
        return replace(self, informations=earlier.informations * growth[:, None, None])

    def _combined(self, operation: Callable[..., Any], other: Self) -> "SufficientStats":
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        combined: list[Any] = [None if a is None else operation(a, b) for a, b in pairs]
        return SufficientStats(*combined)


def e_step(
    rows: Rows,
    mixture: Mixture,
    missing_information: bool = True,
    penalised: bool = False,
    curvature: bool = True,
) -> SufficientStats:
    """The rows' sufficient statistics. Parameters that overflow give some that are not finite.

    Without `curvature`, the components' informations are left at zero, for a caller that has
    earlier ones.

    `penalised` adds the penalised terms' sums. Their tables are large beside a chunk of rows, so
    all the rows are then taken at once.
    """
    switches = (missing_information, penalised, curvature)
    with np.errstate(all="ignore"):
        if penalised:
            return _chunk_stats(rows, mixture, *switches)
        return reduce(
            operator.add,
            (_chunk_stats(chunk, mixture, *switches) for chunk in rows.chunks),
        )


def stats_bytes(mixture: Mixture, missing_information: bool) -> int:
    """The size of the second derivatives in an E-step's result, beside which the rest is small."""
    entries = mixture.k * max(len(component.values) for component in mixture.components) ** 2
    if missing_information and mixture.k > 1:
        entries += mixture.gradient_spans[-1].stop ** 2
    if isinstance(mixture.memberships, Gated):
        entries += mixture.memberships.natural.size**2
    return np.dtype(float).itemsize * entries


def row_gradients(rows: Rows, mixture: Mixture) -> RowGradients:
    with np.errstate(all="ignore"):
        return RowGradients(rows, mixture, *_responsibilities(rows, mixture)[:2])


def _responsibilities(rows: Rows, mixture: Mixture) -> tuple[list[Derivatives], Array, Array]:
    """The components' log densities with derivatives, and each group's r_k and log Σ exp(l_k)."""
    densities = [component.log_density(rows) for component in mixture.components]
    log_joint = rows.groups.lead(mixture.memberships.log_weights(rows))
    for k, density in enumerate(densities):
        log_joint[k] += rows.groups.total(density.value)
    return densities, *softmax(log_joint)


def _chunk_stats(
    rows: Rows,
    mixture: Mixture,
    missing_information: bool,
    penalised: bool,
    curvature: bool,
) -> SufficientStats:
    densities, responsibilities, logliks = _responsibilities(rows, mixture)
    group_weights = rows.groups.lead(rows.case_weights)
    weights = rows.groups.spread(responsibilities * group_weights)

    width = max(len(component.values) for component in mixture.components)
    scores, informations = np.zeros((mixture.k, width)), np.zeros((mixture.k, width, width))
    blocks: list[CrossProduct] = []
    for k, (component, density) in enumerate(zip(mixture.components, densities, strict=True)):
        designs = component.designs(rows)
        for design, span, d1 in zip(designs, component.spans, density.gradient, strict=True):
            scores[k, span] = design.transposed_product(weights[k] * d1)
        if curvature:
            blocks += _curvatures(rows, component, density, weights[k], informations[k])

    gradients = RowGradients(rows, mixture, densities, responsibilities)
    log_certainty, missing = 0.0, None
    if mixture.k > 1:
        log_certainty = float(group_weights @ np.log(responsibilities.max(axis=0)))
        if missing_information:
            missing = np.empty((mixture.gradient_spans[-1].stop,) * 2)
            blocks += gradients.missing_information(missing)
    write_products(blocks)
    return SufficientStats(
        loglik=float(group_weights @ logliks) + mixture.memberships.common_loglik(rows),
        log_certainty=log_certainty,
        totals=mixture.memberships.totals(rows, rows.groups.once(weights)),
        scores=scores,
        informations=informations,
        missing_information=missing,
        n_rows=weights.sum(axis=1),
        penalised=penalised_sums(gradients) if penalised else None,
        prior=mixture.memberships.prior_sums(rows),
    )


def row_derivatives(rows: Rows, mixture: Mixture) -> RowDerivatives:
    return RowDerivatives.of(row_gradients(rows, mixture))


def _curvatures(
    rows: Rows, component: Regression, density: Derivatives, weights: Array, information: Array
) -> Iterator[CrossProduct]:
    """The blocks of a component's complete information."""
    designs, spans, negated = component.designs(rows), component.spans, -weights
    for i, design in enumerate(designs):
        for j, d2 in enumerate(density.hessian[i]):
            yield CrossProduct(design, designs[j], (negated, d2), information, spans[i], spans[j])
