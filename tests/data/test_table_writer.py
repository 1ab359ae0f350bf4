import csv
import sys

import h5py
import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.data.table_writer import check_table_path, write_table


@pytest.fixture
def table():
    return pd.DataFrame(
        {
            "household": [2, 0, 1],
            "cash": [1 / 3, 1e-300, 1e15 + 0.5],
            "participates": [True, False, True],
            "area": ["Málaga", "a, b", 'say "c"'],
        }
    )


def read_hdf5(path):
    with h5py.File(path) as store:
        columns = {name: store[name] for name in store.attrs["columns"]}
        return pd.DataFrame(
            {name: (c.asstr() if c.dtype.kind == "O" else c)[:] for name, c in columns.items()}
        )


READERS = {
    ".csv": lambda path: pd.read_csv(path, converters={"cash": float}),
    ".dta": pd.read_stata,
    ".h5": read_hdf5,
    ".parquet": pd.read_parquet,
    ".CSV": lambda path: pd.read_csv(path, converters={"cash": float}),
}


@pytest.mark.parametrize("extension", READERS)
def test_other_readers_get_every_bit_back(tmp_path, table, extension):
    path = tmp_path / f"panel{extension}"
    before = table.copy()
    write_table(table, path)
    found = READERS[extension](path)
    assert list(found) == list(table)
    assert found.to_dict("list") == table.to_dict("list")
    assert list(tmp_path.iterdir()) == [path]
    pd.testing.assert_frame_equal(table, before)


def test_hdf5_says_what_it_is(tmp_path, table):
    write_table(table, tmp_path / "panel.h5")
    with h5py.File(tmp_path / "panel.h5") as store:
        assert store.attrs["format"] == "lifefolio-table"
        assert store.attrs["format_version"] == 1
        assert store.attrs["package_version"] == lf.__version__
        assert store["participates"].dtype == np.bool_


def test_a_named_index_is_kept(tmp_path, table):
    write_table(table.set_index("household"), tmp_path / "panel.csv")
    assert pd.read_csv(tmp_path / "panel.csv")["household"].tolist() == [2, 0, 1]


def test_text_never_becomes_a_formula(tmp_path):
    write_table(pd.DataFrame({"=name": ["=1+1", "@a", "b"], "x": [-1, 2, 3]}), tmp_path / "t.csv")
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows == [["'=name", "x"], ["'=1+1", "-1"], ["'@a", "2"], ["b", "3"]]


@pytest.mark.parametrize("name", ["panel.xlsx", "panel", "panel.csv.gz"])
def test_a_wrong_extension_is_refused_before_any_work(tmp_path, table, name):
    with pytest.raises(lf.InputError, match=r"\.csv, \.dta, \.h5, \.parquet"):
        write_table(table, tmp_path / "new" / name)
    assert not list(tmp_path.iterdir())


def test_a_missing_pyarrow_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(lf.InputError, match=r'pip install "\.\[files\]"'):
        check_table_path("panel.parquet")


@pytest.mark.parametrize(
    ("bad", "name", "message"),
    [
        (pd.DataFrame({"mixed": [1, "a"]}), "t.h5", "column 'mixed'"),
        (pd.DataFrame({"a/b": [1]}), "t.h5", "'a/b'"),
        (pd.DataFrame({"huge": [np.inf]}), "t.dta", "huge"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "t.csv", "two columns are named 'a'"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, bad, name, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(lf.InputError, match=message):
        write_table(bad, tmp_path / name)
    assert (tmp_path / name).read_text() == "old"


def test_a_column_renamed_for_stata_is_reported(tmp_path):
    with pytest.warns(lf.LifefolioWarning, match="costs_entry"):
        write_table(pd.DataFrame({"costs.entry": [0.1]}), tmp_path / "t.dta")
