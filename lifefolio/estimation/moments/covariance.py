"""The covariance of moment conditions: robust, clustered, or robust to autocorrelation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, whole_number
from lifefolio.estimation.base.checks import flag, one_of
from lifefolio.estimation.base.covariance import column_means as column_means  # moved
from lifefolio.estimation.base.covariance import score_covariance
from lifefolio.estimation.base.covariance import summation as summation  # moved
from lifefolio.estimation.base.covariance import usual_lags as usual_lags  # moved

KINDS = ("robust", "clustered", "hac")


@dataclass(frozen=True, eq=False)
class Dependence:
    """Which units' contributions may be correlated."""

    kind: str
    units: int
    center: bool
    membership: Any = None  # a sparse matrix of clusters by units
    lags: int | None = None

    @property
    def clusters(self) -> int | None:
        """The number of clusters, if there are any."""
        return None if self.membership is None else int(self.membership.shape[0])

    def covariance(self, contributions: Floats) -> Floats:
        """Return S, the covariance of the mean contribution times the number of units."""
        total = score_covariance(
            contributions, clusters=self.membership, lags=self.lags, center=self.center
        )
        return total / self.units

    def require_enough(self, moments: int) -> None:
        """Refuse a sample too small for the covariance of so many moments to have an inverse."""
        count, word = (self.clusters, "clusters") if self.clusters else (self.units, "units")
        if count <= moments:
            raise InputError(
                f"There are {count:,} {word} for {moments:,} moments, too few to estimate the "
                f"moments' covariance. Use fewer moments than {word}."
            )


def moment_covariance(
    contributions: Floats,
    kind: str = "robust",
    *,
    cluster: Any = None,
    lags: int | None = None,
    center: bool = True,
) -> Floats:
    """Return S, such that the mean of the rows of `contributions` has the covariance S / rows.

    `cluster` has a label for each row. With "hac" the rows are consecutive dates, and the kernel
    is Bartlett's. There is no correction for degrees of freedom.
    """
    contributions = np.asarray(contributions, dtype=float)
    if contributions.ndim != 2 or contributions.size == 0:
        raise InputError(
            f"contributions has the shape {contributions.shape}, but needs a row for each unit "
            "and a column for each moment."
        )
    if not np.isfinite(contributions).all():
        row, column = np.argwhere(~np.isfinite(contributions))[0] + 1
        raise InputError(f"contributions is not finite in row {row}, column {column}.")
    return dependence(len(contributions), kind, cluster, lags, center).covariance(contributions)


def dependence(units: int, kind: str, cluster: Any, lags: int | None, center: bool) -> Dependence:
    """Check the options of a covariance."""
    kind, center = one_of("covariance", kind, KINDS), flag("center", center)
    if cluster is not None and kind != "clustered":
        raise InputError(f'cluster needs covariance="clustered", but covariance is "{kind}".')
    if lags is not None and kind != "hac":
        raise InputError(f'lags needs covariance="hac", but covariance is "{kind}".')
    if kind == "clustered":
        return Dependence(kind, units, center, membership=_membership(cluster, units))
    if kind == "hac":
        lags = min(usual_lags(units), units - 1) if lags is None else whole_number("lags", lags, 0)
        if lags >= units:
            raise InputError(f"lags is {lags}, but must be less than the {units:,} dates.")
    return Dependence(kind, units, center, lags=lags)


def _membership(cluster: Any, units: int) -> Any:
    if cluster is None or np.ndim(cluster) != 1 or len(cluster) != units:
        found = "missing" if cluster is None else f"of shape {np.shape(cluster)}"
        raise InputError(f"cluster is {found}, but needs a label for each of the {units:,} units.")
    codes, labels = pd.factorize(pd.Series(cluster))
    if (codes < 0).any():
        raise InputError(
            f"cluster has no label for {np.sum(codes < 0):,} of the units, first in row "
            f"{np.argmax(codes < 0) + 1}. Label them or drop them."
        )
    if len(labels) < 2:
        raise InputError("cluster has the same label for every unit, but needs several.")
    return summation(codes)


def covariance_of_mean(influence: Floats, lags: int) -> Floats:
    """Return Newey and West's covariance of the mean of centred rows, one for each date."""
    return moment_covariance(influence, "hac", lags=lags, center=False) / len(influence)
