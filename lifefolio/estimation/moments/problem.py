"""A user's moment conditions g(θ): their checks, their covariance S and their Jacobian G.

A unit's contribution is its row of the table that the moment function returns, and ḡ is their mean.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, suggest, whole_number
from lifefolio.estimation.base.checks import flag, one_of
from lifefolio.estimation.base.covariance import (
    SingularMomentsError,
    column_means,
    score_covariance,
    summation,
    usual_lags,
)

ParameterFunction = Callable[[Floats], Any]
Bounds = Mapping[str, tuple[float | None, float | None]]
Stencil = list[tuple[float, Floats, Floats]]
"""Weight, point and value: Σ weight × value is a derivative."""

_KINDS = ("robust", "clustered", "hac")
_CHANGE = 1e-5  # the relative change in the function at which rounding and curvature balance
_TRIES = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Moment conditions, and the box in which their parameters lie."""

    moments: ParameterFunction
    jacobian: ParameterFunction | None
    added_covariance: ParameterFunction | None
    parameters: list[str]
    names: list[str]
    lower: Floats
    upper: Floats
    dependence: "Dependence"

    @cached_property
    def differences(self) -> "Differences":
        """Differences of the contributions."""
        return Differences(self.contributions, self.parameters, self.lower, self.upper)

    def contributions(self, point: Floats) -> Floats:
        """Return the table of units by moments, which need not be finite."""
        table = call_as_table(self.moments, point)
        if table.shape != (shape := (self.dependence.units, len(self.names))):
            raise InputError(
                f"moments returned the shape {table.shape} at {self.describe(point)}, but "
                f"{shape} at the start. Keep the same units and moments at every point."
            )
        return table

    def jacobian_at(self, point: Floats, contributions: Floats) -> Floats:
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
        total = own + self.first_stage(point)
        errors = np.sqrt(np.abs(np.diag(total)))
        if np.isfinite(total).all() and errors.all():
            scaled = total / np.outer(errors, errors)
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

    def first_stage(self, point: Floats) -> Floats:
        """Return what a first stage adds to S."""
        if self.added_covariance is None:
            return np.zeros((len(self.names), len(self.names)))
        first_stage = self._matrix(
            "added_covariance", self.added_covariance, point, len(self.names)
        )
        return (first_stage + first_stage.T) / 2

    def describe(self, point: Floats) -> str:
        """Return a point as a message shows it."""
        pairs = zip(self.parameters, point, strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)

    def _matrix(
        self, name: str, function: ParameterFunction, point: Floats, columns: int
    ) -> Floats:
        matrix, shape = call_as_table(function, point, name), (len(self.names), columns)
        if matrix.shape != shape:
            raise InputError(f"{name} returned the shape {matrix.shape}, but must return {shape}.")
        if not np.isfinite(matrix).all():
            raise InputError(f"{name} is not finite at {self.describe(point)}.")
        return matrix


def call_as_table(function: ParameterFunction, point: Floats, name: str = "moments") -> Floats:
    """Call a user's function. A vector counts as one column."""
    if not callable(function):
        raise InputError(f"{name} is {function!r:.60}, but must be a function of the parameters.")
    with np.errstate(all="ignore"):  # a current may overflow; every caller checks for it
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
        which = ", ".join(names[index] for index in np.flatnonzero(faulty.any(axis=0)).tolist())
        rows = np.flatnonzero(faulty.any(axis=1))
        raise InputError(
            f"These moments are not finite {where}: {which}, in {len(rows):,} of the units, first "
            f"in row {rows[0] + 1}. Look for missing values and for overflow."
        )


def moment_names(names: Sequence[str] | None, moments: int) -> list[str]:
    """Return a name for each moment."""
    if names is None:
        return [f"m{index + 1}" for index in range(moments)]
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


def checked_bounds(
    bounds: Bounds | None, parameters: list[str], start: Floats
) -> tuple[Floats, Floats]:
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
        index = parameters.index(name)
        try:
            low, high = pair
            lower[index] = -np.inf if low is None else low
            upper[index] = np.inf if high is None else high
        except (TypeError, ValueError):
            lower[index] = np.nan
        if not lower[index] < upper[index]:
            raise InputError(
                f"The bounds of {name} are {pair!r:.60}, but must be a lower and a higher number. "
                "None leaves a side open."
            )
        if not lower[index] <= start[index] <= upper[index]:
            raise InputError(f"{name} starts at {start[index]:g}, outside its bounds {pair}.")
    return lower, upper


@dataclass(frozen=True, eq=False)
class Dependence:
    """Which units' contributions may be correlated: none, a cluster's, or those of near dates."""

    kind: str
    units: int
    center: bool
    cluster_sums: Any = None  # the clusters' `summation`
    lags: int | None = None

    @property
    def clusters(self) -> int | None:
        """The number of clusters, if there are any."""
        return None if self.cluster_sums is None else int(self.cluster_sums.shape[0])

    def covariance(self, contributions: Floats) -> Floats:
        """Return S, the covariance of the mean contribution times the number of units."""
        total = score_covariance(
            contributions, clusters=self.cluster_sums, lags=self.lags, center=self.center
        )
        return total / self.units

    def require_enough(self, moments: int) -> None:
        """Refuse a sample too small for the covariance of so many moments to have an inverse."""
        count, word = (self.clusters, "clusters") if self.clusters else (self.units, "units")
        if count <= moments:
            raise InputError(
                f"There are {count:,} {word} for {moments:,} moments, too few to estimate the "
                f"moments' covariance. Use fewer moments than {word}."
            )


def dependence(units: int, kind: str, cluster: Any, lags: int | None, center: bool) -> Dependence:
    """Check the options of a covariance."""
    kind, center = one_of("covariance", kind, _KINDS), flag("center", center)
    if cluster is not None and kind != "clustered":
        raise InputError(f'cluster needs covariance="clustered", but covariance is "{kind}".')
    if lags is not None and kind != "hac":
        raise InputError(f'lags needs covariance="hac", but covariance is "{kind}".')
    if kind == "clustered":
        return Dependence(kind, units, center, cluster_sums=_cluster_sums(cluster, units))
    if kind == "hac":
        lags = min(usual_lags(units), units - 1) if lags is None else whole_number("lags", lags, 0)
        if lags >= units:
            raise InputError(f"lags is {lags}, but must be less than the {units:,} dates.")
    return Dependence(kind, units, center, lags=lags)


def moment_covariance(
    contributions: Floats,
    kind: str = "robust",
    *,
    cluster: Any = None,
    lags: int | None = None,
    center: bool = True,
) -> Floats:
    """Return S, such that the mean of the rows of `contributions` has the covariance S / rows.

    `cluster` has a label for each row. With "hac" the rows are consecutive dates, and the kernel
    is Bartlett's. There is no correction for degrees of freedom.
    """
    contributions = np.asarray(contributions, dtype=float)
    if contributions.ndim != 2 or contributions.size == 0:
        raise InputError(
            f"contributions has the shape {contributions.shape}, but needs a row for each unit "
            "and a column for each moment."
        )
    if not np.isfinite(contributions).all():
        row, column = np.argwhere(~np.isfinite(contributions))[0] + 1
        raise InputError(f"contributions is not finite in row {row}, column {column}.")
    return dependence(len(contributions), kind, cluster, lags, center).covariance(contributions)


def covariance_of_mean(influence: Floats, lags: int) -> Floats:
    """Return Newey and West's covariance of the mean of centred rows, one for each date."""
    return moment_covariance(influence, "hac", lags=lags, center=False) / len(influence)


def _cluster_sums(cluster: Any, units: int) -> Any:
    if cluster is None or np.ndim(cluster) != 1 or len(cluster) != units:
        found = "missing" if cluster is None else f"of shape {np.shape(cluster)}"
        raise InputError(f"cluster is {found}, but needs a label for each of the {units:,} units.")
    codes, labels = pd.factorize(pd.Series(cluster))
    if (codes < 0).any():
        raise InputError(
            f"cluster has no label for {np.sum(codes < 0):,} of the units, first in row "
            f"{np.argmax(codes < 0) + 1}. Label them or drop them."
        )
    if len(labels) < 2:
        raise InputError("cluster has the same label for every unit, but needs several.")
    return summation(codes)


@dataclass(eq=False)
class Differences:
    """Finite differences of a function whose value is a table.

    The steps follow the function, and so not the parameters' units. Each call starts from the
    last one's.
    """

    function: Callable[[Floats], Floats]
    names: Sequence[str]
    lower: Floats
    upper: Floats
    steps: dict[int, float] = field(default_factory=dict)

    def stencils(self, point: Floats, value: Floats) -> Iterator[Stencil]:
        """Yield a second-order stencil for each parameter, inside the bounds."""
        sizes = _column_norms(value)
        for index in range(len(point)):
            yield self._tuned_stencil(point, value, sizes, index)

    def _tuned_stencil(self, point: Floats, value: Floats, sizes: Floats, index: int) -> Stencil:
        """Rescale one parameter's step until it changes the function by about `_CHANGE`."""
        least, most = 1e-11 * abs(point[index]), (self.upper[index] - self.lower[index]) / 4
        step = min(max(self.steps.get(index, _CHANGE * (abs(point[index]) or 1)), least), most)
        found = None
        for _ in range(_TRIES):
            stencil = self._stencil(point, value, index, step)
            if stencil is None:
                most = step = step / 100
                continue
            found, self.steps[index] = stencil, step
            moves = _column_norms(stencil[0][2] - value)[sizes > 0] / sizes[sizes > 0]
            change = moves.max() if moves.size else _CHANGE
            factor = np.clip(_CHANGE / change, 1e-6, 1e6) if change > 0 else 1e3
            # A step far beyond the parameter's size that still moves nothing will find nothing.
            idle = change == 0 and step >= 0.009 * abs(point[index]) > 0
            better = min(max(step * factor, least), most)
            if (idle and step > 1) or 0.05 < better / step < 5:
                break
            step = better
        if found is None:
            raise InputError(
                f"There is no slope in {self.names[index]} at {point[index]:.6g}: the function "
                "is not finite on either side. Give bounds, or another start."
            )
        return found

    def _stencil(self, point: Floats, value: Floats, index: int, step: float) -> Stencil | None:
        """Return central differences, or one-sided ones next to a bound or an overflow."""

        def moved(distance: float) -> tuple[Floats, Floats] | None:
            other = point.copy()
            other[index] += distance
            if not self.lower[index] <= other[index] <= self.upper[index]:
                return None
            there = self.function(other)
            return (other, there) if np.isfinite(there).all() else None

        step = (point[index] + step) - point[index]  # a step that floating point takes exactly
        if step == 0:
            return None
        above, below = moved(step), moved(-step)
        if above and below:
            return [(0.5 / step, *above), (-0.5 / step, *below)]
        near, step = (above, step) if above else (below, -step)
        if near and (far := moved(2 * step)):
            return [(2 / step, *near), (-0.5 / step, *far), (-1.5 / step, point, value)]
        return None


def _column_norms(table: Floats) -> Floats:
    norms: Floats = np.sqrt(np.einsum("ij,ij->j", table, table))
    return norms
