"""Mixtures of every family, marginal and structure: E-steps, derivatives, solvers and storage."""

import json
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from spark_gcwm.fitting.passes import RowsRunner
from spark_gcwm.fitting.solvers.base import SolverOptions
from spark_gcwm.fitting.solvers.em import em, m_step
from spark_gcwm.fitting.solvers.newton import newton
from spark_gcwm.fitting.storage import mixture_from_json, mixture_to_json
from spark_gcwm.model.design_matrix import DenseDesign
from spark_gcwm.model.information import extrapolated, information
from spark_gcwm.model.kernel import e_step, row_gradients
from spark_gcwm.model.marginals import MARGINALS, STRUCTURES, MarginalSpec
from spark_gcwm.model.memberships import ClusterWeighted
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.objective import LogLikelihood
from spark_gcwm.model.regression import Regression
from spark_gcwm.model.rows import Covariates, Rows
from tests.model.differences import assert_score_and_information
from tests.model.references import EVERY, LAYERED, USUAL, Case, usual

SPECS = {
    "gaussian": MarginalSpec("gaussian", ("t", "s")),
    "lognormal": MarginalSpec("lognormal", ("u",)),
    "categorical": MarginalSpec("categorical", ("level",)),
    "poisson": MarginalSpec("poisson", ("count",)),
    "binomial": MarginalSpec("binomial", ("successes",), 5),
}
_STRUCTURED = [(usual("poisson"), name) for name in STRUCTURES if name != "VVV"]


def over(cases):
    return pytest.mark.parametrize(
        ("case", "structure"), [*((case, "VVV") for case in cases), *_STRUCTURED], ids=str
    )


@cache
def simulated(case, structure):
    """Rows with every kind of marginal, and a mixture near the one that they were drawn from."""
    frame, rng = case.frame((300, 200)), np.random.default_rng(3)
    group, n = frame["component"].to_numpy(), len(frame)
    numbers = {
        "t": frame["t"].to_numpy() * 0.6,
        "s": rng.normal(frame["t"] * (0.5 - 0.4 * group), 1 + group),
        "u": rng.lognormal(0.5 * group),
        "count": rng.poisson(1 + group) * 1.0,
        "successes": rng.binomial(5, 0.3 + 0.2 * group) * 1.0,
    }
    covariates = Covariates(n, numbers, {"level": rng.integers(0, 3, n)}, {"level": tuple("abc")})
    case_weights = rng.integers(1, 3, n) * 1.0
    pooled = tuple(
        marginal.pooled(SPECS[kind], covariates, case_weights).constrained(structure)
        for kind, marginal in MARGINALS.items()
    )
    rows = Rows(
        covariates,
        case.outcome(frame),
        {
            "mean": DenseDesign(np.array([np.ones(n), frame["x"]])),
            "zero": DenseDesign(np.ones((1, n))),
        },
        {},
        np.vstack([np.ones(n), *(marginal.statistics(covariates) for marginal in pooled)]),
        sum(marginal.log_base(covariates) for marginal in pooled),
        case_weights,
    )
    parts = len(case.family.parts)
    regressions = [
        Regression.of(case.family, {"mean": truth[:2], "zero": truth[2:3]}, truth[parts + 1 :])
        for truth in map(case.truth, (0, 1))
    ]
    totals = (0.1 + 0.8 * (np.c_[[0, 1]] == group)) @ rows.statistics.T
    return rows, Mixture(ClusterWeighted(np.ones(1), pooled).estimate(totals), tuple(regressions))


@over(EVERY)
def test_the_score_and_louis_information_are_the_derivatives_of_the_likelihood(case, structure):
    rows, mixture = simulated(case, structure)
    derivatives = information(mixture, e_step(rows, mixture))
    assert_score_and_information(
        lambda step: e_step(rows, mixture.move(step), missing_information=False).loglik,
        derivatives.score,
        derivatives.observed,
        mixture.units,
    )


def test_derivatives_hold_with_an_uninflated_component_a_dropped_term_and_an_offset():
    rows, mixture = unlike_components()
    rows = replace(rows, offsets={"mean": rows.designs["mean"].column(1) ** 2 / 5})
    mixture = mixture.with_component(0, mixture.components[0].without(np.array([1])))
    derivatives = information(mixture, e_step(rows, mixture))
    assert_score_and_information(
        lambda step: e_step(rows, mixture.move(step)).loglik,
        derivatives.score,
        derivatives.observed,
        mixture.units,
    )


def unlike_components():
    """A component without zero inflation and one with it, whose statistics differ in size."""
    rows, mixture = simulated(usual("zinb"), "VVV")
    return rows, mixture.with_component(0, simulated(usual("negbin"), "VVV")[1].components[0])


def test_the_rows_scores_add_up_to_the_gradient():
    rows, mixture = unlike_components()
    gradient = e_step(rows, mixture).gradient(mixture)
    assert_allclose(row_gradients(rows, mixture).total(rows.case_weights), gradient, rtol=1e-10)


@pytest.mark.parametrize("components", [[0, 1], [1]])
def test_extrapolated_statistics_are_right_to_second_order(components):
    rows, mixture = unlike_components()
    origin = mixture.take(np.array(components))
    direction = np.random.default_rng(0).normal(size=origin.n_params)

    def errors(length):
        moved = origin.move(length * direction)
        gap = e_step(rows, moved) - extrapolated(e_step(rows, origin), origin, moved)
        return np.array([gap.loglik, np.linalg.norm(gap.gradient(origin))])

    assert_allclose(errors(2e-3) / errors(1e-3), [8, 4], rtol=0.05)


def test_a_row_s_label_is_its_most_probable_component_and_of_equals_the_first():
    rows, mixture = unlike_components()
    tied = mixture.take(np.array([1, 0, 1, 0]))
    assert_array_equal(tied.labels(rows), tied.responsibilities(rows).argmax(axis=0))
    assert set(tied.labels(rows)) == {0, 1}


@pytest.mark.parametrize("case", [*USUAL, *LAYERED], ids=str)
def test_the_likelihood_is_the_sum_over_components(case):
    rows, mixture = simulated(case, "VVV")
    responses = [case.log_density(rows.outcome, r.predictors(rows)) for r in mixture.components]
    joint = np.log(mixture.proportions)[:, None] + responses + rows.log_base
    for marginal, index in mixture.memberships.placed_marginals:
        joint += marginal.natural @ rows.statistics[index]
    sufficient = e_step(rows, mixture)
    assert_allclose(sufficient.loglik, rows.case_weights @ logsumexp(joint, axis=0), rtol=1e-12)
    assert_allclose(
        sufficient.log_certainty, rows.case_weights @ (joint.max(0) - logsumexp(joint, axis=0))
    )


@pytest.mark.parametrize("case", EVERY, ids=str)
def test_any_split_of_the_rows_gives_the_same_statistics(case):
    rows, mixture = simulated(case, "VVV")
    order = np.random.default_rng(4).permutation(len(rows))
    # An empty piece, one of a single row, and two large ones.
    first, *others = (e_step(rows.take(i), mixture) for i in np.split(order, [0, 1, 170]))
    whole, added = e_step(rows, mixture), sum(others, first)
    for name in {field.name for field in fields(whole)} - {"penalised", "prior"}:
        assert_allclose(getattr(added, name), getattr(whole, name), rtol=1e-6)


SOLVED = over([*USUAL, *LAYERED, Case("gamma", "inverse"), Case("binomial", "cloglog")])
OPTIONS = SolverOptions(LogLikelihood(), 1e-5, 500)


@SOLVED
def test_from_near_the_truth_em_and_newton_reach_the_same_optimum(case, structure):
    rows, start = simulated(case, structure)
    fits = [RowsRunner(rows).run(solver(start, OPTIONS)) for solver in (em, newton)]
    assert all(fit.converged for fit in fits)
    assert fits[0].value == pytest.approx(fits[1].value, abs=1e-3)
    assert fits[0].value > e_step(rows, start).loglik + 1


@SOLVED
def test_an_m_step_never_lowers_the_likelihood(case, structure):
    """Each step is taken whatever it gains, so nothing here can hide a fall. The memberships'
    estimates are exact, and a GLM's step is safe if it is short."""
    rows, mixture = simulated(case, structure)
    logliks = []
    for share in (0, 0.2, 0, 0.2, 0.2, 0):
        fit = RowsRunner(rows).run(OPTIONS.e_step(mixture))
        logliks.append(fit.stats.loglik)
        mixture = m_step(fit, share)
    assert (np.diff(logliks) > -1e-9).all()
    assert logliks[-1] > logliks[0]


class Ridge(LogLikelihood):
    """The log-likelihood less a penalty on every component's slope."""

    def value(self, mixture, stats):
        return stats.loglik - 500 * sum(c.values[1] ** 2 for c in mixture.components)

    def component_information(self, mixture, stats, k):
        score, curvature = super().component_information(mixture, stats, k)
        penalty = np.diag(1000.0 * (np.arange(len(score)) == 1))
        return score - penalty @ mixture.components[k].values, curvature + penalty

    def information(self, mixture, stats):
        whole = super().information(mixture, stats)
        for component, positions in zip(
            mixture.components, mixture.parameter_positions, strict=True
        ):
            whole.score[positions[1]] -= 1000 * component.values[1]
            whole.complete[positions[1], positions[1]] += 1000
        return whole


@pytest.mark.parametrize("solver", [em, newton])
def test_solvers_maximize_the_objective_and_not_the_likelihood(solver):
    rows, start = simulated(usual("poisson"), "VVV")
    likeliest = RowsRunner(rows).run(newton(start, OPTIONS))
    fit = RowsRunner(rows).run(solver(likeliest.mixture, replace(OPTIONS, objective=Ridge())))
    assert fit.converged
    assert fit.quadratic().gain < 1e-3
    assert fit.stats.loglik < likeliest.stats.loglik - 1
    assert fit.value > Ridge().value(likeliest.mixture, likeliest.stats) + 1


@over(EVERY)
def test_a_stored_mixture_reads_back_the_same(case, structure):
    rows, mixture = simulated(case, structure)
    read = mixture_from_json(json.loads(json.dumps(mixture_to_json(mixture), allow_nan=False)))
    assert read.n_params == mixture.n_params
    assert_array_equal(read.log_score(rows), mixture.log_score(rows))
    assert_array_equal(read.memberships.natural, mixture.memberships.natural)
