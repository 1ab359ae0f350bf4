"""The very bytes of pandas' CSV rows, made by Arrow, which spells numbers several times faster."""

import csv
import io
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.jobs.threads import thread_map

_FEWEST_CELLS = 50_000  # fewer do not repay the import
_PLAIN = 1e-4, 1e10  # within this range, neither Arrow nor Python writes an exponent


def fast_lines(table: pd.DataFrame) -> memoryview | None:
    """Return the rows as UTF-8, or None without pyarrow, or if they are few or unusual."""
    columns = [column for _, column in table.items()]
    if table.size < _FEWEST_CELLS or len(columns) < 2 or not all(map(_is_usual, columns)):
        return None
    try:
        import_module("pyarrow.compute")
    except ImportError:
        return None
    import pyarrow.compute as compute

    cells = thread_map(_spelt, columns)
    cells[-1] = compute.binary_join_element_wise(cells[-1], _text(""), _text("\n"))
    lines = compute.binary_join_element_wise(*cells, _text(","))
    _, offsets, content = lines.buffers()
    return memoryview(content)[: np.frombuffer(offsets, np.int64)[len(lines)]]


def _is_usual(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind == "O":
        return pd.api.types.infer_dtype(column) == "string"
    is_plain = isinstance(column.dtype, np.dtype)
    return is_plain and (column.dtype.kind in "biu" or column.dtype == np.float64)


def _spelt(column: "pd.Series[Any]") -> Any:
    import pyarrow as arrow
    import pyarrow.compute as compute

    values, text = column.to_numpy(), arrow.large_string()
    if values.dtype.kind == "b":
        return arrow.array(["False", "True"], text).take(values.astype(np.int8))
    if values.dtype.kind == "O":
        codes, distinct = pd.factorize(column)  # a gap's code is -1
        return arrow.array(["", *map(_quoted, distinct)], text).take(codes + 1)
    spelt = arrow.array(values).cast(text)
    if values.dtype.kind != "f":
        return spelt
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values)
        is_whole = values == np.floor(values)
        is_rare = ~((sizes >= _PLAIN[0]) & (sizes < _PLAIN[1])) & (values != 0)
    if is_whole.any():
        endings = arrow.array(["", ".0"], text).take(is_whole.astype(np.int8))
        spelt = compute.binary_join_element_wise(spelt, endings, _text(""))
    if is_rare.any():
        rare = ["" if value != value else repr(value) for value in values[is_rare].tolist()]
        spelt = compute.replace_with_mask(spelt, arrow.array(is_rare), arrow.array(rare, text))
    return spelt


def _quoted(cell: str) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([cell, ""])
    return line.getvalue().removesuffix(",\n")


def _text(words: str) -> Any:
    import pyarrow as arrow

    return arrow.scalar(words, arrow.large_string())
