"""The return process of Czellar, Garcia and Le Grand (2022), eqs. 2.2 to 2.4, and its grid."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.arguments import finite_number

REACH = 7.0  # of the grid, in stationary standard deviations
_STEP = 0.2
_MOST_POINTS = 4001


class Process(NamedTuple):
    """The state is the latent variance's distance from omega, in stationary deviations."""

    mu: float
    omega: float
    phi: float
    sigma: float

    @property
    def spread(self) -> float:
        """The latent variance's stationary standard deviation, over omega."""
        return self.sigma / self.omega / math.sqrt(1 - self.phi**2)

    def variance(self, states: Floats) -> Floats:
        """Return the variance of the return in each state (eq. 2.4)."""
        gap = self.spread * states
        return self.omega * np.where(gap >= 0, 1 + gap, 1 / (1 + np.abs(gap)))

    def log_density(self, returns: Floats | float, variance: Floats) -> Floats:
        """Return the log density of log excess returns, given their variance (eq. 2.2)."""
        surprise = returns - self.mu * variance
        return -0.5 * (np.log(2 * np.pi * variance) + surprise**2 / variance)


class Grid(NamedTuple):
    """Quadrature nodes for the state. `transition` has a row for each state of departure."""

    states: Floats
    variance: Floats
    stationary: Floats
    transition: Floats


def grid_of(process: Process, reach: float = REACH) -> Grid:
    """Return a trapezoid rule that moves smoothly with the parameters.

    Nodes crowd around omega, where eq. 2.4 bends, and lie closer than one innovation everywhere.
    """
    if process.sigma == 0:
        return Grid(np.zeros(1), np.full(1, process.omega), np.ones(1), np.ones((1, 1)))
    innovation = 1 - process.phi**2
    step = (_STEP**-2 + 1.5 / innovation) ** -0.5
    crowding = 1 / math.hypot(1, 2 * process.spread)
    half = math.ceil(math.asinh(math.sinh(reach) / crowding) / step)
    if 2 * half + 1 > _MOST_POINTS:
        raise InputError(
            f"phi is {process.phi:.8g}, which needs a grid of {2 * half + 1:,} points. "
            "Use a phi between -0.999 and 0.999."
        )
    even = step * np.arange(-half, half + 1)
    states = np.arcsinh(crowding * np.sinh(even))
    widths = np.cosh(even) / np.cosh(states)
    stationary = widths * np.exp(-0.5 * states**2)
    exponent = (states - process.phi * states[:, None]) ** 2 / (-2 * innovation)
    transition = widths * np.exp(np.maximum(exponent, -300))  # subnormal numbers are slow
    transition /= transition.sum(axis=1, keepdims=True)
    return Grid(states, process.variance(states), stationary / stationary.sum(), transition)


def parameters_of(source: Any, names: Sequence[str], argument: str) -> dict[str, float]:
    """Return `names` from a mapping, a Series, an Economy, or an estimate of either."""
    holder = source
    if not isinstance(source, Mapping | pd.Series):
        holder = getattr(getattr(source, "economy", source), "params", None)
    if not isinstance(holder, Mapping | pd.Series):
        raise InputError(
            f"{argument} is {source!r:.60}, but must be an Economy, an estimate, or a mapping "
            f"with {', '.join(names)}."
        )
    absent = [name for name in names if name not in holder]
    if absent:
        raise InputError(f"{argument} has no {', '.join(absent)}. Give all of {', '.join(names)}.")
    return {name: finite_number(f"{argument}: {name}", holder[name]) for name in names}


def process_of(source: Any, argument: str = "params") -> Process:
    """Return the checked process that `source` holds."""
    process = Process(**parameters_of(source, Process._fields, argument))
    for name, holds, rule in (
        ("omega", 0 < process.omega <= 1, "a variance per period, above 0 and at most 1"),
        ("phi", abs(process.phi) < 1, "strictly between -1 and 1"),
        ("sigma", process.sigma >= 0, "at least 0"),
    ):
        if not holds:
            raise InputError(
                f"{argument}: {name} is {getattr(process, name):g}, but must be {rule}."
            )
    return process
