"""An unbalanced panel as a run of sites for each household, from its first wave to its last."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.estimation.bootstrap import resample
from lifefolio.estimation.columns import household_codes, number_column

_LONGEST_GAP = 50


@dataclass(frozen=True, eq=False)
class Waves:
    """Sites are sorted by household and time. A missed wave is a site without a row."""

    households: Integers
    ages: Floats
    rows: Integers
    """Each site's place in the table, or −1."""
    years: float
    """Between waves."""

    @classmethod
    def of(cls, data: pd.DataFrame, household: str, age: str, wave: str | None = None) -> Self:
        """Lay out a table. Without a column of waves, the ages count them."""
        codes, ages = household_codes(data, household), number_column(data, age)
        clock = ages if wave is None else number_column(data, wave)
        order = np.lexsort((clock, codes))
        same, spans = np.diff(codes[order]) == 0, np.diff(clock[order])
        for place in order[1:][same & (spans == 0)].tolist():
            advice = "Keep one such row" + ("." if wave else ", or name the column of waves.")
            raise InputError(
                f"data: row {data.index[place]} repeats {household} {data[household].iloc[place]} "
                f"at {wave or age} {clock[place]:g}. {advice}"
            )
        if not same.any():
            raise InputError(f"data: no {household} is seen twice, so there are too few waves.")
        values, counts = np.unique(spans[same].round(6), return_counts=True)
        # Reported ages are often a year off, so there the commonest span is the step.
        step = values[0] if wave else values[np.argmax(counts >= counts.max() / 2)]
        steps = np.where(same, np.rint(spans / step - 0.01).clip(min=1), 1).astype(np.int64)
        for place in order[1:][steps > _LONGEST_GAP].tolist():
            raise InputError(
                f"data: {wave or age} is {clock[place]:g} in row {data.index[place]}, over "
                f"{_LONGEST_GAP} waves after that household's row before. Correct it."
            )
        sites = np.append(0, np.cumsum(steps))
        rows = np.full(sites[-1] + 1, -1)
        rows[sites] = order
        every = np.arange(len(rows))
        years = float(np.median((np.diff(ages[order]) / steps)[same]))
        owners = codes[order][np.searchsorted(sites, every)]
        return cls(owners, np.interp(every, sites, ages[order]), rows, years)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def seen(self) -> Flags:
        """The sites that have a row."""
        return self.rows >= 0

    @property
    def is_first(self) -> Flags:
        """The sites that open a household. Each of the others follows the site before it."""
        return np.append(True, np.diff(self.households) != 0)

    def spread(self, values: Floats) -> Floats:
        """Return the table's values by site, with NaN in the gaps."""
        spread = np.array(values[self.rows], float)
        spread[~self.seen] = np.nan
        return spread

    def resample(self, counts: Integers) -> tuple["Waves", Integers]:
        """Copy each household `counts` times. Return the copies, and the sites that they are of."""
        table = pd.DataFrame({"site": np.arange(len(self))})
        drawn = resample(table, self.households, counts)
        sites = drawn["site"].to_numpy(np.int64)
        households = drawn["household"].to_numpy(np.int64)
        return Waves(households, self.ages[sites], self.rows[sites], self.years), sites
