"""A design that keeps its factors as codes, beside the same design with every entry stored."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spark_gcwm
from spark_gcwm.config import load_config
from spark_gcwm.design.design import Design
from spark_gcwm.design.encoding import Encoding
from spark_gcwm.design.spec import ModelSpec
from spark_gcwm.design.standardization import independent, standardized
from spark_gcwm.engines.threads import one_blas_thread
from spark_gcwm.fitting.training_data import TrainingData
from spark_gcwm.model.block_design import BlockDesign
from spark_gcwm.model.coded_design import CodedDesign, ProductBasis
from spark_gcwm.model.design_matrix import DenseDesign, least_squares
from spark_gcwm.model.families import FAMILIES
from spark_gcwm.model.kernel import e_step, row_gradients
from spark_gcwm.model.marginals import MARGINALS, MarginalSpec
from spark_gcwm.model.memberships import ClusterWeighted
from spark_gcwm.model.mixture import Mixture
from spark_gcwm.model.regression import Regression
from spark_gcwm.model.rows import Covariates

# `near` is all but a function of B, so that standardization changes a column of B that follows it.
TERMS = ["A", "B", "D", "x", "I(x^2)", "near", "A:B", "B:D", "x:B", "A:B:D"]
formulas = st.builds(
    lambda intercept, terms: " + ".join([intercept, *terms]),
    st.sampled_from("01"),
    st.lists(st.sampled_from(TERMS), min_size=1, max_size=5, unique=True),
)
shapes = st.tuples(st.integers(2, 60), st.integers(2, 5), st.integers(2, 4))


@pytest.fixture(scope="module", autouse=True)
def small_products():
    with one_blas_thread():
        yield


def encoded(formula, sizes, n):
    """A standardized encoding, and rows for it."""
    rng = np.random.default_rng([*sizes, n])
    levels = {f: tuple(f"{f}{i}" for i in range(m)) for f, m in zip("ABD", sizes, strict=True)}
    codes = {f: rng.integers(len(v), size=n).astype(np.uint8) for f, v in levels.items()}
    numbers = {"N": rng.poisson(1, n) * 1.0, "x": rng.normal(3, 1, n)}
    numbers["near"] = codes["B"] + rng.normal(0, 0.005, n)
    covariates = Covariates(n, numbers, codes, levels)
    config = load_config({"model": {"formula": f"N ~ {formula}", "family": "zinb"}})
    encoding = Encoding.of(ModelSpec.outline(config, levels), levels, {f: f + "1" for f in levels})
    designs = {p: standardized(d, covariates, np.ones(n), {}) for p, d in encoding.designs.items()}
    marginal = MARGINALS["gaussian"].pooled(
        MarginalSpec("gaussian", ("x",)), covariates, np.ones(n)
    )
    return replace(encoding, designs=designs, marginals=(marginal,)), covariates, rng


def dense(design, covariates):
    """X·Tᵀ, straight from what each column is."""
    raw = np.ones((len(design.columns), covariates.size))
    for values, column in zip(raw, design.columns, strict=True):
        levels = iter(column.levels)
        for variable, factor in zip(column.term, column.factors, strict=True):
            if factor is None:
                values *= variable.expression.evaluate(covariates)
            else:
                values *= covariates.codes[factor] == covariates.levels[factor].index(next(levels))
    return DenseDesign(design.transform @ raw)


def assert_close(actual, wanted):
    assert_allclose(actual, wanted, rtol=1e-7, atol=1e-7 * max(1, np.abs(wanted).max(initial=0)))


@given(formulas, formulas, shapes, st.integers(20, 400))
def test_every_product_is_that_of_the_dense_matrix(mean, zero, sizes, n):
    encoding, covariates, rng = encoded(f"{mean} | {zero}", sizes, n)
    coded, other = (d.coded_matrix(covariates) for d in encoding.designs.values())
    x, z = (dense(d, covariates).values.T for d in encoding.designs.values())
    beta, weights = rng.normal(size=x.shape[1]), rng.normal(size=n)
    assert_close(coded.product(beta), x @ beta)
    assert_close(coded.transposed_product(weights), weights @ x)
    assert_close(coded.cross_product(weights), x.T * weights @ x)
    assert_close([*map(coded.column, range(coded.n_columns))], x.T)
    for index in (slice(3, 11), rng.integers(n, size=5), np.arange(0)):
        assert_close(
            coded.take(index).cross_product(weights[index]), (x.T * weights)[:, index] @ x[index]
        )
    several = DenseDesign(rng.normal(size=(4, n)))
    assert_close(coded.cross_products(several), np.einsum("ia,ib,ji->abj", x, x, several.values))
    curve = CodedDesign(rng.integers(7, size=n), ProductBasis((rng.normal(size=(7, 3)),)))
    for design, values in (
        (other, z),
        (DenseDesign(z.T), z),
        (curve, curve.basis.matrix[curve.codes]),
    ):
        assert_close(coded.cross_product(weights, design), x.T * weights @ values)
        assert_close(design.cross_product(weights, coded), values.T * weights @ x)
        wanted = np.einsum("ia,ib,ji->abj", x, values, several.values)
        assert_close(coded.cross_products(several, design), wanted)
        assert_close(design.cross_products(several, coded), wanted.swapaxes(0, 1))


@given(formulas, formulas, shapes, st.integers(20, 400), st.booleans())
def test_the_e_step_of_a_mixture_with_a_zero_part_is_the_same(mean, zero, sizes, n, both_coded):
    encoding, covariates, rng = encoded(f"{mean} | {zero}", sizes, n)
    rows, designs = encoding.rows(covariates, rng.uniform(1, 3, n)), encoding.designs
    stored = replace(rows, designs={p: dense(d, covariates) for p, d in designs.items()})
    coded = {p: designs[p].coded_matrix(covariates) for p in ["mean", "zero"][: 1 + both_coded]}
    rows = replace(rows, designs={**stored.designs, **coded})
    components = tuple(
        Regression.of(
            FAMILIES[family],
            {part: rng.normal(0, 0.1, len(design.columns)) for part, design in designs.items()},
            rng.normal(size=1),
        )
        for family in ("zinb", "negbin")
    )
    totals = rng.dirichlet([1, 1], n).T @ rows.statistics.T
    mixture = Mixture(ClusterWeighted(np.ones(1), encoding.marginals).estimate(totals), components)

    actual, wanted = e_step(rows, mixture), e_step(stored, mixture)
    assert wanted.finite
    for name in ("loglik", "totals", "scores", "informations", "missing_information"):
        assert_close(getattr(actual, name), getattr(wanted, name))

    actual, wanted = row_gradients(rows, mixture), row_gradients(stored, mixture)
    weights, direction = rng.random(n), rng.normal(size=mixture.gradient_spans[-1].stop)
    assert_close(actual.products(weights), wanted.products(weights))
    assert_close(weights @ actual.along(direction), wanted.total(weights) @ direction)
    assert_close(
        weights @ actual.along(direction) ** 2, direction @ wanted.products(weights) @ direction
    )


def test_a_level_that_standardization_changes_joins_the_dense_block():
    encoding, covariates, _ = encoded("near + B + A", (50, 4, 2), 400)
    design = encoding.designs["mean"]
    assert [design.columns[j].label for j in design.standardization.changed] == ["near", "B = B3"]
    assert design.matrix(covariates).stored_columns == design.stored_columns == 4
    assert_close(design.matrix(covariates).column(4), dense(design, covariates).column(4))


@pytest.mark.parametrize(("levels", "layout"), [(20, DenseDesign), (60, BlockDesign)])
def test_only_a_wide_design_is_coded(levels, layout):
    encoding, covariates, _ = encoded("A + B + x", (levels, 3, 2), 100)
    assert type(encoding.rows(covariates).designs["mean"]) is layout


@given(formulas, shapes, st.integers(20, 400))
def test_aliasing_and_least_squares_agree_with_the_singular_values(formula, sizes, n):
    encoding, covariates, rng = encoded(formula.replace("near", "x"), sizes, n)
    design, ones, target = encoding.designs["mean"], np.ones(n), rng.normal(size=n)
    coded, x = design.coded_matrix(covariates), dense(design, covariates).values.T
    kept = independent(design, coded.cross_product(ones), n)
    for width in (len(kept) // 3 + 1, len(kept)):
        assert kept[:width].sum() == np.linalg.matrix_rank(x[:, :width], 1e-7)
    nearest = x[:, kept] @ np.linalg.lstsq(x[:, kept], target, rcond=None)[0]
    assert_allclose(coded.product(least_squares(coded, target, ones)), nearest, atol=1e-6)


def zones(n, levels):
    rng = np.random.default_rng(0)
    zone, group = rng.permutation(np.arange(n) % levels), rng.random(n) < 0.4
    year, fuel = rng.integers(2015, 2025, n), rng.integers(3, size=n)
    eta = 1 + group + rng.normal(0, 0.2, levels)[zone] + 0.1 * fuel + 0.01 * (year - 2020) ** 2
    factors = pd.DataFrame(
        {"Zone": zone, "Region": zone % 4, "Fuel": fuel, "Make": rng.integers(9, size=n)}
    )
    claims = rng.poisson(np.exp(eta))
    return factors.map("v{:04}".format).assign(
        Year=year, x=rng.normal(4.0 * group), N=claims, Inflated=claims * (rng.random(n) > 0.3)
    )


@pytest.mark.parametrize(
    "model",
    [
        {"formula": "N ~ Region + Zone + Fuel * Year + I(Year^2)", "family": "negbin", "k": 1},
        {"formula": "N ~ Zone + Year", "marginals": {"gaussian": ["x"]}, "k": 2},
        {"formula": "Inflated ~ Zone + x | Zone", "family": "zip", "k": 1},
        {"formula": "N ~ Zone + Fuel + s(x) + re(Make)", "k": 1},
    ],
    ids=["aliased", "mixture", "zero part", "penalised"],
)
def test_a_wide_fit_is_the_same_by_either_layout(model, engine, request, monkeypatch):
    frame = zones(6000, 60)
    config = {"model": {"family": "poisson", **model}, "fit": {"effort": 1, "sample_rows": 3000}}
    table = request.getfixturevalue("spark").createDataFrame(frame) if engine == "spark" else frame
    coded = spark_gcwm.fit(config, table)
    assert coded._result.fitted_model.encoding.designs["mean"].by_code
    prices = coded.predict(frame).expected
    monkeypatch.setattr(Design, "by_code", False)
    stored = spark_gcwm.fit(config, frame)
    assert coded.summary["loglik"] == pytest.approx(stored.summary["loglik"], abs=1e-4)
    assert coded.coefficients.std_error.notna().sum() >= 60
    pd.testing.assert_frame_equal(coded.coefficients, stored.coefficients, rtol=1e-4, atol=1e-4)
    assert_allclose(prices, stored.predict(frame).expected, rtol=1e-5)


def test_a_rare_level_that_common_ones_add_up_to_is_aliased():
    encoding, covariates, rng = encoded("x + D + B + A", (60, 5, 3), 2000)
    zone, design = covariates.codes["A"], encoding.designs["mean"]
    covariates = replace(covariates, codes={**covariates.codes, "B": zone % 5})
    weights = np.where(zone < 55, rng.uniform(1e4, 1e5, 2000), 0.03)
    kept = independent(design, design.matrix(covariates).cross_product(weights), weights.sum())
    aliased = [column.level for column, keep in zip(design.columns, kept, strict=True) if not keep]
    assert aliased == ["A55", "A57", "A58", "A59"]


def test_a_factor_of_2000_levels_is_never_dense_and_each_pass_declares_its_size(monkeypatch):
    frame, original, undeclared = zones(100_000, 2000), TrainingData.map_reduce, []

    def map_reduce(data, tasks):
        results = original(data, tasks)
        declared = sum(task.result_bytes(len(frame)) for task in tasks)
        undeclared.append(len(pickle.dumps((results, data.encoding))) - declared)
        return results

    monkeypatch.setattr(TrainingData, "map_reduce", map_reduce)
    model = {"formula": "N ~ Zone + Region + x", "family": "poisson", "k": 1}
    tracemalloc.start()
    try:
        fitted = spark_gcwm.fit({"model": model, "fit": {"sample_rows": 60_000}}, frame)
        prices = fitted.predict(frame).expected
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 60_000 * 2000
    assert max(undeclared) < 2**20
    # At a Poisson GLM's maximum, each level's expected claims are its actual ones.
    assert_allclose(prices.groupby(frame.Zone).sum(), frame.N.groupby(frame.Zone).sum(), rtol=1e-5)
    assert fitted.coefficients.std_error.notna().sum() == 2001
