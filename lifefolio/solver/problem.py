"""All that the kernels know of a model."""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.model import Model
from lifefolio.calibrations.periods import Calendar, Periods, describe_periods
from lifefolio.core.arrays import Floats
from lifefolio.solver.grid import GridKeys, savings_grid
from lifefolio.solver.taste import Taste, describe_taste

FREE = -1.0
"""In place of a share: the household chooses it."""


class Problem(NamedTuple):
    """A model as arrays."""

    periods: Periods
    taste: Taste
    grid: Floats
    rule: Floats  # by period: the share that the household must hold, or FREE


def describe_problem(model: Model, known: Calendar, keys: GridKeys, rule: Floats | None) -> Problem:
    """Compile a model, with an optional rule for its share."""
    shares = np.full(len(known.pay), FREE) if rule is None else rule
    return Problem(
        describe_periods(model, known), describe_taste(model), savings_grid(keys), shares
    )
