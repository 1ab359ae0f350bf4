"""What returns say about their variance at each date."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, read_only
from lifefolio.core.errors import InputError
from lifefolio.core.jobs.blas import single_blas
from lifefolio.core.limits import limited, require
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.base import display
from lifefolio.estimation.base.arguments import one_of
from lifefolio.estimation.participation.volatility.exact import Passes, run_grid
from lifefolio.estimation.participation.volatility.particles import run_particles
from lifefolio.estimation.participation.volatility.process import (
    REACH,
    Grid,
    Process,
    grid_of,
    process_of,
)
from lifefolio.estimation.participation.volatility.series import checked_series

METHODS = ("grid", "particle")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VolatilityStates:
    """Probabilities of the points of `variance`, with a row for each of `dates`.

    Row t of `predicted`, `filtered` and `smoothed` is about the variance at t, given the returns
    before t, up to t, and at all dates. Row t of `ahead` is about t + 1, given those up to t.
    """

    dates: "pd.Index[Any]"
    variance: Floats
    predicted: Floats
    filtered: Floats
    smoothed: Floats
    ahead: Floats
    loglik: float
    nobs: int

    def means(self) -> pd.DataFrame:
        """Return the mean variance by date: `predicted`, `filtered`, `smoothed` and `ahead`."""
        names = "predicted", "filtered", "smoothed", "ahead"
        return pd.DataFrame({n: getattr(self, n) @ self.variance for n in names}, self.dates)

    def __repr__(self) -> str:
        return f"Variance by date, log likelihood {self.loglik:.3f}\n{self.means()}"

    def _repr_html_(self) -> str:
        facts = {"Log likelihood": f"{self.loglik:.3f}"}
        return display.as_html("Variance by date", facts, self.means())


@single_blas
def filter_volatility(
    log_excess_returns: Any,
    params: Any,
    *,
    method: str = "grid",
    particles: int = 10_000,
    paths: int = 2_000,
    seed: int | None = None,
) -> VolatilityStates:
    """Predict, filter and smooth the variance of returns. NaN is a date without a return.

    `params` holds mu, omega, phi and sigma: a mapping, a Series, an estimate or an Economy.
    `method="particle"` filters with `particles` and smooths with `paths`, drawn from `seed`.
    """
    series, process = checked_series(log_excess_returns), process_of(params)
    returns = np.asarray(series, dtype=float)
    one_of("method", method, METHODS)
    grid, passes = covering(returns, process)
    if method == "particle":
        sizes = limited("particles", particles, 100), limited("paths", paths, 1)
        job = f"{sizes[0]:,} particles on {len(returns):,} dates"
        require(job, 4 * sizes[0] * len(returns))  # smoothing keeps every date's particles
        passes = run_particles(returns, process, grid, *sizes, checked_seed(seed))
    return VolatilityStates(
        dates=series.index,
        variance=read_only(grid.variance),
        predicted=read_only(passes.predicted[:-1]),
        filtered=read_only(passes.filtered),
        smoothed=read_only(passes.smoothed),
        ahead=read_only(passes.predicted[1:]),
        loglik=passes.loglik,
        nobs=int(series.count()),
    )


def covering(returns: Floats, process: Process) -> tuple[Grid, Passes]:
    """Run the grid filter, on a wider grid if the returns push the state to its edge."""
    for reach in (REACH, 2 * REACH, 3 * REACH):
        grid = grid_of(process, reach)
        passes = run_grid(returns, process, grid)
        edge = np.maximum(passes.filtered, passes.smoothed)[:, [0, -1]]
        if process.sigma == 0 or edge.max() < 1e-6:
            return grid, passes
    raise InputError(
        f"Returns with standard deviation {np.nanstd(returns):.3g} are all but impossible at omega "
        f"{process.omega:g} and sigma {process.sigma:g}. Give parameters for the same length of "
        "period, or estimate them with fit_volatility."
    )
