"""A checked panel of households and waves, and the amounts in it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.estimation.base.columns import (
    checked_table,
    household_codes,
    number_column,
    refuse_rows,
)
from lifefolio.estimation.base.succession import Succession


class Layout(NamedTuple):
    """Each row's household and wave, both numbered from 0."""

    households: Integers
    waves: Integers

    def wide(self, values: Floats | Flags) -> Floats:
        """Return households by waves, with NaN where a household was not seen."""
        table = np.full((self.households.max() + 1, self.waves.max() + 1), np.nan)
        table[self.households, self.waves] = values
        return table

    def anywhere(self, rows: Flags) -> Flags:
        """Return, for each household, whether any of its rows is marked."""
        return np.bincount(self.households, weights=rows) > 0


def layout_of(data: pd.DataFrame, household: str, wave: str) -> Layout:
    """Number the households and waves, and refuse a pair that comes twice."""
    checked_table(data)
    waves = np.unique(number_column(data, wave), return_inverse=True)[1].astype(np.int64)
    layout = Layout(household_codes(data, household), waves)
    Succession.of(data, *layout, (household, wave))  # refuses repeated rows
    return layout


def amounts(data: pd.DataFrame, name: str) -> Floats:
    """Return a column of amounts, none of them empty or negative."""
    values = number_column(checked_table(data), name)
    refuse(data, values < 0, f"{name} is negative")
    return values


def risky_shares(data: pd.DataFrame, stocks: str, wealth: str) -> Floats:
    """Return stocks over wealth, which must lie in [0, 1]."""
    held, total = amounts(data, stocks), number_column(data, wealth)
    refuse(data, total <= 0, f"{wealth} is zero or less")
    refuse(data, held > total, f"{stocks} exceeds {wealth}")
    return held / total


def refuse(data: pd.DataFrame, rows: Flags, fault: str) -> None:
    """Raise InputError if any row is marked."""
    refuse_rows(data, rows, fault, ", as select_sample does")
