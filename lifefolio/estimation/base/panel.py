"""The time in a panel: the order of each household's rows, its periods, and its lags.

Every estimator that follows households over time starts from `PanelOrder`, and every one that
takes a cross-section at each date from `DateOrder`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.data.dates import date_parts, to_dates
from lifefolio.data.options import ReadOptions
from lifefolio.estimation.base.checks import column, household_codes, number_column
from lifefolio.estimation.base.formulas import Formula

CLOCKS = ("wave", "period", "year", "age")
"""The columns that can order a household's rows. The first that a table has is used."""


@dataclass(frozen=True, eq=False)
class PanelOrder:
    """A table's rows in order of household and time. A row is known by its position."""

    households: Integers
    """By row of the table, numbered from 0."""
    times: NDArray[Any]
    """By row of the table."""
    order: Integers
    """The rows, sorted."""
    same: Flags
    """Whether each sorted row but the first is of the same household as the one before."""
    steps: NDArray[Any]
    """The time between those two."""

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        household: str,
        time: str,
        *,
        households: Integers | None = None,
        times: NDArray[Any] | None = None,
        advice: str = "",
    ) -> Self:
        """Read the two columns, sort the rows, and refuse two rows of a household at one time.

        Args:
            data: The table.
            household: The column of identifiers.
            time: The column of waves, ages or periods.
            households: Its `household_codes`, if they are known already.
            times: The times as numbers, if they are known already or the column holds none.
            advice: Ends the last sentence of the refusal.
        """
        households = household_codes(data, household) if households is None else households
        times = number_column(data, time) if times is None else times
        order = np.lexsort((times, households))
        same, steps = np.diff(households[order]) == 0, np.diff(times[order])
        repeats = order[1:][same & (steps == 0)]
        if repeats.size:
            row = int(repeats.min())
            who, when = (f"{name} {_shown(data[name].iloc[row])}" for name in (household, time))
            raise InputError(
                f"row {data.index[row]} repeats {who} at {when}. Keep one such row "
                f"(repeats in all: {repeats.size:,}){advice}.",
                where="data",
            )
        return cls(households, times, order, same, steps)

    def previous(self, linked: Flags | bool = True) -> Integers:
        """Return each row's predecessor in its household, or −1. Only `linked` steps count."""
        previous = np.full(len(self.order), -1)
        previous[self.order[1:]] = np.where(self.same & linked, self.order[:-1], -1)
        return previous

    def pairs(self, apart: int | None = None) -> tuple[Integers, Integers]:
        """Return the earlier and the later rows of a household that are so far `apart`, or next."""
        if apart is None:
            return self.order[:-1][self.same], self.order[1:][self.same]
        known = pd.MultiIndex.from_arrays([self.households, self.times])
        later = known.get_indexer(pd.MultiIndex.from_arrays([self.households, self.times + apart]))
        return np.flatnonzero(later >= 0), later[later >= 0]

    def wide(self, values: Floats | Flags) -> Floats:
        """Return households by distinct times, with NaN where a household was not seen."""
        times, waves = np.unique(self.times, return_inverse=True)
        table = np.full((self.households.max() + 1, len(times)), np.nan)
        table[self.households, waves] = values
        return table


def _shown(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def whole_waves(spans: Floats, step: float) -> Floats:
    """Return the nearest number of waves, at least one, in each span. A half rounds down."""
    return np.asarray(np.rint(spans / step - 0.01).clip(min=1))


class DateOrder(NamedTuple):
    """Rows in order of date: those of `dates[i]` are `order[edges[i] : edges[i + 1]]`."""

    order: Integers
    dates: Integers
    edges: Integers

    @classmethod
    def of(cls, dates: Integers, within: Floats | None = None) -> Self:
        """Sort by date. Each date's rows keep their order, or rise in `within`."""
        order = np.lexsort((dates,) if within is None else (within, dates))
        distinct, counts = np.unique(dates, return_counts=True)
        return cls(order, distinct, np.append(0, np.cumsum(counts)))

    def groups(self) -> list[Integers]:
        """Return the rows of each date."""
        return np.split(self.order, self.edges[1:-1])


def distinct_periods(data: pd.DataFrame, name: str = "period") -> tuple[Integers, "pd.Index[Any]"]:
    """Read a column of whole numbers, quarters, months or dates.

    Return each row's code, and what the codes stand for: numbers, periods or times.
    """
    codes, found = pd.factorize(column(data, name))
    if codes.min() < 0:
        raise InputError(
            f"column {name} is missing in row {data.index[int(codes.argmin())]}. Give every "
            "row a period.",
            where="data",
        )

    def quote(code: int) -> str:
        row = data.index[int((codes == code).argmax())]
        return f"column {name} holds {found[code]!s:.40} in row {row}"

    labels = pd.Index(found.tolist())
    if isinstance(labels, pd.DatetimeIndex):
        return codes, labels.tz_localize(None)
    if isinstance(labels, pd.PeriodIndex):
        return codes, labels.to_timestamp() if labels.freqstr == "D" else labels
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy(float)
    is_whole = (np.abs(numbers) < 2**53) & (numbers == np.round(numbers))
    if is_whole.all():
        return codes, pd.Index(numbers.astype(np.int64))
    spellings = [date_parts(str(label)) or {} for label in labels]
    if not all(spellings):
        odd = [not (whole or each) for whole, each in zip(is_whole, spellings, strict=True)]
        raise InputError(
            f"{quote(int(np.argmax(odd if any(odd) else is_whole)))}, but must hold whole numbers, "
            "quarters (2014Q1), months (2014-01) or dates, all of one kind.",
            where="data",
        )
    try:
        return codes, to_dates(spellings, ReadOptions(), quote)
    except InputError as error:
        raise error.about(where="data") from None


def ordinals(labels: "pd.Index[Any]") -> Integers:
    """Return numbers that rise by one from each period to the next."""
    return np.asarray(labels.astype("int64"), np.int64)


def period_numbers(data: pd.DataFrame, name: str) -> Integers:
    """Count each row's period in the column's own unit, which for dates is the month."""
    codes, labels = distinct_periods(data, name)
    if isinstance(labels, pd.DatetimeIndex):
        labels = labels.to_period("M")
    return ordinals(labels)[codes]


def with_lags(data: pd.DataFrame, lags: Mapping[str, Formula]) -> pd.DataFrame:
    """Add a column for each lag. It is empty where the household missed the wave before."""
    if not lags:
        return data
    previous, data = wave_before(data), data.copy(deep=False)
    for name, formula in lags.items():
        values = formula.outcome(data, previous=previous)[0]
        # A comparison with an empty cell is false, and must not pass for a value.
        known = data[list(formula.outcome_columns)].notna().all(axis=1).to_numpy()
        data[name] = np.where(known[previous] & np.isfinite(values), values, np.nan)
    return data


def wave_before(data: pd.DataFrame) -> Integers:
    """Return each row's predecessor in the wave before, or −1 if its household missed that."""
    clock = next((name for name in CLOCKS if name in data.columns), None)
    if clock is None or "household" not in data.columns:
        raise InputError(
            f"lag needs a panel, with the column household and one of {', '.join(CLOCKS)}."
        )
    if data[clock].dtype.kind == "O" and not getattr(data[clock].dtype, "ordered", False):
        is_period = isinstance(data[clock].dtype, pd.PeriodDtype)  # text would sort 10 before 2
        data = data if is_period else data.assign(**{clock: number_column(data, clock)})
    households, waves = household_codes(data), household_codes(data, clock)
    panel = PanelOrder.of(data, "household", clock, households=households, times=waves)
    order, same, steps = panel.order, panel.same, panel.steps
    if clock == "age" and same.any():  # cohorts fill the ages between one household's waves
        years = np.diff(column(data, clock).to_numpy(float)[order])
        steps = whole_waves(years, np.median(years[same]))
    elif not isinstance(data[clock].dtype, pd.CategoricalDtype):
        spans = np.diff(_elapsed(data[clock])[order])[same & (steps == 1)]
        if spans.size and spans.max() > 1.5 * spans.min():
            warn(
                f"Waves are from {spans.min():g} to {spans.max():g} apart in {clock}, so a lag "
                "spans more time in some rows than in others. The rarest wave is "
                f"{data[clock].value_counts().idxmin()}."
            )
    return panel.previous(steps == 1)


def _elapsed(clock: pd.Series) -> Floats:
    """Return a clock as numbers: dates in days, and periods in their own unit."""
    if clock.dtype.kind in "mM":
        return np.asarray((clock - clock.min()) / pd.Timedelta(days=1), float)
    return np.asarray(
        clock.astype("int64") if isinstance(clock.dtype, pd.PeriodDtype) else clock, float
    )
