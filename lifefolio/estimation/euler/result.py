"""An estimate of the Euler equations, with its tests."""

from dataclasses import dataclass

import pandas as pd

from lifefolio.core.errors import warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.arguments import number_within, one_of
from lifefolio.estimation.base.hypothesis_test import HypothesisTest, chi_square_test
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.euler.profile import Profile
from lifefolio.estimation.euler.s_sets import SSet, invert
from lifefolio.estimation.euler.search import FARTHEST, search_grid
from lifefolio.estimation.moments.hypotheses import Restrictions, wald_test

_WAYS = ("minimise", "bond")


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
        self._profile.prepare(grid)
        return invert(lambda at: self._statistic(at, concentrate), grid, level, self._degrees)

    @single_blas
    def s_test(self, risk_aversion: float, concentrate: str = "minimise") -> HypothesisTest:
        """Test a risk aversion together with the moments, however weakly it is identified.

        δ minimises the statistic, or with "bond" prices the bond on average, as in (59), which
        rejects too often.
        """
        at = number_within("risk_aversion", risk_aversion, -FARTHEST, FARTHEST)
        return chi_square_test(self._statistic(at, concentrate), self._degrees)

    @property
    def _degrees(self) -> int:
        return self.j_test.degrees_of_freedom + 1  # risk aversion is given, and not estimated

    def _statistic(self, risk_aversion: float, concentrate: str) -> float:
        one_of("concentrate", concentrate, _WAYS)
        local = self._profile.at(risk_aversion)
        return (local.updated(0.0) if concentrate == "bond" else local.concentrated).objective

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
