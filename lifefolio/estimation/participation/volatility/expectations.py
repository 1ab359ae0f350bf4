"""What the Euler conditions and the participation cost share: an economy, and the variance."""

from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.arguments import one_of
from lifefolio.estimation.base.returns import Returns, require_quarters
from lifefolio.estimation.participation.economy import Economy
from lifefolio.estimation.participation.volatility.filtering import filter_volatility
from lifefolio.estimation.participation.volatility.process import Process, grid_of, process_of
from lifefolio.estimation.participation.volatility.series import as_dates

_STATES = ("filtered", "predicted", "stationary")


def process_in(economy: Economy, volatility: Any) -> Process:
    """Return the process of `volatility`, or the economy's own if that is None."""
    return process_of(economy if volatility is None else volatility, "volatility")


def log_excess(returns: Any) -> Any:
    """Return a table's log excess returns by period. A series already holds them."""
    if not isinstance(returns, pd.DataFrame):
        return returns
    market = Returns.of(returns)
    if missing := int((~market.known).sum()):
        warn(f"returns: periods without returns, which the filter steps over: {missing:,}.")
    return pd.Series(market.log_excess, market.periods)


def beliefs(excess: Any, process: Process, states: str) -> tuple["pd.Index[Any]", Floats, Floats]:
    """Return the dates, the variances, and the probabilities that each date gives to them."""
    one_of("states", states, _STATES)
    if excess is None:
        grid = grid_of(process)
        return pd.RangeIndex(1), grid.variance, grid.stationary[None]
    found = filter_volatility(excess, process._asdict())
    require_quarters(as_dates(found.dates))
    stationary = np.broadcast_to(found.predicted[0], found.filtered.shape)
    chances = {"filtered": found.filtered, "predicted": found.ahead, "stationary": stationary}
    return found.dates, found.variance, chances[states]


def moments(exponents: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of exp(exponents) under each row of `chances`."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.exp(exponents)
        mean = chances @ values
        sd = np.sqrt((chances * (values - mean[:, None]) ** 2).sum(axis=1))
        # The grid covers the probabilities, but a steep exponential can outrun them.
        is_cut = len(values) > 1 and (chances[:, -1] * values[-1] > 1e-4 * mean).any()
    if is_cut or not np.isfinite(sd).all():
        raise InputError(
            f"An expectation of exp(x), with x up to {exponents.max():.3g}, rests on variances "
            "that all but never occur. Check kappa, psi and gamma against omega and sigma."
        )
    return mean, sd
