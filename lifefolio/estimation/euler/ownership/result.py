"""A fitted ownership model: its probabilities, its specification tests and its fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.columns import household_codes
from lifefolio.estimation.base.hypothesis_test import HypothesisTest, chi_square_test
from lifefolio.estimation.euler.ownership.chances import Chances
from lifefolio.estimation.euler.ownership.fitting import fit_moments, s_statistic
from lifefolio.estimation.euler.ownership.moments import OwnershipMoments
from lifefolio.estimation.euler.ownership.waves import named_terms
from lifefolio.estimation.moments.hypotheses import Restrictions, wald_test
from lifefolio.estimation.regression.binary.result import BinaryEstimate, variance_columns


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OwnershipEstimate(BinaryEstimate):
    """The probability that a household's assets exceed `threshold`."""

    threshold: float
    j_test: HypothesisTest | None
    """None without leads and lags, where the model is just identified."""
    moments: OwnershipMoments
    """The moment conditions, as functions of the parameters."""
    _influence: Floats
    _probit: Floats  # the first step
    _weighting: str

    def facts(self) -> dict[str, str]:
        facts = super().facts() | {"Moments": str(len(self.moments.names))}
        if self.j_test is not None:
            paired = np.unique(np.concatenate([each.rows for each in self.moments.pairings]))
            facts |= {"Rows with a lead or lag": f"{len(paired):,}", "J test": str(self.j_test)}
        return facts | {"Correctly predicted": f"{self.correctly_predicted()['overall']:.2f}%"}

    @property
    def lagged_terms(self) -> list[str]:
        """The uses of `lag` in the formula and in the variance."""
        return list({name: None for design in self._sample.designs for name in design.lags})

    def chances(self, data: pd.DataFrame | None = None) -> Chances:
        """Return the probabilities of some rows, or the sample's, at any parameters."""
        design = self._design.at(data)
        return Chances(design, variance_columns(self._variance, data, len(design)))

    def influence(self) -> Floats:
        """Return rows by parameters, whose sum is the estimate's error to first order."""
        return self._influence.copy()

    def correctly_predicted(self) -> "pd.Series[float]":
        """Return the percent of holders, of non-holders and of all that the model classes rightly.

        A probability of at least one half predicts a holder (Semenov 2004, footnote 30).
        """
        holds, weights = self.moments.model.outcome, self.moments.weights
        right = 100.0 * ((self.predict().to_numpy() >= 0.5) == holds)
        groups = {"holders": weights * holds, "non-holders": weights * ~holds, "overall": weights}
        percents = {name: np.average(right, weights=masses) for name, masses in groups.items()}
        return pd.Series(percents, name="percent").rename_axis("rows")

    def wald(self, restrictions: Restrictions) -> HypothesisTest:
        """Test that parameters are zero, have `{name: value}`, or make a function zero."""
        self._caution()
        return wald_test(self.params, self.cov, restrictions)

    @single_blas
    def s_test(
        self,
        params: "Mapping[str, float] | pd.Series[float] | None" = None,
        *,
        by: str | None = None,
    ) -> HypothesisTest:
        """Test that `params` are the true values, however weakly they are identified.

        The statistic has a degree of freedom for each moment. At the estimate, which is the
        default and the paper's choice, it therefore rejects too seldom. `by` names the column
        whose values are independent: the household by default, and the period in the paper.
        """
        sample, point = self._sample, self._point(params)
        groups = sample.clusters if by is None else household_codes(sample.data, by)
        return s_statistic(self.moments, point, groups, by or sample.cluster_name or "row")

    def added_moments_test(self, terms: str | Sequence[str] | None = None) -> HypothesisTest:
        """Test the leads and lags of some terms, or of all, by the fall in J without them."""
        moments = self.moments
        if self.j_test is None:
            raise InputError("There are no added moments to test. Give leads_and_lags.")
        names = list(moments.model.names)
        tested = moments.chosen if terms is None else named_terms(terms, self._design, names)
        if not tested or not set(tested) <= set(moments.chosen):
            known = ", ".join(names[place] for place in moments.chosen)
            raise InputError(f"terms is {terms!r:.60}, but the leads and lags are of {known}.")
        self._caution()
        statistic = self.j_test.statistic
        if kept := tuple(place for place in moments.chosen if place not in tested):
            fewer = fit_moments(replace(moments, chosen=kept), self._probit, self._weighting)
            statistic = max(statistic - fewer.j_test.statistic, 0)
        return chi_square_test(statistic, len(tested) * len(moments.pairings))

    def specification_tests(self) -> pd.DataFrame:
        """Return the `statistic`, `degrees_of_freedom` and `p_value` of each test that applies."""
        names, terms = list(self.params.index), len(self._design.terms)
        tests: dict[str, HypothesisTest] = {}
        if self.j_test is not None:
            tests["Lead and lag moments (J)"] = self.j_test
            tests["S at the estimate"] = self.s_test()
        if len(self.moments.chosen) > 1:
            for name in (names[place] for place in self.moments.chosen):
                tests[f"Lead and lag moments of {name}"] = self.added_moments_test(name)
        if slopes := [name for name in names[:terms] if name != "Intercept"]:
            tests["No slopes (Wald)"] = self.wald(slopes)
        if names[terms:]:
            tests["Homoskedasticity (Wald)"] = self.wald(names[terms:])
        index = pd.Index(list(tests), name="test")
        return pd.DataFrame(list(tests.values()), index, list(HypothesisTest._fields))

    def _point(self, params: "Mapping[str, float] | pd.Series[float] | None") -> Floats:
        if params is None:
            self._caution()
            return np.asarray(self.params, float)
        names = list(self.params.index)
        given = dict(params.items()) if isinstance(params, Mapping | pd.Series) else {}
        values = pd.to_numeric(pd.Series([given.get(name) for name in names]), errors="coerce")
        if len(given) != len(names) or not np.isfinite(values).all():
            raise InputError(f"params must give a number for just these: {', '.join(names)}.")
        return np.asarray(values, float)

    def _caution(self) -> None:
        if not self.converged:
            warn("The ownership model did not converge, so this test is not valid.")
