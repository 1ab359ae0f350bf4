import datetime
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.data.table_writer import write_table

pytestmark = pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")

DATA = Path(__file__).parents[3] / "shared" / "data"
EXTENSIONS = [".csv", ".dta", ".h5", ".parquet"]


@pytest.mark.parametrize("repeats", [1, 300])
@pytest.mark.parametrize("extension", EXTENSIONS)
def test_what_we_write_reads_back_equal(tmp_path, extension, repeats):
    table = pd.DataFrame(
        {
            "household": [2, 0, -1] * repeats,
            "cash": np.random.default_rng(1).lognormal(0, 30, 3 * repeats),
            "share": [0.125, np.nan, 5e-324] * repeats,
            "cost": [0.0, 1.0, 2.0] * repeats,
            "unknown": np.nan,
            "participates": [True, False, True] * repeats,
            "area": ["Málaga", "a, b", 'say "c"'] * repeats,
            "remark": ["=1+1", None, "'=2"] * repeats,
            "code": ["007", "07", "7"] * repeats,
            "quarter": pd.PeriodIndex(["2014Q1", None, "1934Q4"] * repeats, freq="Q"),
            "day": pd.to_datetime(["2014-01-02", None, "1934-12-31"] * repeats).as_unit("us"),
        }
    )
    write_table(table, path := tmp_path / f"panel{extension}")
    pd.testing.assert_frame_equal(lf.read_table(path), table, check_exact=True)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_a_lone_column_keeps_its_gaps(tmp_path, extension):
    table = pd.DataFrame({"x": [np.nan, 1.5, np.nan, 2.5, np.nan]})
    write_table(table, path := tmp_path / f"x{extension}")
    pd.testing.assert_frame_equal(lf.read_table(path), table)


@pytest.mark.parametrize("extension", [".dta", ".h5", ".parquet", ".xlsx"])
def test_a_cut_file_is_refused(tmp_path, extension):
    table, path = pd.DataFrame({"x": np.arange(500.0)}), tmp_path / f"x{extension}"
    table.to_excel(path) if extension == ".xlsx" else write_table(table, path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(lf.InputError, match=f"x{extension}: the file is cut short"):
        lf.read_table(path)


@pytest.mark.parametrize(
    ("module", "name"), [("pyarrow", "x.parquet"), ("python_calamine", "x.xlsx")]
)
def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch, module, name):
    table = pd.DataFrame({"x": [1]})
    (table.to_excel if name == "x.xlsx" else table.to_parquet)(tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(lf.InputError, match=r'pip install "\.\[files\]"'):
        lf.read_table(tmp_path / name)


@pytest.mark.parametrize("version", [114, 118])
def test_stata_codes_labels_and_quarters(tmp_path, version):
    pd.DataFrame(
        {
            "AGE": np.int8([90, 30]),
            "school": np.int8([1, 4]),
            "q": pd.to_datetime(["2014-04-01"] * 2),
        }
    ).to_stata(
        path := tmp_path / "x.dta",
        write_index=False,
        version=version,
        convert_dates={"q": "tq"},
        value_labels={"school": {1: "none", 4: "college"}},
    )
    table = lf.read_table(path)
    assert (table.age**2).tolist() == [8100, 900]
    assert table.school.tolist() == [1, 4]
    assert table.q[0] == pd.Period("2014Q2")
    assert table.attrs["value_labels"] == {"school": {1: "none", 4: "college"}}
    assert lf.read_table(path, value_labels=True).school.tolist() == ["none", "college"]


def test_stored_text_stays_text_unless_asked(tmp_path):
    pd.DataFrame({"id": ["1", "2"], "x": [-9, 5]}).set_index("id").to_parquet(
        tmp_path / "x.parquet"
    )
    assert lf.read_table(tmp_path / "x.parquet").id.tolist() == ["1", "2"]
    table = lf.read_table(tmp_path / "x.parquet", numbers="id", missing=-9)
    assert table.fillna(0).to_dict("list") == {"id": [1, 2], "x": [0, 5]}


def save_book(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_gives_the_same_table_as_a_clean_file(tmp_path, read):
    rows = [
        [None, "Household survey"],
        [],
        [None, " ID", "Net Worth", "Holds", "Day"],
        [None, "007", 1.234, True, datetime.date(2014, 1, 2)],
        [],
        [None, 7, "$1,000.50", "no", "30 Sep 2014"],
        [None, 8, "#N/A", False, datetime.datetime(2014, 1, 3)],
        [],
        [None, "Source: none"],
    ]
    table = lf.read_table(save_book(tmp_path / "x.xlsx", about=[["Read me"]], data=rows))
    clean = "007,1.234,True,2014-01-02\n7,1000.5,False,2014-09-30\n8,,False,2014-01-03\n"
    pd.testing.assert_frame_equal(table, read("id,net_worth,holds,day\n" + clean))
    assert "sheet 'about'" in table.attrs["skipped"]


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = save_book(tmp_path / "x.xlsx", a=[["x", "y"], [1, 2]], b=[["x", "y"], [3, 4]])
    for options in ({}, {"sheet": "c"}):
        with pytest.raises(lf.InputError, match=r"option sheet to one of .*'a', 'b'"):
            lf.read_table(path, **options)
    assert lf.read_table(path, sheet="B").x[0] == lf.read_table(path, sheet=3).x[0] == 3


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A3*2", "refused"])
def test_a_failed_cell_is_not_a_silent_gap(tmp_path, cell):
    path = save_book(tmp_path / "x.xlsx", a=[["x", "y"], [1, 2], [3, cell], [5, 6]])
    with pytest.raises(lf.InputError, match="column 'y', row 3 has"):
        lf.read_table(path)


@pytest.mark.skipif(not DATA.is_dir(), reason="the real data are not in ../shared/data")
@pytest.mark.parametrize("path", sorted(DATA.glob("*.csv*")), ids=lambda path: path.name)
def test_real_files_agree_with_arrow(path):
    table, peer = lf.read_table(path), pd.read_csv(path, engine="pyarrow")
    for name, kind in table.dtypes.items():
        if isinstance(kind, pd.PeriodDtype):
            table[name] = table[name].astype(str)
    pd.testing.assert_frame_equal(table, peer.rename(columns=str.lower), check_exact=True)
    assert table.attrs["skipped"] == []
