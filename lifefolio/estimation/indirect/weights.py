"""The weight of each statistic in the distance."""

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.whitening import principal_root
from lifefolio.estimation.indirect.summary import Summary

WEIGHTINGS = ("diagonal", "identity", "optimal")


def whitener_of(summary: Summary, weighting: str) -> Floats:
    """Return a root A of the weight matrix, W = A′A."""
    errors = np.sqrt(np.diag(summary.covariance))
    if weighting != "optimal":
        return np.diag(1 / errors) if weighting == "diagonal" else np.eye(errors.size)
    if summary.bootstrap < 2 * errors.size + 2:
        raise InputError(
            f"bootstrap is {summary.bootstrap}, too few for optimal weights on {errors.size} "
            f"statistics. Give at least {2 * errors.size + 2}, and better {10 * errors.size}."
        )
    # A statistic that repeats others adds nothing.
    return principal_root(summary.covariance, drop_singular=True)


def overfitting(summary: Summary, weighting: str, spare: int) -> float:
    """Return the factor by which weights that invert a bootstrap's covariance flatter its variance.

    With ν degrees of freedom and `spare` more statistics than parameters, the Wishart distribution
    makes the variance too high by (ν − 1) / (ν − spare − 1), and its estimate too low by
    (ν − spare) / ν.
    """
    if weighting != "optimal":
        return 1.0
    free = summary.bootstrap - 1
    return free * (free - 1) / ((free - spare) * (free - spare - 1))
