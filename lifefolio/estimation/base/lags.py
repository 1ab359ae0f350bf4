"""A household's values in the wave before, for `lag` in a formula."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.columns import column, household_codes, number_column
from lifefolio.estimation.base.formulas import Formula
from lifefolio.estimation.base.succession import Succession

CLOCKS = ("wave", "period", "year", "age")
"""The columns that can order a household's rows. The first that a table has is used."""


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
    """Return the place of each row's predecessor, or −1 if its household has none."""
    clock = next((name for name in CLOCKS if name in data.columns), None)
    if clock is None or "household" not in data.columns:
        raise InputError(
            f"lag needs a panel, with the column household and one of {', '.join(CLOCKS)}."
        )
    if data[clock].dtype.kind == "O" and not getattr(data[clock].dtype, "ordered", False):
        is_period = isinstance(data[clock].dtype, pd.PeriodDtype)  # text would sort 10 before 2
        data = data if is_period else data.assign(**{clock: number_column(data, clock)})
    households, times = household_codes(data), household_codes(data, clock)
    succession = Succession.of(data, households, times, ("household", clock))
    order, same, steps = succession
    if clock == "age" and same.any():  # cohorts fill the ages between one household's waves
        steps = np.diff(column(data, clock).to_numpy(float)[order])
        steps = np.rint(steps / np.median(steps[same]) - 0.01).clip(min=1)
    elif not isinstance(data[clock].dtype, pd.CategoricalDtype):
        spans = np.diff(_elapsed(data[clock])[order])[same & (steps == 1)]
        if spans.size and spans.max() > 1.5 * spans.min():
            warn(
                f"Waves are from {spans.min():g} to {spans.max():g} apart in {clock}, so a lag "
                "spans more time in some rows than in others. The rarest wave is "
                f"{data[clock].value_counts().idxmin()}."
            )
    return succession.previous(steps == 1)


def _elapsed(clock: pd.Series) -> Floats:
    """Return a clock as numbers: dates in days, and periods in their own unit."""
    if clock.dtype.kind in "mM":
        return np.asarray((clock - clock.min()) / pd.Timedelta(days=1), float)
    return np.asarray(
        clock.astype("int64") if isinstance(clock.dtype, pd.PeriodDtype) else clock, float
    )
