"""Passes over the rows, and procedures that share them.

A pass adds up the results of some tasks over all the rows. A procedure, such as a solver, is a
generator: it yields the tasks that it wants, mostly E-steps, and is sent their results. So each
reads as an ordinary loop, and `together` lets any number of them use the same passes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from spark_gcwm.data.selection import FITTED_ROWS, Cell, Labelling, RowSelector
from spark_gcwm.engines.base import AdditiveTuple
from spark_gcwm.engines.threads import in_threads
from spark_gcwm.model.kernel import SufficientStats, e_step, stats_bytes
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.penalised.sums import sums_bytes
from spark_gcwm.model.rows import Array, Rows

T = TypeVar("T")


class Task(Protocol):
    """Work for a pass: a function of some encoded rows, whose results add up by `+`."""

    @property
    def selector(self) -> RowSelector: ...

    def result_bytes(self, n_rows: int) -> int:
        """The size of its result on that many rows, or 0 if that is small for any model."""

    @property
    def by_code(self) -> bool:
        """Whether it sums into tables, which cost as much for a few rows as for many."""

    def __call__(self, rows: Rows) -> Any: ...


@dataclass(frozen=True)
class Total:
    """The task of adding up any function's results, each of which takes `size` bytes."""

    function: Callable[[Rows], Any]
    selector: RowSelector = FITTED_ROWS
    size: int = 0
    by_code: bool = False

    def result_bytes(self, n_rows: int) -> int:
        return self.size

    def __call__(self, rows: Rows) -> Any:
        return self.function(rows)


@dataclass(frozen=True)
class EStep:
    """The E-step as a task: a mixture's sufficient statistics. The switches are `e_step`'s."""

    mixture: Mixture
    selector: RowSelector = FITTED_ROWS
    missing_information: bool = True
    penalised: bool = False
    curvature: bool = True

    def result_bytes(self, n_rows: int) -> int:
        mixture = self.mixture
        of_penalised = sums_bytes(mixture.penalised, mixture.gradient_spans[-1].stop, n_rows)
        return stats_bytes(mixture, self.missing_information) + self.penalised * of_penalised

    @property
    def by_code(self) -> bool:
        return self.penalised

    def __call__(self, rows: Rows) -> SufficientStats:
        return e_step(rows, self.mixture, self.missing_information, self.penalised, self.curvature)


Procedure: TypeAlias = Generator[list[Task], Sequence[Any], T]


class Runner(ABC):
    """Rows that passes can be made over: the table's, or a sample's."""

    @abstractmethod
    def map_reduce(self, tasks: Sequence[Task]) -> Sequence[Any]:
        """One pass: the sum of each task's results over the rows that it selects."""

    def run(self, procedure: Procedure[T]) -> T:
        """The procedure's result, after as many passes as it asks for."""
        results: Any = None
        while True:
            try:
                tasks = procedure.send(results)
            except StopIteration as stop:
                return stop.value
            results = self.map_reduce(tasks)
            self._after_pass(tasks, results)

    def _after_pass(self, tasks: Sequence[Task], results: Sequence[Any]) -> None:  # noqa: B027
        """For a runner that reports its progress."""


@dataclass(frozen=True)
class RowsRunner(Runner):
    """A runner over rows that are encoded already, in this process.

    threaded: whether the tasks of a pass are shared among the cores.
    """

    rows: Rows
    threaded: bool = False

    def map_reduce(self, tasks: Sequence[Task]) -> Sequence[Any]:
        if self.threaded:
            return in_threads(lambda task: results_on(self.rows, [task])[0], tasks)
        return results_on(self.rows, tasks)


def results_on(rows: Rows, tasks: Sequence[Task]) -> AdditiveTuple:
    """Each task's result on those of the rows that are in its cell, if it names one."""
    labels: dict[Labelling, Array] = {}
    in_cell: dict[Cell | None, Rows] = {None: rows}
    for cell in (task.selector.cell for task in tasks):
        if cell is not None and cell not in in_cell:
            if cell.labelling not in labels:
                labels[cell.labelling] = cell.labelling.cells(rows)
            inside = labels[cell.labelling] == cell.number
            in_cell[cell] = rows if inside.all() else rows.take(np.flatnonzero(inside))
    return AdditiveTuple(task(in_cell[task.selector.cell]) for task in tasks)


def together(procedures: Iterable[Procedure[T]]) -> Procedure[list[T]]:
    """One procedure that runs them all, with their tasks in shared passes."""
    running = dict(enumerate(procedures))
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(running)
    while True:
        wanted = {}
        for i, reply in replies.items():
            try:
                wanted[i] = running[i].send(reply)
            except StopIteration as stop:
                results[i] = stop.value
        if not wanted:
            return [results[i] for i in running]
        stats = iter((yield [task for tasks in wanted.values() for task in tasks]))
        replies = {i: [next(stats) for _ in tasks] for i, tasks in wanted.items()}
