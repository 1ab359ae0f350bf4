"""The instruments of the Euler equations, lagged on the calendar, and the dates that have them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, suggest, warn, whole_number
from lifefolio.estimation.base.columns import naming, number_column
from lifefolio.estimation.base.returns import Returns
from lifefolio.estimation.base.whitening import whitener
from lifefolio.estimation.euler.sections import Sections

Choice = int | str | Sequence[str] | Mapping[str, int | Sequence[int]] | pd.DataFrame

_GROWTH = "consumption_growth"
_SHORT, _LONG = ("stock_return", _GROWTH), ("stock_return", _GROWTH, "bond_return")
_SETS = {1: (_SHORT, 1), 2: (_LONG, 1), 3: (_SHORT, 2), 4: (_LONG, 2)}
_ROUNDING = 1e-7  # relative; single precision leaves this much in a constant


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
    def of(cls, choice: Choice, sections: Sections, returns: pd.DataFrame, market: Returns) -> Self:
        """Look up each instrument so many periods before each date of `sections`."""
        is_table = isinstance(choice, pd.DataFrame)
        table, source = (choice, "instruments") if is_table else (returns, "returns")
        assert isinstance(table, pd.DataFrame)
        dates = sections.distinct_dates
        places = market.places(pd.DataFrame({"period": sections.calendar[dates]}))
        terms, growth = _terms(choice), sections.shares(sections.weights) * sections.growth
        values = np.empty((len(dates), len(terms)))
        for place, (name, lag) in enumerate(terms):
            if name == _GROWTH and (isinstance(choice, Integral) or name not in table.columns):
                series = pd.Series(sections.sums(growth), places)
            else:
                series = _column(table, source, name, market)
            values[:, place] = series.reindex(places - lag)
        kept = ~np.isnan(values).any(axis=1)
        note = (
            f"{np.sum(~kept):,} of {len(dates):,} dates were left out, since they lack a lagged "
            "instrument."
        )
        # Losing the first dates to a lag is expected; losing others is not.
        expected = dates < dates[0] + max((lag for _, lag in terms), default=0)
        notes = () if kept.all() else (note if (kept | expected).all() else warn(note),)
        names = tuple(f"{name} (lag {lag})" for name, lag in terms)
        stock, bond = market.stock[places[kept]], market.bond[places[kept]]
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
            raise InputError(f"instruments: {error}") from None


def _terms(choice: Any) -> list[tuple[str, int]]:
    """Return each instrument's name and lag."""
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


def _column(table: pd.DataFrame, source: str, name: str, market: Returns) -> "pd.Series[float]":
    """Return a column by its places on the calendar of the returns."""
    if name not in table.columns:
        known = [_GROWTH, *(str(each) for each in table.columns if each != "period")]
        raise InputError(
            f"instruments: {name} is no column of {source}. {suggest(str(name), known)}"
        )
    if table.empty:
        raise InputError(f"{source} has no rows. For the constant alone, give [].")
    with naming(source):
        series = pd.Series(number_column(table, name, missing=True), market.places(table))
    for row in np.flatnonzero(series.index.duplicated()).tolist():
        raise InputError(
            f"{source}: row {table.index[row]} repeats period {table['period'].iloc[row]}. Keep "
            "one row for each period."
        )
    return series
