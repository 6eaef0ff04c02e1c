"""Files that are read whole into the driver's memory, as Arrow tables."""

import warnings
from collections.abc import Callable
from pathlib import Path
from urllib.parse import unquote, urlparse

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from spark_gcwm.data.columns import ROW
from spark_gcwm.errors import InputError


def file_format(location: str) -> str:
    """The format that a path's extension names. A directory without one holds Parquet."""
    suffix = Path(location).suffix.lower().lstrip(".")
    return {"": "parquet", "pq": "parquet", "rdata": "rda"}.get(suffix, suffix)


def read_file(location: str) -> pa.Table:
    path = Path(unquote(urlparse(location).path) if location.startswith("file:") else location)
    reader = _READERS.get(file_format(location))
    if not path.exists():
        raise InputError(f"There is no file {location}.")
    if reader is None:
        raise InputError(f"Cannot read {location}: the formats are {', '.join(_READERS)}.")
    try:
        return numbered(reader(path))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {location}: {error}") from None


def from_pandas(frame: pd.DataFrame) -> pa.Table:
    return pa.table({str(name): _column(frame[name]) for name in frame.columns})


def numbered(table: pa.Table) -> pa.Table:
    return table.append_column(ROW, pa.array(np.arange(1, table.num_rows + 1)))


def _column(values: pd.Series) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(values.astype(str).where(values.notna()), from_pandas=True)


def _read_rda(path: Path) -> pa.Table:
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frames = [v for v in rdata.read_rda(path).values() if isinstance(v, pd.DataFrame)]
    if len(frames) != 1:
        raise InputError(f"{path} holds {len(frames)} data frames, not one.")
    return from_pandas(frames[0])


_READERS: dict[str, Callable[[Path], pa.Table]] = {
    "parquet": pyarrow.parquet.read_table,
    "csv": pyarrow.csv.read_csv,
    "rda": _read_rda,
}
