"""A client with no Java, against a Spark Connect server."""

import textwrap

import pandas as pd
import pyspark
import pytest

import spark_gcwm
from tests.agreement import assert_same_fit
from tests.cluster.processes import LOOPBACK, SPARK_HOME, free_port, run, started
from tests.portfolios import frequency

pytestmark = [
    pytest.mark.cluster,
    pytest.mark.skipif(pyspark.__version__ < "4", reason="pyspark 3.5 has no Connect server"),
]


@pytest.fixture(scope="module")
def client(java, installed, tmp_path_factory):
    """Runs the installed Python as a client of the server."""
    folder, port = tmp_path_factory.mktemp("connect"), free_port()
    command = [
        *(SPARK_HOME / "bin/spark-submit", "--master", "local[2]"),
        *("--class", "org.apache.spark.sql.connect.service.SparkConnectServer"),
        *("--conf", f"spark.connect.grpc.binding.address={LOOPBACK}"),
        *("--conf", f"spark.connect.grpc.binding.port={port}"),
        *("--conf", "spark.ui.enabled=false", "spark-internal"),
    ]
    python = installed / "bin/python"
    remote = {"SPARK_REMOTE": f"sc://{LOOPBACK}:{port}", "JAVA_HOME": folder}
    with started(command, folder / "server.log", PYSPARK_PYTHON=python) as server:
        server.says("Spark Connect server started")
        yield lambda where, *arguments, status=0: run([python, *arguments], where, status, **remote)


def test_the_commands_fit_and_score(client, study, tmp_path):
    config, policies, expected = study
    client(tmp_path, "-m", "spark_gcwm", "fit", config, "--out", "out")
    assert_same_fit(spark_gcwm.load(tmp_path / "out"), expected)
    data = config.with_name("policies")
    client(tmp_path, "-m", "spark_gcwm", "score", "out", data, "--out", "scores.parquet")
    scores = pd.read_parquet(tmp_path / "scores.parquet").sort_values("Id", ignore_index=True)
    pd.testing.assert_frame_equal(scores, expected.predict(policies), atol=1e-6)


def test_a_fault_in_the_data_exits_with_2(client, study, tmp_path):
    query = f"SELECT * FROM parquet.`{study[0].with_name('policies')}` WHERE CAST(Fuel AS INT) > 0"
    source = ("--set", "data.path=null", "--set", f"data.query={query}")
    arguments = ("fit", study[0], "--out", "out", *source)
    errors = client(tmp_path, "-m", "spark_gcwm", *arguments, status=2).stderr
    assert "cannot be cast" in errors
    assert "org.apache.spark" not in errors


def test_a_pipeline_runs_where_caching_and_settings_are_refused(client, study, tmp_path):
    """Open-source Spark refuses neither, so the client is made to, as serverless Spark does."""
    config, policies, _ = study
    settings = {**frequency(), "fit": {"effort": 1, "sample_rows": 1000}}
    script = f"""
        from pyspark.errors import AnalysisException
        from pyspark.ml import Pipeline, PipelineModel
        from pyspark.sql import SparkSession
        from spark_gcwm.ml import GCWM

        spark = SparkSession.builder.getOrCreate()
        frame = spark.read.parquet({str(config.with_name("policies"))!r})
        refused = []

        def refuse(*arguments):
            refused.append(arguments)
            raise AnalysisException("[NOT_SUPPORTED_WITH_SERVERLESS]")

        def get(conf, key, *default, allowed=type(spark.conf).get):
            return refuse() if key == "spark.master" else allowed(conf, key, *default)

        type(frame).persist = type(frame).cache = refuse
        type(spark.conf).get = get
        Pipeline(stages=[GCWM({settings!r})]).fit(frame).save({str(tmp_path / "pipeline")!r})
        assert any(refused) and not spark.catalog.listTables()
        loaded = PipelineModel.load({str(tmp_path / "pipeline")!r})
        loaded.stages[0].model.save("out")
        loaded.transform(frame).orderBy("Id").toPandas().to_csv("scores.csv")
    """
    client(tmp_path, "-c", textwrap.dedent(script))
    expected = spark_gcwm.fit(settings, policies)
    assert_same_fit(spark_gcwm.load(tmp_path / "out"), expected)
    scores = pd.read_csv(tmp_path / "scores.csv")
    pd.testing.assert_series_equal(scores.expected, expected.predict(policies).expected)
