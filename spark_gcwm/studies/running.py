"""A study as the command runs it: its runs, its tracking and its files."""

import json
from collections.abc import Callable, Sequence

import pandas as pd

from spark_gcwm._version import VERSION
from spark_gcwm.config import Config, load_config
from spark_gcwm.engines import open_engine
from spark_gcwm.errors import InputError
from spark_gcwm.results.folder import Folder
from spark_gcwm.studies.coverage import COVERAGE
from spark_gcwm.studies.inflation import INFLATION
from spark_gcwm.studies.partition import PARTITION
from spark_gcwm.studies.study import Study
from spark_gcwm.studies.trial import K_MEANS

STUDIES = {study.name: study for study in (COVERAGE, PARTITION, INFLATION)}


def run_study(
    study: Study,
    engine_name: str,
    folder: Folder,
    runs: int,
    seed: int,
    overrides: Sequence[str],
    progress: Callable[[str], None],
) -> pd.DataFrame:
    with open_engine(engine_name) as engine:
        records = study.run(engine, runs, seed, tuple(overrides), progress)
    summary = study.summary(records)
    folder.publish(
        {
            f"{study.name}.csv": summary.to_csv(index=False).encode(),
            f"{study.name}_runs.csv": records.to_csv(index=False).encode(),
        }
    )
    return summary
