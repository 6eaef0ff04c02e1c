import numpy as np
import pandas as pd
import pytest
import yaml

import spark_gcwm
from spark_gcwm.config import load_config
from tests.exports import text_of, with_value
from tests.portfolios import portfolio


def drafted(command, *arguments):
    status, text, errors = command("init", *arguments)
    assert status == 0, errors
    with open("model.yaml", "w", encoding="utf-8") as file:
        file.write(text)
    return load_config("model.yaml"), text


def fitted(*overrides):
    return spark_gcwm.fit(load_config("model.yaml", overrides), engine="local").summary


def test_a_messy_export_runs_as_it_is(command, tmp_path):
    frame = portfolio(600).drop(columns=["Inflated", "Group"])
    frame = frame.rename(columns={"Id": "Policy No", "Claims": "Claim Count", "Age": "Age: #1"})
    frame = frame.assign(Zone=np.arange(600) % 3, Cover=["NO", "no", "null", ""] * 150, Note="")
    (tmp_path / "a: b.csv").write_text(text_of(with_value(frame, "Age: #1", 9, "old"), ";"))
    config, text = drafted(command, "a: b.csv")
    assert (config.data.id, config.model.exposure) == ("Policy No", "Exposure")
    assert config.model.family == ("poisson",)
    assert config.model.formula == (
        "`Claim Count` ~ log(Density) + Fuel + I(`Age: #1`) + C(Zone) + Cover"
    )
    assert config.model.marginals == {"lognormal": ("Density",)}
    assert "Left out: Amount" in text
    assert "row 9: 'old'" in text
    assert fitted("model.k=1")["n_rows"] == 599


def test_an_amount_on_a_policy_table(command, tmp_path, engine):
    frame = portfolio(300)
    frame["Amount"] *= frame.Claims > 0
    frame[["Id", "Claims", "Amount", "Fuel"]].to_parquet(tmp_path / "p.parquet")
    config, _ = drafted(command, "p.parquet", "--response", "amount", "--engine", engine)
    assert (config.model.formula, config.model.family) == ("Amount ~ Fuel", ("lognormal",))
    assert fitted("model.k=1")["n_rows"] == (frame.Claims > 0).sum()


def test_settings_are_passed_on(command, tmp_path):
    with pd.ExcelWriter(tmp_path / "p.xlsx") as book:
        for year in ("2023", "2024"):
            portfolio(60).to_excel(book, sheet_name=year, index=False)
    assert "data.sheet" in command("init", "p.xlsx")[2]
    assert drafted(command, "p.xlsx", "--set", "data.sheet=2024")[0].data.sheet == "2024"


def test_it_asks_for_a_response_that_it_cannot_guess(command, real_data):
    status, _, errors = command("init", real_data / "students.csv")
    assert status == 2
    assert "--response COLUMN" in errors
    config, _ = drafted(command, real_data / "students.csv", "--response", "WEIGHT")
    assert config.model.family == ("gaussian",)
    assert fitted("model.k=1")["n_rows"] == 270


@pytest.mark.parametrize(
    ("name", "response", "family"),
    [
        ("freMTPLfreq.parquet", "ClaimNb", "poisson"),
        ("freMTPLsev.rda", "ClaimAmount", "lognormal"),
        ("ExCWM.csv", "Y", "binomial"),
    ],
)
def test_the_public_tables(command, real_data, name, response, family):
    _, text = drafted(command, real_data / name)
    model = yaml.safe_load(text)["model"]
    assert (model["formula"].split()[0], model["family"]) == (response, family)
    assert fitted("model.k=1")["converged"]
