"""The checked inputs that the functions of this package share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import warn
from lifefolio.estimation.base.consumption import Growth
from lifefolio.estimation.base.returns import Returns, require_quarters
from lifefolio.estimation.participation.economy import Economy, economy_of
from lifefolio.estimation.participation.volatility.filtering import (
    VolatilityStates,
    filter_volatility,
)


@dataclass(frozen=True, eq=False)
class Sample:
    """A panel's growth rates, on the calendar of all the returns that the user gave."""

    economy: Economy
    market: Returns
    rates: Growth
    dates: Integers
    """The later period's place in `market`."""
    chances: Floats
    """Of each type in the earlier period, given its income and returns."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, source: object, panel: pd.DataFrame, returns: pd.DataFrame) -> Self:
        """Check an economy or an estimate, a panel and its returns."""
        economy, market = economy_of(source), Returns.of(returns)
        require_quarters(market.periods)
        rates = Growth.of(panel, market)
        dates = rates.dates + market.periods.get_indexer(rates.periods[:1])[0]
        chances = economy.type_chances(rates.lagged_income, market.ratio[dates - 1])
        notes = rates.notes
        if rates.date_count > 1 and rates.has_constant_bond_return:
            message = (
                f"returns: bond_return is {market.bond[dates[0]]:g} in every period. The types' "
                "chances and consumption growth follow it, so give each period's own if you can."
            )
            notes += (warn(message),)
        return cls(economy, market, rates, dates, chances, notes)

    def volatility(self) -> VolatilityStates:
        """Filter the variance, also through the returns before and after the panel."""
        excess = pd.Series(self.market.log_excess, self.market.periods)
        return filter_volatility(excess, self.economy)

    def by_date(self) -> list[tuple[int, Integers]]:
        """Return each date at which growth rates end, and their places."""
        order = np.argsort(self.dates, kind="stable")
        dates, starts = np.unique(self.dates[order], return_index=True)
        return list(zip(dates.tolist(), np.split(order, starts[1:]), strict=True))

    def trend(self, date: int, variance: Floats) -> Floats:
        """Return mean growth into `date` by type and variance, before the return's surprise."""
        beta, gamma, kappa = (self.column(name) for name in ("beta", "gamma", "kappa"))
        return np.asarray((np.log(beta * self.market.bond[date]) + kappa * variance) / gamma)

    def column(self, name: str) -> Floats:
        """Return a parameter with a row for each type."""
        return self.economy.by_type(name)[:, None]


def with_notes(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    """Keep what was left out, and any doubt about the data, in `attrs["notes"]`."""
    table.attrs["notes"] = tuple(notes)
    return table
