"""The E-step: from rows and parameters to sums that add up over any split of the rows."""

import operator
from dataclasses import dataclass, fields
from functools import partial, reduce

import numpy as np

from spark_gcwm.model.families.base import Jet
from spark_gcwm.model.mixture import Mixture, softmax
from spark_gcwm.model.regression import Regression
from spark_gcwm.model.rows import Array, Rows

# Curvatures go as 1 / unit², which must stay well inside the range of single precision.
_SINGLE_RANGE = 1e8


@dataclass(frozen=True)
class Sums:
    """Sums over rows. D is the most values that any component's regression has.

    totals: (K, 1 + t), Σ r_ik [1, T(x_i)].
    scores, informations: (K, D) and (K, D, D), Σ r_ik ∇ log q_k and −Σ r_ik ∇² log q_k.
    missing: Σ_i Var(g_ik | row i), where g_ik is [1, T(x_i), ∇ log q_k] in component k's block
        and zero in the others. It is Louis's I_m before the chain rule. Empty unless asked for.
    log_certainty: Σ_i log max_k r_ik, for the classification likelihood.
    """

    loglik: float
    log_certainty: float
    totals: Array
    scores: Array
    informations: Array
    missing: Array

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def sizes(self) -> Array:
        return self.totals[:, 0]


def accumulate(rows: Rows, mixture: Mixture, missing: bool = True, rough: bool = False) -> Sums:
    """The sums over `rows`. Parameters that overflow give sums that are not finite.

    `rough` takes the second derivatives in single precision, which nearly halves their cost. They
    then still steer a step, but should not give standard errors.
    """
    rough = rough and all(1 / _SINGLE_RANGE < r.unit < _SINGLE_RANGE for r in mixture.regressions)
    with np.errstate(all="ignore"):
        return reduce(operator.add, (_chunk_sums(c, mixture, missing, rough) for c in rows.chunks))


def _chunk_sums(rows: Rows, mixture: Mixture, missing: bool, rough: bool) -> Sums:
    jets = [regression.log_density(rows) for regression in mixture.regressions]
    log_joint = mixture.log_covariates(rows)
    for k, jet in enumerate(jets):
        log_joint[k] += jet.value
    responsibilities, log_density = softmax(log_joint)
    weights = responsibilities * rows.counts

    curved = rows.single_precision if rough else rows
    width = max(len(regression.values) for regression in mixture.regressions)
    scores, informations = np.zeros((mixture.k, width)), np.zeros((mixture.k, width, width))
    for k, (regression, jet) in enumerate(zip(mixture.regressions, jets, strict=True)):
        designs = regression.designs(rows)
        for design, span, first in zip(designs, regression.spans, jet.gradient, strict=True):
            scores[k, span] = design @ (weights[k] * first)
        _add_information(curved, regression, jet, weights[k], informations[k])

    loglik = rows.counts @ log_density + (rows.counts @ rows.log_base if mixture.marginals else 0)
    latent = missing and mixture.k > 1
    return Sums(
        float(loglik),
        float(rows.counts @ np.log(responsibilities.max(axis=0))) if mixture.k > 1 else 0.0,
        weights @ mixture.statistics(rows).T,
        scores,
        informations,
        _missing(curved, mixture, jets, responsibilities) if latent else np.zeros((0, 0)),
    )


def _add_information(
    rows: Rows, regression: Regression, jet: Jet, weights: Array, information: Array
) -> None:
    designs, spans, negated = regression.designs(rows), regression.spans, -weights
    for i, (design, span) in enumerate(zip(designs, spans, strict=True)):
        for j, second in enumerate(jet.hessian[i]):
            curvatures = (negated * second).astype(design.dtype, copy=False)
            if i == j and len(design) > 1 and curvatures.min(initial=0) >= 0:
                # BLAS needs only half of a matrix's product with itself.
                roots = design * np.sqrt(curvatures)
                block = roots @ roots.T
            else:
                block = (design * curvatures) @ designs[j].T
            information[span, spans[j]], information[spans[j], span] = block, block.T


def _missing(rows: Rows, mixture: Mixture, jets: list[Jet], responsibilities: Array) -> Array:
    """Σ_i (blockdiag_k r_ik g_ik g_ikᵀ − s_i s_iᵀ), where s_i stacks the r_ik g_ik."""
    statistics = mixture.statistics(rows)
    precision = partial(np.asarray, dtype=statistics.dtype)
    widths = [len(statistics) + len(regression.values) for regression in mixture.regressions]
    stacked = np.empty((sum(widths), len(rows)), statistics.dtype)
    result = np.zeros((len(stacked), len(stacked)))
    roots, root_counts = np.sqrt(responsibilities), np.sqrt(rows.counts)
    start = 0
    for regression, jet, root, width in zip(mixture.regressions, jets, roots, widths, strict=True):
        own = slice(start, start + width)
        gradients, scale = stacked[own], root * root_counts
        np.multiply(statistics, precision(scale), out=gradients[: len(statistics)])
        for design, span, first in zip(
            regression.designs(rows), regression.spans, jet.gradient, strict=True
        ):
            np.multiply(design, precision(first * scale), out=gradients[len(statistics) :][span])
        result[own, own] = gradients @ gradients.T
        gradients *= precision(root)
        start += width
    return result - stacked @ stacked.T
