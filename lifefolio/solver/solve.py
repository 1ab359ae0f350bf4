"""From a model to its solution."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lifefolio.calibrations.household import describe_calendar
from lifefolio.calibrations.keys import check_solvable_on_a_grid, method_of
from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, NoSolutionError, warn
from lifefolio.core.jobs.threads import thread_map
from lifefolio.solver.curves import Policies
from lifefolio.solver.grid import GridKeys, grid_keys, require_model, savings_grid
from lifefolio.solver.induction import Induction
from lifefolio.solver.problem import Problem, bounds_at, describe_problem
from lifefolio.solver.solution import Solution
from lifefolio.solver.stationary import iterate


def solve(model: Model) -> Solution:
    """Solve the household's problem. Raises `NoSolutionError` if it has no solution."""
    if not isinstance(model, Model):
        raise InputError(f"solve takes a model from load_model, not {model!r:.60}.")
    return solve_with(model)


def solve_with(model: Model, rule: Floats | None = None, keys: GridKeys | None = None) -> Solution:
    """Solve, with the share fixed by period if there is a `rule`, and on a given grid if any."""
    check_solvable_on_a_grid(model)
    require_model(model, model.numerics.grid_points or 1)  # choosing the grid takes memory too
    calendars = [describe_calendar(kind) for kind in model.kinds()]
    keys = keys or grid_keys(model, calendars)
    require_model(model, keys.grid_points)
    grid = savings_grid(keys)
    by_value, kinds, problems = method_of(model) == "value", model.kinds(), []
    for number, kind in enumerate(kinds):
        with _naming_the_type(model, number):
            problems.append(describe_problem(kind, calendars[number], grid, rule))
        _warn_of_a_tight_limit(kind, problems[-1])
    if model.lifecycle is None:  # much of this time is Python's, so types take turns
        parts = []
        for number, (kind, problem) in enumerate(zip(kinds, problems, strict=True)):
            with _naming_the_type(model, number):
                parts.append(iterate(kind, Induction(problem, by_value)))
    else:
        order = list(reversed(range(model.lifecycle.periods)))
        parts = thread_map(lambda problem: Induction(problem, by_value).advance(order), problems)
        for number, part in enumerate(parts):
            with _naming_the_type(model, number):
                _check_range(part)
    return Solution(model, tuple(parts), keys)


@contextmanager
def _naming_the_type(model: Model, number: int) -> Iterator[None]:
    try:
        yield
    except NoSolutionError as error:
        raise (error.about(where=f"types.{number}") if model.types else error) from None


def _check_range(policies: Policies) -> None:
    if not np.isfinite(policies.knots).all():
        raise NoSolutionError(
            "preferences: utility in this model leaves the range of floating point. Use a less "
            "extreme risk_aversion, eis, discount_factor or bequest."
        )


def _warn_of_a_tight_limit(model: Model, problem: Problem) -> None:
    assets = model.assets
    hedges = min(assets.permanent_correlation, assets.transitory_correlation) < 0
    if not (model.has_floors and hedges and model.numerics.quadrature != "binomial"):
        return
    bounds = bounds_at(problem.bounds, slice(None), slice(None))
    if model.borrowing.collateral > 0 or bounds.is_natural.any():
        warn(
            "With borrowing or a habit, the household insures against the worst return and the "
            "worst income together, which a negative correlation makes very unlikely. Near its "
            "least cash it holds fewer stocks than on the event tree."
        )
