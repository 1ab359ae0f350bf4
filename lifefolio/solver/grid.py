"""The savings grid, how its range follows the model, and whether its arrays would fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.budget import budget_at, describe_budgets, highest_income, net_income
from lifefolio.calibrations.household import Calendar, describe_calendar
from lifefolio.calibrations.keys import method_of
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.shocks import listed_transitory
from lifefolio.core.arrays import Floats
from lifefolio.core.limits import require
from lifefolio.solver.splines import WIDTH

# Steps in log(savings + scale).
_STEP = 0.06
_FINE_STEP = 0.025
_LEAST, _MOST = 60.0, 1e5  # the range of the grid's top, over the highest permanent income
_LONG_RUN = 200
_TAIL_REACH = 1e6
_TAIL_GROWTH = 1.25

_KNOT_BYTES = 90
_KNOT_BYTES_WITH_STATES = 130  # their threads' curves are joined by a copy
_KNOT_BYTES_PER_COST = 200  # a cost adds a curve, in an array that doubles as it fills


class GridKeys(NamedTuple):
    """The grid keys of [numerics], all set."""

    grid_points: int
    grid_max: float
    grid_scale: float


def with_fixed_grid(model: Model) -> Model:
    """Return the model with its grid keys set, so that later changes leave the grid alone."""
    keys = grid_keys(model)
    return model.replace({f"numerics.{key}": value for key, value in keys._asdict().items()})


def grid_keys(model: Model, calendars: Sequence[Calendar] = ()) -> GridKeys:
    """Fill in the grid keys that the user left unset. All types share the one grid."""
    numerics = model.numerics
    pairs = list(
        zip(model.kinds(), calendars or map(describe_calendar, model.kinds()), strict=True)
    )
    top = numerics.grid_max or max(_highest_savings(*pair) for pair in pairs)
    scale = numerics.grid_scale or min(_smallest_scale(*pair) for pair in pairs)
    step = _FINE_STEP if any(map(_needs_fine_step, model.kinds())) else _STEP
    if numerics.interpolation == "linear":
        step /= 4 if method_of(model) == "value" else 2
    points = numerics.grid_points or max(math.ceil(math.log1p(top / scale) / step), 50)
    return GridKeys(points, top, scale)


def savings_grid(keys: GridKeys) -> Floats:
    """Return the grid from 0 to its top, and then a tail in ever longer steps.

    Policies become linear as wealth dwarfs income. The tail carries them to that limit, so that a
    straight line past its end is right for any cash.
    """
    span = math.log1p(keys.grid_max / keys.grid_scale)
    step = span / (keys.grid_points - 1)
    tail, reach, longer = [], 0.0, step
    while reach < math.log(_TAIL_REACH):
        longer *= _TAIL_GROWTH
        reach += longer
        tail.append(span + reach)
    grid: Floats = keys.grid_scale * np.expm1(np.append(step * np.arange(keys.grid_points), tail))
    return grid


def _needs_fine_step(model: Model) -> bool:
    preferences = model.preferences
    return (
        model.has_costs  # jumps
        or preferences.bequest > 0  # here and with disasters, the share rises steeply at first
        or model.income.disaster_probability > 0
        or preferences.elasticity * preferences.risk_aversion > 3  # the power of q in consumption
        or method_of(model) == "value"  # slopes come from differences
        or model.numerics.interpolation == "linear"
    )


def _smallest_scale(model: Model, calendar: Calendar) -> float:
    """Return the savings below which policies have no detail."""
    preferences, income = model.preferences, model.income
    gamma = preferences.risk_aversion
    fraction = min(math.exp(-income.transitory_sd), income.replacement_rate or 1.0)
    if income.transitory_values is not None:
        fraction = min(fraction, float(listed_transitory(income).values.min()))
    # A small risk of having only one's savings makes even the poorest keep a sliver of their
    # cash, and then all of their policy lies within that sliver.
    if income.disaster_probability > 0:
        sliver = income.disaster_probability ** max(1 / gamma, preferences.elasticity)
        fraction = min(fraction, (income.disaster_income + sliver) / 3)
    if preferences.bequest > 0 and model.lifecycle is not None:
        deaths = 1 - model.lifecycle.survival_by_age
        fraction = min(fraction, preferences.bequest * deaths[deaths > 0].min() ** (1 / gamma) / 3)
    if model.has_floors:  # the natural limit is such a risk too
        fraction = min(fraction, 0.1)
    return 0.1 * max(fraction, 1e-4) * float(calendar.levels.min())


def _highest_savings(model: Model, calendar: Calendar) -> float:
    """Return savings that hardly any household reaches.

    Nobody consumes less of their cash than a household without income, whose rate has a closed
    form (Merton 1969). Saving the rest gives a bound on typical wealth, and risk widens it.
    """
    preferences, assets, costs = model.preferences, model.assets, model.costs
    gamma, eis, variance = preferences.risk_aversion, preferences.elasticity, assets.stock_sd**2
    share = min(max(assets.equity_premium, 0) / (gamma * variance + 1e-12), 1)
    mean = assets.bond_return + share * assets.equity_premium
    risk = share**2 * variance / mean**2
    log_growth = eis * math.log(preferences.discount_factor)
    log_growth += (eis - 1) * (math.log(mean) - gamma * risk / 2)
    periods = _LONG_RUN if model.lifecycle is None else len(calendar.pay)
    patience, horizon, kept = math.exp(min(log_growth, 50)), 1 + preferences.bequest, []
    for _ in range(periods):  # backward from the last age; `horizon` is cash over consumption
        kept.append(1 - 1 / horizon)
        horizon = 1 + patience * horizon if patience * horizon < 1e12 else 1e12
    budgets = describe_budgets(model, calendar.levels)
    budget = budget_at(budgets, slice(None), -1)
    incomes = net_income(budget, calendar.pay * calendar.levels[:, -1], 1.0).tolist()
    growths = calendar.growth.tolist()
    if model.lifecycle is None:
        incomes, growths, kept = incomes * periods, growths * periods, kept[-1:] * periods
    level, wealth, saved = highest_income(budgets, calendar.levels), 0.0, []
    for income, growth, part in zip(incomes, growths, reversed(kept), strict=True):
        saved.append((wealth + income) * part)
        wealth = saved[-1] * mean / growth
        wealth = wealth if wealth < _MOST * level else _MOST * level
    peak = max(saved)
    spread = math.exp(
        min(2 * math.sqrt(min(periods, 30) * (risk + model.income.permanent_sd**2)), 9)
    )
    # Stocks start to pay for their costs at savings of up to a few hundred times a period's cost.
    thresholds = min(300 * costs.per_period + 30 * costs.entry, 1e9 * level)
    return max(
        min(peak * spread, _MOST * level), _LEAST * level * (1 + model.has_floors), thresholds
    )


def require_model(model: Model, points: int) -> None:
    """Refuse a model that is too large on a grid of so many `points`."""
    periods = 1 if model.lifecycle is None else model.lifecycle.periods
    states, nodes, kinds = model.states, model.numerics.nodes, model.kinds()
    # A shock that is correlated with the return has an entry for each of the return's nodes.
    correlated = nodes if any(kind.assets.transitory_correlation for kind in kinds) else 1
    growth_rows = nodes if any(kind.assets.permanent_correlation for kind in kinds) else 1
    factor = model.assets.mean_reversion
    transitions = periods * states**2 * (nodes if factor and factor.correlation else 1)
    knots = len(kinds) * periods * states * points
    costs = max((kind.costs.per_period > 0) + (kind.costs.entry > 0) for kind in kinds)
    least = _KNOT_BYTES if states == 1 else _KNOT_BYTES_WITH_STATES
    need = (
        knots * max(least, costs * _KNOT_BYTES_PER_COST)
        + 16 * transitions
        + 16 * periods * states * (correlated + growth_rows) * nodes
        + 16 * WIDTH * states * correlated * points
    )
    require(
        f"{len(kinds)} type(s), {periods:,} period(s), {states:,} state(s), {nodes} node(s) "
        f"and {points:,} grid points",
        need,
        {"policy points": knots, "transitions": transitions},
        "Use fewer states, ages, numerics.nodes or numerics.grid_points.",
    )
