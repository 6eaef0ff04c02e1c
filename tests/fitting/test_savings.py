"""What a fit does to save passes changes nothing that it reports of the chosen model."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import spark_gcwm
from benchmarks.simulated import FORMULA, frequency_config, policies
from spark_gcwm.config import load_config
from spark_gcwm.engines import LocalEngine
from spark_gcwm.fitting import leaderboard
from spark_gcwm.fitting.leaderboard import Leaderboard
from spark_gcwm.pipeline import load
from spark_gcwm.pipeline.fit import Job


@cache
def with_a_narrow_cluster():
    """A twentieth of the policies are in one town, and some policies never claim."""
    frame, rng = policies(150_000), np.random.default_rng(1)
    in_town = rng.random(len(frame)) < 0.05
    frame.loc[in_town, "Density"] = 27_000 * rng.lognormal(0, 0.02, in_town.sum())
    means = frame["Exposure"] * 0.6 * frame["Density"] ** 0.05
    return frame.assign(ClaimNb=rng.poisson(means) * (rng.random(len(frame)) > 0.3))


def fitted(k, **model):
    config = {**frequency_config(k, **model), "fit": {"sample_rows": 5000}}
    return spark_gcwm.fit(config, with_a_narrow_cluster())


def test_equal_rows_count_towards_the_size_of_the_condensed_table():
    frame = pd.concat([policies(8000)] * 20, ignore_index=True)
    config = load_config({**frequency_config(2), "fit": {"sample_rows": 2000}})
    with Job(config, LocalEngine(), LocalEngine().table(frame)).loaded() as data:
        assert data.stand_in.noiseless
        assert data.stand_in.size > 8000 / 4


def test_the_papers_model_is_the_same_without_the_savings(monkeypatch):
    model = {"formula": f"{FORMULA} | 1", "family": "zip"}
    quick = fitted("1..3", **model)
    monkeypatch.setattr(load, "_stand_in", lambda *_: None)
    monkeypatch.setattr(Leaderboard, "enter", lambda *_: None)
    slow = fitted("1..3", **model)

    assert quick.summary["passes"] <= 20 < slow.summary["passes"]
    assert quick.summary["loglik"] == pytest.approx(slow.summary["loglik"], abs=1e-3)
    errors = slow.coefficients["std_error"].to_numpy()
    assert quick.coefficients["std_error"].to_numpy() == pytest.approx(errors, rel=0.01)
    tests, wanted = (m.zero_inflation.query("scope == 'joint'") for m in (quick, slow))
    assert tests["statistic"].tolist() == pytest.approx(wanted["statistic"].tolist(), abs=0.02)
    scores = wanted["score_statistic"].tolist()
    assert tests["score_statistic"].tolist() == pytest.approx(scores, rel=0.01)

    stopped = quick.sweep.query("status == 'stopped'")
    assert stopped[["family", "k", "selected"]].to_numpy().tolist() == [["zip", 2, False]]
    assert "before its zero parts were tested" in stopped["note"].item()
    assert "stopped" not in set(slow.sweep["status"])


@pytest.mark.parametrize(("criterion", "is_stopped"), [("bic", True), ("holdout", False)])
def test_a_slow_candidate_that_cannot_win_is_stopped(monkeypatch, criterion, is_stopped):
    monkeypatch.setattr(leaderboard, "_PATIENCE", leaderboard._LAST_STEPS)
    fit = {"sample_rows": 2000, "criterion": criterion, "holdout": 0.1, "effort": 1}
    config = {**frequency_config([1, 4], marginal=False), "fit": fit}
    frame = policies(30_000)
    frame["ClaimNb"] = np.random.default_rng(0).poisson(frame["Exposure"])
    model = spark_gcwm.fit(config, frame)
    assert model.summary["converged"]
    assert (model.sweep["status"].iloc[-1] == "stopped") == is_stopped
