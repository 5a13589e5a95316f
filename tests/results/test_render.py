"""Digits, and users' text in terminals, notebooks and spreadsheets."""

import csv
import decimal
import io
import math
import unicodedata
from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqtail._results import render


@pytest.mark.parametrize(
    ("value", "half_width", "text"),
    [
        (40.15912, 0.2, "40.16"),
        (40.15912, 0.0031, "40.1591"),
        (123456.789, 2500, "123500"),
        (1.234567e-10, 5e-12, "1.235e-10"),
        (9.99996, 0.05, "10.000"),
        (20.62671234, 0, "20.62671"),
        (20.62671234, math.inf, "21"),
        (0.0, 0.1, "0"),
        (-0.0004, 0.5, "0"),
        (math.inf, math.inf, "inf"),
        (1.0, 1e-300, "1.000000"),
    ],
)
def test_a_value_gets_the_digits_of_its_interval(value, half_width, text):
    assert render.rounded(value, half_width) == text


@given(st.floats(1e-200, 1e200), st.floats(1e-4, 0.999), st.floats(1e-4, 10))
def test_a_printed_interval_holds_the_real_one_and_little_more(value, below, above):
    low, high = value * (1 - below), value * (1 + above)
    start, end = map(float, render.interval(value, (low, high)).strip("[]").split(","))
    assert start <= low < high <= end
    assert end - start <= 1.101 * (high - low)
    assert abs(float(render.rounded(value, (high - low) / 2)) - value) <= 0.0251 * (high - low)


def test_an_interval_without_an_upper_end():
    assert render.interval(12.345, (3.21, math.inf)) == "[3.2, inf]"


@pytest.mark.parametrize(
    ("tail", "text"),
    [(0.5, "0.5"), (1e-5, "0.99999"), (2.5e-7, "0.99999975"), (1e-15, "1 - 1e-15")],
)
def test_levels(tail, text):
    assert render.level(tail) == text


def test_the_hosts_decimal_context_has_no_effect():
    with decimal.localcontext(prec=1, traps=[decimal.Inexact, decimal.Rounded]):
        assert render.interval(1.2345e-9, (1.2e-9, 1.26e-9)) == "[1.200e-09, 1.260e-09]"
        assert render.level(1e-5) == "0.99999"


def test_columns_line_up_with_wide_letters():
    assert render.text_table(["class", "n"], [["音声", "1.5"], ["a", "10.5"]]).splitlines() == [
        "class     n",
        "-----  ----",
        "音声    1.5",
        "a      10.5",
    ]


def test_a_terminal_is_sent_no_control_characters():
    table = render.text_table(["class"], [["\x1b[2Ja\nb\u202e"]])
    assert table.splitlines()[2] == r"\x1b[2Ja\nb\u202e"


@pytest.mark.parametrize(
    "name", ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1+1", "\uff1d1+1", "\uff20A1"]
)
def test_a_formula_is_text_in_csv(name):
    rows = list(csv.reader(io.StringIO(render.csv_text(["class", "margin"], [[name, -1.5]]))))
    assert rows[1] == ["'" + name, "-1.5"]


@given(st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1))
def test_any_name_is_one_cell_of_csv(name):
    rows = list(csv.reader(io.StringIO(render.csv_text(["class", "n"], [[name, 1]]))))
    cell, number = rows[1]
    assert (cell.replace("'", ""), number) == (name.replace("'", ""), "1")


@given(st.text('a;=+-@ ",\t\uff1d\ufe66'), st.sampled_from(",;\t"))
def test_no_separator_uncovers_a_formula(name, separator):
    text = render.csv_text(["n", "class"], [[1, name], [name, 1]])
    for row in csv.reader(io.StringIO(text), delimiter=separator):
        for cell in row:
            assert not unicodedata.normalize("NFKC", cell).lstrip().startswith(tuple("=+-@"))


FIGURES = ["1 - 1e-15", "[1.200e-09, 1.260e-09]", "123,456,789,012", "-13.2%", "48.82395"]


@given(
    st.text("ab \u97f3", max_size=200), st.lists(st.sampled_from(FIGURES), min_size=1, max_size=12)
)
def test_a_table_fits_80_columns_and_breaks_no_figure(name, figures):
    header = ["class", *(f"quantile {i} (us)" for i in range(len(figures))), "flag"]
    table = render.text_table(header, [[name, *figures, "UNRELIABLE, NOT CONVERGED"]])
    for text in (table, render.paragraphs([" ".join([name[:30], *figures] * 3)])):
        assert max(len(line) + line.count("\u97f3") for line in text.splitlines()) <= 80
        assert all(text.count(figure) >= figures.count(figure) for figure in figures)
    assert table.count("\u97f3") >= name.count("\u97f3")


@pytest.mark.parametrize("name", ["<b>x</b>", "$x$", r"\(x\)", "a&amp;b"])
def test_markup_is_text_in_html(name):
    runs, tags = [], set()
    parser = HTMLParser()
    parser.handle_data = runs.append
    parser.handle_starttag = lambda tag, attributes: tags.add(tag)
    parser.feed(render.html_table(["class"], [[name]]))
    assert name in "".join(runs)
    assert "b" not in tags
    assert all(len(run) == 1 for run in runs if "$" in run or "\\" in run)
