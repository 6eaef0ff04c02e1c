"""The Python interface."""

import os
from typing import Any

import pandas as pd

from spark_gcwm.config import ConfigLike, load_config
from spark_gcwm.engines import engine_for, open_engine
from spark_gcwm.pipeline.job import Job
from spark_gcwm.results.folder import Folder
from spark_gcwm.results.reading import read_result
from spark_gcwm.results.result import Result


class Model:
    """A fitted model, as `fit` and `load` return it."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def summary(self) -> dict[str, Any]:
        """As summary.json."""
        return self._result.summary

    @property
    def coefficients(self) -> pd.DataFrame:
        """As coefficients.csv."""
        return self._result.tables["coefficients"].copy()

    @property
    def clusters(self) -> pd.DataFrame:
        """As clusters.csv."""
        return self._result.tables["clusters"].copy()

    @property
    def sweep(self) -> pd.DataFrame:
        """As sweep.csv."""
        return self._result.tables["sweep"].copy()

    @property
    def zero_inflation(self) -> pd.DataFrame:
        """As zero_inflation.csv."""
        return self._result.tables["zero_inflation"].copy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the files that the `fit` command writes, to a folder."""
        from spark_gcwm.reporting import output_files

        Folder(path).write(output_files(self._result))

    def __repr__(self) -> str:
        return "<spark_gcwm.Model {family}, K = {k}, BIC {bic:,.1f}>".format(**self.summary)


def fit(config: ConfigLike, data: Any = None, *, engine: str = "spark") -> Model:
    """Fit the model that a configuration (a path or a dict) describes.

    `data` replaces data.path. A Spark frame is fitted on Spark and a pandas frame in-process.
    Without `data`, `engine` ("spark" or "local") says which reads the table.
    """
    settings = load_config(config)
    if data is not None:
        own = engine_for(data)
        result = Job(settings, own, own.table(data)).run()
    else:
        with open_engine(engine) as opened:
            result = Job(settings, opened).run()
    assert result is not None
    return Model(result)


def load(model: str | os.PathLike[str]) -> Model:
    """Open a model from a fit's folder or its model.json."""
    return Model(read_result(model))
