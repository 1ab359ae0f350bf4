"""Two-step, iterated and continuously updated GMM, each step by a global search."""

from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.whitening import inverse_root
from lifefolio.estimation.euler.conditions import Local, Trial
from lifefolio.estimation.euler.profile import Profile
from lifefolio.estimation.euler.search import Minimum, minima

METHODS = ("two-step", "iterated", "continuous")
_MOST_STEPS, _SETTLED = 100, 1e-6


class Fit(NamedTuple):
    """The lowest minimum of an objective, the others, and the root of its weight there."""

    local: Local
    trial: Trial
    minima: list[Minimum]
    root: Floats
    settled: bool = True

    @property
    def risk_aversion(self) -> float:
        """The estimate."""
        return self.minima[0].risk_aversion

    def efficient_root(self) -> Floats:
        """Return the root of the weight that is efficient at this estimate."""
        return inverse_root(self.local.covariance(self.trial.markup))


def fit(profile: Profile, method: str, grid: Floats) -> Fit:
    """Estimate risk aversion and the discount factor, at given weights of the households."""
    if method == "continuous":
        return continuously_updated(profile, grid)
    latest = with_weight(profile, profile.conditions.first_weight(), grid)
    for _ in range(_MOST_STEPS):
        before, latest = latest, with_weight(profile, latest.efficient_root(), grid)
        change = abs(latest.risk_aversion - before.risk_aversion) / (1 + abs(before.risk_aversion))
        change = max(change, abs(latest.trial.markup - before.trial.markup))
        if method == "two-step" or change < _SETTLED:
            return latest
    return latest._replace(settled=False)


def with_weight(profile: Profile, root: Floats, grid: Floats) -> Fit:
    """Minimise the objective whose weight is root'·root."""
    is_joint = profile.conditions.stacked is not None
    profile.prepare(grid, is_joint)
    found = minima(lambda at: profile.at(at, is_joint).weighted(root).objective, grid)
    local = profile.at(found[0].risk_aversion)
    return Fit(local, local.weighted(root), found, root)


def continuously_updated(profile: Profile, grid: Floats) -> Fit:
    """Minimise the objective (56), whose weight moves with risk aversion and δ."""
    profile.prepare(grid)
    found = minima(lambda at: profile.at(at).concentrated.objective, grid)
    local = profile.at(found[0].risk_aversion)
    trial = local.concentrated
    return Fit(local, trial, found, inverse_root(local.covariance(trial.markup)))


def sensitivity(found: Fit) -> tuple[Floats, bool]:
    """Return −(G'WG)⁻¹G'W, and whether G has full rank."""
    slopes = found.root @ found.local.jacobian(found.trial.markup)
    lengths = np.maximum(np.linalg.norm(slopes, axis=0), 1e-12)
    left, sizes, right = np.linalg.svd(slopes / lengths, full_matrices=False)
    inverse = right.T / np.maximum(sizes, 1e-10) @ left.T / lengths[:, None]
    return -inverse @ found.root, bool(sizes.min() > 1e-10 and lengths.min() > 1e-12)


def influences(found: Fit) -> Floats:
    """Return a root of the sandwich covariance of risk aversion, the markup and the rest."""
    return np.asarray(np.linalg.solve(found.efficient_root().T, sensitivity(found)[0].T).T)
