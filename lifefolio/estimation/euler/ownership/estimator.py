"""The ownership model of Semenov (2004), from a formula."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.arguments import finite_number, flag, one_of
from lifefolio.estimation.base.columns import checked_table
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.base.sample import Sample, Weights
from lifefolio.estimation.euler.ownership.fitting import fit_moments
from lifefolio.estimation.euler.ownership.moments import OwnershipMoments
from lifefolio.estimation.euler.ownership.result import OwnershipEstimate
from lifefolio.estimation.euler.ownership.waves import named_terms, pairings, require_change
from lifefolio.estimation.moments.estimator import METHODS
from lifefolio.estimation.regression.binary.participation import Participation, binary_sample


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
    sample = _classified(sample, threshold)
    probit = Participation.of(sample, "probit", log_sd)
    moments = _moments(sample, probit, period, leads_and_lags, distance, pooled)

    point, converged = probit.fit.coefficients, probit.fit.converged
    notes = sample.notes + probit.doubts()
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
        _variance=log_sd,
        _influence=influence,
        _probit=probit.fit.coefficients,
        _weighting=method,
    )


def _classified(sample: Sample, threshold: float) -> Sample:
    """Return the sample with ownership in place of assets."""
    assets, name, notes = sample.outcome, sample.outcome_name, sample.notes
    holds = assets > threshold
    if holds.all() or not holds.any():
        raise InputError(
            f"data: {name} is above the threshold {threshold:.10g} in "
            f"{'all' if holds.all() else 'none'} of the {len(sample):,} usable rows, but there "
            f"must be both holders and non-holders. It runs from {assets.min():g} to "
            f"{assets.max():g}."
        )
    if threshold >= 0 and (negative := np.sum(assets < 0)):
        advice = "If that is a code for a missing answer, empty those cells."
        notes += (f"{name} is negative in {negative:,} rows, which count as non-holders. {advice}",)
    return replace(sample, outcome=holds.astype(float), notes=notes)


def _moments(
    sample: Sample,
    probit: Participation,
    period: str,
    leads_and_lags: str | Sequence[str] | None,
    distance: int | Sequence[int] | None,
    pooled: bool,
) -> OwnershipMoments:
    rows, model = sample.data, probit.model
    households = rows[sample.cluster_name] if sample.cluster_name else None
    scores = OwnershipMoments(model, sample.weights, sample.clusters, households, rows.get(period))
    wanted = () if leads_and_lags is None else leads_and_lags
    chosen = named_terms(wanted, sample.designs[0], model.names)
    if not chosen:
        if distance is not None:
            raise InputError("distance needs leads_and_lags. Name the terms, or leave it out.")
        return scores
    moments = replace(scores, pairings=pairings(sample, period, distance, pooled), chosen=chosen)
    require_change(moments, sample.cluster_name)
    return moments
