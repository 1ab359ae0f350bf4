"""The infinite horizon: repeat one period until it stops changing, or say why it never will."""

import warnings

import numpy as np

from lifefolio.calibrations.model import Model
from lifefolio.calibrations.periods import Periods
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import LifefolioWarning, NoSolutionError
from lifefolio.solver.curves import SLOPE, VALUE
from lifefolio.solver.euler import induct
from lifefolio.solver.policies import Policies
from lifefolio.solver.splines import KNOT, MARGINAL_CUBIC, VALUE_CUBIC
from lifefolio.solver.taste import Taste

_BATCH = 10  # periods between two tests of convergence
_COLLAPSED = 1e-12
_PATIENCE = 20  # batches without progress before giving up on the value


def iterate(
    model: Model, periods: Periods, taste: Taste, grid: Floats, arrivals: Floats, shares: Floats
) -> Policies:
    """Solve ever longer lives until the estimated distance to their limit is within tolerance."""
    numerics = model.numerics
    wealth_factor = _patience_of_the_rich(periods, taste)
    if taste.substitution > 0 and wealth_factor >= 1:
        raise NoSolutionError(_explain(model, periods, "saving for ever beats any consumption"))
    _guess(arrivals, grid, periods, taste, wealth_factor)
    # Without costs, expected utility has a policy even where the value is unbounded.
    policy_needs_value = taste.recursion != 0 or model.has_costs
    order = np.zeros(min(_BATCH, numerics.max_iterations), np.int64)
    last, last_change, stalled = _heights(arrivals), np.full(2, np.inf), 0
    for _ in range(-(-numerics.max_iterations // len(order))):
        policies = Policies(*induct(periods, taste, grid, order, arrivals, shares))
        heights = _heights(arrivals)
        with np.errstate(all="ignore"):
            change = np.abs(heights / last - 1).max(axis=1)
            rate = np.minimum(change / last_change, 0.999)
            distance = np.where(change > 0, change * np.maximum(rate / (1 - rate), 1), change)
        policy_settled, value_settled = distance < numerics.tolerance
        if policy_settled and value_settled:
            return policies
        stalled = stalled + 1 if not change[1] < 0.9999 * last_change[1] else 0
        if policy_settled and stalled >= _PATIENCE and not policy_needs_value:
            return _without_value(policies)
        if not heights[0, -1] > _COLLAPSED * grid[-1] or not np.isfinite(change[0]):
            raise NoSolutionError(_explain(model, periods, "consumption does not settle"))
        last, last_change = heights, change
    cause = (
        f"it still moves by {np.nanmax(change):.1g} after numerics.max_iterations = "
        f"{numerics.max_iterations} periods"
    )
    raise NoSolutionError(_explain(model, periods, cause))


def _heights(arrivals: Floats) -> Floats:
    """Return the marginal value and the value at every positive wealth, as two rows."""
    return np.stack(
        [arrivals[:, :, 1:, column].ravel() for column in (MARGINAL_CUBIC, VALUE_CUBIC)]
    )


def _patience_of_the_rich(periods: Periods, taste: Taste) -> float:
    """Return β·R^ζ, where R is the certainty equivalent of the best portfolio without income."""
    shares = np.linspace(0, 1, 201)[:, None]
    logs = np.log(periods.bond_return + shares * (periods.returns - periods.bond_return))
    alpha = 1 - taste.risk_aversion
    if abs(alpha) < 1e-8:
        equivalents = logs @ periods.return_chances
    else:
        equivalents = np.logaddexp.reduce(alpha * logs + np.log(periods.return_chances), 1) / alpha
    return float(taste.future[0] * np.exp(taste.substitution * equivalents.max()))


def _guess(arrivals: Floats, grid: Floats, periods: Periods, taste: Taste, factor: float) -> None:
    """Start from households that consume income, and wealth at the rate of the very rich."""
    curvature, present = 1 - taste.substitution, taste.present[0]
    rate = max(1 - factor ** (1 / curvature), 1e-3)
    consumption = (periods.incomes[0] @ periods.income_chances[0])[:, None] + rate * grid
    value = 1.0
    if abs(taste.substitution) > 0.01 and factor < 1:
        value = float(np.clip((present / rate) ** (1 / taste.substitution), 1e-3, 1e3))
    marginal = value * (present * value**curvature) ** (-1 / taste.risk_aversion)
    arrivals[..., KNOT] = grid
    for column, multiple in ((VALUE_CUBIC, value), (MARGINAL_CUBIC, marginal)):
        arrivals[..., column] = multiple * consumption
        arrivals[..., column + 1] = multiple * rate


def _without_value(policies: Policies) -> Policies:
    warnings.warn(
        "Lifetime utility is unbounded in this model. The policy is the limit of ever longer "
        "lives, and there is no value. A lower preferences.discount_factor would bound it.",
        LifefolioWarning,
        stacklevel=4,
    )
    policies.knots[[VALUE, SLOPE]] = np.inf
    return policies


def _explain(model: Model, periods: Periods, cause: str) -> str:
    """Explain a failure by the sufficient conditions (Haliassos and Michaelides, eqs. 58, 59)."""
    beta, gamma = model.preferences.discount_factor, model.preferences.risk_aversion
    by_market = (periods.growth_chances[0] * periods.growth[0] ** -gamma).sum(axis=1)
    weights = periods.return_chances * by_market
    bonds, stocks = beta * periods.bond_return * weights.sum(), beta * weights @ periods.returns
    message = f"This infinite horizon has no solution that the solver can find: {cause}. "
    if max(bonds, stocks) < 1 or not model.preferences.is_expected_utility:
        return message + (
            f"Lower preferences.discount_factor ({beta:g}), raise numerics.max_iterations or "
            "numerics.tolerance, or add a [lifecycle] table."
        )
    return message + (
        f"The household is too patient: β·E[return·growth^(−γ)] is {bonds:.4f} for bonds and "
        f"{stocks:.4f} for stocks, and both below 1 would be enough. Lower "
        f"preferences.discount_factor from {beta:g} to below {beta / max(bonds, stocks):.4f}, "
        "or add a [lifecycle] table."
    )
