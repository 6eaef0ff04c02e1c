"""Refinement: a zero-inflated GLM in each cell, and from those the joint zero-inflated mixture.

Hard cells depend on the response, so estimates within them are biased. They serve as a start.
The joint model, fitted to all rows, gives the estimates and decides which components are inflated.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from spark_gcwm.config import ZeroInflationConfig
from spark_gcwm.data.selection import FITTED_ROWS, Cell
from spark_gcwm.engines.threads import in_threads
from spark_gcwm.fitting.leaderboard import Leaderboard
from spark_gcwm.fitting.optimizer import Optimizer
from spark_gcwm.fitting.passes import Procedure, RowsRunner, T, together
from spark_gcwm.fitting.selection import CONVERGED, Candidate
from spark_gcwm.fitting.solvers.base import Fit, SolverOptions
from spark_gcwm.fitting.solvers.newton import final_step, newton
from spark_gcwm.fitting.starts.proposals import Starts
from spark_gcwm.fitting.sweep import Sweep
from spark_gcwm.fitting.term_selection import select_terms
from spark_gcwm.fitting.zero_inflation.likelihood_ratio import InflationTest
from spark_gcwm.fitting.zero_inflation.partition import Partition
from spark_gcwm.fitting.zero_inflation.score_test import ScoreTest, score_test
from spark_gcwm.fitting.zero_inflation.zero_part import deflate, inflate
from spark_gcwm.model.families import Family
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.regression import Regression
from spark_gcwm.model.rows import Rows

# For the run on the sample that chooses a cell's start.
_SAMPLE_TOLERANCE, _SAMPLE_STEPS = 0.02, 30


@dataclass(frozen=True)
class CellFit:
    """A cell's zero-inflated GLM, and its test against the GLM without inflation."""

    fit: Fit
    uninflated: Fit
    test: InflationTest

    @cached_property
    def inflated(self) -> Regression:
        return final_step(self.fit).mixture.glm


@dataclass(frozen=True)
class JointFit:
    """A zero-inflated candidate, with the tests in the cells that it started from, and the last
    test of each of its components."""

    candidate: Candidate
    cell_tests: Sequence[InflationTest] = ()
    tests: Mapping[int, InflationTest] = field(default_factory=dict)


class Refinement:
    """The refinement for one family. `uninflated` are the candidates of its count family."""

    def __init__(
        self,
        optimizer: Optimizer,
        family: Family,
        covariance: str,
        settings: ZeroInflationConfig,
        uninflated: Sequence[Candidate],
    ) -> None:
        self._optimizer, self._data = optimizer, optimizer.data
        self._family, self._settings = family, settings
        self._rows = self._data.sample_rows
        self._uninflated = {c.k: c.mixture for c in uninflated if c.mixture}
        self._glm_fit = next((c.fit for c in uninflated if c.k == 1), None)
        # Those of the fewest components that survived.
        self._penalised = next(
            (m.penalised for m in self._uninflated.values()), self._data.penalised
        )
        self._sweep = Sweep(optimizer, family, covariance, self._penalised)
        self.starts = self._sweep.search.starts
        self._usual_zero_part = self.starts.single().glm.coefficients["zero"]
        self._glm_score_test: ScoreTest | None = None

    def run(
        self, ks: Sequence[int], partition: Partition, warm_start: Mixture | None
    ) -> Procedure[list[JointFit]]:
        """The joint fit for each K. A warm start replaces all others for its K."""
        stand_in = self._data.stand_in
        rows = (stand_in and stand_in.rows) or self._rows
        labels = partition.labelling.cells(rows)
        inside = {cell: rows.take(np.flatnonzero(labels == cell)) for cell in partition.cells}
        rough = [self._rough_cell(partition, *each) for each in inside.items()]
        exact = together(map(partial(self._fit_cell, partition), partition.cells, rough))
        if tuple(ks) == (1,) and 1 in self._uninflated and warm_start is None:
            cells = yield from self._beside_glm_test(ks, exact)
            candidate = yield from self._sweep.from_start(self._only_cell(cells[0]))
            joints = yield from self._decided([candidate])
        else:
            # The rough cells will do for starts, so the exact ones share the joint fits' passes.
            from_cells = self._mixture_of_cells(partition, rough)
            runs: list[Procedure[Any]] = [exact, self._joint_fits(ks, from_cells, warm_start)]
            cells, joints = yield from together(runs)
        return [replace(joint, cell_tests=[cell.test for cell in cells]) for joint in joints]

    def _joint_fits(
        self, ks: Sequence[int], from_cells: Mixture, warm_start: Mixture | None
    ) -> Procedure[list[JointFit]]:
        suggestions = {k: list(self._suggestions(from_cells, k)) for k in ks}
        if warm_start is not None:
            suggestions[warm_start.k] = [warm_start]
        sweep = self._sweep.over(ks, suggestions, warm_start is not None)
        return (yield from self._decided((yield from self._beside_glm_test(ks, sweep))))

    def _beside_glm_test(self, ks: Sequence[int], procedure: Procedure[T]) -> Procedure[T]:
        """The score test for K = 1 shares its first pass, as the rival is fitted already."""
        if 1 not in ks or 1 not in self._uninflated:
            return (yield from procedure)
        columns = np.ones(len(self._usual_zero_part), dtype=bool)
        test = score_test(self._uninflated[1], 0, columns, self._data.evaluated_share)
        runs: list[Procedure[Any]] = [test, procedure]
        self._glm_score_test, result = yield from together(runs)
        return result

    def _rough_cell(self, partition: Partition, cell: int, rows: Rows) -> CellFit:
        """The cell's fits on those rows of it, which are on the driver."""
        count_glm, zero_glm = partition.components(cell)
        count_glm = count_glm or Starts(self._data, self._family.uninflated).single().glm
        count_glm = replace(count_glm, penalised=self._penalised)
        starts = [count_glm, self._inflated(count_glm)]
        if zero_glm:
            starts.append(inflate(count_glm, self._family, zero_glm.coefficients["zero"], rows))
        on_sample = SolverOptions(self._data.start_objective, _SAMPLE_TOLERANCE, _SAMPLE_STEPS)
        runs = [newton(Mixture.single(start), on_sample) for start in starts]
        uninflated, *inflated = in_threads(RowsRunner(rows).run, runs)
        return self._cell_fit(partition, cell, uninflated, max(inflated, key=lambda fit: fit.value))

    def _fit_cell(self, partition: Partition, cell: int, rough: CellFit) -> Procedure[CellFit]:
        """The cell's fits on all its rows. A small cell is brought to the driver, since no sample
        shows enough of it, and its coefficients may take dozens of steps to run off."""
        options = self._optimizer.rough().options(Cell(partition.labelling, cell))
        options = replace(options, degeneracy_check=None)
        if partition.sizes[cell] > self._optimizer.settings.sample_rows:
            return (yield from self._converged_cell(partition, cell, rough, options))
        rows = yield from self._data.gathered(options.selector, int(partition.sizes[cell]))
        if not self._data.sample.complete:
            rough = self._rough_cell(partition, cell, rows)
        options = replace(options, selector=FITTED_ROWS, propose_step=None)
        return RowsRunner(rows).run(self._converged_cell(partition, cell, rough, options))

    def _converged_cell(
        self, partition: Partition, cell: int, rough: CellFit, options: SolverOptions
    ) -> Procedure[CellFit]:
        maximize, size = partial(newton, options=options), int(partition.sizes[cell])
        fits = yield from together(map(maximize, [rough.uninflated.mixture, rough.fit.mixture]))
        exact = self._cell_fit(partition, cell, *fits)
        if not self._settings.select_terms:
            return exact
        selected = yield from select_terms(exact.fit, self._data.encoding.designs, size, maximize)
        return replace(exact, fit=selected)

    def _cell_fit(self, partition: Partition, cell: int, uninflated: Fit, fit: Fit) -> CellFit:
        size = int(partition.sizes[cell])
        test = InflationTest.of(uninflated, fit, size, size, self._settings.alpha)
        return CellFit(fit, uninflated, test)

    def _only_cell(self, cell: CellFit) -> Mixture | Fit:
        """With one component, the only cell holds every row, so its fit is the start."""
        start = self._uninflated[1].with_component(0, cell.inflated.with_all_terms())
        more_to_fit = start.memberships.marginals or start.penalised.terms or start.ridges
        return start if more_to_fit or not cell.inflated.free.all() else cell.fit

    def _mixture_of_cells(self, partition: Partition, cells: Sequence[CellFit]) -> Mixture:
        """A component for each cell that the sample shows, with every term free again."""
        labels = partition.labelling.cells(self._rows)
        fits = dict(zip(partition.cells, cells, strict=True))
        labels = np.where(np.isin(labels, partition.cells), labels, partition.cells[0])
        components = (
            fit.inflated if fit.test.inflated else self._inflated(deflate(fit.inflated, self._rows))
            for fit in (fits[cell] for cell in np.unique(labels))
        )
        freed = tuple(component.with_all_terms() for component in components)
        return replace(self.starts.from_labels(labels), components=freed)

    def _suggestions(self, from_cells: Mixture, k: int) -> Iterator[Mixture]:
        """Starts with K components: the cells' mixture, less its slivers or with its largest split,
        and the sweep's mixture with a zero part added."""
        mixture = from_cells
        while mixture.k > k:
            mixture = mixture.take(np.delete(np.arange(mixture.k), mixture.proportions.argmin()))
        if from_cells.k > k:
            yield self.starts.from_responsibilities(mixture.responsibilities(self._rows))
        yield self.starts.grown(mixture, k)
        if swept := self._uninflated.get(k):
            swept = swept.with_penalised(self._penalised)
            yield replace(swept, components=tuple(map(self._inflated, swept.components)))

    def _inflated(self, regression: Regression) -> Regression:
        return inflate(regression, self._family, self._usual_zero_part, self._rows)

    def _decided(self, candidates: Sequence[Candidate]) -> Procedure[list[JointFit]]:
        """Each after its tests, but for those that no outcome of their tests would let win."""
        criterion, decided = self._optimizer.settings.criterion, dict[Candidate, JointFit]()
        leaderboard = Leaderboard.of(self._data, criterion, candidates)
        while due := [
            c for c in candidates if c not in decided and not self._beaten(c, leaderboard)
        ]:
            decided |= zip(due, (yield from together(map(self._decide, due))), strict=True)
            # The leader may have lost ground by its tests.
            tested = (joint.candidate for joint in decided.values())
            leaderboard = Leaderboard.of(self._data, criterion, tested)
        return [decided.get(c) or JointFit(self._untested(c)) for c in candidates]

    def _beaten(self, candidate: Candidate, leaderboard: Leaderboard) -> bool:
        """The selection of terms could spare it any number of parameters."""
        mixture, statistics = candidate.mixture, candidate.statistics
        if mixture is None or statistics is None or self._settings.select_terms or mixture.k == 1:
            return False
        return leaderboard.beats(mixture, statistics)

    def _untested(self, candidate: Candidate) -> Candidate:
        final = self._settings.keep == "always" or candidate.status != CONVERGED
        return candidate if final else candidate.stopped("its zero parts were tested")

    def _decide(self, candidate: Candidate) -> Procedure[JointFit]:
        """Keep the zero parts that pass their tests, and the terms that BIC selects."""
        tests: dict[int, InflationTest] = {}
        if candidate.mixture is None:
            return JointFit(candidate)
        if (fit := candidate.fit) is None:
            stats = (yield from self._optimizer.options().e_step(candidate.mixture)).stats
            converged = candidate.status == CONVERGED
            fit = Fit(candidate.mixture, stats, self._data.objective, candidate.trace, converged)
        n_rows, designs = self._data.profile.n_rows, self._data.encoding.designs
        fit = yield from self._tested(fit, tests)
        while self._settings.select_terms:
            reduced = yield from select_terms(fit, designs, n_rows, self._optimizer.maximize)
            if reduced is fit:
                break
            # A zero part that has lost its terms may no longer pass its test.
            fit = yield from self._tested(final_step(reduced), tests)
        return JointFit(candidate.with_fit(fit, n_rows), tests=tests)

    def _tested(self, fit: Fit, tests: dict[int, InflationTest]) -> Procedure[Fit]:
        """Test each inflated component, into `tests`. Drop the weakest failure, and test again."""
        keep = self._settings.keep
        while inflated := [
            k for k, c in enumerate(fit.mixture.components) if c.family.count_family
        ]:
            results = yield from together(self._test(fit, k) for k in inflated)
            tests.update((k, test) for k, (test, _) in zip(inflated, results, strict=True))
            simpler = [r for test, r in results if not test.passes(keep) and not r.degeneracy]
            if not simpler or keep == "always":
                break
            best = max(simpler, key=lambda rival: rival.value)
            fit = final_step((yield from self._optimizer.maximize(best)))
        return fit

    def _test(self, fit: Fit, k: int) -> Procedure[tuple[InflationTest, Fit]]:
        """Both tests of component k, and the rival fit in which it is not inflated."""
        component = fit.mixture.components[k]
        if fit.mixture.k == 1 and self._glm_score_test and component.free.all():
            rival = yield from self._optimizer.maximize(self._glm_fit or self._uninflated[1])
            scored = self._glm_score_test
        else:
            rival = yield from self._optimizer.rough().maximize(self._without_zero_part(fit, k))
            columns, share = component.free[component.span("zero")], self._data.evaluated_share
            scored = yield from score_test(rival.mixture, k, columns, share)
        size, alpha = round(fit.stats.n_rows[k]), self._settings.alpha
        test = InflationTest.of(rival, fit, self._data.profile.n_rows, size, alpha)
        return test.calibrated(scored, alpha), rival

    def _without_zero_part(self, fit: Fit, k: int) -> Mixture:
        """The start for a fit in which component k is not inflated."""
        weights = fit.mixture.responsibilities(self._rows)[k] * self._rows.case_weights
        deflated = deflate(fit.mixture.components[k], replace(self._rows, case_weights=weights))
        return self._optimizer.nearer(fit.mixture.with_component(k, deflated))
