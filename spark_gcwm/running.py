"""A fit as the commands and the library run it: the job, its tracking and its files."""

from contextlib import nullcontext

from spark_gcwm.config import Config
from spark_gcwm.engines import Engine, Table
from spark_gcwm.pipeline.job import Job
from spark_gcwm.pipeline.monitor import Monitor
from spark_gcwm.results.folder import Folder
from spark_gcwm.results.result import Result


def run_fit(
    config: Config,
    engine: Engine,
    table: Table | None = None,
    folder: Folder | None = None,
    stage: str | None = None,
    display: Monitor | None = None,
) -> Result | None:
    with folder.claimed() if folder else nullcontext():
        result = Job(config, engine, table, folder, display or Monitor()).run(stage)
        if result and folder:
            from spark_gcwm.reporting import output_files

            folder.publish(output_files(result))
    return result
