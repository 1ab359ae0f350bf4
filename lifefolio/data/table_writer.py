"""Writing a DataFrame as CSV, Stata, HDF5 or Parquet, chosen by the file's extension."""

import csv
import io
import re
import struct
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lifefolio.core.errors import InputError, warn
from lifefolio.core.installation import optional_module
from lifefolio.core.jobs.threads import thread_map
from lifefolio.core.storage.files import PathLike, replacing

Blocks = Iterator[pd.DataFrame]
Meanings = Mapping[str, str] | None

_CHUNK_ROWS = 32_768
_CSV_CELLS = 2_000_000  # formatted at once, since their text takes five times their memory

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


def _as_text(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return dates and categories as text, which is empty where they are missing."""
    return column.astype(str).astype(object).where(column.notna(), "")


# CSV


def spreadsheet_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    # Python may leave a bare carriage return unquoted, and what follows it would start a row.
    return "'" * bool(_FORMULA.match(cell)) + cell.replace("\r\n", "\n").replace("\r", "\n")


def unguarded_text(cell: str) -> str:
    """Undo `spreadsheet_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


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


# The very bytes of pandas' CSV rows, made by Arrow, which formats numbers several times faster

_FEWEST_CELLS = 50_000  # fewer do not repay the import
_FIXED_RANGE = 1e-4, 1e10  # within this range, neither Arrow nor Python writes an exponent


def fast_lines(table: pd.DataFrame) -> memoryview | None:
    """Return the rows as UTF-8, or None without pyarrow, or if they are few or unusual."""
    columns = [column for _, column in table.items()]
    if table.size < _FEWEST_CELLS or len(columns) < 2 or not all(map(_arrow_can_format, columns)):
        return None
    try:
        compute = import_module("pyarrow.compute")
    except ImportError:
        return None
    cells = thread_map(_format_column, columns)
    cells[-1] = compute.binary_join_element_wise(cells[-1], _arrow_text(""), _arrow_text("\n"))
    lines = compute.binary_join_element_wise(*cells, _arrow_text(","))
    _, offsets, content = lines.buffers()
    return memoryview(content)[: np.frombuffer(offsets, np.int64)[len(lines)]]


def _arrow_can_format(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind == "O":
        return pd.api.types.infer_dtype(column) == "string"
    is_plain = isinstance(column.dtype, np.dtype)
    return is_plain and (column.dtype.kind in "biu" or column.dtype == np.float64)


def _format_column(column: "pd.Series[Any]") -> Any:
    import pyarrow as arrow
    import pyarrow.compute as compute

    values, text = column.to_numpy(), arrow.large_string()
    if values.dtype.kind == "b":
        return arrow.array(["False", "True"], text).take(values.astype(np.int8))
    if values.dtype.kind == "O":
        codes, distinct = pd.factorize(column)  # a missing value's code is -1
        return arrow.array(["", *map(_quoted, distinct)], text).take(codes + 1)
    cells = arrow.array(values).cast(text)
    if values.dtype.kind != "f":
        return cells
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values)
        is_whole = values == np.floor(values)
        is_rare = ~((sizes >= _FIXED_RANGE[0]) & (sizes < _FIXED_RANGE[1])) & (values != 0)
    if is_whole.any():
        endings = arrow.array(["", ".0"], text).take(is_whole.astype(np.int8))
        cells = compute.binary_join_element_wise(cells, endings, _arrow_text(""))
    if is_rare.any():
        rare = ["" if value != value else repr(value) for value in values[is_rare].tolist()]
        cells = compute.replace_with_mask(cells, arrow.array(is_rare), arrow.array(rare, text))
    return cells


def _quoted(cell: str) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([cell, ""])
    return line.getvalue().removesuffix(",\n")


def _arrow_text(words: str) -> Any:
    import pyarrow as arrow

    return arrow.scalar(words, arrow.large_string())


# Stata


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
        _join_stata(map(part, blocks), padding, opened)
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
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table.to_stata(
            content, write_index=False, version=118, variable_labels=labels, byteorder="little"
        )
    changes.update(" ".join(str(each.message).split()) for each in caught)
    whole = content.getvalue()
    content.close()  # pandas' writer lingers until a garbage collection, and would keep it
    return memoryview(whole)


# pandas cannot append to a Stata file. One of format 118 has a head, records of one width, and a
# tail. The head holds the number of records and a map of where each section starts.
_COUNT = struct.Struct("<Q")
_MAP = struct.Struct("<14Q")
_TYPES, _NAMES, _DATA, _LONG_TEXTS, _VALUE_LABELS = 2, 3, 9, 10, 11  # indices in the map


class _StataFile:
    """A whole little-endian file in memory."""

    def __init__(self, content: memoryview) -> None:
        start = bytes(content[:1024])
        self.count_at = start.index(b"</K><N>") + len(b"</K><N>")
        self.map_at = start.index(b"</header><map>") + len(b"</header><map>")
        (self.count,) = _COUNT.unpack_from(content, self.count_at)
        self.map = offsets = _MAP.unpack_from(content, self.map_at)
        first, last = offsets[_DATA] + len(b"<data>"), offsets[_LONG_TEXTS] - len(b"</data>")
        self.head, self.records = bytes(content[:first]), content[first:last]
        self.tail = bytes(content[last:])
        self.types = self.head[offsets[_TYPES] : offsets[_NAMES]]
        self.has_long_text = offsets[_VALUE_LABELS] - offsets[_LONG_TEXTS] > len(b"<strls></strls>")


def _join_stata(parts: Iterable[memoryview], padding: int, file: BinaryIO) -> None:
    """Write the records of all parts as one file, without the last `padding` of each."""
    first, count = None, 0
    for part in map(_StataFile, parts):
        if part.has_long_text and (first is not None or padding):
            raise ValueError("Stata's text is limited to 2,045 bytes here. Shorten it.")
        if first is None:
            first = part
            file.write(first.head)
        if part.types != first.types:
            raise ValueError("a column changes its Stata type from one block to the next.")
        kept = part.count - padding
        file.write(part.records[: len(part.records) // max(part.count, 1) * kept])
        part.records.release()
        count += kept
    assert first is not None
    shift = file.tell() + len(b"</data>") - first.map[_LONG_TEXTS]
    file.write(first.tail)
    file.seek(first.count_at)
    file.write(_COUNT.pack(count))
    file.seek(first.map_at)
    file.write(
        _MAP.pack(*(offset + shift * (section > _DATA) for section, offset in enumerate(first.map)))
    )


# Parquet and HDF5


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
