"""Probit and logit from a formula."""

from concurrent.futures import Executor

import pandas as pd

from lifefolio.core.jobs.blas import single_blas
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.sample import Cluster, Weights
from lifefolio.estimation.base.uncertainty import Uncertainty
from lifefolio.estimation.regression.binary.participation import Participation, binary_sample
from lifefolio.estimation.regression.binary.result import BinaryEstimate


@single_blas
def probit(
    formula: str,
    data: pd.DataFrame,
    variance: str | None = None,
    weights: Weights = None,
    *,
    cluster: Cluster = None,
    bootstrap: int | None = None,
    bootstrap_size: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> BinaryEstimate:
    """Fit Pr(d = 1) = Φ(x'β / exp(z'λ)) by maximum likelihood.

    Args:
        formula: Such as "holds ~ age + log(wealth)". The outcome is 0 or 1.
        data: A row for each observation.
        variance: The terms z of the log standard deviation, such as "age + C(region)".
        weights: Survey weights: a column's name, or a number for each row.
        cluster: The column to cluster by. By default `household`, if there is one; False for none.
        bootstrap: The number of bootstrap samples. Without it the errors are a sandwich.
        bootstrap_size: The clusters in each sample, for an m out of n bootstrap.
        seed: Of the bootstrap.
        executor: Where to fit the bootstrap samples.
        checkpoint: The file in which a bootstrap keeps its samples, to resume from.
    """
    uncertainty = Uncertainty(bootstrap, bootstrap_size, seed, executor, checkpoint)
    return _estimate("probit", formula, data, variance, weights, cluster, uncertainty)


@single_blas
def logit(
    formula: str,
    data: pd.DataFrame,
    variance: str | None = None,
    weights: Weights = None,
    *,
    cluster: Cluster = None,
    bootstrap: int | None = None,
    bootstrap_size: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> BinaryEstimate:
    """Fit the model of `probit`, whose arguments it takes, with the logistic distribution."""
    uncertainty = Uncertainty(bootstrap, bootstrap_size, seed, executor, checkpoint)
    return _estimate("logit", formula, data, variance, weights, cluster, uncertainty)


def _estimate(
    link: str,
    formula: str,
    data: pd.DataFrame,
    variance: str | None,
    weights: Weights,
    cluster: Cluster,
    uncertainty: Uncertainty,
) -> BinaryEstimate:
    sample, log_sd = binary_sample(formula, data, variance, weights, cluster)
    fitted = Participation.of(sample, link, log_sd)
    spread = uncertainty.spread(
        sample,
        lambda: fitted.model.influence(sample.weights, fitted.fit.coefficients),
        fitted.refit,
        {"method": link},
    )
    return fitted.estimate(sample, spread, log_sd)
