"""The Euler conditions (2.11) to (2.19) with their tests, and the cost of participation (4.1).

Each is an expectation of exp(a + b·variance) over what the returns say about the variance.
A test's statistic is (mean - 1) / sd over those states. It takes the parameters as known.
"""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.estimation.base.checks import one_of
from lifefolio.estimation.base.returns import Returns, require_quarters
from lifefolio.estimation.participation.economy import TYPE_PARAMETERS, Economy, economy_of
from lifefolio.estimation.participation.volatility import (
    ReturnProcess,
    as_dates,
    checked_series,
    filter_volatility,
    grid_of,
    process_of,
)
from lifefolio.estimation.participation.volatility_fit import fit_volatility

# The asset, the type, and the side of 1 on which the model puts the condition.
_TESTS = {
    "T1": ("bond", "s", 0),
    "T2": ("bond", "b", 0),
    "T3": ("bond", "n", -1),
    "T4": ("stock", "s", 0),
    "T5": ("stock", "b", 1),
    "T6": ("stock", "n", -1),
}
_STATES = ("filtered", "predicted", "stationary")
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
    return _euler_table(economy, returns, states, significance, volatility, pooled=False)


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
    table = _euler_table(economy, returns, states, significance, volatility, pooled=True)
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
        repeated = portfolios.columns[portfolios.columns.duplicated()][0]
        raise InputError(f"log_excess_returns has two columns called {repeated}. Rename one.")
    tables = []
    for name, series in portfolios.items():
        try:
            fit = fit_volatility(checked_series(series, "its log excess return"))
        except InputError as error:
            raise error.about(where=f"Portfolio {name}") from None
        table = euler_conditions(
            economy, series, states=states, significance=significance, volatility=fit
        ).reset_index()
        table.insert(0, "portfolio", [name] * len(table))
        facts = {"loglik": fit.loglik, "nobs": fit.nobs, "converged": fit.converged}
        tables.append(table.assign(**{str(k): v for k, v in fit.params.items()} | facts))
    return pd.concat(tables, ignore_index=True)


def _euler_table(
    economy: Any, returns: Any, states: str, significance: float, volatility: Any, *, pooled: bool
) -> pd.DataFrame:
    if not (isinstance(significance, Real) and 0 < significance < 0.5):
        raise InputError(f"significance is {significance!r}, but must lie between 0 and 0.5.")
    economy = economy_of(economy)
    process = process_of(economy if volatility is None else volatility, "volatility")
    excess = _log_excess(returns)
    dates, variance, probabilities = _variance_distribution(excess, process, states)
    if pooled and excess is not None:
        # A portfolio that starts late is averaged over its own dates.
        known = checked_series(excess).notna().to_numpy()
        dates, probabilities = dates[:1], probabilities[known].mean(axis=0, keepdims=True)
    tables = []
    for test, (asset, kind, side) in _TESTS.items():
        _, _, kappa, psi, sigma = _type_parameters(economy, kind)
        slope = psi**2 / 2 - kappa + (process.mu + 0.5 - psi if asset == "stock" else 0)
        mean, sd = _exponential_moments(sigma**2 / 2 + slope * variance, probabilities)
        labels = {"test": test, "asset": asset, "type": kind, "claim": _CLAIMS[side]}
        columns = _test_columns(mean, sd, side, significance)
        tables.append(pd.DataFrame({"period": dates} | labels | columns))
    table = pd.concat(tables, ignore_index=True)
    if untested := list(table.loc[table["holds"].isna(), "test"].unique()):
        warn(
            f"{', '.join(untested)} do not vary with volatility, or volatility is constant, so "
            "they have a mean but no statistic, p_value or verdict."
        )
    return table


def _test_columns(mean: Floats, sd: Floats, side: int, significance: float) -> dict[str, Any]:
    """Test an equality on both sides, and an inequality on its own."""
    varies = sd > 1e-12 * mean
    statistic = (mean - 1) / np.where(varies, sd, np.nan)
    p_value = ndtr(-side * statistic) if side else 2 * ndtr(-np.abs(statistic))
    margin = -ndtri(significance if side else significance / 2) * sd
    holds = p_value < significance if side else p_value >= significance
    return {
        "mean": mean,
        "sd": sd,
        "statistic": statistic,
        "p_value": p_value,
        "lower": 1 - margin if side <= 0 else -np.inf,
        "upper": 1 + margin if side >= 0 else np.inf,
        "holds": pd.arrays.BooleanArray(holds, ~varies),
    }


@single_blas
def participation_cost(
    economy: Any,
    returns: pd.DataFrame | None = None,
    *,
    bond_return: ArrayLike | None = None,
    states: str = "predicted",
    volatility: Any = None,
) -> pd.DataFrame:
    """Return the share of its consumption that would pay a bondholder to hold stocks for a period.

    With `returns`, a table of `period, stock_return, bond_return`, each row has a `period`, the
    `bond_return` on the way out of it, and the `cost`. With a gross `bond_return` or a list of
    them in its place, volatility is stationary. `states` and `volatility` are as in `euler_tests`.
    """
    economy = economy_of(economy)
    if economy.variant == "unlimited":
        raise InputError("economy has unlimited participation, so no bondholder faces a cost.")
    if (returns is None) == (bond_return is None):
        raise InputError("Give either returns, a table by period, or bond_return, such as 1.003.")
    process = process_of(economy if volatility is None else volatility, "volatility")
    if bond_return is not None:
        bond = finite_numbers("bond_return", bond_return)
        if (bad := bond[(bond <= 0.5) | (bond >= 2)]).size:
            raise InputError(f"bond_return holds {bad[0]:g}, but must be gross, such as 1.003.")
        _, variance, probabilities = _variance_distribution(None, process, states)
        cost = _cost(economy, bond, variance, probabilities)
        return pd.DataFrame({"bond_return": bond, "cost": cost})
    market = Returns.of(returns)  # type: ignore[arg-type]
    excess = pd.Series(market.log_excess, market.periods)
    dates, variance, probabilities = _variance_distribution(excess, process, states)
    rows = np.flatnonzero(market.known[1:])
    if not rows.size:
        raise InputError("returns has one period, but a cost needs the next one's bond return.")
    if missing := len(market) - 1 - len(rows):
        warn(f"returns: periods left out because the next one has no returns: {missing:,}.")
    bond = market.bond[rows + 1]
    cost = _cost(economy, bond, variance, probabilities[rows])
    return pd.DataFrame({"period": dates[rows], "bond_return": bond, "cost": cost})


def _cost(economy: Economy, bond: Floats, variance: Floats, probabilities: Floats) -> Floats:
    """Appendix eq. 10.3: a bondholder's preferences, applied to each type's consumption growth."""
    discount, power = economy.params["beta_b"], 1 - economy.params["gamma_b"]
    log_values = []
    for kind in "bs":
        beta, gamma, kappa, psi, sigma = _type_parameters(economy, kind)
        trend = np.log(beta * bond) / gamma
        if abs(power) < 1e-8:  # the limit at log utility
            growth = trend + kappa / gamma * (probabilities @ variance)
            log_values.append(discount / (1 + discount) * growth)
            continue
        scale = power / gamma
        exponents = scale * kappa * variance + scale**2 / 2 * (sigma**2 + psi**2 * variance)
        expected = np.exp(power * trend) * _exponential_moments(exponents, probabilities)[0]
        log_values.append(np.log1p(discount * expected) / power)
    return np.asarray(np.expm1(log_values[0] - log_values[1]))


def _type_parameters(economy: Economy, kind: str) -> list[float]:
    return [economy.params[f"{name}_{kind}"] for name in TYPE_PARAMETERS]


def _log_excess(returns: Any) -> Any:
    """Return a table's log excess returns by period. A series already holds them."""
    if not isinstance(returns, pd.DataFrame):
        return returns
    market = Returns.of(returns)
    if missing := int((~market.known).sum()):
        warn(f"returns: periods without returns, which the filter steps over: {missing:,}.")
    return pd.Series(market.log_excess, market.periods)


def _variance_distribution(
    excess: Any, process: ReturnProcess, states: str
) -> tuple["pd.Index[Any]", Floats, Floats]:
    """Return the dates, the variances, and the probabilities that each date gives to them."""
    one_of("states", states, _STATES)
    if excess is None:
        grid = grid_of(process)
        return pd.RangeIndex(1), grid.variance, grid.stationary[None]
    found = filter_volatility(excess, process._asdict())
    require_quarters(as_dates(found.dates))
    stationary = np.broadcast_to(found.predicted[0], found.filtered.shape)
    choices = {"filtered": found.filtered, "predicted": found.ahead, "stationary": stationary}
    return found.dates, found.variance, choices[states]


def _exponential_moments(exponents: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the sd of exp(exponents) under each row of `probabilities`."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.exp(exponents)
        mean = probabilities @ values
        sd = np.sqrt((probabilities * (values - mean[:, None]) ** 2).sum(axis=1))
        # The grid covers the probabilities, but a steep exponential can outrun them.
        is_cut = len(values) > 1 and (probabilities[:, -1] * values[-1] > 1e-4 * mean).any()
    if is_cut or not np.isfinite(sd).all():
        raise InputError(
            f"An expectation of exp(x), with x up to {exponents.max():.3g}, rests on variances "
            "that all but never occur. Check kappa, psi and gamma against omega and sigma."
        )
    return mean, sd
