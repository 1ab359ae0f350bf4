"""An estimate of the Euler equations, and its S-sets: Semenov (2004), (55) to (59).

An S-set is a confidence set for risk aversion that holds however weakly it is identified.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from math import inf

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtri

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.estimation.base import display
from lifefolio.estimation.base.checks import number_within, one_of
from lifefolio.estimation.base.hypotheses import HypothesisTest, chi_square_test
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.euler.conditions import Profile
from lifefolio.estimation.euler.fitting import LARGEST_RISK_AVERSION, local_minima, search_grid
from lifefolio.estimation.moments.result import Restrictions, wald_test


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


def invert_test(
    statistic: Callable[[float], float], grid: Floats, level: float, degrees: int
) -> SSet:
    """Return where `statistic` is at most the χ² quantile.

    Valleys and peaks are refined first, so a piece or a gap narrower than the grid is found.
    """
    critical, statistic = float(chdtri(degrees, 1 - level)), cache(statistic)
    valleys = local_minima(statistic, grid)
    peaks = local_minima(lambda gamma: -statistic(gamma), grid, floor=-critical)
    points = sorted({*grid.tolist(), *(each.risk_aversion for each in valleys + peaks)})
    ends = [
        float(brentq(lambda gamma: statistic(gamma) - critical, left, right, xtol=1e-8))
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
        curve=pd.Series([statistic(gamma) for gamma in shown], shown, name="statistic"),
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EulerEstimate(Estimate["pd.Series[float]"]):
    """Risk aversion, the discount factor and, if joint, the ownership model's parameters.

    `nobs` counts the growth rates in the moments, but precision comes from the number of `dates`.
    """

    j_test: HypothesisTest
    dates: int
    moment_count: int
    trimmed: int
    instruments: tuple[str, ...]
    kernel: str
    weighting: str
    lags: int | None
    bounds: tuple[float, float]
    log_discount_factor: float
    minima: pd.DataFrame
    """The local minima of the last step: `risk_aversion` and `objective`, the estimate first."""
    _profile: Profile

    @single_blas
    def s_set(
        self,
        level: float = 0.95,
        concentrate: str = "minimise",
        *,
        bounds: tuple[float, float] | None = None,
    ) -> SSet:
        """Return the risk aversions that `s_test` does not reject, within `bounds` or the fit's."""
        level = number_within("level", level, 0.001, 0.999999)
        grid = search_grid(self.bounds if bounds is None else bounds)
        self._profile.precompute(grid)
        return invert_test(
            partial(self._statistic, concentrate=concentrate), grid, level, self._degrees
        )

    @single_blas
    def s_test(self, risk_aversion: float, concentrate: str = "minimise") -> HypothesisTest:
        """Test a risk aversion together with the moments, however weakly it is identified.

        δ minimises the statistic, or with "bond" prices the bond on average, as in (59), which
        rejects too often.
        """
        largest = LARGEST_RISK_AVERSION
        gamma = number_within("risk_aversion", risk_aversion, -largest, largest)
        return chi_square_test(self._statistic(gamma, concentrate), self._degrees)

    @property
    def _degrees(self) -> int:
        return self.j_test.degrees_of_freedom + 1  # risk aversion is given, and not estimated

    def _statistic(self, risk_aversion: float, concentrate: str) -> float:
        one_of("concentrate", concentrate, ("minimise", "bond"))
        moments = self._profile.at(risk_aversion)
        if concentrate == "bond":
            return moments.continuously_updated(markup=0.0).objective
        return moments.continuous_minimum.objective

    def wald(self, restrictions: Restrictions) -> HypothesisTest:
        """Test restrictions as `GmmEstimate.wald` does. It takes strong identification."""
        if not self.converged:
            warn("The estimate did not converge, so this test is not valid. Use s_test.")
        return wald_test(self.params, self.cov, restrictions)

    def facts(self) -> dict[str, str]:
        """Add the sample, the moments and the J test."""
        covariance = "robust" if self.lags is None else f"HAC, Bartlett kernel, lags: {self.lags}"
        return super().facts() | {
            "Dates": f"{self.dates:,}",
            "Discount factor": self.kernel,
            "Weights": self.weighting,
            "Instruments": ", ".join(("constant", *self.instruments)),
            "Moments": str(self.moment_count),
            "Covariance": f"over dates, {covariance}",
            "J test": str(self.j_test),
        }
