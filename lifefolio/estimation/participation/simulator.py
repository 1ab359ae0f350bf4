"""A rotating panel and returns from the economy of Czellar, Garcia and Le Grand (2022)."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, Integers, finite_numbers
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.kernels.compiled import kernel
from lifefolio.core.limits import limited, require
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.estimation.participation.economy import (
    TYPE_PARAMETERS,
    TYPES,
    Economy,
    economy_of,
    positive_variance,
)

# The mean of 2.31 is the paper's 415,324 growth rates over its 179,964 households.
_PROBABILITIES_OF_ONE_TO_THREE_RATES = (0.23, 0.23, 0.54)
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
    market, survey, incomes, individual = (
        stream(seed, Purpose.SIMULATION, _STREAM, part) for part in range(4)
    )
    labels = _period_labels(bond_returns, periods)
    returns, laws = _simulate_market(economy, bond_returns, market.standard_normal((3, periods)))

    rates = survey.choice([1, 2, 3], households, p=_PROBABILITIES_OF_ONE_TO_THREE_RATES)
    lengths = np.minimum(rates + 1, periods)
    entries = survey.integers(0, periods - lengths + 1)
    weights = np.repeat(survey.lognormal(0, _LOG_WEIGHT_SD, households), lengths)
    first = _first_incomes(first_incomes, households, incomes)
    shape = (len(weights), 2)
    dates, kinds, income, consumption = _simulate_households(
        entries, lengths, first, laws, individual.standard_normal(shape), individual.random(shape)
    )
    _refuse_overflow("Consumption", consumption, "each type's parameters over its gamma")
    panel = {
        "household": np.repeat(np.arange(households), lengths),
        "period": labels[dates],
        "consumption": consumption,
        "income": income,
        "weight": weights / weights.mean(),
        "type": pd.Categorical.from_codes(kinds, pd.Index(TYPES)),
    }
    return pd.DataFrame(panel, copy=False), pd.DataFrame({"period": labels, **returns})


class _Laws(NamedTuple):
    """What a household's draws follow, given the market's."""

    income_process: Floats  # intercept, persistence and sd
    bond_slope: float
    stock_share: Floats  # of savers, by date
    mean_growth: Floats  # by date and type
    growth_sd: Floats  # by type


def _simulate_market(
    economy: Economy, bond_returns: ArrayLike | None, shocks: Floats
) -> tuple[dict[str, Floats], _Laws]:
    """Return the columns of the returns, and what they imply for households."""
    params, (volatility_shocks, return_shocks, bond_shocks) = economy.params, shocks
    if bond_returns is None:
        bond = _BOND_MEAN + _autoregression(_BOND_PERSISTENCE, _BOND_SD, bond_shocks)
    else:
        bond = _checked_bonds(bond_returns, len(bond_shocks))
    gap = _autoregression(params["phi"], params["sigma"], volatility_shocks)  # (2.3)
    variance = positive_variance(economy.omega, gap)
    surprise = np.sqrt(variance) * return_shocks
    beta, gamma, kappa, psi, sigma = map(economy.by_type, TYPE_PARAMETERS)
    drift = np.log(np.outer(bond, beta)) + np.outer(variance, kappa) + np.outer(surprise, psi)
    with np.errstate(over="ignore"):
        ratio = np.exp(economy.mu * variance + surprise)  # (2.2)
    _refuse_overflow("The stock return", ratio, "mu, omega and sigma")
    stock_share = np.expm1(-params["stock_slope"] * ratio) ** 2  # (2.6)
    ar1 = np.array([economy.income_intercept, economy.income_persistence, economy.income_sd])
    laws = _Laws(ar1, params["bond_slope"], stock_share, drift / gamma, sigma / gamma)
    return {"stock_return": bond * ratio, "bond_return": bond, "variance": variance}, laws


@kernel
def _simulate_households(
    entries: Integers,
    lengths: Integers,
    first_incomes: Floats,
    laws: _Laws,
    normals: Floats,
    uniforms: Floats,
) -> tuple[Integers, Integers, Floats, Floats]:
    """Return each row's date, type, income and consumption.

    The first three arrays are by household. Each row has two normal draws, for income and growth,
    and two uniform ones, for saving and for holding stocks.
    """
    income_process, bond_slope, stock_share, mean_growth, growth_sd = laws
    intercept, persistence, sd = income_process[0], income_process[1], income_process[2]
    count = len(normals)
    dates, kinds = np.empty(count, np.int64), np.empty(count, np.int64)
    incomes, consumptions = np.empty(count), np.empty(count)
    row = 0
    for household in range(len(lengths)):
        income, consumption, kind = first_incomes[household], 1.0, 0
        for date in range(entries[household], entries[household] + lengths[household]):
            if date > entries[household]:
                income = intercept + persistence * income + sd * normals[row, 0]  # (2.1)
                growth = mean_growth[date, kind] + growth_sd[kind] * normals[row, 1]  # (2.9)
                consumption *= math.exp(growth)
            saves = bond_slope == math.inf or (
                income > 0 and uniforms[row, 0] < math.expm1(-bond_slope * income) ** 2  # (2.5)
            )
            kind = (2 if uniforms[row, 1] < stock_share[date] else 1) if saves else 0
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


def _period_labels(bond_returns: object, periods: int) -> "pd.Index[Any]":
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
    if (bad := bond[(bond < 0.5) | (bond > 2)]).size:
        raise InputError(
            f"bond_returns holds {bad[0]:g}, but must be gross returns: 1.01 for a gain of 1%."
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
