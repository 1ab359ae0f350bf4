"""Workbooks: choosing the sheet, and its cells."""

import datetime
import io
import re
import zipfile
from typing import Any
from xml.etree import ElementTree

from lifefolio.core.errors import InputError
from lifefolio.core.installation import optional_module
from lifefolio.core.limits import require
from lifefolio.data.cells import Cell, is_filled
from lifefolio.data.formats import refusing_damage
from lifefolio.data.layout import SAMPLE
from lifefolio.data.options import ReadOptions
from lifefolio.data.record import Record

_CELL_BYTES = 64
_FEW_CELLS = 10**6
_DIMENSION = re.compile(rb'<dimension ref="[A-Z0-9]+:([A-Z]{1,3})([0-9]{1,9})"')
_FILLED = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,9})"[^>]*(?<!/)>')
_ERROR = re.compile(rb'<c r="([A-Z]+)([0-9]+)"[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f.*?</f>)?<v>([^<]*)')
_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"(?![^>]*t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)


@refusing_damage()
def read_sheet(content: bytes, options: ReadOptions, record: Record) -> list[list[Cell]]:
    """Return the cells of the sheet that was asked for, or of the only one with a table."""
    calamine = optional_module(
        "python_calamine", "a workbook needs python-calamine", "save the table as CSV"
    )
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = list(book.sheet_names)
        wanted = names if options.sheet is None else [_named_sheet(names, options.sheet)]
        for name in wanted if content.startswith(b"PK") else ():
            _require_cells(name, _sheet_xml(content, name))
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in wanted}
    except calamine.CalamineError as error:
        raise InputError(
            f"the workbook is damaged or locked ({error}). Save it again, without a password."
        ) from None
    name = _only_table(sheets, record)
    record.form["sheet"] = name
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
    for place, name in enumerate(names, 1):
        if sheet == place or str(sheet).strip().casefold() == name.strip().casefold():
            return name
    raise InputError(f"there is no sheet {sheet!r}. Set the option sheet to one of {names}.")


def _only_table(sheets: dict[str, list[list[Any]]], record: Record) -> str:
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
            record.skipped.append(f"sheet {name!r}")
            if any(isinstance(value, float) for row in sheets[name] for value in row):
                record.doubts.append(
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
        except (
            KeyError,
            StopIteration,
        ):  # OpenDocument and binary workbooks are laid out otherwise.
            return b""


def _restore_failed_formulas(grid: list[list[Cell]], xml: bytes) -> None:
    """Put back #DIV/0! and formulas that were never computed, which calamine gives as blanks."""
    for sign, pattern, prefix in ((b't="e"', _ERROR, ""), (b"</f>", _UNCOMPUTED, "=")):
        for letters, number, text in pattern.findall(xml) if sign in xml else ():
            column = _column_number(letters)
            grid.extend([] for _ in range(int(number) - len(grid)))
            row = grid[int(number) - 1]
            row.extend([""] * (column - len(row)))
            row[column - 1] = prefix + text.decode(errors="replace")
    width = max(map(len, grid))
    for row in grid:
        row.extend([""] * (width - len(row)))
