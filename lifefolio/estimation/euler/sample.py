"""The sample of the Euler equations: consumption growth by date, and the lagged instruments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, suggest, warn, whole_number
from lifefolio.estimation.base.checks import naming, number_column
from lifefolio.estimation.base.covariance import whitener
from lifefolio.estimation.base.panel import DateOrder
from lifefolio.estimation.base.returns import Growth, Returns

InstrumentChoice = int | str | Sequence[str] | Mapping[str, int | Sequence[int]] | pd.DataFrame

_PAPERS_TRIM = 0.01
_GROWTH = "consumption_growth"
_SHORT, _LONG = ("stock_return", _GROWTH), ("stock_return", _GROWTH, "bond_return")
_SETS = {1: (_SHORT, 1), 2: (_LONG, 1), 3: (_SHORT, 2), 4: (_LONG, 2)}  # names and lag
_ROUNDING = 1e-7  # relative; single precision leaves this much in a constant


@dataclass(frozen=True, eq=False)
class CrossSections:
    """Households' consumption growth, in the order of its dates. Every weight is positive."""

    growth: Floats
    """In logs."""
    lagged_consumption: Floats
    weights: Floats
    lagged_rows: Integers
    """The earlier period's position in the panel."""
    dates: Integers
    """The later period's position in `calendar`."""
    calendar: "pd.Index[Any]"
    trimmed: int = 0
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, panel: pd.DataFrame, growth: Growth, trim: float | bool | None) -> Self:
        """Sort by date, and drop the share `trim` of each date's growth rates at either end."""
        share = _checked_trim(trim)
        order = DateOrder.of(growth.dates, within=growth.growth if share else None).order
        before = growth.lagged_rows[order]
        whole = cls(
            growth=growth.growth[order],
            lagged_consumption=number_column(panel, "consumption", missing=True)[before],
            weights=growth.weights[order],
            lagged_rows=before,
            dates=growth.dates[order],
            calendar=growth.periods,
            notes=growth.notes,
        )
        return whole._trimmed(share) if share else whole

    def _trimmed(self, share: float) -> Self:
        counts = self.broadcast(np.diff(self.edges))
        ranks = np.arange(len(self)) - self.broadcast(self.edges[:-1])
        tail = np.floor(share * counts + 1e-9)  # 0.29 × 100 falls just short of 29
        kept = (ranks >= tail) & (ranks < counts - tail)
        count = int(np.sum(~kept))
        note = (
            f"{count:,} of {len(self):,} growth rates were trimmed: the top and the bottom "
            f"{100 * share:g}% of each date, rounded down. If they were no errors, this biases the "
            "estimate."
        )
        return replace(self.subset(kept), trimmed=count, notes=(*self.notes, note))

    def __len__(self) -> int:
        return len(self.growth)

    @cached_property
    def edges(self) -> Integers:
        """Where each date's entries start, and then where the last one's end."""
        counts = np.bincount(self.dates)
        return np.append(0, np.cumsum(counts[counts > 0]))

    @property
    def distinct_dates(self) -> Integers:
        """The dates that have entries."""
        return np.flatnonzero(np.bincount(self.dates))

    def sum_by_date(self, values: Floats) -> Floats:
        """Add up the entries, or the rows, of each date."""
        return np.add.reduceat(values, self.edges[:-1])

    def broadcast(self, by_date: Any) -> Floats:
        """Give each entry its date's value."""
        return np.repeat(by_date, np.diff(self.edges))

    def shares_by_date(self, values: Floats) -> Floats:
        """Scale `values` to sum to one at each date."""
        return values / self.broadcast(self.sum_by_date(values))

    def subset(self, kept: Flags) -> Self:
        """Return some of the entries."""
        if kept.all():
            return self
        by_entry = ("growth", "lagged_consumption", "weights", "lagged_rows", "dates")
        return replace(self, **{name: getattr(self, name)[kept] for name in by_entry})

    def weighted(self, probabilities: Floats, name: str) -> Self:
        """Multiply the weights by each entry's probability of ownership, or NaN if unknown."""
        unknown, weights = np.isnan(probabilities), self.weights * probabilities
        kept = weights > 0
        holders = np.bincount(self.dates[kept], minlength=len(self.calendar))
        empty = self.calendar[self.distinct_dates[holders[self.distinct_dates] == 0]]
        if len(empty):
            more = f" and {len(empty) - 5:,} more" if len(empty) > 5 else ""
            raise InputError(
                f"panel: there is no holder for the growth into period "
                f"{', '.join(map(str, empty[:5]))}{more}: {name} is 0 or missing for every "
                "household in the period before. Leave such periods out of returns, or use "
                "probabilities."
            )
        notes = self.notes
        if unknown.any():
            count = f"{unknown.sum():,} of {len(self):,} growth rates"
            notes += (warn(f"{count} were left out: {name} is missing in their earlier period."),)
        return replace(self, weights=weights, notes=notes).subset(kept)


def probability_column(panel: pd.DataFrame, name: str) -> Floats:
    """Return a column of probabilities. An empty cell is NaN."""
    with naming("panel"):
        values = number_column(panel, name, missing=True)
    bad = np.flatnonzero((values < 0) | (values > 1))
    if bad.size:
        row = panel.iloc[bad[0] : bad[0] + 1]
        raise InputError(
            f"column {name} holds {values[bad[0]]} in row {row.index[0]} (household "
            f"{row['household'].iloc[0]}, period {row['period'].iloc[0]}), but a probability must "
            f"lie in [0, 1]. Correct such rows ({bad.size:,} in all), or divide percent by 100.",
            where="panel",
        )
    return values


def _checked_trim(trim: object) -> float:
    if trim is None or isinstance(trim, bool | np.bool_):
        return _PAPERS_TRIM if trim else 0.0
    if not (isinstance(trim, Real) and 0 <= float(trim) < 0.5):
        raise InputError(
            f"trim is {trim!r:.60}, but must be the share to drop at each end, from 0 to under "
            "0.5. The paper's is 0.01."
        )
    return float(trim)


@dataclass(frozen=True, eq=False)
class Instruments:
    """The instruments other than the constant, and the returns, at the dates that have them all."""

    names: tuple[str, ...]
    values: Floats
    dates: Integers
    stock: Floats
    bond: Floats
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        choice: InstrumentChoice,
        sections: CrossSections,
        returns: pd.DataFrame,
        market: Returns,
    ) -> Self:
        """Look up each instrument so many periods before each date of `sections`."""
        table = choice if isinstance(choice, pd.DataFrame) else returns
        source = "instruments" if table is choice else "returns"
        dates = sections.distinct_dates
        positions = market.positions(pd.DataFrame({"period": sections.calendar[dates]}))
        mean_growth = sections.sum_by_date(
            sections.shares_by_date(sections.weights) * sections.growth
        )
        terms = _names_and_lags(choice)
        values = np.empty((len(dates), len(terms)))
        for column, (name, lag) in enumerate(terms):
            if name == _GROWTH and (isinstance(choice, Integral) or name not in table.columns):
                series = pd.Series(mean_growth, positions)
            else:
                series = _on_calendar(table, source, name, market)
            values[:, column] = series.reindex(positions - lag)
        kept = ~np.isnan(values).any(axis=1)
        note = (
            f"{np.sum(~kept):,} of {len(dates):,} dates were left out, since they lack a lagged "
            "instrument."
        )
        # Losing the first dates to a lag is expected; losing others is not.
        expected = dates < dates[0] + max((lag for _, lag in terms), default=0)
        if not (kept | expected).all():
            warn(note)
        notes = () if kept.all() else (note,)
        names = tuple(f"{name} (lag {lag})" for name, lag in terms)
        stock, bond = market.stock[positions[kept]], market.bond[positions[kept]]
        return cls(names, values[kept], dates[kept], stock, bond, notes)

    def orthonormal(self) -> Floats:
        """Return the constant, and uncorrelated combinations of the others, with unit variance."""
        for name, values in zip(self.names, self.values.T, strict=True):
            if np.ptp(values) <= _ROUNDING * np.abs(values).max():
                sets = ", or use set 1 or 3" if name.startswith("bond_return") else ""
                raise InputError(
                    f"instruments: {name} is {values[0]:g} at every date, and so collinear with "
                    f"the constant, which is always included. Drop it{sets}."
                )
        constant, centred = np.ones((len(self.dates), 1)), self.values - self.values.mean(axis=0)
        if not self.names:
            return constant
        try:
            return np.hstack([constant, centred @ whitener(centred, self.names)])
        except InputError as error:
            raise error.about(where="instruments") from None


def _names_and_lags(choice: Any) -> list[tuple[str, int]]:
    if isinstance(choice, Integral) and not isinstance(choice, bool) and int(choice) in _SETS:
        names, lag = _SETS[int(choice)]
        return [(name, lag) for name in names]
    if isinstance(choice, pd.DataFrame):
        return [(name, 1) for name in choice.columns if name != "period"]
    if isinstance(choice, Mapping):
        return [
            (name, whole_number(f"instruments: the lag of {name}", lag, 1))
            for name, lags in choice.items()
            for lag in (lags if isinstance(lags, list | tuple | range) else [lags])
        ]
    listed = [choice] if isinstance(choice, str) else choice
    if isinstance(listed, list | tuple) and all(isinstance(name, str) for name in listed):
        return [(name, 1) for name in listed]
    raise InputError(
        f"instruments is {choice!r:.60}, but must be the paper's set 1, 2, 3 or 4, a list of names "
        "([] for the constant alone), a dictionary of names and lags, or a DataFrame with a period."
    )


def _on_calendar(
    table: pd.DataFrame, source: str, name: str, market: Returns
) -> "pd.Series[float]":
    """Return a column indexed by position on the calendar of the returns."""
    if name not in table.columns:
        known = [_GROWTH, *(str(each) for each in table.columns if each != "period")]
        raise InputError(
            f"instruments: {name} is no column of {source}. {suggest(str(name), known)}"
        )
    if table.empty:
        raise InputError(f"{source} has no rows. For the constant alone, give [].")
    with naming(source):
        series = pd.Series(number_column(table, name, missing=True), market.positions(table))
    if series.index.has_duplicates:
        row = int(series.index.duplicated().argmax())
        raise InputError(
            f"{source}: row {table.index[row]} repeats period {table['period'].iloc[row]}. Keep "
            "one row for each period."
        )
    return series
