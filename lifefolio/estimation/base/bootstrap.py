"""Resampling whole households, which keeps their rows' dependence, and reading the draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.base.arguments import checked_level

Draw = TypeVar("Draw")


@dataclass(frozen=True)
class Bootstrap:
    """`replicates` samples of `size` households each, drawn with replacement."""

    replicates: int
    size: int
    seed: int
    branch: int = 0
    """Separates two bootstraps that share a seed."""

    def count(self, replicate: int, households: int) -> Integers:
        """Return how often each household is drawn in one replicate."""
        return household_counts(self.seed, replicate, households, self.size, self.branch)


def household_counts(
    seed: int, replicate: int, households: int, size: int | None = None, branch: int = 0
) -> Integers:
    """Return how often each household is drawn. Each replicate has a stream of its own."""
    generator = stream(seed, Purpose.BOOTSTRAP, branch, replicate)
    drawn = generator.integers(households, size=households if size is None else size)
    return np.bincount(drawn, minlength=households)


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


def successful(results: Sequence[Draw | str]) -> tuple[list[Draw], tuple[str, ...]]:
    """Return the bootstrap's estimates, and a warning of the samples that gave a reason instead."""
    draws = [result for result in results if not isinstance(result, str)]
    reasons = [result for result in results if isinstance(result, str)]
    if not reasons:
        return draws, ()
    failed = f"{len(reasons)} of {len(results)} bootstrap samples gave no estimate"
    if len(draws) < max(len(reasons), 2):
        raise InputError(f"{failed}. In the first: {reasons[0]}")
    return draws, (warn(f"{failed}, and were left out. In the first: {reasons[0]}"),)


def percentile_ends(draws: ArrayLike, level: float = 0.95) -> Floats:
    """Return the lower and the upper ends of intervals, over the first axis of `draws`."""
    tail = (1 - checked_level(level)) / 2
    return np.asarray(np.quantile(np.asarray(draws, float), [tail, 1 - tail], axis=0))
