"""Bounded minimum distance, over any function from parameters to statistics."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, NoSolutionError
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.bounds import Bounds

Statistics = Callable[[dict[str, float]], Floats]

# Fractions of the distance between bounds. Participation is a step function of the parameters,
# so a difference must be wide enough for many simulated households to switch.
_SEARCH_STEP = 0.002
_SLOPE_STEP = 0.005
_ON_BOUND = 1e-3

_POINTS_PER_PARAMETER = 8


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a search ended, and what it met on the way."""

    values: dict[str, float]
    statistics: Floats
    jacobian: Floats
    """Statistics by parameters, in the parameters' own units."""
    distance: float
    on_bound: tuple[str, ...]
    trouble: str | None
    """Why the search did not converge, if it did not."""
    evaluations: int
    failures: tuple[str, ...]
    """The reason for each trial point that had no solution."""


def minimum_distance(
    statistics: Statistics,
    target: Floats,
    whitener: Floats,
    bounds: Bounds,
    *,
    seed: int,
    start: Mapping[str, float] | None = None,
    searches: int = 3,
    good_enough: float = 0.0,
    max_steps: int = 60,
) -> Minimum:
    """Minimise |whitener @ (statistics(parameters) − target)|² within the bounds.

    `statistics` must be deterministic, and raises InputError where it has no value. Least squares
    runs from `start`, or else from the best Sobol points in turn, until it has made `searches`
    searches or one converges to a distance of `good_enough`.
    """
    if target.size < len(bounds.names):
        raise InputError(
            f"There are fewer usable statistics ({target.size}) than parameters "
            f"({len(bounds.names)}). Match more statistics, or estimate fewer parameters."
        )
    trials = _Trials(statistics, target, whitener, bounds)
    places = _sobol(len(bounds.names), seed) if start is None else [bounds.place_of(start)]
    # Least squares would itself move a start off a bound, to a point that we have not tried.
    places = [np.clip(place, 1e-6, 1 - 1e-6) for place in places]
    places = sorted((p for p in places if trials.distance(p) < np.inf), key=trials.distance)
    if not places:
        where = "within the bounds" if start is None else "as given in start"
        raise NoSolutionError(f"No starting point {where} can be used. {trials.failures[0]}")
    ends = []
    for place in places[:searches]:
        ends.append(_search(trials, place, max_steps))
        if ends[-1][1] and trials.distance(ends[-1][0]) <= good_enough:
            break
    place, settled = min(ends, key=lambda end: trials.distance(end[0]))
    slopes = trials.slopes(place, _SLOPE_STEP, central=True)
    trouble = None if settled else f"it was still moving after {max_steps} steps"
    if _is_blocked(trials, place, slopes):
        trouble = "it stopped at the edge of a region where the model has no solution"
    outermost = np.minimum(place, 1 - place) < _ON_BOUND
    return Minimum(
        values=bounds.values_at(place),
        statistics=trials.statistics(place),
        jacobian=slopes / bounds.widths,
        distance=trials.distance(place),
        on_bound=tuple(name for name, on in zip(bounds.names, outermost, strict=True) if on),
        trouble=trouble,
        evaluations=len(trials.seen),
        failures=tuple(trials.failures),
    )


class _Trials:
    """The statistics at places in the box, each computed once. They are NaN without a solution."""

    def __init__(self, function: Statistics, target: Floats, whitener: Floats, bounds: Bounds):
        self.function, self.target, self.whitener, self.bounds = function, target, whitener, bounds
        self.seen: dict[bytes, Floats] = {}
        self.failures: list[str] = []

    def statistics(self, place: Floats) -> Floats:
        place = place.round(12)  # so that the optimiser's rounding does not make a new trial
        key = place.tobytes()
        if key not in self.seen:
            values = self.bounds.values_at(place)
            try:
                found = np.array(self.function(values), dtype=float)
                if not np.isfinite(found).all():
                    raise NoSolutionError("A statistic is not finite.")
            except InputError as error:
                point = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
                self.failures.append(f"At {point}: {error}")
                found = np.full(self.target.size, np.nan)
            self.seen[key] = found
        return self.seen[key]

    def solves(self, place: Floats) -> bool:
        return bool(((place >= 0) & (place <= 1)).all() and np.isfinite(self.statistics(place)[0]))

    def residuals(self, place: Floats) -> Floats:
        return self.whitener @ (self.statistics(place) - self.target)

    def distance(self, place: Floats) -> float:
        return float(np.sum(self.residuals(place) ** 2)) if self.solves(place) else np.inf

    def slopes(self, place: Floats, step: float, central: bool) -> Floats:
        """Take differences, on whichever sides lie in the box and have a solution."""
        slopes = np.zeros((self.target.size, place.size))
        for index, move in enumerate(step * np.eye(place.size)):
            above = self.solves(place + move)
            below = (central or not above) and self.solves(place - move)
            if above or below:
                rise = self.statistics(place + above * move) - self.statistics(place - below * move)
                slopes[:, index] = rise / (step * (above + below))
        return slopes


def _sobol(dimensions: int, seed: int) -> list[Floats]:
    from scipy.stats import qmc  # slow to import

    power = math.ceil(math.log2(_POINTS_PER_PARAMETER * dimensions))
    return list(qmc.Sobol(dimensions, seed=stream(seed, Purpose.STARTS)).random_base2(power))


def _search(trials: _Trials, place: Floats, max_steps: int) -> tuple[Floats, bool]:
    """Run least squares, which shortens any step that ends on NaN. Say whether it settled."""

    def jacobian(shifted: Floats) -> Floats:
        return trials.whitener @ trials.slopes(shifted - 1, _SEARCH_STEP, central=False)

    if not jacobian(place + 1).any():
        return place, True
    # The first step and the tolerance scale with the point's length, so keep that away from 0.
    with np.errstate(divide="ignore", invalid="ignore"):  # a flat direction divides 0 by 0
        found = least_squares(
            lambda shifted: trials.residuals(shifted - 1),
            place + 1,
            jacobian,
            bounds=(1, 2),
            ftol=1e-5,
            xtol=1e-5,
            max_nfev=max_steps,
        )
    return found.x - 1, bool(found.status > 0)


def _is_blocked(trials: _Trials, place: Floats, slopes: Floats) -> bool:
    """Whether a short step toward a better fit has no solution."""
    step = np.linalg.lstsq(trials.whitener @ slopes, -trials.residuals(place))[0]
    step *= _SLOPE_STEP / max(np.abs(step).max(), _SLOPE_STEP)
    return bool(trials.failures) and not trials.solves(np.clip(place + step, 0, 1))
