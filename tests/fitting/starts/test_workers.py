"""The search for a large model's starts, which runs on the executors."""

import pickle

import numpy as np
import pytest

import spark_gcwm
from spark_gcwm.engines.spark.engine import SparkEngine
from spark_gcwm.fitting.starts import workers
from spark_gcwm.model.families import FAMILIES
from tests.agreement import assert_same_fit
from tests.portfolios import frequency, portfolio, severity

TOWNS = portfolio(8000).assign(Town=np.random.default_rng(1).integers(155, size=8000))
QUICK = {"fit": {"effort": 1}}


@pytest.fixture
def jobs(monkeypatch):
    """The number of items in each job that was sent to the executors."""
    sizes, spread = [], SparkEngine.spread

    def counted(engine, function, items):
        sizes.append(len(items))
        return spread(engine, function, items)

    monkeypatch.setattr(SparkEngine, "spread", counted)
    return sizes


@pytest.mark.parametrize(
    "config",
    [
        frequency(formula="Claims ~ log(Density) + C(Town)"),
        severity(formula="Amount ~ s(Age) + C(Town)", marginals={}, gating="log(Density)"),
    ],
    ids=["counts", "gated amounts"],
)
def test_the_executors_find_what_the_driver_would(spark, jobs, config):
    on_spark = spark_gcwm.fit(config | QUICK, spark.createDataFrame(TOWNS))
    assert sum(jobs) >= on_spark.summary["starts"] > 5
    assert_same_fit(on_spark, spark_gcwm.fit(config | QUICK, TOWNS), tolerance=1e-4)


def test_a_small_model_is_not_worth_a_job(spark, jobs):
    assert spark_gcwm.fit(frequency() | QUICK, spark.createDataFrame(TOWNS)).summary["converged"]
    assert jobs == []


def test_a_sample_that_is_too_large_to_send_stays_on_the_driver(spark, jobs, monkeypatch):
    monkeypatch.setattr(workers, "_MOST_SENT", len(TOWNS))
    config = frequency(formula="Claims ~ log(Density) + C(Town)") | QUICK
    assert spark_gcwm.fit(config, spark.createDataFrame(TOWNS)).summary["converged"]
    assert jobs == []


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_a_family_under_any_link_can_come_back_from_an_executor(family):
    for link in (family.link, *family.other_links):
        returned = pickle.loads(pickle.dumps(family.with_link(link)))
        assert (returned.name, returned.link) == (family.name, link)
