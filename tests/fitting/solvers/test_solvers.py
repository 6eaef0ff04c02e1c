import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spark_gcwm
from benchmarks.simulated import frequency_config, policies
from spark_gcwm.config import load_config
from spark_gcwm.engines import LocalEngine
from spark_gcwm.engines.base import total
from spark_gcwm.engines.threads import as_they_come
from spark_gcwm.fitting.passes import RowsRunner, Runner, together
from spark_gcwm.fitting.solvers.em import aitken_gain, em
from spark_gcwm.fitting.solvers.newton import newton
from spark_gcwm.fitting.solvers.quasi_newton import quasi_newton
from spark_gcwm.fitting.starts.proposals import Starts
from spark_gcwm.pipeline.fit import Job
from tests.portfolios import COUNT_EFFECTS, PROPORTIONS, frequency, portfolio


def test_procedures_share_passes_and_each_gets_its_own_answers():
    def procedure(numbers):
        answers = []
        for number in numbers:
            answers += yield [number]
        return answers

    passes = []

    class Tenfold(Runner):
        def map_reduce(self, tasks):
            passes.append(tasks)
            return [10 * task for task in tasks]

    nested = together([procedure([1, 2, 3]), together([procedure([4]), procedure([])])])
    assert Tenfold().run(nested) == [[10, 20, 30], [[40], []]]
    assert passes == [[1, 4], [2], [3]]


@pytest.mark.parametrize("size", [0, 1, 2, 7, 12])
def test_results_are_added_in_their_order(size):
    assert total([None, *([i] for i in range(size))]) == (list(range(size)) or None)


def test_aitken_finds_the_limit_of_a_geometric_sequence():
    trace = -(0.9 ** np.arange(10))
    assert aitken_gain(trace) == pytest.approx(-trace[-2])
    assert aitken_gain([0, 1, 3, 6, 10]) == np.inf


@pytest.fixture(scope="module")
def large():
    return portfolio(20_000)


@pytest.fixture(scope="module")
def from_a_sample(large):
    return spark_gcwm.fit({**frequency(), "fit": {"sample_rows": 1000}}, large)


def test_known_parameters_are_recovered(from_a_sample):
    table = from_a_sample.coefficients
    assert (np.abs(table["estimate"] - COUNT_EFFECTS.ravel()) < 3 * table["std_error"]).all()
    assert_allclose(from_a_sample.clusters["proportion"], PROPORTIONS, atol=0.01)


@pytest.mark.parametrize("settings", [{"method": "em", "sample_rows": 1000}, {"effort": 1}])
def test_neither_method_nor_sample_changes_the_optimum(large, from_a_sample, settings):
    other = spark_gcwm.fit({**frequency(), "fit": settings}, large)
    assert other.summary["converged"]
    assert other.summary["loglik"] == pytest.approx(from_a_sample.summary["loglik"], abs=1e-3)
    for column in ("estimate", "std_error"):
        assert_allclose(other.coefficients[column], from_a_sample.coefficients[column], atol=1e-3)


@pytest.mark.parametrize("method", ["newton", "em"])
def test_a_fit_that_did_not_converge_says_so(large, method):
    settings = {"sample_rows": 300, "max_iterations": 1, "method": method, "effort": 1}
    model = spark_gcwm.fit({**frequency(), "fit": settings}, large.head(5000))
    assert not model.summary["converged"]
    assert model.sweep["status"].tolist() == ["not converged"]
    assert any("did not converge" in warning for warning in model.summary["warnings"])


def test_results_that_were_added_up_are_let_go():
    results = as_they_come(np.ones, [3] * 50)
    first = weakref.ref(next(results))
    for _ in range(10):
        next(results)
    assert first() is None
    assert total(results).tolist() == [39] * 3


def test_quasi_newton_climbs_a_ridge_sooner_than_em_and_needs_the_curvature_once():
    config, engine = load_config(frequency_config(2)), LocalEngine()
    with Job(config, engine, engine.table(policies(10_000))).loaded() as data:
        starts = Starts(data, config.model.families[0], data.encoding.marginals)
        start, tasks = starts.k_means(2, np.random.default_rng(0)), []

        class Watched(RowsRunner):
            def _after_pass(self, asked, _):
                tasks.extend(asked)

        runner, options = RowsRunner(data.sample_rows), data.start_options(1e-6, 30)
        quick = Watched(data.sample_rows).run(quasi_newton(start, options))
        top = runner.run(newton(quick.mixture, data.start_options(1e-6, 100))).value
        assert top - quick.value < (top - runner.run(em(start, options)).value) / 3
        assert (np.diff(quick.trace) > 0).all()
        assert [task.curvature for task in tasks] == [True] + [False] * (len(tasks) - 1)
