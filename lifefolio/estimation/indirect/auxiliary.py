"""What indirect inference needs of its statistics.

An `Auxiliary` is what the user asks for. The data fix its details, such as age groups or an
auxiliary estimate, in a small state. With that state it becomes a `Measure` of any panel.

Every panel here is sorted by household and age, and numbers its households from 0.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.estimation.indirect.sampling import Sampling

State = dict[str, Any]
Resampler = Callable[[Integers], Floats]

# A statistic that rests on fewer households has a standard error too rough to be a weight.
LEAST_HOUSEHOLDS = 20


class Label(NamedTuple):
    """A statistic's name, and its place in a plot if it has one."""

    name: str
    profile: str | None = None
    age: float = math.nan


class Measure(ABC):
    """A list of statistics. It holds no rows of the data, and pickles."""

    labels: list[Label]
    whole_lives: ClassVar[bool] = False
    """Whether it takes every simulated row and weights it, and so needs no schedule of waves."""
    reweights: ClassVar[bool] = True
    """Whether a resample is a mere sum, with neither a copy of the rows nor a fit."""

    @abstractmethod
    def of(self, panel: pd.DataFrame) -> Floats:
        """Return the statistics of a simulated panel."""

    @abstractmethod
    def resampler(self, panel: pd.DataFrame, households: int, simulated: bool) -> Resampler:
        """Return the statistics as a function of how often each household is drawn."""

    def observed(self, data: pd.DataFrame, households: int) -> Floats:
        """Return the statistics of the data. NaN marks one that the data cannot give."""
        return self.resampler(data, households, False)(np.ones(households, np.int64))


class Auxiliary(ABC):
    """A kind of statistics. Subclasses are frozen dataclasses."""

    kind: ClassVar[str]
    built_in: ClassVar[bool] = True
    needs_waves: ClassVar[bool] = True

    def columns(self) -> tuple[str, ...]:
        """Return the columns in which a row must have a value."""
        return ()

    def age_range(self) -> tuple[float, float]:
        """Return the youngest and the oldest age that it reads."""
        return -math.inf, math.inf

    @abstractmethod
    def prepare(self, data: pd.DataFrame) -> tuple[State, tuple[str, ...]]:
        """Return what the data fix, as values that JSON can hold, and notes for the user."""

    @abstractmethod
    def measure(self, state: State, sampling: Sampling) -> Measure:
        """Return the statistics that a state calls for."""

    def to_dict(self) -> dict[str, Any]:
        """Return the `kind` and the keyword arguments that are set."""
        keys = dataclasses.asdict(self)  # type: ignore[call-overload]
        return {"kind": self.kind} | {key: item for key, item in keys.items() if item is not None}


def household_totals(
    panel: pd.DataFrame, households: int, groups: Integers, count: int, parts: list[Floats]
) -> Any:
    """Return a sparse matrix of (part, group) by household. Rows in group `count` are left out."""
    from scipy import sparse

    inside = np.flatnonzero(groups < count)
    cells = panel["household"].to_numpy()[inside] * count + groups[inside]
    blocks = [
        np.bincount(cells, part[inside], households * count).reshape(households, count).T
        for part in parts
    ]
    return sparse.csr_array(np.vstack(blocks))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Divide. A rate of 0 where nobody is at risk lets a search pass through such parameters."""
    quotient: Floats = np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
    return quotient
