"""`read_table`: from a file of any known form to a typed DataFrame."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.core.storage.files import PathLike, existing_file
from lifefolio.data import delimited, formats, layout, plain, typed, workbook
from lifefolio.data.cells import cell_text
from lifefolio.data.columns import Column, as_dates, convert
from lifefolio.data.dates import from_day_numbers, may_be_day_numbers
from lifefolio.data.names import column_names, find_column
from lifefolio.data.options import ReadOptions
from lifefolio.data.record import Record

Columns = dict[str, "pd.Series[Any]"]

_MOST_WARNINGS = 10


def read_table(path: PathLike, **options: Any) -> pd.DataFrame:
    """Read a table from CSV or TSV (compressed too), a workbook, Stata, Parquet or our HDF5.

    The options are the keys of `ReadOptions`. Columns get their `normal_name`. What was skipped,
    converted or renamed is in the result's `attrs`. A file that could mean two things raises
    `InputError`, naming the option that settles it.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_table takes the path of a file, but got a {type(path).__name__}.")
    settings = ReadOptions.from_keys(options, str(path))
    file, record = existing_file(path), Record()
    try:
        table = pd.DataFrame(
            _with_days(_read(file, settings, record), settings, record), copy=False
        )
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{file}: ')}") from None
    if table.empty:
        record.doubts.append("the table has no rows.")
    doubts = record.doubts[:_MOST_WARNINGS]
    if more := len(record.doubts) - len(doubts):
        doubts.append(f"{more} more warnings are in the table's attrs.")
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", LifefolioWarning, stacklevel=2)
    table.attrs = {
        "source": str(path),
        "form": record.form,
        "skipped": record.skipped,
        "converted": record.converted,
        "renamed": record.renamed,
        "value_labels": record.value_labels,
        "warnings": record.doubts,
    }
    return table


def _read(file: Path, options: ReadOptions, record: Record) -> Columns:
    with file.open("rb") as opened:
        is_hdf5 = formats.format_of(opened.read(16), "") == "hdf5"
    content = b"" if is_hdf5 else formats.unpacked(file)
    kind = record.form["format"] = "hdf5" if is_hdf5 else formats.format_of(content, file.suffix)
    if kind in ("hdf5", "parquet", "stata"):
        with formats.refusing_damage():  # damage may show only when a value is used
            if kind == "hdf5":
                table = typed.read_hdf5(file)
            elif kind == "parquet":
                table = typed.read_parquet(content)
            else:
                table = typed.read_stata(content, options, record)
            return _from_typed(table, options, record)
    if kind == "workbook":
        return _from_grid(workbook.read_sheet(content, options, record), options, record)
    if (
        options.encoding
        or not content.isascii()
        or any(s in content for s in (b"\0", b"\r", b"\x1a"))
    ):
        content = delimited.to_text(content, options, record).encode(errors="replace")
    record.form.setdefault("encoding", "utf-8")
    head = content[: delimited.HEAD].decode(errors="ignore")
    delimited.refuse_markup(head)
    delimiter = record.form["delimiter"] = options.delimiter or delimited.find_delimiter(head)
    columns = _from_plain(content, delimited.sample_rows(head, delimiter), options, record)
    if columns is not None:
        return columns
    return _from_grid(delimited.split_rows(content.decode(), delimiter), options, record)


def _from_grid(grid: Sequence[layout.Row], options: ReadOptions, record: Record) -> Columns:
    body = layout.find_table(grid, options, record)
    names = _names(body.names, options, record)
    cells = dict(zip(names, body.columns, strict=True))
    return _typed_columns(cells, names, body.rows, options, record)


def _from_plain(
    content: bytes, sample: list[list[str]], options: ReadOptions, record: Record
) -> Columns | None:
    """Read a long, clean file with pandas' parser. Return None if it is not one."""
    delimiter = record.form["delimiter"]
    unusual = options.header not in (None, 1) or options.last_row or options.decimal == ","
    if unusual or len(sample) < 20 or not delimiter.isascii() or delimiter == " ":
        return None
    trial = Record(form=record.form)
    try:
        names = _names([cell_text(name) for name in sample[0]], options, trial)
        text = {names.index(name) for name in _chosen(names, options.text, "text")}
        found = plain.read_plain(content, sample, delimiter, text)
        if found is None:
            return None
        cells = {n: c for n, c in zip(names, found, strict=True) if c.dtype == np.dtype(object)}
        columns = _typed_columns(cells, names, range(2, len(found[0]) + 2), options, trial)
    except InputError:  # The careful way may find that the cause is a title or a note.
        return None
    if trial.doubts or any(how.startswith("numbers") for how in trial.converted.values()):
        return None  # These depend on the whole file.
    record.converted, record.renamed = trial.converted, trial.renamed
    return {
        name: columns[name] if name in columns else _without_codes(column, options)
        for name, column in zip(names, found, strict=True)
    }


def _typed_columns(
    cells: dict[str, Any],
    names: Sequence[str],
    rows: Sequence[int],
    options: ReadOptions,
    record: Record,
) -> Columns:
    text, numbers = _chosen(names, options.text, "text"), _chosen(names, options.numbers, "numbers")
    done: Columns = {}
    marks: set[str] = set()
    columns = []
    for name, found in cells.items():
        literal = name in text or any(isinstance(marker, str) for marker in options.missing)
        if not literal and (decimals := plain.plain_decimals(found, options.decimal)):
            done[name], mark = decimals
            marks.add(mark)
            if mark == ",":
                record.converted[name] = "numbers, with a decimal comma"
        elif name in text:
            done[name] = Column(name, found, rows, options, literal=True).as_text()
        else:
            columns.append(Column(name, found, rows, options, literal=False))
            marks |= columns[-1].marks
    for column in columns:
        done[column.name] = convert(column, marks, column.name in numbers, record)
    return {name: _without_codes(done[name], options) for name in cells}


def _with_days(columns: Columns, options: ReadOptions, record: Record) -> Columns:
    days = _chosen(list(columns), options.dates, "dates")
    numbers = _chosen(list(columns), options.numbers, "numbers")
    for name, values in columns.items():
        if name in days:
            columns[name] = from_day_numbers(name, values)
            record.converted[name] = "dates, as asked"
        elif name not in numbers and may_be_day_numbers(name, values):
            record.doubts.append(
                f"column {name!r} has numbers, such as {values.max()}, that may be a "
                "spreadsheet's dates. List it in the option dates or the option numbers."
            )
    return columns


def _from_typed(table: pd.DataFrame, options: ReadOptions, record: Record) -> Columns:
    """Keep stored types, except that text becomes dates where it is, and numbers where asked."""
    written = [str(name) for name in table.columns]
    names = _names(written, options, record)
    text, numbers = _chosen(names, options.text, "text"), _chosen(names, options.numbers, "numbers")
    record.value_labels = {names[written.index(n)]: v for n, v in record.value_labels.items()}
    rows, columns = range(1, len(table) + 1), {}
    for place, name in enumerate(names):
        values = typed.widen(table.iloc[:, place])
        if name in text and values.dtype.kind in "iuf":
            values = values.map(cell_text, na_action="ignore")
        elif name not in text and pd.api.types.infer_dtype(values) == "string":
            column = Column(name, values, rows, options, literal=name not in numbers)
            if name in numbers:
                values = convert(column, column.marks, True, record)
            elif record.form["format"] == "hdf5" or (dates := _dates(column, record)) is None:
                values = values.where(column.codes >= 0)
            else:
                values = dates
        columns[name] = _without_codes(values, options)
    return columns


def _dates(column: Column, record: Record) -> "pd.Series[Any] | None":
    try:
        return as_dates(column, record)
    except InputError as error:  # The file says that this is text, so it can stay text.
        record.doubts.append(f"{error} The column is kept as text.")
        return None


def _names(written: list[str], options: ReadOptions, record: Record) -> list[str]:
    names = column_names(written, options.keep_names)
    record.renamed = {new: old for new, old in zip(names, written, strict=True) if new != old}
    return names


def _chosen(names: Sequence[str], wanted: Sequence[str], option: str) -> set[str]:
    try:
        return {find_column(names, name) for name in wanted}
    except InputError as error:
        raise InputError(f"in the option {option}, {error}") from None


def _without_codes(values: "pd.Series[Any]", options: ReadOptions) -> "pd.Series[Any]":
    """Blank the numbers that the user listed as missing, however the file spells them."""
    if not options.missing or values.dtype.kind not in "iuf":
        return values
    codes = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce").dropna()
    coded = values.isin(codes)
    return values.mask(coded) if coded.any() else values
