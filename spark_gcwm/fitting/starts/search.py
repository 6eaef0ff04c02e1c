"""The search for the best optimum of each K, on the sample.

K grows by one at a time, from splits of the best smaller mixtures. The starts race: all take a
few steps, and only the leaders are run to convergence. The winner is then improved, by merging two
components and splitting another, and by restarting single coefficients, until neither helps.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress, islice

import numpy as np

from spark_gcwm.engines.threads import one_blas_thread
from spark_gcwm.fitting.degeneracy import Degeneracy
from spark_gcwm.fitting.passes import Procedure
from spark_gcwm.fitting.solvers.base import Fit, SolverOptions
from spark_gcwm.fitting.solvers.em import em
from spark_gcwm.fitting.solvers.newton import final_step, newton
from spark_gcwm.fitting.solvers.quasi_newton import (
    has_steady_curvature,
    quasi_newton,
    suits_quasi_newton,
)
from spark_gcwm.fitting.stand_ins import SampleStandIn, StandIn
from spark_gcwm.fitting.starts.coordinate_restarts import coordinate_restarts
from spark_gcwm.fitting.starts.proposals import Starts, largest_regression
from spark_gcwm.fitting.starts.workers import Workers
from spark_gcwm.fitting.training_data import TrainingData
from spark_gcwm.model.families import Family
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.penalised.terms import NO_TERMS, PenalisedTerms

# Both are in the objective's units, per row of the table that a row of the sample stands for.
_TOLERANCE = 1e-3
_SAME_OPTIMUM = 0.03
# All starts take a few EM steps, which are cheap and safe far from an optimum. The better ones
# take a few Newton steps, and the finalists as many as they need.
_EM_STEPS, _SHORT_RUN_STEPS, _FINAL_STEPS = 4, 6, 100
# With many parameters, the better ones take quasi-Newton steps instead.
_QUASI_STEPS = 24
# A suggested start has no rival to fall back on, so it gets more of the safe steps.
_SUGGESTED_EM_STEPS = 20
_MOST_RESTART_ROUNDS = 10
# Components are alike if they differ in less than this share of their rows.
_SAME_ROWS = 0.05
_STAND_IN_TOLERANCE, _STAND_IN_STEPS = 0.01, 25


@dataclass
class SearchResult:
    """What the search has found for one K.

    optima: the distinct ones that are not degenerate, best first.
    reached: the objective's value for every start that was run to an optimum.
    """

    optima: list[Fit] = field(default_factory=list)
    starts: int = 0
    reached: list[float] = field(default_factory=list)
    degeneracies: Counter[Degeneracy] = field(default_factory=Counter)

    @property
    def best(self) -> float:
        return self.optima[0].value if self.optima else -np.inf


class Search:
    """The search for one family. `effort` scales its starts, finalists and improvements."""

    def __init__(
        self,
        data: TrainingData,
        family: Family,
        covariance: str,
        seed: int,
        effort: int,
        penalised: PenalisedTerms = NO_TERMS,
    ) -> None:
        self._data, self._rows, self._unit = data, data.sample_rows, data.sample.unit
        self._family, self._seed, self._effort = family, seed, effort
        marginals = tuple(m.constrained(covariance) for m in data.encoding.marginals)
        self.starts = Starts(data, family, marginals, penalised)
        self._workers = Workers(self._rows, data.spread)
        self._results: dict[int, SearchResult] = {}

    def best(self, k: int, suggestions: Sequence[Mixture] = ()) -> SearchResult:
        """Search K, after the smaller ones. Suggestions are run to the end, whatever their rank."""
        if k not in self._results:
            if k > 1:
                self.best(k - 1)
            self._data.callback.progress(f"searching starts for {self._family.name}, K = {k}")
            with one_blas_thread():
                result = self.only(k, suggestions if k > 1 else [self.starts.single()])
                if k > 1:
                    self._search(k, result)
                else:
                    result.starts += len(suggestions)
                    self._finish(result, suggestions, len(suggestions))
            self._results[k] = result
        return self._results[k]

    def only(self, k: int, starts: Sequence[Mixture]) -> SearchResult:
        """The optima that those starts lead to. No others are tried."""
        result = SearchResult(starts=len(starts))
        warmed = self._em(starts, _SUGGESTED_EM_STEPS if k > 1 else 0)
        self._finish(result, [fit.mixture for fit in warmed], len(starts))
        return result

    def starts_at(self, result: SearchResult, optimum: Fit) -> int:
        """How many starts reached that optimum."""
        return sum(self._same(value, optimum.value) for value in result.reached)

    def contenders(self, result: SearchResult) -> list[Fit]:
        """The optima that may be the best on all rows, taken as near to it as the samples allow."""
        data, stand_in = self._data, self._data.stand_in
        fits = _plausible(SampleStandIn(data.encoding, data.sample), result.optima)
        fits = fits[: 2 * self._effort]
        if stand_in is None:
            return fits
        tolerance = _STAND_IN_TOLERANCE * stand_in.unit
        steps = _FINAL_STEPS if stand_in.noiseless else _STAND_IN_STEPS
        options = data.start_options(tolerance, steps)
        refitted = stand_in.maximized([fit.mixture for fit in fits], options)
        # One that is too sharp for the stand-in goes on as the sample left it.
        too_sharp = [fit for fit, later in zip(fits, refitted, strict=True) if later.abandoned]
        distinct: list[Fit] = []
        for fit in self._survivors(result, (final_step(f) for f in refitted if not f.abandoned)):
            if not distinct or distinct[-1].value - fit.value > 10 * tolerance:
                distinct.append(fit)
        return [*_plausible(stand_in, distinct), *too_sharp] or fits

    def _search(self, k: int, result: SearchResult) -> None:
        rng = np.random.default_rng([self._seed, k])
        fresh = [self.starts.k_means(k, rng) for _ in range(self._effort)]
        fresh += [self.starts.random(k, rng) for _ in range(self._effort)]
        parents = self._parents(k - 1)
        self._race(result, [*self._one_larger(parents), *fresh])
        for _ in range(self._effort if k > 2 else 0):
            before = result.best
            if result.optima:
                merged = islice(self.starts.merges(result.optima[0].mixture), self._effort - 1)
                new = [m for m in merged if not any(self._alike(m, old) for old in parents)]
                parents += new
                self._race(result, self._one_larger(new))
            if not result.optima or self._same(result.best, before):
                break
        if result.optima and not self._family.support.atom_at_zero:
            self._restart_coordinates(result)
        collapsed = any(degeneracy.tied for degeneracy in result.degeneracies)
        if collapsed and self._same(result.best, self._results[k - 1].best):
            # That is the smaller mixture with a component twice, which would hide the real cause.
            result.optima.clear()

    def _restart_coordinates(self, result: SearchResult) -> None:
        """Improve the best optimum. The starts that reached it are credited with the result."""
        origin, reached = result.best, list(result.reached)
        for _ in range(_MOST_RESTART_ROUNDS):
            before = result.best
            moved = coordinate_restarts(result.optima[0].mixture, self._rows, 2 * self._effort)
            self._finish(result, moved, len(moved))
            if self._same(result.best, before):
                break
        result.reached = [result.best if self._same(v, origin) else v for v in reached]

    def _parents(self, k: int) -> list[Mixture]:
        """The best mixtures of K components. If all were degenerate, a split of a smaller one."""
        if optima := self._results[k].optima:
            return [fit.mixture for fit in optima[: (self._effort + 1) // 2]]
        smaller = self._parents(k - 1) if k > 1 else []
        return [next(self.starts.splits(m, largest_regression(m))) for m in smaller]

    def _one_larger(self, parents: Iterable[Mixture]) -> list[Mixture]:
        starts: list[Mixture] = []
        for parent in parents:
            split = partial(_splits, self.starts, parent)
            splits = self._workers.map(split, list(parent.regressions), parent)
            starts += [start for of_component in splits for start in of_component]
            starts += self.starts.spikes(parent, self._effort + 1)
            starts += self.starts.masses(parent, self._effort)
            starts += self.starts.peaks(parent, self._effort)
        return starts

    def _race(self, result: SearchResult, starts: Sequence[Mixture]) -> None:
        result.starts += len(starts)
        finalists = 2 * self._effort
        ranked = [fit.mixture for fit in self._survivors(result, self._em(starts, _EM_STEPS))]
        cut = max(2 * finalists, len(ranked) // 2)
        leaders: Sequence[Mixture | Fit]
        if ranked and suits_quasi_newton(ranked[0]):
            solver = partial(quasi_newton, options=self._options(_QUASI_STEPS))
            fits = self._workers.fits(solver, ranked[:cut])
            leaders = [fit.mixture for fit in self._survivors(result, fits)]
        else:
            leaders = self._survivors(result, self._newton(ranked[:cut], _SHORT_RUN_STEPS))
        self._finish(result, [*leaders, *ranked[cut:]], finalists)

    def _finish(self, result: SearchResult, queue: Sequence[Mixture | Fit], wanted: int) -> None:
        """Run starts to convergence, in order, until `wanted` of them have survived."""
        while queue and wanted > 0:
            fits = self._survivors(result, self._newton(queue[:wanted], _FINAL_STEPS))
            queue, wanted = queue[wanted:], wanted - len(fits)
            for fit in fits:
                result.reached.append(fit.value)
                if not any(self._same(fit.value, known.value) for known in result.optima):
                    result.optima.append(fit)
        result.optima.sort(key=lambda fit: -fit.value)

    def _em(self, starts: Sequence[Mixture], steps: int) -> list[Fit]:
        return self._workers.fits(partial(_warmed, self._options(steps)), starts)

    def _newton(self, starts: Sequence[Mixture | Fit], steps: int) -> list[Fit]:
        return self._workers.fits(partial(newton, options=self._options(steps)), starts)

    def _survivors(self, result: SearchResult, fits: Iterable[Fit]) -> list[Fit]:
        """The fits that are not degenerate, best first."""
        checked = [self._data.with_ties_checked(fit) for fit in fits]
        result.degeneracies.update(fit.degeneracy for fit in checked if fit.degeneracy)
        return sorted((fit for fit in checked if not fit.degeneracy), key=lambda fit: -fit.value)

    def _options(self, steps: int) -> SolverOptions:
        return self._data.start_options(_TOLERANCE * self._unit, steps)

    def _alike(self, first: Mixture, second: Mixture) -> bool:
        """Whether they divide the rows in the same way, so that they would give the same splits."""
        left, right = (m.take(np.argsort(m.proportions)) for m in (first, second))
        weights = self._rows.case_weights
        moved = np.abs(left.responsibilities(self._rows) - right.responsibilities(self._rows))
        return bool((moved @ weights < _SAME_ROWS * left.proportions * weights.sum()).all())

    def _same(self, first: float, second: float) -> bool:
        return abs(first - second) < _SAME_OPTIMUM * self._unit


def _splits(starts: Starts, parent: Mixture, component: int) -> list[Mixture]:
    return list(starts.splits(parent, component))


def _warmed(options: SolverOptions, start: Mixture) -> Procedure[Fit]:
    few = options.max_iterations <= _EM_STEPS
    return em(start, options, keeps_curvature=few and has_steady_curvature(start))


def _plausible(runner: StandIn, fits: Sequence[Fit]) -> list[Fit]:
    """Of optima on some rows, best first, those that may be the best on the table."""
    if len(fits) < 2:
        return list(fits)
    values = np.array([fit.value for fit in fits])
    return list(compress(fits, runner.plausible([fit.mixture for fit in fits], values)))
