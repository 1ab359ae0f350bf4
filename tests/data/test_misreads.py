"""Files that could be misread in silence give the table that was meant, or a warning."""

import decimal
import gzip
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import lifefolio as lf
from tests.data.test_formats import save_book

pytestmark = pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")

NAMES = ["id", "age", "income"]
LONG = [201900000000000000 + number for number in range(30)]


def warns(match):
    return pytest.warns(lf.LifefolioWarning, match=match)


def text(rows, delimiter=","):
    return "".join(delimiter.join("" if c is None else str(c) for c in row) + "\n" for row in rows)


@pytest.fixture(params=[8, 30], ids=["short", "long"])
def records(request):
    return [[i, 30 + i, 1000 * i + i * i] for i in range(1, request.param + 1)]


@pytest.fixture(params=["csv", "xlsx"])
def read_rows(request, read, tmp_path):
    if request.param == "csv":
        return lambda rows, **options: read(text(rows), **options)
    return lambda rows, **options: lf.read_table(save_book(tmp_path / "x.xlsx", a=rows), **options)


def assert_clean(table, records):
    pd.testing.assert_frame_equal(table, pd.DataFrame(records, columns=NAMES))


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.decimal128(20, 0)], ids=str)
@pytest.mark.parametrize("gap", [[], [None], [9]])
def test_long_identifiers_in_parquet(tmp_path, kind, gap):
    values = [x and decimal.Decimal(x) if pa.types.is_decimal(kind) else x for x in LONG + gap]
    pq.write_table(pa.table({"x": pa.array(values, kind)}), path := tmp_path / "x.parquet")
    assert lf.read_table(path, missing=9).x.dropna().tolist() == LONG
    assert lf.read_table(path, missing=9, text="x").x.dropna().tolist() == list(map(str, LONG))


def test_a_missing_code_does_not_round_long_identifiers(read):
    assert read(text([["x", "y"], *([x, 1] for x in [*LONG, -9])]), missing=-9).x.nunique() == 30


@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("id", ["100.1", "100.10", "100.2"] * 3),
        ("member", [f"100.{k}" for k in range(1, 13)]),
        ("x", [f"{12345678901234567 + k}.0" for k in range(9)]),
        ("cusip", ["12E3", "12000", "13000"] * 3),
    ],
)
def test_identifiers_that_would_merge_stay_text(read, name, cells, repeats):
    with warns("lose digits"):
        table = read(text([[name, "y"], *([cell, 1] for cell in cells * repeats)]))
    assert table[name].tolist() == cells * repeats


def test_amounts_are_not_taken_for_identifiers(read):
    table = read("paid,id,gdp\n1.1,1.0,1.2E+16\n1.10,2,1.3E+16\n2,2.0,1.4E+16\n")
    assert table.to_numpy().tolist() == [[1.1, 1, 1.2e16], [1.1, 2, 1.3e16], [2, 2, 1.4e16]]


def test_identifiers_that_were_already_rounded_are_reported(read, tmp_path):
    for name, options in (("id", {}), ("x", {}), ("x", {"text": "x"})):
        with warns("rounded"):
            read(f"{name},age\n" + "1.23457E+16,30\n" * 30, **options)
    with warns("rounded"):
        lf.read_table(save_book(tmp_path / "x.xlsx", a=[["id", "x"], [1.23456789012345e17, 1]]))
    pd.DataFrame({"hhid": np.float32([201900001, 201900002])}).to_stata(tmp_path / "x.dta")
    with warns("rounded"):
        lf.read_table(tmp_path / "x.dta")


@pytest.mark.parametrize(
    "row", [["(1)", "(2)", "(3)"], [1, 2, 3], [-1, -2, -3], [None, 1, 2], [None, 2019, 2019]]
)
def test_a_row_under_the_names_that_is_no_data(read_rows, records, row):
    with warns("row 2, taken for.*first_row"):
        assert_clean(read_rows([NAMES, row, *records]), records)
    assert_clean(read_rows([NAMES, row, *records], first_row=3), records)
    assert len(read_rows([NAMES, row, *records], first_row=2)) == len(records) + 1


def test_records_that_only_resemble_headings_or_totals_are_kept(read):
    assert len(read(text([NAMES, *np.arange(1, 91).reshape(30, 3)]))) == 30
    assert len(read("id,wave,kids\n1,2,3\n2,1,0\n3,1,2\n4,2,1\n6,1,1\n")) == 5
    assert len(read("x\n2\n-3\n4\n-1\n5\n-3\n")) == 6
    assert len(read("id,born,wed\n,1950,1980\n2,1960,1990\n3,1955,1985\n4,1970,1999\n")) == 4


@pytest.mark.parametrize("stub", [("id", None), (None, "id")])
def test_merged_names_over_years(read_rows, records, stub):
    top, bottom = [stub[0], "Income", None, "Stocks", None], [stub[1], 2019, 2022, 2019, 2022]
    rows = [top, bottom, *([*record, 7, 6] for record in records)]
    if stub[0]:
        with warns("rows 1 and 2 are joined"):
            table = read_rows(rows)
    else:
        table = read_rows(rows)
    assert list(table) == ["id", "income_2019", "income_2022", "stocks_2019", "stocks_2022"]
    assert table.to_numpy().tolist() == rows[2:]
    pd.testing.assert_frame_equal(read_rows(rows, header=1, header_rows=2), table)


def test_repeated_names_have_a_way_out(read_rows, records):
    rows = [[None, "Real", "Total"], ["Year", "Price", "Price"], *records]
    for options in ({}, {"header": 2}):
        assert list(read_rows(rows, **options)) == ["year", "real_price", "total_price"]
    with warns("column's number"):
        assert list(read_rows(rows[1:], header=1)) == ["year", "price_2", "price_3"]


def test_unlabelled_totals(read_rows, records):
    _, ages, income = np.sum(records, axis=0).tolist()
    total, mean = [None, None, income], [None, ages / len(records), income / len(records)]
    for foot in ([total], [mean], [total, mean]):
        with warns("total or the mean.*last_row"):
            assert_clean(read_rows([NAMES, *records, *foot]), records)
    assert len(read_rows([NAMES, *records, total], last_row=len(records) + 2)) == len(records) + 1
    with warns("sums of the other rows"):
        read_rows([NAMES, *records, [99, ages, income]])
    with warns("sums of the rows just above are in rows 4, 7"):
        read_rows([NAMES, *[[1, 30, 5], [2, 40, 7], [None, None, 12]] * 2, *records])


def test_spaces_and_write_table(read, records):
    aligned = "id  age  income\n" + "".join(f"{a:2} {b:4} {c:7} \n" for a, b, c in records)
    from_r = '"id" "age" "income"\n' + text(([f'"{r[0]}"', *r] for r in records), " ")
    for content in (text([NAMES, *records], " "), aligned, from_r):
        assert_clean(read(content), records)
        assert_clean(read(content, delimiter=" "), records)
    assert_clean(read(from_r.replace(" ", "\t")), records)
    table = read('"x" "note"\n"Fiat 128" NA "a, \\"b\\""\n"Volvo" 2.5 "c"\n')
    assert table.fillna(0).to_numpy().tolist() == [["Fiat 128", 0, 'a, "b"'], ["Volvo", 2.5, "c"]]


@pytest.mark.parametrize("title", ["Survey\n", '"Survey"\n', "Survey\n\n"])
def test_a_title_is_no_header_over_row_names(read, title):
    assert read(title + '"id";"x"\n7;2\n8;3\n9;5\n').to_dict("list") == {
        "id": [7, 8, 9],
        "x": [2, 3, 5],
    }


def test_spaces_inside_one_column(read):
    for content in ("home town\nNew York\nSan Jose\n", "date of birth\n3 May 2001\n4 May 2002\n"):
        assert read(content).shape == (2, 1)
    with warns("option delimiter"):
        read("name age\nLee 30\nKim 40\n")
    with pytest.raises(lf.InputError, match="row 2 has 3 cells"):
        read("id,x\n1,2,5\n2,3,5\n")


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1250", "Plzeň Třebíč Łódź Gdańsk Győr Częstochowa Petrović Braşov Přerov Wrocław"),
        ("cp1254", "İstanbul Muğla Eskişehir"),
        ("cp1251", "Уфа"),
        ("gbk", "北京 上海"),
        ("cp850", "Köln Orléans"),
    ],
)
def test_other_code_pages_are_doubted(read, encoding, words):
    for word in words.split():
        content = f'id,town\n1,"{word}"\n'.encode(encoding)
        with warns("option encoding"):
            read(content)
        assert read(content, encoding=encoding).town[0] == word


def test_western_text_is_not_doubted(read):
    words = "São-Paulo Conceição Tromsø Århus Besançon Genève Forlì Logroño Ísafjörður Größe cœur"
    words += " £5m m² 20°C nº «été» ¿Qué? Jyväskylä België Liège Niccolò Ærø ±2 Côte où Sèvres"
    content = text([["id", "word"], *([1, word] for word in words.split())])
    assert read(content.encode("cp1252")).word.tolist() == words.split()


def test_accents_written_apart_are_the_same_word(read):
    assert read("id,town\n1,Köln\n2,Ko\u0308ln\n").town.tolist() == ["Köln", "Köln"]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1", mtime=0), "R data"),
        (b"RDX3\nX\n", "R data"),
        (b"ARROW1\0\0", "Feather"),
        (b"MATLAB 5.0 MAT-file, Platform", "MATLAB"),
        (pickle.dumps({"a": [1, 2]}, 4), "pickle"),
        (b"SQLite format 3\0", "SQLite"),
        (b"**COMPRESSED** **COMPRESSED**", "CPORT"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_refused_by_name(read, content, name):
    with pytest.raises(lf.InputError, match=name):
        read(content)


def test_french_counts_are_no_returns_and_names_may_change_case(tmp_path):
    path = tmp_path / "f.csv"
    path.write_text(",Food,Oil\n" + "".join(f"2001{m:02},{90 + m},412\n" for m in range(1, 13)))
    with pytest.raises(lf.InputError, match="not returns"):
        lf.read_french(path)
    path.write_text(",MKT_RF,rf\n" + "".join(f"2001{m:02},2.0,1.0\n" for m in range(1, 4)))
    assert lf.read_french(path, 0, "quarterly").iloc[0, 0] == pytest.approx(1.03**3 - 1.01**3)
