"""Two-step, iterated and continuously updated GMM."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.checks import one_of
from lifefolio.estimation.moments.covariance import dependence
from lifefolio.estimation.moments.criterion import Criterion
from lifefolio.estimation.moments.inference import conclude
from lifefolio.estimation.moments.problem import (
    Bounds,
    OfPoint,
    Problem,
    as_table,
    box,
    moment_names,
    require_finite,
    starting_point,
)
from lifefolio.estimation.moments.result import GmmEstimate
from lifefolio.estimation.moments.search import Minimum, minimise
from lifefolio.estimation.moments.weights import efficient_root, initial_root

METHODS = {
    "two-step": "Two-step GMM",
    "iterated": "Iterated GMM",
    "continuous": "Continuously updated GMM",
}
_SETTLED = 1e-6  # standard errors


@single_blas
def gmm(
    moments: OfPoint,
    start: "Mapping[str, float] | pd.Series[float]",
    *,
    jacobian: OfPoint | None = None,
    method: str = "two-step",
    covariance: str = "robust",
    cluster: Any = None,
    lags: int | None = None,
    center: bool = True,
    initial_weight: Any = None,
    bounds: Bounds | None = None,
    names: Sequence[str] | None = None,
    added_covariance: OfPoint | None = None,
    max_steps: int = 200,
) -> GmmEstimate:
    """Estimate the parameters at which `moments` have a mean of zero.

    `moments(point)` returns a row for each unit and a column for each moment, given an array in
    the order of `start`. `jacobian(point)` returns the slopes of the columns' means, moments by
    parameters. `names` names the moments, and `bounds` is `{parameter: (lower, upper)}`.

    `added_covariance(point)` is added to S, the covariance of √units times the mean moment. For an
    independent first stage with covariance V, in which the mean has slopes D, it is units × DVD'.

    `max_steps` limits the steps of each search, and the updates of iterated weights.
    """
    one_of("method", method, METHODS)
    max_steps = whole_number("max_steps", max_steps, 1)
    parameters, point = starting_point(start)
    lower, upper = box(bounds, parameters, point)
    contributions = as_table(moments, point)
    units, count = contributions.shape
    if count < len(point):
        raise InputError(
            f"There are fewer moments ({count}) than parameters ({len(point)}). Add moments, and "
            "check that each is a column."
        )
    labels, ties = moment_names(names, count), dependence(units, covariance, cluster, lags, center)
    ties.require_enough(count)
    require_finite(contributions, labels, "at the start")
    problem = Problem(moments, jacobian, added_covariance, parameters, labels, lower, upper, ties)

    criterion = Criterion(problem, initial_root(initial_weight, count))
    first = minimise(criterion, point, contributions, max_steps)
    last, steps, failure = _reweight(problem, first, method, max_steps)
    return conclude(problem, last, METHODS[method], steps, failure)


def _reweight(
    problem: Problem, first: Minimum, method: str, max_steps: int
) -> tuple[Minimum, int, str | None]:
    """Return the efficient estimate, the number of searches, and what failed to converge."""

    def after(previous: Minimum, continuous: bool = False) -> Minimum:
        point, contributions = previous.trial.point, previous.trial.contributions
        root = efficient_root(problem.covariance(point, contributions), problem.names)
        criterion = Criterion(problem, None if continuous else root)
        return minimise(criterion, point, contributions, max_steps, previous.jacobian)

    previous, last, steps = first, after(first), 2
    if method == "continuous":
        last, steps = after(last, continuous=True), 3
    while method == "iterated" and _distance(previous, last) > _SETTLED:
        if steps > max_steps:
            return last, steps, f"The iterated weights had not settled after {steps} steps"
        previous, last, steps = last, after(last), steps + 1
    if not last.converged:
        return last, steps, "The search stopped short of a minimum"
    overidentified = len(problem.names) > len(problem.parameters)
    if method == "two-step" and overidentified and not first.converged:
        return last, steps, "The first step, which sets the weights, stopped short of a minimum"
    return last, steps, None


def _distance(previous: Minimum, last: Minimum) -> float:
    """Return how far apart two estimates lie, in standard errors."""
    move: Floats = last.trial.root @ last.jacobian @ (last.trial.point - previous.trial.point)
    return float(np.sqrt(len(last.trial.contributions) * (move @ move)))
