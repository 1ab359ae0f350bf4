"""From a model to its solution."""

import numpy as np

from lifefolio.calibrations.features import check_solvable_on_a_grid, method_of
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.periods import calendar
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, NoSolutionError, warn
from lifefolio.solver.grid import GridKeys, grid_keys
from lifefolio.solver.induction import induct
from lifefolio.solver.policies import Policies
from lifefolio.solver.problem import Problem, describe_problem
from lifefolio.solver.size import require_model
from lifefolio.solver.solution import Solution
from lifefolio.solver.splines import WIDTH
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
    keys = keys or grid_keys(model)
    require_model(model, keys.grid_points)
    parts = []
    for number, kind in enumerate(model.kinds()):
        try:
            parts.append(_solve_kind(kind, method_of(model), rule, keys))
        except NoSolutionError as error:
            raise NoSolutionError(f"types.{number}: {error}" if model.types else error) from None
    return Solution(model, tuple(parts), keys)


def _solve_kind(model: Model, method: str, rule: Floats | None, keys: GridKeys) -> Policies:
    known = calendar(model)
    problem = describe_problem(model, known, keys, rule)
    _warn_of_a_tight_limit(model, problem)
    search = True if method == "value" else None
    periods, states = known.levels.shape
    markets = problem.periods.incomes.shape[2] if problem.taste.rank == 1 else 1
    arrivals = np.zeros(
        (2 if model.costs.entry > 0 else 1, states * markets, len(problem.grid), WIDTH)
    )
    shares = np.full((states, len(problem.grid)), 0.5)

    def advance(order: list[int]) -> Policies:
        return Policies(*induct(problem, np.array(order), arrivals, shares, search))

    if model.lifecycle is None:
        return iterate(
            model.replace({"numerics.method": method}) if search else model,
            problem,
            arrivals,
            advance,
        )
    policies = advance(list(reversed(range(periods))))
    if not np.isfinite(policies.knots).all():
        raise NoSolutionError(
            "preferences: utility in this model leaves the range of floating point. Use a less "
            "extreme risk_aversion, eis, discount_factor or bequest."
        )
    return policies


def _warn_of_a_tight_limit(model: Model, problem: Problem) -> None:
    assets = model.assets
    hedges = min(assets.permanent_correlation, assets.transitory_correlation) < 0
    can_bind = model.borrowing.collateral > 0 or problem.floors.ruin.any()
    if model.has_floors and hedges and can_bind and model.numerics.quadrature != "binomial":
        warn(
            "With borrowing or a habit, the household insures against the worst return and the "
            "worst income together, which a negative correlation makes very unlikely. Near its "
            "least cash it holds fewer stocks than on the event tree."
        )
