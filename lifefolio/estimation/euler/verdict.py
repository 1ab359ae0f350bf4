"""The covariance of an estimate of the Euler equations, and the doubts about it."""

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.estimation.euler.fitting import Fit, influences, sensitivity

LARGEST_LOG = 300.0  # of a discount factor whose variance floating point can hold
_AS_GOOD = 3.84  # the 95% point of χ²(1)
_ROOT = 1e-4
_COLLAPSED = 1e-3
_PULL = 0.1  # of the estimate
_FEW_DATES = 5  # for each moment


def log_discount_factor(found: Fit) -> float:
    """Return the log of the estimate of δ."""
    return found.local.log_discount + float(np.log1p(found.trial.markup))


def log_covariance(found: Fit) -> Floats:
    """Return the sandwich covariance of risk aversion, log δ and any joint parameters."""
    local, influence = found.local, influences(found)
    chain = np.eye(len(influence))  # from the markup to log δ
    chain[1, 0] = local.discount_slopes(local.logs.slope[:, None])[0]
    chain[1, 1] = 1 / (1 + found.trial.markup)
    if local.conditions.stacked:
        chain[1, 2:] = local.discount_slopes(local.logs.ownership_slopes)
    influence = chain @ influence
    return influence @ influence.T


def failures(found: Fit, grid: Floats) -> list[str]:
    """Return the reasons, if any, why the fit has not converged."""
    conditions, reasons = found.local.conditions, []
    if found.risk_aversion in (grid[0], grid[-1]):
        reasons.append(
            f"Risk aversion is at the edge of the search, {grid[0]:g} to {grid[-1]:g}, so its "
            "standard error and the J test do not hold. Widen bounds, or use s_set."
        )
    elif abs(found.risk_aversion) < _COLLAPSED and conditions.prices.shape[1] > 2:
        reasons.append(
            "Risk aversion has collapsed to 0, where the bond's moments have next to no variance, "
            "so its standard error and the J test do not hold. Use s_set."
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


def doubts(found: Fit, method: str) -> list[str]:
    """Return what a user should know about a fit, even one that converged."""
    best, *others = found.minima
    conditions, notes = found.local.conditions, []
    if rivals := [each for each in others if each.objective < best.objective + _AS_GOOD]:
        listed = ", ".join(f"{each.risk_aversion:.4g} ({each.objective:.2f})" for each in rivals)
        notes.append(
            f"Another minimum or root is about as good as risk aversion {best.risk_aversion:.4g} "
            f"(objective {best.objective:.2f}): {listed}. Use s_set in place of the standard error."
        )
    # Noise in each of the bond's instrumented moments grows with γ, so that under a fixed weight
    # it acts as an observation of γ = 0 with a standard error of γ.
    instruments, variance = conditions.prices.shape[1] // 2 - 1, np.sum(influences(found)[0] ** 2)
    if method != "continuous" and instruments * variance > _PULL * best.risk_aversion**2:
        notes.append(
            "Risk aversion is weakly identified. The instruments may then pull it toward 0, with "
            "too small a standard error. Use s_set, and compare instruments=[]."
        )
    if len(conditions.dates) < _FEW_DATES * max(conditions.prices.shape[1], 4):
        notes.append(
            f"With only {len(conditions.dates)} dates, the standard errors, the J test and S-sets "
            "are rough. More households do not make up for few dates."
        )
    return notes
