"""Writers of one file from a stream of batches, by the file's extension."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from spark_gcwm.errors import InputError

Batches = Iterable[pa.RecordBatch]

# A worksheet's rows, less the header.
_MOST_EXCEL_ROWS = 1_048_575
_MOST_EXCEL_CHARACTERS = 32_767
# Excel keeps 15 digits, so a longer id must be text.
_LARGEST_EXCEL_INTEGER = 10**15


def _parquet(schema: pa.Schema, batches: Batches, sink: pa.NativeFile) -> None:
    # Scores seldom repeat, and trying a dictionary on them doubles the time.
    repeating = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with pyarrow.parquet.ParquetWriter(sink, schema, use_dictionary=repeating) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _text(schema: pa.Schema, batches: Batches, sink: pa.NativeFile, delimiter: str = ",") -> None:
    _require_flat(schema)
    options = pyarrow.csv.WriteOptions(delimiter=delimiter)
    with pyarrow.csv.CSVWriter(sink, schema, write_options=options) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _gzip(schema: pa.Schema, batches: Batches, sink: pa.NativeFile) -> None:
    with pa.CompressedOutputStream(sink, "gzip") as compressed:
        _text(schema, batches, compressed)


def _excel(schema: pa.Schema, batches: Batches, sink: pa.NativeFile) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    _require_flat(schema)
    kept, n_rows = [], 0
    for batch in batches:
        kept.append(batch)
        if (n_rows := n_rows + batch.num_rows) > _MOST_EXCEL_ROWS:
            raise InputError(
                f"A worksheet holds at most {_MOST_EXCEL_ROWS:,} rows. Write .csv or .parquet."
            )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("scores")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if _excel_keeps(value):
            return value
        if len(str(value)) > _MOST_EXCEL_CHARACTERS or ILLEGAL_CHARACTERS_RE.search(str(value)):
            raise InputError(f"Excel cannot hold {str(value)[:40]!r}. Write .csv or .parquet.")
        # Text stays text, even if it starts with an equals sign.
        text = WriteOnlyCell(sheet, str(value))
        text.data_type = "s"
        return text

    with closing(sheet):
        sheet.append([cell(name) for name in schema.names])
        for batch in kept:
            for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                sheet.append([cell(value) for value in row])
    book.save(sink)


def _excel_keeps(value: Any) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, int | Decimal):
        return abs(float(value)) < _LARGEST_EXCEL_INTEGER
    if isinstance(value, datetime):
        return value.tzinfo is None
    return value is None or isinstance(value, date)


def _require_flat(schema: pa.Schema) -> None:
    for field in schema:
        if pa.types.is_nested(field.type):
            raise InputError(f"'{field.name}' holds lists or records, which only .parquet can.")


WRITERS: dict[str, Callable[[pa.Schema, Batches, pa.NativeFile], None]] = {
    "csv": _text,
    "csv.gz": _gzip,
    "tsv": partial(_text, delimiter="\t"),
    "parquet": _parquet,
    "xlsx": _excel,
}
