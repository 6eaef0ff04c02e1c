"""A fit, or one of its stages, from the table to the published result."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from spark_gcwm.config import Config
from spark_gcwm.engines import Engine, Table, open_engine
from spark_gcwm.engines.threads import one_blas_thread
from spark_gcwm.fitting.callbacks import Callback, Callbacks
from spark_gcwm.fitting.choice import Choice
from spark_gcwm.fitting.fitted_model import FittedModel
from spark_gcwm.fitting.stages import Stages, SweepResult
from spark_gcwm.fitting.sweep import size_order
from spark_gcwm.fitting.training_data import TrainingData
from spark_gcwm.fitting.zero_inflation.partition import Partition
from spark_gcwm.fitting.zero_inflation.refine import JointFit
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.rows import Array
from spark_gcwm.pipeline.checkpoints import Checkpoints
from spark_gcwm.pipeline.delivery import deliver
from spark_gcwm.pipeline.held_out import write_held_out
from spark_gcwm.pipeline.load import load, pack, with_lots
from spark_gcwm.pipeline.opening import read_result
from spark_gcwm.pipeline.rejected import write_rejected
from spark_gcwm.results.assembly import assemble
from spark_gcwm.results.large_losses import require_cappable, with_claims
from spark_gcwm.results.result import Result
from spark_gcwm.sources.table import model_table
from spark_gcwm.storage.folder import Folder
from spark_gcwm.tracking.record import recorded

STAGES = ("load", "sweep", "partition", "refine")


def stages_of(config: Config) -> tuple[str, ...]:
    """The stages that a configuration needs. The last one gives the result."""
    return STAGES if any(family.count_family for family in config.model.families) else STAGES[:2]


def fit(
    config: Config,
    engine: Engine | str,
    table: Table | None = None,
    folder: Folder | None = None,
    only: str | None = None,
    display: Callback | None = None,
) -> Result | None:
    """Run every stage, reusing those stored in `folder`; or `only` one, on the stored earlier ones.

    It returns the result if the last stage was run. `table` replaces the one at data.path. An
    engine that is given by name is opened only once the folder and MLflow are at hand.
    """
    with (
        folder.locked() if folder else nullcontext(),
        recorded(config, "fit", table is not None, folder, only) as record,
    ):
        with open_engine(engine) as opened:
            start = config.fit.start.model if config.fit.start else None
            earlier = read_result(start, config.tracking).fitted_model if start else None
            job = Job(config, opened, table, folder, Callbacks(display or Callback(), record))
            with job.loaded() as data:
                result = job.run_stages(data, earlier, only)
                # After the fit, so that a failed run leaves the earlier list alone.
                write_rejected(config, opened, table, folder, data.profile)
                if only in (None, "load"):
                    write_held_out(config, job.source, data.encoding.spec, folder)
        return result and deliver(result, record, folder)


@dataclass
class Job:
    """One run of the stages, which times them, tells the callback, and gathers their warnings.

    folder: where stage results are stored, and picked up again.
    source: the joined and filtered table, once it is loaded.
    """

    config: Config
    engine: Engine
    table: Table | None = None
    folder: Folder | None = None
    callback: Callback = field(default_factory=Callback)
    source: Table = field(init=False)
    timings: dict[str, float] = field(default_factory=dict, init=False)
    warnings: list[str] = field(default_factory=list, init=False)

    @contextmanager
    def loaded(
        self, bases: Mapping[str, str] | None = None, also: Sequence[str] = (), trial: bool = False
    ) -> Iterator[TrainingData]:
        """The load stage. The blocks are released afterwards.

        bases: base levels to keep.
        also: columns that `source` must have beside the model's.
        trial: whether a refit's trial fit will later leave out some of the fitted rows.
        """
        config, blocks = self.config, None
        require_cappable(config)
        try:
            with one_blas_thread():
                with self.stage("load"):
                    self.callback.progress("reading the table")
                    self.source, warnings = model_table(config, self.engine, self.table, also)
                    keep_lots = trial or config.cross_validates
                    if keep_lots or (config.fit.holdout and not config.fit.holdout_where):
                        self.source = with_lots(config, self.source, also)
                    spec, blocks = pack(config, self.source, keep_lots)
                    data, row_warnings = load(
                        config, spec, blocks, self.engine.spread, self.callback, bases
                    )
                    self.warnings += warnings + row_warnings
                    self.callback.facts(_facts(data) | self.engine.versions.of(config.data))
                yield data
        finally:
            if blocks is not None:
                blocks.release()

    def run_stages(
        self,
        data: TrainingData,
        earlier: FittedModel | None = None,
        only: str | None = None,
        numbering: Callable[[Mixture], Array] = size_order,
    ) -> Result | None:
        """The stages after loading. `earlier` is a model to start from."""
        needed = stages_of(self.config)
        checkpoints = Checkpoints(self.folder, self.config, data, earlier, only)
        if only in (None, "load"):
            checkpoints.write("load", {**_facts(data), "warnings": self.warnings})
        else:
            checkpoints.reusable("load")
        if only == "load":
            return None

        stages = Stages(self.config, data, earlier)
        swept = self._sweep(stages, data, checkpoints)
        joints: list[JointFit] = []
        if "refine" in needed and only != "sweep":
            partitions = self._partition(stages, swept, checkpoints)
            if only != "partition":
                with self.stage("refine"):
                    joints = stages.refine(swept, partitions)
                    self.callback.candidates([joint.candidate for joint in joints])
        return self.result(data, swept, joints, numbering) if only in (None, needed[-1]) else None

    def result(
        self,
        data: TrainingData,
        swept: SweepResult,
        joints: Sequence[JointFit],
        numbering: Callable[[Mixture], Array],
    ) -> Result:
        candidates = [*swept.candidates, *(joint.candidate for joint in joints)]
        choice = Choice(self.config, data, candidates, swept.baseline.mixture)
        if choice.needs_folds:
            with self._timed("folds"):
                self.callback.progress(f"cross-validating on {self.config.fit.folds} folds")
                choice = choice.cross_validated()
        with self._timed("finish"):
            result = assemble(self.config, data, swept, joints, choice, self.warnings, numbering)
            result = with_claims(result, self.config, self.source)
        return result.amended(timings=dict(self.timings))

    @contextmanager
    def stage(self, name: str, reused: bool = False) -> Iterator[None]:
        """Time a stage and tell the callback, even if it is reused, so that the record is whole."""
        with self.callback.stage(name), self._timed(name):
            if reused:
                self.callback.progress(f"reusing the stored result of the {name} stage")
            yield

    def _sweep(self, stages: Stages, data: TrainingData, checkpoints: Checkpoints) -> SweepResult:
        stored = checkpoints.reusable("sweep")
        if checkpoints.only not in (None, "sweep"):
            return SweepResult.from_json(stored, data.encoding)
        with self.stage("sweep", reused=stored is not None):
            swept = SweepResult.from_json(stored, data.encoding) if stored else stages.sweep()
            if self.folder and not stored:
                checkpoints.write("sweep", swept.to_json(data.encoding))
            # After storing, so that a job that is killed during a slow callback keeps its sweep.
            self.callback.candidates(swept.candidates)
        return swept

    def _partition(
        self, stages: Stages, swept: SweepResult, checkpoints: Checkpoints
    ) -> list[Partition]:
        stored = checkpoints.reusable("partition")
        if checkpoints.only not in (None, "partition"):
            return stages.stored_partition(swept, stored["cell_sizes"])
        with self.stage("partition", reused=stored is not None):
            if stored:
                partitions = stages.stored_partition(swept, stored["cell_sizes"])
            else:
                partitions = stages.partition(swept)
                checkpoints.write("partition", {"cell_sizes": [p.sizes for p in partitions]})
            self.callback.facts({"cells": sum(len(partition.cells) for partition in partitions)})
        return partitions

    @contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.timings[name] = round(time.perf_counter() - started, 3)


def _facts(data: TrainingData) -> dict[str, Any]:
    profile = data.profile
    return {
        "rows_read": profile.n_read,
        "n_rows": profile.n_rows,
        "rows_held_out": profile.n_held,
        "rows_invalid": profile.n_faulty,
        "fingerprint": f"{profile.fingerprint:016x}",
    }
