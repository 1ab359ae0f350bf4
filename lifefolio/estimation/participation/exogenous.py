"""The estimator's two blocks that do not depend on the types: income, and then returns.

Income follows the AR(1) (2.1), and its auxiliary model (3.6) is that with Student-t errors.
Returns have the stochastic volatility (2.2) to (2.4), and the auxiliary ARCH model (3.2), (3.3).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import digamma, gammaln

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.core.kernels.compiled import kernel
from lifefolio.core.kernels.vector_math import log
from lifefolio.estimation.base.optimum import steepest_feasible_slope
from lifefolio.estimation.base.search import Bounds
from lifefolio.estimation.participation.economy import INCOME_PARAMETERS, positive_variance
from lifefolio.estimation.participation.matching import (
    FLAT_SCORE,
    T_CONSTANT,
    T_SCALE_OF_NORMAL,
    GrowthRates,
    Match,
    Maximum,
    match_score,
    maximise,
    student_t,
)
from lifefolio.estimation.participation.volatility import ReturnProcess

_MOST_PERSISTENT = 0.99999
_NU_BOUNDS = (2.1, 100.0)  # returns with tails as thin as the normal's would send ν to infinity


def fit_income_auxiliary(data: GrowthRates) -> Maximum:
    """Maximise the likelihood over (intercept, persistence, log scale), from least squares."""
    before, after = data.income_before, data.income
    moments = np.cov(before, after)
    slope = moments[0, 1] / moments[0, 0] if moments[0, 0] > 0 else 0.0
    low, median, high = np.quantile(after - slope * before, [0.25, 0.5, 0.75])
    # Where three errors in four are equal, the likelihood rises without end as the scale falls.
    same = np.mean(after == before)
    if same >= 0.75 or not high - low > 1e-9 * np.abs(after).max():
        raise InputError(
            f"income does not change between periods in {same:.0%} of the growth rates, or "
            "follows the last one exactly, so its shocks have no scale. Give each period's own.",
            where="panel",
        )
    start = np.array([median, slope, math.log((high - low) / 1.53)])  # the t's interquartile range
    information = _income_information(data, start, data.weight)
    return maximise(lambda at: income_loglik(before, after, data.weight, at), start, information)


def match_income(data: GrowthRates, auxiliary: Floats, shocks: Floats) -> Match:
    """Estimate (2.1), on `shocks` by copy and row."""

    def score(process: Floats) -> Floats:
        total = np.zeros(3)
        for copy in shocks:
            before, after = simulate_income(data.income_before, data.previous, process, copy)
            total += income_loglik(before, after, data.weight, auxiliary)[1]
        return total / len(shocks)

    intercept, persistence, scale = auxiliary[0], auxiliary[1], math.exp(auxiliary[2])
    reach = abs(intercept) + 10 * scale
    limits = (-reach, reach), (-_MOST_PERSISTENT, _MOST_PERSISTENT), (scale / 5, 5 * scale)
    bounds = Bounds.checked(dict(zip(INCOME_PARAMETERS, limits, strict=True)))
    start = np.array([intercept, persistence, scale / T_SCALE_OF_NORMAL])
    target = income_loglik(data.income_before, data.income, data.weight, auxiliary)[1]
    covariance = _income_information(data, auxiliary, data.weight**2) * (1 + 1 / len(shocks))
    return match_score(score, target, covariance, bounds, start)


def _income_information(data: GrowthRates, auxiliary: Floats, weight: Floats) -> Floats:
    """Return the weighted outer product of the rows' scores."""
    centres, precision = auxiliary[0] + auxiliary[1] * data.income_before, math.exp(-auxiliary[2])
    _, by_centre, by_scale = student_t(data.income, centres, precision)  # type: ignore[arg-type]
    scores = np.array([by_centre, by_centre * data.income_before, by_scale])
    return np.asarray((scores * weight) @ scores.T)


@kernel
def income_loglik(
    before: Floats, after: Floats, weight: Floats, auxiliary: Floats
) -> tuple[float, Floats]:
    """Return the log likelihood of (3.6) and its score, from incomes and weights by row."""
    precision = math.exp(-auxiliary[2])
    by_intercept = by_persistence = by_log_scale = loglik = 0.0
    for row in range(len(before)):
        centre = auxiliary[0] + auxiliary[1] * before[row]
        density, by_centre, by_scale = student_t(after[row], centre, precision)
        by_intercept += weight[row] * by_centre
        by_persistence += weight[row] * by_centre * before[row]
        by_log_scale += weight[row] * by_scale
        loglik += weight[row] * log(T_CONSTANT * density)
    return loglik, np.array([by_intercept, by_persistence, by_log_scale])


@kernel
def simulate_income(
    observed: Floats, previous: Integers, process: Floats, shocks: Floats
) -> tuple[Floats, Floats]:
    """Return each row's income before and after, by (2.1). A spell starts as `observed`."""
    intercept, persistence, sd = process[0], process[1], process[2]
    before, after = np.empty(len(observed)), np.empty(len(observed))
    for row in range(len(observed)):
        before[row] = observed[row] if previous[row] < 0 else after[previous[row]]
        after[row] = intercept + persistence * before[row] + sd * shocks[row]
    return before, after


def fit_returns_auxiliary(data: GrowthRates, constant_variance: bool) -> Maximum:
    """Maximise the likelihood with b_ω ≥ 0, and ν within its bounds."""
    excess, before = data.excess[data.return_dates], data.excess[data.return_dates - 1]
    mean, variance = excess.mean(), excess.var()
    if constant_variance:
        point = np.array([mean / variance, variance])
        return Maximum(point, float(arch_logliks(excess, before, point)[0].sum()), True)
    units = np.array([variance**-0.5, variance, 1.0, 20.0])

    def objective(scaled: Floats) -> tuple[float, Floats]:
        logliks, scores = arch_logliks(excess, before, scaled * units)
        return -logliks.sum(), -scores.sum(axis=1) * units

    limits = [(-np.inf, np.inf), (1e-3, np.inf), (0, 5), (_NU_BOUNDS[0] / 20, _NU_BOUNDS[1] / 20)]
    start = [mean / math.sqrt(variance), 0.7, 0.1, 0.4]
    found = minimize(objective, start, jac=True, bounds=limits, tol=1e-10)
    # L-BFGS-B can end abnormally at a maximum, and normally short of one. So the score decides.
    scores = arch_logliks(excess, before, found.x * units)[1]
    in_errors = scores.sum(axis=1) / np.linalg.norm(scores, axis=1)
    slope = steepest_feasible_slope(found.x, -in_errors, limits)
    return Maximum(found.x * units, -found.fun, found.status != 1 and slope < FLAT_SCORE)


def match_returns(data: GrowthRates, auxiliary: Floats, shocks: Floats, seed: int) -> Match:
    """Estimate (2.2) to (2.4). The data's own score is not zero where b_ω or ν is on a bound."""
    dates = data.return_dates
    excess = data.excess[dates]
    mean, variance = excess.mean(), excess.var()
    reach = 10 * (abs(mean) / variance + variance**-0.5)
    limits = {"mu": (-reach, reach), "omega": (variance / 20, 3 * variance)}
    start = np.array([mean / variance, variance])
    if auxiliary.size > 2:
        limits |= {"phi": (-0.95, 0.95), "sigma/omega": (0.1, 10.0)}
        start = np.array([mean / variance, 0.8 * variance, 0.0, 1.0])

    def score(point: Floats) -> Floats:
        process = matched_process(dict(zip(limits, point, strict=True)))
        paths = simulate_returns(process, shocks).excess
        scores = arch_logliks(paths[:, dates], paths[:, dates - 1], auxiliary)[1]
        return np.asarray(scores.sum(axis=2).mean(axis=1))

    observed = arch_logliks(excess, data.excess[dates - 1], auxiliary)[1]
    covariance = np.cov(observed) * dates.size * (1 + 1 / shocks.shape[1])
    bounds = Bounds.checked(limits)
    return match_score(score, observed.sum(axis=1), covariance, bounds, start, seed=seed)


def matched_process(values: dict[str, float]) -> ReturnProcess:
    """Return the process of returns from the values of their match."""
    sigma = values.get("sigma/omega", 0.0) * values["omega"]
    return ReturnProcess(values["mu"], values["omega"], values.get("phi", 0.0), sigma)


def arch_logliks(excess: Floats, before: Floats, auxiliary: Floats) -> tuple[Floats, Floats]:
    """Return each return's log likelihood, and its scores along a new first axis.

    `auxiliary` is (μ, a_ω, b_ω, ν), or (μ, a_ω) for the normal model of footnote 20.
    """
    mu, a_omega = auxiliary[:2]
    variance = a_omega + (auxiliary[2] if auxiliary.size > 2 else 0.0) * before**2
    error = excess - mu * variance
    square = error**2 / variance
    if auxiliary.size == 2:
        by_variance = mu * error / variance + (square - 1) / (2 * variance)
        return -(square + np.log(2 * np.pi * variance)) / 2, np.array([error, by_variance])
    nu = auxiliary[3]
    tail, weight = np.log1p(square / nu), (nu + 1) / (nu + square)
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * nu * variance) / 2
    by_variance = weight * mu * error / variance + (weight * square - 1) / (2 * variance)
    by_nu = (digamma((nu + 1) / 2) - digamma(nu / 2) - tail + (weight * square - 1) / nu) / 2
    scores = np.array([weight * error, by_variance, by_variance * before**2, by_nu])
    return constant - (nu + 1) / 2 * tail, scores


class ReturnPaths(NamedTuple):
    """The level ω and, by copy and date, ω_t, √ω_t·u_t and the log excess return."""

    omega: float
    variance: Floats
    surprise: Floats
    excess: Floats


def simulate_returns(process: ReturnProcess, shocks: Floats) -> ReturnPaths:
    """Simulate (2.2) to (2.4), from the two shocks (u, v) by copy and date."""
    innovations = process.sigma * shocks[1]
    innovations[:, 0] /= math.sqrt(1 - process.phi**2)
    gap = lfilter([1.0], [1.0, -process.phi], innovations, axis=1)
    variance = positive_variance(process.omega, gap)
    surprise = np.sqrt(variance) * shocks[0]
    return ReturnPaths(process.omega, variance, surprise, process.mu * variance + surprise)
