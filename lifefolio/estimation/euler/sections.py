"""The cross-section of consumption growth at each date, filtered and weighted."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.columns import naming, number_column
from lifefolio.estimation.base.consumption import Growth

_PAPERS_TRIM = 0.01


@dataclass(frozen=True, eq=False)
class Sections:
    """Growth rates in the order of their dates. Every weight is positive."""

    growth: Floats
    """In logs."""
    lagged_consumption: Floats
    weights: Floats
    lagged_rows: Integers
    """The earlier period's place in the panel."""
    dates: Integers
    """The later period's place in `calendar`."""
    calendar: "pd.Index[Any]"
    trimmed: int = 0
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, panel: pd.DataFrame, growth: Growth, trim: float | bool | None) -> Self:
        """Sort by date, and drop the share `trim` of each date's growth rates at either end."""
        share = _checked_trim(trim)
        keys = (growth.growth, growth.dates) if share else (growth.dates,)
        order = np.lexsort(keys)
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
        counts = self.spread(np.diff(self.edges))
        ranks = np.arange(len(self)) - self.spread(self.edges[:-1])
        tail = np.floor(share * counts + 1e-9)  # 0.29 × 100 falls just short of 29
        kept = (ranks >= tail) & (ranks < counts - tail)
        count = int(np.sum(~kept))
        note = (
            f"{count:,} of {len(self):,} growth rates were trimmed: the top and the bottom "
            f"{100 * share:g}% of each date, rounded down. If they were no errors, this biases the "
            "estimate."
        )
        return replace(self.only(kept), trimmed=count, notes=(*self.notes, note))

    def __len__(self) -> int:
        return len(self.growth)

    @property
    def edges(self) -> Integers:
        """Where each date's entries start, and then where the last one's end."""
        counts = np.bincount(self.dates)
        return np.append(0, np.cumsum(counts[counts > 0]))

    @property
    def distinct_dates(self) -> Integers:
        """The dates that have entries."""
        return np.flatnonzero(np.bincount(self.dates))

    def sums(self, values: Floats) -> Floats:
        """Add up the entries, or the rows, of each date."""
        return np.add.reduceat(values, self.edges[:-1])

    def spread(self, by_date: Any) -> Floats:
        """Give each entry its date's value."""
        return np.repeat(by_date, np.diff(self.edges))

    def shares(self, values: Floats) -> Floats:
        """Scale `values` to sum to one at each date."""
        return values / self.spread(self.sums(values))

    def only(self, kept: Flags) -> Self:
        """Return some of the entries."""
        if kept.all():
            return self
        return replace(
            self,
            growth=self.growth[kept],
            lagged_consumption=self.lagged_consumption[kept],
            weights=self.weights[kept],
            lagged_rows=self.lagged_rows[kept],
            dates=self.dates[kept],
        )

    def weighted(self, chances: Floats, name: str) -> Self:
        """Multiply the weights by each entry's chance of ownership, which is NaN if unknown."""
        unknown, weights = np.isnan(chances), self.weights * chances
        kept = weights > 0
        held = np.bincount(self.dates[kept], minlength=len(self.calendar))
        empty = self.calendar[self.distinct_dates[held[self.distinct_dates] == 0]]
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
        return replace(self, weights=weights, notes=notes).only(kept)


def probability_column(panel: pd.DataFrame, name: str) -> Floats:
    """Return a column of probabilities. An empty cell is NaN."""
    with naming("panel"):
        chances = number_column(panel, name, missing=True)
    bad = np.flatnonzero((chances < 0) | (chances > 1))
    if bad.size:
        row = panel.iloc[bad[0] : bad[0] + 1]
        raise InputError(
            f"panel: column {name} holds {chances[bad[0]]} in row {row.index[0]} (household "
            f"{row['household'].iloc[0]}, period {row['period'].iloc[0]}), but a probability must "
            f"lie in [0, 1]. Correct such rows ({bad.size:,} in all), or divide percent by 100."
        )
    return chances


def _checked_trim(trim: object) -> float:
    if trim is None or isinstance(trim, bool | np.bool_):
        return _PAPERS_TRIM if trim else 0.0
    if not (isinstance(trim, Real) and 0 <= float(trim) < 0.5):
        raise InputError(
            f"trim is {trim!r:.60}, but must be the share to drop at each end, from 0 to under "
            "0.5. The paper's is 0.01."
        )
    return float(trim)
