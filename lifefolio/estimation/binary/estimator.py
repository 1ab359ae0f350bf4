"""Probit and logit from a formula."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Self

import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import NoSolutionError, warn
from lifefolio.core.files import PathLike
from lifefolio.estimation.arguments import checked_terms
from lifefolio.estimation.binary.likelihood import BinaryFit, BinaryModel
from lifefolio.estimation.binary.links import link_named
from lifefolio.estimation.binary.result import BinaryEstimate, variance_columns
from lifefolio.estimation.result import labelled
from lifefolio.estimation.sample import Cluster, Design, Sample, Weights
from lifefolio.estimation.uncertainty import Spread, Uncertainty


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


@dataclass(frozen=True, eq=False)
class Participation:
    """A binary model fitted to a sample: an estimate, or the first step of one."""

    model: BinaryModel
    fit: BinaryFit

    @classmethod
    def of(cls, sample: Sample, link: str, variance: Design | None = None) -> Self:
        """Fit the sample's outcome to its first design."""
        design, names = sample.designs[0], [] if variance is None else variance.terms
        names = [*design.terms, *(f"log_sd:{term}" for term in names if term != "Intercept")]
        columns = variance_columns(variance, None, len(sample))
        model = BinaryModel(design.values, columns, sample.indicator(), link_named(link), names)
        return cls(model, model.fit(sample.weights))

    @property
    def propensity(self) -> Floats:
        """Each row's fitted probability."""
        return self.model.chances(self.fit.coefficients)

    def refit(self, weights: Floats) -> Floats:
        """Return the coefficients at other weights."""
        found = self.model.fit(weights, self.fit.coefficients)
        if not found.converged:
            raise NoSolutionError(f"The {self.model.link.name} did not converge.")
        return found.coefficients

    def estimate(
        self, sample: Sample, spread: Spread, variance: Design | None = None
    ) -> BinaryEstimate:
        """Return the result, and warn if the likelihood has no clear maximum."""
        link, notes = self.model.link.name, sample.notes + spread.notes
        if not self.fit.converged:
            doubt = "Its likelihood is flat or still rising. Use fewer terms, first in variance."
            notes += (warn(f"The {link} did not converge. {doubt}"),)
        params = pd.Series(self.fit.coefficients, list(self.model.names), name="estimate")
        title = link.capitalize() if variance is None else f"Heteroskedastic {link}"
        return BinaryEstimate(
            method=f"{title} of {sample.outcome_name}",
            **labelled(params, spread.cov),
            nobs=len(sample),
            converged=self.fit.converged,
            loglik=self.fit.loglik,
            notes=notes,
            errors=spread.kind,
            link=link,
            _sample=sample,
            _design=sample.designs[0],
            _variance=variance,
        )


def binary_sample(
    formula: str, data: pd.DataFrame, variance: str | None, weights: Weights, cluster: Cluster
) -> tuple[Sample, Design | None]:
    """Return the sample of a binary model, and the design of its log sd, if it has one."""
    if variance is None:
        return Sample.of(data, [formula], weights, cluster), None
    variance = checked_terms("variance", variance)
    sample = Sample.of(data, [formula, f"1 ~ {variance}"], weights, cluster)
    return sample, sample.designs[1]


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
