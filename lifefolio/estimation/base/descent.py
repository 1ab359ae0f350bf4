"""Least squares for statistics that are fine step functions of the parameters.

A library's solver takes its differences at one small scale and tests its gradient, and here both
would see only the steps. So differences start wide, and convergence is judged by distances alone.
All lengths are fractions of the distance between a parameter's bounds.
"""

import numpy as np
from scipy.optimize import lsq_linear

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.trials import Trials

SLOPE_STEP = 0.005
"""Wide enough for many simulated households to switch in or out of stocks."""
_NARROWEST, _WIDEST, _FLAT_STEP = 0.002, 0.02, 0.2
_FIRST_REACH, _LEAST_REACH = 0.25, 1e-4
_SAME_END = 0.01
# A step counts if it gains this fraction of the distance. The floor serves where the fit is exact.
_ROUGH_GAIN, _FINE_GAIN, _FLOOR = 5e-3, 2e-4, 1e-3


def descend(trials: Trials, place: Floats, max_steps: int, ends: list[Floats]) -> Floats:
    """Take Gauss-Newton steps on forward differences, until they gain little or meet an end."""
    reach, step = _FIRST_REACH, _WIDEST
    for _ in range(max_steps):
        slopes = _slopes(trials, place, step, central=False)
        moved, reach = _step(trials, place, slopes, reach)
        gained, length = _gains(trials, place, moved, _ROUGH_GAIN), np.abs(moved - place).max()
        place = moved
        if (not gained and step == _NARROWEST) or _meets(trials, place, ends):
            break
        step = float(np.clip(length / 5, _NARROWEST, _WIDEST)) if gained else _NARROWEST
        reach = max(reach, _WIDEST)
    return place


def settle(trials: Trials, place: Floats, max_steps: int) -> tuple[Floats, bool]:
    """Go on with central differences, and say whether the search came to rest.

    It is at rest when neither a Gauss-Newton step of any length, nor a short or a long move of
    any one parameter, lowers the distance by a fraction that counts.
    """
    reach = _FIRST_REACH
    for _ in range(max_steps):
        for step in (SLOPE_STEP, _WIDEST):
            slopes = _slopes(trials, place, step, central=True)
            moved, reach = _step(trials, place, slopes, max(reach, 4 * _WIDEST))
            moves = step * np.eye(place.size)
            best = min([moved, *(place + moves), *(place - moves)], key=trials.distance)
            if _gains(trials, place, best, _FINE_GAIN):
                place = best
                break
        else:
            return place, True
    return place, False


def is_blocked(trials: Trials, place: Floats) -> bool:
    """Whether a short step toward a better fit has no solution."""
    if not trials.failures:
        return False
    slopes = trials.whitener @ _slopes(trials, place, SLOPE_STEP, central=True)
    move = _best_move(slopes, trials.residuals(place), place, SLOPE_STEP)
    return not trials.solves(np.clip(place + move, 0, 1))


def _slopes(trials: Trials, place: Floats, step: float, central: bool) -> Floats:
    """Return slopes, looking further where they are flat, as when nobody pays a cost."""
    steps = np.full(place.size, step)
    flat = ~trials.slopes(place, steps, central).any(axis=0)
    steps[flat] = _FLAT_STEP
    trials.compute(place - np.diag(steps)[flat])
    slopes = trials.slopes(place, steps, central)
    for index in np.flatnonzero(~slopes.any(axis=0)):
        below = place - np.diag(steps)[index]
        if trials.solves(below):
            slopes[:, index] = (trials.statistics(place) - trials.statistics(below)) / _FLAT_STEP
    return slopes


def _step(trials: Trials, place: Floats, slopes: Floats, reach: float) -> tuple[Floats, float]:
    """Return a better place if there is one within `reach`, and the reach of the next step."""
    slopes, residuals = trials.whitener @ slopes, trials.residuals(place)
    now = trials.distance(place)
    while reach > _LEAST_REACH:
        move = _best_move(slopes, residuals, place, reach)
        promised, length = now - np.sum((residuals + slopes @ move) ** 2), np.abs(move).max()
        if promised <= _FINE_GAIN * now + _FLOOR * trials.unit:
            break
        moved = np.clip(place + move, 0, 1)
        kept = (now - trials.distance(moved)) / promised
        if kept > 0.05:
            shorter = length if kept > 0.25 else length / 2
            return moved, min(2 * reach, 0.5) if kept > 0.6 else shorter
        reach = length / 3
    return place, reach


def _best_move(slopes: Floats, residuals: Floats, place: Floats, reach: float) -> Floats:
    """Solve the linear problem within the bounds, and within `reach` for each parameter."""
    size = np.linalg.norm(slopes)
    if size == 0:
        return np.zeros(place.size)
    ridge = 1e-7 * np.eye(place.size)  # keeps a parameter without effect where it is
    system = np.vstack([slopes / size, ridge]), np.append(-residuals / size, np.zeros(place.size))
    box = np.maximum(-place, -reach), np.minimum(1 - place, reach)
    move: Floats = lsq_linear(*system, bounds=box, method="bvls", tol=1e-15).x
    return move


def _gains(trials: Trials, place: Floats, moved: Floats, fraction: float) -> bool:
    return trials.distance(moved) < (1 - fraction) * trials.distance(place) - _FLOOR * trials.unit


def _meets(trials: Trials, place: Floats, ends: list[Floats]) -> bool:
    return any(
        np.abs(place - end).max() < _SAME_END and trials.distance(end) <= trials.distance(place)
        for end in ends
    )
