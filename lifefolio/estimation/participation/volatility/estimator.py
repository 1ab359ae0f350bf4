"""Maximum likelihood for the process of excess returns."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.core.limits import limited
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.base.arguments import one_of
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.participation.volatility.exact import run_grid, score
from lifefolio.estimation.participation.volatility.filtering import METHODS, covering
from lifefolio.estimation.participation.volatility.particles import particle_loglik
from lifefolio.estimation.participation.volatility.process import Process, grid_of
from lifefolio.estimation.participation.volatility.series import checked_series

_FEWEST = 20
_MOST_PERSISTENT = 0.995
# The search runs over mu x sd, log(omega / sd^2), atanh(phi) and log spread, all of order one.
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
    returns = np.asarray(checked_series(log_excess_returns), dtype=float)
    one_of("method", method, METHODS)
    particles, seed = limited("particles", particles, 100), checked_seed(seed)
    seen = returns[~np.isnan(returns)]
    if len(seen) < _FEWEST:
        raise InputError(f"log_excess_returns has {len(seen)} values, but needs {_FEWEST} or more.")
    if seen.std() < 1e-8:
        raise InputError(f"log_excess_returns is always {seen[0]:g}. Give a risky asset's returns.")
    likelihood = _Likelihood(returns, float(seen.std()))
    point = likelihood.maximum(float(seen.mean()))
    process = likelihood.process(point)
    loglik = covering(returns, process)[1].loglik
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
        search_cov, problem = likelihood.precision(point)
        slopes = likelihood.jacobian(point)
        cov, converged = slopes @ search_cov @ slopes.T, not problem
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
    names = pd.Index(Process._fields)
    return Estimate(
        method=f"Stochastic volatility, {method} filter",
        params=pd.Series(list(process), names, dtype=float),
        cov=pd.DataFrame(cov, names, names),
        nobs=len(seen),
        converged=converged,
        loglik=loglik,
        notes=tuple(notes),
    )


def _constant_variance(seen: Floats) -> tuple[Process, Floats]:
    omega = float(seen.var())
    mu = float(seen.mean()) / omega
    cov = np.full((4, 4), np.nan)
    cov[:2, :2] = [[1 / omega + 2 * mu**2, -2 * mu * omega], [-2 * mu * omega, 2 * omega**2]]
    return Process(mu, omega, 0.0, 0.0), cov / len(seen)


class _Likelihood:
    """The likelihood of one series, in the coordinates of the search."""

    def __init__(self, returns: Floats, sd: float) -> None:
        self.returns, self.sd = returns, sd

    def process(self, point: Floats) -> Process:
        omega, phi = self.sd**2 * math.exp(point[1]), math.tanh(point[2])
        sigma = omega * math.exp(point[3]) / math.cosh(point[2])
        return Process(point[0] / self.sd, omega, phi, sigma)

    def jacobian(self, point: Floats) -> Floats:
        _, omega, phi, sigma = self.process(point)
        slopes = np.diag([1 / self.sd, omega, 1 - phi**2, sigma])
        slopes[3, 1:3] = sigma, -phi * sigma
        return slopes

    def loss(self, point: Floats) -> tuple[float, Floats]:
        process = self.process(point)
        grid = grid_of(process)
        passes = run_grid(self.returns, process, grid)
        slope = score(self.returns, process, grid, passes)
        return -passes.loglik, -slope * np.array([1 / self.sd, 1, 1 - process.phi**2, 1])

    def maximum(self, mean: float) -> Floats:
        searches = [
            minimize(
                self.loss,
                np.array([mean / self.sd, -0.4, math.atanh(phi), 0.2]),
                jac=True,
                method="L-BFGS-B",
                bounds=list(zip(-_UPPER, _UPPER, strict=True)),
                options={"gtol": 1e-3, "ftol": 1e-10, "maxfun": 200, "maxls": 10},
            )
            for phi in _START_PHIS
        ]
        return np.asarray(min(searches, key=lambda search: search.fun).x)

    def precision(self, point: Floats) -> tuple[Floats, str]:
        """Return the covariance, and why `point` is no proper maximum if it is not."""
        unknown = np.full((4, 4), np.nan)
        on_bound = np.flatnonzero(np.abs(point) > _UPPER - 1e-6)
        if on_bound.size:
            name, value = Process._fields[on_bound[0]], self.process(point)[on_bound[0]]
            return unknown, (
                f"The search stopped at its limit for {name}, {value:.4g}, so there are no "
                "standard errors. Look for a break in the series, or for many returns of zero."
            )
        steps = 1e-3 * np.eye(4)
        curvature = np.array([self.loss(point + h)[1] - self.loss(point - h)[1] for h in steps])
        curvature = (curvature + curvature.T) / 4e-3
        if np.linalg.eigvalsh(curvature)[0] <= 0:
            return unknown, "The likelihood has no peak here, so there are no standard errors."
        cov, slope = np.asarray(np.linalg.inv(curvature), dtype=float), self.loss(point)[1]
        gain = slope @ cov @ slope / 2
        return cov, "" if gain < 1e-3 else f"The search stopped about {gain:.2g} below the maximum."

    def simulated(
        self, point: Floats, cov: Floats, particles: int, seed: int
    ) -> tuple[Process, float, bool]:
        """Maximise the particle filter's likelihood, in steps of standard errors from `point`."""
        root = np.linalg.cholesky(cov)

        def process(steps: Floats) -> Process:
            return self.process(np.clip(point + root @ steps, -_UPPER, _UPPER))

        search = minimize(
            lambda steps: -particle_loglik(self.returns, process(steps), particles, seed),
            np.zeros(4),
            method="Nelder-Mead",
            options={"initial_simplex": 0.5 * np.eye(5, 4), "xatol": 0.01, "fatol": 0.01},
        )
        return process(search.x), -float(search.fun), bool(search.success)
