"""All the curves of a solution, in one block of memory."""

from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.solver.curves import CASH

BRANCH_NAMES = ("entered", "newcomer", "paying")
ENTERED, NEWCOMER, PAYING = range(3)
"""The branches. PAYING is the choice of a household that has paid, over the cash left."""


class Policies(NamedTuple):
    """Curves laid end to end. Branches that coincide share their knots."""

    knots: Floats  # [field, knot]
    spans: Integers  # [period, state, branch, (first knot, one past the last)]

    def curve(self, period: int, state: int, branch: int) -> Floats:
        """Return one curve, as a view."""
        start, stop = self.spans[period, state, branch]
        return self.knots[:, start:stop]


def interpolate(curve: Floats, cash: Floats) -> Floats:
    """Return every field of `curve` at `cash`, on straight lines between the knots."""
    pieces = np.searchsorted(curve[CASH, 1:-1], cash, side="right")
    left, right = curve[:, pieces], curve[:, pieces + 1]
    part = (cash - left[CASH]) / (right[CASH] - left[CASH])
    with np.errstate(invalid="ignore"):  # an unbounded value is stored as infinity
        return np.asarray(left + part * (right - left))
