"""Stata, SAS and SPSS: labels, codes for missing values, dates and code pages."""

import datetime
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import lifefolio as lf
from lifefolio.data.codes import no_answers

pytestmark = pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")

WRITERS = {
    "sav": pyreadstat.write_sav,
    "zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "por": pyreadstat.write_por,
    "xpt": pyreadstat.write_xport,
    "v5.xpt": lambda table, path: pyreadstat.write_xport(table, path, file_format_version=5),
}


@pytest.mark.parametrize("extension", WRITERS)
def test_sas_and_spss_read_back(tmp_path, extension):
    days = [datetime.date(2014, 9, 30), datetime.date(1934, 1, 2)] * 20
    table = pd.DataFrame({"X": [1.5, np.nan] * 20, "TOWN": ["Rome", "Oslo"] * 20, "DAY": days})
    WRITERS[extension](table, path := tmp_path / f"x.{extension}")
    table["DAY"] = pd.to_datetime(table.DAY).dt.as_unit("us")
    pd.testing.assert_frame_equal(lf.read_table(path), table.rename(columns=str.lower))
    path.write_bytes(path.read_bytes()[:-101])
    with pytest.raises(lf.InputError, match="cut short"):
        lf.read_table(path)


def test_spss_missing_values_quarters_and_the_extra(tmp_path, monkeypatch):
    seconds = (datetime.date(2014, 7, 1) - datetime.date(1582, 10, 14)).days * 86_400.0
    pyreadstat.write_sav(
        pd.DataFrame({"x": [5.0, -9.0], "q": seconds}),
        path := tmp_path / "x.sav",
        missing_ranges={"x": [-9]},
        variable_format={"q": "QYR8"},
    )
    table = lf.read_table(path)
    assert table.x.isna().tolist() == [False, True]
    assert table.q[0] == pd.Period("2014Q3")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(lf.InputError, match=r'pip install "\.\[files\]"'):
        lf.read_table(path)


@pytest.mark.parametrize("extension", ["dta", "sav"])
def test_codes_for_no_answer(tmp_path, extension):
    table, path = pd.DataFrame({"owns": [1, 9, 0], "age": [9, 30, 40]}), tmp_path / f"x.{extension}"
    labels = {"owns": {0: "none", 1: "some", 8: "Refused", 9: "Don't know"}}
    if extension == "dta":
        table.to_stata(path, write_index=False, value_labels=labels)
    else:
        pyreadstat.write_sav(table, path, variable_value_labels=labels)
    with pytest.warns(lf.LifefolioWarning, match="'owns' has the code 9 for \"Don't know\", in 1"):
        lf.read_table(path)
    by_label = lf.read_table(path, missing="don't know").fillna(-1)
    assert by_label.to_dict("list") == {"owns": [1, -1, 0], "age": [9, 30, 40]}
    for missing in (9, "Don't know"):
        owns = lf.read_table(path, missing=missing, value_labels=True).owns
        assert owns.fillna("").tolist() == ["some", "", "none"]
    assert lf.read_table(path, missing=9, text="owns").owns.fillna("").tolist() == ["1", "", "0"]


def test_which_labels_mean_no_answer():
    none = ["DK", "NA; refused", "8. DK (Don't Know)", "[-1] keine Angabe", "Refusal", "Inap."]
    assert len(no_answers(dict(enumerate(none, 1)))) == len(none)
    assert not no_answers({0: "Inap.: no stocks", 1: "Refused credit", 2: "DK", 3: "DE", 4: "No"})


@pytest.mark.parametrize("code", [999.99, 99999999, "999.99"])
def test_missing_in_every_stored_type(tmp_path, code):
    single = np.float32([12.5, float(code)])
    table = pd.DataFrame({"a": single, "b": pd.array(single, dtype="Float32")})
    table["c"], table["d"] = pd.Categorical(["x", str(code)]), pd.Categorical([1, float(code)])
    table["e"], table["f"] = ["x", str(code)], pd.to_datetime(["2001-01-01", "1900-01-01"])
    table.to_parquet(tmp_path / "x.parquet")
    table[["a", "e"]].to_stata(tmp_path / "x.dta", write_index=False)
    for name in ("x.parquet", "x.dta"):
        gaps = lf.read_table(tmp_path / name, missing=[code, "1900-01-01"], text="e").isna()
        assert gaps.iloc[1].all()
        assert not gaps.iloc[0].any()


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(
    ("word", "encoding"), [("Łódź", "cp1250"), ("北京", "gbk"), ("5€ é", "cp1252"), ("éö", "utf-8")]
)
def test_old_stata_code_pages(tmp_path, word, encoding, version):
    pd.DataFrame({"city": ["QQQQ"], "v": [1]}).to_stata(
        path := tmp_path / "x.dta", version=version, value_labels={"v": {1: "QQQQ"}}
    )
    path.write_bytes(path.read_bytes().replace(b"QQQQ", word.encode(encoding)))
    table = lf.read_table(path, encoding=encoding, value_labels=True)
    assert table.city[0] == table.v[0] == word
    if encoding in ("cp1252", "utf-8"):
        assert lf.read_table(path).city[0] == word
    else:
        with pytest.warns(lf.LifefolioWarning, match="option encoding"):
            lf.read_table(path)


@pytest.mark.parametrize(
    ("display", "count", "date"),
    [
        ("%-td", 19996, pd.Timestamp("2014-09-30")),
        ("%dD_m_Y", -1, pd.Timestamp("1959-12-31")),
        ("%-d", 19996, pd.Timestamp("2014-09-30")),
        ("%-tqCCYY", 218, pd.Period("2014Q3")),
        ("%-tm", -1, pd.Period("1959-12")),
        ("%-th", 109, pd.Timestamp("2014-07-01")),
        ("%-tw", 54, pd.Timestamp("1961-01-15")),
        ("%-tc", 19996 * 86_400_000 + 1, pd.Timestamp("2014-09-30 00:00:00.001")),
        ("%tC", 19996 * 86_400_000 + 25_000, pd.Timestamp("2014-09-30")),  # 25 leap seconds
        ("%-ty", 2014, 2014),
    ],
)
def test_stata_dates_in_every_spelling(tmp_path, display, count, date):
    table, path = pd.DataFrame({"t": [count, np.nan, -99]}), tmp_path / "x.dta"
    pyreadstat.write_dta(table, path, variable_format={"t": display})
    found = lf.read_table(path, missing=-99).t
    assert found[0] == date
    assert found[1:].isna().all()
