"""A table of returns on a calendar without holes, and a panel's consumption growth on it.

These are the data of every estimator that rests on a consumption Euler equation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers, read_only
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.checks import (
    Exclusions,
    household_codes,
    naming,
    number_column,
    weight_column,
)
from lifefolio.estimation.base.panel import PanelOrder, distinct_periods, ordinals
from lifefolio.estimation.base.roles import unused_weight_notes

# The range of the median, and of any one value. A gross return is near 1; no other unit is.
_GROSS = {"stock_return": ((0.7, 1.5), (0.0, 5.0)), "bond_return": ((0.8, 1.25), (0.5, 2.0))}
_FREQUENCIES = {1: "M", 3: "Q", 12: "Y"}
# Bounds on median income, which is 0.66 in Czellar, Garcia and Le Grand (2022).
_POSSIBLE_INCOME, _USUAL_INCOME = (0.02, 20.0), (0.2, 2.0)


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
                "must be a pandas DataFrame with rows, and the columns period, "
                "stock_return and bond_return.",
                subject="returns",
            )
        with naming(source):
            periods, positions = _calendar(returns)
            values = np.full((2, len(periods)), np.nan)
            values[:, positions] = [gross_returns(returns, name) for name in _GROSS]
        values[:, np.isnan(values).any(axis=0)] = np.nan
        if np.isnan(values).all():
            raise InputError(
                "no period has both a stock_return and a bond_return.", where="returns"
            )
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
        """Return the periods from position `first` to position `last`, both included."""
        span = slice(first, last + 1)
        return type(self)(self.periods[span], self.stock[span], self.bond[span], self.notes)

    def positions(self, data: pd.DataFrame) -> Integers:
        """Return where each row's `period` falls on this calendar, which may be past either end."""
        codes, labels = distinct_periods(data)
        if isinstance(labels, pd.DatetimeIndex) and isinstance(self.periods, pd.PeriodIndex):
            labels = labels.to_period(self.periods.freqstr)
        if labels.dtype != self.periods.dtype:
            raise InputError(
                f"has periods such as {labels[0]}, but returns has periods such as "
                f"{self.periods[0]}. Use one kind, and one length of period, in both.",
                subject="data",
            )
        positions: Integers = ordinals(labels)[codes] - ordinals(self.periods)[0]
        return positions

    def known_at(self, positions: Integers) -> Flags:
        """Return whether there are returns at each position on the calendar."""
        inside = (positions >= 0) & (positions < len(self))
        known: Flags = inside & self.known[positions.clip(0, len(self) - 1)]
        return known


def gross_returns(data: pd.DataFrame, name: str) -> Floats:
    """Return a column of gross returns, refusing percent and net ones. An empty cell is NaN."""
    values = number_column(data, name, missing=True)
    if np.isnan(values).all():
        raise InputError(f"column {name} is empty. Give gross returns, such as 1.02.", where="data")
    (low, high), (least, most) = _GROSS[name]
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
    raise InputError(
        f"column {name} {fault}: returns are gross, 1.02 for a gain of 2%.", where="data"
    )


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
            f"the periods run {', '.join(str(date)[:10] for date in dates[:3])}, but an "
            "economy's parameters are per quarter. Compound the returns to quarters, as "
            'read_french does with frequency="quarterly", and name them as in 2014Q1.',
            where="returns",
        )


def _calendar(returns: pd.DataFrame) -> tuple["pd.Index[Any]", Integers]:
    """Return every period from the first to the last, and each row's position among them."""
    codes, labels = distinct_periods(returns)
    if isinstance(labels, pd.DatetimeIndex):
        months = np.unique(ordinals(labels.to_period("M")))
        step = int(np.diff(months).min()) if len(months) > 1 else 1
        if step not in _FREQUENCIES:
            raise InputError(
                f"the dates in period are {step} months apart, but must be a month, a "
                "quarter or a year apart. Otherwise number the periods 1, 2, 3.",
                where="data",
            )
        labels = labels.to_period(_FREQUENCIES[step])
    numbers = ordinals(labels)
    first, positions = labels.min(), numbers[codes] - numbers.min()
    if (repeated := pd.Index(positions).duplicated()).any():
        row = int(repeated.argmax())
        raise InputError(
            f"row {returns.index[row]} repeats period {labels[codes[row]]}. Keep one row "
            "for each period.",
            where="data",
        )
    count = int(positions.max()) + 1
    if isinstance(labels, pd.PeriodIndex):
        return pd.period_range(first, periods=count), positions
    if count > 1.8 * len(positions):
        raise InputError(
            f"period runs from {first} to {labels.max()} in only {len(positions):,} rows. Whole "
            "numbers must count periods one by one. Write a quarter as 2014Q1 and a month as "
            "2014-01.",
            where="data",
        )
    return pd.Index(int(numbers.min()) + np.arange(count)), positions


@dataclass(frozen=True, eq=False)
class Growth:
    """One entry for each pair of consecutive periods of a household, by household and date."""

    growth: Floats
    """The log of consumption over the period before's."""
    lagged_income: Floats
    income: Floats
    """Like `lagged_income`, it is empty if income was not asked for."""
    weights: Floats
    """Those of the later period. Positive, with a mean of one."""
    households: Integers
    """Numbered from 0, without holes."""
    lagged_rows: Integers
    rows: Integers
    """Positions in the panel, for `iloc`, of the earlier and the later period."""
    dates: Integers
    """The later period's position in `returns`, at least 1. The earlier one's is `dates - 1`."""
    returns: Returns
    """From the first earlier period to the last later one. NaN only where no entry needs it."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, panel: pd.DataFrame, returns: pd.DataFrame | Returns, income: bool = True) -> Self:
        """Read `household, period, consumption`, an optional `weight` and, if asked, `income`.

        A growth rate needs the returns of its later period. With `income` it also needs those of
        the earlier one, which set the types' probabilities. Negative incomes are kept.
        """
        market = returns if isinstance(returns, Returns) else Returns.of(returns)
        with naming("panel"):
            return cls._read(checked_panel(panel), market, income)

    @classmethod
    def _read(cls, panel: pd.DataFrame, market: Returns, has_income: bool) -> Self:
        households, positions = household_codes(panel), market.positions(panel)
        order = period_order(panel, households, positions)
        previous = order.previous()
        consumption = number_column(panel, "consumption", missing=True)
        incomes, notes = checked_income(panel) if has_income else (np.empty(0), ())
        weights = panel_weights(panel)

        exclusions = Exclusions(panel, "the growth rates")
        exclusions.add(np.isnan(consumption), "consumption is missing")
        exclusions.add(consumption <= 0, "consumption is zero or negative")
        if has_income:
            exclusions.add(np.isnan(incomes), "income is missing")
        follows, after_gap = previous >= 0, positions - positions[previous] > 1
        after_unusable = ~exclusions.kept[previous]
        exclusions.add(follows & after_unusable, "the household's row before is unusable")
        exclusions.add(follows & after_gap, "a gap in the periods comes before")
        exclusions.add(follows & ~market.known_at(positions), "the period has no returns")
        if has_income:
            unknown = ~market.known_at(positions - 1)
            exclusions.add(follows & unknown, "the period before has no returns")
        exclusions.add(follows & np.isnan(weights), "the weight is missing")
        exclusions.add(follows & (weights == 0), "the weight is 0", asked=True)
        seen_once = np.bincount(households)[households] == 1
        exclusions.add(seen_once, "a household has one row", asked=True)
        notes += exclusions.report()
        rows = order.order[(follows & exclusions.kept)[order.order]]
        if not rows.size:
            raise InputError(
                "has no growth rate, which takes one household in two consecutive periods "
                f"with returns ({market.periods[0]} to {market.periods[-1]}). {' '.join(notes)}",
                subject="data",
            )
        before = previous[rows]
        first, last = int(positions[before].min()), int(positions[rows].max())
        if first < 0:  # the first earlier period has no returns, and needs none
            market, first, last, positions = _with_empty_start(market), 0, last + 1, positions + 1
        return cls(
            growth=read_only(np.log(consumption[rows]) - np.log(consumption[before])),
            lagged_income=read_only(incomes[before] if has_income else incomes),
            income=read_only(incomes[rows] if has_income else incomes),
            weights=read_only(weights[rows] / weights[rows].mean()),
            households=read_only(np.cumsum(np.diff(households[rows], prepend=-1) > 0) - 1),
            lagged_rows=read_only(before),
            rows=read_only(rows),
            dates=read_only(positions[rows] - first),
            returns=market.between(first, last),
            notes=market.notes + notes,
        )

    def __len__(self) -> int:
        return len(self.growth)

    @property
    def periods(self) -> "pd.Index[Any]":
        """The label of each date."""
        return self.returns.periods

    @property
    def date_count(self) -> int:
        """The number of dates at which some growth rate ends."""
        return int(np.count_nonzero(np.bincount(self.dates)))

    @property
    def has_constant_bond_return(self) -> bool:
        """Whether every growth rate meets the same bond return, but for rounding."""
        return bool(np.ptp(self.returns.bond[self.dates]) < 1e-7)


def checked_panel(panel: object) -> pd.DataFrame:
    """Return `panel` if it is a DataFrame with rows."""
    if not isinstance(panel, pd.DataFrame) or panel.empty:
        raise InputError("panel must be a pandas DataFrame with a row per household and period.")
    return panel


def panel_roles(
    panel: pd.DataFrame, columns: Sequence[str]
) -> tuple[dict[str, str], tuple[str, ...]]:
    """Return a summary's lines on the `columns` and the weight, and a note on one left unused."""
    roles = {"Columns": ", ".join(columns)}
    if "weight" in panel.columns:
        return roles | {"Weighted": "yes, by weight"}, ()
    return roles | {"Weighted": "no"}, unused_weight_notes(
        panel, columns, "rename {name} to weight"
    )


def panel_weights(panel: pd.DataFrame) -> Floats:
    """Return the column `weight`, or ones if there is none. An empty cell is NaN."""
    return weight_column(panel) if "weight" in panel.columns else np.ones(len(panel))


def checked_income(panel: pd.DataFrame) -> tuple[Floats, tuple[str, ...]]:
    """Return the column `income`, and a note if its scale is unusual. An empty cell is NaN."""
    incomes = number_column(panel, "income", missing=True)
    given = incomes[~np.isnan(incomes) & (incomes != 0)]
    if not given.size:
        raise InputError(
            "column income is empty or 0 in every row. Give incomes in levels.", where="data"
        )
    median = np.median(given)
    message = (
        f"column income has a median of {median:,.6g}. The economy's income is a level, per "
        "quarter and per head, in 10,000 dollars of 2000, with a median near 0.66. Divide a "
        "household's yearly dollars by 4, by its size, by prices relative to 2000 and by 10,000."
    )
    if not _POSSIBLE_INCOME[0] <= median <= _POSSIBLE_INCOME[1]:
        raise InputError(f"{message}", where="data")
    is_usual = _USUAL_INCOME[0] <= median <= _USUAL_INCOME[1]
    return incomes, () if is_usual else (warn(f"panel: {message}"),)


def period_order(panel: pd.DataFrame, households: Integers, positions: Integers) -> PanelOrder:
    """Sort the rows by household and position on the calendar. Refuse repeated rows."""
    advice = ", so that a household has one for each period of the returns"
    return PanelOrder.of(
        panel, "household", "period", households=households, times=positions, advice=advice
    )


def _with_empty_start(market: Returns) -> Returns:
    stock, bond = (read_only(np.append(np.nan, each)) for each in (market.stock, market.bond))
    return Returns(market.periods.insert(0, market.periods[0] - 1), stock, bond, market.notes)
