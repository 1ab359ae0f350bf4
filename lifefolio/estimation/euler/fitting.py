"""Two-step, iterated and continuously updated GMM on the Euler equations.

The objective often has several minima, so each step searches risk aversion globally: on a grid,
and then in each of its valleys. `fit` takes the households' weights as given, as in (51) and (52)
of Semenov (2004). `fit_jointly` estimates the ownership model too, as in (60) and (61).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import find_peaks

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.covariance import rank, sensitivity
from lifefolio.estimation.euler.conditions import Concentrated, Moments, Profile

METHODS = ("two-step", "iterated", "continuous")
LARGEST_RISK_AVERSION = 1e4
_GRID_STEP = 0.06  # of asinh(γ): that much near 0, and 6% of γ above 2
_LEAST_POINTS, _MOST_VALLEYS = 40, 12
_TIE = 1e-6  # objectives are on the scale of a χ²
_MOST_STEPS, _TOLERANCE = 100, 1e-6
_MOST_JOINT_STEPS, _JOINT_TOLERANCE = 40, 1e-3  # the second in standard errors
_LONGEST_STEP = 5.0  # in standard errors: a linearisation holds only so far


class Minimum(NamedTuple):
    """A local minimum over risk aversion."""

    risk_aversion: float
    objective: float


def search_grid(bounds: tuple[float, float]) -> Floats:
    """Return risk aversions from one bound to the other."""
    ends = finite_numbers("bounds", bounds)
    if len(ends) != 2 or not -LARGEST_RISK_AVERSION <= ends[0] < ends[1] <= LARGEST_RISK_AVERSION:
        raise InputError(
            f"bounds is {bounds!r:.60}, but must be the least and the most risk aversion to "
            f"search, such as (0, 500), within ±{LARGEST_RISK_AVERSION:,.0f}."
        )
    low, high = np.arcsinh(ends)
    points = max(_LEAST_POINTS, int((high - low) / _GRID_STEP))
    grid: Floats = np.sinh(np.linspace(low, high, points))
    grid[[0, -1]] = ends
    return grid


def local_minima(
    objective: Callable[[float], float], grid: Floats, floor: float = -np.inf
) -> list[Minimum]:
    """Return the local minima, ends included. The best is first, and of equals the lowest γ.

    A grid point at or below `floor` is low enough as it is.
    """
    values = np.array([objective(point) for point in grid])
    valleys = find_peaks(np.pad(-values, 1, constant_values=-np.inf), prominence=_TIE)[0] - 1
    minima = []
    for i in valleys[np.argsort(values[valleys], kind="stable")[:_MOST_VALLEYS]]:
        on_grid = Minimum(float(grid[i]), float(values[i]))
        minima.append(on_grid if values[i] <= floor else _refine(objective, grid, i, on_grid))
    tied = min(each.objective for each in minima) + _TIE
    return sorted(minima, key=lambda each: (max(each.objective, tied), each.risk_aversion))


def _refine(objective: Callable[[float], float], grid: Floats, i: int, on_grid: Minimum) -> Minimum:
    """Search between the neighbours of grid point `i`."""
    low, high = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
    if i in (0, len(grid) - 1):  # Brent's method would creep to the edge and never reach it
        inward = grid[i] + (1e-4 if i == 0 else -1e-4) * (high - low)
        if objective(inward) >= on_grid.objective:
            return on_grid
    best = minimize_scalar(objective, bounds=(low, high), options={"xatol": 1e-7})
    return Minimum(float(best.x), float(best.fun)) if best.fun < on_grid.objective else on_grid


class Fit(NamedTuple):
    """An objective's minima, and at the lowest its moments, other parameters and weight's root."""

    minima: list[Minimum]
    moments: Moments
    best: Concentrated
    root: Floats
    converged: bool = True

    @property
    def risk_aversion(self) -> float:
        """The estimate of γ."""
        return self.minima[0].risk_aversion

    @property
    def log_discount_factor(self) -> float:
        """The log of the estimate of δ."""
        return self.moments.log_discount + float(np.log1p(self.best.markup))

    def is_identified(self) -> bool:
        """Return whether the moments' Jacobian has full rank."""
        weighted = self.root @ self.moments.jacobian(self.best.markup)
        return bool(rank(weighted, keep_weak=True) == weighted.shape[1])

    def covariance_root(self) -> Floats:
        """Return L, with LL' the sandwich covariance of γ, the markup and any joint parameters."""
        response = -sensitivity(self.moments.jacobian(self.best.markup), self.root, keep_weak=True)
        efficient = self.moments.efficient_root(self.best.markup)
        return np.asarray(np.linalg.solve(efficient.T, response.T).T)


def fit(profile: Profile, method: str, grid: Floats) -> Fit:
    """Estimate risk aversion and the discount factor, at given weights of the households."""
    if method == "continuous":
        return _minimise(profile, grid, None)
    latest = _minimise(profile, grid, profile.conditions.first_step_root())
    for _ in range(_MOST_STEPS):
        before = latest
        latest = _minimise(profile, grid, before.moments.efficient_root(before.best.markup))
        change = abs(latest.risk_aversion - before.risk_aversion) / (1 + abs(before.risk_aversion))
        change = max(change, abs(latest.best.markup - before.best.markup))
        if method == "two-step" or change < _TOLERANCE:
            return latest
    return latest._replace(converged=False)


def _minimise(profile: Profile, grid: Floats, root: Floats | None) -> Fit:
    """Minimise under the weight root'·root, or with None under the moving weight of (56)."""

    def concentrated(moments: Moments) -> Concentrated:
        return moments.continuous_minimum if root is None else moments.minimise_with_weight(root)

    ownership = root is None or profile.conditions.stacked is not None
    profile.precompute(grid, ownership)
    minima = local_minima(lambda gamma: concentrated(profile.at(gamma, ownership)).objective, grid)
    moments = profile.at(minima[0].risk_aversion)
    best = concentrated(moments)
    return Fit(minima, moments, best, moments.efficient_root(best.markup) if root is None else root)


def fit_jointly(
    profile_at: Callable[[Floats], Profile], point: Floats, start: Fit, method: str, grid: Floats
) -> tuple[Fit, Profile, Floats]:
    """Return the fit, its moments and the ownership model's parameters. `start` is step one.

    This is Gauss-Newton from `point`. Each step linearises the moments in the ownership model's
    parameters, which then have a closed form at each γ, so the search over γ stays global.
    """
    profile, before = profile_at(point), start
    root = profile.at(start.risk_aversion).efficient_root(start.best.markup)
    last_step, damping = np.zeros(len(point)), 1.0
    for _ in range(_MOST_JOINT_STEPS):
        latest = _minimise(profile, grid, None if method == "continuous" else root)
        errors = np.linalg.norm(latest.covariance_root(), axis=1)
        step = latest.best.step / errors[2:]
        length = np.abs(step).max()
        moved = abs(latest.risk_aversion - before.risk_aversion) / errors[0]
        if length < _JOINT_TOLERANCE and (method != "iterated" or moved < _JOINT_TOLERANCE):
            return latest, profile, point + latest.best.step
        if step @ last_step < -0.5 * last_step @ last_step:  # it overshot
            damping /= 2
        point = point + damping * latest.best.step / max(1, length / _LONGEST_STEP)
        profile, before, last_step = profile_at(point), latest, step
        if method == "iterated":
            root = profile.at(latest.risk_aversion).efficient_root(latest.best.markup)
    return latest._replace(converged=False), profile, point
