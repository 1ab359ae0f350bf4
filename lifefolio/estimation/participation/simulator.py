"""A rotating panel and returns from the economy of Czellar, Garcia and Le Grand (2022)."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, Integers, finite_numbers
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.kernels.compiled import kernel
from lifefolio.core.limits import limited, require
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.estimation.participation.economy import TYPES, Economy, economy_of

# The mean of 2.31 is the paper's 415,324 growth rates over its 179,964 households.
_CHANCES_OF_ONE_TO_THREE_RATES = (0.23, 0.23, 0.54)
_LOG_FIRST_INCOME = (-0.42, 1.0)
_LOG_WEIGHT_SD = 0.35
# Least squares on the real return of three-month Treasury bills, 1984Q1 to 2017Q1.
_BOND_MEAN, _BOND_PERSISTENCE, _BOND_SD = 1.0024, 0.1739, 0.0090
_HOUSEHOLD_BYTES = 250
_STREAM = 2022  # keeps these draws apart from those of other simulators


def simulate_economy(
    economy: Economy,
    households: int = 179_964,
    periods: int = 133,
    seed: int | None = None,
    first_incomes: ArrayLike | None = None,
    bond_returns: ArrayLike | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a panel and the returns of its periods, which count from 1.

    The panel has `household, period, consumption, income, weight` and the hidden `type` (n, b or
    s), which drives growth into the next period. The model sets growth alone, so first consumption
    is 1. The returns have `period, stock_return, bond_return` and the hidden `variance`.

    `first_incomes` has one income for each household, or is a sample to draw from. `bond_returns`
    has one gross return for each period; a Series indexed by quarters also names the periods.
    """
    economy, seed = economy_of(economy), checked_seed(seed)
    households = whole_number("households", households, 1)
    periods = limited("periods", periods, 2)
    require(f"{households:,} households", households * _HOUSEHOLD_BYTES, {"households": households})
    market, survey, incomes, luck = (
        stream(seed, Purpose.SIMULATION, _STREAM, part) for part in range(4)
    )
    params, labels = economy.params, _labels(bond_returns, periods)

    volatility_shocks, return_shocks, bond_shocks = market.standard_normal((3, periods))
    if bond_returns is None:
        bond = _BOND_MEAN + _autoregression(_BOND_PERSISTENCE, _BOND_SD, bond_shocks)
    else:
        bond = _checked_bonds(bond_returns, periods)
    omega = params["omega"]
    gap = _autoregression(params["phi"], params["sigma"], volatility_shocks)
    variance = np.where(gap >= 0, omega + gap, omega**2 / (omega + np.abs(gap)))  # (2.4)
    surprise = np.sqrt(variance) * return_shocks
    beta, gamma, kappa, psi, sigma = map(
        economy.by_type, ("beta", "gamma", "kappa", "psi", "sigma")
    )
    drift = np.log(np.outer(bond, beta)) + np.outer(variance, kappa) + np.outer(surprise, psi)
    with np.errstate(over="ignore"):
        ratio = np.exp(params["mu"] * variance + surprise)  # (2.2)
    _refuse_overflow("The stock return", ratio, "mu, omega and sigma")

    rates = survey.choice([1, 2, 3], households, p=_CHANCES_OF_ONE_TO_THREE_RATES)
    rows = np.minimum(rates + 1, periods)
    entries = survey.integers(0, periods - rows + 1)
    weights = survey.lognormal(0, _LOG_WEIGHT_SD, households)
    count = int(rows.sum())
    dates, kinds, income, consumption = _live(
        entries,
        rows,
        _first_incomes(first_incomes, households, incomes),
        np.array([params[f"income_{name}"] for name in ("intercept", "persistence", "sd")]),
        params["bond_slope"],
        np.expm1(-params["stock_slope"] * ratio) ** 2,  # (2.6)
        drift / gamma,
        sigma / gamma,
        luck.standard_normal((count, 2)),
        luck.random((count, 2)),
    )
    _refuse_overflow("Consumption", consumption, "each type's parameters over its gamma")
    weights = np.repeat(weights, rows)
    panel = {
        "household": np.repeat(np.arange(households), rows),
        "period": labels[dates],
        "consumption": consumption,
        "income": income,
        "weight": weights / weights.mean(),
        "type": pd.Categorical.from_codes(kinds, pd.Index(TYPES)),
    }
    returns = {
        "period": labels,
        "stock_return": bond * ratio,
        "bond_return": bond,
        "variance": variance,
    }
    return pd.DataFrame(panel, copy=False), pd.DataFrame(returns)


@kernel
def _live(
    entries: Integers,
    rows: Integers,
    first_incomes: Floats,
    income_process: Floats,
    bond_slope: float,
    stock_chance: Floats,
    mean_growth: Floats,
    growth_sd: Floats,
    normals: Floats,
    uniforms: Floats,
) -> tuple[Integers, Integers, Floats, Floats]:
    """Return each row's date, type, income and consumption."""
    count = len(normals)
    dates, kinds = np.empty(count, np.int64), np.empty(count, np.int64)
    incomes, consumptions = np.empty(count), np.empty(count)
    intercept, persistence, sd = income_process[0], income_process[1], income_process[2]
    row = 0
    for household in range(len(rows)):
        income, consumption, kind = first_incomes[household], 1.0, 0
        for date in range(entries[household], entries[household] + rows[household]):
            if date > entries[household]:
                income = intercept + persistence * income + sd * normals[row, 0]  # (2.1)
                growth = mean_growth[date, kind] + growth_sd[kind] * normals[row, 1]  # (2.9)
                consumption *= math.exp(growth)
            saves = bond_slope == math.inf or (
                income > 0 and uniforms[row, 0] < math.expm1(-bond_slope * income) ** 2  # (2.5)
            )
            kind = (2 if uniforms[row, 1] < stock_chance[date] else 1) if saves else 0
            dates[row], kinds[row] = date, kind
            incomes[row], consumptions[row] = income, consumption
            row += 1
    return dates, kinds, incomes, consumptions


def _autoregression(persistence: float, sd: float, shocks: Floats) -> Floats:
    """Return an AR(1) about zero, started from its stationary distribution."""
    path = sd * shocks
    path[0] /= math.sqrt(1 - persistence**2)
    for date in range(1, len(path)):
        path[date] += persistence * path[date - 1]
    return path


def _labels(bond_returns: object, periods: int) -> "pd.Index[Any]":
    index = bond_returns.index if isinstance(bond_returns, pd.Series) else None
    if not isinstance(index, pd.PeriodIndex) or not len(index):
        return pd.Index(np.arange(1, periods + 1))
    if not index.equals(pd.period_range(index[0], periods=len(index))):
        raise InputError("bond_returns skips or repeats a period. Give each once, in order.")
    return index


def _checked_bonds(bond_returns: ArrayLike, periods: int) -> Floats:
    bond = finite_numbers("bond_returns", bond_returns)
    if len(bond) != periods:
        raise InputError(
            f"bond_returns has {len(bond):,} values, but periods is {periods:,}. Give one for each."
        )
    for value in bond[(bond < 0.5) | (bond > 2)].tolist():
        raise InputError(
            f"bond_returns holds {value:g}, but must be gross returns: 1.01 for a gain of 1%."
        )
    return bond


def _first_incomes(
    given: ArrayLike | None, households: int, generator: np.random.Generator
) -> Floats:
    if given is None:
        return generator.lognormal(*_LOG_FIRST_INCOME, households)
    incomes = finite_numbers("first_incomes", given)
    if not incomes.size:
        raise InputError("first_incomes is empty. Give at least one income, or leave it out.")
    if np.median(incomes) > 20:
        raise InputError(
            f"first_incomes has a median of {np.median(incomes):,.6g}, but must be per quarter and "
            "per head, in 10,000 dollars of 2000, where the median is near 0.66."
        )
    return incomes if len(incomes) == households else generator.choice(incomes, households)


def _refuse_overflow(name: str, values: Floats, causes: str) -> None:
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"{name} leaves the range of floating point. Check {causes}.")
