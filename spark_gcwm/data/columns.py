"""Arrow columns of any type as numbers or as levels."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_gcwm.data.numerals import plain_numbers
from spark_gcwm.model.rows import Array

# Columns that readers and the claims join add, and that users never see: the row's number in
# its file, where that is known, and the flag of a fault found before the row checks.
ROW = "__gcwm_row"
FAULT = "__gcwm_fault"
HIDDEN_PREFIX = "__gcwm_"

MISSING = -1

_TYPOGRAPHY = str.maketrans("‘’“”‐‑–—", "''\"\"----")
_WHOLE_WITH_DECIMALS = re.compile(r"(0|-?[1-9][0-9]*)\.0+")


class Factor(NamedTuple):
    """Codes into `levels`, or MISSING."""

    codes: Array
    levels: tuple[str, ...]

    def renamed(self, names: list[str | None], missing: str | None = None) -> "Factor":
        """Each level, and missing values, under a new name. Levels may merge, or go missing."""
        levels = tuple(dict.fromkeys(name for name in [*names, missing] if name is not None))
        code_of = {level: code for code, level in enumerate(levels)}
        recoding = [MISSING if name is None else code_of[name] for name in [*names, missing]]
        return Factor(np.array(recoding, dtype=np.int32)[self.codes], levels)


def is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def is_text(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return is_text(kind.value_type)
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def number_text(value: float) -> str:
    """One spelling for 1 and 1.0, so that a level does not depend on the column's type."""
    if isinstance(value, int):
        return str(value)
    return str(int(value)) if float(value).is_integer() and abs(value) < 1e18 else f"{value:.15g}"


def natural_order(level: str) -> tuple[bool, float, list[str | int]]:
    """A sort key that puts 2 before 10, and R2 before R10."""
    is_number = re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", level) is not None
    pieces = re.split(r"([0-9]{1,18})", level)
    words = [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)]
    return not is_number, float(level) if is_number else 0.0, [*words, 0, level]


def folded(level: str) -> str:
    """Without case, runs of spaces, or the apostrophes and dashes that word processors put in."""
    return " ".join(level.casefold().translate(_TYPOGRAPHY).split())


def spellings_of(levels: Iterable[str]) -> list[list[str]]:
    """The sets of levels that are one when folded."""
    spellings: dict[str, list[str]] = {}
    for level in sorted(levels):
        spellings.setdefault(folded(level), []).append(level)
    return [same for same in spellings.values() if len(same) > 1]


def as_numbers(column: pa.Array) -> Array:
    """float64 values, with NaN where one is missing or is not a number."""
    if pa.types.is_dictionary(column.type):
        return np.append(as_numbers(column.dictionary), np.nan)[_codes(column)]
    if is_text(column.type):
        column = plain_numbers(column.cast(pa.string()))
    if is_numeric(column.type) or pa.types.is_boolean(column.type):
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.full(len(column), np.nan)


def as_factor(column: pa.Array) -> Factor:
    if pa.types.is_null(column.type):
        return Factor(np.full(len(column), MISSING, dtype=np.int32), ())
    encoded = column if pa.types.is_dictionary(column.type) else pc.dictionary_encode(column)
    values = encoded.dictionary
    if pa.types.is_float32(values.type):
        # By way of its shortest text, 1.1 does not become 1.10000002384186.
        values = values.cast(pa.string()).cast(pa.float64())
    return Factor(_codes(encoded), ()).renamed([level_of(value) for value in values.to_pylist()])


def level_of(value: object) -> str | None:
    """One spelling for a level, whatever its type and the spaces around it. None is missing."""
    if isinstance(value, str):
        text = unicodedata.normalize("NFC", value.strip())
        whole = _WHOLE_WITH_DECIMALS.fullmatch(text)
        return whole[1] if whole else text or None
    if value is None or value != value:
        return None
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) or (isinstance(value, Decimal) and value == int(value)):
        return str(int(value))
    if isinstance(value, float | Decimal):
        return number_text(float(value))
    if isinstance(value, datetime.datetime):
        return str(value.replace(tzinfo=None)).removesuffix(" 00:00:00")
    return level_of(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def _codes(encoded: pa.DictionaryArray) -> Array:
    return encoded.indices.cast(pa.int32()).fill_null(MISSING).to_numpy()
