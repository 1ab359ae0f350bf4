"""A global search over risk aversion: a grid, and then each of its valleys."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import find_peaks

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError

BOUNDS = (0.0, 500.0)
_STEP = 0.06  # of asinh(γ): that much near 0, and 6% of γ above 2
_LEAST_POINTS, _MOST_VALLEYS = 40, 12
FARTHEST = 1e4
TIE = 1e-6  # objectives are on the scale of a χ²


class Minimum(NamedTuple):
    """A local minimum over risk aversion."""

    risk_aversion: float
    objective: float


def search_grid(bounds: tuple[float, float]) -> Floats:
    """Return risk aversions from one bound to the other."""
    ends = finite_numbers("bounds", bounds)
    if len(ends) != 2 or not -FARTHEST <= ends[0] < ends[1] <= FARTHEST:
        raise InputError(
            f"bounds is {bounds!r:.60}, but must be the least and the most risk aversion to "
            f"search, such as (0, 500), within ±{FARTHEST:,.0f}."
        )
    low, high = np.arcsinh(ends)
    grid: Floats = np.sinh(np.linspace(low, high, max(_LEAST_POINTS, int((high - low) / _STEP))))
    grid[[0, -1]] = ends
    return grid


def minima(
    objective: Callable[[float], float], grid: Floats, floor: float = -np.inf
) -> list[Minimum]:
    """Return the local minima, ends included. The best is first, and of equals the lowest γ.

    A grid point at or below `floor` is low enough as it is.
    """
    values = np.array([objective(point) for point in grid])
    walled = np.pad(-values, 1, constant_values=-np.inf)
    valleys = find_peaks(walled, prominence=TIE)[0] - 1
    deepest = valleys[np.argsort(values[valleys], kind="stable")[:_MOST_VALLEYS]]
    found = [
        Minimum(float(grid[at]), float(values[at]))
        if values[at] <= floor
        else _refined(objective, grid, at, values[at])
        for at in deepest
    ]
    least = min(each.objective for each in found)
    return sorted(found, key=lambda each: (max(each.objective, least + TIE), each.risk_aversion))


def _refined(objective: Callable[[float], float], grid: Floats, place: int, at: float) -> Minimum:
    low, high = grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)]
    if place in (0, len(grid) - 1):  # Brent's method would creep to the edge and never reach it
        inward = grid[place] + (1e-4 if place == 0 else -1e-4) * (high - low)
        if objective(inward) >= at:
            return Minimum(float(grid[place]), float(at))
    best = minimize_scalar(objective, bounds=(low, high), options={"xatol": 1e-7})
    return Minimum(*map(float, (best.x, best.fun) if best.fun < at else (grid[place], at)))
