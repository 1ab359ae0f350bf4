"""Writing a DataFrame as CSV, Stata, HDF5 or Parquet, chosen by the file's extension."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from lifefolio.core.errors import InputError, warn
from lifefolio.core.installation import optional_module
from lifefolio.core.storage.files import PathLike, replacing
from lifefolio.data.fast_csv import fast_lines
from lifefolio.data.stata_blocks import join_stata

Blocks = Iterator[pd.DataFrame]
Meanings = Mapping[str, str] | None

_CHUNK_ROWS = 32_768
_CSV_CELLS = 2_000_000  # spelt at once, since their text takes five times their memory

STATA_TRUTH = "1 if true, 0 if false"
"""Stata has no type for truth values, so this variable label marks them."""

# Text that already looks guarded gets one more apostrophe, so that reading can take one away.
_FORMULA = re.compile(r"'*(?:[\t\r]|[\s\x00-\x1f]*[-=+@])")


def check_table_path(path: PathLike) -> str:
    """Return the extension of `path` if it can be written. Call this before any long work."""
    extension = Path(path).suffix.lower()
    if extension not in _WRITERS:
        found = f"ends in {extension}" if extension else "has no extension"
        raise InputError(f"{path}: the name {found}. End it in one of: {', '.join(_WRITERS)}.")
    if extension == ".parquet":
        optional_module("pyarrow", f"{path}: Parquet needs pyarrow", "write .csv, .dta or .h5")
    return extension


def write_table(table: pd.DataFrame, path: PathLike, meanings: Meanings = None) -> None:
    """Write `table` safely. Named index levels become columns, and an unnamed index is left out."""
    named = [name for name in table.index.names if name is not None]
    if named:
        table = table.reset_index(named, allow_duplicates=True)
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{path}: two columns are named {repeated!r}. Rename one.")
    write_blocks([table], path, meanings=meanings)


def write_blocks(
    blocks: Iterable[pd.DataFrame],
    path: PathLike,
    extremes: pd.DataFrame | None = None,
    meanings: Meanings = None,
) -> int:
    """Write one or more tables of the same columns as one, safely, and return its length.

    Stata fixes each column's width at the start. So `extremes` holds rows, which are not written,
    with the longest text and any huge whole numbers that a block may have. `meanings` of columns
    become Stata's variable labels.
    """
    write, rows = _WRITERS[check_table_path(path)], 0
    if write is _write_stata:
        write = partial(_write_stata, extremes=extremes, meanings=meanings)

    def counted() -> Iterator[pd.DataFrame]:
        nonlocal rows
        for block in blocks:
            rows += len(block)
            yield block

    with replacing(path) as temporary:
        try:
            write(counted(), temporary)
        except MemoryError:
            raise
        except (ValueError, TypeError, NotImplementedError) as error:
            raise InputError(f"{path}: {' '.join(str(error).split())}") from error
    return rows


def spreadsheet_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    # Python may leave a bare carriage return unquoted, and what follows it would start a row.
    return "'" * bool(_FORMULA.match(cell)) + cell.replace("\r\n", "\n").replace("\r", "\n")


def unguarded_text(cell: str) -> str:
    """Undo `spreadsheet_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _as_text(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Spell dates and categories out, with empty text for a gap."""
    return column.astype(str).astype(object).where(column.notna(), "")


def _write_csv(blocks: Blocks, file: Path) -> None:
    with file.open("wb") as opened:
        for number, block in enumerate(blocks):
            table = block.copy(deep=False)
            for name, column in block.items():
                if column.dtype.kind in "OU" and not isinstance(column.dtype, pd.PeriodDtype):
                    table[name] = column.map(spreadsheet_text)
            if number == 0:
                header = [str(spreadsheet_text(name)) for name in table.columns]
                table[:0].to_csv(opened, index=False, header=header, lineterminator="\n")
            step = max(_CSV_CELLS // max(table.shape[1], 1), 1)
            for start in range(0, len(table), step):
                rows = table.iloc[start : start + step]
                if (lines := fast_lines(rows)) is None:
                    rows.to_csv(opened, index=False, header=False, lineterminator="\n")
                else:
                    opened.write(lines)


def _write_stata(
    blocks: Blocks, file: Path, extremes: pd.DataFrame | None = None, meanings: Meanings = None
) -> None:
    padding = 0 if extremes is None else len(extremes)
    changes: set[str] = set()

    def part(block: pd.DataFrame) -> memoryview:
        if extremes is not None and padding:
            last = block.iloc[[0] * padding].reset_index(drop=True)
            for name in extremes:  # `assign` cannot take a column named self
                last[name] = extremes[name]
            block = pd.concat([block, last], ignore_index=True)
        return _stata_file(block, meanings or {}, changes)

    with file.open("wb") as opened:
        join_stata(map(part, blocks), padding, opened)
    for change in sorted(changes):
        warn(change)


def _stata_file(table: pd.DataFrame, meanings: Mapping[str, str], changes: set[str]) -> memoryview:
    """Return the table in Stata's format, and add to `changes` what that forced."""
    table = table.copy(deep=False)
    labels: dict[Any, str] = {name: text for name, text in meanings.items() if name in table}
    for name in table.columns:
        column = table[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            table[name] = column = pd.Series(column.to_numpy(), index=column.index)
        if isinstance(column.dtype, pd.PeriodDtype):
            table[name] = _as_text(column)
        elif column.dtype == bool:
            table[name], labels[name] = column.astype("int8"), STATA_TRUTH
    content = io.BytesIO()
    # pandas renames columns and rounds huge integers to suit Stata, and says so over many lines.
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        table.to_stata(
            content, write_index=False, version=118, variable_labels=labels, byteorder="little"
        )
    changes.update(" ".join(str(each.message).split()) for each in said)
    whole = content.getvalue()
    content.close()  # pandas' writer lingers until a garbage collection, and would keep it
    return memoryview(whole)


def _write_parquet(blocks: Blocks, file: Path) -> None:
    import pyarrow
    import pyarrow.parquet

    table = pyarrow.Table.from_pandas(next(blocks), preserve_index=False, nthreads=1)
    # Floats seldom repeat, and trying a dictionary for them takes much of the time.
    repeating = [each.name for each in table.schema if not pyarrow.types.is_floating(each.type)]
    with (
        file.open("wb") as opened,
        pyarrow.parquet.ParquetWriter(opened, table.schema, use_dictionary=repeating) as writer,
    ):
        writer.write_table(table)
        for block in blocks:
            table = pyarrow.Table.from_pandas(block, table.schema, preserve_index=False, nthreads=1)
            writer.write_table(table)


def _write_hdf5(blocks: Blocks, file: Path) -> None:
    import h5py

    from lifefolio.core.storage import hdf5

    for number, block in enumerate(blocks):
        with hdf5.extending(file, hdf5.TABLE) as store:
            if number == 0:
                store.attrs.create("columns", list(block.columns), dtype=h5py.string_dtype())
            for name in block.columns:
                values = _hdf5_values(name, block[name])
                if number == 0:
                    kind = h5py.string_dtype() if values.dtype.kind == "O" else values.dtype
                    chunk = min(max(len(values), 1), _CHUNK_ROWS)
                    store.create_dataset(name, (0,), kind, maxshape=(None,), chunks=(chunk,))
                    if _is_dated(block[name]):
                        store[name].attrs["dtype"] = str(block[name].dtype)
                stored = store[name]
                stored.resize((len(stored) + len(values),))
                stored[len(stored) - len(values) :] = values


def _hdf5_values(name: str, column: "pd.Series[Any]") -> NDArray[Any]:
    if "/" in name or name in ("", "."):
        raise InputError(f"HDF5 cannot hold a column named {name!r}. Rename it.")
    values = column.to_numpy()
    if values.dtype.kind in "biuf":
        return values
    if _is_dated(column) or all(isinstance(value, str) for value in column.dropna()):
        return _as_text(column).to_numpy()
    raise InputError(
        f"column {name!r} must hold only numbers, only true and false, only dates or "
        "only text. Convert it, or write .csv or .parquet."
    )


def _is_dated(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)


_WRITERS: dict[str, Callable[[Blocks, Path], None]] = {
    ".csv": _write_csv,
    ".dta": _write_stata,
    ".h5": _write_hdf5,
    ".parquet": _write_parquet,
}
