"""An unbalanced panel as a run of sites for each household, from its first wave to its last."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.bootstrap import resample
from lifefolio.estimation.base.columns import household_codes, number_column
from lifefolio.estimation.base.succession import Succession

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
        advice = "" if wave else ", or name the column of waves"
        order, same, spans = Succession.of(data, codes, clock, (household, wave or age), advice)
        if not same.any():
            raise InputError(f"data: no {household} is seen twice, so there are too few waves.")
        step = _step(spans[same], wave is not None)
        steps = np.where(same, np.rint(spans / step - 0.01).clip(min=1), 1).astype(np.int64)
        if odd := np.sum(same & (np.abs(spans / step - steps) > 0.3)):
            warn(
                f"Waves are taken to be {step:g} apart in {wave or age}, but {odd:,} of "
                f"{same.sum():,} spans are no multiple of that, and count as the nearest one. "
                + ("Check that column." if wave else "If you can, name the column of waves.")
            )
        for place in order[1:][steps > _LONGEST_GAP].tolist():
            raise InputError(
                f"data: {wave or age} is {clock[place]:g} in row {data.index[place]}, over "
                f"{_LONGEST_GAP} waves after that household's row before. Correct it."
            )
        sites = np.append(0, np.cumsum(steps))
        rows = np.full(sites[-1] + 1, -1)
        rows[sites] = order
        every = np.arange(len(rows))
        years = _step((np.diff(ages[order]) / steps)[same], False)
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


def _step(spans: Floats, is_exact: bool) -> float:
    """Return the least common span of a wave's number, or the typical one of reported ages."""
    if is_exact:
        values, counts = np.unique(spans.round(6), return_counts=True)
        return float(values[np.argmax(counts >= counts.max() / 10)])
    median = float(np.median(spans))
    return round(median * 4) / 4 if median >= 0.2 else median
