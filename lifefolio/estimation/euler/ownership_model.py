"""The probability of owning assets: a heteroskedastic probit, by GMM on a rotating panel."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, suggest, warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.estimation.base.checks import (
    checked_table,
    finite_number,
    flag,
    household_codes,
    one_of,
)
from lifefolio.estimation.base.hypotheses import HypothesisTest, chi_square_test
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.base.sample import Design, Sample, Weights
from lifefolio.estimation.euler.ownership_moments import OwnershipMoments, fit_moments, s_statistic
from lifefolio.estimation.moments.estimator import METHODS
from lifefolio.estimation.moments.result import Restrictions, wald_test
from lifefolio.estimation.regression.likelihood import index_and_gradients
from lifefolio.estimation.regression.probit import (
    BinaryEstimate,
    Participation,
    binary_sample,
    variance_columns,
)


@dataclass(frozen=True, eq=False)
class Probabilities:
    """The terms x and z of some rows. A `point` is β followed by λ."""

    design: Floats
    variance: Floats

    def at(self, point: Floats) -> Floats:
        """Return each row's probability of ownership, Φ(x'β / exp(z'λ))."""
        betas = self.design.shape[1]
        scale = np.exp(-np.clip(self.variance @ point[betas:], -30, 30))
        return np.asarray(ndtr(self.design @ point[:betas] * scale))

    def slopes(self, point: Floats) -> Floats:
        """Return the derivatives of `at`, as rows by parameters."""
        index, gradients = index_and_gradients(self.design, self.variance, point)
        density: Floats = np.exp(-index * index / 2) / math.sqrt(2 * math.pi)
        return gradients * density[:, None]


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

    def chances(self, data: pd.DataFrame | None = None) -> Probabilities:
        """Return the probabilities of some rows, or the sample's, at any parameters."""
        design = self._design.at(data)
        return Probabilities(design, variance_columns(self._variance, data, len(design)))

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
        percents = {name: np.average(right, weights=group) for name, group in groups.items()}
        return pd.Series(percents, name="percent").rename_axis("rows")

    def wald(self, restrictions: Restrictions) -> HypothesisTest:
        """Test that parameters are zero, have `{name: value}`, or make a function zero."""
        self._warn_if_not_converged()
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
        sample, point = self._sample, self._checked_point(params)
        groups = sample.clusters if by is None else household_codes(sample.data, by)
        return s_statistic(self.moments, point, groups, by or sample.cluster_name or "row")

    def added_moments_test(self, terms: str | Sequence[str] | None = None) -> HypothesisTest:
        """Test the leads and lags of some terms, or of all, by the fall in J without them."""
        moments = self.moments
        if self.j_test is None:
            raise InputError("There are no added moments to test. Give leads_and_lags.")
        names = list(moments.model.names)
        tested = moments.chosen if terms is None else _term_positions(terms, self._design, names)
        if not tested or not set(tested) <= set(moments.chosen):
            known = ", ".join(names[j] for j in moments.chosen)
            raise InputError(f"terms is {terms!r:.60}, but the leads and lags are of {known}.")
        self._warn_if_not_converged()
        statistic = self.j_test.statistic
        if kept := tuple(j for j in moments.chosen if j not in tested):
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
            for name in (names[j] for j in self.moments.chosen):
                tests[f"Lead and lag moments of {name}"] = self.added_moments_test(name)
        if slopes := [name for name in names[:terms] if name != "Intercept"]:
            tests["No slopes (Wald)"] = self.wald(slopes)
        if names[terms:]:
            tests["Homoskedasticity (Wald)"] = self.wald(names[terms:])
        index = pd.Index(list(tests), name="test")
        return pd.DataFrame(list(tests.values()), index, list(HypothesisTest._fields))

    def _checked_point(self, params: "Mapping[str, float] | pd.Series[float] | None") -> Floats:
        if params is None:
            self._warn_if_not_converged()
            return np.asarray(self.params, float)
        names = list(self.params.index)
        given = dict(params.items()) if isinstance(params, Mapping | pd.Series) else {}
        values = pd.to_numeric(pd.Series([given.get(name) for name in names]), errors="coerce")
        if len(given) != len(names) or not np.isfinite(values).all():
            raise InputError(f"params must give a number for just these: {', '.join(names)}.")
        return np.asarray(values, float)

    def _warn_if_not_converged(self) -> None:
        if not self.converged:
            warn("The ownership model did not converge, so this test is not valid.")


@single_blas
def ownership_model(
    formula: str,
    data: pd.DataFrame,
    *,
    variance: str | None = None,
    threshold: float = 0,
    leads_and_lags: str | Sequence[str] | None = None,
    distance: int | Sequence[int] | None = None,
    pooled: bool = True,
    household: str = "household",
    period: str = "period",
    weights: Weights = None,
    method: str = "two-step",
) -> OwnershipEstimate:
    """Fit Pr(assets > threshold) = Φ(x'β / exp(z'λ)) by GMM, clustered by household.

    The moments are (31) to (38) of Semenov (2004).

    Args:
        formula: Such as "assets ~ age + log(income)". Rows with empty assets are counted out.
        data: A row for each household and wave.
        variance: The terms z of the log standard deviation.
        threshold: The assets above which a household is a holder.
        leads_and_lags: The terms or columns x* whose values in other waves are instruments, and
            as "log_sd:term" those of z*. Without any, the estimate is the probit's.
        distance: The periods between a row and its lead or lag, or a list of such numbers. By
            default they are the household's nearest usable rows.
        pooled: Whether a lead and its lag make one moment, as in the paper's (38), or two.
        household: The column of the households.
        period: The column of the waves' periods.
        weights: Survey weights: a column's name, or a number for each row.
        method: "two-step", "iterated" or "continuous".
    """
    threshold, pooled = finite_number("threshold", threshold, "1000"), flag("pooled", pooled)
    one_of("method", method, METHODS)
    is_absent = household == "household" and household not in checked_table(data).columns
    sample, log_sd = binary_sample(formula, data, variance, weights, not is_absent and household)
    if household != "household" and any(design.lags for design in sample.designs):
        raise InputError(f"lag in a formula reads the column household. Rename {household}.")
    sample = _classify_holders(sample, threshold)
    probit = Participation.of(sample, "probit", log_sd)

    rows, model = sample.data, probit.model
    households = rows[sample.cluster_name] if sample.cluster_name else None
    moments = OwnershipMoments(model, sample.weights, sample.clusters, households, rows.get(period))
    wanted = () if leads_and_lags is None else leads_and_lags
    if chosen := _term_positions(wanted, sample.designs[0], model.names):
        moments = moments.with_leads_and_lags(chosen, sample, period, distance, pooled)
    elif distance is not None:
        raise InputError("distance needs leads_and_lags. Name the terms, or leave it out.")
    return _estimate(sample, probit, moments, threshold, method)


def _classify_holders(sample: Sample, threshold: float) -> Sample:
    """Return the sample with ownership in place of assets."""
    assets, name, notes = sample.outcome, sample.outcome_name, sample.notes
    holds = assets > threshold
    if holds.all() or not holds.any():
        raise InputError(
            f"{name} is above the threshold {threshold:.10g} in "
            f"{'all' if holds.all() else 'none'} of the {len(sample):,} usable rows, but there "
            f"must be both holders and non-holders. It runs from {assets.min():g} to "
            f"{assets.max():g}.",
            where="data",
        )
    if threshold >= 0 and (negative := np.sum(assets < 0)):
        advice = "If that is a code for a missing answer, empty those cells."
        notes += (f"{name} is negative in {negative:,} rows, which count as non-holders. {advice}",)
    return replace(sample, outcome=holds.astype(float), notes=notes)


def _term_positions(wanted: object, design: Design, names: Sequence[str]) -> tuple[int, ...]:
    """Return the positions of the parameters that `wanted` names, by term or by column."""
    listed = [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else [*wanted]
    positions: list[int] = []
    for name in listed:
        if not isinstance(name, str):
            raise InputError(f"leads_and_lags is {wanted!r:.60}, but must list terms or columns.")
        if name in names:
            positions.append(names.index(name))
        elif name in design.formula.term_columns and (terms := design.terms_with(name)):
            positions += map(names.index, terms)
        else:
            hint = suggest(name, dict.fromkeys([*names, *design.formula.term_columns]))
            if f"log_sd:{name}" in names:
                hint = f"For the term of variance, write log_sd:{name}."
            raise InputError(f"leads_and_lags has {name}, which is no term of the formula. {hint}")
    return tuple(dict.fromkeys(positions))


def _estimate(
    sample: Sample, probit: Participation, moments: OwnershipMoments, threshold: float, method: str
) -> OwnershipEstimate:
    """Take the probit on by GMM if there are leads and lags, and cluster the covariance."""
    point, converged = probit.fit.coefficients, probit.fit.converged
    notes = sample.notes + probit.convergence_notes()
    title, fit = f"Ownership of {sample.outcome_name} above {threshold:.10g}", None
    if moments.chosen:
        fit = fit_moments(moments, point, method)
        point, converged = np.asarray(fit.params, float), converged and fit.converged
        title, notes = f"{title}: {fit.method}", notes + fit.notes
        influence = moments.contributions(point) @ fit.sensitivity.to_numpy().T / fit.nobs
    else:  # the scores alone, whose root is the likelihood's maximum
        influence = probit.model.influence(sample.weights, point)
    params = pd.Series(point, list(probit.model.names), name="estimate")
    return OwnershipEstimate(
        method=title,
        **labelled(params, sample.covariance(influence)),
        nobs=len(sample),
        converged=converged,
        loglik=None if fit else probit.fit.loglik,
        notes=notes,
        errors=f"clustered by {sample.cluster_name}" if sample.cluster_name else "robust",
        link="probit",
        threshold=threshold,
        j_test=fit.j_test if fit else None,
        moments=moments,
        _sample=sample,
        _design=sample.designs[0],
        _variance=sample.designs[1] if len(sample.designs) > 1 else None,
        _influence=influence,
        _probit=probit.fit.coefficients,
        _weighting=method,
    )
