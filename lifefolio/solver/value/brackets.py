"""Many one-dimensional maximisations at once, without derivatives.

A bracket has three points, of which the middle is the best so far. It shrinks by parabolas through
them, with golden sections as a safeguard. The caller evaluates all trial points in one batch, so
that their powers vectorise. The best point may be one of the ends: that is how corners are found.
"""

import math

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import leaf, routine

LOW, BEST, HIGH, LOW_HEIGHT, BEST_HEIGHT, HIGH_HEIGHT = range(6)
ROWS = 6
MOST_TURNS = 200
_GOLDEN = 0.381966


@routine
def all_of(count: int) -> Integers:
    """Return the numbers of `count` brackets."""
    numbers = np.empty(count, np.int64)
    for i in range(count):
        numbers[i] = i
    return numbers


@leaf
def propose(brackets: Floats, i: int, tolerance: float, turn: int) -> float:
    """Return the next point to try, or the best one if the bracket is narrow enough."""
    best: float = brackets[BEST, i]
    left, right = best - brackets[LOW, i], brackets[HIGH, i] - best
    wider = right if right > left else -left
    if abs(wider) <= 2.5 * tolerance:
        return best
    step = _vertex(brackets, i)[0]
    if turn >= 5 and turn % 2 == 1:
        step = _GOLDEN * wider
    return best + (step if abs(step) >= tolerance else math.copysign(tolerance, wider))


@leaf
def accept(brackets: Floats, i: int, point: float, height: float) -> None:
    """Shrink the bracket by a point that has been tried."""
    side = HIGH if point > brackets[BEST, i] else LOW
    if height > brackets[BEST_HEIGHT, i]:
        side = HIGH + LOW - side
        point, brackets[BEST, i] = brackets[BEST, i], point
        height, brackets[BEST_HEIGHT, i] = brackets[BEST_HEIGHT, i], height
    brackets[side, i], brackets[side + LOW_HEIGHT, i] = point, height


@leaf
def finish(brackets: Floats) -> None:
    """Move each best point to the top of its last parabola."""
    for i in range(brackets.shape[1]):
        step, gain = _vertex(brackets, i)
        brackets[BEST, i] += step
        brackets[BEST_HEIGHT, i] += gain


@leaf
def _vertex(brackets: Floats, i: int) -> tuple[float, float]:
    """Return the step to the parabola's top, and the gain there. Both are 0 at a corner."""
    left, right = brackets[BEST, i] - brackets[LOW, i], brackets[HIGH, i] - brackets[BEST, i]
    rise = (brackets[BEST_HEIGHT, i] - brackets[LOW_HEIGHT, i]) / left
    fall = (brackets[BEST_HEIGHT, i] - brackets[HIGH_HEIGHT, i]) / right
    if not (left > 0.0 and right > 0.0 and rise >= 0.0 and fall >= 0.0 and rise + fall > 0.0):
        return 0.0, 0.0
    step = (rise * right - fall * left) / (2.0 * (rise + fall))
    return step, step * step * (rise + fall) / (left + right)
