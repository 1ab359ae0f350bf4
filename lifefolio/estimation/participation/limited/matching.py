"""The two searches of each block: the auxiliary model's maximum, and the root of its score."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, minimize

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.bounds import Bounds
from lifefolio.estimation.base.distance import minimum_distance
from lifefolio.estimation.base.sandwich import sandwich, sensitivity
from lifefolio.estimation.base.trials import Trials
from lifefolio.estimation.base.whitening import principal_root

ROOT = 1e-4
"""The distance that counts as zero: the scores are then within 0.01 standard errors."""
_ON_BOUND = 1e-4
_NEAR = 0.25
_STEPS = 60
_PATIENCE, _GAIN = 4, 1e-3


@dataclass(frozen=True, eq=False)
class Match:
    """Where the simulated score of one block comes nearest to the data's."""

    values: dict[str, float]
    errors: dict[str, float]
    """First-order standard errors, given the other blocks. Infinite without identification."""
    on_bound: tuple[str, ...]
    distance: float
    settled: bool


def maximise(
    loglik: Callable[[Floats], tuple[float, Floats]], start: Floats, information: Floats
) -> tuple[Floats, float, bool]:
    """Return the maximum's place and height, and whether it was reached.

    The search runs in coordinates in which `information`, a guess at the curvature, is one.
    """
    steps = principal_root(information).T

    def objective(move: Floats) -> tuple[float, Floats]:
        height, score = loglik(start + steps @ move)
        return -height, -steps.T @ score

    options = {"maxiter": 300, "gtol": 1e-3, "ftol": 1e-14, "maxcor": 30}
    found = minimize(objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)
    return start + steps @ found.x, -found.fun, bool(np.abs(found.jac).max() < 0.05)


def match(
    score: Callable[[Floats], Floats],
    target: Floats,
    noise: Floats,
    bounds: Bounds,
    start: Floats,
    seed: int | None = None,
    other_starts: Iterable[Floats] = (),
) -> Match:
    """Solve `score` = `target` within the bounds, or come as near as `noise` can tell.

    With a `seed`, a search that finds no root is followed by others from Sobol points. Each of
    `other_starts` is tried while the score stays more than half a standard error away.
    """
    whitener = principal_root(noise)

    def gaps(place: Floats) -> Floats:
        return whitener @ (score(bounds.low + place * bounds.widths) - target)

    best = _descend(gaps, (start - bounds.low) / bounds.widths)
    if best[1] > ROOT and seed is not None:
        trials = Trials(
            lambda points, _: [score(np.array(list(point.values()))) for point in points],
            *(target, whitener, bounds),
        )
        other = _descend(gaps, minimum_distance(trials, seed=seed, good_enough=0.01).place)
        best = other if other[1] < best[1] - _GAIN else best
    for point in other_starts:
        if best[1] > _NEAR:
            other = _descend(gaps, (point - bounds.low) / bounds.widths)
            best = other if other[1] < best[1] - _GAIN else best
    place, distance, slopes, settled = best
    response = sensitivity(slopes / bounds.widths, np.eye(place.size))
    errors = np.sqrt(np.diag(sandwich(response, np.eye(place.size))))
    outermost = np.minimum(place, 1 - place) < _ON_BOUND
    return Match(
        values=bounds.values_at(place),
        errors=dict(zip(bounds.names, np.nan_to_num(errors, nan=np.inf).tolist(), strict=True)),
        on_bound=tuple(name for name, on in zip(bounds.names, outermost, strict=True) if on),
        distance=distance,
        settled=settled,
    )


def _descend(gaps: Callable[[Floats], Floats], place: Floats) -> tuple[Floats, float, Floats, bool]:
    """Return a smooth search's end, its distance, its slopes, and whether it came to rest.

    Without a root the distance can creep down a flat valley for ever, so the search also rests
    when a whole round of steps gains less than a thousandth of one squared standard error.
    """
    distance = np.inf
    for _ in range(_PATIENCE):
        place = np.clip(place, 1e-6, 1 - 1e-6)
        found = least_squares(gaps, place, bounds=(0, 1), max_nfev=_STEPS, ftol=1e-5, gtol=1e-6)
        place, gain, distance = found.x, distance - 2 * found.cost, 2 * found.cost
        if found.success or distance < ROOT or gain < _GAIN * max(distance, 1):
            return place, distance, found.jac, True
    return place, distance, found.jac, False
