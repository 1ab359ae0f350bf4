"""The ownership model of Semenov (2004), from a formula."""

import math
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.core.parallel import single_blas
from lifefolio.estimation.binary.estimator import Participation, binary_sample
from lifefolio.estimation.ownership.moments import OwnershipMoments
from lifefolio.estimation.ownership.result import OwnershipEstimate
from lifefolio.estimation.regression_result import labelled
from lifefolio.estimation.sample import Weights


@single_blas
def ownership_model(
    formula: str,
    data: pd.DataFrame,
    *,
    variance: str | None = None,
    threshold: float = 0,
    household: str = "household",
    period: str = "period",
    weights: Weights = None,
) -> OwnershipEstimate:
    """Fit Pr(assets > threshold) = Φ(x'β / exp(z'λ)) by GMM, clustered by household."""
    if not (isinstance(threshold, Real) and math.isfinite(threshold)):
        raise InputError(f"threshold is {threshold!r:.60}, but must be a number, such as 1000.")
    sample, log_sd = binary_sample(formula, data, variance, weights, household)
    sample = replace(sample, outcome=(sample.outcome > threshold).astype(float))
    probit = Participation.of(sample, "probit", log_sd)
    rows, point = sample.data, probit.fit.coefficients
    moments = OwnershipMoments(
        probit.model, sample.weights, sample.clusters, rows[household], rows.get(period)
    )
    response = -np.linalg.inv(moments.jacobian(point)) / len(sample)
    cov = sample.covariance(moments.contributions(point) @ response.T)
    return OwnershipEstimate(
        method=f"Ownership of {sample.outcome_name} above {threshold:g}",
        **labelled(pd.Series(point, list(probit.model.names), name="estimate"), cov),
        nobs=len(sample),
        converged=probit.fit.converged,
        notes=sample.notes,
        errors=f"clustered by {household}",
        link="probit",
        threshold=float(threshold),
        moments=moments,
        _sample=sample,
        _design=sample.designs[0],
        _variance=log_sd,
        _response=response,
    )
