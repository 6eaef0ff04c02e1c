"""Counts and examples of faulty rows, which add up over batches, and the message made of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_gcwm.data.columns import ROW, number_text
from spark_gcwm.model.rows import Array

_EXAMPLES = 3


class Fault(NamedTuple):
    """It reads as a sentence: `column` `cause`. `remedy`."""

    column: str
    cause: str
    remedy: str

    @property
    def reason(self) -> str:
        return f"{self.column} {self.cause}"


class Tally(NamedTuple):
    rows: int = 0
    examples: tuple[str, ...] = ()


@dataclass(frozen=True)
class Faults:
    tallies: Mapping[Fault, Tally] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        fault: Fault,
        rows: Array,
        values: Array | pa.Array | None,
        batch: pa.RecordBatch,
        id_column: str | None,
    ) -> "Faults":
        """The tally of a fault that the batch has where `rows` is true."""
        positions = np.flatnonzero(rows)
        examples = [_example(int(i), values, batch, id_column) for i in positions[:_EXAMPLES]]
        return cls({fault: Tally(len(positions), tuple(filter(None, examples)))})

    def __add__(self, other: "Faults") -> "Faults":
        merged = dict(self.tallies)
        for fault, tally in other.tallies.items():
            earlier = merged.get(fault, Tally())
            examples = tuple(dict.fromkeys(earlier.examples + tally.examples))[:_EXAMPLES]
            merged[fault] = Tally(earlier.rows + tally.rows, examples)
        return Faults(merged)

    def __bool__(self) -> bool:
        return bool(self.tallies)

    def lines(self, remedies: bool = True) -> list[str]:
        lines = []
        for fault, (rows, examples) in sorted(self.tallies.items()):
            shown = f" ({'; '.join(examples)})" if examples else ""
            remedy = f" {fault.remedy}." if remedies else ""
            lines.append(f"{fault.reason}: {counted(rows, 'row')}{shown}.{remedy}")
        return lines


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _example(
    position: int, values: Array | pa.Array | None, batch: pa.RecordBatch, id_column: str | None
) -> str:
    pieces = []
    for label, column in ((id_column, id_column), ("row", ROW)):
        if column in batch.schema.names and batch[column][position].is_valid:
            pieces.append(f"{label} {_text(batch[column][position].as_py())}")
            break
    if values is not None:
        value = values[position]
        value = value.as_py() if isinstance(value, pa.Scalar) else value
        pieces.append(repr(value[:40]) if isinstance(value, str) else _text(value))
    return ": ".join(pieces)


def _text(value: object) -> str:
    return number_text(value) if isinstance(value, float) else str(value)
