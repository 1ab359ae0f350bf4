"""Every form of a text file gives the clean table, both when it is short and when it is long."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.data import ReadOptions, delimited, find_column

pytestmark = pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")

HEADER = "household,labor_income,area,holds\n"
ROWS = "1,52000.5,Málaga,True\n2,,Köln,False\n3,-0.125,Paris,True\n"


@pytest.fixture(params=[1, 100], ids=["short", "long"])
def repeats(request):
    return request.param


def expected(repeats):
    return pd.DataFrame(
        {
            "household": [1, 2, 3] * repeats,
            "labor_income": [52000.5, np.nan, -0.125] * repeats,
            "area": ["Málaga", "Köln", "Paris"] * repeats,
            "holds": [True, False, True] * repeats,
        }
    )


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", content)
    return packed.getvalue()


def quoted(text):
    return "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())


def german(text):
    return text.replace(",", ";").replace(".", ",").replace("52000", "52.000")


FORMS = {
    "clean": lambda t: t,
    "utf-8 with a mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "windows-1252": lambda t: t.encode("cp1252"),
    "windows line ends": lambda t: t.replace("\n", "\r\n"),
    "mac line ends": lambda t: t.replace("\n", "\r"),
    "doubled line ends": lambda t: t.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "ctrl-z": lambda t: t + "\x1a",
    "gzip": lambda t: gzip.compress(t.encode()),
    "gzipped tabs": lambda t: gzip.compress(t.replace(",", "\t").encode("utf-16")),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
    "zip": zipped,
    "semicolons": lambda t: t.replace(",", ";"),
    "tabs": lambda t: t.replace(",", "\t"),
    "bars": lambda t: t.replace(",", "|"),
    "declared delimiter": lambda t: "sep=;\n" + t.replace(",", ";"),
    "decimal commas": german,
    "decimal commas under a title": lambda t: "Survey, 2019\n" + german(t) + "Source: A, B\n",
    "thousands": lambda t: t.replace("52000.5", '"52,000.5"'),
    "dollars": lambda t: t.replace("52000.5", '"$52,000.50"').replace("-0.125", "($0.125)"),
    "all quoted": quoted,
    "padded cells": lambda t: t.replace(",", " , "),
    "padded quotes": lambda t: quoted(t).replace(",", " , "),
    "trailing delimiter": lambda t: t.replace("\n", ",\n"),
    "empty first column": lambda t: "".join(f",{line}\n" for line in t.splitlines()),
    "missing as a dot": lambda t: t.replace(",,", ",.,"),
    "missing as NA": lambda t: t.replace(",,", ",NA,"),
    "missing as spaces": lambda t: t.replace(",,", ",\u00a0 ,"),
    "yes and no": lambda t: t.replace("True", "yes").replace("False", "No"),
    "TRUE and FALSE": lambda t: t.replace("True", "TRUE").replace("False", "FALSE"),
    "title": lambda t: "Household survey\n" + t,
    "padded title": lambda t: "Household survey,,,\n,,,\n" + t,
    "title with commas": lambda t: "Households, by area, 2019\n" + t,
    "several titles": lambda t: "Survey\nExported:,2024-01-31\n\n" + t,
    "comments": lambda t: "# one, two, three, four\n# five\n" + t,
    "empty rows": lambda t: "\n" + t.replace("\n2,", "\n\n,,,\n2,") + "\n\n",
    "rows of empty cells": lambda t: t.replace("\n2,", "\n,,,\n2,") + ",,,\n",
    "note": lambda t: t + "\nAmounts are in dollars\n",
    "padded note": lambda t: t + "Source: Federal Reserve,,,\n",
    "header again": lambda t: t + HEADER,
    "upper-case header": lambda t: t.replace(HEADER, HEADER.upper()),
    "padded header": lambda t: t.replace(HEADER, " Household ,Labor  Income\u00a0, Area,Holds \n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form, repeats):
    content = FORMS[form](HEADER + ROWS * repeats)
    if form == "title with commas":
        with pytest.warns(lf.LifefolioWarning, match="row 1, above the header"):
            table = read(content)
    else:
        table = read(content)
    pd.testing.assert_frame_equal(table, expected(repeats), check_exact=True)


def test_a_long_clean_file_is_not_split_in_python(read, monkeypatch):
    monkeypatch.delattr(delimited, "split_rows")
    pd.testing.assert_frame_equal(read(HEADER + ROWS * 100), expected(100))


def test_attrs_say_what_was_done(read):
    table = read("Survey\nAge;Wage\n30;1,5\n\n31;2\n\nSource: none\n")
    assert table.attrs["skipped"] == [
        "row 1, above the header: Survey",
        "row 7, below the table: Source: none",
        "row 4: empty",
    ]
    assert table.attrs["renamed"] == {"age": "Age", "wage": "Wage"}
    assert table.attrs["converted"] == {"wage": "numbers, with a decimal comma"}
    assert table.attrs["form"] == {"format": "text", "encoding": "utf-8", "delimiter": ";"}


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("4,refused,Rome,True", "column 'labor_income', row {} has 'refused'"),
        ("4,1,5,Rome,True", "row {} has 5 cells"),
        ('4,1,"Rome,True', "row {} has a quote"),
        ("4,1e999,Rome,True", "row {} has '1e999'"),
    ],
)
def test_a_bad_row_is_named(read, repeats, last, message):
    with pytest.raises(lf.InputError, match="table.csv: .*" + message.format(3 * repeats + 2)):
        read(HEADER + ROWS * repeats + last + "\n" + ROWS)


def test_a_short_row_is_kept_with_a_warning(read, repeats):
    with pytest.warns(lf.LifefolioWarning, match=f"fewer cells .* row {3 * repeats + 2}"):
        table = read(HEADER + ROWS * repeats + "4,7")
    assert table.labor_income.iloc[-1] == 7


@pytest.mark.parametrize("last", ["Total,51999,,", "x4,,,"])
def test_a_skipped_row_that_could_be_data_is_reported(read, repeats, last):
    with pytest.warns(lf.LifefolioWarning, match="below the table.*last_row"):
        pd.testing.assert_frame_equal(read(HEADER + ROWS * repeats + last), expected(repeats))


def test_a_row_of_units_is_skipped_with_a_warning(read, repeats):
    with pytest.warns(lf.LifefolioWarning, match="row 2, taken for units"):
        table = read(HEADER + "-,dollars,name,\n" + ROWS * repeats)
    pd.testing.assert_frame_equal(table, expected(repeats))
    assert len(read("a,b\nno idea,no idea\n1,2\n3,4\n", missing="no idea")) == 3


def test_a_last_record_with_gaps_is_no_note(read):
    assert read("name,x,y\nLee,1,2\nvan Dam,,\n").name.tolist() == ["Lee", "van Dam"]


def test_a_header_is_not_taken_for_a_title(read):
    table = read("name,x,y\nLee,,\nKim,1,2\nRoy,3,4\n")
    assert table.name.tolist() == ["Lee", "Kim", "Roy"]
    assert list(read(",x\n0,1.5\n1,2.5\n")) == ["column_1", "x"]


def test_leading_zeros_far_down_keep_identifiers_apart(read, repeats):
    table = read("id,x\n" + "7,1\n8,2\n" * repeats * 2 + "007,3\n9,4\n")
    assert set(table.id) == {"7", "8", "007", "9"}
    assert table.x.dtype == np.int64


def test_long_identifiers_keep_every_digit(read, repeats):
    rows = "id,x\n" + "1,1\n2,2\n" * repeats * 2 + "9007199254740993,3\n"
    assert read(rows).id.iloc[-1] == 9007199254740993
    with pytest.warns(lf.LifefolioWarning, match="lose digits"):
        assert read(rows + ",4\n").id.iloc[-2] == "9007199254740993"


def test_delimiters_and_line_ends_inside_quotes(read, repeats):
    table = read("x,remark\n" + '1,"a, b; c"\n2,"d\ne"\n' * repeats)
    assert table.remark.tolist() == ["a, b; c", "d\ne"] * repeats


def test_one_column(read):
    assert read("x\n1,5\n2,25\n3,5\n").x.tolist() == [1.5, 2.25, 3.5]
    assert read("Returns\n\nx\n1.5\n2\n\nSource: none\n").x.tolist() == [1.5, 2]
    with pytest.warns(lf.LifefolioWarning, match="row 3.*keep_empty_rows"):
        assert len(read("x\n1\n\n2\n")) == 2
    assert read("x\n1\n\n2\n", keep_empty_rows=True).x.isna().tolist() == [False, True, False]


def test_header_and_last_row_can_be_given(read):
    with pytest.raises(lf.InputError, match="option header"):
        read("1,2\n3,4\n")
    assert read("1,2\n3,4\n", header=0).to_dict("list") == {"column_1": [1, 3], "column_2": [2, 4]}
    table = read("a,b\nx,y\n1,2\nz,w\n3,4\n", header=2, last_row=3)
    assert table.to_dict("list") == {"x": [1], "y": [2]}


def test_another_code_page_is_noticed_and_can_be_named(read):
    content = "x,area\n1,Москва\n".encode("cp1251")
    with pytest.warns(lf.LifefolioWarning, match="line 2.*option encoding"):
        read(content)
    assert read(content, encoding="cp1251").area[0] == "Москва"


def test_names(read):
    assert lf.normal_name(" Net\u00a0 Worth ") == "net_worth"
    table = read("Y,y,Net Worth\n1,2,3\n")
    assert list(table) == ["Y", "y", "net_worth"]
    assert [find_column(table, name) for name in ("Y", "NET WORTH")] == ["Y", "net_worth"]
    assert list(read(" Age,Net Worth\n1,2\n", keep_names=True)) == ["Age", "Net Worth"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("a,b,a\n1,2,3\n", {}, "columns 1 and 3 are both named 'a'"),
        ("<!DOCTYPE html>\n<p>Not found", {}, "web page"),
        (bytes(range(256)) * 20, {}, "option encoding"),
        (b"name,x\nLee,1\nK\0m,2\n", {}, "line 3 has a zero byte"),
        ("a,b\né,ö\nü,".encode() + b"\xe9", {}, "line 3 has a byte"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-9], {}, "cut short"),
        ("age,b\n1,2\n", {"text": ["agee"]}, "no column 'agee'. Did you mean age"),
        ("a,b\n1,2\n", {"dayfirst": True}, "Did you mean day_first"),
        ("a,b\n1,2\n", {"delimiter": ";;"}, "read.delimiter"),
        ("a,b\n1,2\n", {"encoding": "klingon"}, "read.encoding"),
        ("a,b\n1,2\n", {"header": 9}, "header is 9"),
    ],
)
def test_bad_input_is_explained(read, content, options, message):
    with pytest.raises(lf.InputError, match=message):
        read(content, **options)


def test_options_survive_a_settings_file(read):
    options = ReadOptions(delimiter="tab", text="ID", missing=[-9, "refused"])
    table = read("id\tx\n1\t-9.0\n2\trefused\n3\t4\n", **options.to_dict())
    assert table.id.tolist() == ["1", "2", "3"]
    assert table.x.isna().tolist() == [True, True, False]
