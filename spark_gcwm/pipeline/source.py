"""The table that a configuration describes: read, joined to its claims and filtered."""

from spark_gcwm.config import DataConfig
from spark_gcwm.data.claims import join_query
from spark_gcwm.data.predicate import where_query
from spark_gcwm.engines import Engine, Table
from spark_gcwm.errors import InputError


def open_table(data: DataConfig, engine: Engine, table: Table | None = None) -> Table:
    """`table` replaces the one at data.path."""
    if table is None:
        if not data.given:
            raise InputError("data: give a path, a table or a query.")
        table = engine.read(data)
    if data.claims:
        if not data.claims.given:
            raise InputError("data.claims: give a path, a table or a query.")
        claims = engine.read(data.claims)
        query = join_query(table.schema, claims.schema, data.claims.key, data.claims.amount)
        table = table.query(query, claims=claims)
    if data.where:
        table = table.query(where_query(data.where, table.schema))
    return table
