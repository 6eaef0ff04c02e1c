"""pandas columns as Arrow ones."""

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_gcwm.data.columns import ROW
from spark_gcwm.data.headers import EVERYTHING, Wanted


def from_pandas(frame: pd.DataFrame, wanted: Wanted = EVERYTHING) -> pa.Table:
    names = [str(name) for name in frame.columns]
    positions = wanted.positions(names)
    columns = [arrow_column(frame.iloc[:, i]) for i in positions]
    return pa.table(columns, names=[names[i] for i in positions])


def numbered(table: pa.Table) -> pa.Table:
    return table.append_column(ROW, pa.array(np.arange(1, table.num_rows + 1)))


def arrow_column(values: pd.Series) -> pa.Array:
    """A column that mixes types, as numbers with a stray word do, becomes text."""
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        texts = values.astype(str).where(values.notna(), None)
        return pa.array(texts, pa.string(), from_pandas=True)


def arrow_type(values: pd.Series) -> pa.DataType | None:
    """The type that `arrow_column` gives, if that is known without the work of converting."""
    if values.dtype == object and pd.api.types.infer_dtype(values) == "string":
        return pa.string()
    return None
