"""The canonical process by pseudo-likelihood (Gálvez 2023, appendix A.1).

A Kalman filter gives the normal likelihood of each household's own waves, so gaps cost nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.covariance import score_covariance
from lifefolio.estimation.base.optimum import steepest_feasible_slope
from lifefolio.estimation.earnings.panel import EarningsPanel

PARAMETERS = ("persistence", "transitory_sd", "initial_sd", "persistent_sd")

_FLOOR = 1e-8  # of a variance, as a share of that of earnings
_STEP = 1e-7  # of the finite differences that give the Hessian
_STARTS = ((0.9, 0.2, 0.8, 0.15), (0.4, 0.05, 0.9, 0.7), (1.0, 0.7, 0.3, 0.03))


class CanonicalFit(NamedTuple):
    """`cov` is NaN for an sd at zero, and throughout if the likelihood is flat."""

    params: Floats  # the PARAMETERS
    cov: Floats
    loglik: float
    converged: bool
    notes: tuple[str, ...]


def fit_canonical(panel: EarningsPanel) -> CanonicalFit:
    """Maximise the pseudo-likelihood. The covariance is a sandwich, which needs no normality."""
    scale = float(np.sqrt(np.nanmean(panel.earnings**2)))
    likelihood = _Likelihood(panel, scale)
    bounds = [(-2.0, 2.0), *[(_FLOOR, 100.0)] * 3]
    options: Any = {"ftol": 1e-15, "gtol": 1e-9}
    searches = [
        minimize(likelihood.loss, start, jac=True, bounds=bounds, options=options)
        for start in np.array(_STARTS)
    ]
    point = min(searches, key=lambda found: found.fun).x
    values, scores = likelihood.by_household(point)
    free = np.append(True, point[1:] > 2 * _FLOOR)
    gradients = np.array([likelihood.loss(point + step)[1] for step in _STEP * np.eye(4)])
    gradient = likelihood.loss(point)[1]
    hessian = (gradients - gradient)[np.ix_(free, free)] * (len(values) / _STEP)
    notes = [
        f"{PARAMETERS[index]} is at its bound of 0, so it has no standard error."
        for index in np.flatnonzero(~free)
    ]
    sds = scale * np.sqrt(point[1:])
    cov, eigenvalues = np.full((4, 4), np.nan), np.linalg.eigvalsh(hessian)
    # Only a variance may rest on a bound, and only if the likelihood falls from there.
    floors = [(-np.inf, np.inf), *[(_FLOOR, np.inf)] * 3]
    converged = steepest_feasible_slope(point, gradient, floors, within=_FLOOR) < 1e-4
    if not converged:
        notes.append("The search did not reach a maximum of the likelihood.")
    elif eigenvalues[0] <= 1e-9 * eigenvalues[-1]:
        converged = False
        notes.append("The data do not tell η from ε, so there are no standard errors.")
    else:
        jacobian = np.append(1, scale**2 / (2 * sds))[free]
        influence = np.linalg.solve(hessian, scores[:, free].T) * jacobian[:, None]
        cov[np.ix_(free, free)] = score_covariance(influence.T)
    loglik = values.sum() - panel.waves.observed.sum() * np.log(scale)
    return CanonicalFit(np.append(point[0], sds), cov, float(loglik), converged, tuple(notes))


class _Likelihood:
    """In the persistence and the three variances, of earnings over `scale`."""

    def __init__(self, panel: EarningsPanel, scale: float) -> None:
        waves = panel.waves
        codes, earnings = np.cumsum(waves.is_first) - 1, np.nan_to_num(panel.earnings) / scale
        self._count, observed = panel.households, waves.observed
        self._waves = [(codes[at], earnings[at], observed[at]) for at in waves.by_wave()]

    def loss(self, point: Floats) -> tuple[float, Floats]:
        values, scores = self.by_household(point)
        return -float(values.mean()), -scores.mean(axis=0)

    def by_household(self, point: Floats) -> tuple[Floats, Floats]:
        """Return log likelihoods, and scores by a complex step, which are exact."""
        values = self._filter(point[:, None, None] + 1e-30j * np.eye(4)[:, :, None])
        return values[0].real, values.imag.T * 1e30

    def _filter(self, points: NDArray[Any]) -> NDArray[Any]:
        """Return log likelihoods [point, household] at `points` [parameter, point, 1]."""
        persistence, transitory, initial, persistent = points
        total, means = np.zeros((2, 4, self._count), complex)
        variances = initial + total
        for households, earnings, observed in self._waves:
            mean, variance = means[:, households], variances[:, households]
            innovation, innovation_variance = earnings - mean, variance + transitory
            deviance = np.log(2 * np.pi * innovation_variance) + innovation**2 / innovation_variance
            total[:, households] -= observed * deviance / 2
            gain = observed * variance / innovation_variance
            means[:, households] = persistence * (mean + gain * innovation)
            variances[:, households] = persistence**2 * variance * (1 - gain) + persistent
        return np.asarray(total)
