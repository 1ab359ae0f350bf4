"""The infinite horizon: repeat one period until it stops changing, or say why it never will."""

from collections import deque

import numpy as np

from lifefolio.calibrations.model import Model
from lifefolio.calibrations.periods import Periods
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import NoSolutionError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.solver.anderson import Anderson
from lifefolio.solver.curves import SLOPE, VALUE
from lifefolio.solver.policies import Policies
from lifefolio.solver.problem import FREE, Problem
from lifefolio.solver.splines import KNOT, MARGINAL_CUBIC, NEXT_TO_NOTHING, VALUE_CUBIC, refit
from lifefolio.solver.stepping import Stepper

_MIXED_BATCH, _PLAIN_BATCH = 3, 10  # periods between two tests of convergence
_MOST_MIXES = 150
_COLLAPSED = 1e-12
_WOBBLE = 1e-3
_PATIENCE = 20  # batches without progress before giving up on the value


@single_blas  # or the mixing would depend on its threads
def iterate(model: Model, stepper: Stepper) -> Policies:
    """Solve ever longer lives until the estimated distance to their limit is within tolerance."""
    problem, arrivals = stepper.problem, stepper.arrivals
    factor = _patience_of_the_rich(problem)
    if problem.taste.substitution > 0 and factor >= 1:
        cause = "saving for ever beats any consumption"
        raise NoSolutionError(_explain(model, problem.periods, cause))
    _guess(arrivals, problem, factor)
    policies = _accelerate(model, stepper)
    if policies is None:
        _guess(arrivals, problem, factor)
        policies = _repeat(model, stepper)
    return policies


def _accelerate(model: Model, stepper: Stepper) -> Policies | None:
    """Iterate on the logs of the splines' heights with Anderson mixing. None if that fails."""
    numerics, problem, arrivals = model.numerics, stepper.problem, stepper.arrivals
    splines, gamma = arrivals.reshape(-1, *arrivals.shape[2:]), problem.taste.risk_aversion
    stepper.advance([0])
    start = _heights(arrivals)
    mixer = Anderson(start.size)
    for turn in range(min(_MOST_MIXES, numerics.max_iterations // _MIXED_BATCH)):
        policies, heights = stepper.advance([0] * _MIXED_BATCH), _heights(arrivals)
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
        refit(splines, problem.grid, start, gamma, stepper.by_value, problem.is_linear)
    return None


def _repeat(model: Model, stepper: Stepper) -> Policies:
    """Iterate plainly, which is slower but shows how a model fails."""
    numerics, problem, arrivals = model.numerics, stepper.problem, stepper.arrivals
    # Without costs, the Euler equations of expected utility hold even if the value is unbounded.
    needs_value = problem.taste.recursion != 0 or model.has_costs or stepper.by_value
    last, last_change, stalled = _heights(arrivals)[..., 1:], np.full(2, np.inf), 0
    recent: deque[Floats] = deque(maxlen=_PATIENCE)
    for _ in range(0, numerics.max_iterations, _PLAIN_BATCH):
        policies, heights = stepper.advance([0] * _PLAIN_BATCH), _heights(arrivals)[..., 1:]
        with np.errstate(all="ignore"):
            change = np.abs(heights / last - 1).max(axis=(1, 2))
            rate = np.minimum(change / last_change, 0.999)
            distance = np.where(change > 0, change * np.maximum(rate / (1 - rate), 1), change)
        policy_settled, value_settled = distance < numerics.tolerance
        if policy_settled and value_settled:
            return policies
        stalled = stalled + 1 if not change[1] < 0.9999 * last_change[1] else 0
        if policy_settled and stalled >= _PATIENCE and not needs_value:
            return _without_value(policies)
        if not _COLLAPSED < heights[0, -1, -1] / problem.grid[-1] < np.inf or np.isnan(change[0]):
            raise NoSolutionError(_explain(model, problem.periods, "consumption does not settle"))
        recent.append(heights)
        if len(recent) == _PATIENCE and _only_wobbles(np.array(recent)):
            return policies
        last, last_change = heights, change
    cause = (
        f"it still moves by {np.nanmax(change):.1g} after numerics.max_iterations = "
        f"{numerics.max_iterations} periods"
    )
    raise NoSolutionError(_explain(model, problem.periods, cause))


def _only_wobbles(recent: Floats) -> bool:
    """Whether the iterates go round a tiny cycle, as a jump passes back and forth over a knot."""
    with np.errstate(all="ignore"):
        steps = np.abs(recent[1:] / recent[:-1] - 1).max()
        drift = np.abs(recent[-1] / recent[0] - 1).max()
        late = np.abs(recent[-2:] / recent[-3:-1] - 1).max()
    if not (drift <= steps < min(_WOBBLE, 1.5 * late)):
        return False
    warn(
        f"The infinite horizon settled only to within {steps:.1g}, above numerics.tolerance. "
        "More numerics.grid_points would narrow this."
    )
    return True


def _heights(arrivals: Floats) -> Floats:
    """Return the marginal values, then the values, by spline and wealth."""
    splines = arrivals.reshape(-1, *arrivals.shape[2:])
    return np.array([splines[..., MARGINAL_CUBIC], splines[..., VALUE_CUBIC]])


def _patience_of_the_rich(problem: Problem) -> float:
    """Return β·R^ζ, where R is the certainty equivalent of the best portfolio without income.

    It leaves out borrowing and timing the market, and takes the worst state, so it may be too low.
    """
    periods, taste, rule = problem.periods, problem.taste, problem.rule
    shares = (np.linspace(0, 1, 201) if rule[0] == FREE else rule)[:, None]
    returns = periods.returns.min(axis=0)
    order = np.argsort(returns)
    chances = np.diff(np.cumsum(periods.return_chances[order]) ** taste.rank, prepend=0).clip(
        1e-300
    )
    logs = np.log(periods.bond_return + shares * (returns[order] - periods.bond_return))
    alpha = 1 - taste.risk_aversion
    if abs(alpha) < 1e-8:
        equivalents = logs @ chances
    else:
        equivalents = np.logaddexp.reduce(alpha * logs + np.log(chances), 1) / alpha
    return float(taste.future[0] * np.exp(taste.substitution * equivalents.max()))


def _guess(arrivals: Floats, problem: Problem, factor: float) -> None:
    """Start from households that consume income, and wealth at the rate of the very rich."""
    periods, taste, grid = problem.periods, problem.taste, problem.grid
    curvature, present = 1 - taste.substitution, taste.present[0]
    rate = max(1 - factor ** (1 / curvature), 1e-3)
    incomes = (periods.incomes[0] * periods.income_chances[0]).sum(axis=2).mean(axis=1)
    consumption = incomes.repeat(arrivals.shape[1] // len(incomes))[:, None] + rate * grid
    value = 1.0
    if abs(taste.substitution) > 0.01 and factor < 1:
        value = float(np.clip((present / rate) ** (1 / taste.substitution), 1e-3, 1e3))
    marginal = value * (present * value**curvature) ** (-1 / taste.risk_aversion)
    arrivals[:] = 0
    arrivals[..., KNOT] = grid
    for column, multiple in ((VALUE_CUBIC, value), (MARGINAL_CUBIC, marginal)):
        arrivals[..., column] = multiple * consumption
        arrivals[..., column + 1] = multiple * rate


def _without_value(policies: Policies) -> Policies:
    warn(
        "Lifetime utility is unbounded in this model. The policy is the limit of ever longer "
        "lives, and there is no value. A lower preferences.discount_factor would bound it."
    )
    policies.knots[[VALUE, SLOPE]] = np.inf
    return policies


def _explain(model: Model, periods: Periods, cause: str) -> str:
    """Explain a failure by the sufficient conditions (Haliassos and Michaelides, eqs. 58, 59)."""
    beta, gamma = model.preferences.discount_factor, model.preferences.risk_aversion
    by_market = (periods.growth_chances[0] * periods.growth[0] ** -gamma).sum(axis=1)
    weights = periods.return_chances * by_market
    bonds, stocks = (
        beta * periods.bond_return * weights.sum(),
        beta * (periods.returns @ weights).max(),
    )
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
