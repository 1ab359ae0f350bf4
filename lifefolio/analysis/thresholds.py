"""The cost that just keeps a household out of stocks (Haliassos and Michaelides, section 2.2.2)."""

from functools import cache
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from lifefolio.analysis.welfare import solve_rule
from lifefolio.calibrations.budget import ENTERED
from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError, warn
from lifefolio.simulate.distribution import distribution
from lifefolio.solver.curves import STOCKS
from lifefolio.solver.grid import with_fixed_grid
from lifefolio.solver.solution import Solution
from lifefolio.solver.solve import solve

Kind = Literal["entry", "per_period"]

_FIRST_COST = 0.01  # over cash: where the search starts, and the cost that sets its grid
_HALVINGS = 60
_MISS = 0.005  # of the threshold, beyond which it has jumped past the cash


def threshold_cost(
    model: Model,
    cash: ArrayLike,
    age: float | None = None,
    kind: Kind = "entry",
    state: int = 0,
    *,
    entered: bool = False,
    type: int = 0,
) -> Floats:
    """Return the cost that leaves a household indifferent to stocks, at each `cash`.

    It takes the place of the model's cost of that kind. The model's other cost stays in force.

    Args:
        model: A model from `load_model`.
        cash: Cash on hand, in the solver's units like the result.
        age: The household's age. An infinite horizon has none.
        kind: "entry" for the one-time fee at which entering now is as good as never, or
            "per_period" for the recurring fee at which `cash` is the threshold of participation.
        state: The discrete state.
        entered: For a recurring fee, whether the model's entry cost is already paid.
        type: The type, in a mixed population.
    """
    _check(model, kind)
    model = model.for_type(type)
    amounts = finite_numbers("cash", cash, least=-np.inf if model.has_floors else 0)
    if kind == "entry":
        if entered is not False:
            raise InputError(f'entered is {entered!r}, but only kind = "per_period" takes it.')
        inside = _entered(model)
        return _entry_cost(inside, _bonds_only(inside.model), amounts, age, state)
    solution = solve(model.replace({"costs.per_period": 0.0}))
    least = solution.least_cash(age, state)
    free = solution.policy(amounts, age, state, entered)
    costs = np.zeros(len(amounts))
    for row in np.flatnonzero(free["participates"] & (amounts > least)):
        costs[row] = _recurring_cost(model, float(amounts[row]), age, state, entered, least)
    return costs


def cost_ceiling(
    model: Model,
    kind: Kind = "entry",
    *,
    quantile: float = 0.999,
    state: int | None = None,
    initial_wealth: ArrayLike = 0.0,
    type: int = 0,
) -> pd.DataFrame:
    """Return by age a high quantile of `cash` when only bonds are held, and its threshold `cost`.

    The cost is the highest over the discrete states, unless `state` names one.
    """
    _check(model, kind)
    model = model.for_type(type)
    share = finite_numbers("quantile", quantile)
    if len(share) != 1 or not 0 < share[0] < 1:
        raise InputError(f"quantile is {quantile!r:.60}, but must be one number between 0 and 1.")
    inside = _entered(model)
    outside = _bonds_only(inside.model)
    table = distribution(outside, initial_wealth=initial_wealth).quantiles(share[0], "cash")

    def fee(cash: float, age: float | None, state: int) -> float:
        cash = max(cash, inside.least_cash(age, state))  # the quantile pools the states
        if kind == "entry":
            return float(_entry_cost(inside, outside, np.array([cash]), age, state)[0])
        return float(threshold_cost(model, cash, age, kind, state)[0])

    ages = [None] if inside.ages is None else inside.ages.tolist()
    states = range(inside.states) if state is None else [state]
    table["cost"] = [
        max(fee(cash, age, each) for each in states)
        for age, cash in zip(ages, table["cash"], strict=True)
    ]
    return table


def _check(model: Model, kind: Kind) -> None:
    if not isinstance(model, Model):
        raise InputError(f"A threshold cost needs a model from load_model, not {model!r:.60}.")
    if kind not in ("entry", "per_period"):
        raise InputError(f'kind is {kind!r:.60}, but must be "entry" or "per_period".')


def _entered(model: Model) -> Solution:
    """Solve for V_S, on a grid that V_B can share so that their errors cancel."""
    return solve(with_fixed_grid(model.replace({"costs.entry": 0.0})))


def _bonds_only(model: Model) -> Solution:
    return solve_rule(model.replace({"costs.per_period": 0.0}), 0.0)


def _entry_cost(
    inside: Solution, outside: Solution, cash: Floats, age: float | None, state: int
) -> Floats:
    """Return K with V_S(X − K) = V_B(X), eq. 29, or all spare cash if that is worth paying."""
    target = outside.value(cash, age, state)
    spans = inside.policies.spans[inside.period(age) :, :, ENTERED].reshape(-1, 2)
    if not any(inside.policies.knots[STOCKS, start:stop].any() for start, stop in spans):
        return np.zeros(len(cash))
    low, high = np.zeros(len(cash)), cash - inside.least_cash(age, state)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        worth_it = inside.value(cash - middle, age, state) > target
        low, high = np.where(worth_it, middle, low), np.where(worth_it, high, middle)
    # Two solves of one problem differ by rounding, or by where each stopped iterating.
    noise = 1e-12 if age is not None else 2 * min(inside.model.numerics.tolerance, 1e-6)
    return np.where(inside.value(cash, age, state) > target * (1 + noise), low, 0.0)


def _recurring_cost(
    model: Model, cash: float, age: float | None, state: int, entered: bool, least: float
) -> float:
    """Return the per-period cost at which the solver's threshold is `cash`."""
    low, high = 0.0, _FIRST_COST * (cash - least)
    fixed = with_fixed_grid(model.replace({"costs.per_period": high}))

    @cache
    def threshold(fee: float) -> float:
        return solve(fixed.replace({"costs.per_period": fee})).threshold(age, state, entered)

    def gap(fee: float) -> float:
        # This form stays finite where stocks are never held.
        return 1 - 2 * (cash - least) / (threshold(fee) + cash - 2 * least)

    if gap(low) >= 0:
        return 0.0
    while gap(high) < 0:  # this ends, since nobody pays more than their cash
        low, high = high, 3 * high
    fee = float(brentq(gap, low, high, xtol=1e-12 * (cash - least), rtol=1e-6))
    if abs(threshold(fee) - cash) > _MISS * (cash - least):
        where = "" if age is None else f" at age {age:g}"
        warn(
            f"No recurring fee makes cash {cash:g} the threshold{where}. The threshold jumps past "
            f"it at a fee of {fee:g}, which is returned. More numerics.grid_points may help."
        )
    return fee
