import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tests.models import counts, sizes
from tests.portfolios import portfolio


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    counts().save(folder / "counts")
    sizes().save(folder / "sizes")
    return folder / "counts", folder / "sizes" / "model.json"


@pytest.fixture
def rows(tmp_path):
    frame = portfolio(50, seed=3).drop(columns="Amount")
    frame.to_parquet(tmp_path / "rows.parquet")
    return frame


def test_it_writes_what_predict_returns(command, engine, saved, rows):
    status, out, _ = command(
        *("score", saved[0], "rows.parquet", "--out", "scores.csv", "--engine", engine),
        *("--severity", saved[1], "--quantile", 0.9, "--quantile", 0.995, "--posteriors"),
        *("--deductible", "Age", "--limit", 2000, "--rebalance"),
    )
    wanted = counts().predict(
        rows,
        severity=sizes(),
        quantiles=[0.9, 0.995],
        posteriors=True,
        deductible="Age",
        limit=2000,
        rebalance=True,
    )
    assert status == 0
    assert_frame_equal(pd.read_csv("scores.csv"), wanted, check_dtype=False, rtol=1e-12)
    assert f"pure_premium {wanted['pure_premium'].sum():,.2f}" in out
    assert f"multiplied by {sizes().summary['actual_over_expected']:.4f}" in out


def test_bad_rows_are_all_counted_and_earlier_scores_survive(command, engine, saved, tmp_path):
    (tmp_path / "rows").mkdir()
    for part in range(3):
        frame = portfolio(20, seed=part)
        frame.loc[:part, "Fuel"] = "lpg"
        frame.to_parquet(tmp_path / "rows" / f"{part}.parquet")
    (tmp_path / "scores.csv").write_text("earlier")
    status, _, err = command("score", saved[0], "rows", "--out", "scores.csv", "--engine", engine)
    assert status == 2
    assert "6 of 60 rows cannot be scored" in err
    assert "never saw: 6 rows ('lpg')" in err
    assert "Traceback" not in err
    assert (tmp_path / "scores.csv").read_text() == "earlier"


def test_it_says_what_it_did_with_doubtful_rows(command, saved, rows):
    rows.loc[:1, "Fuel"], rows.loc[9, "Density"] = "lpg", None
    rows.drop(columns="Exposure").rename(columns=str.upper).to_csv("rows.csv", index=False)
    status, out, err = command(
        *("score", saved[0], "rows.csv", "--out", "scores.parquet", "--engine", "local"),
        *("--on-invalid", "empty", "--unseen-as-base"),
    )
    scores = pd.read_parquet("scores.parquet")
    assert status == 0
    assert "the scores are rates" in err
    assert "Density is missing: 1 row (Id 10" in err
    assert "2 rows ('lpg'). They are scored at the base level" in err
    assert f"expected {scores['expected'].sum():,.2f}" in out
    assert scores["ID"].equals(rows["Id"])
    assert list(scores["reason"].dropna().index) == [0, 1, 9]


def test_an_id_keeps_its_leading_zeros(command, saved, rows):
    ids = rows["Id"].map("{:05}".format)
    rows.assign(Id=ids).to_csv("rows.csv", index=False)
    assert command("score", saved[0], "rows.csv", "--out", "s.csv", "--engine", "local")[0] == 0
    assert pd.read_csv("s.csv", dtype=str)["Id"].equals(ids)


def test_set_says_how_the_input_is_read_and_nothing_else(command, saved, rows):
    with pd.ExcelWriter("rows.xlsx") as book:
        rows[:5].to_excel(book, sheet_name="old", index=False)
        rows.to_excel(book, sheet_name="new", index=False)
    arguments = "score", saved[0], "rows.xlsx", "--out", "s.csv", "--engine", "local", "--set"
    assert command(*arguments, "data.sheet=new")[0] == 0
    assert_frame_equal(pd.read_csv("s.csv"), counts().predict(rows), check_dtype=False)
    status, _, err = command(*arguments, "data.where=Age > 30")
    assert (status, "only the keys that say how INPUT is read" in err) == (2, True)


def test_it_overwrites_neither_its_input_nor_its_model(command, saved, rows):
    for out in ("./rows.parquet", saved[0] / "clusters.csv", saved[1].with_name("tables.xlsx")):
        status, _, err = command(
            "score",
            saved[0],
            "rows.parquet",
            "--severity",
            saved[1],
            "--out",
            out,
            "--engine=local",
        )
        assert (status, "would alter the input" in err) == (2, True)
    assert_frame_equal(pd.read_parquet("rows.parquet"), rows)
    beside = saved[0] / "scores.csv"
    assert command("score", saved[0], "rows.parquet", "--out", beside, "--engine=local")[0] == 0
