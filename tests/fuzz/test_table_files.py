"""Whatever a table's file holds, in any format, it is read or raises InputError."""

import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import lifefolio as lf
from lifefolio.data.table_writer import write_table
from tests.data.test_french import FILE as FRENCH
from tests.fuzz.damage import CELLS, changed_bytes, changed_cells, examples, only_input_errors

TABLE = pd.DataFrame(
    {
        "id": range(24),
        "x": [row / 7 if row % 5 else None for row in range(24)],
        "name": ["Ann", "Zoë", "=b"] * 8,
        "owns": [True, False] * 12,
        "date": pd.date_range("2001-01-13", periods=24),
        "quarter": pd.period_range("2001Q1", periods=24, freq="Q"),
    }
)
TEXTS = [TABLE.to_csv(index=False), TABLE.head(3).to_csv(), TABLE[["x"]].to_csv(index=False)]
EXTENSIONS = ["csv", "gz", "bz2", "xz", "zip", "dta", "old.dta", "h5", "parquet", "xlsx"]
COLUMNS = st.lists(st.sampled_from(list(TABLE)), max_size=2)
CHOICES = {
    "encoding": st.sampled_from(["utf-8", "utf-16", "latin-1", "utf-7", "idna", "unicode_escape"]),
    "delimiter": st.sampled_from(",; \t.-\\§"),
    "decimal": st.sampled_from(".,"),
    "sheet": st.sampled_from([1, 2, "Sheet1"]),
    "header": st.integers(0, 4) | st.just(10**30),
    "last_row": st.integers(1, 30) | st.just(10**30),
    "first_year": st.sampled_from([1000, 1950, 9900]),
    "missing": st.lists(st.sampled_from([0, -9.0, 1e300, *CELLS]), max_size=2),
    **dict.fromkeys(["text", "numbers", "dates"], COLUMNS),
    **dict.fromkeys(["day_first", "keep_names", "keep_empty_rows", "value_labels"], st.booleans()),
}
OPTIONS = st.lists(st.sampled_from(list(CHOICES)), max_size=3).flatmap(
    lambda names: st.fixed_dictionaries({name: CHOICES[name] for name in names})
)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member)
    return content.getvalue()


def members_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture(scope="module")
def valid(save):
    """Return the bytes of the table in each format."""
    text = TEXTS[0].encode()
    found = {"csv": text, "gz": gzip.compress(text, mtime=0), "bz2": bz2.compress(text)}
    found |= {"xz": lzma.compress(text), "zip": zipped({"table.csv": text})}
    for extension in ("dta", "h5", "parquet"):
        write_table(TABLE, path := save("", f"valid.{extension}"))
        found[extension] = path.read_bytes()
    plain = TABLE.astype({"quarter": str, "name": "category"})
    plain.to_stata(path := save("", "old.dta"), version=114, convert_dates={"date": "tm"})
    found["old.dta"] = path.read_bytes()
    plain.to_excel(path := save("", "valid.xlsx"), index=False)
    return found | {"xlsx": zipped(members_of(path.read_bytes()))}


@examples(120)
@given(content=st.sampled_from(TEXTS).flatmap(changed_cells), options=OPTIONS)
def test_text_with_changed_cells(save, content, options):
    with only_input_errors():
        assert lf.read_table(save(content, "table.csv"), **options).columns.is_unique


@examples(60)
@given(rows=st.lists(st.lists(st.sampled_from(CELLS), max_size=3), max_size=5), options=OPTIONS)
def test_text_from_nothing(save, rows, options):
    with only_input_errors():
        lf.read_table(save("\n".join(map(";".join, rows)), "table.csv"), **options)


@pytest.mark.parametrize("extension", EXTENSIONS)
@examples(10)
@given(data=st.data(), options=st.just({}) | OPTIONS)
def test_changed_bytes(save, valid, extension, data, options):
    start = valid[extension][:12]
    content = data.draw(changed_bytes(valid[extension]) | st.binary().map(start.__add__))
    with only_input_errors():
        lf.read_table(save(content, f"table.{extension}"), **options)


@examples(25)
@given(data=st.data())
def test_a_workbook_with_changed_parts(save, valid, data):
    """A zip's checksums would stop changed bytes before they reach the workbook's reader."""
    members = members_of(valid["xlsx"])
    name = data.draw(st.sampled_from(["xl/worksheets/sheet1.xml"] * 6 + sorted(members)))
    members[name] = data.draw(changed_bytes(members[name]))
    with only_input_errors():
        lf.read_table(save(zipped(members), "table.xlsx"))


@examples(30)
@example(cells=[""], options={"dates": ["owns"]})
@given(cells=st.lists(st.sampled_from([*CELLS, None]), max_size=3), options=OPTIONS)
def test_odd_text_in_a_typed_format(save, cells, options):
    table = TABLE.head(len(cells)).assign(name=pd.Series(cells, dtype=object))
    with only_input_errors():
        lf.read_table(save(table.to_parquet(), "table.parquet"), **options)


@examples(80)
@given(
    content=st.one_of(
        changed_cells(FRENCH),
        changed_cells(FRENCH.replace("Low ,Hi 10", "Mkt-RF,RF")),
        changed_bytes(FRENCH.encode()),
        changed_bytes(zipped({"french.csv": FRENCH})),
        st.binary(),
    ),
    table=st.sampled_from([0, 0, 0, 1, 2, "annual", ""]),
    frequency=st.sampled_from(["monthly", "quarterly", "annual"]),
)
def test_french_files(save, content, table, frequency):
    with only_input_errors():
        returns = lf.read_french(save(content, "french.csv"), table, frequency)
        assert not (returns.abs() == float("inf")).any().any()


def test_a_stata_file_that_names_a_column_twice(save, valid):
    with pytest.raises(lf.InputError, match="damaged"):
        lf.read_table(save(valid["dta"].replace(b"name\0", b"date\0"), "table.dta"))
