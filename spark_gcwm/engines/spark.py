"""The Spark engine. It uses the DataFrame API alone, so it also runs through Spark Connect."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_type
from pyspark.sql.types import DataType, StructField, StructType

from spark_gcwm.data.blocks import Block
from spark_gcwm.data.columns import HIDDEN_PREFIX
from spark_gcwm.data.tokens import quoted
from spark_gcwm.engines.base import Item, T, rebatched
from spark_gcwm.engines.spark_batches import OF_ROWS, batch_bytes
from spark_gcwm.engines.spark_blocks import PACKED, SparkBlocks, packed
from spark_gcwm.engines.spark_errors import shipped
from spark_gcwm.engines.spark_reading import read_source
from spark_gcwm.engines.spark_sums import CELLS, collect, most_partitions, partial_sum, summed
from spark_gcwm.engines.threads import keep_freed_memory, one_blas_thread
from spark_gcwm.errors import InputError
from spark_gcwm.redaction import redact

if TYPE_CHECKING:
    from spark_gcwm.config import Source

# Several tasks a core, so that one slow item does not leave the other cores idle.
_TASKS_A_PARTITION = 4


def _arrow_type(kind: DataType) -> pa.DataType:
    """A type that Arrow lacks shows as an empty struct, which is a fault only if it is used."""
    try:
        return to_arrow_type(kind)
    except (TypeError, NotImplementedError):
        return pa.struct([])


@dataclass(frozen=True)
class SparkTable:
    spark: DataFrame

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(field.name, _arrow_type(field.dataType)) for field in self.spark.schema])

    def query(self, sql: str, **others: "SparkTable") -> "SparkTable":
        frames: dict[str, Any] = {name: t.spark for name, t in {"table": self, **others}.items()}
        try:
            frame = self.spark.sparkSession.sql(sql, **frames)
            _ = frame.schema  # Spark Connect may not look at a query until it is asked.
        except AnalysisException as error:
            cause = redact(str(error).strip().splitlines()[0])
            raise InputError(f"The query failed: {cause}") from None
        return SparkTable(frame)

    def pack(
        self, columns: Sequence[str], packer: Callable[[pa.RecordBatch], list[Block]]
    ) -> SparkBlocks:
        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            return (packed(packer(batch)) for batch in batches)

        return SparkBlocks(self._map(columns, run, PACKED, coalesce=True))

    def reduce(
        self, columns: Sequence[str], task: Callable[[pa.RecordBatch], T | None]
    ) -> T | None:
        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            yield pa.record_batch([pa.array([partial_sum(task, batches)])], names=["cell"])

        results = self._map(columns, run, CELLS, coalesce=True)
        with batch_bytes(self.spark.sparkSession, OF_ROWS):
            return collect(results, most_partitions(self.spark.sparkSession))

    def map(
        self,
        columns: Sequence[str],
        function: Callable[[pa.RecordBatch], pa.RecordBatch],
        schema: pa.Schema,
    ) -> "SparkTable":
        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            with one_blas_thread():
                yield from map(function, batches)

        fields = StructType([self._field(field) for field in schema])
        return SparkTable(self._map(columns, run, fields, coalesce=False))

    def frame(self) -> DataFrame:
        return self.spark.drop(*(c for c in self.spark.columns if c.startswith(HIDDEN_PREFIX)))

    def _field(self, field: pa.Field) -> StructField:
        """A column that passes through keeps what Arrow cannot say: a vector's type, metadata."""
        for own, as_arrow in zip(self.spark.schema, self.schema, strict=True):
            if (as_arrow.name, as_arrow.type) == (field.name, field.type):
                return StructField(own.name, own.dataType, True, own.metadata)
        return StructField(field.name, from_arrow_type(field.type))

    def _map(
        self,
        columns: Sequence[str],
        function: Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]],
        schema: Any,
        coalesce: bool,
    ) -> DataFrame:
        names = list(columns)

        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            keep_freed_memory()
            named = (pa.record_batch(batch.columns, names=names) for batch in batches)
            return function(rebatched(named))

        # mapInArrow cannot take a column with a dot in its name.
        chosen = self.spark.select(*map(quoted, names)).toDF(*(f"c{i}" for i in range(len(names))))
        if coalesce:
            chosen = chosen.coalesce(most_partitions(self.spark.sparkSession))
        return chosen.mapInArrow(shipped(run), schema)


class SparkEngine:
    name = "spark"

    def __init__(self, session: SparkSession) -> None:
        self.session = session

    def read(self, source: "Source") -> SparkTable:
        return SparkTable(read_source(self.session, source))

    def table(self, frame: DataFrame) -> SparkTable:
        return SparkTable(frame)

    def spread(self, function: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
        tasks = max(1, min(len(items), _TASKS_A_PARTITION * most_partitions(self.session)))
        positions = self.session.range(0, len(items), 1, tasks)
        results = summed(positions, "id", lambda i: [(int(i), function(items[i]))])
        # Lists do not shrink by being added up, so they come straight to the driver.
        found = dict(collect(results, 0) or [])
        return [found[position] for position in range(len(items))]
