"""The result of a GMM estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.hypotheses import HypothesisTest
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.moments.hypotheses import Restrictions, added_moments_test, wald_test
from lifefolio.estimation.moments.problem import OfPoint, Problem


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GmmEstimate(Estimate["pd.Series[float]"]):
    """A GMM estimate. `nobs` counts the units.

    At the estimate, `moments` is the mean contribution ḡ, `jacobian` its slopes G, and
    `moment_cov` is S. `weight` is the last step's W. `sensitivity` is −(G'WG)⁻¹G'W: a unit moves
    the estimate by this times its contribution, over `nobs`.
    """

    j_test: HypothesisTest
    moments: "pd.Series[float]"
    jacobian: pd.DataFrame
    moment_cov: pd.DataFrame
    weight: pd.DataFrame
    sensitivity: pd.DataFrame
    covariance: str
    clusters: int | None = None
    lags: int | None = None
    steps: int = 2
    on_bound: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    problem: Problem | None = None

    def wald(self, restrictions: Restrictions) -> HypothesisTest:
        """Test restrictions on the parameters, jointly.

        Give names (each is zero), `{name: value}`, or a function of `params` that returns the
        numbers that should be zero, such as `lambda p: p["a"] * p["b"] - 1`.
        """
        test = wald_test(self.params, self.cov, restrictions)
        self._caution()
        return test

    @single_blas
    def added_moments_test(
        self, moments: OfPoint, *, names: Sequence[str] | None = None
    ) -> HypothesisTest:
        """Test that further `moments` of the same units hold too, given that the model's do."""
        if self.problem is None:
            raise InputError(
                "This estimate has no moment function, which a copy or a pickle leaves out. Test "
                "added moments on the original."
            )
        if self.unidentified:
            raise InputError(
                "Added moments cannot be tested while these are not identified: "
                f"{', '.join(self.unidentified)}."
            )
        test = added_moments_test(self.problem, np.asarray(self.params), moments, names)
        self._caution()
        return test

    def facts(self) -> dict[str, str]:
        """Add the moments, the covariance and the J test."""
        covariance = self.covariance
        if self.clusters is not None:
            covariance = f"clustered, {self.clusters:,} clusters"
        if self.lags is not None:
            covariance = f"HAC, Bartlett kernel, lags: {self.lags}"
        return super().facts() | {
            "Moments": str(len(self.moments)),
            "Covariance": covariance,
            "J test": str(self.j_test),
        }

    def _caution(self) -> None:
        if not self.converged:
            warn("The estimate did not converge, so this test is not valid.")
        elif self.on_bound:
            warn(f"With {', '.join(self.on_bound)} on a bound, this test's χ² does not hold.")

    def __getstate__(self) -> dict[str, Any]:
        # The moment function holds the data, and is often a closure, which cannot be pickled.
        return vars(self) | {"problem": None}
