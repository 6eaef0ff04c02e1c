"""Rows as the likelihood sees them. The last axis of every array runs over rows."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from enum import Enum
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Protocol, Self
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import gammaln

from spark_gcwm.model.design_matrix import Array as Array
from spark_gcwm.model.design_matrix import DenseDesign, DesignMatrix, Index, take_rows
from spark_gcwm.model.groups import UNGROUPED, Groups, Ungrouped

# A chunk's temporaries should stay in the processor's cache. But each NumPy call needs enough rows
# to be worth handing Python's global lock to another thread.
_CHUNK_VALUES, _FEWEST_ROWS, _MOST_ROWS = 2**20, 4096, 65_536
# Sums by code fill the same tables for any number of rows, so only memory limits their chunks.
_VALUES_BY_CODE = 2**22
# Shares below exp(this) are set to zero: they change no sum, and subnormal numbers are slow.
NEGLIGIBLE = -70.0


class Support(Enum):
    """The values that a response or a covariate may take."""

    REAL = "real"
    NONNEGATIVE = "non-negative"
    POSITIVE = "positive"
    COUNT = "count"
    BINARY = "binary"
    LEVEL = "level"

    @property
    def discrete(self) -> bool:
        """Whether every value has a probability, and none a density."""
        return self in (Support.COUNT, Support.BINARY, Support.LEVEL)

    @property
    def atom_at_zero(self) -> bool:
        """Whether a response of zero has a probability of its own, and means no claim."""
        return self in (Support.NONNEGATIVE, Support.COUNT, Support.BINARY)

    @property
    def response_kind(self) -> str:
        """What such a response is, in words. Likelihoods compare only within one kind."""
        return "counts" if self.discrete else "total costs" if self.atom_at_zero else "amounts"

    def has_density(self, y: Array) -> Array:
        """A mask of the responses whose likelihood is a density, and not a probability."""
        return np.full(len(y), not self.discrete) & ((y != 0) | (not self.atom_at_zero))


class History(Protocol):
    """For each of some rows, other rows whose outcomes its price may use."""

    def total(self, name: str, function: Callable[["Rows"], Array]) -> Array:
        """For each row, the sum of a function's (m, n) values over its history.

        `name` stands for the function where the sums were made beforehand.
        """

    def take(self, index: Index) -> "History": ...


@dataclass(frozen=True)
class Covariates:
    """Columns by name: numbers as they are, and factors as codes into their levels.

    group_labels: where rows are grouped, a label that changes from each group to the next.
    """

    size: int
    numbers: Mapping[str, Array]
    codes: Mapping[str, Array]
    levels: Mapping[str, tuple[str, ...]]
    group_labels: Array | None = None
    history: History | None = None

    @cached_property
    def groups(self) -> Ungrouped:
        return UNGROUPED if self.group_labels is None else Groups.of(self.group_labels)

    def take(self, index: Index) -> "Covariates":
        """The rows that a slice, a mask or positions pick."""
        if isinstance(index, slice):
            size = len(range(self.size)[index])
        elif index.dtype == bool:
            return self if index.all() else self.take(np.flatnonzero(index))
        else:
            size = len(index)
        return Covariates(
            size,
            {name: values[index] for name, values in self.numbers.items()},
            {name: values[index] for name, values in self.codes.items()},
            self.levels,
            None if self.group_labels is None else self.group_labels[index],
            self.history and self.history.take(index),
        )


@dataclass(frozen=True)
class Outcome:
    """The response and the terms on which it was observed, each of shape (n,).

    `y` is NaN when rows are priced. A field that the model does not use is None.
    """

    y: Array
    exposure: Array | None = None
    weights: Array | None = None
    trials: Array | None = None
    limit: Array | None = None
    deductible: Array | None = None

    @property
    def volume(self) -> Array | None:
        """How much experience each row holds: its exposure, or else its weight. None is 1."""
        return self.weights if self.exposure is None else self.exposure

    @cached_property
    def log_y(self) -> Array:
        return np.log(self.y)

    @cached_property
    def log_exposure(self) -> Array | float:
        return 0.0 if self.exposure is None else np.log(self.exposure)

    @cached_property
    def log_weights(self) -> Array | float:
        return 0.0 if self.weights is None else np.log(self.weights)

    @cached_property
    def log_factorial(self) -> Array:
        """log y!, which is zero for nearly every policy."""
        result = np.zeros_like(self.y)
        several = np.flatnonzero(self.y > 1)
        result[several] = gammaln(self.y[several] + 1)
        return result

    def take(self, index: Index) -> Self:
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[index] for k, v in columns.items() if v is not None})


@dataclass(frozen=True)
class Rows:
    """Rows that are encoded for the likelihood.

    covariates: the columns that they were encoded from.
    designs, offsets: by part ("mean", "zero"). An offset has shape (n,).
    statistics: (1 + t, n), a row of ones and then each marginal's sufficient statistics.
    log_base: (n,), the part of the marginals' log density that no parameter touches.
    case_weights: (n,), how many rows of the table each row stands for.
    """

    covariates: Covariates
    outcome: Outcome
    designs: Mapping[str, DesignMatrix]
    offsets: Mapping[str, Array]
    statistics: Array
    log_base: Array
    case_weights: Array

    def __len__(self) -> int:
        return len(self.case_weights)

    def __getstate__(self) -> dict[str, Any]:
        """What goes to an executor, which can work out the rest again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def groups(self) -> Ungrouped:
        return self.covariates.groups

    @cached_property
    def group_weights(self) -> Array:
        """The case weights for what counts once in a group, as its memberships do."""
        return self.groups.once(self.case_weights)

    @property
    def width(self) -> int:
        return len(self.statistics) + sum(design.stored_columns for design in self.designs.values())

    @property
    def by_code(self) -> bool:
        """Whether any design keeps factors as codes."""
        return not all(isinstance(design, DenseDesign) for design in self.designs.values())

    def take(self, index: Index) -> "Rows":
        return Rows(
            self.covariates.take(index),
            self.outcome.take(index),
            {part: design.take(index) for part, design in self.designs.items()},
            {part: offset[index] for part, offset in self.offsets.items()},
            take_rows(self.statistics, index),
            self.log_base[index],
            self.case_weights[index],
        )

    def remembered(
        self, owner: Any, key: Any, function: Callable[..., Any], *arguments: Any
    ) -> Any:
        """The function's result, which is worked out once for these rows while `owner` lives."""
        results = self._remembered.setdefault(owner, {})
        if key not in results:
            results[key] = function(*arguments)
        return results[key]

    @cached_property
    def _remembered(self) -> WeakKeyDictionary[Any, dict[Any, Any]]:
        return WeakKeyDictionary()

    @cached_property
    def ones(self) -> DenseDesign:
        """The design of a scalar: one column of ones."""
        return DenseDesign(self.statistics[:1])

    @cached_property
    def chunks(self) -> list["Rows"]:
        cuts = chunk_spans(len(self), self.width, self.by_code)
        return [self.take(span) for span in self.groups.whole(cuts)]


def chunk_spans(size: int, width: int, by_code: bool = False) -> list[slice]:
    """Cut rows that store `width` numbers each, for designs and statistics, into chunks."""
    if by_code:
        return spans(size, max(_VALUES_BY_CODE // width, _FEWEST_ROWS))
    return spans(size, min(max(_CHUNK_VALUES // width, _FEWEST_ROWS), _MOST_ROWS))


def spans(size: int, most: int) -> list[slice]:
    """Cut range(size) into the fewest equal slices of at most `most` rows, and at least one."""
    pieces = max(1, -(-size // most))
    return [slice(i * size // pieces, (i + 1) * size // pieces) for i in range(pieces)]


def end_to_end(sizes: Iterable[int]) -> list[slice]:
    """Slices of those sizes, each starting where the one before it stops."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def weighted_quantiles(values: Array, weights: Array, shares: Array | float) -> Array:
    """For each share, the least value with that much of the weight at or below it.

    With `weights` of shape (K, n), the result is (K, shares).
    """
    order = np.argsort(values)
    running = np.atleast_2d(weights)[:, order].cumsum(axis=1)
    places = np.array([np.searchsorted(row, shares * row[-1]) for row in running])
    return values[order[np.minimum(places, len(order) - 1)]].reshape(*weights.shape[:-1], -1)


def softmax(logs: Array) -> tuple[Array, Array]:
    """The shares exp(logs) / Σ_k exp(logs), of shape (K, n), and the logarithm of that sum."""
    if len(logs) == 1:
        return np.ones_like(logs), logs[0]
    largest = logs.max(axis=0)
    shares = logs - largest
    np.exp(np.maximum(shares, NEGLIGIBLE, out=shares), out=shares)
    shares -= np.exp(NEGLIGIBLE)
    total = shares.sum(axis=0)
    shares *= 1 / total
    return shares, largest + np.log(total)
