import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from spark_gcwm.reporting.spreadsheets import csv_text, workbook
from tests.reporting.pages import HOSTILE


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", " =1", "-1\n"])
def test_text_that_would_be_a_formula_gets_an_apostrophe(text):
    written = csv_text(pd.DataFrame({text: [text], "x": [-1.5]}))
    rows = list(csv.reader(io.StringIO(written, newline="")))
    assert rows == [[f"'{text}", "x"], [f"'{text}", "-1.5"]]


def test_other_text_is_written_as_it_is():
    levels = ["-1", "+2.5", "-1e-3", "[0,1)", "15+", "a=b", "a\r=b"]
    written = csv_text(pd.DataFrame({"level": levels}))
    assert list(pd.read_csv(io.StringIO(written), dtype=str)["level"]) == levels


def test_no_csv_file_has_a_formula(hostile_files):
    texts = [content.decode() for name, content in hostile_files.items() if name.endswith(".csv")]
    cells = {cell for text in texts for row in csv.reader(io.StringIO(text)) for cell in row}
    assert {"'=1+1", "'@SUM(A1)", HOSTILE[0]} <= cells
    assert not any(cell.startswith(("=", "@")) for cell in cells)


def test_the_workbook_holds_every_table_and_no_formula(hostile_files, hostile_result):
    book = openpyxl.load_workbook(io.BytesIO(hostile_files["tables.xlsx"]))
    filled = {name: table for name, table in hostile_result.tables.items() if len(table)}
    assert book.sheetnames == ["summary", *filled]
    for name, table in filled.items():
        header, *rows = book[name].values
        assert (list(header), len(rows)) == (list(table.columns), len(table))
        assert book[name].freeze_panes == "A2"
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n", "b"}
    assert {cell.value for cell in cells} >= set(HOSTILE[:-1])
    read = pd.read_excel(io.BytesIO(hostile_files["tables.xlsx"]), "coefficients")
    np.testing.assert_allclose(read["estimate"], filled["coefficients"]["estimate"])


def test_values_that_excel_lacks():
    table = pd.DataFrame({"x": [np.inf, np.nan, 1.0], "n": pd.array([None, 1, 2], "Int64")})
    summary = {"a": {"b": np.float64(2)}, "warnings": ["=A1"], "c": None, "d": np.nan}
    book = openpyxl.load_workbook(io.BytesIO(workbook(summary, {"t": table})))
    assert list(book["t"].values)[1:] == [("inf", None), (None, 1), (1, 2)]
    assert list(book["summary"].values)[1:3] == [("a.b", 2), ("warnings", "=A1")]
