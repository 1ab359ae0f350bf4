"""From yearly returns and incomes to long periods (Haliassos and Michaelides, section 4.1.3)."""

import math
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.calibrations.chains import log_profile
from lifefolio.calibrations.keys import AMOUNTS_PER_PERIOD, COMPOUND_INCOME, COMPOUND_MODEL
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.shocks import outside_disaster
from lifefolio.calibrations.tables import Assets, Income
from lifefolio.core.errors import InputError, whole_number


def compound_returns(assets: Assets, years: int) -> Assets:
    """Return the assets over `years` periods, with the exact mean and sd of the compound return."""
    if not isinstance(assets, Assets):
        raise InputError(f"assets must be a model's, as in model.assets, not {assets!r:.60}.")
    years = whole_number("years", years, 1)
    COMPOUND_MODEL.require(assets)
    if years > 200:
        raise InputError(f"years is {years}, but must be at most 200.")
    bond, mean = assets.bond_return**years, assets.mean_return**years
    spread = math.expm1(years * math.log1p((assets.stock_sd / assets.mean_return) ** 2))
    long = {"bond_return": bond, "equity_premium": mean - bond, "stock_sd": mean * spread**0.5}
    return Assets(**assets.to_dict() | long)


def compound_income(model: Model, years: int) -> pd.DataFrame:
    """Return the `mean`, `sd` and `log_sd` of income in each block of `years` ages.

    A block's income is the constant one with the same present value at the bond's rate. Permanent
    income is on its profile before the block starts. `log_sd` is that of a lognormal with the same
    mean and sd, as the model's keys take it.
    """
    years, lifecycle, income = whole_number("years", years, 1), model.lifecycle, model.income
    if lifecycle is None or income.kind != "permanent" or model.types:
        raise InputError('Compounding needs a [lifecycle], income.kind = "permanent" and one type.')
    COMPOUND_INCOME.require(model)
    if lifecycle.periods % years:
        raise InputError(f"years is {years}, which does not divide the {lifecycle.periods} ages.")
    steps = np.arange(lifecycle.periods).reshape(-1, years)
    works = steps < lifecycle.working_periods
    shocks = np.cumsum(works & (steps > 0), axis=1)  # permanent ones, since the block began
    first, second = _transitory_moments(income)
    drift = income.permanent_sd**2 / 2 * (income.centering == "log")
    means = np.exp(log_profile(lifecycle, income)[steps] + drift * shocks)
    means *= np.where(works, first, income.replacement_rate or 0.0)
    discounts = model.assets.bond_return ** -np.arange(years)
    parts = means * discounts / discounts.sum()
    shared = np.exp(income.permanent_sd**2 * np.minimum(shocks[:, :, None], shocks[:, None]))
    shared *= np.where(works[:, None] & np.eye(years, dtype=bool), second / first**2, 1)
    mean, sd = parts.sum(axis=1), np.sqrt(np.einsum("bs,bst,bt->b", parts, shared - 1, parts))
    log_sd = np.sqrt(np.log1p((sd / np.where(mean > 0, mean, 1)) ** 2))
    ages = pd.Index(lifecycle.ages[::years], name="age")
    return pd.DataFrame({"mean": mean, "sd": sd, "log_sd": log_sd}, ages)


def compound_keys(model: Model, count: int) -> dict[str, Any]:
    """Return the changes that join each `count` periods of one type, bar its income risk.

    Money keeps its unit, so flows are sums over the longer period, and stocks are as they were.
    """
    lifecycle, preferences = model.lifecycle, model.preferences
    if count == 1 or lifecycle is None:
        return {}
    COMPOUND_MODEL.require(model)
    ages = lifecycle.ages[::count].tolist()
    working = math.ceil(lifecycle.working_periods / count)
    survival = lifecycle.survival_by_age[: (len(ages) - 1) * count].reshape(-1, count).prod(axis=1)
    steps = np.minimum(np.arange(max(working, 1) * count), lifecycle.periods - 1)
    profile = np.exp(log_profile(lifecycle, model.income))[steps].reshape(-1, count).sum(axis=1)
    # Spreading a period's consumption evenly over its parts multiplies V by count^(1/(eis − 1)).
    gamma, power = preferences.risk_aversion, -1.0
    if preferences.bequest > 0 and not preferences.is_expected_utility:
        power = (gamma - 1) / (gamma * (preferences.elasticity - 1))
    loan = model.borrowing.loan_return
    return {
        "lifecycle": {
            "first_age": ages[0],
            "last_age": ages[-1],
            "retirement_age": ages[working] if working < len(ages) else None,
            "survival": survival,
            "years_per_period": lifecycle.years_per_period * count,
        },
        "preferences.discount_factor": preferences.discount_factor**count,
        "preferences.bequest": preferences.bequest * count**power,
        "income.profile": profile,
        "assets": compound_returns(model.assets, count).to_dict(),
        **{key: model.get(key) * count for key in AMOUNTS_PER_PERIOD},
        "borrowing.income_multiple": model.borrowing.income_multiple / count,
        "borrowing.loan_return": loan and loan**count,
    }


def _transitory_moments(income: Income) -> tuple[float, float]:
    """Return the mean and the mean square of the transitory shock."""
    variance = income.transitory_sd**2
    probability = income.disaster_probability
    low = income.disaster_income
    usual = outside_disaster(income) * math.exp(variance / 2 * (income.centering == "log"))
    return (
        probability * low + (1 - probability) * usual,
        probability * low**2 + (1 - probability) * usual**2 * math.exp(variance),
    )
