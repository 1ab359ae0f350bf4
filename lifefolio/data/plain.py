"""The fast way through a clean text file. Whatever is not clean is left to the careful way."""

import io
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.data.cells import cell_text, is_filled, is_word
from lifefolio.data.columns import EXACT_INTEGERS
from lifefolio.data.layout import SAMPLE, find_header, is_note
from lifefolio.data.numbers import parse_number

_GAPS = ["", ".", "NA", "N/A", "NaN", "nan"]
_BLOCK = 1 << 18  # bytes; small enough that the scan stays in the cache


def read_plain(
    content: bytes, sample: list[list[str]], delimiter: str, text: set[int]
) -> "list[pd.Series[Any]] | None":
    """Return the columns below a header in row 1, as numbers or as cells; or None if in doubt.

    `content` is UTF-8 with plain line ends. Columns at the places in `text` come as cells.
    """
    names = sample[0]
    filled = [place for place, row in enumerate(sample) if any(map(is_filled, row))]
    if len(filled) < len(sample) or not all(map(is_word, names)) or find_header(sample, filled):
        return None
    if any(len(row) != len(names) for row in sample[:-1]):
        return None
    numeric = _numeric_places(sample, delimiter) - text
    lines, delimiters, padded_zero = _scan(content, delimiter)
    table = _parse(content, delimiter, len(names), numeric)
    if table is not None and (doubtful := {p for p in numeric if _doubtful(table[p], padded_zero)}):
        numeric -= doubtful
        table = _parse(content, delimiter, len(names), numeric)
    if table is None or len(table) != lines - 1:
        return None
    worded = [table[place] for place in range(len(names)) if place not in numeric]
    inside = "".join(names).count(delimiter)
    if b'"' in content:
        inside += sum("".join(column.dropna()).count(delimiter) for column in worded)
    # pandas pads a short row in silence.
    if delimiters - inside != lines * (len(names) - 1) or _has_empty_row(table, numeric):
        return None
    last = ["" if pd.isna(cell) else str(cell) for cell in table.iloc[-1]]
    if (table[0] == names[0]).any() or is_note(last, names, sample[1]):
        return None
    return [table[place] for place in range(len(names))]


def plain_decimals(cells: Any, decimal: str | None) -> "tuple[pd.Series[Any], str] | None":
    """Return a column of bare decimals and the mark that it proves; or None if it is not one."""
    numbers = [parse_number(cell) for cell in cells[:SAMPLE] if isinstance(cell, str)]
    marks = {mark for number in numbers if number and (mark := number.mark)}
    if len(marks) != 1 or decimal not in (None, *marks):
        return None
    mark = marks.pop()
    gaps = pd.Series(cells, dtype=object).isin(_GAPS).to_numpy()
    values = np.full(len(cells), np.nan)
    try:
        joined = ";".join(cells[~gaps]).encode()
        if joined.translate(None, b"0123456789eE+-;" + mark.encode()):
            return None
        if joined.count(b";") >= len(cells) - gaps.sum():  # A cell holds a semicolon.
            return None
        values[~gaps] = list(map(float, joined.replace(b",", b".").split(b";")))
    except (TypeError, ValueError):
        return None
    return None if np.isinf(values).any() else (pd.Series(values), mark)


def _numeric_places(sample: list[list[str]], delimiter: str) -> set[int]:
    places, marks = set(), set()
    for place, cells in enumerate(zip(*sample[1:-1], strict=True)):
        numbers = {cell: parse_number(cell) for cell in cells if cell not in _GAPS}
        if all(number and number.point == cell for cell, number in numbers.items()):
            places.add(place)
            marks |= {number.mark for number in numbers.values() if number}
    if delimiter != "," and "." not in marks:  # 1.234 may then be above a thousand.
        return set()
    return places


@cache
def _precision() -> dict[str, Any]:
    """Ask for the slower exact parser only from a pandas whose usual one misses the last digit."""
    probe = np.random.default_rng(0).lognormal(0, 20, 200)
    lines = io.StringIO("\n".join(map(repr, probe.tolist())))
    exact = np.array_equal(pd.read_csv(lines, header=None)[0], probe)
    return {} if exact else {"float_precision": "round_trip"}


def _parse(content: bytes, delimiter: str, width: int, numeric: set[int]) -> pd.DataFrame | None:
    gaps: Any = {place: _GAPS if place in numeric else [""] for place in range(width)}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # `_doubtful` sees to these.
            table: pd.DataFrame = pd.read_csv(
                io.BytesIO(content),
                sep=delimiter,
                header=0,
                names=list(range(width)),
                dtype={place: object for place in range(width) if place not in numeric},
                keep_default_na=False,
                na_values=gaps,
                skipinitialspace=True,
                **_precision(),
            )
    except (ValueError, OverflowError):
        return None
    return table


def _scan(content: bytes, delimiter: str) -> tuple[int, int, bool]:
    """Count lines and delimiters, and say whether any cell starts like 07."""
    data = np.frombuffer(content, np.uint8)
    lines, delimiters, padded_zero = int(not content.endswith(b"\n")), 0, False
    for start in range(0, len(data), _BLOCK):
        block = data[start : start + _BLOCK + 2]
        ends, splits = block == ord("\n"), block == ord(delimiter)
        lines += int(np.count_nonzero(ends[:_BLOCK]))
        delimiters += int(np.count_nonzero(splits[:_BLOCK]))
        opens = ends | splits | (block <= ord('"'))  # also after a space, a tab or a quote
        zeros = opens[:-2] & (block[1:-1] == ord("0")) & (block[2:] - np.uint8(ord("0")) < 10)
        padded_zero = padded_zero or bool(zeros.any())
    return lines, delimiters, padded_zero


def _doubtful(column: "pd.Series[Any]", padded_zero: bool) -> bool:
    """Return whether pandas may have lost something: a word, a leading zero or a digit."""
    if column.dtype not in (np.int64, np.float64):
        return True
    values = column.to_numpy()
    if values.dtype == np.int64:
        return padded_zero
    large = bool((np.abs(values) >= EXACT_INTEGERS).any())
    if large and np.isinf(values).any():
        return True
    return (padded_zero or large) and not (np.abs(values - np.rint(values)) > 0).any()


def _has_empty_row(table: pd.DataFrame, numeric: set[int]) -> bool:
    if numeric:
        unnumbered = np.logical_and.reduce([table[place].isna() for place in numeric])
        rows = table[unnumbered].drop(columns=list(numeric)).drop_duplicates()
    else:
        rows = table.drop_duplicates()
    for row in rows.to_numpy():
        if not any(isinstance(cell, str) and cell_text(cell) for cell in row):
            return True
    return False
