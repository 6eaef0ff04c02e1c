"""docs/walkthrough.md, followed to the letter."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from spark_gcwm.demo import N_POLICIES
from spark_gcwm.demo.portfolio import simulate

PAGE = (Path(__file__).parents[1] / "docs" / "walkthrough.md").read_text()
BLOCKS = re.compile(r"(?:Save this as `(.+?)`[^\n]*\n\n)?```(\w+)\n((?s:.*?))```")


def test_its_commands_end_in_premiums(command):
    for name, table in zip(("policies.csv", "claims.csv"), simulate(N_POLICIES), strict=True):
        table.to_csv(name, index=False)
    session = {}
    for name, language, text in BLOCKS.findall(PAGE):
        if name:
            Path(name).write_text(text)
        elif language == "python":
            exec(text, session)
        else:
            program, *arguments = shlex.split(text)
            status, _, err = command(*arguments)
            assert (program, status) == ("spark-gcwm", 0), err

    assert all(Path(folder, "report.html").is_file() for folder in ("counts", "sizes", "check"))
    quotes, layer = pd.read_csv("quotes.csv"), pd.read_csv("layer.csv")
    pd.testing.assert_frame_equal(quotes, session["quotes"], check_dtype=False)
    assert layer["pure_premium"].between(0, quotes["pure_premium"], inclusive="neither").all()
    shown = [float(premium) for premium in re.findall(r"(?m)^\| A-\d .* ([\d.]+) \|$", PAGE)]
    assert quotes["pure_premium"].tolist() == pytest.approx(shown, abs=1)
