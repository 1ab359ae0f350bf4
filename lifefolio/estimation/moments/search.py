"""The GMM criterion ḡ'Wḡ, and its minimum inside bounds, by steps that depend on no units.

Damped Gauss-Newton steps solve a linear problem at once. They crawl where the moments stay far from
zero, so a step that gains little is followed by a BFGS update of the curvature (Fletcher and Xu
1987). The weight is held as a root R, with W = R'R.
"""

from dataclasses import dataclass

import numpy as np

from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.covariance import SingularMomentsError, column_means, inverse_root
from lifefolio.estimation.moments.problem import Problem

# Gains that remain, as shares of the criterion plus its sampling noise. A gain is a squared
# distance in standard errors.
_SOLVED = 1e-14
_CLOSE = 1e-8  # enough, where rounding lets no step gain more
_FLAT = 1e-9


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The criterion at one point."""

    point: Floats
    contributions: Floats
    root: Floats
    weighted_moments: Floats  # Rḡ
    value: float


@dataclass(frozen=True, eq=False)
class Criterion:
    """Without a `root`, the weights are continuously updated (Hansen, Heaton and Yaron 1996)."""

    problem: Problem
    root: Floats | None

    def at(self, point: Floats, contributions: Floats | None = None) -> Evaluation | None:
        """Evaluate the criterion, or return None where it is not defined."""
        if contributions is None:
            contributions = self.problem.contributions(point)
        with np.errstate(over="ignore", invalid="ignore"):
            means, root = column_means(contributions), self.root
            if not np.isfinite(means).all():
                return None
            if root is None:
                try:
                    covariance = self.problem.covariance(point, contributions)
                    root = inverse_root(covariance, names=self.problem.names)
                except SingularMomentsError:
                    return None
            weighted_moments = root @ means
            value = float(weighted_moments @ weighted_moments)
        if not np.isfinite(value):
            return None
        return Evaluation(point, contributions, root, weighted_moments, value)

    def derivatives(self, here: Evaluation, known: Floats | None = None) -> tuple[Floats, Floats]:
        """Return G, which may be `known` already, and half the criterion's gradient."""
        problem, point, contributions = self.problem, here.point, here.contributions
        if self.root is not None:
            jacobian = problem.jacobian_at(point, contributions) if known is None else known
            return jacobian, (here.root @ jacobian).T @ here.weighted_moments
        multipliers = here.root.T @ here.weighted_moments

        # With the multipliers a = S⁻¹ḡ held fixed, half the gradient is G'a − ½ ∂(a'Sa), and a'Sa
        # is the variance of one column: no difference needs a whole covariance.
        def variance(point: Floats, contributions: Floats) -> float:
            own = problem.dependence.covariance(contributions @ multipliers[:, None])
            return float(own[0, 0] + multipliers @ problem.first_stage(point) @ multipliers)

        columns, rises = [], []
        for stencil in problem.differences.stencils(point, contributions):
            columns.append(sum(weight * column_means(value) for weight, _, value in stencil))
            rises.append(sum(weight * variance(other, value) for weight, other, value in stencil))
        jacobian = np.column_stack(columns)
        if problem.jacobian is not None:
            jacobian = problem.jacobian_at(point, contributions)
        return jacobian, jacobian.T @ multipliers - np.array(rises) / 2


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a search ended."""

    evaluation: Evaluation
    jacobian: Floats
    converged: bool


def minimise(
    criterion: Criterion,
    point: Floats,
    contributions: Floats,
    max_steps: int,
    jacobian: Floats | None = None,
) -> Minimum:
    """Search from `point`, at which the moments have these `contributions` and `jacobian`."""
    problem, current = criterion.problem, criterion.at(point, contributions)
    if current is None:
        raise InputError(
            f"The criterion overflows at {problem.describe(point)}. Rescale the moments, or start "
            "elsewhere."
        )
    jacobian, gradient = criterion.derivatives(current, jacobian)
    curvature, damping = current.root @ jacobian, 0.0
    for iteration in range(max_steps + 1):
        free = np.where(gradient > 0, current.point > problem.lower, current.point < problem.upper)
        weighted = current.root @ jacobian
        gain = -gradient @ _damped_step(weighted, gradient, free, 0)
        noise = _sampling_noise(current)
        if gain <= _SOLVED * (current.value + noise.min()):
            return Minimum(current, jacobian, True)
        if iteration == max_steps:
            break
        better, damping = _descend(criterion, current, curvature, gradient, free, damping)
        if better is None and not np.array_equal(curvature, weighted):
            better, damping = _descend(criterion, current, weighted, gradient, free, 0)
        if better is None:
            break
        jacobian, new_gradient = criterion.derivatives(better)
        move, gradient_change = better.point - current.point, new_gradient - gradient
        expected = -gradient @ move
        surprising = abs(move @ gradient_change - np.sum((weighted @ move) ** 2)) > 0.1 * expected
        if better.value > 0.8 * current.value and move @ gradient_change > 0 and surprising:
            curvature = _bfgs_update(curvature, move, gradient_change)
        else:
            curvature = better.root @ jacobian
        current, gradient = better, new_gradient
    return Minimum(current, jacobian, bool(gain <= _CLOSE * (current.value + noise.mean())))


def _sampling_noise(current: Evaluation) -> Floats:
    """Return roughly what sampling adds to the criterion through each weighted moment."""
    rows = current.contributions[:: max(1, len(current.contributions) // 1000)] @ current.root.T
    noise: Floats = np.mean(rows**2, axis=0) / len(current.contributions)
    return noise[noise > 0] if noise.any() else noise


def _damped_step(curvature: Floats, gradient: Floats, free: Flags, damping: float) -> Floats:
    """Solve (C'C + damping × its diagonal) step = −gradient for the free parameters."""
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
    current: Evaluation,
    curvature: Floats,
    gradient: Floats,
    free: Flags,
    damping: float,
) -> tuple[Evaluation | None, float]:
    """Damp the step until it gains. Return where it leads, and the damping for the next."""
    lower, upper = criterion.problem.lower, criterion.problem.upper
    for _ in range(40):
        step = _damped_step(curvature, gradient, free, damping)
        point = np.clip(current.point + step, lower, upper)
        predicted = -gradient @ (point - current.point)
        if -gradient @ step <= 1e-15 * current.value or np.array_equal(point, current.point):
            break
        other = criterion.at(point) if predicted > 0 else None
        if other is not None and current.value - other.value > 1e-4 * predicted:
            return other, damping / 10 if damping > 1e-9 else 0
        damping = max(4 * damping, 1e-6) if damping > 0.1 else max(10 * damping, 1e-6)
    return None, 0


def _bfgs_update(curvature: Floats, move: Floats, gradient_change: Floats) -> Floats:
    """Return the BFGS update of the curvature C, where C'C stands for half the Hessian."""
    image = curvature @ move
    if not image.any():
        return curvature
    image *= np.sqrt(move @ gradient_change / (image @ image))
    correction = np.outer(image, gradient_change - curvature.T @ image) / (image @ image)
    return np.asarray(curvature + correction)
