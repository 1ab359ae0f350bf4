"""A user's moment conditions, checked once, with their slopes and their covariance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, suggest
from lifefolio.estimation.base.covariance import column_means
from lifefolio.estimation.moments.covariance import Dependence
from lifefolio.estimation.moments.differences import Differences
from lifefolio.estimation.moments.weights import SingularMomentsError

OfPoint = Callable[[Floats], Any]
Bounds = Mapping[str, tuple[float | None, float | None]]


@dataclass(frozen=True, eq=False)
class Problem:
    """Moment conditions, and the box in which their parameters lie."""

    moments: OfPoint
    jacobian: OfPoint | None
    added_covariance: OfPoint | None
    parameters: list[str]
    names: list[str]
    lower: Floats
    upper: Floats
    dependence: Dependence

    @cached_property
    def differences(self) -> Differences:
        """Differences of the contributions."""
        return Differences(self.contributions, self.parameters, self.lower, self.upper)

    def contributions(self, point: Floats) -> Floats:
        """Return the table of units by moments, which need not be finite."""
        table = as_table(self.moments, point)
        if table.shape != (shape := (self.dependence.units, len(self.names))):
            raise InputError(
                f"moments returned the shape {table.shape} at {self.describe(point)}, but "
                f"{shape} at the start. Keep the same units and moments at every point."
            )
        return table

    def slopes(self, point: Floats, contributions: Floats) -> Floats:
        """Return G, the Jacobian of the mean contribution."""
        if self.jacobian is not None:
            return self._matrix("jacobian", self.jacobian, point, len(point))
        return np.column_stack(
            [
                sum(weight * column_means(value) for weight, _, value in stencil)
                for stencil in self.differences.stencils(point, contributions)
            ]
        )

    def covariance(self, point: Floats, contributions: Floats) -> Floats:
        """Return S, with what a first stage adds."""
        own = self.own_covariance(contributions)
        if self.added_covariance is None:
            return own
        total = own + self.added(point)
        spreads = np.sqrt(np.abs(np.diag(total)))
        if np.isfinite(total).all() and spreads.all():
            scaled = total / np.outer(spreads, spreads)
            if np.linalg.eigvalsh(scaled)[0] < -1e-8:
                raise SingularMomentsError(
                    "added_covariance leaves a combination of the moments with a negative "
                    f"variance at {self.describe(point)}. Check its sign and its scale."
                )
        return total

    def own_covariance(self, contributions: Floats) -> Floats:
        """Return S, without what a first stage adds."""
        own = self.dependence.covariance(contributions)
        # Centring a constant leaves rounding, which must not pass for variation.
        constant = np.diag(own) < (1e-11 * column_means(contributions)) ** 2
        own[constant] = own[:, constant] = 0
        return own

    def added(self, point: Floats) -> Floats:
        """Return what a first stage adds to S."""
        if self.added_covariance is None:
            return np.zeros((len(self.names), len(self.names)))
        added = self._matrix("added_covariance", self.added_covariance, point, len(self.names))
        return (added + added.T) / 2

    def describe(self, point: Floats) -> str:
        """Return a point as a message shows it."""
        pairs = zip(self.parameters, point, strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)

    def _matrix(self, name: str, function: OfPoint, point: Floats, columns: int) -> Floats:
        matrix, shape = as_table(function, point, name), (len(self.names), columns)
        if matrix.shape != shape:
            raise InputError(f"{name} returned the shape {matrix.shape}, but must return {shape}.")
        if not np.isfinite(matrix).all():
            raise InputError(f"{name} is not finite at {self.describe(point)}.")
        return matrix


def as_table(function: OfPoint, point: Floats, name: str = "moments") -> Floats:
    """Call a user's function. A vector counts as one column."""
    if not callable(function):
        raise InputError(f"{name} is {function!r:.60}, but must be a function of the parameters.")
    with np.errstate(all="ignore"):  # a trial may overflow; every caller checks for it
        value = function(point.copy())
    try:
        table = np.asarray(value)
        if table.ndim not in (1, 2) or table.size == 0 or table.dtype.kind == "c":
            raise TypeError
        # A copy, since the function may write its next answer into the same array.
        return np.array(table, dtype=float).reshape(len(table), -1)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} returned {value!r:.60}, but must return a table of real numbers."
        ) from None


def require_finite(contributions: Floats, names: Sequence[str], where: str) -> None:
    """Name the moments that are not finite."""
    faulty = ~np.isfinite(contributions)
    if faulty.any():
        which = ", ".join(names[place] for place in np.flatnonzero(faulty.any(axis=0)).tolist())
        rows = np.flatnonzero(faulty.any(axis=1))
        raise InputError(
            f"These moments are not finite {where}: {which}, in {len(rows):,} of the units, first "
            f"in row {rows[0] + 1}. Look for missing values and for overflow."
        )


def moment_names(names: Sequence[str] | None, moments: int) -> list[str]:
    """Return a name for each moment."""
    if names is None:
        return [f"m{place + 1}" for place in range(moments)]
    listed = [str(name) for name in names] if np.iterable(names) else []
    if isinstance(names, str) or len(listed) != moments or len(set(listed)) != moments:
        raise InputError(
            f"names is {names!r:.100}, but must list a different name for each of the {moments} "
            "moments."
        )
    return listed


def starting_point(start: Any) -> tuple[list[str], Floats]:
    """Return the parameters' names and first values."""
    if not isinstance(start, Mapping | pd.Series) or len(start) == 0:
        raise InputError(f'start is {start!r:.60}, but must name values, such as {{"slope": 0}}.')
    for name, value in start.items():
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise InputError(f"start has {name} = {value!r:.60}, but needs a finite number.")
    names = [str(name) for name, _ in start.items()]
    if len(set(names)) < len(names):
        raise InputError(f"start names {max(names, key=names.count)} twice.")
    return names, np.array([value for _, value in start.items()], dtype=float)


def box(bounds: Bounds | None, parameters: list[str], start: Floats) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds, which hold the start."""
    lower, upper = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    if not isinstance(bounds, Mapping | None):
        raise InputError(
            f'bounds is {bounds!r:.60}, but must name pairs, such as {{"slope": (0, None)}}.'
        )
    for name, pair in (bounds or {}).items():
        if name not in parameters:
            raise InputError(
                f"bounds names {name}, which is not in start. {suggest(str(name), parameters)}"
            )
        place = parameters.index(name)
        try:
            low, high = pair
            lower[place] = -np.inf if low is None else low
            upper[place] = np.inf if high is None else high
        except (TypeError, ValueError):
            lower[place] = np.nan
        if not lower[place] < upper[place]:
            raise InputError(
                f"The bounds of {name} are {pair!r:.60}, but must be a lower and a higher number. "
                "None leaves a side open."
            )
        if not lower[place] <= start[place] <= upper[place]:
            raise InputError(f"{name} starts at {start[place]:g}, outside its bounds {pair}.")
    return lower, upper
