"""Telling a file's format from its content, undoing its compression, and reading binary files."""

import bz2
import datetime
import decimal
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.core.installation import optional_module
from lifefolio.core.limits import require, require_file
from lifefolio.core.storage.files import PathLike
from lifefolio.data.cells import Cell, is_filled
from lifefolio.data.identifiers import EXACT_INTEGERS
from lifefolio.data.layout import SAMPLE
from lifefolio.data.options import ReadLog, ReadOptions

MEMORY_PER_BYTE = 3
"""The memory that reading a clean table takes, over the size of its content."""

_STEP = 8 * 2**20
_BEST_DEFLATION = 1032
_SIGNATURES = {
    "hdf5": re.compile(rb"\x89HDF\r\n"),
    "parquet": re.compile(rb"PAR1[\x00-\x1f]"),
    "stata": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"),
    "sas": re.compile(rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB"),
    "spss": re.compile(rb"\$FL[23]|(?s:.{40,44})ASCII SPSS PORT FILE|(?s:.{456,480})SPSSPORT"),
    "workbook": re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0"),
}
_EXTENSIONS = {
    ".dta": "Stata",
    ".h5": "HDF5",
    ".parquet": "Parquet",
    ".sas7bdat": "SAS",
    ".xpt": "SAS",
    ".sav": "SPSS",
    ".zsav": "SPSS",
}
_EXPORT = "Save its table as CSV, Stata or Parquet."
_UNPACK = "Unpack it, and name the table's file."
_NOT_READ = (
    (rb"RD[ABX][23]\n|[BX]\n\0\0\0[\x02\x03]|A\n[23]\n[0-9]{6}\n",
     "an R data file (RData or rds)", _EXPORT),
    (rb"ARROW1\0|FEA1\0", "a Feather or Arrow file", _EXPORT),
    (rb"MATLAB [0-9.]+ MAT-file", "a MATLAB file", _EXPORT),
    (rb"\x93NUMPY", "a NumPy file", _EXPORT),
    (rb"\x80[\x02\x03][\](}c]|\x80[\x04\x05]\x95", "a Python pickle", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb".{8}DUCK.\0", "a DuckDB database", _EXPORT),
    (rb"\0\x01\0\0Standard (Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f]...\0", "a dBase file", _EXPORT),
    (rb"New MicroTSP Workfile|EViews File", "an EViews workfile", _EXPORT),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _EXPORT),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"ORC[\0-\x08\x11]|ORC\n[\0-\x1f]", "an ORC file", _EXPORT),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file",
     "Restore it with PROC CIMPORT, and name the sas7bdat file."),
    (rb"\0{12}\xc2\xea\x81\x63", "a SAS catalogue of formats", "Name the sas7bdat file."),
    (rb".{36}ENCRYPTEDSAV", "an encrypted SPSS file", "Save it again, without a password."),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\{\\rtf", "an RTF document", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff", "a PNG or JPEG picture", _EXPORT),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb".{257}ustar[\0 ][0 ][0\0]", "a tar archive", _UNPACK),
)  # fmt: skip
_ZIPPED_NOT_READ = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "Index/Document.iwa": "an Apple Numbers file",
}


def format_of(content: bytes, extension: str) -> str:
    """Return a key of `_SIGNATURES`, or "text". Refuse by name a format that we do not read."""
    for name, start in _SIGNATURES.items():
        if start.match(content):
            return name
    for signature, name, advice in _NOT_READ:
        if re.match(signature, content, re.DOTALL):
            raise InputError(f"this is {name}, which lifefolio does not read. {advice}")
    if extension in _EXTENSIONS:
        raise InputError(
            f"the name ends in {extension}, but this is no {_EXTENSIONS[extension]} file. "
            "Copy it again, or correct its extension."
        )
    return "text"


def unpacked(file: Path) -> bytes:
    """Return a file's content, with gzip, bzip2, xz, or a zip archive of one file undone."""
    require_file(file.stat().st_size, MEMORY_PER_BYTE)
    content = file.read_bytes()
    with refusing_damage():
        if content.startswith(b"\x1f\x8b"):
            stated = int.from_bytes(content[-4:], "little")  # the size, less multiples of 4 GiB
            if stated <= _BEST_DEFLATION * len(content):  # or else the file is cut short
                require_file(stated, MEMORY_PER_BYTE)
            return _read_within_limit(gzip.open(io.BytesIO(content)))
        if re.match(rb"BZh[1-9]1AY&SY", content):
            return _read_within_limit(bz2.open(io.BytesIO(content)))
        if content.startswith(b"\xfd7zXZ"):
            return _read_within_limit(lzma.open(io.BytesIO(content)))
        return _only_member(content) if content.startswith(b"PK\x03\x04") else content


def _read_within_limit(stream: io.BufferedIOBase) -> bytes:
    """Read a stream of unknown length, and stop as soon as it is too long."""
    content = io.BytesIO()
    with stream:
        while content.write(stream.read(_STEP)):
            require_file(content.tell(), MEMORY_PER_BYTE, exact=False)
    return content.getvalue()


def _only_member(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_file(sum(member.file_size for member in archive.infolist()), MEMORY_PER_BYTE)
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        for member in _ZIPPED_NOT_READ.keys() & names:
            raise InputError(
                f"this is {_ZIPPED_NOT_READ[member]}, which lifefolio does not read. {_EXPORT}"
            )
        if "[Content_Types].xml" in names or "mimetype" in names:  # A workbook is itself a zip.
            return content
        if len(names) != 1:
            raise InputError(f"the archive holds {len(names)} files. Unpack it, and name one.")
        return archive.read(names[0])


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn whatever another library's reader raises on a spoilt file into an `InputError`."""
    try:
        with np.errstate(all="ignore"):  # damage can leave signalling NaNs
            yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # A failure inside calamine, which is written in Rust, is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        reason = " ".join(str(error).split())
        raise InputError(
            f"the file is cut short or damaged ({reason:.200}). Copy or save it again."
        ) from None


# Formats that store each column's type: Parquet and our HDF5


def read_hdf5(path: PathLike) -> pd.DataFrame:
    """Read a table that `write_table` stored."""
    from lifefolio.core.storage import hdf5

    columns = {}
    with hdf5.reading(path, hdf5.TABLE) as store:
        for name in store.attrs["columns"]:
            stored = store[name]
            column = pd.Series((stored.asstr() if stored.dtype.kind == "O" else stored)[:])
            if "dtype" in stored.attrs:
                column = column.where(column != "").astype(stored.attrs["dtype"])
            columns[name] = column
        if len({len(column) for column in columns.values()}) > 1:
            raise ValueError("its columns differ in length")
    return pd.DataFrame(columns)


def read_parquet(content: bytes) -> pd.DataFrame:
    """Read Parquet. Named index levels become columns."""
    optional_module("pyarrow", "Parquet needs pyarrow", "save the table as CSV")
    parquet = import_module("pyarrow.parquet")
    stated = parquet.read_metadata(io.BytesIO(content))
    groups = map(stated.row_group, range(stated.num_row_groups))
    encoded = sum(group.total_byte_size for group in groups)
    require_file(max(8 * stated.num_rows * stated.num_columns, encoded), MEMORY_PER_BYTE)
    table = pd.read_parquet(io.BytesIO(content), engine="pyarrow")
    named = [name for name in table.index.names if name is not None and name not in table]
    table = (table.reset_index(named) if named else table).reset_index(drop=True)
    for field in stated.schema.to_arrow_schema():  # pandas makes floats of integers with gaps.
        kind = {"int64": "Int64", "uint64": "UInt64"}.get(str(field.type))
        found = table.get(field.name) if kind else None
        if found is not None and found.dtype.kind == "f" and found.abs().max() >= EXACT_INTEGERS:
            exact = parquet.ParquetFile(io.BytesIO(content)).read([field.name]).column(0)
            table[field.name] = pd.Series(exact.to_pylist(), dtype=kind)
    return table


def widen(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Give numbers 64 bits, because the square of an age overflows a byte without a word."""
    dtype = column.dtype
    if dtype.kind == "i" or (dtype.kind == "u" and "64" not in dtype.name):
        if column.hasnans:  # Long identifiers would lose digits as floats.
            return column if (column.abs() > EXACT_INTEGERS).any() else column.astype(np.float64)
        return column.astype(np.int64)
    if dtype.kind == "f":
        return column.astype(np.float64)
    if dtype.kind == "M":
        return column.dt.as_unit("us") if not column.dt.nanosecond.any() else column
    first = next(iter(column.dropna()), None) if dtype == np.dtype(object) else None
    if isinstance(first, decimal.Decimal):
        known = column.dropna()
        if any(abs(x) > EXACT_INTEGERS for x in known) and all(x == int(x) for x in known):
            whole = [None if pd.isna(x) else int(x) for x in column]
            if all(abs(x) < 2**63 for x in known):
                return widen(pd.Series(whole, dtype="Int64"))
            return pd.Series([None if x is None else str(x) for x in whole])
    if isinstance(first, decimal.Decimal | bool):
        return column.astype(np.float64)
    if isinstance(first, datetime.date):
        return pd.to_datetime(column).dt.as_unit("us")
    return column


# Workbooks: choosing the sheet, and its cells

_CELL_BYTES = 64
_FEW_CELLS = 10**6
_DIMENSION = re.compile(rb'<dimension ref="[A-Z0-9]+:([A-Z]{1,3})([0-9]{1,9})"')
_FILLED = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,9})"[^>]*(?<!/)>')
_ERROR = re.compile(rb'<c r="([A-Z]+)([0-9]+)"[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f.*?</f>)?<v>([^<]*)')
_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"(?![^>]*t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)


@refusing_damage()
def read_sheet(content: bytes, options: ReadOptions, log: ReadLog) -> list[list[Cell]]:
    """Return the cells of the sheet that was asked for, or of the only one with a table."""
    calamine = optional_module(
        "python_calamine", "a workbook needs python-calamine", "save the table as CSV"
    )
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = list(book.sheet_names)
        wanted = names if options.sheet is None else [_named_sheet(names, options.sheet)]
        if content.startswith(b"PK"):
            for name in wanted:
                _require_cells(name, _sheet_xml(content, name))
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in wanted}
    except calamine.CalamineError as error:
        raise InputError(
            f"the workbook is damaged or locked ({error}). Save it again, without a password."
        ) from None
    name = _only_table(sheets, log)
    log.form["sheet"] = name
    grid = [[_cell(value) for value in row] for row in sheets[name]]
    if content.startswith(b"PK"):
        _restore_failed_formulas(grid, _sheet_xml(content, name))
    return grid


def _require_cells(name: str, xml: bytes) -> None:
    """Refuse a sheet whose rectangle is too large, as one stray cell in a far corner makes it."""
    stated = _DIMENSION.search(xml, 0, 4096)
    if stated and _column_number(stated[1]) * int(stated[2]) < _FEW_CELLS:
        return
    rows, letters = 0, {b"A"}
    for cell in _FILLED.finditer(xml):  # the stated size also counts cells that are only formatted
        rows = max(rows, int(cell[2]))
        letters.add(cell[1])
    columns = max(map(_column_number, letters))
    require(
        f"the {rows:,} rows and {columns:,} columns of sheet {name!r}",
        rows * columns * _CELL_BYTES,
        advice="Delete any stray cells far below or beside the table, or save it as CSV.",
    )


def _column_number(letters: bytes) -> int:
    return sum(26**power * (code - 64) for power, code in enumerate(letters[::-1]))


def _named_sheet(names: list[str], sheet: str | int) -> str:
    for index, name in enumerate(names, 1):
        if sheet == index or str(sheet).strip().casefold() == name.strip().casefold():
            return name
    raise InputError(f"there is no sheet {sheet!r}. Set the option sheet to one of {names}.")


def _only_table(sheets: dict[str, list[list[Any]]], log: ReadLog) -> str:
    counts = {
        name: [sum(map(is_filled, row)) for row in rows[:SAMPLE]] for name, rows in sheets.items()
    }
    used = [name for name in sheets if any(counts[name])]
    tables = [name for name in used if sum(count > 1 for count in counts[name]) > 1] or used
    if not tables:
        raise InputError("the sheet is empty.")
    if len(tables) > 1:
        raise InputError(f"several sheets hold a table. Set the option sheet to one of {tables}.")
    for name in used:
        if name != tables[0]:
            log.skipped.append(f"sheet {name!r}")
            if any(isinstance(value, float) for row in sheets[name] for value in row):
                log.warnings.append(
                    f"sheet {tables[0]!r} is read, but {name!r} also has numbers. "
                    "Set the option sheet."
                )
    return tables[0]


def _cell(value: Any) -> Cell:
    if isinstance(value, str | float):
        return value
    if isinstance(value, datetime.date):
        return value.isoformat()
    return float(value) if type(value) is int else str(value)


def _sheet_xml(content: bytes, name: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        try:
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            sheet = next(s for s in book.iterfind(".//{*}sheet") if s.get("name") == name)
            target = next(k.attrib["Target"] for k in links if k.get("Id") in sheet.attrib.values())
            return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        except (KeyError, StopIteration):  # OpenDocument and binary workbooks differ.
            return b""


def _restore_failed_formulas(grid: list[list[Cell]], xml: bytes) -> None:
    """Put back #DIV/0! and formulas that were never computed, which calamine gives as blanks."""
    for sign, pattern, prefix in ((b't="e"', _ERROR, ""), (b"</f>", _UNCOMPUTED, "=")):
        if sign not in xml:  # much faster than the pattern
            continue
        for letters, number, text in pattern.findall(xml):
            column = _column_number(letters)
            grid.extend([] for _ in range(int(number) - len(grid)))
            row = grid[int(number) - 1]
            row.extend([""] * (column - len(row)))
            row[column - 1] = prefix + text.decode(errors="replace")
    width = max(map(len, grid))
    for row in grid:
        row.extend([""] * (width - len(row)))
