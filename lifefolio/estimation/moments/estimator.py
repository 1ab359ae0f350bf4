"""Two-step, iterated and continuously updated GMM (Hansen 1982; Hansen, Heaton and Yaron 1996).

`gmm` checks the problem and takes a first step, `_reweight` takes the efficient ones, and
`_inference` gives the errors, the J test, and notes on what is amiss.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn, whole_number
from lifefolio.core.jobs.threads import single_blas
from lifefolio.estimation.base.checks import one_of
from lifefolio.estimation.base.covariance import (
    column_means,
    inverse_root,
    rank,
    sandwich_within_bounds,
)
from lifefolio.estimation.base.hypotheses import chi_square_test
from lifefolio.estimation.moments.problem import (
    Bounds,
    ParameterFunction,
    Problem,
    call_as_table,
    checked_bounds,
    dependence,
    moment_names,
    require_finite,
    starting_point,
)
from lifefolio.estimation.moments.result import GmmEstimate
from lifefolio.estimation.moments.search import Criterion, Minimum, minimise

METHODS = {
    "two-step": "Two-step GMM",
    "iterated": "Iterated GMM",
    "continuous": "Continuously updated GMM",
}
_SETTLED = 1e-6  # standard errors
_ILL_CONDITIONED = 1e-3
_JACOBIAN_ERROR = 0.01
_ROOT = 1e-6  # the J below which just-identified moments count as solved


@single_blas
def gmm(
    moments: ParameterFunction,
    start: "Mapping[str, float] | pd.Series[float]",
    *,
    jacobian: ParameterFunction | None = None,
    method: str = "two-step",
    covariance: str = "robust",
    cluster: Any = None,
    lags: int | None = None,
    center: bool = True,
    initial_weight: Any = None,
    bounds: Bounds | None = None,
    names: Sequence[str] | None = None,
    added_covariance: ParameterFunction | None = None,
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
    lower, upper = checked_bounds(bounds, parameters, point)
    contributions = call_as_table(moments, point)
    units, count = contributions.shape
    if count < len(point):
        raise InputError(
            f"There are fewer moments ({count}) than parameters ({len(point)}). Add moments, and "
            "check that each is a column."
        )
    problem = Problem(
        moments=moments,
        jacobian=jacobian,
        added_covariance=added_covariance,
        parameters=parameters,
        names=moment_names(names, count),
        lower=lower,
        upper=upper,
        dependence=dependence(units, covariance, cluster, lags, center),
    )
    problem.dependence.require_enough(count)
    require_finite(contributions, problem.names, "at the start")

    criterion = Criterion(problem, _initial_root(initial_weight, count))
    first = minimise(criterion, point, contributions, max_steps)
    last, steps, failure = _reweight(problem, first, method, max_steps)
    return _inference(problem, last, METHODS[method], steps, failure)


def _initial_root(weight: Any, moments: int) -> Floats:
    """Return the root of the first step's weight matrix, the identity by default."""
    if weight is None:
        return np.eye(moments)
    need = f"a symmetric, positive semidefinite matrix of {moments} by {moments} finite numbers"
    try:
        matrix = np.asarray(weight, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"initial_weight is {weight!r:.60}, but must be {need}.") from None
    if matrix.shape != (moments, moments):
        raise InputError(f"initial_weight has the shape {matrix.shape}, but must be {need}.")
    if np.isfinite(matrix).all() and matrix.any():
        scales = np.sqrt(np.abs(np.diag(matrix)))
        scales[scales == 0] = 1
        scaled = matrix / np.outer(scales, scales)
        variances, axes = np.linalg.eigh((scaled + scaled.T) / 2)
        if variances[0] > -1e-10 and np.allclose(scaled, scaled.T, rtol=0, atol=1e-6):
            root: Floats = (axes * np.sqrt(np.maximum(variances, 0))).T * scales
            return root
    raise InputError(f"initial_weight must be {need}.")


def _reweight(
    problem: Problem, first: Minimum, method: str, max_steps: int
) -> tuple[Minimum, int, str | None]:
    """Return the efficient estimate, the number of searches, and what failed to converge."""

    def efficient_step(previous: Minimum, *, continuous: bool = False) -> Minimum:
        point, contributions = previous.evaluation.point, previous.evaluation.contributions
        root = inverse_root(problem.covariance(point, contributions), names=problem.names)
        criterion = Criterion(problem, None if continuous else root)
        return minimise(criterion, point, contributions, max_steps, previous.jacobian)

    previous, last, steps = first, efficient_step(first), 2
    if method == "continuous":
        last, steps = efficient_step(last, continuous=True), 3
    while method == "iterated" and _distance(previous, last) > _SETTLED:
        if steps > max_steps:
            return last, steps, f"The iterated weights had not settled after {steps} steps"
        previous, last, steps = last, efficient_step(last), steps + 1
    if not last.converged:
        return last, steps, "The search stopped short of a minimum"
    overidentified = len(problem.names) > len(problem.parameters)
    if method == "two-step" and overidentified and not first.converged:
        return last, steps, "The first step, which sets the weights, stopped short of a minimum"
    return last, steps, None


def _distance(previous: Minimum, last: Minimum) -> float:
    """Return how far apart two estimates lie, in standard errors."""
    end = last.evaluation
    move: Floats = end.root @ last.jacobian @ (end.point - previous.evaluation.point)
    return float(np.sqrt(len(end.contributions) * (move @ move)))


def _inference(
    problem: Problem, minimum: Minimum, method: str, steps: int, failure: str | None
) -> GmmEstimate:
    """Return the estimate at `minimum`. `failure` says what did not converge, if anything."""
    minimum = replace(minimum, jacobian=_refined_jacobian(problem, minimum))
    end, units = minimum.evaluation, problem.dependence.units
    moment_cov = problem.covariance(end.point, end.contributions)
    at_bound = (end.point <= problem.lower) | (end.point >= problem.upper)
    response, cov = sandwich_within_bounds(minimum.jacobian, end.root, moment_cov, ~at_bound)
    unidentified = tuple(compress(problem.parameters, np.isnan(response[:, 0])))
    on_bound = tuple(compress(problem.parameters, at_bound))

    statistic = units * end.value  # Hansen's J
    degrees = len(problem.names) - rank(end.root @ minimum.jacobian)
    if degrees == 0 and statistic < _ROOT:
        statistic = 0
    if len(problem.names) == len(problem.parameters) and statistic >= _ROOT and not on_bound:
        failure = failure or "The search found no point at which the moments are zero"
    if not minimum.jacobian.any():
        failure = failure or "The moments are flat where the search stopped"
    if not _jacobian_holds(problem, minimum):
        failure = (
            "jacobian disagrees with finite differences of the moments"
            if problem.jacobian is not None
            else "The moments have no steady slope at the estimate"
        )

    terms, moments = pd.Index(problem.parameters, name="term"), pd.Index(problem.names)
    return GmmEstimate(
        method=method,
        params=pd.Series(end.point, terms, name="estimate"),
        cov=pd.DataFrame(cov / units, terms, terms),
        nobs=units,
        converged=failure is None,
        notes=_warnings(failure, unidentified, on_bound),
        j_test=chi_square_test(statistic, degrees),
        moments=pd.Series(column_means(end.contributions), moments),
        jacobian=pd.DataFrame(minimum.jacobian, moments, terms),
        moment_cov=pd.DataFrame(moment_cov, moments, moments),
        weight=pd.DataFrame(end.root.T @ end.root, moments, moments),
        sensitivity=pd.DataFrame(-response, terms, moments),
        covariance=problem.dependence.kind,
        clusters=problem.dependence.clusters,
        lags=problem.dependence.lags,
        steps=steps,
        on_bound=on_bound,
        unidentified=unidentified,
        problem=problem,
    )


def _warnings(
    failure: str | None, unidentified: tuple[str, ...], on_bound: tuple[str, ...]
) -> tuple[str, ...]:
    notes = []
    if failure:
        notes.append(
            f"{failure}, so the estimates, errors and tests are not valid. Try another start, "
            "bounds or a higher max_steps, and check that the moments are smooth."
        )
    if unidentified:
        notes.append(
            f"The moments do not identify {', '.join(unidentified)} at the estimate: other values "
            "fit as well, and the standard errors are NaN. Fix a parameter, add moments, or start "
            "elsewhere."
        )
    if on_bound:
        notes.append(
            f"On a bound: {', '.join(on_bound)}. The other parameters' errors hold it fixed "
            "there. Its own error and interval, and the tests, assume an estimate inside the "
            "bounds, and do not hold."
        )
    return tuple(map(warn, notes))


def _refined_jacobian(problem: Problem, minimum: Minimum) -> Floats:
    """Return G, differenced afresh along its principal axes if parameters nearly offset each other.

    Inverting such a G magnifies the rounding in differences taken one parameter at a time.
    """
    end, weighted = minimum.evaluation, minimum.evaluation.root @ minimum.jacobian
    count = len(end.point)
    if problem.jacobian is not None or rank(weighted) < count:
        return minimum.jacobian
    lengths = np.linalg.norm(weighted, axis=0)
    _, sizes, axes = np.linalg.svd(weighted / lengths, full_matrices=False)
    directions = axes.T / sizes / lengths[:, None]  # each moves the weighted moments by one
    room = np.minimum(end.point - problem.lower, problem.upper - end.point)
    with np.errstate(over="ignore"):
        radius = np.min(room[:, None] / np.maximum(np.abs(directions), 1e-300), axis=0) / 2
    if sizes[-1] > _ILL_CONDITIONED or not radius.all():
        return minimum.jacobian
    rotated = replace(
        problem,
        moments=lambda along: problem.contributions(end.point + directions @ along),
        lower=-radius,
        upper=radius,
    )
    along_axes = rotated.jacobian_at(np.zeros(count), end.contributions)
    return np.asarray(along_axes * sizes @ axes * lengths)


def _jacobian_holds(problem: Problem, minimum: Minimum) -> bool:
    """Check G along one direction. A wrong G gives wrong errors, even at the right estimate."""
    end = minimum.evaluation
    lengths = np.linalg.norm(end.root @ minimum.jacobian, axis=0)
    # Each parameter moves the weighted moments by about a standard error. Unequal parts keep two
    # faults from cancelling.
    parts = np.resize([1, -1], len(lengths)) * np.linspace(1, 2, len(lengths)) ** 0.5
    direction = parts / np.where(lengths > 0, lengths, np.inf) / np.sqrt(problem.dependence.units)
    for size in (1e-3, 1e-5, 1e-7):  # a weakly identified model bends within a standard error
        ahead, behind = (
            np.clip(end.point + sign * size * direction, problem.lower, problem.upper)
            for sign in (1, -1)
        )
        with np.errstate(invalid="ignore", over="ignore"):
            change = column_means(problem.contributions(ahead) - problem.contributions(behind))
            miss = np.linalg.norm(end.root @ (change - minimum.jacobian @ (ahead - behind)))
        if miss <= _JACOBIAN_ERROR * np.max(lengths * np.abs(ahead - behind)):
            return True
    return False
