"""A sieve's quantiles for the many rows of a simulation.

They differ from `Sieve.quantile` in the last bits, which is enough to move the fit of a simulated
sample. So to exchange one for the other changes the numbers of a seeded parametric bootstrap.
"""

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import kernel
from lifefolio.estimation.earnings.sieve.quantiles import Sieve


class CompiledSieve(Sieve):
    """A sieve whose quantiles come from one pass over many rows."""

    def quantile(self, design: Floats, rank: ArrayLike) -> Floats:
        knots, ranks = self.coefficients.T @ design.T, np.full(len(design), rank, float)
        return _interpolate(knots, self.ranks, self.low_scale, self.high_scale, ranks)


@kernel
def _interpolate(knots: Floats, grid: Floats, low: float, high: float, ranks: Floats) -> Floats:
    """Sort `knots`, which is knots by rows, and read each row at its rank."""
    count, rows = knots.shape
    for turn in range(count):  # odd-even transposition, which has no branch; ends once sorted
        crossed = 0
        for first in range(2):
            for knot in range(first, count - 1, 2):
                lower, upper = knots[knot], knots[knot + 1]
                for row in range(rows):
                    one, other = lower[row], upper[row]
                    crossed += one > other
                    lower[row] = other if one > other else one
                    upper[row] = one if one > other else other
        if not crossed or 2 * (turn + 1) >= count:
            break
    values = np.empty(rows)
    for row in range(rows):
        rank = ranks[row]
        if rank < grid[0]:
            values[row] = knots[0, row] + low * np.log(rank / grid[0])
        elif rank > grid[-1]:
            values[row] = knots[-1, row] - high * np.log((1 - rank) / (1 - grid[-1]))
        else:
            left = 0
            for knot in range(1, count - 1):
                left += rank >= grid[knot]
            part = (rank - grid[left]) / (grid[left + 1] - grid[left])
            values[row] = knots[left, row] + part * (knots[left + 1, row] - knots[left, row])
    return values
