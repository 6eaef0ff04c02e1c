"""Pieces of Spark SQL that mean the same on both engines."""

import pyarrow as pa

from spark_gcwm.data.columns import is_numeric
from spark_gcwm.data.faults import flag
from spark_gcwm.data.numerals import PLAIN


def as_double(column: str, kind: pa.DataType) -> str:
    """Null for a word. A bare cast would not do: Spark reads 12d as 12, and DuckDB 1_2 as 12."""
    if is_numeric(kind):
        return f"CAST({column} AS DOUBLE)"
    text = f"trim(CAST({column} AS STRING))"
    return f"CASE WHEN {text} RLIKE '{PLAIN}' THEN try_cast({text} AS DOUBLE) END"


def flag_sql(kind: str, column: str, value: str = "NULL") -> str:
    """As `faults.flag`, for a value that is an expression."""
    return f"concat('{flag(kind, column, '')}', coalesce(CAST({value} AS STRING), ''))"
