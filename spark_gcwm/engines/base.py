"""What an engine provides."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import numpy as np
import pyarrow as pa

from spark_gcwm.data.blocks import Block
from spark_gcwm.data.grouping import MOST_GROUP_ROWS
from spark_gcwm.data.hashing import group_keys
from spark_gcwm.data.profile import Profile
from spark_gcwm.engines.threads import Item, T
from spark_gcwm.model.rows import Array
from spark_gcwm.tabular.columns import HIDDEN_PREFIX
from spark_gcwm.tabular.headers import Note

if TYPE_CHECKING:
    from spark_gcwm.config import Source
    from spark_gcwm.engines.versions import VersionsRead
    from spark_gcwm.storage.store import Store

AnyTable = TypeVar("AnyTable", bound="Table")
# A function of one batch of rows.
PerBatch = Callable[[pa.RecordBatch], T]
# An engine's `spread`.
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]

# Large enough that a block's overhead vanishes, and small enough to spill and to share out.
BLOCK_ROWS = 65_536
# What one pass may bring to the driver: a quarter of Spark's default spark.driver.maxResultSize.
PASS_BYTES = 2**28
_USUAL_GROUP_ROWS = 256


class Blocks(Protocol):
    """A table's packed rows, kept for as many passes as are needed."""

    @property
    def profile(self) -> Profile:
        """The sum of the blocks' profiles. Asking for it may be what makes the engine pack."""

    def map_reduce(self, task: Callable[[Block], T | None], result_bytes: int = 0) -> T | None:
        """One pass: the sum, by `+`, of the task's results. None stands for nothing.

        `result_bytes` is the size of one result, where that is too large to ignore.
        """

    def release(self) -> None: ...


class Table(Protocol):
    """Rows with named columns, on one engine. It is immutable: each operation gives a new table."""

    @property
    def schema(self) -> pa.Schema: ...

    @property
    def names(self) -> list[str]:
        """Of the columns. They may be known sooner than the schema is."""

    @property
    def notes(self) -> tuple[Note, ...]:
        """What is known of the columns beyond their types. Every operation keeps them."""

    def batches(self) -> Iterator[pa.RecordBatch]:
        """All the rows, in order, in this process."""

    def renamed(self, names: Sequence[str]) -> "Table": ...

    def selected(self, positions: Sequence[int]) -> Self:
        """The columns at those positions."""

    def head(self, columns: Sequence[str], count: int) -> "Table":
        """Those columns of the first rows."""

    def with_notes(self, notes: Iterable[Note]) -> "Table": ...

    def filtered(self, passes: str, fault: str | None, key: str) -> "Table":
        """The rows that pass a `Filter`. `key` names its condition in messages."""

    def marked(self, name: str, passes: str, fault: str | None, key: str) -> "Table":
        """All the rows, with a column `name` that is true for those that `filtered` would keep."""

    def query(self, sql: str, carried: Sequence[str] = (), **others: Any) -> "Table":
        """Spark SQL in which {table} is this table, and {name} another on the same engine.

        The columns in `carried` are passed on under their names and never read. They may be of
        any type, and keep it.
        """

    def pack(
        self, columns: Sequence[str], packer: PerBatch[list[Block]], group: str | None = None
    ) -> Blocks:
        """Rows with one value in the column `group` reach the packer in one batch."""

    def map_reduce(self, columns: Sequence[str], task: PerBatch[T | None]) -> T | None:
        """One scan: the sum, by `+`, of the task's results on batches of those columns."""

    def map(
        self, columns: Sequence[str], function: PerBatch[pa.RecordBatch], schema: pa.Schema
    ) -> "Table":
        """The table of the function's results, which have that schema."""

    def ranked(self, name: str, within: str, by: str) -> "Table":
        """With a column `name` that numbers the rows from 1, within each value of one column of
        integers and in the order of another."""

    def keyed(self, name: str, column: str, keys: Callable[[pa.Array], Array]) -> "Table":
        """With a column `name` of the 64-bit integers that a function makes from one column."""

    def with_totals(self, other: Any, key: str) -> "Table":
        """The same rows in the same order, with the other table's columns of numbers: each summed
        over its rows with the same integer `key`, and null where it has none."""

    def frame(self) -> Any:
        """A pandas or a Spark frame, without the hidden columns."""

    def write_parts(self, location: str, n_rows: int | None = None) -> None:
        """Write a folder of Parquet files, whole or not at all.

        Where other machines write, their rows are counted. `n_rows` spares a scan for that.
        """

    def cluster_store(self, location: str) -> "Store | None":
        """An output's place, if it is a bare path that names a cluster's files and not ours."""


class Engine(Protocol):
    """Where tables live and functions run: this process, or Spark."""

    versions: "VersionsRead"

    def read(self, source: "Source") -> Table: ...

    def table(self, frame: Any) -> Table:
        """A frame of this engine's kind as a table."""

    def spread(self, function: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
        """The function's result for each item, in order, worked out in parallel."""


class AdditiveTuple(tuple[Any, ...]):
    """Several results of one pass, which add up place by place."""

    def __add__(self, other: Any) -> "AdditiveTuple":
        return AdditiveTuple(total(pair) for pair in zip(self, other, strict=True))


def without_hidden(table: AnyTable) -> AnyTable:
    return table.selected([i for i, n in enumerate(table.names) if not n.startswith(HIDDEN_PREFIX)])


def total(results: Iterable[Any]) -> Any:
    """The sum of the results that are not None, or None.

    They are added in pairs, then pairs of pairs, so that results that grow are seldom copied.
    """
    sums: list[Any] = []
    for count, item in enumerate((item for item in results if item is not None), 1):
        while count % 2 == 0:
            item, count = sums.pop() + item, count // 2
        sums.append(item)
    return reduce(operator.add, sums) if sums else None


def rebatched(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The same rows in batches of about BLOCK_ROWS, whatever size they arrive in."""
    waiting: list[pa.RecordBatch] = []
    rows = 0
    for batch in batches:
        for start in range(0, batch.num_rows, BLOCK_ROWS):
            waiting.append(batch.slice(start, BLOCK_ROWS))
            rows += waiting[-1].num_rows
            if rows >= BLOCK_ROWS:
                yield from pa.Table.from_batches(waiting).combine_chunks().to_batches()
                waiting, rows = [], 0
    if waiting:
        yield from pa.Table.from_batches(waiting).combine_chunks().to_batches()


def in_whole_groups(
    batches: Iterable[pa.RecordBatch], group: str | None
) -> Iterator[pa.RecordBatch]:
    """The same rows, cut only between groups. Each group's rows must follow one another.

    A group far past the limit is cut all the same, to be reported before it fills the memory.
    """
    if group is None:
        yield from batches
        return
    waiting: list[pa.RecordBatch] = []
    for batch in batches:
        (rows,) = pa.Table.from_batches([*waiting, batch]).combine_chunks().to_batches()
        cut = _start_of_last_group(rows[group])
        if rows.num_rows - cut > 2 * MOST_GROUP_ROWS:
            cut = rows.num_rows
        if cut:
            yield rows.slice(0, cut)
        waiting = [rows.slice(cut)] if cut < rows.num_rows else []
    yield from waiting


def _start_of_last_group(names: pa.Array) -> int:
    """Most groups are small, so the last few names are tried first."""
    for start in (max(0, len(names) - _USUAL_GROUP_ROWS), 0):
        keys = group_keys(names.slice(start))
        if len(others := np.flatnonzero(keys != keys[-1])):
            return start + int(others[-1]) + 1
    return 0
