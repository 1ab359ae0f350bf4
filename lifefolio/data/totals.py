"""Rows that are no records, because they hold the sums or the means of other rows.

A row that starts with the word Total is found by `layout`. These are found by their numbers.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lifefolio.data.options import name_rows

_FOOT = 3
"""How many rows of totals, means and the like may end a table."""
_LABEL = re.compile(r"\b((sub)?totals?|sum|summe|(ins)?gesamt|mean|average|all|overall)\b", re.I)
_SUBTOTAL = re.compile(r"sub-? ?total|\S total$|^total \S", re.IGNORECASE)


class Totals(NamedTuple):
    """How many rows at the foot are totals, and a warning of rows that only may be."""

    at_foot: int = 0
    doubt: str = ""


def find_totals(columns: Iterable["pd.Series[Any]"], rows: Sequence[int]) -> Totals:
    """Search typed columns for totals. `rows` has each row's number in the file."""
    stub, *others = columns
    numbers = [c.to_numpy(float, na_value=np.nan) for c in (stub, *others) if c.dtype.kind in "if"]
    count = len(rows)
    if count < 3 or not numbers:
        return Totals()
    for at in range(max(3, count - _FOOT), count):
        is_marked = all(map(_marks_total, stub.iloc[at:]))
        gaps = sum(column.iloc[at:].isna().all() for column in others) if at == count - 1 else 0
        stands_out = (is_marked or 2 * gaps > len(others)) and stub.iloc[:at].notna().mean() > 0.9
        least = 2 if is_marked else 3
        if stands_out and _sums_up(numbers, at, slice(at), is_marked=is_marked, least=least):
            return Totals(at_foot=count - at)
    for at, rest in ((count - 1, slice(count - 1)), (0, slice(1, count))):
        is_marked = _marks_total(stub.iloc[at])
        if _sums_up(numbers, at, rest, is_marked=False, least=2 if is_marked else 5):
            return Totals(doubt=_doubt([rows[at]], "the other rows"))
    if subtotals := _subtotals(stub, numbers):
        return Totals(doubt=_doubt([rows[at] for at in subtotals], "the rows just above"))
    return Totals()


def _doubt(rows: list[int], summed: str) -> str:
    return (
        f"the sums of {summed} are in {name_rows(rows)}, which is read as data. If it is a total, "
        "delete it. The options first_row and last_row say where the data start and end."
    )


def _marks_total(cell: Any) -> bool:
    return bool(_LABEL.search(cell) if isinstance(cell, str) else pd.isna(cell))


def _sums_up(
    numbers: Sequence[NDArray[np.float64]], at: int, rest: slice, *, is_marked: bool, least: int
) -> bool:
    """Return whether half of a row's numbers are sums of at least `least` terms that are not zero.

    In a row that is marked by its first cell, they may be rounded, and may be means.
    """
    filled = [column for column in numbers if np.isfinite(column[at]) and column[at]]
    misses = 0
    for column in filled:
        with np.errstate(all="ignore"):
            value, terms = column[at], column[rest][np.isfinite(column[rest])]
            total, enough = terms.sum(), np.count_nonzero(terms) >= least
            matches = enough and abs(value - total) <= (1e-3 if is_marked else 1e-9) * abs(value)
            # Small terms of both signs can sum to one of themselves by chance.
            matches = matches and (is_marked or 2 * abs(total) > np.abs(terms).sum())
            if is_marked and len(terms) > 3 and terms.min() < terms.max():
                decimals = len(f"{value:.10f}".rstrip("0").partition(".")[2])
                rounding = min(0.5 * 10.0**-decimals, 1e-3 * abs(value))
                matches = matches or abs(value - total / len(terms)) <= rounding
        misses += not matches
        if 2 * misses > len(filled):
            return False
    return bool(filled)


def _subtotals(stub: "pd.Series[Any]", numbers: Sequence[NDArray[np.float64]]) -> list[int]:
    """Return the rows without a first cell, or with one like "North Total", that sum a block."""
    marked = stub.isna()
    if pd.api.types.is_string_dtype(stub.dtype):
        marked |= stub.isin([text for text in stub.iloc[:5000].dropna() if _SUBTOTAL.search(text)])
    ends = np.flatnonzero(marked)[:20].tolist()
    found = [
        end
        for start, end in zip([-1, *ends], ends, strict=False)
        if _sums_up(numbers, end, slice(start + 1, end), is_marked=False, least=2)
    ]
    return found if len(found) > 1 and 2 * len(found) >= len(ends) else []
