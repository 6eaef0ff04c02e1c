"""Rows on the driver that stand in for the table, and save passes over it.

Where components overlap, the optimum on a small sample can be many Newton steps from the true one.
So a large table also gives the driver a *stand-in*, on which most of those steps are taken. It is
the condensed table if the model allows one, and otherwise a larger sample.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from spark_gcwm.data.sampling import Sample
from spark_gcwm.data.selection import Cell
from spark_gcwm.design.encoding import Encoding
from spark_gcwm.engines.base import AdditiveTuple, total
from spark_gcwm.engines.threads import as_they_come
from spark_gcwm.fitting.passes import Runner, Task, results_on, together
from spark_gcwm.fitting.solvers.base import Fit, SolverOptions
from spark_gcwm.fitting.solvers.newton import newton
from spark_gcwm.model.kernel import SufficientStats, row_gradients
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.rows import Array, Rows, softmax

# An optimum that trails on a sample by more standard errors than this cannot lead on all rows.
_PLAUSIBLE = 2.0
# Keeps the calibration's equations regular, relative to their diagonal.
_RIDGE = 1e-7
# By which calibration may multiply or divide a row's weight.
_LARGEST_FACTOR = 3.0
# The most log-likelihood that the condensed table's bands may cost a mixture, for each row of its
# smallest component.
_MOST_BLUR = 0.03
# Two optima's difference on it is in doubt by this much, and by this share of that in their blur.
_LEAST_DOUBT, _DOUBT = 2.0, 0.5


class StandIn(Runner):
    """Rows whose likelihood is near the table's.

    noiseless: whether it counts every row, and so follows the table however far a fit moves.
    rows: its rows, if it keeps them encoded.
    """

    noiseless: ClassVar[bool]
    rows: Rows | None

    @property
    @abstractmethod
    def size(self) -> int:
        """The rows that it holds."""

    @property
    @abstractmethod
    def unit(self) -> float:
        """The table's rows for each one that it has seen. Its tolerances grow with that."""

    @abstractmethod
    def within(self, cell: Cell) -> Self:
        """Its rows in that cell."""

    @abstractmethod
    def agreeing_with(self, mixture: Mixture, stats: SufficientStats) -> Self:
        """Itself, brought nearer to the table, which has those statistics at that mixture."""

    @abstractmethod
    def resolves(self, mixture: Mixture) -> bool:
        """Whether its rows show all the detail that the mixture has."""

    @abstractmethod
    def plausible(self, mixtures: Sequence[Mixture], values: Array) -> Array:
        """Of optima here, best first, a mask of those that may be the best on the table."""

    def maximized(self, starts: Sequence[Mixture], options: SolverOptions) -> list[Fit]:
        """The optimum here from each start. A fit that becomes too sharp for it is abandoned."""
        options = replace(options, abandon=lambda fit: not self.resolves(fit.mixture))
        return self.run(together(newton(start, options) for start in starts))


@dataclass(frozen=True)
class SampleStandIn(StandIn):
    """A sample. Its rows are encoded a chunk at a time, which bounds the memory."""

    encoding: Encoding
    sample: Sample

    noiseless: ClassVar[bool] = False
    rows = None

    @property
    def size(self) -> int:
        return self.sample.covariates.size

    @property
    def unit(self) -> float:
        return self.sample.unit

    def map_reduce(self, tasks: Sequence[Task]) -> Sequence[Any]:
        return total(self._map(lambda rows, _: results_on(rows, tasks)))

    def within(self, cell: Cell) -> Self:
        inside = self._per_row(cell.labelling.cells) == cell.number
        return replace(self, sample=self.sample.take(inside))

    def agreeing_with(self, mixture: Mixture, stats: SufficientStats) -> Self:
        """Its weights are calibrated, as a survey's are, until its gradient is the table's.

        That is the regression estimator: each weight moves by its variance times λ · s_i.
        """
        variances, weights = self.sample.variances, self.sample.case_weights

        def moments(rows: Rows, span: slice) -> AdditiveTuple:
            s = row_gradients(rows, mixture)
            return AdditiveTuple((s.total(rows.case_weights), s.products(variances[span])))

        gradient, products = total(self._map(moments))
        ridge = _RIDGE * np.diag(products) + np.finfo(float).tiny ** 0.5
        slopes = np.linalg.solve(products + np.diag(ridge), stats.gradient(mixture) - gradient)
        moves = self._per_row(lambda rows: row_gradients(rows, mixture).along(slopes))
        factors = np.clip(1 + variances / weights * moves, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
        return replace(self, sample=replace(self.sample, case_weights=weights * factors))

    def resolves(self, mixture: Mixture) -> bool:
        return True

    def plausible(self, mixtures: Sequence[Mixture], values: Array) -> Array:
        leader, *others = (self._per_row(partial(_logliks, mixture)) for mixture in mixtures)
        errors = np.sqrt([self.sample.variances @ (leader - other) ** 2 for other in others])
        return np.r_[True, values[0] - values[1:] < _PLAUSIBLE * errors]

    def _map(self, function: Callable[[Rows, slice], Any]) -> Iterator[Any]:
        """The function's result for each chunk's rows and their place in the sample."""
        covariates, weights = self.sample.covariates, self.sample.case_weights
        return as_they_come(
            lambda span: function(self.encoding.rows(covariates.take(span), weights[span]), span),
            self.encoding.spans(covariates),
        )

    def _per_row(self, function: Callable[[Rows], Array]) -> Array:
        return np.concatenate([*self._map(lambda rows, _: function(rows))])


@dataclass(frozen=True)
class CondensedStandIn(StandIn):
    """The condensed table. It has no noise, but its bands blur the borders between components.

    sharp, blurred: the search's sample as it is, and the condensed row that each of those is in.
    """

    rows: Rows
    sharp: Rows
    blurred: Rows

    noiseless: ClassVar[bool] = True

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def unit(self) -> float:
        return 1.0

    def map_reduce(self, tasks: Sequence[Task]) -> Sequence[Any]:
        return total(as_they_come(lambda rows: results_on(rows, tasks), self.rows.chunks))

    def within(self, cell: Cell) -> Self:
        inside = cell.labelling.cells(self.rows) == cell.number
        return replace(self, rows=self.rows.take(np.flatnonzero(inside)))

    def agreeing_with(self, mixture: Mixture, stats: SufficientStats) -> Self:
        return self

    def resolves(self, mixture: Mixture) -> bool:
        smallest = mixture.proportions.min() * self.sharp.case_weights.sum()
        return self._blur(mixture) < _MOST_BLUR * smallest

    def plausible(self, mixtures: Sequence[Mixture], values: Array) -> Array:
        blurs = np.array([*map(self._blur, mixtures)])
        leader = np.argmax(values := values + blurs)
        return values + _LEAST_DOUBT + _DOUBT * np.abs(blurs - blurs[leader]) >= values[leader]

    def _blur(self, mixture: Mixture) -> float:
        """The log-likelihood that is lost where all the rows of a band share its responsibilities.

        That is the Kullback-Leibler divergence from their own.
        """
        if mixture.k == 1:
            return 0.0
        with np.errstate(all="ignore"):
            of_bands, own = (mixture.log_joint(rows) for rows in (self.blurred, self.sharp))
            shares, log_total = softmax(of_bands)
            ratios = of_bands - log_total - own + softmax(own)[1]
            divergences = np.where(shares > 0, shares * ratios, 0).sum(axis=0)
        return float(self.sharp.case_weights @ divergences)


def _logliks(mixture: Mixture, rows: Rows) -> Array:
    """Each row's log-likelihood, but for what no parameter touches. A group's is on its lead."""
    return rows.groups.once(softmax(mixture.log_joint(rows))[1])
