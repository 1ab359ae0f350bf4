"""Bounded minimum distance, over any function from parameters to statistics."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, NoSolutionError
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.base.descent import descend, is_blocked, settle
from lifefolio.estimation.base.trials import Trials

_ON_BOUND = 1e-3
_POINTS_PER_PARAMETER = 10
_APART = 0.25  # how far a start must lie from earlier starts and ends, to be worth a search


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a search ended."""

    place: Floats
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
    check_order(trials.target.size, len(bounds.names))
    visited: list[Floats] = []
    ends: list[Floats] = []
    points: list[Floats] | None = None
    while len(ends) < searches and not (ends and trials.distance(ends[-1]) <= good_enough):
        trials.stage = f"search {len(ends) + 1}"
        if start is not None and not ends:
            place = bounds.place_of(start)
            if not trials.solves(place):
                raise NoSolutionError(
                    f"The point given in start cannot be used. {trials.failures[0]}"
                )
        else:
            points = _ranked_points(trials, seed) if points is None else points
            fresh = [p for p in points if all(np.abs(p - old).max() > _APART for old in visited)]
            if not fresh:
                break
            place = fresh[0]
        ends.append(descend(trials, place, max_steps, ends))
        visited += [place, ends[-1]]
    if not ends:
        raise NoSolutionError(
            f"No starting point within the bounds can be used. {trials.failures[0]}"
        )
    trials.stage = "refining"
    place, settled = settle(trials, min(ends, key=trials.distance), max_steps)
    trouble = None if settled else f"it was still moving after {max_steps} steps"
    if is_blocked(trials, place):
        trouble = "it stopped at the edge of a region where the model has no solution"
    outermost = np.minimum(place, 1 - place) < _ON_BOUND
    return Minimum(
        place=place,
        values=trials.values(place),
        statistics=trials.statistics(place),
        distance=trials.distance(place),
        on_bound=tuple(name for name, on in zip(bounds.names, outermost, strict=True) if on),
        trouble=trouble,
    )


def check_order(statistics: int, parameters: int) -> None:
    """Refuse more parameters than statistics."""
    if statistics < parameters:
        raise InputError(
            f"There are fewer usable statistics ({statistics}) than parameters ({parameters}). "
            "Match more statistics in auxiliary, or name fewer keys in parameters."
        )


def sobol_points(dimensions: int) -> int:
    """Return how many Sobol points are tried: a power of two, which keeps them balanced."""
    return 1 << math.ceil(math.log2(_POINTS_PER_PARAMETER * dimensions))


def _ranked_points(trials: Trials, seed: int) -> list[Floats]:
    from scipy.stats import qmc  # slow to import

    dimensions = len(trials.bounds.names)
    sobol = qmc.Sobol(dimensions, seed=stream(seed, Purpose.STARTS))
    places = list(sobol.random(sobol_points(dimensions)))
    trials.compute(places, "Sobol points")
    return sorted(filter(trials.solves, places), key=trials.distance)
