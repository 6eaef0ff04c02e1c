"""Where the search's work on the sample is done: in the driver's threads, or on the executors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from spark_gcwm.engines.base import PASS_BYTES, Spread
from spark_gcwm.engines.threads import Item, T, in_threads
from spark_gcwm.fitting.passes import Procedure, RowsRunner, together
from spark_gcwm.fitting.solvers.base import Fit
from spark_gcwm.model.kernel import stats_bytes
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.rows import Rows, spans

Solver = Callable[..., Procedure[Fit]]

# A model with no more design columns and statistics than this spends most of its time in Python.
_NARROW = 50
# With this many parameters, a round of starts takes seconds, which is worth the delay of a job.
_WORTH_A_JOB = 300
# The sample goes with every job. So many numbers stay well within a message of Spark Connect.
_MOST_SENT = 2**22


@dataclass(frozen=True)
class Workers:
    """The cores that share independent pieces of work on the sample's rows."""

    rows: Rows
    spread: Spread

    def map(self, function: Callable[[Item], T], items: Sequence[Item], like: Mixture) -> list[T]:
        """The function's result for each item, where it fits mixtures of about that size."""
        if len(items) < 2 or not self._worth_a_job(like):
            return in_threads(function, items)
        at_once = max(1, PASS_BYTES // stats_bytes(like, missing_information=True))
        jobs = (self.spread(function, items[span]) for span in spans(len(items), at_once))
        return [result for results in jobs for result in results]

    def fits(self, solver: Solver, starts: Sequence[Mixture | Fit]) -> list[Fit]:
        """In a narrow model threads would contend for Python, so they share only the E-steps."""
        if not starts or (self.rows.width <= _NARROW and not self.rows.by_code):
            return RowsRunner(self.rows, threaded=True).run(together(map(solver, starts)))
        mixtures = [start.mixture if isinstance(start, Fit) else start for start in starts]
        # A fit's sums are too large to send, and one E-step gives them again.
        sent = mixtures if self._worth_a_job(mixtures[0]) else starts
        return self.map(partial(_fitted, self.rows, solver), sent, mixtures[0])

    def _worth_a_job(self, mixture: Mixture) -> bool:
        can_be_sent = len(self.rows) * self.rows.width <= _MOST_SENT
        return can_be_sent and mixture.n_params >= _WORTH_A_JOB


def _fitted(rows: Rows, solver: Solver, start: Mixture | Fit) -> Fit:
    """A copy, without the large matrices that the solver had worked out from it."""
    return replace(RowsRunner(rows).run(solver(start)))
