"""Refusing a model whose arrays would not fit."""

from lifefolio.calibrations.model import Model
from lifefolio.core.limits import require
from lifefolio.solver.splines import WIDTH

_KNOT_BYTES = 90
_KNOT_BYTES_WITH_STATES = 130  # their threads' curves are joined by a copy
_KNOT_BYTES_PER_COST = 200  # a cost adds a curve, in an array that doubles as it fills


def require_model(model: Model, points: int) -> None:
    """Refuse a model that is too large on a grid of so many `points`."""
    periods = 1 if model.lifecycle is None else model.lifecycle.periods
    states, nodes, kinds = model.states, model.numerics.nodes, model.kinds()
    # A shock that is correlated with the return has an entry for each of the return's nodes.
    income_markets = nodes if any(kind.assets.transitory_correlation for kind in kinds) else 1
    factor = model.assets.mean_reversion
    transitions = periods * states**2 * (nodes if factor and factor.correlation else 1)
    knots = len(kinds) * periods * states * points
    costs = max((kind.costs.per_period > 0) + (kind.costs.entry > 0) for kind in kinds)
    least = _KNOT_BYTES if states == 1 else _KNOT_BYTES_WITH_STATES
    need = (
        knots * max(least, costs * _KNOT_BYTES_PER_COST)
        + 16 * transitions
        + 8 * periods * states * income_markets * nodes
        + 16 * WIDTH * states * income_markets * points
    )
    require(
        f"{len(kinds)} type(s), {periods:,} period(s), {states:,} state(s), {nodes} node(s) "
        f"and {points:,} grid points",
        need,
        {"policy points": knots, "transitions": transitions},
        "Use fewer states, ages, numerics.nodes or numerics.grid_points.",
    )
