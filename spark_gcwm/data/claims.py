"""The claims join, as one query in Spark's SQL that both engines run."""

import pyarrow as pa

from spark_gcwm.data.columns import FAULT, is_numeric
from spark_gcwm.data.faults import Fault
from spark_gcwm.data.tokens import quoted
from spark_gcwm.errors import InputError, suggest

ADDED_COLUMNS = ("ClaimCount", "ClaimTotal", "Severity")

JOIN_FAULTS = {
    "orphan": Fault(
        "data.claims.key", "has claims but no policy", "Add the policies, or remove their claims"
    ),
    "duplicate": Fault(
        "data.claims.key",
        "is shared by several policies, so their claims would count twice",
        "Give each policy one row, or join on a key that tells them apart",
    ),
    "amount": Fault(
        "data.claims.amount", "is missing or not a number", "Correct or remove those claims"
    ),
}


def join_query(policies: pa.Schema, claims: pa.Schema, key: str, amount: str) -> str:
    """A query over {table} and {claims}. A key with claims and no policy gets a faulty row."""
    for table, schema, name in [
        ("policy", policies, key),
        ("claims", claims, key),
        ("claims", claims, amount),
    ]:
        if name not in schema.names:
            raise InputError(
                f"data.claims: the {table} table has no column '{name}'. "
                f"{suggest(name, schema.names)}"
            )
    for name in policies.names:
        if name.casefold() in map(str.casefold, ADDED_COLUMNS):
            raise InputError(
                f"data.claims adds a column '{name}', which the policy table already has. "
                "Rename that column, or remove data.claims."
            )

    key_sql, amount_sql = _identifier(key), f"try_cast({_identifier(amount)} AS DOUBLE)"
    # A key that is a number in only one table is read as a number in both.
    numeric = [is_numeric(schema.field(key).type) for schema in (policies, claims)]
    own, theirs = (
        f"try_cast({side}.{key_sql} AS DECIMAL(38, 6))"
        if len(set(numeric)) > 1
        else f"{side}.{key_sql}"
        for side in "pc"
    )
    kind = "STRING" if not numeric[0] else "DOUBLE"
    if pa.types.is_integer(policies.field(key).type):
        kind = "BIGINT"
    others = "".join(f"p.{_identifier(name)}, " for name in policies.names if name != key)
    return f"""
        SELECT {others}coalesce(p.{key_sql}, try_cast(c.__gcwm_key AS {kind})) AS {key_sql},
            coalesce(c.n, 0) AS ClaimCount,
            coalesce(c.total, 0) AS ClaimTotal,
            c.total / c.n AS Severity,
            CASE WHEN p.__gcwm_copies IS NULL THEN 'orphan'
                 WHEN p.__gcwm_copies > 1 AND p.{key_sql} IS NOT NULL THEN 'duplicate'
                 WHEN c.amounts < c.n THEN 'amount' END AS {FAULT}
        FROM (
            SELECT *, count(*) OVER (PARTITION BY {own}) AS __gcwm_copies FROM {{table}} AS p
        ) AS p
        FULL JOIN (
            SELECT {theirs} AS __gcwm_key, count(*) AS n, sum({amount_sql}) AS total,
                count(CASE WHEN NOT isnan({amount_sql}) THEN {amount_sql} END) AS amounts
            FROM {{claims}} AS c GROUP BY {theirs}
        ) AS c ON {own} = c.__gcwm_key
    """


def _identifier(name: str) -> str:
    return quoted(name).replace("{", "{{").replace("}", "}}")
