"""The Euler conditions of Czellar, Garcia and Le Grand (2022), eqs. 2.11 to 2.19, and their tests.

A statistic is (mean - 1) / sd over the states of volatility. It takes the parameters as known.
"""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.participation.economy import economy_of
from lifefolio.estimation.participation.volatility.estimator import fit_volatility
from lifefolio.estimation.participation.volatility.expectations import (
    beliefs,
    log_excess,
    moments,
    process_in,
)
from lifefolio.estimation.participation.volatility.series import checked_series

# The asset, the type, and the side of 1 on which the model puts the condition.
TESTS = {
    "T1": ("bond", "s", 0),
    "T2": ("bond", "b", 0),
    "T3": ("bond", "n", -1),
    "T4": ("stock", "s", 0),
    "T5": ("stock", "b", 1),
    "T6": ("stock", "n", -1),
}
_CLAIMS = {-1: "< 1", 0: "= 1", 1: "> 1"}


@single_blas
def euler_tests(
    economy: Any,
    returns: Any,
    *,
    states: str = "filtered",
    significance: float = 0.05,
    volatility: Any = None,
) -> pd.DataFrame:
    """Return T1 to T6, a row for each test and period. They ignore parameter uncertainty.

    `returns` is a table of `period, stock_return, bond_return`, or a series of log excess returns.
    `states="predicted"` takes next period's variance in place of this one's. `volatility`, such
    as a result of `fit_volatility`, replaces the economy's mu, omega, phi and sigma.
    """
    if returns is None:
        raise InputError(
            "returns is None. Give returns, or use euler_conditions, which needs none."
        )
    return _tested(economy, returns, states, significance, volatility, pooled=False)


@single_blas
def euler_conditions(
    economy: Any,
    returns: Any = None,
    *,
    states: str = "filtered",
    significance: float = 0.05,
    volatility: Any = None,
) -> pd.DataFrame:
    """Return T1 to T6 over all dates and states together, a row for each test.

    Without `returns`, volatility has its stationary distribution. See `euler_tests` for the rest.
    """
    table = _tested(economy, returns, states, significance, volatility, pooled=True)
    return table.drop(columns="period").set_index("test")


@single_blas
def euler_portfolios(
    economy: Any,
    log_excess_returns: pd.DataFrame,
    *,
    states: str = "filtered",
    significance: float = 0.05,
) -> pd.DataFrame:
    """Fit each column's volatility, and return its `euler_conditions` beside that fit.

    There is a row for each portfolio and test. Households keep the economy's parameters.
    """
    economy, portfolios = economy_of(economy), log_excess_returns
    if not isinstance(portfolios, pd.DataFrame) or portfolios.empty:
        raise InputError("log_excess_returns must be a DataFrame with a column for each portfolio.")
    if portfolios.columns.has_duplicates:
        twin = portfolios.columns[portfolios.columns.duplicated()][0]
        raise InputError(f"log_excess_returns has two columns called {twin}. Rename one.")
    tables = []
    for name, series in portfolios.items():
        try:
            fit = fit_volatility(checked_series(series, "its log excess return"))
        except InputError as error:
            raise InputError(f"Portfolio {name}: {error}") from None
        table = euler_conditions(
            economy, series, states=states, significance=significance, volatility=fit
        ).reset_index()
        table.insert(0, "portfolio", [name] * len(table))
        facts = {"loglik": fit.loglik, "nobs": fit.nobs, "converged": fit.converged}
        tables.append(table.assign(**{str(k): v for k, v in fit.params.items()} | facts))
    return pd.concat(tables, ignore_index=True)


def _tested(
    economy: Any, returns: Any, states: str, significance: float, volatility: Any, *, pooled: bool
) -> pd.DataFrame:
    if not (isinstance(significance, Real) and 0 < significance < 0.5):
        raise InputError(f"significance is {significance!r}, but must lie between 0 and 0.5.")
    economy = economy_of(economy)
    process, params = process_in(economy, volatility), economy.params
    excess = log_excess(returns)
    dates, variance, chances = beliefs(excess, process, states)
    if pooled and excess is not None:
        # A portfolio that starts late is averaged over its own dates.
        known = checked_series(excess).notna().to_numpy()
        dates, chances = dates[:1], chances[known].mean(axis=0, keepdims=True)
    tables = []
    for test, (asset, kind, side) in TESTS.items():
        kappa, psi, sigma = (params[f"{name}_{kind}"] for name in ("kappa", "psi", "sigma"))
        slope = psi**2 / 2 - kappa + (process.mu + 0.5 - psi if asset == "stock" else 0)
        mean, sd = moments(sigma**2 / 2 + slope * variance, chances)
        labels = {"test": test, "asset": asset, "type": kind, "claim": _CLAIMS[side]}
        verdicts = _verdicts(mean, sd, side, significance)
        tables.append(pd.DataFrame({"period": dates} | labels | verdicts))
    table = pd.concat(tables, ignore_index=True)
    if untested := list(table.loc[table["holds"].isna(), "test"].unique()):
        warn(
            f"{', '.join(untested)} do not vary with volatility, or volatility is constant, so "
            "they have a mean but no statistic, p_value or verdict."
        )
    return table


def _verdicts(mean: Floats, sd: Floats, side: int, significance: float) -> dict[str, Any]:
    """Test an equality on both sides, and an inequality on its own."""
    varies = sd > 1e-12 * mean
    statistic = (mean - 1) / np.where(varies, sd, np.nan)
    p_value = ndtr(-side * statistic) if side else 2 * ndtr(-np.abs(statistic))
    reach = -ndtri(significance if side else significance / 2) * sd
    holds = p_value < significance if side else p_value >= significance
    return {
        "mean": mean,
        "sd": sd,
        "statistic": statistic,
        "p_value": p_value,
        "lower": 1 - reach if side <= 0 else -np.inf,
        "upper": 1 + reach if side >= 0 else np.inf,
        "holds": pd.arrays.BooleanArray(holds, ~varies),
    }
