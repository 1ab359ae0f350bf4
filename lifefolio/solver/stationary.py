"""The infinite horizon: repeat one period until it stops changing, or say why it never will."""

from collections import deque

import numpy as np

from lifefolio.calibrations.budget import excess_return, portfolio_return
from lifefolio.calibrations.household import Household
from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import NoSolutionError, warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.solver.curves import SLOPE, VALUE, Policies
from lifefolio.solver.induction import Induction
from lifefolio.solver.problem import FREE, Problem, period_at
from lifefolio.solver.splines import KNOT, MARGINAL_CUBIC, NEXT_TO_NOTHING, VALUE_CUBIC, refit

_MIXED_BATCH, _PLAIN_BATCH = 3, 10  # periods between two tests of convergence
_MOST_MIXES = 150
_COLLAPSED = 1e-12
_WIDEST_CYCLE = 1e-3
_MOST_STALLS = 20  # batches without progress before giving up on the value
_MEMORY = 6  # iterates that Anderson's method mixes
_LONGEST_STEP = 0.5


@single_blas  # or the mixing would depend on its threads
def iterate(model: Model, induction: Induction) -> Policies:
    """Solve ever longer lives until the estimated distance to their limit is within tolerance."""
    problem, splines = induction.problem, induction.splines
    factor = _discounted_growth(problem)
    if period_at(problem, 0, 0).preferences.substitution > 0 and factor >= 1:
        cause = "saving for ever beats any consumption"
        raise NoSolutionError(_explain(model, problem.household, cause))
    _guess(splines, problem, factor)
    policies = _accelerate(model, induction)
    if policies is None:
        _guess(splines, problem, factor)
        policies = _repeat(model, induction)
    return policies


def _accelerate(model: Model, induction: Induction) -> Policies | None:
    """Iterate on the logs of the splines' heights with Anderson mixing. None if that fails."""
    numerics, problem, splines = model.numerics, induction.problem, induction.splines
    gamma = period_at(problem, 0, 0).preferences.risk_aversion
    induction.advance([0])
    start = _heights(splines)
    mixer = _Anderson(start.size)
    for turn in range(min(_MOST_MIXES, numerics.max_iterations // _MIXED_BATCH)):
        policies, heights = induction.advance([0] * _MIXED_BATCH), _heights(splines)
        if not np.isfinite(heights).all():
            break
        matters = heights > NEXT_TO_NOTHING
        image = np.log(np.where(matters, heights, 1.0)).ravel()
        residual = image - np.log(np.where(matters, start, 1.0)).ravel()
        step = mixer.step(residual, image)
        tolerance = numerics.tolerance
        if turn > 2 and np.abs(residual).max() < tolerance and np.abs(step).max() < tolerance:
            return policies
        start = heights * np.exp(step.reshape(heights.shape))
        refit(splines, problem.grid, start, gamma, induction.by_value, problem.is_linear)
    return None


class _Anderson:
    """Proposes the mix of the last few iterates that would have left the least residual.

    This is Anderson acceleration, as in Walker and Ni (2011).
    """

    def __init__(self, size: int) -> None:
        self._changes = np.empty((2, _MEMORY, size))  # of the residual and the image, in a ring
        self._count = 0
        self._last: tuple[Floats, Floats, float] | None = None

    def step(self, residual: Floats, image: Floats) -> Floats:
        """Return how far the fixed point seems to lie from `image`, the map's latest value.

        `residual` is that value less the map's argument.
        """
        square = float(residual @ residual)
        last, self._last = self._last, (residual, image, square)
        if last is None or square > 4 * last[2]:
            self._count = 0  # the map is too far from linear for the old iterates to help
            return np.zeros(len(image))
        self._changes[0, self._count % _MEMORY] = residual - last[0]
        self._changes[1, self._count % _MEMORY] = image - last[1]
        self._count += 1
        residuals, images = self._changes[0, : self._count], self._changes[1, : self._count]
        gram = residuals @ residuals.T
        diagonal = gram.reshape(-1)[:: len(gram) + 1]
        diagonal += 1e-10 * diagonal + 1e-300
        step: Floats = -np.linalg.solve(gram, residuals @ residual) @ images
        longest = np.abs(step).max()
        return step * (_LONGEST_STEP / longest) if longest > _LONGEST_STEP else step


def _repeat(model: Model, induction: Induction) -> Policies:
    """Iterate plainly, which is slower but shows how a model fails."""
    numerics, problem, splines = model.numerics, induction.problem, induction.splines
    # Without costs, the Euler equations of expected utility hold even if the value is unbounded.
    is_recursive = period_at(problem, 0, 0).preferences.recursion != 0
    needs_value = is_recursive or model.has_costs or induction.by_value
    last, last_change, stalled = _heights(splines)[..., 1:], np.full(2, np.inf), 0
    recent: deque[Floats] = deque(maxlen=_MOST_STALLS)
    for _ in range(0, numerics.max_iterations, _PLAIN_BATCH):
        policies, heights = induction.advance([0] * _PLAIN_BATCH), _heights(splines)[..., 1:]
        with np.errstate(all="ignore"):
            change = np.abs(heights / last - 1).max(axis=(1, 2))
            rate = np.minimum(change / last_change, 0.999)
            distance = np.where(change > 0, change * np.maximum(rate / (1 - rate), 1), change)
        policy_settled, value_settled = distance < numerics.tolerance
        if policy_settled and value_settled:
            return policies
        stalled = stalled + 1 if not change[1] < 0.9999 * last_change[1] else 0
        if policy_settled and stalled >= _MOST_STALLS and not needs_value:
            return _without_value(policies)
        if not _COLLAPSED < heights[0, -1, -1] / problem.grid[-1] < np.inf or np.isnan(change[0]):
            raise NoSolutionError(_explain(model, problem.household, "consumption does not settle"))
        recent.append(heights)
        if len(recent) == _MOST_STALLS and _only_cycles(np.array(recent)):
            return policies
        last, last_change = heights, change
    cause = (
        f"it still moves by {np.nanmax(change):.1g} after numerics.max_iterations = "
        f"{numerics.max_iterations} periods"
    )
    raise NoSolutionError(_explain(model, problem.household, cause))


def _only_cycles(recent: Floats) -> bool:
    """Whether the iterates go round a tiny cycle, as a jump passes back and forth over a knot."""
    with np.errstate(all="ignore"):
        steps = np.abs(recent[1:] / recent[:-1] - 1).max()
        drift = np.abs(recent[-1] / recent[0] - 1).max()
        late = np.abs(recent[-2:] / recent[-3:-1] - 1).max()
    if not (drift <= steps < min(_WIDEST_CYCLE, 1.5 * late)):
        return False
    warn(
        f"The infinite horizon settled only to within {steps:.1g}, above numerics.tolerance. "
        "More numerics.grid_points would narrow this."
    )
    return True


def _heights(splines: Floats) -> Floats:
    """Return the marginal values, then the values, by spline and wealth."""
    return np.array([splines[..., MARGINAL_CUBIC], splines[..., VALUE_CUBIC]])


def _discounted_growth(problem: Problem) -> float:
    """Return β·R^ζ, where R is the certainty equivalent of the best portfolio without income.

    It leaves out borrowing and timing the market, and takes the worst state's returns, so it may
    be too low. The bond and preferences are the first state's, as no key yet varies them by state.
    """
    period, rule = period_at(problem, 0, 0), problem.rule
    budget, preferences = period.budget, period.preferences
    shares = (np.linspace(0, 1, 201) if rule[0] == FREE else rule)[:, None]
    returns = problem.household.nodes.returns[0].min(axis=0)
    order = np.argsort(returns)
    ranks = np.cumsum(period.return_probabilities[order]) ** preferences.rank_weighting
    weights = np.diff(ranks, prepend=0).clip(1e-300)
    logs = np.log(portfolio_return(budget, shares, excess_return(budget, returns[order])))
    alpha = 1 - preferences.risk_aversion
    if abs(alpha) < 1e-8:
        equivalents = logs @ weights
    else:
        equivalents = np.logaddexp.reduce(alpha * logs + np.log(weights), 1) / alpha
    growth = np.exp(preferences.substitution * equivalents.max())
    return float(preferences.continuation_weight * growth)


def _guess(splines: Floats, problem: Problem, factor: float) -> None:
    """Start from households that consume income, and wealth at the rate of the very rich."""
    household, grid = problem.household, problem.grid
    preferences = period_at(problem, 0, 0).preferences
    curvature, weight = 1 - preferences.substitution, preferences.consumption_weight
    rate = max(1 - factor ** (1 / curvature), 1e-3)
    weighted = household.net_incomes()[0] * household.nodes.income_probabilities[0]
    by_state = weighted.sum(axis=2).mean(axis=1)
    statuses = household.statuses
    incomes = np.tile(by_state.repeat(len(splines) // statuses // len(by_state)), statuses)
    consumption = incomes[:, None] + rate * grid
    value = 1.0
    if abs(preferences.substitution) > 0.01 and factor < 1:
        value = float(np.clip((weight / rate) ** (1 / preferences.substitution), 1e-3, 1e3))
    marginal = value * (weight * value**curvature) ** (-1 / preferences.risk_aversion)
    splines[:] = 0
    splines[..., KNOT] = grid
    for column, multiple in ((VALUE_CUBIC, value), (MARGINAL_CUBIC, marginal)):
        splines[..., column] = multiple * consumption
        splines[..., column + 1] = multiple * rate


def _without_value(policies: Policies) -> Policies:
    warn(
        "Lifetime utility is unbounded in this model. The policy is the limit of ever longer "
        "lives, and there is no value. A lower preferences.discount_factor would bound it."
    )
    policies.knots[[VALUE, SLOPE]] = np.inf
    return policies


def _explain(model: Model, household: Household, cause: str) -> str:
    """Explain a failure by the sufficient conditions (Haliassos and Michaelides, eqs. 58, 59)."""
    beta, gamma = model.preferences.discount_factor, model.preferences.risk_aversion
    nodes = household.nodes
    by_return = (nodes.growth_probabilities[0, 0] * nodes.growth[0, 0] ** -gamma).sum(axis=1)
    weights = nodes.return_probabilities[0] * by_return
    bonds = beta * household.budget_in(0).bond_return.max() * weights.sum()
    stocks = beta * (household.stock_payoffs()[0] @ weights).max()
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
