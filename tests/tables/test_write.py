"""Users' text stays text, in every file and page that the package writes."""

import csv

import pandas as pd
import pytest

from helpers import InputError, display, read_table, write_table

HOSTILE = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", " =1"]


def test_no_cell_of_a_csv_is_a_formula(tmp_path):
    table = pd.DataFrame({"=heading": HOSTILE, "x": -1.5}, pd.Index(HOSTILE, name="=name"))
    write_table(table, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header == ["'=name", "'=heading", "x"]
    assert rows == [[f"'{text}", f"'{text}", "-1.5"] for text in HOSTILE]


def test_a_csv_keeps_every_digit(tmp_path):
    table = pd.DataFrame({"name": ["é", "b"], "x": [1 / 3, -2e-17]})
    write_table(table, tmp_path / "a.csv")
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.csv"), table, check_exact=True)


def test_latex_is_escaped(tmp_path):
    table = pd.DataFrame({"std_error": [0.12345]}, pd.Index([r"5% & \input{x}"], name="a_b"))
    write_table(table, tmp_path / "a.tex", decimals=2)
    text = (tmp_path / "a.tex").read_text()
    for part in [r"std\_error", r"a\_b", r"5\% \& \textbackslash input\{x\} & 0.12 ", r"\toprule"]:
        assert part in text


def test_html_is_escaped():
    shown = display.table(pd.DataFrame({"<b>": [1]}, ["<script>"]), "real", note="<i>")
    assert not any(tag in shown.html for tag in ("<b>", "<script>", "<i>"))


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.csv or \.tex"):
        write_table(pd.DataFrame({"x": [1]}), tmp_path / "a.docx")
