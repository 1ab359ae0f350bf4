"""Resampling whole households, which keeps the dependence between a household's rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Integers
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.columns import household_codes


@dataclass(frozen=True)
class Bootstrap:
    """`replicates` samples of `size` households each, drawn with replacement."""

    replicates: int
    size: int
    seed: int
    branch: int = 0
    """Separates two bootstraps that share a seed."""

    def count(self, replicate: int, households: int) -> Integers:
        """Return how often each household is drawn. Each replicate has a stream of its own."""
        generator = stream(self.seed, Purpose.BOOTSTRAP, self.branch, replicate)
        return np.bincount(generator.integers(households, size=self.size), minlength=households)

    def counts(self, households: int) -> Iterator[Integers]:
        """Yield the counts of every replicate."""
        return (self.count(replicate, households) for replicate in range(self.replicates))

    def panels(self, panel: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Yield the samples as panels, in which each copy of a household has a new number."""
        codes = household_codes(panel)
        return (resample(panel, codes, counts) for counts in self.counts(codes.max() + 1))


def resample(panel: pd.DataFrame, codes: Integers, counts: Integers) -> pd.DataFrame:
    """Copy the rows of household `code` `counts[code]` times, each under a new number."""
    order = np.argsort(codes, kind="stable")
    lengths = np.bincount(codes, minlength=counts.size)
    firsts = np.cumsum(lengths) - lengths
    drawn = np.repeat(np.arange(lengths.size), counts)
    sizes = lengths[drawn]
    shifts = np.repeat(firsts[drawn] - (np.cumsum(sizes) - sizes), sizes)
    sample = panel.take(order[np.arange(shifts.size) + shifts])
    sample.index = pd.RangeIndex(shifts.size)
    return sample.assign(household=np.repeat(np.arange(drawn.size), sizes))
