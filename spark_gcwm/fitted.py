"""A fitted model, as Python users hold it."""

import os
from typing import Any

import pandas as pd

from spark_gcwm.results.folder import Folder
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

        Folder(path).publish(output_files(self._result))

    def __repr__(self) -> str:
        return "<spark_gcwm.Model {family}, K = {k}, BIC {bic:,.1f}>".format(**self.summary)
