"""From the minimum of a criterion to an estimate: errors, the J test, and what is amiss."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import warn
from lifefolio.estimation.base.covariance import column_means, rank, sandwich, sensitivity
from lifefolio.estimation.base.hypotheses import chi_square_test
from lifefolio.estimation.moments.problem import Problem
from lifefolio.estimation.moments.result import GmmEstimate
from lifefolio.estimation.moments.search import Minimum

_ILL_CONDITIONED = 1e-3
_SLOPE_ERROR = 0.01
_ROOT = 1e-6  # the J below which just-identified moments count as solved


def conclude(
    problem: Problem, minimum: Minimum, method: str, steps: int, failure: str | None
) -> GmmEstimate:
    """Return the estimate at `minimum`. `failure` says what did not converge, if anything."""
    minimum = replace(minimum, jacobian=_sharpened(problem, minimum))
    trial, units = minimum.trial, problem.dependence.units
    noise = problem.covariance(trial.point, trial.contributions)
    response = sensitivity(minimum.jacobian, trial.root)
    unidentified = tuple(compress(problem.parameters, np.isnan(response[:, 0])))
    held = (trial.point <= problem.lower) | (trial.point >= problem.upper)
    on_bound = tuple(compress(problem.parameters, held))

    statistic = units * trial.value
    degrees = len(problem.names) - rank(trial.root @ minimum.jacobian)
    if degrees == 0 and statistic < _ROOT:
        statistic = 0
    if len(problem.names) == len(problem.parameters) and statistic >= _ROOT and not on_bound:
        failure = failure or "The search found no point at which the moments are zero"
    if not minimum.jacobian.any():
        failure = failure or "The moments are flat where the search stopped"

    if not _slopes_hold(problem, minimum):
        failure = (
            "jacobian disagrees with finite differences of the moments"
            if problem.jacobian is not None
            else "The moments have no steady slope at the estimate"
        )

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
            f"On a bound: {', '.join(on_bound)}. The errors, intervals and tests assume an "
            "estimate inside the bounds, and do not hold."
        )
    terms, moments = pd.Index(problem.parameters, name="term"), pd.Index(problem.names)
    return GmmEstimate(
        method=method,
        params=pd.Series(trial.point, terms, name="estimate"),
        cov=pd.DataFrame(sandwich(response, noise) / units, terms, terms),
        nobs=units,
        converged=failure is None,
        notes=tuple(warn(note) for note in notes),
        j_test=chi_square_test(statistic, degrees),
        moments=pd.Series(column_means(trial.contributions), moments),
        jacobian=pd.DataFrame(minimum.jacobian, moments, terms),
        moment_cov=pd.DataFrame(noise, moments, moments),
        weight=pd.DataFrame(trial.root.T @ trial.root, moments, moments),
        sensitivity=pd.DataFrame(-response, terms, moments),
        covariance=problem.dependence.kind,
        clusters=problem.dependence.clusters,
        lags=problem.dependence.lags,
        steps=steps,
        on_bound=on_bound,
        unidentified=unidentified,
        problem=problem,
    )


def _sharpened(problem: Problem, minimum: Minimum) -> Floats:
    """Return G, differenced afresh along its principal axes if parameters nearly offset each other.

    Inverting such a G magnifies the rounding in differences taken one parameter at a time.
    """
    trial, weighted = minimum.trial, minimum.trial.root @ minimum.jacobian
    count = len(trial.point)
    if problem.jacobian is not None or rank(weighted) < count:
        return minimum.jacobian
    lengths = np.linalg.norm(weighted, axis=0)
    _, sizes, axes = np.linalg.svd(weighted / lengths, full_matrices=False)
    directions = axes.T / sizes / lengths[:, None]  # each moves the weighted moments by one
    room = np.minimum(trial.point - problem.lower, problem.upper - trial.point)
    with np.errstate(over="ignore"):
        reach = np.min(room[:, None] / np.maximum(np.abs(directions), 1e-300), axis=0) / 2
    if sizes[-1] > _ILL_CONDITIONED or not reach.all():
        return minimum.jacobian
    turned = replace(
        problem,
        moments=lambda along: problem.contributions(trial.point + directions @ along),
        lower=-reach,
        upper=reach,
    )
    slopes: Floats = turned.slopes(np.zeros(count), trial.contributions) * sizes @ axes * lengths
    return slopes


def _slopes_hold(problem: Problem, minimum: Minimum) -> bool:
    """Check G along one direction. A wrong G gives wrong errors, even at the right estimate."""
    trial = minimum.trial
    lengths = np.linalg.norm(trial.root @ minimum.jacobian, axis=0)
    # Each parameter moves the weighted moments by about a standard error. Unequal parts keep two
    # faults from cancelling.
    parts = np.resize([1, -1], len(lengths)) * np.linspace(1, 2, len(lengths)) ** 0.5
    direction = parts / np.where(lengths > 0, lengths, np.inf) / np.sqrt(problem.dependence.units)
    for size in (1e-3, 1e-5, 1e-7):  # a weakly identified model bends within a standard error
        ahead, behind = (
            np.clip(trial.point + sign * size * direction, problem.lower, problem.upper)
            for sign in (1, -1)
        )
        with np.errstate(invalid="ignore", over="ignore"):
            change = column_means(problem.contributions(ahead) - problem.contributions(behind))
            miss = np.linalg.norm(trial.root @ (change - minimum.jacobian @ (ahead - behind)))
        if miss <= _SLOPE_ERROR * np.max(lengths * np.abs(ahead - behind)):
            return True
    return False
