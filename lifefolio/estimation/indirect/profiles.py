"""The default statistics: participation, the holders' share and wealth over income, by age."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import LifefolioWarning, whole_number
from lifefolio.estimation.bootstrap import Bootstrap
from lifefolio.estimation.columns import household_codes, number_column
from lifefolio.estimation.indirect.auxiliary import Auxiliary, Measure

_PROFILES = ("participation", "share", "wealth/income")
_USUAL_WIDTH, _MOST_GROUPS = 5, 20
# A statistic that rests on fewer households has a standard error too rough to be a weight.
_LEAST_HOUSEHOLDS = 20


@dataclass(frozen=True)
class AgeProfiles(Auxiliary):
    """Three profiles over groups of `width` years, from `stocks`, `bonds` and `income`.

    By default the width is 5, or the least multiple of 5 that gives at most 20 groups.
    """

    width: int | None = None

    def __post_init__(self) -> None:
        if self.width is not None:
            whole_number("width", self.width, 1)

    def measure(self, data: pd.DataFrame) -> Measure:
        for name in ("age", "stocks", "bonds", "income"):
            number_column(data, name)
        if "weight" in data.columns:
            warnings.warn(
                "data: age profiles do not use the column weight. Every row counts once.",
                LifefolioWarning,
                stacklevel=3,
            )
        return _Profiles(data, self.width)


class _Profiles(Measure):
    """Each statistic is a ratio of totals, so a resample needs only each household's totals."""

    def __init__(self, data: pd.DataFrame, width: int | None) -> None:
        self._ages, self._rows = np.unique(_numbers(data, "age").round(6), return_counts=True)
        years = self._ages - self._ages[0]
        width = width or _USUAL_WIDTH * (math.floor(years[-1] / (_USUAL_WIDTH * _MOST_GROUPS)) + 1)
        _, self._firsts, self._group = np.unique(
            (years + 1e-9) // width, return_index=True, return_inverse=True
        )
        spans = [
            f"{ages[0]:g}" if ages.size == 1 else f"{ages[0]:g}-{ages[-1]:g}"
            for ages in np.split(self._ages, self._firsts[1:])
        ]
        self.names = pd.Index([f"{profile} {span}" for profile in _PROFILES for span in spans])
        self.observed = np.where(self._support(data) >= _LEAST_HOUSEHOLDS, self.of(data), np.nan)

    def of(self, panel: pd.DataFrame) -> Floats:
        places, size = self._places(panel), self._ages.size
        totals = np.array([np.bincount(places, part, size + 1)[:size] for part in _parts(panel)])
        mixed = totals * self._rows / np.maximum(totals[0], 1)
        return _ratios(np.add.reduceat(mixed, self._firsts, axis=1))

    def replicates(self, panel: pd.DataFrame, bootstrap: Bootstrap) -> Floats:
        totals = self._household_totals(panel, _parts(panel))
        return np.array(
            [
                _ratios((counts @ totals).reshape(-1, self._firsts.size))
                for counts in bootstrap.counts(len(totals))
            ]
        )

    def _places(self, panel: pd.DataFrame) -> Integers:
        """Return each row's place among the data's ages, or one past them for any other age."""
        ages = panel["age"].to_numpy()
        if ages.dtype.kind == "i" and ages.min() >= 0:  # a table is quicker than a search
            return self._search(np.arange(ages.max() + 1.0))[ages]
        return self._search(ages.astype(float).round(6))

    def _search(self, ages: Floats) -> Integers:
        places = np.searchsorted(self._ages, ages).clip(max=self._ages.size - 1)
        return np.where(self._ages[places] == ages, places, self._ages.size)

    def _household_totals(self, panel: pd.DataFrame, parts: list[Floats]) -> Floats:
        """Return households by (part, group), with rows weighted to the data's mix of ages."""
        places, size, codes = self._places(panel), self._ages.size, household_codes(panel)
        rows = np.bincount(places, minlength=size)[:size]
        weights = np.append(self._rows / np.maximum(rows, 1), 0)[places]
        shape = (codes.max() + 1, self._firsts.size)
        cells = codes * shape[1] + np.append(self._group, 0)[places]
        return np.hstack(
            [np.bincount(cells, part * weights, math.prod(shape)).reshape(shape) for part in parts]
        )

    def _support(self, data: pd.DataFrame) -> Integers:
        """Count the households that make each statistic differ from a corner."""
        _, holds, share, wealth, _ = _parts(data)
        kinds = [holds, 1 - holds, holds * (share < 1 - 1e-9), np.abs(wealth)]
        counts = (self._household_totals(data, kinds) > 0).sum(axis=0).reshape(len(kinds), -1)
        holders, others, diversified, savers = counts
        return np.concatenate([np.minimum(holders, others), diversified, savers])


def _numbers(panel: pd.DataFrame, name: str) -> Floats:
    return panel[name].to_numpy(dtype=float)


def _parts(panel: pd.DataFrame) -> list[Floats]:
    """Return what each row adds to the count, holders, shares, wealth and income."""
    stocks, bonds = _numbers(panel, "stocks"), _numbers(panel, "bonds")
    holds = stocks > 0
    share = np.divide(stocks, stocks + np.maximum(bonds, 0), out=np.zeros(len(panel)), where=holds)
    ones = np.ones(len(panel))
    return [ones, holds.astype(float), share, stocks + bonds, _numbers(panel, "income")]


def _ratios(totals: Floats) -> Floats:
    rows, holders, shares, wealth, income = totals
    with np.errstate(divide="ignore", invalid="ignore"):
        # A share of 0 where nobody holds lets a search pass through such parameters.
        share = np.where(holders > 0, shares / holders, 0)
        return np.concatenate([holders / rows, share, wealth / income])
