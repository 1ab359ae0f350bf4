"""Checked time series."""

from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, warn


def by_period(name: str, given: object, kind: type = pd.Series) -> pd.DataFrame:
    """Return a Series or DataFrame as floats in order of time, with NaN for an absent period."""
    if not isinstance(given, pd.Series | pd.DataFrame) or not isinstance(given, kind):
        raise InputError(f"{name} must be a pandas {kind.__name__} by period, not {given!r:.60}.")
    table, index = pd.DataFrame(given), given.index
    if table.empty:
        raise InputError(f"{name} is empty.")
    if index.hasnans or not (isinstance(index, pd.PeriodIndex) or index.dtype.kind in "iu"):
        raise InputError(
            f"{name} has an index of {index.dtype}, but needs periods or whole numbers, none "
            'missing. For dates, use to_period("Q").'
        )
    if index.has_duplicates:
        raise InputError(f"{name} has {index[index.duplicated()][0]} twice. Keep one.")
    numbers: pd.DataFrame = table.apply(pd.to_numeric, errors="coerce").astype(float)
    refuse(name, table, table.notna() & ~np.isfinite(numbers), "hold finite numbers")
    every: pd.Index[Any]
    if isinstance(index, pd.PeriodIndex):
        every = pd.period_range(index.min(), index.max())
    else:
        every = pd.Index(np.arange(index.min(), index.max() + 1))
    return numbers.reindex(every).rename_axis("period")


def refuse(name: str, table: pd.DataFrame, bad: pd.DataFrame, need: str) -> None:
    """Name the first `bad` cell, if there is one."""
    for row, place in np.argwhere(bad.to_numpy())[:1]:
        where = f"column {table.columns[place]} of {name}" if table.shape[1] > 1 else name
        raise InputError(
            f"{where} is {table.iloc[row, place]!s:.40} in {table.index[row]}, but must {need}."
        )


def shared_periods(tables: dict[str, pd.DataFrame], least: int) -> tuple["pd.Index[Any]", str]:
    """Return the periods in which all are known, and a warning about gaps among them, if any."""
    first, *others = (table.dropna().index for table in tables.values())
    for other in others:
        first = first.intersection(other) if first.dtype == other.dtype else first[:0]
    if len(first) < least:
        spans = ", ".join(f"{name} {t.index[0]} to {t.index[-1]}" for name, t in tables.items())
        raise InputError(
            f"only {len(first)} periods have all that is needed ({spans}), but at least {least} "
            "must. Give longer series, on the same calendar."
        )
    inside = next(iter(tables.values())).loc[first[0] : first[-1]].index
    gaps = inside.difference(first)
    if gaps.empty:
        return first, ""
    return first, warn(
        f"{len(gaps)} of the {len(inside)} periods from {first[0]} to {first[-1]} were left out "
        f"for a missing value (first {gaps[0]})."
    )
