"""The claims join, as one query in Spark's SQL that both engines run."""

import pyarrow as pa

from spark_gcwm.data.columns import FAULT, ROW, is_numeric
from spark_gcwm.data.headers import header_key, header_of, visible
from spark_gcwm.data.sql import as_double, flag_sql
from spark_gcwm.data.tokens import identifier
from spark_gcwm.errors import InputError, suggest

AMOUNT_COLUMNS = ("ClaimTotal", "Severity")
ADDED_COLUMNS = ("ClaimCount", *AMOUNT_COLUMNS)


def join_query(
    policies: pa.Schema, claims: pa.Schema, key: str, amount: str, amounts_used: bool = True
) -> str:
    """A query over {table} and {claims}, with a row for each policy and for each orphaned key.

    A claim without an amount counts as a claim. It is a fault only if amounts are used.
    """
    own_key = _header("policy", policies, key)
    their_key, amount = _header("claims", claims, key), _header("claims", claims, amount)
    for name in policies.names:
        if name.casefold() in map(str.casefold, ADDED_COLUMNS):
            raise InputError(
                f"data.claims adds a column '{name}', which the policy table already has. "
                "Rename that column, or remove data.claims."
            )
    kinds = [policies.field(own_key).type, claims.field(their_key).type]
    own, theirs = _comparable(own_key, kinds[0], kinds), _comparable(their_key, kinds[1], kinds)
    value = f"nullif({as_double(identifier(amount), claims.field(amount).type)}, double('NaN'))"
    place = f"concat('claim ', CAST({ROW} AS STRING), ' has ')" if ROW in claims.names else "''"
    shown = f"concat({place}, coalesce(CAST({identifier(amount)} AS STRING), 'no amount'))"
    damaged = "CAST(NULL AS STRING)"
    if FAULT in claims.names:
        damaged = f"min(CASE WHEN {FAULT} IS NOT NULL THEN {ROW} END)"

    # An orphan's row takes its key, if the policies' type can hold it.
    kind = "BIGINT" if pa.types.is_integer(kinds[0]) else "DOUBLE"
    kind = kind if is_numeric(kinds[0]) else "STRING"
    id_sql = f"p.{identifier(own_key)}"
    filled = f"coalesce(CAST({id_sql} AS {kind}), try_cast(c.written AS {kind}))"
    columns = [
        f"{filled if name == own_key and _is_simple(kinds[0]) else f'p.{identifier(name)}'} "
        f"AS {identifier(name)}"
        for name in policies.names
        if name != FAULT
    ]
    faults = [
        f"WHEN p.{FAULT} IS NOT NULL THEN p.{FAULT}" * (FAULT in policies.names),
        f"WHEN c.damaged IS NOT NULL THEN {flag_sql('claim', 'A claim', 'c.damaged')}",
        f"WHEN p.__gcwm_copies IS NULL THEN {flag_sql('orphan', own_key, 'c.written')}",
        f"WHEN p.__gcwm_key IS NULL THEN {flag_sql('keyless', own_key)}",
        f"WHEN p.__gcwm_copies > 1 THEN {flag_sql('duplicate', own_key, id_sql)}",
        f"WHEN c.bad IS NOT NULL THEN {flag_sql('amount', amount, 'c.bad')}" * amounts_used,
    ]
    total = "CASE WHEN c.bad IS NULL THEN coalesce(c.total, 0) END"
    return f"""
        SELECT {", ".join(columns)},
            coalesce(c.n, 0) AS ClaimCount, {total} AS ClaimTotal, {total} / c.n AS Severity,
            CASE {" ".join(faults)} END AS {FAULT}
        FROM (
            SELECT *, count(*) OVER (PARTITION BY __gcwm_key) AS __gcwm_copies
            FROM (SELECT *, {own} AS __gcwm_key FROM {{table}}) AS keyed
        ) AS p
        FULL JOIN (
            SELECT {theirs} AS __gcwm_key, count(*) AS n, sum({value}) AS total,
                min(CAST({identifier(their_key)} AS STRING)) AS written,
                min(CASE WHEN {value} IS NULL THEN {shown} END) AS bad, {damaged} AS damaged
            FROM {{claims}} GROUP BY 1
        ) AS c ON p.__gcwm_key = c.__gcwm_key
    """


def is_added(name: str, among: tuple[str, ...] = ADDED_COLUMNS) -> bool:
    return header_key(name) in map(header_key, among)


def _header(table: str, schema: pa.Schema, name: str) -> str:
    known = visible(schema.names)
    if (header := header_of(name, known)) is None:
        raise InputError(
            f"data.claims: the {table} table has no column '{name}'. {suggest(name, known)}"
        )
    return header


def _is_simple(kind: pa.DataType) -> bool:
    """A double would round a long decimal key."""
    return not pa.types.is_decimal(kind)


def _comparable(name: str, kind: pa.DataType, both: list[pa.DataType]) -> str:
    """A key in a form that both tables share. If either has numbers, 7, 7.0 and '007' are one."""
    column = identifier(name)
    if all(map(pa.types.is_integer, both)):
        return column
    text = f"nullif(trim(CAST({column} AS STRING)), '')"
    if not any(map(is_numeric, both)):
        return text
    number = f"CAST(try_cast({text} AS DECIMAL(38, 10)) AS STRING)"
    return number if is_numeric(kind) else f"coalesce({number}, {text})"
