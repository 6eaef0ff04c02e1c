"""Parquet, ORC and JSON Lines: single files and partitioned folders."""

import json
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.json

from spark_gcwm.data.files.decoding import text_of
from spark_gcwm.data.files.listing import File, Listing
from spark_gcwm.data.frames import from_pandas, numbered
from spark_gcwm.data.headers import Wanted
from spark_gcwm.data.survey import Marks, converted

if TYPE_CHECKING:
    from spark_gcwm.config import Source


def read_columnar(listing: Listing, source: "Source") -> pa.Table:
    wanted = Wanted(*source.columns)
    return _joined(listing, (_columnar(listing, file, wanted) for file in listing.files))


def read_json(listing: Listing, source: "Source") -> pa.Table:
    return _joined(listing, (_json(listing.about(f), f, source.encoding) for f in listing.files))


def partition_values(listing: Listing) -> pa.Table:
    """A row for each file. As in a text file, a value such as 01000 keeps its zeros."""
    texts = {
        name: pa.array([file.partition.get(name) for file in listing.files], pa.string())
        for name in listing.partition_names
    }
    return converted(pa.table(texts), Marks("."), [])


def _joined(listing: Listing, tables: Iterable[pa.Table]) -> pa.Table:
    values, parts = partition_values(listing), []
    for position, table in enumerate(tables):
        for name in values.column_names:
            column = pa.repeat(values[name][position], table.num_rows)
            table = table.drop_columns([name] * (name in table.column_names))
            table = table.append_column(name, column)
        parts.append(table)
    if len(parts) == 1:
        return numbered(parts[0])
    try:
        return numbered(pa.concat_tables(parts, promote_options="permissive"))
    except pa.ArrowException as error:
        raise listing.fault(f"its files do not agree on a column's type ({error}).") from None


def _columnar(listing: Listing, file: File, wanted: Wanted) -> pa.Table:
    with listing.system.open_input_file(file.path) as stream:
        if listing.format == "orc":
            from pyarrow import orc

            reader = orc.ORCFile(stream)
            names = reader.schema.names
        else:
            from pyarrow import parquet

            reader = parquet.ParquetFile(stream)
            names = reader.schema_arrow.names
        positions = wanted.positions([*names, *file.partition])
        chosen = [names[i] for i in positions if i < len(names)]
        table = reader.read(columns=chosen if 0 < len(chosen) < len(names) else None)
    return table.replace_schema_metadata()


def _json(listing: Listing, file: File, encoding: str | None) -> pa.Table:
    with listing.open(file) as stream:
        try:
            text = text_of(stream.read(), encoding)
        except UnicodeError as error:
            raise listing.damaged(error) from None
    try:
        table = pyarrow.json.read_json(pa.BufferReader(text.encode()))
        # Arrow takes some texts for times, where Spark does not.
        if not any(map(pa.types.is_timestamp, table.schema.types)):
            return table
    except pa.ArrowInvalid:
        pass  # As for a word among numbers, which the row checks will show with its row.
    return from_pandas(pd.DataFrame(_records(text, listing), dtype=object))


def _records(text: str, listing: Listing) -> list[Any]:
    """One on each line, or all in one array."""
    whole = text.lstrip().startswith("[")
    records = []
    for number, line in enumerate([text] if whole else re.split("\r\n?|\n", text), 1):
        try:
            found = json.loads(line) if line.strip() else []
        except (ValueError, RecursionError) as error:
            number += getattr(error, "lineno", 1) - 1
            raise listing.fault(f"line {number} is not JSON. Correct it, or remove it.") from None
        found = found if isinstance(found, list) else [found]
        if not all(isinstance(record, dict) for record in found):
            raise listing.fault(f'line {number} is not a record such as {{"Age": 30}}.')
        records += found
    return records
