"""Starting points, made on the sample. Most are a choice of responsibilities and one M-step."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import expit, logit

from spark_gcwm.fitting.passes import RowsRunner
from spark_gcwm.fitting.solvers.base import SolverOptions
from spark_gcwm.fitting.solvers.newton import newton
from spark_gcwm.fitting.solvers.quasi_newton import quasi_newton, suits_quasi_newton
from spark_gcwm.fitting.starts.first_ridges import first_ridges
from spark_gcwm.fitting.starts.peaks import Peaks
from spark_gcwm.fitting.training_data import TrainingData
from spark_gcwm.model.design_matrix import least_squares
from spark_gcwm.model.families import Family, PointMass
from spark_gcwm.model.gating import GATING, Gated
from spark_gcwm.model.marginals import Marginal
from spark_gcwm.model.memberships import ClusterWeighted
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.penalised.terms import NO_TERMS, PenalisedTerms
from spark_gcwm.model.pooling import Pooling
from spark_gcwm.model.regression import Regression
from spark_gcwm.model.rows import Array, Support, weighted_quantiles

# Each side of a split keeps this share of the other's rows, so that neither starts degenerate.
_OVERLAP = 0.02
# A start's GLMs need only be near their optima.
_GLM_TOLERANCE, _GLM_STEPS = 0.5, 6
# Where a component is cut along its main axis: in the middle, and off each shoulder and tail.
_CUTS = (0.04, 0.2, 0.5, 0.8, 0.96)


class Starts:
    """The maker of starting mixtures for one family, with memberships from those marginals.

    Every start has the `penalised` terms, just as they are given.
    """

    def __init__(
        self,
        data: TrainingData,
        family: Family,
        marginals: tuple[Marginal, ...] = (),
        penalised: PenalisedTerms = NO_TERMS,
    ) -> None:
        self._rows, self._family = data.sample_rows, family
        self.penalised, objective = penalised, data.start_objective
        self._options = SolverOptions(objective, _GLM_TOLERANCE, _GLM_STEPS)
        self._pooling, self._designs = data.pooling, data.encoding.designs
        self._peaks = Peaks(data, family)
        self._weighted = ClusterWeighted(np.ones(1), marginals)
        gating, flat = self._designs.get(GATING), self._flat(self._rows.case_weights)
        memberships = Gated.single(len(gating.columns)) if gating else self._weighted
        ridges = first_ridges(self._designs, self._pooling, flat.unit)
        self._template = Mixture(memberships, (flat,), self._pooling, ridges)

    def single(self) -> Mixture:
        return self._estimate(np.ones((1, len(self._rows))), self._template, ())

    def from_labels(self, labels: Array) -> Mixture:
        """One component for each distinct label."""
        members = np.unique(labels)[:, None] == labels
        softened = members + _OVERLAP * members.mean(axis=1, keepdims=True)
        tied = {k: self._peaks.mass_of(row) for k, row in enumerate(members.astype(float))}
        masses = {} if all(tied.values()) else {k: mass for k, mass in tied.items() if mass}
        exact = self.from_responsibilities(members.astype(float), masses)
        # Only the marginals overlap: a few far-off responses would swamp a narrow regression.
        return self._estimate(softened / softened.sum(axis=0), exact, ())

    def from_responsibilities(
        self, responsibilities: Array, masses: Mapping[int, PointMass] | None = None
    ) -> Mixture:
        """The components at the positions in `masses` are those, and the rest regressions."""
        responsibilities = self._rows.groups.mean(responsibilities)
        flat = [
            self._fixed(masses[k]) if masses and k in masses else self._unfitted(weights)
            for k, weights in enumerate(responsibilities * self._rows.case_weights)
        ]
        unfitted = replace(self._template, components=tuple(flat))
        return self._estimate(responsibilities, unfitted, range(len(flat)))

    def levelled(self, mixture: Mixture) -> Mixture:
        """The same components with constant predictors, which are in the range of any link."""
        weights = mixture.responsibilities(self._rows) * self._rows.case_weights
        for k in mixture.regressions:
            mixture = mixture.with_component(k, self._flat(weights[k]))
        return mixture

    def k_means(self, k: int, rng: np.random.Generator) -> Mixture:
        """Clusters of the covariates and the residuals of one GLM."""
        points = np.vstack([self._features, self._residuals(self._template.glm)]).T
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            labels = kmeans2(points, k, minit="++", seed=rng)[1]
        return self.from_labels(labels) if len(set(labels)) == k else self.random(k, rng)

    def random(self, k: int, rng: np.random.Generator) -> Mixture:
        """A random soft partition along random directions."""
        points = np.vstack([self._features, self._residuals(self._template.glm)])
        scores = rng.normal(size=(k, len(points))) @ points * 2 / np.sqrt(len(points))
        shares = np.exp(np.clip(scores + rng.gumbel(size=scores.shape), -20, 20))
        return self.from_responsibilities(shares / shares.sum(axis=0))

    def splits(self, mixture: Mixture, k: int) -> Iterator[Mixture]:
        """Component k in two: by location, into a narrow and a wide part, and as the likelihood
        rises fastest."""
        responsibilities = mixture.responsibilities(self._rows)
        doubled = mixture.take(np.r_[: mixture.k, k])
        for side in self._sides(mixture, k, responsibilities[k] * self._rows.case_weights):
            divided = np.vstack([responsibilities, responsibilities[k]])
            divided[k] *= np.where(side, _OVERLAP, 1 - _OVERLAP)
            divided[-1] -= divided[k]
            yield self._estimate(divided, doubled, (k, mixture.k))
        yield self._parted(doubled, k)

    def grown(self, mixture: Mixture, k: int) -> Mixture:
        """The mixture with its largest regression parted in two, until it has K."""
        while mixture.k < k:
            largest = largest_regression(mixture)
            mixture = self._parted(mixture.take(np.r_[: mixture.k, largest]), largest)
        return mixture

    def _parted(self, doubled: Mixture, k: int) -> Mixture:
        """Two equal components, k and the last, parted where the curvature is most negative."""
        fit = RowsRunner(self._rows).run(self._options.e_step(doubled))
        if fit.degeneracy:
            return doubled
        step = fit.quadratic().flattest_axis * np.sqrt(fit.stats.sizes[k]) / 3
        return doubled.move(step / max(1, np.abs(step / doubled.units).max()))

    def spikes(self, mixture: Mixture, most: int) -> Iterator[Mixture]:
        """A new flat component where the response is much denser than the mixture allows."""
        for inside in self._peaks.in_response(mixture, most):
            yield self._seeded(
                mixture, self._unfitted(inside * self._rows.case_weights), inside * 0.5
            )

    def masses(self, mixture: Mixture, most: int) -> Iterator[Mixture]:
        """A new point mass on a tied amount."""
        for mass in self._peaks.masses(mixture, most):
            outcome, weights = self._rows.outcome, self._rows.case_weights
            # The proportion that would give all of the tied rows, and Bayes' rule from there.
            tied = weights @ (outcome.y == mass.value) / (weights @ mass.chance(outcome))
            log_ratio = mass.log_density(outcome, []).value - mixture.log_score(self._rows)
            share = expit(logit(min(tied, 1 - _OVERLAP)) + log_ratio)
            yield self._seeded(mixture, self._fixed(mass), share)

    def peaks(self, mixture: Mixture, most: int) -> Iterator[Mixture]:
        """A new component on a peak of a covariate, with the regression that its rows have now."""
        for inside in self._peaks.in_covariates(mixture, most):
            held = mixture.responsibilities(self._rows) @ (inside * self._rows.case_weights)
            regression = mixture.components[max(mixture.regressions, key=held.__getitem__)]
            yield self._seeded(mixture, regression, inside * (1 - _OVERLAP))

    def _seeded(self, mixture: Mixture, component: Regression, share: Array) -> Mixture:
        """The mixture with one more component, which takes that share of each row."""
        grown = mixture.take(np.r_[: mixture.k, 0]).with_component(mixture.k, component)
        others = mixture.responsibilities(self._rows) * (1 - share)
        return self._estimate(np.vstack([others, share]), grown, ())

    def merges(self, mixture: Mixture) -> Iterator[Mixture]:
        """Two components as one, starting with the pair that overlaps most."""
        responsibilities = mixture.responsibilities(self._rows)
        products = (responsibilities * self._rows.case_weights) @ responsibilities.T
        norms = np.sqrt(np.diag(products)) + np.finfo(float).tiny
        overlaps = products / norms / norms[:, None]
        for pair in sorted(combinations(range(mixture.k), 2), key=lambda pair: -overlaps[pair]):
            lesser, greater = sorted(
                pair, key=lambda k: (k in mixture.regressions, mixture.proportions[k])
            )
            kept = np.r_[[k for k in range(mixture.k) if k not in pair], greater].astype(int)
            joined = responsibilities[kept]
            joined[-1] += responsibilities[lesser]
            yield self._estimate(joined, mixture.take(kept), (mixture.k - 2,))

    def _estimate(self, responsibilities: Array, like: Mixture, refit: Iterable[int]) -> Mixture:
        """The M-step, in which only the regressions in `refit` change."""
        groups = self._rows.groups
        weights = groups.mean(responsibilities) * self._rows.case_weights + np.finfo(float).eps
        regressions = list(like.components)
        for k in like.regressions.keys() & refit:
            regressions[k] = self._refitted(regressions[k], weights[k], own_only=self._pooled)
        memberships = like.memberships.fitted(self._rows, groups.once(weights))
        return replace(like, memberships=memberships, components=tuple(regressions))

    @property
    def _pooled(self) -> bool:
        return self._pooling is not Pooling.NONE

    @cached_property
    def _glm(self) -> Regression:
        return self._refitted(self._template.glm, self._rows.case_weights)

    def _unfitted(self, weights: Array) -> Regression:
        """A new component for the weighted rows. If it is pooled, it has the one GLM's slopes."""
        flat = self._flat(weights)
        if not self._pooled:
            return flat
        shift = flat.values - self._template.glm.values
        return replace(self._glm, values=self._glm.values + shift)

    def _fixed(self, mass: PointMass) -> Regression:
        return Regression.of(mass, {}, np.empty(0), self.penalised)

    def _refitted(
        self, regression: Regression, weights: Array, own_only: bool = False
    ) -> Regression:
        """With `own_only`, the slopes stay as they are."""
        free = regression.free
        if own_only:
            firsts = [span.start for span in regression.spans]
            regression = replace(regression, free=np.isin(np.arange(len(free)), firsts))
        rows = replace(self._rows, case_weights=weights)
        rows = rows.take(np.flatnonzero(weights > 1e-4 * weights.max()))
        start = Mixture.single(regression)
        solver = quasi_newton if suits_quasi_newton(start) else newton
        fit = RowsRunner(rows).run(solver(start, self._options))
        return replace(fit.mixture.glm, free=free)

    def _flat(self, weights: Array) -> Regression:
        """A regression whose predictors are as near to constant as its designs allow."""
        family, weights = self._family, weights + np.finfo(float).tiny
        start = family.start(self._rows.outcome, weights)
        coefficients = {}
        for part, level in zip(family.parts, start, strict=False):
            offset = self._rows.offsets.get(part)
            shift = 0 if offset is None else np.average(offset, weights=weights)
            coefficients[part] = (level - shift) * self._constants[part]
        scalars = np.array(start[len(family.parts) :])
        return Regression.of(family, coefficients, scalars, self.penalised)

    @cached_property
    def _constants(self) -> dict[str, Array]:
        """For each part, the coefficients whose predictor is 1."""
        ones = np.ones(len(self._rows))
        return {
            part: np.eye(design.n_columns)[0]
            if (design.column(0) == 1).all()
            else least_squares(design, ones, ones)
            for part, design in self._rows.designs.items()
        }

    @cached_property
    def _features(self) -> Array:
        """The covariates that have a marginal, and the gating's numbers, standardised: (m, n)."""
        features = [np.empty((0, len(self._rows)))]
        if gating := self._designs.get(GATING):
            features += [self._rows.designs[GATING].column(j) for j in gating.numeric]
        for marginal, index in self._weighted.placed_marginals:
            values = self._rows.statistics[index[1:]]
            if marginal.support is not Support.LEVEL:
                values = _standardised(values[: len(marginal.columns)], self._rows.case_weights)
            features.append(values)
        return self._rows.groups.mean(np.vstack(features))

    def _scores(self, regression: Regression) -> Array:
        """The scores of the mean. A group has one value, so that its rows stay together."""
        return self._rows.groups.mean(regression.log_density(self._rows).gradient[0])

    def _residuals(self, regression: Regression) -> Array:
        """The scores of the mean, on a scale that one outlier cannot dominate."""
        scores, weights = self._scores(regression), self._rows.case_weights
        return _standardised(np.arcsinh(_standardised(scores, weights)), weights)

    def _sides(self, mixture: Mixture, k: int, weights: Array) -> Iterator[Array]:
        """Ways to cut a component's rows in two."""
        residuals = self._scores(mixture.components[k])
        yield residuals > 0
        if not self._family.support.discrete:
            deviations = np.abs(residuals - weighted_quantiles(residuals, weights, 0.5))
            yield _above(deviations, weights, 0.5)
        if len(self._features):
            centred = self._features - np.average(self._features, 1, weights)[:, None]
            axes = np.linalg.eigh((centred * weights) @ centred.T)[1][:, ::-1]
            axes *= np.sign(axes[np.abs(axes).argmax(axis=0), range(len(axes))])
            first, *others = axes[:, :2].T @ centred
            yield from (_above(first, weights, share) for share in _CUTS)
            yield from (_above(other, weights, 0.5) for other in others)
            yield _above(mixture.memberships.log_weights(self._rows)[k], weights, 0.5)


def largest_regression(mixture: Mixture) -> int:
    """The position of the largest component that can be split, which a point mass cannot."""
    return max(mixture.regressions, key=mixture.proportions.__getitem__)


def _standardised(values: Array, weights: Array) -> Array:
    centred = values - np.average(values, -1, weights)[..., None]
    return centred / np.sqrt(np.average(centred**2, -1, weights) + np.finfo(float).tiny)[..., None]


def _above(values: Array, weights: Array, share: float) -> Array:
    """The rows above a weighted quantile; or at it, where it is the greatest value."""
    (cut,) = weighted_quantiles(values, weights, share)
    return values > cut if cut < values.max() else values >= cut
