"""Bounded minimum distance, over any function from parameters to simulated statistics.

`minimum_distance` runs rough searches from a few starts, and refines the best. Simulated statistics
are fine step functions of the parameters. A library's solver takes its differences at one small
scale and tests its gradient, and here both would see only the steps. So differences start wide,
and convergence is judged by distances alone.

The search works on scaled parameters, `scaled` for short, which run from 0 at each lower bound to
1 at each upper. Every length here is in those units.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import lsq_linear

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError, NoSolutionError, suggest
from lifefolio.core.streams import Purpose, stream

Outcome = Floats | str
"""The statistics at a point, or the reason why it has none."""
Batch = Callable[[list[dict[str, float]], str], list[Outcome]]
"""Returns the outcomes of some points, given the name of the stage. It must be deterministic."""

JACOBIAN_STEP = 0.005
"""Wide enough for many simulated households to switch in or out of stocks."""
_NARROWEST, _WIDEST, _FLAT_STEP = 0.002, 0.02, 0.2  # of the other differences
_FIRST_RADIUS, _LEAST_RADIUS = 0.25, 1e-4  # of the trust region
_ON_BOUND = 1e-3
_POINTS_PER_PARAMETER = 10
_APART = 0.25  # how far a start must lie from earlier starts and ends, to be worth a search
_SAME_END = 0.01
# A step counts if it gains this fraction of the distance. The floor serves where the fit is exact.
_ROUGH_GAIN, _FINE_GAIN, _FLOOR = 5e-3, 2e-4, 1e-3


@dataclass(frozen=True, eq=False)
class Bounds:
    """Named parameters, each between two bounds."""

    names: tuple[str, ...]
    low: Floats
    high: Floats

    @classmethod
    def checked(cls, parameters: Mapping[str, tuple[float, float]]) -> Self:
        """Build the box from {name: (low, high)}."""
        if not isinstance(parameters, Mapping) or not parameters:
            raise InputError(
                f"parameters is {parameters!r:.60}, but must give the bounds of at least one key, "
                'such as {"preferences.risk_aversion": (2, 12)}.'
            )
        pairs = []
        for name, given in parameters.items():
            pair = finite_numbers(f"parameters: {name}", given)
            if pair.size != 2 or pair[0] >= pair[1]:
                raise InputError(
                    f"parameters: {name} has the bounds {given!r:.60}, but needs (low, high) "
                    "with low below high."
                )
            pairs.append(pair)
        low, high = np.transpose(pairs)
        return cls(tuple(parameters), low, high)

    @property
    def widths(self) -> Floats:
        """The distance between each parameter's bounds."""
        return self.high - self.low

    def values_at(self, scaled: Floats) -> dict[str, float]:
        """Return the parameters in their own units."""
        values = np.clip(self.low + scaled * self.widths, self.low, self.high)
        return dict(zip(self.names, values.tolist(), strict=True))

    def scaled_start(self, start: Mapping[str, float]) -> Floats:
        """Check a user's starting values, and return them scaled."""
        if not hasattr(start, "keys"):  # a Series, such as an earlier `params`, will do
            raise InputError(f"start is {start!r:.60}, but must map each parameter to a value.")
        given = dict(start)
        for name in given:
            if name not in self.names:
                raise InputError(
                    f"start: {name} is not estimated. {suggest(str(name), self.names)}"
                )
        values = []
        for name, low, high in zip(self.names, self.low, self.high, strict=True):
            if name not in given:
                raise InputError(f"start: {name} is missing. Give every parameter, or no start.")
            value = finite_numbers(f"start: {name}", given[name])
            if value.size != 1 or not low <= value[0] <= high:
                raise InputError(
                    f"start: {name} is {given[name]!s:.60}, but must be a number between its "
                    f"bounds, {low:g} and {high:g}."
                )
            values.append(value[0])
        scaled: Floats = (np.array(values) - self.low) / self.widths
        return scaled


class Trials:
    """The distance |whitener @ (statistics − target)|² at trial points, each computed once.

    `unit` is the distance of one statistic that is one standard error off.
    """

    def __init__(
        self, batch: Batch, target: Floats, whitener: Floats, bounds: Bounds, unit: float = 1.0
    ) -> None:
        self.target, self.whitener, self.bounds, self.unit = target, whitener, bounds, unit
        self.stage = ""
        self.failures: list[str] = []
        self._batch = batch
        self._seen: dict[bytes, Floats] = {}

    def __len__(self) -> int:
        return len(self._seen)

    def values(self, scaled: Floats) -> dict[str, float]:
        """Return the parameters, rounded so that a step there and back is no new point."""
        return self.bounds.values_at(scaled.round(12))

    def compute(self, points: Iterable[Floats], stage: str = "") -> None:
        """Try, in one batch, those of `points` that are new and within the bounds."""
        new = {_key(p): self.values(p) for p in points if _inside(p) and _key(p) not in self._seen}
        outcomes = self._batch(list(new.values()), stage or self.stage) if new else []
        for (key, values), outcome in zip(new.items(), outcomes, strict=True):
            if isinstance(outcome, str):
                point = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
                self.failures.append(f"At {point}: {outcome}")
                outcome = np.full(self.target.size, np.nan)
            self._seen[key] = outcome

    def statistics(self, scaled: Floats) -> Floats:
        """Return the statistics at a point, which are NaN without a solution."""
        self.compute([scaled])
        return self._seen[_key(scaled)]

    def solves(self, scaled: Floats) -> bool:
        """Whether a point lies within the bounds and has a solution."""
        return _inside(scaled) and bool(np.isfinite(self.statistics(scaled)).all())

    def residuals(self, scaled: Floats) -> Floats:
        """Return the weighted gaps between the statistics and their target."""
        return self.whitener @ (self.statistics(scaled) - self.target)

    def distance(self, scaled: Floats) -> float:
        """Return the distance, which is infinite without a solution."""
        return float(np.sum(self.residuals(scaled) ** 2)) if self.solves(scaled) else np.inf

    def jacobian(self, scaled: Floats, steps: Floats, central: bool) -> Floats:
        """Take differences, on whichever sides lie within the bounds and have a solution."""
        moves = np.diag(steps)
        self.compute([*(scaled + moves), *(scaled - moves if central else ())])
        above = [self.solves(scaled + move) for move in moves]
        self.compute(scaled - move for move, up in zip(moves, above, strict=True) if not up)
        jacobian = np.zeros((self.target.size, scaled.size))
        for index, (move, up) in enumerate(zip(moves, above, strict=True)):
            down = (central or not up) and self.solves(scaled - move)
            if up or down:
                rise = self.statistics(scaled + up * move) - self.statistics(scaled - down * move)
                jacobian[:, index] = rise / (steps[index] * (up + down))
        return jacobian


def _key(scaled: Floats) -> bytes:
    return (scaled.round(12) + 0.0).tobytes()  # the sum turns −0 into 0


def _inside(scaled: Floats) -> bool:
    return bool((np.abs(scaled.round(12) - 0.5) <= 0.5).all())


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a search ended."""

    scaled_parameters: Floats
    values: dict[str, float]
    statistics: Floats
    distance: float
    on_bound: tuple[str, ...]
    trouble: str | None
    """Why the search did not converge, if it did not."""


def minimum_distance(
    trials: Trials,
    *,
    seed: int,
    start: Mapping[str, float] | None = None,
    searches: int = 3,
    good_enough: float = 0.0,
    max_steps: int = 100,
) -> Minimum:
    """Minimise the distance of `trials` within their bounds.

    Rough searches run from `start` and then from the best Sobol points, until there have been
    `searches` or one has reached a distance of `good_enough`. The best is then refined.
    """
    bounds = trials.bounds
    statistics, parameters = trials.target.size, len(bounds.names)
    if statistics < parameters:
        raise InputError(
            f"There are fewer usable statistics ({statistics}) than parameters ({parameters}). "
            "Match more statistics in auxiliary, or name fewer keys in parameters."
        )
    visited: list[Floats] = []
    ends: list[Floats] = []
    points: list[Floats] | None = None
    while len(ends) < searches and not (ends and trials.distance(ends[-1]) <= good_enough):
        trials.stage = f"search {len(ends) + 1}"
        if start is not None and not ends:
            scaled = bounds.scaled_start(start)
            if not trials.solves(scaled):
                raise NoSolutionError(
                    f"The point given in start cannot be used. {trials.failures[0]}"
                )
        else:
            points = _ranked_points(trials, seed) if points is None else points
            fresh = [p for p in points if all(np.abs(p - old).max() > _APART for old in visited)]
            if not fresh:
                break
            scaled = fresh[0]
        ends.append(_rough_search(trials, scaled, max_steps, ends))
        visited += [scaled, ends[-1]]
    if not ends:
        raise NoSolutionError(
            f"No starting point within the bounds can be used. {trials.failures[0]}"
        )
    trials.stage = "refining"
    scaled, settled = _refine(trials, min(ends, key=trials.distance), max_steps)
    trouble = None if settled else f"it was still moving after {max_steps} steps"
    if _is_blocked(trials, scaled):
        trouble = "it stopped at the edge of a region where the model has no solution"
    outermost = np.minimum(scaled, 1 - scaled) < _ON_BOUND
    return Minimum(
        scaled_parameters=scaled,
        values=trials.values(scaled),
        statistics=trials.statistics(scaled),
        distance=trials.distance(scaled),
        on_bound=tuple(name for name, on in zip(bounds.names, outermost, strict=True) if on),
        trouble=trouble,
    )


def sobol_points(dimensions: int) -> int:
    """Return how many Sobol points are tried: a power of two, which keeps them balanced."""
    return 1 << math.ceil(math.log2(_POINTS_PER_PARAMETER * dimensions))


def _ranked_points(trials: Trials, seed: int) -> list[Floats]:
    """Return the Sobol points that have a solution, the nearest to the target first."""
    from scipy.stats import qmc  # slow to import

    dimensions = len(trials.bounds.names)
    sobol = qmc.Sobol(dimensions, seed=stream(seed, Purpose.STARTS))
    points = list(sobol.random(sobol_points(dimensions)))
    trials.compute(points, "Sobol points")
    return sorted(filter(trials.solves, points), key=trials.distance)


def _rough_search(trials: Trials, scaled: Floats, max_steps: int, ends: list[Floats]) -> Floats:
    """Take Gauss-Newton steps on forward differences, until they gain little or meet an end."""
    radius, step = _FIRST_RADIUS, _WIDEST
    for _ in range(max_steps):
        jacobian = _jacobian(trials, scaled, step, central=False)
        moved, radius = _gauss_newton_step(trials, scaled, jacobian, radius)
        gained, length = _gains(trials, scaled, moved, _ROUGH_GAIN), np.abs(moved - scaled).max()
        scaled = moved
        if (not gained and step == _NARROWEST) or _meets(trials, scaled, ends):
            break
        step = float(np.clip(length / 5, _NARROWEST, _WIDEST)) if gained else _NARROWEST
        radius = max(radius, _WIDEST)
    return scaled


def _refine(trials: Trials, scaled: Floats, max_steps: int) -> tuple[Floats, bool]:
    """Go on with central differences, and say whether the search came to rest.

    It is at rest when neither a Gauss-Newton step of any length, nor a short or a long move of
    any one parameter, lowers the distance by a fraction that counts.
    """
    radius = _FIRST_RADIUS
    for _ in range(max_steps):
        for step in (JACOBIAN_STEP, _WIDEST):
            jacobian = _jacobian(trials, scaled, step, central=True)
            moved, radius = _gauss_newton_step(trials, scaled, jacobian, max(radius, 4 * _WIDEST))
            moves = step * np.eye(scaled.size)
            best = min([moved, *(scaled + moves), *(scaled - moves)], key=trials.distance)
            if _gains(trials, scaled, best, _FINE_GAIN):
                scaled = best
                break
        else:
            return scaled, True
    return scaled, False


def _is_blocked(trials: Trials, scaled: Floats) -> bool:
    """Whether a short step toward a better fit has no solution."""
    if not trials.failures:
        return False
    jacobian = trials.whitener @ _jacobian(trials, scaled, JACOBIAN_STEP, central=True)
    move = _best_move(jacobian, trials.residuals(scaled), scaled, JACOBIAN_STEP)
    return not trials.solves(np.clip(scaled + move, 0, 1))


def _jacobian(trials: Trials, scaled: Floats, step: float, central: bool) -> Floats:
    """Return the Jacobian, looking further where it is flat, as when nobody pays a cost."""
    steps = np.full(scaled.size, step)
    flat = ~trials.jacobian(scaled, steps, central).any(axis=0)
    steps[flat] = _FLAT_STEP
    trials.compute(scaled - np.diag(steps)[flat])
    jacobian = trials.jacobian(scaled, steps, central)
    for index in np.flatnonzero(~jacobian.any(axis=0)):
        below = scaled - np.diag(steps)[index]
        if trials.solves(below):
            jacobian[:, index] = (trials.statistics(scaled) - trials.statistics(below)) / _FLAT_STEP
    return jacobian


def _gauss_newton_step(
    trials: Trials, scaled: Floats, jacobian: Floats, radius: float
) -> tuple[Floats, float]:
    """Return a better point if there is one within `radius`, and the next trust region's radius."""
    jacobian, residuals = trials.whitener @ jacobian, trials.residuals(scaled)
    now = trials.distance(scaled)
    while radius > _LEAST_RADIUS:
        move = _best_move(jacobian, residuals, scaled, radius)
        promised, length = now - np.sum((residuals + jacobian @ move) ** 2), np.abs(move).max()
        if promised <= _FINE_GAIN * now + _FLOOR * trials.unit:
            break
        moved = np.clip(scaled + move, 0, 1)
        achieved = (now - trials.distance(moved)) / promised
        if achieved > 0.6:
            return moved, min(2 * radius, 0.5)
        if achieved > 0.05:
            return moved, length if achieved > 0.25 else length / 2
        radius = length / 3
    return scaled, radius


def _best_move(jacobian: Floats, residuals: Floats, scaled: Floats, radius: float) -> Floats:
    """Solve the linear problem within the bounds, and within `radius` for each parameter."""
    size = np.linalg.norm(jacobian)
    if size == 0:
        return np.zeros(scaled.size)
    ridge = 1e-7 * np.eye(scaled.size)  # keeps a parameter without effect where it is
    matrix = np.vstack([jacobian / size, ridge])
    target = np.append(-residuals / size, np.zeros(scaled.size))
    box = np.maximum(-scaled, -radius), np.minimum(1 - scaled, radius)
    move: Floats = lsq_linear(matrix, target, bounds=box, method="bvls", tol=1e-15).x
    return move


def _gains(trials: Trials, scaled: Floats, moved: Floats, fraction: float) -> bool:
    return trials.distance(moved) < (1 - fraction) * trials.distance(scaled) - _FLOOR * trials.unit


def _meets(trials: Trials, scaled: Floats, ends: list[Floats]) -> bool:
    """Whether an earlier search ended next to this point, and no higher."""
    return any(
        np.abs(scaled - end).max() < _SAME_END and trials.distance(end) <= trials.distance(scaled)
        for end in ends
    )
