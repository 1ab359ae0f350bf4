"""Minimise a GMM criterion inside bounds, by steps that do not depend on any units.

Damped Gauss-Newton steps solve a linear problem at once. They crawl where the moments stay far from
zero, so a step that gains little is followed by a BFGS update of the curvature (Fletcher and Xu).
"""

from dataclasses import dataclass

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.moments.criterion import Criterion, Trial

# Gains that remain, as shares of the criterion plus its sampling noise. A gain is a squared
# distance in standard errors.
_SOLVED = 1e-14
_CLOSE = 1e-8  # enough, where rounding lets no step gain more
_FLAT = 1e-9


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a search ended."""

    trial: Trial
    jacobian: Floats
    converged: bool


def minimise(
    criterion: Criterion,
    point: Floats,
    contributions: Floats,
    max_steps: int,
    slopes: Floats | None = None,
) -> Minimum:
    """Search from `point`, at which the moments have these `contributions` and `slopes`."""
    problem, trial = criterion.problem, criterion.at(point, contributions)
    if trial is None:
        raise InputError(
            f"The criterion overflows at {problem.describe(point)}. Rescale the moments, or start "
            "elsewhere."
        )
    jacobian, gradient = criterion.slopes(trial, slopes)
    curvature, damping = trial.root @ jacobian, 0.0
    for iteration in range(max_steps + 1):
        held = np.where(gradient > 0, trial.point <= problem.lower, trial.point >= problem.upper)
        weighted = trial.root @ jacobian
        gain = -gradient @ _step(weighted, gradient, ~held, 0)
        noise = _noise(trial)
        if gain <= _SOLVED * (trial.value + noise.min()):
            return Minimum(trial, jacobian, True)
        if iteration == max_steps:
            break
        better, damping = _descend(criterion, trial, curvature, gradient, ~held, damping)
        if better is None and not np.array_equal(curvature, weighted):
            better, damping = _descend(criterion, trial, weighted, gradient, ~held, 0)
        if better is None:
            break
        jacobian, new_gradient = criterion.slopes(better)
        move, turn = better.point - trial.point, new_gradient - gradient
        expected = -gradient @ move
        surprising = abs(move @ turn - np.sum((weighted @ move) ** 2)) > 0.1 * expected
        if better.value > 0.8 * trial.value and move @ turn > 0 and surprising:
            curvature = _updated(curvature, move, turn)
        else:
            curvature = better.root @ jacobian
        trial, gradient = better, new_gradient
    return Minimum(trial, jacobian, bool(gain <= _CLOSE * (trial.value + noise.mean())))


def _noise(trial: Trial) -> Floats:
    """Return roughly what sampling adds to the criterion through each weighted moment."""
    rows = trial.contributions[:: max(1, len(trial.contributions) // 1000)] @ trial.root.T
    noise: Floats = np.mean(rows**2, axis=0) / len(trial.contributions)
    return noise[noise > 0] if noise.any() else noise


def _step(curvature: Floats, gradient: Floats, free: np.ndarray, damping: float) -> Floats:
    """Solve (R'R + damping × its diagonal) step = −gradient for the free parameters."""
    lengths = np.linalg.norm(curvature, axis=0)
    free, step = free & (lengths > 0), np.zeros_like(gradient)
    if free.any():
        _, sizes, axes = np.linalg.svd(curvature[:, free] / lengths[free], full_matrices=False)
        sizes, axes = sizes[sizes > _FLAT], axes[sizes > _FLAT]
        along = axes @ (gradient[free] / lengths[free]) / (sizes**2 + damping)
        step[free] = -(along @ axes) / lengths[free]
    return step


def _descend(
    criterion: Criterion,
    trial: Trial,
    curvature: Floats,
    gradient: Floats,
    free: np.ndarray,
    damping: float,
) -> tuple[Trial | None, float]:
    """Damp the step until it gains. Return where it leads, and the damping for the next."""
    lower, upper = criterion.problem.lower, criterion.problem.upper
    for _ in range(40):
        step = _step(curvature, gradient, free, damping)
        point = np.clip(trial.point + step, lower, upper)
        promised = -gradient @ (point - trial.point)
        if -gradient @ step <= 1e-15 * trial.value or np.array_equal(point, trial.point):
            break
        other = criterion.at(point) if promised > 0 else None
        if other is not None and trial.value - other.value > 1e-4 * promised:
            return other, damping / 10 if damping > 1e-9 else 0
        damping = max(4 * damping, 1e-6) if damping > 0.1 else max(10 * damping, 1e-6)
    return None, 0


def _updated(curvature: Floats, move: Floats, turn: Floats) -> Floats:
    """Return the BFGS update of R, where R'R stands for half the Hessian."""
    image = curvature @ move
    if not image.any():
        return curvature
    image *= np.sqrt(move @ turn / (image @ image))
    updated: Floats = curvature + np.outer(image, turn - curvature.T @ image) / (image @ image)
    return updated
