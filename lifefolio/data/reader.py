"""`read_table`: from a file of any known form to a typed DataFrame."""

import decimal
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, warn
from lifefolio.core.storage.files import PathLike, existing_file
from lifefolio.data import delimited, formats, layout, packages
from lifefolio.data.cells import cell_text
from lifefolio.data.codes import blank_listed, no_answer_warning
from lifefolio.data.columns import (
    Column,
    as_dates,
    column_names,
    convert,
    find_column,
    warn_if_rounded,
)
from lifefolio.data.dates import from_day_numbers, may_be_day_numbers
from lifefolio.data.headers import Row
from lifefolio.data.identifiers import is_identifier_name, stored_too_coarsely
from lifefolio.data.options import ReadLog, ReadOptions, name_rows
from lifefolio.data.totals import Totals, find_totals

Columns = dict[str, "pd.Series[Any]"]

_MAX_WARNINGS = 10


def read_table(path: PathLike, **options: Any) -> pd.DataFrame:
    """Read a table from text (compressed too), a workbook, Stata, SAS, SPSS, Parquet or our HDF5.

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
    # Without a copy each column is a block, and above 100 pandas warns whenever one is added.
    table = pd.DataFrame(columns, copy=len(columns) > 100)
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
    if kind in ("hdf5", "parquet", "stata", "sas", "spss"):
        with formats.refusing_damage():  # damage may show only when a value is used
            if kind == "hdf5":
                table = formats.read_hdf5(file)
            elif kind == "parquet":
                table = formats.read_parquet(content)
            elif kind == "stata":
                table = packages.read_stata(content, options, log)
            else:
                table = packages.read_sas_or_spss(content, options, log)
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
    delimiter = log.form["delimiter"] = options.delimiter or delimited.find_delimiter(head, log)
    columns = _from_clean_text(content, delimited.sample_rows(head, delimiter), options, log)
    if columns is not None:
        return columns
    rows = delimited.split_rows(content.decode(), delimiter)
    if options.header in (None, 1):
        delimited.name_row_names(rows, head, delimiter, log)
    return _from_grid(rows, options, log)


def _from_grid(grid: Sequence[Row], options: ReadOptions, log: ReadLog) -> Columns:
    table = layout.find_table(grid, options, log)
    names = _names(table.names, options, log)
    cells = dict(zip(names, table.columns, strict=True))
    trial = ReadLog(form=log.form)
    columns = _typed_columns(cells, names, table.rows, options, trial)
    totals = (
        Totals() if options.last_row or not columns else find_totals(columns.values(), table.rows)
    )
    if totals.at_foot:  # Without them, a column's type may be another.
        end = len(table.rows) - totals.at_foot
        skipped = f"{name_rows(table.rows[end:])}, below the table"
        log.skipped.append(f"{skipped}: totals")
        log.warnings.append(
            f"{skipped}, is skipped: it has the total or the mean of the rows above. If it belongs "
            "to the table, set the option last_row."
        )
        cells = {name: found[:end] for name, found in cells.items()}
        return _typed_columns(cells, names, table.rows[:end], options, log)
    log.converted |= trial.converted
    log.warnings += trial.warnings + [totals.doubt] * bool(totals.doubt)
    return columns


def _from_clean_text(
    content: bytes, sample: list[list[str]], options: ReadOptions, log: ReadLog
) -> Columns | None:
    """Read a long, clean file with pandas' parser. Return None if it is not one."""
    delimiter = log.form["delimiter"]
    rows_are_set = options.header_rows or options.first_row or options.last_row
    unusual = options.header not in (None, 1) or rows_are_set or options.decimal == ","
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
    columns = {
        name: columns[name] if name in columns else blank_listed(column, options)
        for name, column in zip(names, found, strict=True)
    }
    if any(find_totals(columns.values(), range(2, len(found[0]) + 2))):
        return None
    log.converted, log.renamed = trial.converted, trial.renamed
    return columns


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
        literal = literal or is_identifier_name(name)
        if not literal and (decimals := delimited.bare_decimals(found, options.decimal)):
            done[name], mark = decimals
            marks.add(mark)
            if mark == ",":
                log.converted[name] = "numbers, with a decimal comma"
        elif name in text:
            column = Column(name, found, rows, options, literal=True)
            warn_if_rounded(column, log, as_text=True)
            done[name] = column.as_text()
        else:
            columns.append(Column(name, found, rows, options, literal=False))
            marks |= columns[-1].marks
    for column in columns:
        done[column.name] = convert(column, marks, column.name in numbers, log)
    return {name: blank_listed(done[name], options) for name in cells}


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
    rows, columns, doubts = range(1, len(table) + 1), {}, []
    for index, name in enumerate(names):
        labels = log.value_labels.get(name, {})
        stored = blank_listed(table.iloc[:, index], options, labels)
        values = blank_listed(formats.widen(stored), options)
        if name not in numbers and (name in text or is_identifier_name(name)):
            _warn_of_coarse_floats(name, stored, log)
        if labels and options.value_labels:
            values = _as_text(stored, labels)
        elif name in text and values.dtype.kind in "iuf":
            values = _as_text(stored, {}).where(values.notna())
        elif labels and values.dtype.kind in "iuf":
            doubts.append(no_answer_warning(name, values, labels))
        if name in text and pd.api.types.infer_dtype(values) == "string":
            if options.missing:
                values = values.where(Column(name, values, rows, options, literal=True).codes >= 0)
        elif pd.api.types.infer_dtype(values) == "string":
            column = Column(name, values, rows, options, literal=name not in numbers)
            if name in numbers:
                values = convert(column, column.marks, True, log)
            elif log.form["format"] == "hdf5" or (dates := _dates_or_warn(column, log)) is None:
                values = values.where(column.codes >= 0)
            else:
                values = dates
        columns[name] = blank_listed(values, options) if name in numbers else values
    log.warnings += filter(None, doubts)  # last, because a survey can have hundreds
    return columns


def _as_text(stored: "pd.Series[Any]", labels: dict[Any, str]) -> "pd.Series[Any]":
    """Spell each value by its label, or else with all the digits that are stored and no others."""
    codes, distinct = pd.factorize(stored)
    texts = []
    for value in distinct.tolist():
        if value in labels or isinstance(value, str):
            texts.append(labels.get(value, value))
        elif isinstance(value, decimal.Decimal):
            texts.append(f"{value:f}")
        elif stored.dtype == np.float32 and value % 1:
            texts.append(str(np.float32(value)))
        else:
            texts.append(cell_text(value))
    return pd.Series(pd.Index(texts or [""]).array.take(codes, allow_fill=True))


def _warn_of_coarse_floats(name: str, stored: "pd.Series[Any]", log: ReadLog) -> None:
    if stored.dtype.kind == "f" and stored_too_coarsely(stored.dropna().to_numpy()):
        log.warnings.append(
            f"column {name!r} is stored in floating point, with too few digits for identifiers "
            f"like {stored.abs().max():.0f}, so different ones may have been rounded to one. "
            "Export it again as text. If it holds amounts, list it in the option numbers."
        )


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
