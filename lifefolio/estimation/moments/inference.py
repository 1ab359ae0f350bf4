"""From the minimum of a criterion to an estimate: errors, the J test, and what is amiss."""

from itertools import compress

import numpy as np
import pandas as pd

from lifefolio.core.errors import warn
from lifefolio.estimation.moments.covariance import column_means
from lifefolio.estimation.moments.hypotheses import chi_square_test
from lifefolio.estimation.moments.problem import Problem
from lifefolio.estimation.moments.result import GmmEstimate
from lifefolio.estimation.moments.search import Minimum
from lifefolio.estimation.sandwich import rank, sandwich, sensitivity

_ROOT = 1e-6  # the J below which just-identified moments count as solved


def conclude(
    problem: Problem, minimum: Minimum, method: str, steps: int, failure: str | None
) -> GmmEstimate:
    """Return the estimate at `minimum`. `failure` says what did not converge, if anything."""
    trial, units = minimum.trial, problem.dependence.units
    noise = problem.covariance(trial.point, trial.contributions)
    response = sensitivity(minimum.jacobian, trial.root)
    unidentified = tuple(compress(problem.parameters, np.isnan(response[:, 0])))
    held = (trial.point <= problem.lower) | (trial.point >= problem.upper)
    on_bounds = tuple(compress(problem.parameters, held))

    statistic = units * trial.value
    degrees = len(problem.names) - rank(trial.root @ minimum.jacobian)
    if degrees == 0 and statistic < _ROOT:
        statistic = 0
    elif degrees == 0 and not on_bounds:
        failure = failure or "The search found no point at which the moments are zero"

    notes = []
    if failure:
        notes.append(
            f"{failure}, so the estimates, errors and tests are not valid. Try another start, "
            "bounds or more iterations, and check that the moments are smooth."
        )
    if unidentified:
        notes.append(
            f"The moments do not identify {', '.join(unidentified)} at the estimate: other values "
            "fit as well, and the standard errors are NaN. Fix a parameter, add moments, or start "
            "elsewhere."
        )
    if on_bounds:
        notes.append(
            f"On a bound: {', '.join(on_bounds)}. The errors, intervals and tests assume an "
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
        on_bounds=on_bounds,
        unidentified=unidentified,
        problem=problem,
    )
