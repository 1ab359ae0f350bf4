"""Confidence sets for risk aversion that hold under weak identification: (55) to (59)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import inf

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtri

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base import display
from lifefolio.estimation.euler.search import minima


@dataclass(frozen=True, eq=False, repr=False)
class SSet:
    """The risk aversions at which the moments are not rejected.

    A piece that reaches the upper end of the search, `bounds[1]`, ends at infinity. Likewise at
    the lower end, if that is negative.
    """

    intervals: tuple[tuple[float, float], ...]
    level: float
    degrees_of_freedom: int
    critical_value: float
    bounds: tuple[float, float]
    curve: "pd.Series[float]"
    """The statistic, by risk aversion."""

    @property
    def is_empty(self) -> bool:
        """Whether the model is rejected at every risk aversion searched."""
        return not self.intervals

    @property
    def is_unbounded(self) -> bool:
        """Whether the set goes on past the search."""
        return bool(np.isinf(self.intervals).any())

    @property
    def is_split(self) -> bool:
        """Whether the set has several pieces."""
        return len(self.intervals) > 1

    @property
    def kind(self) -> str:
        """One of "empty", "bounded", "unbounded", "split" and "split and unbounded"."""
        if self.is_split:
            return "split and unbounded" if self.is_unbounded else "split"
        return "empty" if self.is_empty else "unbounded" if self.is_unbounded else "bounded"

    def __contains__(self, risk_aversion: float) -> bool:
        return any(lower <= risk_aversion <= upper for lower, upper in self.intervals)

    def __str__(self) -> str:
        pieces = (
            ("(−∞" if lower == -inf else f"[{lower:.4g}")
            + (", ∞)" if upper == inf else f", {upper:.4g}]")
            for lower, upper in self.intervals
        )
        return " ∪ ".join(pieces) or "empty"

    def summary(self) -> str:
        """Return the set and what its shape means, as plain text."""
        shape = "" if self.kind in ("empty", "bounded") else f", {self.kind}"
        lines = [
            f"{100 * self.level:g}% S-set for risk aversion: {self}{shape}.",
            f"Searched from {self.bounds[0]:g} to {self.bounds[1]:g}. The least statistic is "
            f"{self.curve.min():.2f}, against {self.critical_value:.2f} from "
            f"χ²({self.degrees_of_freedom}).",
        ]
        if self.is_empty:
            lines.append("The model is rejected at every risk aversion searched.")
        if self.is_unbounded:
            lines.append("The set reaches an end of the search: the data do not bound it there.")
        if self.bounds[0] > 0 and self.bounds[0] in self:
            lines.append("The set is cut off at the lower end of the search. Start bounds at 0.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        title, *notes = self.summary().splitlines()
        return display.as_html(title, notes=notes)


def invert(statistic: Callable[[float], float], grid: Floats, level: float, degrees: int) -> SSet:
    """Return where `statistic` is at most the χ² quantile.

    Valleys and peaks are refined first, so a piece or a gap narrower than the grid is found.
    """
    critical, statistic = float(chdtri(degrees, 1 - level)), cache(statistic)
    valleys = minima(statistic, grid)
    peaks = minima(lambda at: -statistic(at), grid, floor=-critical)
    points = sorted({*grid.tolist(), *(each.risk_aversion for each in valleys + peaks)})
    ends = [
        float(brentq(lambda at: statistic(at) - critical, left, right, xtol=1e-8))
        for left, right in pairwise(points)
        if (statistic(left) <= critical) != (statistic(right) <= critical)
    ]
    shown = pd.Index(sorted({*points, *ends}), name="risk_aversion")
    if statistic(points[0]) <= critical:
        ends.insert(0, -inf if points[0] < 0 else points[0])
    if statistic(points[-1]) <= critical:
        ends.append(inf)
    return SSet(
        intervals=tuple(zip(ends[::2], ends[1::2], strict=True)),
        level=level,
        degrees_of_freedom=degrees,
        critical_value=critical,
        bounds=(points[0], points[-1]),
        curve=pd.Series([statistic(at) for at in shown], shown, name="statistic"),
    )
