"""The Spark engine. It uses the DataFrame API alone, so it also runs through Spark Connect."""

import pickle
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_type

from spark_gcwm.data.blocks import Block
from spark_gcwm.data.columns import HIDDEN_PREFIX
from spark_gcwm.data.tokens import quoted
from spark_gcwm.engines.base import Item, T, rebatched, total
from spark_gcwm.engines.spark_reading import read_source
from spark_gcwm.engines.threads import cores, one_blas_thread
from spark_gcwm.errors import InputError

if TYPE_CHECKING:
    from spark_gcwm.config import Source

_CELLS = "cell binary"
# With more partial sums than this, they are first added up on the cluster.
_MOST_RESULTS = 16


def _cells(values: Iterable[bytes]) -> pa.RecordBatch:
    return pa.record_batch([pa.array(values, pa.binary())], names=["cell"])


def _partial_sum(task: Callable[[Any], Any], items: Iterable[Any]) -> list[bytes]:
    """Pickles travel only from this job's executors to its driver, as Spark's own do."""
    with one_blas_thread():
        return [pickle.dumps(total(map(task, items)))]


def _add_cells(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    cells = (cell for frame in frames for cell in frame["cell"])
    yield pd.DataFrame({"cell": _partial_sum(pickle.loads, cells)})


def _collect(results: DataFrame, partitions: int) -> tuple[Any, int]:
    """The sum of the partial sums, and how many of them reached the driver."""
    if partitions > _MOST_RESULTS:
        results = results.repartition(_MOST_RESULTS).mapInPandas(_add_cells, _CELLS)
    rows = results.collect()
    return total(pickle.loads(row.cell) for row in rows), len(rows)


def _most_partitions(session: SparkSession) -> int:
    """Every task costs time in every pass: one a core locally, and a shuffle's worth elsewhere."""
    master = re.fullmatch(r"local(?:\[(\d+|\*).*\])?", session.conf.get("spark.master", "") or "")
    if master:
        return cores() if master[1] == "*" else int(master[1] or 1)
    shuffle = session.conf.get("spark.sql.shuffle.partitions") or ""
    return int(shuffle) if shuffle.isdigit() else 200


class SparkBlocks:
    def __init__(self, cells: DataFrame) -> None:
        self._cells = cells.persist(StorageLevel.MEMORY_AND_DISK)
        # Counted by the first pass, whose results are small.
        self._partitions = 0

    def reduce(self, task: Callable[[Block], T | None]) -> T | None:
        def run(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
            blocks = (Block.from_bytes(cell) for frame in frames for cell in frame["cell"])
            yield pd.DataFrame({"cell": _partial_sum(task, blocks)})

        result, count = _collect(self._cells.mapInPandas(run, _CELLS), self._partitions)
        self._partitions = self._partitions or count
        return result

    def release(self) -> None:
        self._cells.unpersist()


@dataclass(frozen=True)
class SparkTable:
    spark: DataFrame

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema(
            [(field.name, to_arrow_type(field.dataType)) for field in self.spark.schema]
        )

    def query(self, sql: str, **others: "SparkTable") -> "SparkTable":
        frames: dict[str, Any] = {name: t.spark for name, t in {"table": self, **others}.items()}
        try:
            return SparkTable(self.spark.sparkSession.sql(sql, **frames))
        except AnalysisException as error:
            raise InputError(f"The query failed: {str(error).splitlines()[0]}") from None

    def pack(
        self, columns: Sequence[str], packer: Callable[[pa.RecordBatch], list[Block]]
    ) -> SparkBlocks:
        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in batches:
                yield _cells([block.to_bytes() for block in packer(batch)])

        return SparkBlocks(self._map(columns, run, _CELLS, coalesce=True))

    def reduce(
        self, columns: Sequence[str], task: Callable[[pa.RecordBatch], T | None]
    ) -> T | None:
        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            yield _cells(_partial_sum(task, batches))

        results = self._map(columns, run, _CELLS, coalesce=True)
        return _collect(results, _most_partitions(self.spark.sparkSession))[0]

    def map(
        self,
        columns: Sequence[str],
        function: Callable[[pa.RecordBatch], pa.RecordBatch],
        schema: pa.Schema,
    ) -> "SparkTable":
        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            with one_blas_thread():
                yield from map(function, batches)

        return SparkTable(self._map(columns, run, from_arrow_schema(schema), coalesce=False))

    def frame(self) -> DataFrame:
        return self.spark.drop(*(c for c in self.spark.columns if c.startswith(HIDDEN_PREFIX)))

    def _map(
        self,
        columns: Sequence[str],
        function: Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]],
        schema: Any,
        coalesce: bool,
    ) -> DataFrame:
        names = list(columns)

        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            named = (pa.record_batch(batch.columns, names=names) for batch in batches)
            return function(rebatched(named))

        # mapInArrow cannot take a column with a dot in its name.
        chosen = self.spark.select(*map(quoted, names)).toDF(*(f"c{i}" for i in range(len(names))))
        if coalesce:
            chosen = chosen.coalesce(_most_partitions(self.spark.sparkSession))
        return chosen.mapInArrow(run, schema)


class SparkEngine:
    name = "spark"

    def __init__(self, session: SparkSession) -> None:
        self.session = session

    def read(self, source: "Source") -> SparkTable:
        return SparkTable(read_source(self.session, source))

    def table(self, frame: DataFrame) -> SparkTable:
        return SparkTable(frame)

    def spread(self, function: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
        def run(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
            positions = (int(position) for frame in frames for position in frame["id"])
            yield pd.DataFrame(
                {"cell": _partial_sum(lambda i: [(i, function(items[i]))], positions)}
            )

        tasks = max(1, min(len(items), 4 * _most_partitions(self.session)))
        results = self.session.range(0, len(items), 1, tasks).mapInPandas(run, _CELLS)
        found = dict(_collect(results, 0)[0] or [])
        return [found[position] for position in range(len(items))]
