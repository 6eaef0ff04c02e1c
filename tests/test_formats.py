"""Each folder in formats/ holds what one format version stored. Never write them again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import spark_gcwm
from spark_gcwm.results.result import FORMAT_VERSION

FIXTURES = Path(__file__).with_name("formats")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    return shutil.copytree(FIXTURES / str(request.param), tmp_path / "stored")


def test_a_stored_model_opens_whole_and_scores_the_same(stored, tmp_path):
    model = spark_gcwm.load(stored / "model.json")
    expected = pd.read_csv(stored / "scores.csv")
    scores = model.predict(pd.read_csv(stored / "policies.csv").head(len(expected)))
    pd.testing.assert_frame_equal(scores[expected.columns], expected, check_dtype=False, rtol=1e-9)

    model.save(tmp_path / "again")
    before, after = (
        json.loads((f / "model.json").read_text()) for f in (stored, tmp_path / "again")
    )
    for part in ("summary", "tables", "exhibits"):
        assert {key: after[part][key] for key in before[part]} == before[part]
    assert (tmp_path / "again" / "report.html").stat().st_size > 10_000


def test_stored_stages_are_picked_up(stored, command):
    written = spark_gcwm.load(stored).summary["loglik"]
    (stored / "model.json").unlink()
    status, _, errors = command(
        "refine", stored / "config.yaml", "--out", stored, "--engine", "local"
    )
    assert status == 0, errors
    assert spark_gcwm.load(stored).summary["loglik"] == pytest.approx(written, abs=1e-3)
