"""`read_table`: from a file of any known form to a typed DataFrame."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, warn
from lifefolio.core.storage.files import PathLike, existing_file
from lifefolio.data import delimited, formats, layout
from lifefolio.data.cells import cell_text
from lifefolio.data.columns import Column, as_dates, column_names, convert, find_column
from lifefolio.data.dates import from_day_numbers, may_be_day_numbers
from lifefolio.data.options import ReadLog, ReadOptions

Columns = dict[str, "pd.Series[Any]"]

_MAX_WARNINGS = 10


def read_table(path: PathLike, **options: Any) -> pd.DataFrame:
    """Read a table from CSV or TSV (compressed too), a workbook, Stata, Parquet or our HDF5.

    The options are the keys of `ReadOptions`. Columns get their `normal_name`. What was skipped,
    converted or renamed is in the result's `attrs`. A file that could mean two things raises
    `InputError`, naming the option that settles it.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_table takes the path of a file, but got a {type(path).__name__}.")
    settings = ReadOptions.from_keys(options, str(path))
    file, log = existing_file(path), ReadLog()
    try:
        columns = _convert_day_numbers(_read(file, settings, log), settings, log)
    except InputError as error:
        reason = error.about(where="") if error.where == str(file) else error
        raise InputError(reason, where=str(path)) from None
    table = pd.DataFrame(columns, copy=False)
    if table.empty:
        log.warnings.append("the table has no rows.")
    shown = log.warnings[:_MAX_WARNINGS]
    if more := len(log.warnings) - len(shown):
        shown.append(f"{more} more warnings are in the table's attrs.")
    for message in shown:
        warn(f"{path}: {message}")
    table.attrs = {"source": str(path)}
    table.attrs.update(vars(log).items())
    return table


def _read(file: Path, options: ReadOptions, log: ReadLog) -> Columns:
    with file.open("rb") as opened:
        is_hdf5 = formats.format_of(opened.read(16), "") == "hdf5"
    content = b"" if is_hdf5 else formats.unpacked(file)
    kind = log.form["format"] = "hdf5" if is_hdf5 else formats.format_of(content, file.suffix)
    if kind in ("hdf5", "parquet", "stata"):
        with formats.refusing_damage():  # damage may show only when a value is used
            if kind == "hdf5":
                table = formats.read_hdf5(file)
            elif kind == "parquet":
                table = formats.read_parquet(content)
            else:
                table = formats.read_stata(content, options, log)
            return _from_typed(table, options, log)
    if kind == "workbook":
        return _from_grid(formats.read_sheet(content, options, log), options, log)
    return _from_text(content, options, log)


def _from_text(content: bytes, options: ReadOptions, log: ReadLog) -> Columns:
    has_controls = any(byte in content for byte in (b"\0", b"\r", b"\x1a"))
    if options.encoding or has_controls or not content.isascii():
        content = delimited.to_text(content, options, log).encode(errors="replace")
    log.form.setdefault("encoding", "utf-8")
    head = content[: delimited.HEAD].decode(errors="ignore")
    delimited.refuse_markup(head)
    delimiter = log.form["delimiter"] = options.delimiter or delimited.find_delimiter(head)
    columns = _from_clean_text(content, delimited.sample_rows(head, delimiter), options, log)
    if columns is not None:
        return columns
    return _from_grid(delimited.split_rows(content.decode(), delimiter), options, log)


def _from_grid(grid: Sequence[layout.Row], options: ReadOptions, log: ReadLog) -> Columns:
    table = layout.find_table(grid, options, log)
    names = _names(table.names, options, log)
    cells = dict(zip(names, table.columns, strict=True))
    return _typed_columns(cells, names, table.rows, options, log)


def _from_clean_text(
    content: bytes, sample: list[list[str]], options: ReadOptions, log: ReadLog
) -> Columns | None:
    """Read a long, clean file with pandas' parser. Return None if it is not one."""
    delimiter = log.form["delimiter"]
    unusual = options.header not in (None, 1) or options.last_row or options.decimal == ","
    if unusual or len(sample) < 20 or not delimiter.isascii() or delimiter == " ":
        return None
    trial = ReadLog(form=log.form)
    try:
        names = _names([cell_text(name) for name in sample[0]], options, trial)
        text = {names.index(name) for name in _listed_columns(names, options.text, "text")}
        found = delimited.read_clean(content, sample, delimiter, text)
        if found is None:
            return None
        cells = {n: c for n, c in zip(names, found, strict=True) if c.dtype == np.dtype(object)}
        columns = _typed_columns(cells, names, range(2, len(found[0]) + 2), options, trial)
    except InputError:  # The general path may find that the cause is a title or a note.
        return None
    if trial.warnings or any(how.startswith("numbers") for how in trial.converted.values()):
        return None  # These depend on the whole file.
    log.converted, log.renamed = trial.converted, trial.renamed
    return {
        name: columns[name] if name in columns else _blank_missing_codes(column, options)
        for name, column in zip(names, found, strict=True)
    }


def _typed_columns(
    cells: dict[str, Any],
    names: Sequence[str],
    rows: Sequence[int],
    options: ReadOptions,
    log: ReadLog,
) -> Columns:
    """Type the columns of `cells`. A decimal mark that one proves helps to read the others."""
    text = _listed_columns(names, options.text, "text")
    numbers = _listed_columns(names, options.numbers, "numbers")
    done: Columns = {}
    marks: set[str] = set()
    columns = []
    for name, found in cells.items():
        literal = name in text or any(isinstance(marker, str) for marker in options.missing)
        if not literal and (decimals := delimited.bare_decimals(found, options.decimal)):
            done[name], mark = decimals
            marks.add(mark)
            if mark == ",":
                log.converted[name] = "numbers, with a decimal comma"
        elif name in text:
            done[name] = Column(name, found, rows, options, literal=True).as_text()
        else:
            columns.append(Column(name, found, rows, options, literal=False))
            marks |= columns[-1].marks
    for column in columns:
        done[column.name] = convert(column, marks, column.name in numbers, log)
    return {name: _blank_missing_codes(done[name], options) for name in cells}


def _convert_day_numbers(columns: Columns, options: ReadOptions, log: ReadLog) -> Columns:
    """Read numbers as days where the user asks, and warn where they look like days."""
    days = _listed_columns(columns, options.dates, "dates")
    numbers = _listed_columns(columns, options.numbers, "numbers")
    for name, values in columns.items():
        if name in days:
            columns[name] = from_day_numbers(name, values)
            log.converted[name] = "dates, as asked"
        elif name not in numbers and may_be_day_numbers(name, values):
            log.warnings.append(
                f"column {name!r} has numbers, such as {values.max()}, that may be a "
                "spreadsheet's dates. List it in the option dates or the option numbers."
            )
    return columns


def _from_typed(table: pd.DataFrame, options: ReadOptions, log: ReadLog) -> Columns:
    """Keep stored types, except that text becomes dates where it is, and numbers where asked."""
    written = [str(name) for name in table.columns]
    names = _names(written, options, log)
    text = _listed_columns(names, options.text, "text")
    numbers = _listed_columns(names, options.numbers, "numbers")
    log.value_labels = {names[written.index(n)]: v for n, v in log.value_labels.items()}
    rows, columns = range(1, len(table) + 1), {}
    for index, name in enumerate(names):
        values = formats.widen(table.iloc[:, index])
        if name in text and values.dtype.kind in "iuf":
            values = values.map(cell_text, na_action="ignore")
        elif name not in text and pd.api.types.infer_dtype(values) == "string":
            column = Column(name, values, rows, options, literal=name not in numbers)
            if name in numbers:
                values = convert(column, column.marks, True, log)
            elif log.form["format"] == "hdf5" or (dates := _dates_or_warn(column, log)) is None:
                values = values.where(column.codes >= 0)
            else:
                values = dates
        columns[name] = _blank_missing_codes(values, options)
    return columns


def _dates_or_warn(column: Column, log: ReadLog) -> "pd.Series[Any] | None":
    try:
        return as_dates(column, log)
    except InputError as error:  # The file says that this is text, so it can stay text.
        log.warnings.append(f"{error} The column is kept as text.")
        return None


def _names(written: list[str], options: ReadOptions, log: ReadLog) -> list[str]:
    names = column_names(written, options.keep_names)
    log.renamed = {new: old for new, old in zip(names, written, strict=True) if new != old}
    return names


def _listed_columns(names: Collection[str], wanted: Sequence[str], option: str) -> set[str]:
    try:
        return {find_column(names, name) for name in wanted}
    except InputError as error:
        raise InputError(f"in the option {option}, {error}") from None


def _blank_missing_codes(values: "pd.Series[Any]", options: ReadOptions) -> "pd.Series[Any]":
    """Blank the numbers that the user listed as missing, however the file spells them."""
    if not options.missing or values.dtype.kind not in "iuf":
        return values
    codes = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce").dropna()
    coded = values.isin(codes)
    return values.mask(coded) if coded.any() else values
