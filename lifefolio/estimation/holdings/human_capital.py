"""Human and lifetime wealth: Gálvez (2023), eq. C2, with cumulative survival."""

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.storage.files import PathLike
from lifefolio.data import read_table
from lifefolio.estimation.base.arguments import finite_number, number_within
from lifefolio.estimation.base.columns import checked_table, household_codes, naming, number_column
from lifefolio.estimation.holdings.panel import layout_of, refuse


def human_wealth(
    data: pd.DataFrame,
    *,
    age: str = "age",
    income: str = "income",
    interest: float = 0.02,
    last_age: int = 65,
    life_table: pd.DataFrame | PathLike | None = None,
    deaths: str = "death_probability_male",
    degree: int = 2,
    by: str | None = None,
    persistence: float = 1.0,
) -> "pd.Series[float]":
    """Return each row's earnings, plus the present value of those expected in later years.

    Log earnings are forecast as an age profile, plus today's gap from it times `persistence` to
    the power of the years ahead. The profile is flat past the oldest age that it was fitted to.

    Args:
        data: A table with positive earnings over one year.
        age, income: Names of columns. Ages are whole years.
        interest: The yearly discount rate.
        last_age: The last age with earnings. Older heads have their current earnings alone.
        life_table: A table or a file, with `age` and `deaths`. Without one, nobody dies.
        deaths: The life table's column of the chance of dying within a year.
        degree: Of the polynomial in age that is fitted to log earnings.
        by: A column, such as education, whose groups each get a profile.
        persistence: Of the gap from the profile, over one year.
    """
    earned, years = number_column(checked_table(data), income), number_column(data, age)
    refuse(data, earned <= 0, f"{income} is zero or less")
    refuse(data, (years % 1 != 0) | (years < 0), f"{age} is not a whole number of years")
    ages, last_age = years.astype(np.int64), whole_number("last_age", last_age, 0)
    degree = whole_number("degree", degree, 0)
    if not -1 < finite_number("interest", interest) < 1:
        raise InputError(f"interest is {interest!r}, but must be a yearly rate such as 0.02.")
    persistence = number_within("persistence", persistence, 0, 1)

    end = max(last_age, int(ages.max()))
    groups = np.zeros(len(data), np.int64) if by is None else household_codes(data, by)
    logs = np.log(earned)
    members = [groups == group for group in range(groups.max() + 1)]
    profiles = np.array([_profile(ages[rows], logs[rows], degree, end) for rows in members])
    survival = np.ones(end + 1)
    if life_table is not None:
        working = np.arange(ages.min(), last_age)
        survival[working] = 1 - _death_chances(life_table, deaths, working)

    gaps, total, weight = logs - profiles[groups, ages], earned.copy(), np.ones(len(data))
    for ahead in range(1, last_age - ages.min() + 1):
        then = np.minimum(ages + ahead, end)
        weight *= (ages + ahead <= last_age) * survival[then - 1] / (1 + interest)
        total += weight * np.exp(profiles[groups, then] + persistence**ahead * gaps)
    return pd.Series(total, index=data.index, name="human_wealth")


def lagged_lifetime_wealth(
    data: pd.DataFrame,
    *,
    household: str = "household",
    wave: str = "wave",
    wealth: str = "wealth",
    human_wealth: str = "human_wealth",
) -> "pd.Series[float]":
    """Return wealth plus human wealth in the wave before: NaN where the household missed it."""
    layout = layout_of(data, household, wave)
    lifetime = layout.wide(number_column(data, wealth) + number_column(data, human_wealth))
    lagged = np.where(layout.waves > 0, lifetime[layout.households, layout.waves - 1], np.nan)
    return pd.Series(lagged, index=data.index, name="lagged_lifetime_wealth")


def _profile(ages: Integers, logs: Floats, degree: int, end: int) -> Floats:
    """Return fitted log earnings at ages 0 to `end`."""
    distinct = np.unique(ages).size
    if distinct <= degree:
        raise InputError(
            f"degree is {degree}, but a profile is fitted to only {distinct} distinct ages. "
            "Lower degree, or merge the groups of by."
        )
    if degree == 0:
        return np.full(end + 1, logs.mean())
    curve = Polynomial.fit(ages, logs, degree)
    return np.asarray(curve(np.arange(end + 1).clip(ages.min(), ages.max())), dtype=float)


def _death_chances(life_table: pd.DataFrame | PathLike, deaths: str, ages: Integers) -> Floats:
    is_table = isinstance(life_table, pd.DataFrame)
    source = "life_table" if is_table else str(life_table)
    table = life_table if isinstance(life_table, pd.DataFrame) else read_table(life_table)
    with naming(source):
        chances = pd.Series(number_column(table, deaths), index=number_column(table, "age"))
    if not chances.index.is_unique:
        twice = chances.index[chances.index.duplicated()][0]
        raise InputError(f"{source} has age {twice:g} twice. Keep one row for each age.")
    found = chances.reindex(ages.astype(float)).to_numpy(dtype=float)
    for place in np.flatnonzero(~((found >= 0) & (found <= 1))):
        given = "missing" if np.isnan(found[place]) else f"{found[place]:g}"
        raise InputError(
            f"{source}: {deaths} at age {ages[place]} is {given}, but must be a chance from 0 to "
            f"1 at each age from {ages[0]} to {ages[-1]}."
        )
    return found.astype(np.float64)
