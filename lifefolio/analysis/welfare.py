"""Rules of thumb for the share, and what following one costs."""

from collections.abc import Callable
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.calibrations.household import describe_household
from lifefolio.calibrations.keys import method_of
from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, NoSolutionError, suggest
from lifefolio.solver.grid import GridKeys
from lifefolio.solver.solution import Solution
from lifefolio.solver.solve import solve_with

Rule = float | str | Callable[[float], float]

_NAMED: dict[str, Rule] = {
    "no-stocks": 0.0,
    "100-minus-age": lambda age: min(max((100 - age) / 100, 0.0), 1.0),
}
_SOLVER_ERROR = 1e-4


def solve_rule(model: Model, rule: Rule, keys: GridKeys | None = None) -> Solution:
    """Solve for consumption, where the share of any savings follows `rule`."""
    shares = _shares(model, rule)
    if shares.any() and any(map(_may_not_afford_to_save, model.kinds())):
        # The value then has a cliff at which marginal values say nothing.
        model = model.replace({"numerics.method": "value"})
    try:
        return solve_with(model, shares, keys)
    except NoSolutionError as error:
        raise NoSolutionError(f"for a household that follows it: {error}", where="rule") from None


def _may_not_afford_to_save(model: Model) -> bool:
    least_income = describe_household(model).net_incomes().min()
    return model.has_costs and bool(least_income <= model.costs.per_period + model.costs.entry)


@overload
def welfare_loss(
    solution: Solution, rule: Rule, cash: float = ..., state: int = ..., type: int = ...
) -> float: ...
@overload
def welfare_loss(
    solution: Solution, rule: Rule, cash: ArrayLike, state: int = ..., type: int = ...
) -> Floats: ...
def welfare_loss(
    solution: Solution, rule: Rule, cash: ArrayLike | None = None, state: int = 0, type: int = 0
) -> float | Floats:
    """Return the fraction of all consumption that following `rule` is as bad as losing.

    This is 1 − V_rule / V at the first age. The follower chooses consumption optimally, and pays
    the costs whenever it holds stocks. It may borrow to consume, but never to buy stocks.

    Args:
        solution: The optimal policies.
        rule: A share, "no-stocks", "100-minus-age", or a function from an age to a share.
        cash: In the solver's units: a number, or a list. The default is a typical first income.
        state: The discrete state at the first age.
        type: The type, in a mixed population.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"welfare_loss takes a solution from solve, not {solution!r:.60}.")
    method = method_of(solution.model)  # another type may have called for the value solver
    solution = solution.for_type(type)
    age = None if solution.ages is None else solution.ages[0]
    amounts = solution.typical_cash(age, state) if cash is None else cash
    best = solution.value(amounts, age, state)
    if not (best > 0).all():
        raise InputError(
            f"cash holds {solution.least_cash(age, state):g}, at which no plan is worth anything. "
            "Give a larger amount."
        )
    follower = solve_rule(solution.model.replace({"numerics.method": method}), rule, solution.grid)
    loss = 1 - follower.value(amounts, age, state) / best
    if loss.min() < -_SOLVER_ERROR:
        raise InputError(
            f"The rule seems to beat the solution by {-loss.min():.2%}, so the grid is too coarse "
            "to compare them. Raise numerics.grid_points."
        )
    loss = np.maximum(loss, 0.0)
    return float(loss[0]) if np.ndim(amounts) == 0 else loss


def _shares(model: Model, rule: Rule) -> Floats:
    """Return the rule's share in each period."""
    if isinstance(rule, str):
        if rule not in _NAMED:
            raise InputError(f"rule is {rule!r}, which names no rule. {suggest(rule, _NAMED)}")
        rule = _NAMED[rule]
    if model.lifecycle is None and callable(rule):
        raise InputError("rule depends on age, but an infinite horizon has none. Give a share.")
    shares: list[float] = []
    for age in [0] if model.lifecycle is None else model.lifecycle.ages.tolist():
        share = rule(age) if callable(rule) else rule
        if not (isinstance(share, int | float | np.number) and 0 <= share <= 1):
            where = f" at age {age:g}" if callable(rule) else ""
            raise InputError(f"rule gives {share!r:.60}{where}, but a share lies between 0 and 1.")
        shares.append(float(share))
    return np.array(shares)
