"""Curves, surfaces, credibility and searched pairs, as a user fits them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import poisson

import spark_gcwm
from spark_gcwm import InputError
from tests.agreement import assert_same_fit
from tests.model.references import LAYERED, USUAL


def age_effect(age):
    return 0.8 * np.exp(-(age - 18) / 8) + 0.25 * np.sin(age / 9)


def policies(n, seed=0, interaction=0.0):
    """Claims that depend on Age, Region and Fuel, and not on Noise or Colour."""
    rng = np.random.default_rng(seed)
    region, fuel, age = rng.integers(0, 12, n), rng.integers(0, 2, n), rng.integers(18, 81, n)
    eta = age_effect(age) + 0.3 * np.sin(region) + 0.2 * fuel - 1
    eta += interaction * (fuel - 0.5) * (age - 49) / 31
    exposure = rng.uniform(0.2, 1, n)
    return pd.DataFrame(
        {
            "Exposure": exposure,
            "Age": age,
            "Region": np.char.add("R", region.astype(str)),
            "Fuel": np.where(fuel, "diesel", "petrol"),
            "Noise": rng.lognormal(size=n),
            "Colour": rng.choice(list("abcde"), n),
            "Truth": np.exp(eta),
            "Claims": rng.poisson(exposure * np.exp(eta)),
        }
    )


def fit(formula, frame, settings=None, **model):
    model = {"formula": formula, "family": "poisson", "k": 1, **model}
    exposure = {"exposure": "Exposure"} if "Exposure" in frame else {}
    fitted = spark_gcwm.fit({"model": model | exposure, "fit": settings or {}}, data=frame)
    assert fitted.summary["converged"]
    return fitted


def pairs_of(model):
    return [name for name in model.tables["terms"]["term"] if name.startswith("pair(")]


def rates(model, frame, **columns):
    """The rates of the frame's first row, with those columns in place of its own."""
    varied = pd.DataFrame(columns)
    varied = varied.assign(**{name: frame[name].iloc[0] for name in frame if name not in varied})
    return model.predict(varied)["rate"].to_numpy()


def test_the_likelihood_is_unpenalised_and_the_criteria_count_effective_freedom():
    frame = policies(6000)
    model = fit("Claims ~ s(Age) + re(Region) + Fuel", frame)
    summary, expected = model.summary, model.predict(frame)["expected"]
    assert summary["loglik"] == pytest.approx(poisson.logpmf(frame["Claims"], expected).sum())
    assert summary["aic"] == pytest.approx(2 * summary["n_params"] - 2 * summary["loglik"])
    assert 2 + 3 + 8 < summary["n_params"] < 2 + 10 + 11
    assert expected.sum() == pytest.approx(frame["Claims"].sum(), rel=1e-4)


def effects_of(model, term):
    """On the link's scale, with their standard errors."""
    rows = model.tables["effects"].query("term == @term").set_index("level")
    error = np.log(rows["ci_high"] / rows["relativity"]) / 1.96
    return rows.assign(effect=np.log(rows["relativity"]), error=error)


def test_a_curve_and_credibility_agree_with_mgcv():
    """The figures are from mgcv 1.8-41, by REML, for s(Age, k = 20) + s(Region, bs = "re")."""
    model = fit("Claims ~ s(Age) + re(Region) + Fuel", policies(6000))
    ages, regions = effects_of(model, "s(Age)")[::8], effects_of(model, "re(Region)")[::3]
    curve = np.array([0.7861, 0.2968, -0.1007, -0.2983, -0.3143, -0.211, 0.0287, 0.156])
    errors = [0.0788, 0.0461, 0.0493, 0.0515, 0.0523, 0.0506, 0.0493, 0.05]
    assert_allclose(ages["effect"] - ages["effect"].mean(), curve - curve.mean(), atol=0.02)
    assert_allclose(ages["error"], errors, rtol=0.15)
    assert_allclose(regions["effect"], [0.0092, 0.011, -0.1344, 0.0625], atol=0.002)
    assert_allclose(regions["error"], [0.1008, 0.1024, 0.1043, 0.1017], rtol=0.02)
    assert model.summary["n_params"] == pytest.approx(2 + 5.006 + 9.827, abs=0.3)


def test_the_intervals_cover_a_curve_as_often_as_they_should():
    covered = []
    for seed in range(50):
        ages = effects_of(fit("Claims ~ s(Age) + Region + Fuel", policies(2000, seed)), "s(Age)")
        truth = age_effect(ages["centre"])
        truth -= np.average(truth, weights=ages["exposure"])
        covered.append(np.abs(ages["effect"] - truth) < 1.96 * ages["error"])
    assert 0.92 < np.concatenate(covered).mean() < 0.98


@pytest.mark.parametrize("groups", [8, 400])
def test_credibility_is_buhlmann_straubs_in_the_balanced_gaussian_case(groups):
    rng = np.random.default_rng(0)
    y = rng.normal(1000, 60, (groups, 1)) + rng.normal(0, 100, (groups, 6))
    frame = pd.DataFrame({"y": y.ravel(), "Risk": np.repeat(np.arange(groups), 6)})
    model = fit("y ~ re(Risk)", frame, family="gaussian")
    within = y.var(axis=1, ddof=1).mean()
    between = y.mean(axis=1).var(ddof=1) - within / 6
    z = 6 / (6 + within / between)
    premiums = z * y.mean(axis=1) + (1 - z) * y.mean()
    assert_allclose(rates(model, frame, Risk=range(groups)), premiums, atol=0.5)
    assert model.clusters["dispersion"].item() == pytest.approx(within, rel=5e-3)


def test_terms_without_any_effect_shrink_to_nothing():
    cells = pd.MultiIndex.from_product([range(30), list("abcde"), [0, 1, 2]]).to_frame(False)
    model = fit("y ~ s(x) + re(g)", cells.set_axis(["x", "g", "y"], axis=1))
    assert model.summary["n_params"] == pytest.approx(1, abs=0.02)


def test_a_constant_number_and_a_single_level_do_no_harm():
    frame = policies(500).assign(Same=3.5, One="a")
    model = fit("Claims ~ Fuel + s(Same) + re(One) + s(Same, Age)", frame, interactions="auto")
    assert model.predict(frame)["expected"].sum() == pytest.approx(frame["Claims"].sum(), rel=1e-4)


@pytest.mark.parametrize(("direction", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_a_monotone_curve_never_turns_back_although_the_experience_does(direction, sign):
    frame = policies(8000, interaction=0.6).assign(Age=lambda f: -sign * f["Age"])
    ages = np.sort(frame["Age"].unique())
    free = np.diff(rates(fit("Claims ~ s(Age) + Fuel", frame), frame, Age=ages))
    model = fit(f"Claims ~ s(Age, {direction}) + Fuel", frame, interactions="auto")
    steps = np.diff(rates(model, frame, Age=ages))
    assert (sign * free < -1e-3).any()
    assert (sign * steps >= -1e-12).all()
    assert sign * steps.sum() > 0.2
    assert pairs_of(model) == []


def test_a_surface_finds_a_hot_spot_that_two_curves_miss():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 1, (12_000, 2)), columns=["Long", "Lat"])
    truth = 1.2 * np.exp(-((frame["Long"] - 0.3) ** 2 + (frame["Lat"] - 0.6) ** 2) / 0.02)
    frame["Claims"] = rng.poisson(np.exp(truth))
    surface, curves = (
        np.std(np.log(fit(f"Claims ~ {terms}", frame).predict(frame)["rate"]) - truth)
        for terms in ("s(Long, Lat)", "s(Long) + s(Lat)")
    )
    assert surface < 0.07 < curves / 2


def test_the_zero_part_takes_a_curve():
    frame, rng = policies(10_000), np.random.default_rng(1)
    psi = expit(-1 + 1.5 * np.sin(frame["Age"] / 10))
    frame["Claims"] = rng.poisson(3 * frame["Exposure"]) * (rng.random(len(frame)) > psi)
    model = fit("Claims ~ s(Noise) | s(Age)", frame, family="zip")
    assert_allclose(model.predict(frame)["rate"], 3 * (1 - psi), atol=0.25)


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("case", [*USUAL, *LAYERED], ids=str)
def test_every_family_finds_a_straight_line_and_next_to_nothing_in_noise(case, k):
    frame = case.frame([700, 500][:k]).assign(g=lambda f: f.index % 10)
    plain = spark_gcwm.fit(case.config(k), data=frame)
    config = case.config(k, formula=f"y ~ {'x + ' * (k - 1)}s(x) + re(g)")
    model = spark_gcwm.fit(config, data=frame)
    assert model.summary["converged"]
    assert model.summary["n_params"] < plain.summary["n_params"] + 9
    assert -2 < model.summary["loglik"] - plain.summary["loglik"] < 12


def test_the_search_adds_the_pair_that_is_there_and_prices_better_for_it():
    frame, later = policies(15_000, interaction=0.6), policies(5000, 1, interaction=0.6)
    formula = "Claims ~ s(Age) + s(Noise) + re(Region) + re(Colour) + Fuel"
    models = [fit(formula, frame, interactions=wanted) for wanted in ("auto", "none")]
    assert [*map(pairs_of, models)] == [["pair(Age, Fuel)"], []]
    with_pair, without = (np.std(np.log(m.predict(later)["rate"] / later["Truth"])) for m in models)
    assert with_pair < without / 2


def test_the_search_stops_at_the_number_asked_for_and_skips_what_the_formula_has():
    frame = policies(15_000, interaction=0.6)
    frame["Claims"] *= np.where((frame["Colour"] == "a") & (frame["Region"] == "R1"), 3, 1)
    formula = "Claims ~ s(Age) + re(Region) + re(Colour) + Fuel"
    assert len(pairs_of(fit(formula, frame, interactions="auto"))) == 2
    assert len(pairs_of(fit(formula, frame, interactions=1))) == 1
    assert pairs_of(fit(f"{formula} + re(Colour, Region) + Age:Fuel", frame, interactions=5)) == []


@pytest.mark.parametrize("overdispersed", [False, True])
def test_the_search_adds_a_pair_in_at_most_one_run_of_ten_when_there_is_none(overdispersed):
    runs = []
    for seed in range(20):
        frame = policies(3000, seed)
        if overdispersed:
            frame["Claims"] *= np.random.default_rng(seed).geometric(0.3, len(frame))
        formula = "Claims ~ s(Age) + s(Noise) + re(Region) + re(Colour) + Fuel"
        runs.append(pairs_of(fit(formula, frame, interactions="auto")))
    assert sum(map(bool, runs)) <= 2


def test_a_tail_heavier_than_the_familys_is_not_taken_for_evidence():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"Size": rng.lognormal(7, 1.4, 6000), "Town": rng.integers(0, 600, 6000)})
    model = fit("Size ~ re(Town)", frame, family="gamma")
    assert np.std(np.log(model.predict(frame)["rate"])) < 0.05


def test_spark_gives_the_same_tariff(spark):
    frame = policies(4000, interaction=1.0).assign(Town=lambda f: f.index % 300)
    formula = "Claims ~ s(Age) + s(Noise, decreasing) + re(Town) + re(Region, Colour) + Fuel"
    config = {"model": {"formula": formula, "family": "negbin", "k": 1, "interactions": "auto"}}
    frame["Claims"] *= np.random.default_rng(0).geometric(0.5, len(frame))
    local = spark_gcwm.fit(config, data=frame)
    spread = spark_gcwm.fit(config, data=spark.createDataFrame(frame).repartition(3))
    assert_same_fit(spread, local)
    assert pairs_of(spread) == ["pair(Age, Fuel)"]
    assert_allclose(spread.predict(frame)["rate"], local.predict(frame)["rate"], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "more", "message"),
    [
        ("Claims ~ s(Age)", {"settings": {"method": "em"}}, "em cannot fit s"),
        ("Claims ~ Age", {"interactions": "all"}, "give none, auto, or the most pairs"),
        ("Claims ~ Age", {"interactions": True}, "give none, auto, or the most pairs"),
        ("Claims ~ s(Region)", {}, r"is not a number(.|\n)*re\(Region\)"),
        ("Claims ~ s(Claims)", {}, "The response Claims is also among the terms"),
        ("Claims ~ re(Regoin)", {}, "Did you mean 'Region'"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(formula, more, message):
    with pytest.raises(InputError, match=message):
        fit(formula, policies(300), **more)


def test_a_curve_that_runs_off_where_there_are_no_claims_takes_ever_longer_steps():
    """Its effect there goes past −100, which at 3 for each step would take about 60 passes."""
    rng = np.random.default_rng(0)
    age = np.where(rng.random(4000) < 0.3, rng.integers(30, 100, 4000), rng.integers(30, size=4000))
    rate = np.exp(np.sin(age / 2)) * (age < 30)
    frame = pd.DataFrame({"Age": age, "Exposure": 1e3, "Claims": rng.poisson(1e3 * rate)})
    model = {"formula": "Claims ~ s(Age)", "family": "poisson", "exposure": "Exposure", "k": 1}
    summary = spark_gcwm.fit({"model": model}, frame).summary
    assert summary["converged"]
    assert summary["passes"] < 50
