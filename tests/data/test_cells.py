import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lifefolio as lf

pytestmark = pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1 234,5", 1234.5),
        ("1\u202f234", 1234),
        ("1'234.5", 1234.5),
        ("1.234.567", 1234567),
        ("12,34,567", 1234567),
        ("0,125", 0.125),
        (".5", 0.5),
        ("+5", 5),
        ("５２．５", 52.5),
        ("−5", -5),
        ("5-", -5),
        ("(1,234.50)", -1234.5),
        ("-$5", -5),
        ("$ (5.25)", -5.25),
        ("12,50 €", 12.5),
        ("EUR 12", 12),
        ("£3", 3),
        ("1.1%", 0.011),
        ("7,25 %", 0.0725),
        ("1,234E-05", 1.234e-5),
        ("-inf", float("-inf")),
    ],
)
def test_numbers(column, cell, value):
    assert column(cell).tolist() == [value]


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5))
def test_decimal_commas_keep_every_digit(column, values):
    assert column(*(repr(v).replace(".", ",") for v in values), decimal=",").tolist() == values


@pytest.mark.parametrize("cell", ["1.234", "1,234"])
def test_an_unproven_decimal_mark_is_asked_for(column, cell):
    with pytest.raises(lf.InputError, match=f"'x', row 2 has '{cell}'.*option decimal"):
        column(cell)
    assert column(cell, decimal=cell[1])[0] == 1.234
    assert column(cell, decimal=",."[cell[1] == ","])[0] == 1234


def test_other_columns_prove_the_decimal_mark(read):
    assert read("a;b\n1.234;0,5\n").a[0] == 1234
    assert read('a,b\n"1,234",0.5\n').a[0] == 1234
    assert read("a,b\n1.234,5\n").a[0] == 1.234
    with pytest.warns(lf.LifefolioWarning, match="read as 1234.*option decimal"):
        assert read('a,b\n"1,234",5\n').a[0] == 1234


@pytest.mark.parametrize(
    "cells",
    [
        ("1.5", "2,5", "3.5"),
        ("5%", "5", "6%"),
        ("$5", "€5", "$6"),
        ("1", "-", "2"),
        ("1", "1,23,4", "2"),
        ("1", "1_000", "2"),
        ("1", "#DIV/0!", "2"),
        ("2020-01-31", "soon", "2020-02-01"),
        ("2020-01-31", "2020-02-30", "2020-02-01"),
        ("2020Q1", "2020-02", "2020Q2"),
        ("13/01/2020", "01/13/2020", "14/01/2020"),
    ],
)
def test_a_cell_that_does_not_fit_is_named(column, cells):
    with pytest.raises(lf.InputError, match="column 'x', row 3 has"):
        column(*cells)
    assert column(*cells, text=["X"]).tolist() == list(cells)


def test_numbers_among_mostly_words_are_reported(column):
    with pytest.warns(lf.LifefolioWarning, match="row 3 has 'refused'.*kept as text"):
        column("5", "refused", "refused")


@pytest.mark.parametrize("marker", ["", ".", "NA", "n/a", "#N/A", "NaN", "NULL", ".a", "None"])
def test_missing_markers(column, marker):
    assert column(1, marker, 3).fillna(-1).tolist() == [1, -1, 3]


def test_a_text_column_can_keep_a_marker(column):
    assert column("NA", "DE", text="x").tolist() == ["NA", "DE"]


def test_truth_values(column):
    assert column("Y", "n").tolist() == [True, False]
    assert column("yes", "", "NO").fillna(-1).tolist() == [1, -1, 0]
    assert column("F", "F").tolist() == ["F", "F"]
    with pytest.warns(lf.LifefolioWarning, match="row 4 has 'maybe'"):
        column("yes", "no", "maybe")


def test_short_padded_numbers_are_reported_and_can_be_numbers(column):
    with pytest.warns(lf.LifefolioWarning, match="option numbers"):
        assert column("01", "12").tolist() == ["01", "12"]
    assert column("01", "12", numbers="x").tolist() == [1, 12]


@pytest.mark.parametrize(
    "cell",
    ["2014Q3", "2014q3", "2014-Q3", "2014 Q3", "2014:Q3", "Q3 2014", "Q3/2014", "3Q2014",
     "3rd quarter 2014"],
)  # fmt: skip
def test_quarters(column, cell):
    assert column(cell)[0] == pd.Period("2014Q3")


@pytest.mark.parametrize(
    "cell", ["2014-09", "2014/9", "2014m9", "2014M09", "09/2014", "Sep 2014", "September 2014"]
)
def test_months(column, cell):
    assert column(cell)[0] == pd.Period("2014-09")


@pytest.mark.parametrize(
    "cell",
    ["2014-09-30", "2014/9/30", "30/09/2014", "9/30/2014", "30.09.2014", "30sep2014", "30-Sep-2014",
     "Sept. 30, 2014", "Tuesday, September 30th, 2014", "2014-09-30T00:00:00",
     "9/30/2014 12:00 AM"],
)  # fmt: skip
def test_days(column, cell):
    days = column(cell, "")
    assert days[0] == pd.Timestamp(2014, 9, 30)
    assert days[1] is pd.NaT


def test_days_as_numbers(read, column):
    with pytest.warns(lf.LifefolioWarning, match="option dates"):
        assert read("date,x\n41654,1\n").date[0] == 41654
    for cell in (41654, 20140115):
        assert column(cell, "", dates="x").tolist() == [pd.Timestamp(2014, 1, 15), pd.NaT]
    with pytest.raises(lf.InputError, match="20141301 in row 2"):
        column(20140115, 20141301, dates="x")


def test_zones_become_utc(column):
    assert column("2014-09-30T12:30:00+02:00")[0] == pd.Timestamp("2014-09-30 10:30", tz="UTC")


def test_the_order_of_day_and_month_is_never_guessed(column):
    with pytest.raises(lf.InputError, match=r"row 2 has '01/02/2024'.*day_first"):
        column("01/02/2024")
    assert column("01/02/2024", day_first=False)[0].month == 1
    assert column("01/02/2024", "13/02/2024")[0].month == 2


def test_the_century_is_never_guessed(column):
    with pytest.raises(lf.InputError, match="first_year"):
        column("Feb-34")
    assert column("Feb-34", "Jun-23", first_year=1930).dt.year.tolist() == [1934, 2023]


@pytest.mark.parametrize("cells", [["2010-11", "2011-12"], ["20-24", "25-29"], ["May", "June"]])
def test_labels_are_not_dates(column, cells):
    assert column(*cells).tolist() == cells
