"""Checked series of log excess returns."""

from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError

_FORM = "Give log(stock_return / bond_return) of gross returns, such as 0.02."


def checked_series(values: Any, name: str = "log_excess_returns") -> "pd.Series[float]":
    """Return log excess returns by date. NaN is a date without a return."""
    try:
        given = values if isinstance(values, pd.Series) else pd.Series(values)
    except (TypeError, ValueError):
        given = None
    if given is None or given.empty or np.isscalar(values) or given.dtype.kind in "mMcb":
        raise InputError(f"{name} must be one series of numbers, not {values!r:.60}. {_FORM}")
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = np.flatnonzero(~(np.abs(numbers) < 3) & given.notna().to_numpy())
    if bad.size:
        raise InputError(
            f"{name} holds {given.iloc[bad[0]]!s:.40} at {given.index[bad[0]]}, but must lie "
            f"between -3 and 3: not in percent, and NaN where missing. {_FORM}"
        )
    seen = numbers[~np.isnan(numbers)]
    if not seen.size:
        raise InputError(f"{name} is missing at every date. {_FORM}")
    if seen.size > 3 and (abs(seen.mean()) > 0.5 or seen.std() > 0.8):
        raise InputError(
            f"{name} has mean {seen.mean():.3g} and standard deviation {seen.std():.3g}, as "
            f"gross returns or percent would. {_FORM}"
        )
    _check_dates(as_dates(given.index), name)
    return pd.Series(numbers, given.index)


def as_dates(labels: "pd.Index[Any]") -> "pd.Index[Any]":
    """Return labels that spell quarters or months as periods, and others as they are."""
    if labels.inferred_type == "string":
        if labels.str.fullmatch(r"\d{4}-?Q[1-4]").all():
            return pd.PeriodIndex(labels, freq="Q")
        if labels.str.fullmatch(r"\d{4}-(0[1-9]|1[0-2])(-\d\d)?").all():
            return pd.to_datetime(labels.str[:7])
    return labels


def _check_dates(dates: "pd.Index[Any]", name: str) -> None:
    """Refuse dates that skip or repeat, for the filter takes each row as one step."""
    if len(dates) < 2:
        return
    if isinstance(dates, pd.PeriodIndex):
        steps = np.diff(dates.astype("int64"))
    elif isinstance(dates, pd.DatetimeIndex):
        steps = np.diff(12 * dates.year + dates.month)
    elif dates.dtype.kind in "iuf":
        steps = np.diff(dates.to_numpy(dtype=float)).round(6)
    else:
        return
    usual = steps[steps > 0].min(initial=np.iinfo(np.int32).max)
    bad = np.flatnonzero(steps != usual)
    if bad.size:
        raise InputError(
            f"{name} goes from {dates[bad[0]]!s:.10} to {dates[bad[0] + 1]!s:.10}, but needs "
            "evenly spaced periods in order, a month or longer. Sort them, and keep a missing one "
            "as NaN."
        )
