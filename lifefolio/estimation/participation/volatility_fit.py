"""Maximum likelihood for the process of excess returns, (2.2) to (2.4)."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.limits import limited
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.base.checks import one_of
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.participation import volatility
from lifefolio.estimation.participation.volatility import ReturnProcess

_FEWEST = 20
_MOST_PERSISTENT = 0.995
# The search runs over mu·sd, log(omega / sd²), atanh(phi) and log relative_sd, all of order one.
_UPPER = np.array([50, 10, math.atanh(_MOST_PERSISTENT), math.log(1000)])
# The likelihood often has a peak for each of these kinds of persistence.
_START_PHIS = (-0.6, 0.3, 0.9)


@single_blas
def fit_volatility(
    log_excess_returns: Any,
    *,
    method: str = "grid",
    particles: int = 10_000,
    seed: int | None = None,
) -> "Estimate[pd.Series[float]]":
    """Estimate mu, omega, phi and sigma of Czellar, Garcia and Le Grand (2022), eqs. 2.2 to 2.4.

    NaN is a date without a return. `method="particle"` goes on from the exact maximum to that of
    the simulated likelihood. Standard errors come from the exact likelihood's curvature.
    """
    returns = np.asarray(volatility.checked_series(log_excess_returns), dtype=float)
    one_of("method", method, volatility.METHODS)
    particles, seed = limited("particles", particles, 100), checked_seed(seed)
    seen = returns[~np.isnan(returns)]
    if len(seen) < _FEWEST:
        raise InputError(f"log_excess_returns has {len(seen)} values, but needs {_FEWEST} or more.")
    if seen.std() < 1e-8:
        raise InputError(f"log_excess_returns is always {seen[0]:g}. Give a risky asset's returns.")
    likelihood = _Likelihood(returns, float(seen.std()))
    point = likelihood.maximum(float(seen.mean()))
    process = likelihood.process(point)
    loglik = volatility.widening_filter(returns, process)[1].loglik
    constant = -0.5 * len(seen) * (math.log(2 * math.pi * seen.var()) + 1)
    notes = []
    if missing := len(returns) - len(seen):
        notes.append(f"Dates without a return, which the filter steps over: {missing:,}.")
    if loglik < constant + 1e-4:
        process, cov = _constant_variance(seen)
        loglik, converged = constant, True
        message = "A constant variance fits best: sigma is 0 and phi is not identified."
        notes.append(warn(f"{message} Neither has a standard error."))
    else:
        search_cov, problem = likelihood.covariance(point)
        jacobian = likelihood.jacobian(point)
        cov, converged = jacobian @ search_cov @ jacobian.T, not problem
        if converged and method == "particle":
            process, loglik, converged = likelihood.simulated(point, search_cov, particles, seed)
            notes.append(f"Simulated with {particles:,} particles from seed {seed}.")
            problem = "" if converged else "The simulated likelihood's search did not settle."
        if problem:
            notes.append(warn(problem))
        if loglik < constant + 3:
            notes.append(
                f"The log likelihood is only {loglik - constant:.2f} above a constant variance's, "
                "so phi and sigma are weakly identified."
            )
    names = pd.Index(ReturnProcess._fields)
    return Estimate(
        method=f"Stochastic volatility, {method} filter",
        params=pd.Series(list(process), names, dtype=float),
        cov=pd.DataFrame(cov, names, names),
        nobs=len(seen),
        converged=converged,
        loglik=loglik,
        notes=tuple(notes),
    )


def _constant_variance(seen: Floats) -> tuple[ReturnProcess, Floats]:
    omega = float(seen.var())
    mu = float(seen.mean()) / omega
    cov = np.full((4, 4), np.nan)
    cov[:2, :2] = [[1 / omega + 2 * mu**2, -2 * mu * omega], [-2 * mu * omega, 2 * omega**2]]
    return ReturnProcess(mu, omega, 0.0, 0.0), cov / len(seen)


class _Likelihood:
    """The likelihood of one series, in the coordinates of the search."""

    def __init__(self, returns: Floats, sd: float) -> None:
        self.returns, self.sd = returns, sd

    def process(self, point: Floats) -> ReturnProcess:
        omega, phi = self.sd**2 * math.exp(point[1]), math.tanh(point[2])
        sigma = omega * math.exp(point[3]) / math.cosh(point[2])
        return ReturnProcess(point[0] / self.sd, omega, phi, sigma)

    def jacobian(self, point: Floats) -> Floats:
        """Return the derivatives of `process`, for the delta method."""
        _, omega, phi, sigma = self.process(point)
        jacobian = np.diag([1 / self.sd, omega, 1 - phi**2, sigma])
        jacobian[3, 1:3] = sigma, -phi * sigma
        return jacobian

    def loss(self, point: Floats) -> tuple[float, Floats]:
        """Return minus the log likelihood, and its gradient.

        By Fisher's identity the score is the smoothed mean of that which known states would give.
        """
        process = self.process(point)
        grid = volatility.grid_of(process)
        found = volatility.grid_filter(self.returns, process, grid)
        mu, phi, returns = process.mu, process.phi, self.returns
        states, variance = grid.states, grid.variance
        seen = ~np.isnan(returns)
        # By state, the smoothed sums of the returns' powers 0, 1 and 2.
        count, first, second = returns[seen] ** np.arange(3)[:, None] @ found.smoothed[seen]
        by_log_variance = 0.5 * (second / variance - mu**2 * variance * count - count)
        gap = process.relative_sd * states
        by_sd = by_log_variance @ (gap / (1 + np.abs(gap)))
        ratios = found.smoothed[1:] / found.predicted[1:-1]
        pairs = (found.filtered[:-1].T @ ratios) * grid.transition
        shock, shock_var = states - phi * states[:, None], 1 - phi**2
        by_phi = (pairs * (phi + shock * (states[:, None] - phi * shock / shock_var))).sum()
        by_mu = (first - mu * variance * count).sum()
        score = np.array([by_mu, by_log_variance.sum(), by_phi / shock_var, by_sd])
        return -found.loglik, -score * np.array([1 / self.sd, 1, shock_var, 1])

    def maximum(self, mean: float) -> Floats:
        options = {"gtol": 1e-3, "ftol": 1e-10, "maxfun": 200, "maxls": 10}
        bounds, searches = list(zip(-_UPPER, _UPPER, strict=True)), []
        for phi in _START_PHIS:
            start = np.array([mean / self.sd, -0.4, math.atanh(phi), 0.2])
            searches.append(minimize(self.loss, start, jac=True, bounds=bounds, options=options))
        return np.asarray(min(searches, key=lambda search: search.fun).x)

    def covariance(self, point: Floats) -> tuple[Floats, str]:
        """Return the covariance, and why `point` is no proper maximum if it is not."""
        unknown = np.full((4, 4), np.nan)
        on_bound = np.flatnonzero(np.abs(point) > _UPPER - 1e-6)
        if on_bound.size:
            name, value = ReturnProcess._fields[on_bound[0]], self.process(point)[on_bound[0]]
            return unknown, (
                f"The search stopped at its limit for {name}, {value:.4g}, so there are no "
                "standard errors. Look for a break in the series, or for many returns of zero."
            )
        steps = 1e-3 * np.eye(4)
        hessian = np.array([self.loss(point + h)[1] - self.loss(point - h)[1] for h in steps])
        hessian = (hessian + hessian.T) / 4e-3
        if np.linalg.eigvalsh(hessian)[0] <= 0:
            return unknown, "The likelihood has no peak here, so there are no standard errors."
        cov, gradient = np.asarray(np.linalg.inv(hessian), dtype=float), self.loss(point)[1]
        gain = gradient @ cov @ gradient / 2
        return cov, "" if gain < 1e-3 else f"The search stopped about {gain:.2g} below the maximum."

    def simulated(
        self, point: Floats, cov: Floats, particles: int, seed: int
    ) -> tuple[ReturnProcess, float, bool]:
        """Maximise the particle filter's likelihood, in steps of standard errors from `point`."""
        root = np.linalg.cholesky(cov)

        def process(steps: Floats) -> ReturnProcess:
            return self.process(np.clip(point + root @ steps, -_UPPER, _UPPER))

        def loss(steps: Floats) -> float:  # one seed gives the same draws at any parameters
            dates = volatility.particle_steps(self.returns, process(steps), particles, seed)
            return -sum(loglik for _, _, loglik in dates)

        options = {"initial_simplex": 0.5 * np.eye(5, 4), "xatol": 0.01, "fatol": 0.01}
        search = minimize(loss, np.zeros(4), method="Nelder-Mead", options=options)
        return process(search.x), -float(search.fun), bool(search.success)
