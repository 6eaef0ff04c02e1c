"""The in-process engine: Arrow tables in memory, threads, and no JVM."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from spark_gcwm.data.blocks import Block
from spark_gcwm.data.columns import HIDDEN_PREFIX, ROW
from spark_gcwm.data.files import from_pandas, numbered, read_file
from spark_gcwm.engines.base import Item, T, rebatched, total
from spark_gcwm.engines.threads import cores, in_threads
from spark_gcwm.errors import InputError

if TYPE_CHECKING:
    from spark_gcwm.config import Source


@dataclass(frozen=True)
class LocalBlocks:
    blocks: list[Block]

    def reduce(self, task: Callable[[Block], T | None]) -> T | None:
        # In waves, so that few blocks' results are in memory at once.
        wave = 16 * cores()
        starts = range(0, len(self.blocks), wave)
        return total(total(in_threads(task, self.blocks[i : i + wave])) for i in starts)

    def release(self) -> None:
        self.blocks.clear()


@dataclass(frozen=True)
class LocalTable:
    arrow: pa.Table

    @property
    def schema(self) -> pa.Schema:
        return self.arrow.schema

    def renamed(self, names: Sequence[str]) -> "LocalTable":
        return LocalTable(self.arrow.rename_columns(names))

    def query(self, sql: str, **others: "LocalTable") -> "LocalTable":
        import duckdb
        import sqlglot

        tables = {"table": self, **others}
        text = sql.format(**{name: f"gcwm_{name}" for name in tables})
        settings: dict[str, Any] = {
            "enable_external_access": False,
            "autoinstall_known_extensions": False,
        }
        with duckdb.connect(config=settings) as connection:
            for name, table in tables.items():
                connection.register(f"gcwm_{name}", table.arrow)
            try:
                (translated,) = sqlglot.transpile(text, read="spark", write="duckdb")
                result = pa.table(connection.sql(translated))
            except (duckdb.Error, sqlglot.errors.SqlglotError) as error:
                raise InputError(f"The query failed: {str(error).splitlines()[0]}") from None
        return LocalTable(result.sort_by(ROW) if ROW in result.column_names else result)

    def pack(
        self, columns: Sequence[str], packer: Callable[[pa.RecordBatch], list[Block]]
    ) -> LocalBlocks:
        return LocalBlocks([block for some in self._each(columns, packer) for block in some])

    def reduce(
        self, columns: Sequence[str], task: Callable[[pa.RecordBatch], T | None]
    ) -> T | None:
        return total(self._each(columns, task))

    def map(
        self,
        columns: Sequence[str],
        function: Callable[[pa.RecordBatch], pa.RecordBatch],
        schema: pa.Schema,
    ) -> "LocalTable":
        return LocalTable(pa.Table.from_batches(self._each(columns, function), schema))

    def frame(self) -> pd.DataFrame:
        shown = [name for name in self.schema.names if not name.startswith(HIDDEN_PREFIX)]
        return self.arrow.select(shown).to_pandas()

    def _each(self, columns: Sequence[str], function: Callable[[pa.RecordBatch], T]) -> list[T]:
        return in_threads(function, rebatched(self.arrow.select(columns).to_batches()))


class LocalEngine:
    name = "local"

    def read(self, source: "Source") -> LocalTable:
        if source.path is None:
            raise InputError("A table or a query needs Spark. Use --engine spark, or give a path.")
        return LocalTable(read_file(source.path))

    def table(self, frame: pd.DataFrame) -> LocalTable:
        return LocalTable(numbered(from_pandas(frame)))

    def spread(self, function: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
        return in_threads(function, items)
