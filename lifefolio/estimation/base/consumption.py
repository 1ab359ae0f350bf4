"""From a panel of consumption and a table of returns to arrays of growth rates."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers, read_only
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.columns import household_codes, naming, number_column, weight_column
from lifefolio.estimation.base.exclusions import Exclusions
from lifefolio.estimation.base.returns import Returns
from lifefolio.estimation.base.succession import Succession

# Bounds on median income, which is 0.66 in Czellar, Garcia and Le Grand (2022).
_POSSIBLE_INCOME, _USUAL_INCOME = (0.02, 20.0), (0.2, 2.0)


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
    """Places in the panel, for `iloc`, of the earlier and the later period."""
    dates: Integers
    """The later period's place in `returns`, at least 1. The earlier one's is `dates - 1`."""
    returns: Returns
    """From the first earlier period to the last later one. NaN only where no entry needs it."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, panel: pd.DataFrame, returns: pd.DataFrame | Returns, income: bool = True) -> Self:
        """Read `household, period, consumption`, an optional `weight` and, if asked, `income`.

        A growth rate needs the returns of its later period. With `income` it also needs those of
        the earlier one, which set the chances of the types. Negative incomes are kept.
        """
        market = returns if isinstance(returns, Returns) else Returns.of(returns)
        with naming("panel"):
            return cls._read(checked_panel(panel), market, income)

    @classmethod
    def _read(cls, panel: pd.DataFrame, market: Returns, has_income: bool) -> Self:
        households, places = household_codes(panel), market.places(panel)
        previous = previous_rows(panel, households, places)
        consumption = number_column(panel, "consumption", missing=True)
        incomes, notes = checked_income(panel) if has_income else (np.empty(0), ())
        weights = panel_weights(panel)

        left = Exclusions(panel, "the growth rates")
        left.add(np.isnan(consumption), "consumption is missing")
        left.add(consumption <= 0, "consumption is zero or negative")
        if has_income:
            left.add(np.isnan(incomes), "income is missing")
        follows = previous >= 0
        left.add(follows & ~left.kept[previous], "the household's row before is unusable")
        left.add(follows & (places - places[previous] > 1), "a gap in the periods comes before")
        left.add(follows & ~market.known_at(places), "the period has no returns")
        if has_income:
            left.add(follows & ~market.known_at(places - 1), "the period before has no returns")
        left.add(follows & np.isnan(weights), "the weight is missing")
        left.add(follows & (weights == 0), "the weight is 0", asked=True)
        left.add(np.bincount(households)[households] == 1, "a household has one row", asked=True)
        notes += left.report()
        rows = np.flatnonzero(follows & left.kept)
        if not rows.size:
            raise InputError(
                "data has no growth rate, which takes one household in two consecutive periods "
                f"with returns ({market.periods[0]} to {market.periods[-1]}). {' '.join(notes)}"
            )
        rows = rows[np.lexsort((places[rows], households[rows]))]
        before = previous[rows]
        first, last = int(places[before].min()), int(places[rows].max())
        if first < 0:  # the first earlier period has no returns, and needs none
            market, first, last, places = _with_empty_start(market), 0, last + 1, places + 1
        return cls(
            growth=read_only(np.log(consumption[rows]) - np.log(consumption[before])),
            lagged_income=read_only(incomes[before] if has_income else incomes),
            income=read_only(incomes[rows] if has_income else incomes),
            weights=read_only(weights[rows] / weights[rows].mean()),
            households=read_only(np.cumsum(np.diff(households[rows], prepend=-1) > 0) - 1),
            lagged_rows=read_only(before),
            rows=read_only(rows),
            dates=read_only(places[rows] - first),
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
    def stock_return(self) -> Floats:
        """The gross stock return on the way into each date."""
        return self.returns.stock

    @property
    def bond_return(self) -> Floats:
        """The gross bond return on the way into each date."""
        return self.returns.bond

    @property
    def date_count(self) -> int:
        """The number of dates at which some growth rate ends."""
        return int(np.count_nonzero(np.bincount(self.dates)))

    @property
    def has_constant_bond_return(self) -> bool:
        """Whether every growth rate meets the same bond return, but for rounding."""
        return bool(np.ptp(self.bond_return[self.dates]) < 1e-7)


def checked_panel(panel: object) -> pd.DataFrame:
    """Return `panel` if it is a DataFrame with rows."""
    if not isinstance(panel, pd.DataFrame) or panel.empty:
        raise InputError("panel must be a pandas DataFrame with a row per household and period.")
    return panel


def panel_weights(panel: pd.DataFrame) -> Floats:
    """Return the column `weight`, or ones if there is none. An empty cell is NaN."""
    return weight_column(panel) if "weight" in panel.columns else np.ones(len(panel))


def checked_income(panel: pd.DataFrame) -> tuple[Floats, tuple[str, ...]]:
    """Return the column `income`, and a note if its scale is unusual. An empty cell is NaN."""
    incomes = number_column(panel, "income", missing=True)
    given = incomes[~np.isnan(incomes) & (incomes != 0)]
    if not given.size:
        raise InputError("data: column income is empty or 0 in every row. Give incomes in levels.")
    median = np.median(given)
    message = (
        f"column income has a median of {median:,.6g}. The economy's income is a level, per "
        "quarter and per head, in 10,000 dollars of 2000, with a median near 0.66. Divide a "
        "household's yearly dollars by 4, by its size, by prices relative to 2000 and by 10,000."
    )
    if not _POSSIBLE_INCOME[0] <= median <= _POSSIBLE_INCOME[1]:
        raise InputError(f"data: {message}")
    is_usual = _USUAL_INCOME[0] <= median <= _USUAL_INCOME[1]
    return incomes, () if is_usual else (warn(f"panel: {message}"),)


def previous_rows(panel: pd.DataFrame, households: Integers, places: Integers) -> Integers:
    """Return the place of each household's latest earlier row, or −1. Refuse repeated rows."""
    advice = ", so that a household has one for each period of the returns"
    return Succession.of(panel, households, places, ("household", "period"), advice).previous()


def _with_empty_start(market: Returns) -> Returns:
    stock, bond = (read_only(np.append(np.nan, each)) for each in (market.stock, market.bond))
    return Returns(market.periods.insert(0, market.periods[0] - 1), stock, bond, market.notes)
