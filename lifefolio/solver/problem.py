"""All that the kernels know of a model."""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.model import Model
from lifefolio.calibrations.periods import Calendar, Periods, describe_periods
from lifefolio.core.arrays import Floats
from lifefolio.solver.floors import Floors, find_floors
from lifefolio.solver.grid import GridKeys, savings_grid
from lifefolio.solver.taste import Taste, describe_taste

FREE = -1.0
"""In place of a share: the household chooses it."""
ABSTAIN = -2.0
"""In place of a share: the household may borrow, but saves nothing."""


class Problem(NamedTuple):
    """A model as arrays."""

    periods: Periods
    taste: Taste
    grid: Floats
    rule: Floats  # by period: the share that the household must hold, or FREE
    floors: Floors
    is_linear: bool  # whether to interpolate by straight lines


def describe_problem(model: Model, known: Calendar, keys: GridKeys, rule: Floats | None) -> Problem:
    """Compile a model, with an optional rule for its share."""
    shares = np.full(len(known.pay), FREE) if rule is None else rule
    periods, taste = describe_periods(model, known), describe_taste(model)
    floors = find_floors(periods, taste, model.lifecycle is None)
    is_linear = model.numerics.interpolation == "linear"
    return Problem(periods, taste, savings_grid(keys), shares, floors, is_linear)
