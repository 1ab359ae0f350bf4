"""The arrays that the estimator works on."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lifefolio.core.arrays import Floats, Integers
from lifefolio.estimation.base.consumption import Growth


@dataclass(frozen=True, eq=False)
class Rows:
    """Growth rates in order of date, and returns over a calendar without gaps."""

    growth: Floats
    income_before: Floats
    income: Floats
    weight: Floats
    previous: Integers
    """The row whose `income` is this row's `income_before`, or −1 at the start of a spell."""
    edges: Integers
    """The rows of `dates[i]` are `edges[i]` up to `edges[i + 1]`."""
    dates: Integers
    """The places in the calendar at which some growth rate ends."""
    excess: Floats
    """log Rˢ − log Rᶠ over the calendar, NaN where it is not known."""
    bond: Floats
    """log Rᶠ over the calendar."""

    @classmethod
    def of(cls, growth: Growth) -> Self:
        """Sort the growth rates by date."""
        order = np.argsort(growth.dates, kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(order.size)
        continues = np.append(False, growth.rows[:-1] == growth.lagged_rows[1:])
        dates, counts = np.unique(growth.dates, return_counts=True)
        return cls(
            growth=growth.growth[order],
            income_before=growth.lagged_income[order],
            income=growth.income[order],
            weight=growth.weights[order],
            previous=np.where(continues, np.roll(places, 1), -1)[order],
            edges=np.append(0, np.cumsum(counts)),
            dates=dates,
            excess=np.log(growth.stock_return / growth.bond_return),
            bond=np.log(growth.bond_return),
        )

    @property
    def return_dates(self) -> Integers:
        """The places in the calendar whose return is known, and the one before it too."""
        return np.flatnonzero(np.isfinite(self.excess[1:] + self.excess[:-1])) + 1

    def by_row(self, by_date: NDArray[Any]) -> NDArray[Any]:
        """Repeat each date's value for its rows."""
        return np.repeat(by_date, np.diff(self.edges))

    def date_sums(self, by_row: Floats) -> Floats:
        """Return each date's weighted sum."""
        return np.add.reduceat(by_row * self.weight, self.edges[:-1])

    def spread(self) -> tuple[float, float]:
        """Return the median of growth, and a standard deviation that outliers do not move."""
        low, middle, high = np.quantile(self.growth, [0.1, 0.5, 0.9])
        return float(middle), float((high - low) / 2.563)
