"""The distribution of the latent outcome over a population, from its conditional quantiles."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, finite_numbers, read_only
from lifefolio.core.errors import InputError
from lifefolio.estimation.base import display
from lifefolio.estimation.regression.quantile.copulas import Copula
from lifefolio.estimation.regression.quantile.result import checked_quantiles
from lifefolio.estimation.regression.quantile.shares import to_share

GROUPS = ("participants", "non_participants", "all")
RANKS = read_only((np.arange(100) + 0.5) / 100)
"""The latent ranks that are fitted. Each stands for the percent around it."""

_BORDERS = np.arange(1, len(RANKS)) / len(RANKS)
_CHUNK = 2048
_POINTS = 4096  # at which the cdf is kept, so that memory does not grow with the rows


@dataclass(frozen=True, eq=False, repr=False)
class LatentDistribution:
    """What participants hold, what the others would hold, and both together."""

    participation: float
    """The mean propensity."""
    _values: Floats
    _cdf: Floats
    _means: Floats

    def quantiles(self, quantiles: ArrayLike = (0.1, 0.25, 0.5, 0.75, 0.9)) -> pd.DataFrame:
        """Return each group's quantiles."""
        taus = checked_quantiles(quantiles)
        places = [np.searchsorted(cdf[:-1], taus - 1e-12) for cdf in self._cdf]
        index = pd.Index(taus, name="quantile")
        return pd.DataFrame(self._values[np.transpose(places)], index, list(GROUPS))

    def cdf(self, values: ArrayLike) -> pd.DataFrame:
        """Return the part of each group at or below each value."""
        points = finite_numbers("values", values)
        places = np.searchsorted(self._values, points, side="right")
        table = np.pad(self._cdf, ((0, 0), (1, 0)))[:, places].T
        return pd.DataFrame(table, pd.Index(points, name="value"), list(GROUPS))

    def means(self) -> "pd.Series[float]":
        """Return each group's mean."""
        return pd.Series(self._means, list(GROUPS), name="mean", copy=True)

    def __repr__(self) -> str:
        title, table = self._shown()
        return f"{title}\n{table.to_string()}"

    def _repr_html_(self) -> str:
        title, table = self._shown()
        return display.as_html(title, table=table)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        table = pd.concat([self.quantiles(), self.means().to_frame().T])
        return f"Latent outcome, with {self.participation:.1%} participating", table


@dataclass(frozen=True, eq=False)
class LatentProcess:
    """The coefficients at `RANKS`, and the copula that ties those ranks to participation."""

    coefficients: Floats
    copula: Copula
    rho: float
    is_share: bool

    def observed_quantiles(self, design: Floats, propensity: Floats, quantiles: Floats) -> Floats:
        """Return participants' quantiles: the latent ones at the ranks that G takes to them."""
        result = np.empty((len(design), len(quantiles)))
        for rows in _chunks(len(design)):
            fitted = self._fitted(design[rows])
            ranks = self.copula.observed_rank(RANKS, propensity[rows, None], self.rho)
            for row, (rank, values) in enumerate(zip(ranks, fitted, strict=True), rows.start):
                result[row] = np.interp(quantiles, rank, values)
        return result

    def distribution(
        self, design: Floats, propensity: Floats, weights: Floats
    ) -> LatentDistribution:
        """Mix the rows' distributions. A rank's chance splits between the groups by the copula."""
        values = self._support(design)
        masses, totals = np.zeros((3, len(values))), np.zeros(3)
        for rows in _chunks(len(design)):
            fitted, chance = self._fitted(design[rows]).ravel(), propensity[rows, None]
            joint = self.copula.cdf(_BORDERS, chance, self.rho)
            inside = np.diff(joint, axis=1, prepend=0, append=chance).clip(0, 1 / len(RANKS))
            places = np.searchsorted(values[:-1], fitted)
            for group, part in enumerate((inside, 1 / len(RANKS) - inside)):
                mass = (part * weights[rows, None]).ravel()
                masses[group] += np.bincount(places, mass, len(values))
                totals[group] += mass @ fitted
        masses[2], totals[2] = masses.sum(axis=0), totals.sum()
        sizes = masses.sum(axis=1)
        if not sizes.all():
            raise InputError(
                f"The population has no {GROUPS[int(sizes.argmin())]}: every propensity is 0 or 1."
            )
        participation = float(np.average(propensity, weights=weights))
        cdf = masses.cumsum(axis=1) / sizes[:, None]
        return LatentDistribution(participation, values, cdf, totals / sizes)

    def _fitted(self, design: Floats) -> Floats:
        fitted = np.sort(design @ self.coefficients, axis=1)  # sorting rearranges crossings
        return to_share(fitted) if self.is_share else fitted

    def _support(self, design: Floats) -> Floats:
        """Return values of about equal chance, from the least fitted value to the greatest."""
        sample = np.sort(self._fitted(design[:: -(-len(design) // _CHUNK)]), axis=None)
        ends = [
            end(self._fitted(design[rows]))
            for rows in _chunks(len(design))
            for end in (np.min, np.max)
        ]
        return np.union1d(sample[:: -(-len(sample) // _POINTS)], [min(ends), max(ends)])


def _chunks(rows: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, rows, _CHUNK)]
