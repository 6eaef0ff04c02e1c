"""Groups: runs of rows that share one component, such as a policy's years."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from spark_gcwm.model.design_matrix import Array


class Ungrouped:
    """Rows that are each a group of their own. It is also the interface of `Groups`.

    The last axis of every array runs over rows, or over groups. The first row of a group is its
    *lead*, whose covariates give the group's memberships.
    """

    def total(self, values: Array) -> Array:
        """For each group, the sum over its rows."""
        return values

    def lead(self, values: Array) -> Array:
        """For each group, the value on its lead."""
        return values

    def spread(self, values: Array) -> Array:
        """For each row, its group's value."""
        return values

    def mean(self, values: Array) -> Array:
        """For each row, the mean over its group."""
        return values

    def once(self, values: Array) -> Array:
        """The values on the leads and zero on the other rows, so that a sum counts a group once."""
        return values

    def whole(self, spans: list[slice]) -> list[slice]:
        """Those consecutive spans of rows, each cut moved forward to where a group starts."""
        return spans

    def rows_of(self, groups: Array) -> Array:
        """The positions of the rows of the groups at those positions."""
        return groups


@dataclass(frozen=True, eq=False)
class Groups(Ungrouped):
    """Rows in groups. `starts` are the positions of the leads."""

    starts: Array
    n_rows: int

    @classmethod
    def of(cls, labels: Array) -> "Groups":
        """A group for each run of equal labels."""
        changes = np.ones(len(labels), dtype=bool)
        np.not_equal(labels[1:], labels[:-1], out=changes[1:])
        return cls(np.flatnonzero(changes), len(labels))

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.starts, append=self.n_rows)

    @cached_property
    def numbers(self) -> Array:
        """For each row, the position of its group."""
        return self._is_lead.cumsum() - 1

    def total(self, values: Array) -> Array:
        if values.ndim == 1 and values.dtype == float:
            # Most groups are small, and then this is twice as quick.
            return np.bincount(self.numbers, values, len(self.starts))
        return np.add.reduceat(values, self.starts, axis=-1)

    def lead(self, values: Array) -> Array:
        return values.take(self.starts, axis=-1)

    def spread(self, values: Array) -> Array:
        return values.take(self.numbers, axis=-1)

    def mean(self, values: Array) -> Array:
        return self.spread(self.total(values) / self.sizes)

    def once(self, values: Array) -> Array:
        return values * self._is_lead

    def whole(self, spans: list[slice]) -> list[slice]:
        ends = np.append(self.starts, self.n_rows)
        cuts = np.unique(ends[np.searchsorted(ends, [0, *(span.stop for span in spans)])])
        return [slice(*pair) for pair in pairwise(cuts.tolist())] or spans

    def rows_of(self, groups: Array) -> Array:
        sizes = self.sizes[groups]
        shifts = self.starts[groups] - (np.cumsum(sizes) - sizes)
        return np.repeat(shifts, sizes) + np.arange(sizes.sum())

    @cached_property
    def _is_lead(self) -> Array:
        mask = np.zeros(self.n_rows, dtype=bool)
        mask[self.starts] = True
        return mask


UNGROUPED = Ungrouped()
