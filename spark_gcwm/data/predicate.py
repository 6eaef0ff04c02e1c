"""`data.where`, checked in the same way for both engines."""

import pyarrow as pa

from spark_gcwm.data.columns import FAULT, HIDDEN_PREFIX
from spark_gcwm.errors import InputError, suggest

# These call into the JVM.
_REFUSED_FUNCTIONS = {"reflect", "try_reflect", "java_method"}


def where_query(predicate: str, schema: pa.Schema) -> str:
    """A query over {table}. Rows already known to be faulty pass, so that they are reported."""
    import sqlglot
    from sqlglot import expressions

    try:
        trees = sqlglot.parse(predicate, read="spark")
    except (sqlglot.errors.SqlglotError, RecursionError):
        trees = []
    tree = trees[0] if len(trees) == 1 else None
    if not isinstance(tree, expressions.Condition) or tree.find(expressions.Query):
        raise InputError(f"data.where is not a SQL condition on the table's columns: {predicate}")
    for function in tree.find_all(expressions.Func):
        named = isinstance(function, expressions.Anonymous)
        if (function.name if named else function.sql_name()).lower() in _REFUSED_FUNCTIONS:
            raise InputError("data.where may not call Java methods.")
    known = [name for name in schema.names if not name.startswith(HIDDEN_PREFIX)]
    for column in tree.find_all(expressions.Column):
        name = column.parts[0].name
        if name.casefold() not in map(str.casefold, known):
            raise InputError(f"data.where: the data has no column '{name}'. {suggest(name, known)}")
    condition = predicate.replace("{", "{{").replace("}", "}}")
    faulty = f" OR {FAULT} IS NOT NULL" if FAULT in schema.names else ""
    return f"SELECT * FROM {{table}} WHERE ({condition}\n){faulty}"
