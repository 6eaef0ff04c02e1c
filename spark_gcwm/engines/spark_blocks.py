"""Blocks on Spark, and the pass over them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from spark_gcwm.data.blocks import Block
from spark_gcwm.engines.base import BLOCK_ROWS, T, Together, total
from spark_gcwm.engines.spark_errors import shipped
from spark_gcwm.engines.spark_keeping import SCRATCH, keep
from spark_gcwm.engines.spark_sums import CELLS, collect, most_partitions, partial_sum
from spark_gcwm.errors import InputError

# Sharing the blocks out afresh costs about a pass. It is done when the largest partition, or the
# number of them, is this many times what it need be, and the excess is several blocks or tasks.
_UNEVEN = 1.5
_SEVERAL = 3


@dataclass(frozen=True)
class Layout:
    """What a pass saw. `largest` is the rows of the largest partition."""

    partitions: int = 0
    largest: int = 0
    rows: int = 0
    checksum: int = 0

    def __add__(self, other: "Layout") -> "Layout":
        return Layout(
            self.partitions + other.partitions,
            max(self.largest, other.largest),
            self.rows + other.rows,
            self.checksum + other.checksum,
        )

    def better_partitions(self, most: int) -> int | None:
        """How many partitions to share the blocks among, if that would speed up the passes."""
        wanted = max(1, min(most, math.ceil(self.rows / BLOCK_ROWS)))
        share = self.rows / wanted
        lopsided = self.largest > max(_UNEVEN * share, share + _SEVERAL * BLOCK_ROWS)
        scattered = self.partitions > max(_UNEVEN * wanted, wanted + _SEVERAL)
        return wanted if lopsided or scattered else None


def _one_partition(task: Callable[[Block], Any], frames: Iterable[pd.DataFrame]) -> Together:
    sizes, checksums = [], []

    def visit(cell: bytes) -> Any:
        block = Block.from_bytes(cell)
        sizes.append(len(block))
        checksums.append(int(block.keys.sum(dtype=np.uint64)))
        return task(block)

    result = total(visit(cell) for frame in frames for cell in frame["cell"])
    return Together((result, Layout(1, sum(sizes), sum(sizes), sum(checksums))))


class SparkBlocks:
    def __init__(self, cells: DataFrame) -> None:
        """`cells` has at most `most_partitions` partitions."""
        self._most = self._partitions = most_partitions(cells.sparkSession)
        self._kept = [keep(cells)]
        self._cells = self._kept[0].cells
        if not self._kept[0].cached:
            self._cells = self._cells.coalesce(self._most)
        self._first: Layout | None = None

    def reduce(self, task: Callable[[Block], T | None]) -> T | None:
        def run(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
            cell = partial_sum(lambda own: _one_partition(task, own), [frames])
            yield pd.DataFrame({"cell": [cell]})

        results = self._cells.mapInPandas(shipped(run), CELLS)
        result, layout = collect(results, self._partitions) or (None, Layout())
        # The pass has filled the newest copy of the blocks, so an older one can go.
        while len(self._kept) > 1:
            self._kept.pop(0).release()
        if self._first is None:
            self._first = layout
            self._share_out(layout)
        elif (layout.rows, layout.checksum) != (self._first.rows, self._first.checksum):
            raise InputError(
                "The table changed during the fit: Spark lost some cached rows, and read different "
                f"ones. Fit a snapshot, or set {SCRATCH} to a folder where a copy can be kept."
            )
        return result

    def release(self) -> None:
        while self._kept:
            self._kept.pop().release()

    def _share_out(self, layout: Layout) -> None:
        """One large file, or a database, arrives as one partition; a small table maybe as many."""
        wanted = layout.better_partitions(self._most)
        self._partitions = wanted or layout.partitions
        if wanted:
            # Sorted, since the order that a shuffle delivers in would show in the rounding.
            self._kept.append(keep(self._cells.repartition(wanted).sortWithinPartitions("cell")))
            self._cells = self._kept[-1].cells
