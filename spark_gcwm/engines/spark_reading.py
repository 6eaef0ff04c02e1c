"""Sources as Spark frames."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from spark_gcwm.data.files import file_format, read_file
from spark_gcwm.engines.base import rebatched
from spark_gcwm.errors import InputError

if TYPE_CHECKING:
    from spark_gcwm.config import Source


def read_source(session: SparkSession, source: "Source") -> DataFrame:
    if source.path is not None and file_format(source.path) != "parquet":
        return distribute(session, read_file(source.path))
    try:
        if source.path is not None:
            return session.read.parquet(source.path)
        if source.table is not None:
            return session.table(source.table)
        return session.sql(str(source.query))
    except AnalysisException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"Cannot read {source.given[0]}: {cause}") from None


def distribute(session: SparkSession, table: pa.Table) -> DataFrame:
    """A table from the driver's memory. It travels as Arrow streams, whatever the settings."""
    plain = [
        field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field
        for field in table.schema
    ]
    table = table.cast(pa.schema(plain))
    streams = []
    for batch in rebatched(table.to_batches()):
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema) as writer:
            writer.write_batch(batch)
        streams.append((sink.getvalue().to_pybytes(),))

    def unpack(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for cell in batch["cell"]:
                yield from pa.ipc.open_stream(cell.as_py())

    cells = session.createDataFrame(streams, "cell binary")
    return cells.mapInArrow(unpack, from_arrow_schema(table.schema))
