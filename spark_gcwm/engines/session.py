"""The one place where a Spark session is made."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyspark.sql import SparkSession

from spark_gcwm.engines.threads import cores
from spark_gcwm.errors import InputError

_LOG_SETTINGS = Path(__file__).with_name("log4j2.properties")


def java_found() -> bool:
    home = os.environ.get("JAVA_HOME")
    return shutil.which("java", path=os.path.join(home, "bin") if home else None) is not None


@contextmanager
def spark_session() -> Iterator[SparkSession]:
    """The active session, else that of spark-submit or Spark Connect, else a local one."""
    if active := SparkSession.getActiveSession():
        yield active
        return
    builder = SparkSession.builder
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    if not submitted and "SPARK_REMOTE" not in os.environ:
        builder = builder.config(map=dict(_local_settings()))
    session = builder.getOrCreate()
    try:
        yield session
    finally:
        session.stop()


def _local_settings() -> dict[str, str]:
    if not java_found():
        raise InputError(
            "Spark needs Java 17 or later, and none was found. Install it (on Debian or Ubuntu: "
            "apt install openjdk-17-jre-headless) or set JAVA_HOME. Or run with --engine local."
        )
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    return {
        "spark.master": f"local[{cores()}]",
        "spark.app.name": "spark-gcwm",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": os.environ.get("SPARK_DRIVER_MEMORY", "4g"),
        "spark.driver.extraJavaOptions": f"-Dlog4j2.configurationFile={_LOG_SETTINGS.as_uri()}",
        "spark.sql.shuffle.partitions": str(cores()),
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
