"""The criterion ḡ'Wḡ, with weights that are fixed or that move with the parameters."""

from dataclasses import dataclass

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.covariance import column_means
from lifefolio.estimation.moments.problem import Problem
from lifefolio.estimation.moments.weights import SingularMomentsError, efficient_root


@dataclass(frozen=True, eq=False)
class Trial:
    """The criterion at one point."""

    point: Floats
    contributions: Floats
    root: Floats
    gaps: Floats  # Tḡ
    value: float


@dataclass(frozen=True, eq=False)
class Criterion:
    """Without a `root`, the weights are continuously updated."""

    problem: Problem
    root: Floats | None

    def at(self, point: Floats, contributions: Floats | None = None) -> Trial | None:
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
                    root = efficient_root(covariance, self.problem.names)
                except SingularMomentsError:
                    return None
            gaps = root @ means
            value = float(gaps @ gaps)
        return Trial(point, contributions, root, gaps, value) if np.isfinite(value) else None

    def slopes(self, trial: Trial, known: Floats | None = None) -> tuple[Floats, Floats]:
        """Return G, which may be `known` already, and half the criterion's gradient."""
        problem, tilt = self.problem, trial.root.T @ trial.gaps
        if self.root is not None:
            jacobian = problem.slopes(trial.point, trial.contributions) if known is None else known
            return jacobian, (trial.root @ jacobian).T @ trial.gaps

        # With a = S⁻¹ḡ held fixed, half the gradient is G'a − ½ ∂(a'Sa), and a'Sa is the variance
        # of a single column: no difference needs a whole covariance.
        def spread(point: Floats, contributions: Floats) -> float:
            own = problem.dependence.covariance(contributions @ tilt[:, None])
            return float(own[0, 0] + tilt @ problem.added(point) @ tilt)

        columns, widening = [], []
        for stencil in problem.differences.stencils(trial.point, trial.contributions):
            columns.append(sum(weight * column_means(value) for weight, _, value in stencil))
            widening.append(sum(weight * spread(point, value) for weight, point, value in stencil))
        jacobian = np.column_stack(columns)
        if problem.jacobian is not None:
            jacobian = problem.slopes(trial.point, trial.contributions)
        return jacobian, jacobian.T @ tilt - np.array(widening) / 2
