"""From a model to its solution."""

import numpy as np

from lifefolio.calibrations.model import Model
from lifefolio.calibrations.periods import calendar, describe_periods
from lifefolio.core.errors import InputError, NoSolutionError
from lifefolio.solver.euler import induct
from lifefolio.solver.grid import grid_keys, savings_grid
from lifefolio.solver.policies import Policies
from lifefolio.solver.solution import Solution
from lifefolio.solver.splines import WIDTH
from lifefolio.solver.stationary import iterate
from lifefolio.solver.taste import describe_taste


def solve(model: Model) -> Solution:
    """Solve the household's problem. Raises `NoSolutionError` if it has no solution."""
    if not isinstance(model, Model):
        raise InputError(f"solve takes a model from load_model, not {model!r:.60}.")
    known = calendar(model)
    periods, taste, keys = (
        describe_periods(model, known),
        describe_taste(model),
        grid_keys(model, known),
    )
    grid = savings_grid(keys)
    states = known.levels.shape[1]
    arrivals = np.zeros((2 if model.costs.entry > 0 else 1, states, len(grid), WIDTH))
    shares = np.full((states, len(grid)), 0.5)
    if model.lifecycle is None:
        policies = iterate(model, periods, taste, grid, arrivals, shares)
    else:
        order = np.arange(len(known.levels) - 1, -1, -1)
        policies = Policies(*induct(periods, taste, grid, order, arrivals, shares))
        if not np.isfinite(policies.knots).all():
            raise NoSolutionError(
                "preferences: utility in this model leaves the range of floating point. Use a less "
                "extreme risk_aversion, eis, discount_factor or bequest."
            )
    return Solution(model, policies, keys)
