"""French's files: a small one with known answers, and the real ones against their annual tables."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf

REAL = Path(__file__).parents[3] / "shared" / "data" / "french"
FILE = """Made up for a test, with a comma in the note.
Missing data are indicated by -99.99 or -999.

  Average Value Weighted Returns -- Monthly
,Low ,Hi 10
199912,   5.00,   1.00
200001,  10.00,   2.00
200002, -10.00, -99.99
200003,   1.00,   3.00
200004,   0.00,   1.00
200005,  50.00,   1.00
200006, -50.00,   1.00
200007,   4.00,   -999

  Average Value Weighted Returns -- Annual
,Low ,Hi 10
  2000,  12.50,  -3.00

  Number of Firms in Portfolios
,Low ,Hi 10
199912,    40,    17

Copyright nobody
"""


def saved(folder, text=FILE, encoding="utf-8"):
    path = folder / "portfolios.CSV"
    path.write_bytes(text.encode(encoding))
    return path


def test_percent_and_missing_codes(tmp_path):
    returns = lf.read_french(saved(tmp_path))
    assert list(returns) == ["Low", "Hi 10"]
    assert returns.index.equals(pd.period_range("1999-12", "2000-07", freq="M"))
    np.testing.assert_allclose(returns["Low"], [0.05, 0.1, -0.1, 0.01, 0, 0.5, -0.5, 0.04])
    assert returns["Hi 10"].isna().tolist() == [0, 0, 1, 0, 0, 0, 0, 1]
    assert returns.attrs["missing"] == 2


def test_only_whole_quarters_are_compounded(tmp_path):
    returns = lf.read_french(saved(tmp_path), frequency="quarterly")
    assert list(map(str, returns.index)) == ["2000Q1", "2000Q2"]
    np.testing.assert_allclose(returns, [[1.1 * 0.9 * 1.01 - 1, np.nan], [-0.25, 1.01**3 - 1]])


@pytest.mark.parametrize("table", [1, "annual", "Value weighted, annual"])
def test_a_table_is_chosen_by_place_or_title(tmp_path, table):
    returns = lf.read_french(saved(tmp_path), table, "annual")
    np.testing.assert_allclose(returns, [[0.125, -0.03]])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (FILE.replace("\n", "\r\n"), "utf-8-sig"),
        (FILE.replace(",", "\t"), "utf-16"),
        (FILE.replace(",", ";").replace(".", ","), "cp1252"),
        (FILE.replace("\n", ",,\n"), "utf-8"),
        (FILE.replace("199912", "199912.0"), "utf-8"),
        (FILE.replace("200003", "\n,Low,Hi 10\n200003"), "utf-8"),
    ],
)
def test_other_ways_to_save_it_give_the_same_returns(tmp_path, text, encoding):
    clean = lf.read_french(saved(tmp_path))
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.write(saved(tmp_path, text, encoding), "portfolios.CSV")
    pd.testing.assert_frame_equal(lf.read_french(tmp_path / "download.zip"), clean)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FILE, {"table": "returns"}, "fits 2 tables"),
        (FILE, {"table": 3}, "fits 0 tables"),
        (FILE, {"table": 2}, "not returns"),
        (FILE, {"table": 1}, "the table is annual"),
        (FILE, {"frequency": "quaterly"}, "Did you mean quarterly"),
        (FILE, {"frequency": "annual"}, "no whole annual period"),
        (FILE.replace("200003,   1.00,   3.00\n", ""), {}, "no row for 2000-03"),
        (FILE.replace("200003", "200001"), {}, "2000-01 has two rows"),
        (FILE.replace("200003", "20000301"), {}, "row 9 starts with '20000301'"),
        (FILE.replace(",   3.00", ""), {}, "row 9 has 1 values for 2 names"),
        (FILE.replace("   3.00", "3.0o"), {}, "column 'Hi 10', row 9 has '3.0o'"),
        (FILE.replace("200003", "revised\n200003"), {}, "row 10 is under 'revised'"),
        (FILE.replace(",", " "), {}, "CSV form"),
        ("", {}, "is empty"),
    ],
)
def test_bad_input_is_named(tmp_path, text, options, message):
    with pytest.raises(lf.InputError, match=message):
        lf.read_french(saved(tmp_path, text), **options)


def test_a_column_without_returns_draws_a_warning(tmp_path):
    with pytest.warns(lf.LifefolioWarning, match="no period has a return for Hi 10"):
        lf.read_french(saved(tmp_path, FILE.replace("-3.00", "")), 1, "annual")


@pytest.mark.skipif(not REAL.exists(), reason="French's files are not in ../shared/data/french")
@pytest.mark.parametrize(
    ("name", "columns", "rounding"),
    [
        ("25_Portfolios_ME_OP_5x5.CSV", slice(None), 2e-5),
        ("10_Industry_Portfolios.CSV", slice(None), 1e-3),
        ("F-F_Research_Data_Factors.CSV", slice(None, None, 3), 1e-3),
    ],
)
def test_compounded_months_give_the_files_own_years(name, columns, rounding):
    ours = lf.read_french(REAL / name, frequency="annual")
    theirs = lf.read_french(REAL / name, 1 if "Factors" in name else 2, "annual")
    assert ours.index.equals(theirs.index)
    np.testing.assert_allclose(ours.iloc[:, columns], theirs.iloc[:, columns], atol=rounding)
