"""The covariance of an estimate of the Euler equations, and the doubts about it."""

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.estimation.euler.fitting import Fit, sensitivity

LARGEST_LOG = 300.0  # of a discount factor whose variance floating point can hold
_AS_GOOD = 3.84  # the 95% point of χ²(1)
_ROOT = 1e-4
_FEW_DATES = 5  # for each moment


def log_discount_factor(found: Fit) -> float:
    """Return the log of the estimate of δ."""
    return found.local.log_discount + float(np.log1p(found.trial.markup))


def log_covariance(found: Fit) -> Floats:
    """Return the sandwich covariance of risk aversion, log δ and any joint parameters."""
    local, markup = found.local, found.trial.markup
    response, first_stage = sensitivity(found)[0], local.conditions.first_stage
    direct = local.discount_slopes(local.logs.ownership_slopes)
    chain = np.eye(len(response))  # from the markup to log δ
    chain[1, :2] = local.discount_slopes(local.logs.slope[:, None])[0], 1 / (1 + markup)
    if local.conditions.stacked:
        chain[1, 2:] = direct
    response = chain @ response
    covariance = response @ local.covariance(markup) @ response.T
    if first_stage is not None:  # it moves δ through (59) too, and not only through the moments
        counted = (1 + markup) * response @ local.ownership_slopes
        whole = counted + np.array([0 * direct, direct])
        covariance += whole @ first_stage @ whole.T - counted @ first_stage @ counted.T
    return np.asarray(covariance + covariance.T) / 2


def failures(found: Fit, grid: Floats) -> list[str]:
    """Return the reasons, if any, why the fit has not converged."""
    conditions, reasons = found.local.conditions, []
    if found.risk_aversion in (grid[0], grid[-1]):
        reasons.append(
            f"Risk aversion is at the edge of the search, {grid[0]:g} to {grid[-1]:g}, so its "
            "standard error and the J test do not hold. Widen bounds, or use s_set."
        )
    elif conditions.count == conditions.free + 1 and found.trial.objective > _ROOT:
        reasons.append(
            f"No risk aversion from {grid[0]:g} to {grid[-1]:g} solves the moments. This one comes "
            "nearest, and its standard error does not hold. Use s_set."
        )
    elif not sensitivity(found)[1]:
        reasons.append("The moments do not identify the parameters at this estimate. Use s_set.")
    if not found.settled:
        reasons.append("The iteration did not settle. Use s_set, or another method.")
    if abs(logged := log_discount_factor(found)) > LARGEST_LOG:
        reasons.append(
            f"The discount factor is exp({logged:.0f}), and is shown as exp(±{LARGEST_LOG:.0f}). "
            "Read log_discount_factor, and look for extreme consumption growth."
        )
    return reasons


def doubts(found: Fit) -> list[str]:
    """Return what a user should know about a fit, even one that converged."""
    best, *others = found.minima
    conditions, notes = found.local.conditions, []
    if rivals := [each for each in others if each.objective < best.objective + _AS_GOOD]:
        listed = ", ".join(f"{each.risk_aversion:.4g} ({each.objective:.2f})" for each in rivals)
        notes.append(
            f"Another minimum or root is about as good as risk aversion {best.risk_aversion:.4g} "
            f"(objective {best.objective:.2f}): {listed}. Use s_set in place of the standard error."
        )
    if len(conditions.dates) < _FEW_DATES * max(conditions.prices.shape[1], 4):
        notes.append(
            f"With only {len(conditions.dates)} dates, the standard errors, the J test and S-sets "
            "are rough. More households do not make up for few dates."
        )
    return notes
