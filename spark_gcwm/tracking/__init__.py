"""Runs, logged models and the registry in MLflow, which is imported only when tracking is on."""

from spark_gcwm.tracking.run import Run, tracked

__all__ = ["Run", "tracked"]
