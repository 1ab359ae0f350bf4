"""Rates of entry to and exit from the stock market, between a household's consecutive waves."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.estimation.indirect.age_groups import ByAge, Spans, groups_of, labels_of
from lifefolio.estimation.indirect.auxiliary import (
    LEAST_HOUSEHOLDS,
    Measure,
    Resampler,
    State,
    household_totals,
    ratio,
)
from lifefolio.estimation.indirect.sampling import Sampling, previous_interviews, row_weights


@dataclass(frozen=True)
class Transitions(ByAge):
    """The fractions of non-holders who hold stocks at their next wave, and of holders who do not.

    A pair of waves has the age and the weight of the later one. By default all ages are one group.
    """

    kind: ClassVar[str] = "transitions"

    def columns(self) -> tuple[str, ...]:
        return ("stocks",)

    def prepare(self, data: pd.DataFrame) -> tuple[State, tuple[str, ...]]:
        again = previous_interviews(data) >= 0
        if not again.any():
            raise InputError(
                "data: no household is seen twice, so there are no transitions. Give a panel with "
                "a column household, or leave out Transitions."
            )
        return {"spans": self.spans(data["age"].to_numpy(dtype=float)[again], None)}, ()

    def measure(self, state: State, sampling: Sampling) -> Measure:
        return _Rates(state["spans"], sampling)


class _Rates(Measure):
    """Each pair of waves falls in one cell: its group, whether it held before, and whether now."""

    def __init__(self, spans: Spans, sampling: Sampling) -> None:
        self.labels = labels_of(("entry", "exit"), spans)
        self._sampling, self._size = sampling, 4 * len(spans)
        self._groups = np.append(groups_of(sampling.ages, spans), len(spans))

    def of(self, panel: pd.DataFrame) -> Floats:
        totals = np.bincount(self._cells(panel), row_weights(panel), self._size + 1)
        return _rates(totals[: self._size].astype(float))

    def resampler(self, panel: pd.DataFrame, households: int, simulated: bool) -> Resampler:
        cells = self._cells(panel)
        totals = household_totals(panel, households, cells, self._size, [row_weights(panel)])
        return lambda counts: _rates(totals @ counts.astype(float))

    def observed(self, data: pd.DataFrame, households: int) -> Floats:
        ones = [np.ones(len(data))]
        seen = household_totals(data, households, self._cells(data), self._size, ones) > 0
        support = seen.sum(axis=1).reshape(-1, 2, 2).min(axis=2).T.ravel()
        return np.where(support >= LEAST_HOUSEHOLDS, super().observed(data, households), np.nan)

    def _cells(self, panel: pd.DataFrame) -> Integers:
        holds, households = panel["stocks"].to_numpy() > 0, panel["household"].to_numpy()
        cells: Integers = (4 * self._groups).take(self._sampling.places(panel))
        cells[1:] += holds[:-1] * np.uint8(2) + holds[1:]
        cells[np.append(True, households[1:] != households[:-1])] = self._size
        return cells


def _rates(totals: Floats) -> Floats:
    outside, entering, leaving, inside = totals.reshape(-1, 4).T
    return np.append(ratio(entering, outside + entering), ratio(leaving, leaving + inside))
