"""The score test for zero inflation, which gives the calibrated p-value.

Without inflation the zero part's slopes have no true value, and a fit is free to draw a step around
any corner of the data that has only zeros. The likelihood ratio has no usable reference then. This
test never fits the zero part. It takes the model without inflation, and asks whether the excess of
zeros is positive, or varies with the zero part's columns z: that is ψ = z·γ, at γ = 0.

It is Neyman's C(α) test. The scores for γ are regressed on those of the other parameters, so these
need only be near their estimates. Near means within a standard error or so, which a start is not.

Where rows are grouped, a row's memberships are given the rest of its group. The scores are added up
by group, and their variance is the observed one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtrc

from spark_gcwm.data.selection import RowSelector
from spark_gcwm.engines.base import AdditiveTuple, total
from spark_gcwm.fitting.passes import Procedure, Total
from spark_gcwm.model.cross_products import CrossProduct, write_products
from spark_gcwm.model.design_matrix import (
    DesignMatrix,
    Index,
    normal_equations,
    take_rows,
)
from spark_gcwm.model.families.base import Derivatives
from spark_gcwm.model.groups import Groups
from spark_gcwm.model.history import given_the_rest
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.rows import Array, Outcome, Rows, end_to_end, softmax, spans

# A zero's score is damped where its chance is below this, or one freak zero would decide the test.
_RARE_ZERO = 0.1
# With this share of observed products beside the expected ones, the scores' skewness cancels.
_OBSERVED_SHARE = 1 / 3
# The expectation over a row's counts ends where they have become less likely than this.
_NEGLIGIBLE = 1e-7
_LARGEST_COUNT = 1e9
# A score that the others explain but for this share of its variance adds no degree of freedom.
_EXPLAINED = 1e-8
# The most products of two slopes that are held in memory at once.
_MOST_PRODUCTS = 2**21


@dataclass(frozen=True)
class ScoreTest:
    """The statistic, for m directions: the level of ψ, which cannot fall, and its m − 1 slopes.

    Without inflation it follows ½χ²_(m−1) + ½χ²_m.
    """

    statistic: float
    m: int

    @classmethod
    def of(cls, scores: Array, variance: Array, n_tested: int) -> "ScoreTest":
        """The first `n_tested` scores are for ψ, with that of its level first."""
        scales = np.sqrt(variance.diagonal())
        scales[scales == 0] = 1
        scores, variance = scores / scales, variance / np.outer(scales, scales)
        tested, others = slice(n_tested), slice(n_tested, None)
        solve = normal_equations(variance[others, others])
        slopes = np.array([solve(row) for row in variance[tested, others]])
        left = scores[tested] - slopes @ scores[others]
        variance = variance[tested, tested] - slopes @ variance[others, tested]
        spreads, axes = np.linalg.eigh(variance)
        kept = spreads > _EXPLAINED
        statistic = np.sum((left @ axes[:, kept]) ** 2 / spreads[kept])
        if left[0] < 0 and variance[0, 0] > _EXPLAINED:
            # Too few zeros are no evidence of inflation.
            statistic -= left[0] ** 2 / variance[0, 0]
        return cls(max(float(statistic), 0.0), int(kept.sum()))

    @property
    def p_value(self) -> float:
        if self.m == 0 or self.statistic < _EXPLAINED:
            return 1.0
        return sum(float(chdtrc(df, self.statistic)) for df in (self.m - 1, self.m) if df) / 2


def score_test(
    uninflated: Mixture, k: int, columns: Array, share: float = 1.0
) -> Procedure[ScoreTest]:
    """Test component k of a fitted mixture in which it is not inflated. It asks for one pass.

    `columns` is a mask of the zero part's columns that ψ may depend on. The scores' variance costs
    far more than they do and need not be exact, so it is taken from that `share` of the rows.
    """
    width = 1 + 2 * len(columns) + uninflated.gradient_spans[-1].stop
    on_share = Total(partial(_sums, uninflated, k, True), RowSelector(share=share), 8 * width**2)
    on_all = [Total(partial(_sums, uninflated, k, False))] if share < 1 else []
    results = yield [on_share, *on_all]
    scores, variance = results[-1][0], results[0][1] / share
    used = np.ones(len(scores), dtype=bool)
    used[1 : 1 + len(columns)] = columns
    return ScoreTest.of(scores[used], variance[np.ix_(used, used)], 1 + int(columns.sum()))


def _sums(mixture: Mixture, k: int, with_variance: bool, rows: Rows) -> AdditiveTuple:
    """The total of the rows' scores, and perhaps its variance."""
    if not with_variance:
        return AdditiveTuple([_RowScores(mixture, k, rows).total])
    n_slopes = 3 + sum(1 + len(component.spans) for component in mixture.components)
    chunks = rows.groups.whole(spans(len(rows), _MOST_PRODUCTS // n_slopes**2))
    scores = (_RowScores(mixture, k, rows.take(chunk)) for chunk in chunks)
    return total(AdditiveTuple((each.total, each.variance())) for each in scores)


class _RowScores:
    """The scores of log f(y | x) for some rows, as designs with a slope for each row and design.

    In order, they are for the level of ψ, its slopes, the memberships, and every component's
    predictors. Penalised terms have no scores here. They can absorb a trend along z, so if there
    are any, a trend in the mean along z stands in for them, and comes last.
    """

    def __init__(self, mixture: Mixture, k: int, rows: Rows) -> None:
        self._rows, self._k, self._has_terms = rows, k, bool(mixture.penalised.terms)
        self._families = [component.family for component in mixture.components]
        self._predictors = [component.predictors(rows) for component in mixture.components]
        log_weights = mixture.log_weights(given_the_rest(rows))
        self._memberships, log_total = softmax(log_weights)
        self._log_memberships, self._mixture = log_weights - log_total, mixture
        zero = rows.designs["zero"]
        self._designs: list[DesignMatrix] = [rows.ones, zero]
        self._designs += [mixture.memberships.design(rows)] * (mixture.k - 1)
        self._designs += [design for c in mixture.components for design in c.designs(rows)]
        if self._has_terms:
            self._designs.append(zero)
        self._zeros = Outcome(np.zeros(len(rows)), rows.outcome.exposure)
        # For most rows the observed count is zero, so its density need not be found twice.
        self._seen = self._densities(rows.outcome.y, slice(None))
        claimed = np.flatnonzero(rows.outcome.y)
        log_zeros = np.array([density.value for density in self._seen])
        log_zeros[:, claimed] = [d.value for d in self._densities(np.zeros(len(claimed)), claimed)]
        self._chance_of_zero = np.exp(self._log_memberships + log_zeros).sum(axis=0)

    @cached_property
    def total(self) -> Array:
        pairs = zip(self._designs, self._observed * self._rows.case_weights, strict=True)
        return np.concatenate([design.transposed_product(slopes) for design, slopes in pairs])

    def variance(self) -> Array:
        rows, observed, places = self._rows, self._observed, range(len(self._designs))
        if isinstance(groups := rows.groups, Groups):
            pairs = zip(self._designs, observed, strict=True)
            designs = [design.summed(groups, slopes) for design, slopes in pairs]
            return _variance(designs, lambda i, j: groups.lead(rows.case_weights))
        # From the largest mean down, so that the rows that need more counts come first.
        order = np.argsort(-self._means)
        case_weights, observed = rows.case_weights[order], take_rows(observed, order)
        products = [_OBSERVED_SHARE * case_weights * observed[i] * observed[i:] for i in places]
        for chances, slopes in self._by_count(order):
            weights = (1 - _OBSERVED_SHARE) * case_weights[: len(chances)] * chances
            for i in places:
                products[i][:, : len(chances)] += weights * slopes[i] * slopes[i:]
        in_order = {id(design): design.take(order) for design in self._designs}
        designs = [in_order[id(design)] for design in self._designs]
        return _variance(designs, lambda i, j: products[i][j - i])

    @cached_property
    def _observed(self) -> Array:
        rows, mixture = self._rows, self._mixture
        slopes = self._slopes(rows.outcome.y, slice(None), self._seen)[1]
        if isinstance(rows.groups, Groups):
            surprises = mixture.responsibilities(rows) - mixture.membership_probabilities(rows)
            slopes[2 : 1 + mixture.k] = rows.groups.once(surprises[1:])
        return slopes

    @cached_property
    def _means(self) -> Array:
        """Each row's largest mean in any component."""
        pairs = zip(self._families, self._predictors, strict=True)
        return np.max([family.moments(self._zeros, p)[0] for family, p in pairs], axis=0)

    def _by_count(self, order: Array) -> Iterator[tuple[Array, Array]]:
        """For each count, its chance and the slopes that it would give. These are for the first
        rows in that order, as far as the last to which the count still matters."""
        for count, width in _counts():
            y = np.full(len(order), count)
            chances, slopes = self._slopes(y, order, self._densities(y, order))
            yield width * chances, slopes
            needed = np.flatnonzero((count < self._means[order]) | (chances > _NEGLIGIBLE))
            if not len(needed):
                break
            order = order[: needed[-1] + 1]

    def _densities(self, y: Array, index: Index) -> list[Derivatives]:
        """Each component's, for those rows, had they those counts."""
        exposure = self._rows.outcome.exposure
        outcome = Outcome(y, None if exposure is None else exposure[index])
        return [
            family.log_density(outcome, [p[index] if np.ndim(p) else p for p in predictors])
            for family, predictors in zip(self._families, self._predictors, strict=True)
        ]

    def _slopes(self, y: Array, index: Index, densities: list[Derivatives]) -> tuple[Array, Array]:
        """For those rows, counts and densities: f(y | x), and the slopes, (designs, n)."""
        k = self._k
        prior, memberships = (
            take_rows(m, index) for m in (self._log_memberships, self._memberships)
        )
        responsibilities, log_chances = softmax(prior + [density.value for density in densities])
        # ∂ log f / ∂ψ is τ_k · 1{y = 0} / f(0) − r_k. It is damped by f(0) / (f(0) + c).
        zero = self._chance_of_zero[index]
        excess = (memberships[k] * (y == 0) - responsibilities[k] * zero) / (zero + _RARE_ZERO)
        slopes = [excess, excess, *(responsibilities - memberships)[1:]]
        for r, density in zip(responsibilities, densities, strict=True):
            slopes += [r * gradient for gradient in density.gradient]
        if self._has_terms:
            pairs = zip(responsibilities, densities, strict=True)
            slopes.append(sum(r * density.gradient[0] for r, density in pairs))
        return np.exp(log_chances), np.array(slopes)


def _variance(designs: list[DesignMatrix], weights: Callable[[int, int], Array]) -> Array:
    """The symmetric matrix of the designs' cross-products, each under its pair's weights."""
    places = end_to_end(design.n_columns for design in designs)
    variance = np.empty((places[-1].stop,) * 2)
    write_products(
        CrossProduct(designs[i], designs[j], (weights(i, j), 1.0), variance, places[i], places[j])
        for i, j in combinations_with_replacement(range(len(designs)), 2)
    )
    return variance


def _counts() -> Iterator[tuple[float, float]]:
    """Counts to sum over, and how many each stands for. Large ones are taken in steps of about
    half a Poisson's standard deviation, and the largest in steps of 2%."""
    count, last = 0.0, 1.0
    while count < _LARGEST_COUNT:
        step = float(np.floor(max(1, np.sqrt(count) / 2, count / 50)))
        yield count, (last + step) / 2
        count, last = count + step, step
