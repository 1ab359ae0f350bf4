"""A checked table of gross returns, on a calendar without holes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers, read_only
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.columns import naming, number_column
from lifefolio.estimation.base.periods import distinct_periods, ordinals

# The range of the median, and of any one value. A gross return is near 1; no other unit is.
_GROSS = {"stock_return": ((0.7, 1.5), (0.0, 5.0)), "bond_return": ((0.8, 1.25), (0.5, 2.0))}
_FREQUENCIES = {1: "M", 3: "Q", 12: "Y"}


@dataclass(frozen=True, eq=False)
class Returns:
    """Gross returns, earned on the way into each period. Both are NaN where either is unknown."""

    periods: "pd.Index[Any]"
    """Consecutive whole numbers, months, quarters or years."""
    stock: Floats
    bond: Floats
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, returns: pd.DataFrame, source: str = "returns") -> Self:
        """Check a table of `period, stock_return, bond_return`, in any order of rows."""
        if not isinstance(returns, pd.DataFrame) or returns.empty:
            raise InputError(
                "returns must be a pandas DataFrame with rows, and the columns period, "
                "stock_return and bond_return."
            )
        with naming(source):
            periods, places = _calendar(returns)
            values = np.full((2, len(periods)), np.nan)
            values[:, places] = [gross_returns(returns, name) for name in _GROSS]
        values[:, np.isnan(values).any(axis=0)] = np.nan
        if np.isnan(values).all():
            raise InputError("returns: no period has both a stock_return and a bond_return.")
        notes = []
        if (spread := np.nanstd(values[1])) > 0.1:
            notes.append(
                f"returns: bond_return has a standard deviation of {spread:.2g}. If it is in "
                "percent, give 1 + bond_return / 100."
            )
        return cls(periods, read_only(values[0]), read_only(values[1]), tuple(map(warn, notes)))

    def __len__(self) -> int:
        return len(self.periods)

    @property
    def known(self) -> Flags:
        """Whether each period has its returns."""
        return ~np.isnan(self.stock)

    @property
    def ratio(self) -> Floats:
        """The stock's return over the bond's."""
        return self.stock / self.bond

    @property
    def log_excess(self) -> Floats:
        """The log of `ratio`."""
        return np.log(self.ratio)

    def between(self, first: int, last: int) -> Self:
        """Return the periods from place `first` to place `last`, both included."""
        span = slice(first, last + 1)
        return type(self)(self.periods[span], self.stock[span], self.bond[span], self.notes)

    def places(self, data: pd.DataFrame) -> Integers:
        """Return where each row's `period` falls on this calendar, which may be past either end."""
        codes, labels = distinct_periods(data)
        if isinstance(labels, pd.DatetimeIndex) and isinstance(self.periods, pd.PeriodIndex):
            labels = labels.to_period(self.periods.freqstr)
        if labels.dtype != self.periods.dtype:
            raise InputError(
                f"data has periods such as {labels[0]}, but returns has periods such as "
                f"{self.periods[0]}. Use one kind, and one length of period, in both."
            )
        places: Integers = ordinals(labels)[codes] - ordinals(self.periods)[0]
        return places

    def known_at(self, places: Integers) -> Flags:
        """Return whether there are returns at each place on the calendar."""
        inside = (places >= 0) & (places < len(self))
        known: Flags = inside & self.known[places.clip(0, len(self) - 1)]
        return known


def gross_returns(data: pd.DataFrame, name: str, like: str | None = None) -> Floats:
    """Return a column of gross returns, refusing percent and net ones. An empty cell is NaN.

    `like` is stock_return or bond_return, for a column with another name.
    """
    values = number_column(data, name, missing=True)
    if np.isnan(values).all():
        raise InputError(f"data: column {name} is empty. Give gross returns, such as 1.02.")
    (low, high), (least, most) = _GROSS[like or name]
    median, largest = np.nanmedian(values), np.nanmax(np.abs(values))
    bad = np.flatnonzero((values <= least) | (values > most))
    if low <= median <= high and not bad.size:
        return values
    if 70 < median < 150:
        fault = f"looks like gross percent (median {median:.4g}). Give {name} / 100"
    elif abs(median) < 0.3 and largest < 1:
        fault = (
            f"looks net (median {median:.4g}). Give 1 + {name}, or 1 + {name} / 100 if it is in "
            "percent"
        )
    elif low <= median <= high and bad.size <= max(1, len(values) // 20):
        fault = f"holds {values[bad[0]]:g} in row {data.index[bad[0]]}. Correct or empty that cell"
    else:
        fault = (
            f"looks like percent ({np.nanmin(values):.4g} to {np.nanmax(values):.4g}). Give "
            f"1 + {name} / 100"
        )
    raise InputError(f"data: column {name} {fault}: returns are gross, 1.02 for a gain of 2%.")


def require_quarters(dates: "pd.Index[Any]") -> None:
    """Refuse months and years, for an economy's parameters are per quarter. Numbers count them."""
    if isinstance(dates, pd.DatetimeIndex):
        months = np.diff(12 * dates.year + dates.month).min(initial=3 if len(dates) < 2 else 999)
        is_quarterly = months == 3
    elif isinstance(dates, pd.PeriodIndex):
        is_quarterly = dates.freqstr.startswith("Q")
    else:
        is_quarterly = dates.dtype.kind not in "iuf" or not (1900 <= dates.min() < 2100)
    if not is_quarterly:
        raise InputError(
            f"returns: the periods run {', '.join(str(date)[:10] for date in dates[:3])}, but an "
            "economy's parameters are per quarter. Compound the returns to quarters, as "
            'read_french does with frequency="quarterly", and name them as in 2014Q1.'
        )


def _calendar(returns: pd.DataFrame) -> tuple["pd.Index[Any]", Integers]:
    """Return every period from the first to the last, and each row's place among them."""
    codes, labels = distinct_periods(returns)
    if isinstance(labels, pd.DatetimeIndex):
        months = np.unique(ordinals(labels.to_period("M")))
        step = int(np.diff(months).min()) if len(months) > 1 else 1
        if step not in _FREQUENCIES:
            raise InputError(
                f"data: the dates in period are {step} months apart, but must be a month, a "
                "quarter or a year apart. Otherwise number the periods 1, 2, 3."
            )
        labels = labels.to_period(_FREQUENCIES[step])
    numbers = ordinals(labels)
    first, places = labels.min(), numbers[codes] - numbers.min()
    for row in np.flatnonzero(pd.Index(places).duplicated()).tolist():
        raise InputError(
            f"data: row {returns.index[row]} repeats period {labels[codes[row]]}. Keep one row "
            "for each period."
        )
    count = int(places.max()) + 1
    if isinstance(labels, pd.PeriodIndex):
        return pd.period_range(first, periods=count), places
    if count > 1.8 * len(places):
        raise InputError(
            f"data: period runs from {first} to {labels.max()} in only {len(places):,} rows. Whole "
            "numbers must count periods one by one. Write a quarter as 2014Q1 and a month as "
            "2014-01."
        )
    return pd.Index(int(numbers.min()) + np.arange(count)), places
