"""The rows being fitted: all of them behind passes, and samples in the driver's memory."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from spark_gcwm.data.blocks import Block
from spark_gcwm.data.profile import Profile
from spark_gcwm.data.sampling import Sample
from spark_gcwm.data.selection import FITTED_ROWS, RowSelector
from spark_gcwm.design.encoding import Encoding
from spark_gcwm.design.penalised.builder import TermBuilder
from spark_gcwm.engines.base import PASS_BYTES, AdditiveTuple, Blocks, Spread, total
from spark_gcwm.fitting.callbacks import Callback
from spark_gcwm.fitting.degeneracy import DegeneracyCheck
from spark_gcwm.fitting.passes import EStep, Procedure, Runner, Task, Total, results_on
from spark_gcwm.fitting.solvers.base import Fit, SolverOptions
from spark_gcwm.fitting.stand_ins import StandIn
from spark_gcwm.model.history import given_the_unchosen
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.objective import Objective, PenalisedLikelihood
from spark_gcwm.model.penalised.terms import NO_TERMS, PenalisedTerms
from spark_gcwm.model.pooling import Pooling
from spark_gcwm.model.rows import Rows

# An evaluation costs several passes' work per row, so a fit evaluates about this many at most,
# unless it takes more to have this many groups.
_MOST_EVALUATED, _FEWEST_GROUPS = 500_000, 20_000


@dataclass
class TrainingData(Runner):
    """A loaded table, as a runner whose passes go over its blocks on the engine.

    spread: the engine's way to share out other work than passes.
    holdout: the rows whose lots are in this lowest share are not fitted.
    stand_in: more rows on the driver, if the table is large enough for them to save passes.
    passes: how many have been made so far.
    penalised: the formula's penalised terms, with no effect yet.
    tied_clusters: whether a tied value may be a cluster of its own.
    holds_out_periods: whether groups have fitted rows that are the history of their held-out ones.
    start_objective: what is maximized on some of the rows, for a start. It holds those terms still.
    """

    blocks: Blocks
    spread: Spread
    profile: Profile
    encoding: Encoding
    holdout: float
    callback: Callback
    passes: int
    sample: Sample
    stand_in: StandIn | None = None
    penalised: PenalisedTerms = NO_TERMS
    objective: Objective = field(default_factory=PenalisedLikelihood)
    pooling: Pooling = Pooling.NONE
    tied_clusters: bool = False
    holds_out_periods: bool = False
    start_objective: Objective = field(
        default_factory=partial(PenalisedLikelihood, holds_terms=True)
    )

    @property
    def held_out_rows(self) -> RowSelector:
        return RowSelector(lots=(0, self.holdout), with_history=self.holds_out_periods)

    @property
    def evaluated_share(self) -> float:
        """The share of the fitted rows that is used for figures that need not be exact."""
        # Rows that are equal, id and all, are taken or left together, so they count as one.
        share, n_groups = _MOST_EVALUATED / self.profile.n_distinct, self.profile.grouping.n_groups
        return min(1.0, max(share, _FEWEST_GROUPS / n_groups if n_groups else 0))

    @cached_property
    def sample_rows(self) -> Rows:
        return self.encoding.rows(self.sample.covariates, self.sample.case_weights)

    def stand_in_for(self, mixture: Mixture) -> StandIn | None:
        return self.stand_in if self.stand_in and self.stand_in.resolves(mixture) else None

    @property
    def term_builder(self) -> TermBuilder:
        return TermBuilder(self.sample_rows, self.profile.ranges)

    @cached_property
    def degeneracy_check(self) -> DegeneracyCheck:
        return DegeneracyCheck(self.sample_rows, self.encoding.spec, self.tied_clusters)

    def solver_options(self, tolerance: float, max_iterations: int, **more: Any) -> SolverOptions:
        """For this fit's objective, stopping at a degenerate mixture."""
        check = self.degeneracy_check
        return SolverOptions(self.objective, tolerance, max_iterations, check, **more)

    def start_options(self, tolerance: float, max_iterations: int, **more: Any) -> SolverOptions:
        """The same, for the objective of a start."""
        options = self.solver_options(tolerance, max_iterations, **more)
        return replace(options, objective=self.start_objective)

    def with_ties_checked(self, fit: Fit) -> Fit:
        """The fit after the check for ties, which is too costly for every step."""
        return replace(fit, degeneracy=fit.degeneracy or self.degeneracy_check.tied(fit.mixture))

    def map_reduce(self, tasks: Sequence[Task]) -> Sequence[Any]:
        """Tasks whose results together are too large for the driver take more than one pass."""
        result_bytes = sum(task.result_bytes(self.profile.n_rows) for task in tasks)
        if result_bytes > PASS_BYTES and (half := len(tasks) // 2):
            return [*self.map_reduce(tasks[:half]), *self.map_reduce(tasks[half:])]
        self.passes += 1
        on_block = partial(_results_on_block, tasks, self.encoding, (self.holdout, 1.0))
        return self.blocks.map_reduce(on_block, result_bytes) or [None] * len(tasks)

    def total(self, function: Callable[[Rows], Any], selector: RowSelector = FITTED_ROWS) -> Any:
        """One pass for one function."""
        return self.map_reduce([Total(function, selector)])[0]

    def gathered(self, selector: RowSelector, n_rows: int) -> Procedure[Rows]:
        """The selected rows, of which there are about that many, on the driver."""
        row_bytes = 8 * (len(self.encoding.spec.numbers) + len(self.encoding.levels) + 4)
        (found,) = yield [Total(_as_sample, selector, n_rows * row_bytes)]
        return self.encoding.rows(found.covariates, found.case_weights)

    def _after_pass(self, tasks: Sequence[Task], results: Sequence[Any]) -> None:
        pairs = zip(tasks, results, strict=True)
        logliks = [result.loglik for task, result in pairs if isinstance(task, EStep)]
        doing = f"{len(logliks)} fits running" if logliks else "residuals"
        if len(logliks) == 1:
            doing = f"log-likelihood {logliks[0]:,.3f}"
        self.callback.pass_done(f"pass {self.passes}, {doing}", len(logliks))


def _as_sample(rows: Rows) -> Sample:
    """One with room for all its rows, so that it needs no hashes to merge them by."""
    weights = rows.case_weights
    return Sample(rows.covariates, np.zeros(len(rows), np.uint64), weights, weights, sys.maxsize)


def _results_on_block(
    tasks: Sequence[Task], encoding: Encoding, fitted_lots: tuple[float, float], block: Block
) -> AdditiveTuple:
    """What an executor does with a block. Tasks that select the same rows share their encoding."""
    sharing: dict[RowSelector, list[int]] = {}
    for i, task in enumerate(tasks):
        selector = task.selector._replace(lots=task.selector.lots or fitted_lots, cell=None)
        sharing.setdefault(selector, []).append(i)
    totals: list[Any] = [None] * len(tasks)
    by_code = any(task.by_code for task in tasks)
    for selector, positions in sharing.items():
        for rows in _selected(block, selector, encoding, by_code):
            results = results_on(rows, [tasks[i] for i in positions])
            for i, result in zip(positions, results, strict=True):
                totals[i] = total([totals[i], result])
    return AdditiveTuple(totals)


def _selected(
    block: Block, selector: RowSelector, encoding: Encoding, by_code: bool
) -> Iterator[Rows]:
    """The block's selected rows, encoded a chunk at a time."""
    chosen = selector.in_block(block)
    if not selector.with_history:
        yield from encoding.chunks(encoding.recode(block.covariates(chosen)), by_code)
        return
    covariates = encoding.recode(block.covariates(np.ones_like(chosen)))
    for span in encoding.spans(covariates, by_code):
        if chosen[span].any():
            yield given_the_unchosen(encoding.rows(covariates.take(span)), chosen[span])
