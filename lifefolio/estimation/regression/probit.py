"""Probit and logit from a formula: the result with its marginal effects, and the estimators."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, NoSolutionError, warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.bootstrap import Covariance, CovarianceOptions
from lifefolio.estimation.base.checks import checked_terms
from lifefolio.estimation.base.design import DesignArgument, SurveyDesign, checked_design
from lifefolio.estimation.base.pooling import fit_survey
from lifefolio.estimation.base.result import RegressionEstimate, labelled
from lifefolio.estimation.base.sample import Cluster, Design, Sample, Weights
from lifefolio.estimation.regression.effects import MarginalEffects
from lifefolio.estimation.regression.effects import variance_columns as variance_columns
from lifefolio.estimation.regression.likelihood import (
    LINKS,
    BinaryFit,
    BinaryModel,
    index_and_gradients,
    link_named,
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BinaryEstimate(RegressionEstimate["pd.Series[float]"]):
    """Terms of the log standard deviation are named `log_sd:term`."""

    link: str
    _design: Design
    _variance: Design | None

    def facts(self) -> dict[str, str]:
        samples = [fit._sample for fit in self.implicates or [self]]
        rate = np.mean([np.average(each.outcome, weights=each.weights) for each in samples])
        return super().facts() | {"Participating": f"{rate:.1%}"}

    def index(self, data: pd.DataFrame | None = None) -> "pd.Series[float]":
        """Return x'β / exp(z'λ), in the sample or in other rows."""
        if self.implicates:
            return self._mean_prediction(BinaryEstimate.index, data)
        return pd.Series(self._index(data)[0], self._sample.index_of(data), name="index")

    def predict(self, data: pd.DataFrame | None = None) -> "pd.Series[float]":
        """Return the probability of a 1, in the sample or in other rows."""
        if self.implicates:
            return self._mean_prediction(BinaryEstimate.predict, data)
        probabilities = LINKS[self.link].cdf(self._index(data)[0])
        return pd.Series(probabilities, self._sample.index_of(data), name="probability")

    def marginal_effects(self) -> "RegressionEstimate[pd.Series[float]]":
        """Return each column's average effect on the probability, through all terms that use it.

        That is a derivative, or for a category or a column of 0 and 1, the change from its first
        level. The errors are by the delta method, with the rows taken as given.
        """
        parts = [fit._marginal_effects() for fit in self.implicates or [self]]
        effects = parts[0].pooled(parts) if self.implicates else parts[0]
        for note in effects.notes:
            warn(note)
        return effects

    def _marginal_effects(self) -> "RegressionEstimate[pd.Series[float]]":
        link, coefficients = LINKS[self.link], np.asarray(self.params, float)
        model = MarginalEffects(self._sample, self._design, self._variance, link, coefficients)
        effects, notes = model.by_column()
        if not effects:
            raise InputError(" ".join(["No column has a marginal effect.", *notes]))
        table = np.array(list(effects.values()))
        params = pd.Series(table[:, 0], list(effects), name="effect")
        return RegressionEstimate(
            method=f"Average marginal effects: {self.method}",
            **labelled(params, table[:, 1:] @ self.cov.to_numpy() @ table[:, 1:].T),
            nobs=self.nobs,
            converged=self.converged,
            notes=notes,
            errors=self.errors,
            _sample=self._sample,
        )

    def _index(self, data: pd.DataFrame | None) -> tuple[Floats, Floats]:
        design = self._design.at(data)
        variance = variance_columns(self._variance, data, len(design))
        return index_and_gradients(design, variance, np.asarray(self.params, float))


@single_blas
def probit(
    formula: str,
    data: pd.DataFrame,
    variance: str | None = None,
    weights: Weights = None,
    *,
    cluster: Cluster = None,
    design: DesignArgument = None,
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
        weights: Survey weights: a column's name, or a number for each row. False for none.
        cluster: The column to cluster by. By default `household`, if there is one; False for none.
        design: A survey's columns, such as {"cluster": "yy1", "implicate": "imp"}. The other keys
            are `strata`, `replicate_weights` and `replicate_scale`.
        bootstrap: The number of bootstrap samples. Without it the errors are a sandwich.
        bootstrap_size: The clusters in each sample, for an m out of n bootstrap.
        seed: Of the bootstrap.
        executor: Where to fit the bootstrap samples.
        checkpoint: The file in which a bootstrap keeps its samples, to resume from.
    """
    options = CovarianceOptions(bootstrap, bootstrap_size, seed, executor, checkpoint)
    fit = partial(_estimate, link="probit", formula=formula, variance=variance)
    return fit_survey(fit, data, weights, checked_design(design, cluster), options)


@single_blas
def logit(
    formula: str,
    data: pd.DataFrame,
    variance: str | None = None,
    weights: Weights = None,
    *,
    cluster: Cluster = None,
    design: DesignArgument = None,
    bootstrap: int | None = None,
    bootstrap_size: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> BinaryEstimate:
    """Fit the model of `probit`, whose arguments it takes, with the logistic distribution."""
    options = CovarianceOptions(bootstrap, bootstrap_size, seed, executor, checkpoint)
    fit = partial(_estimate, link="logit", formula=formula, variance=variance)
    return fit_survey(fit, data, weights, checked_design(design, cluster), options)


def binary_sample(
    formula: str,
    data: pd.DataFrame,
    variance: str | None,
    weights: Weights,
    cluster: Cluster | SurveyDesign,
) -> tuple[Sample, Design | None]:
    """Return the sample of a binary model, and the design of its log sd, if it has one."""
    if variance is None:
        return Sample.of(data, [formula], weights, cluster), None
    variance = checked_terms("variance", variance)
    sample = Sample.of(data, [formula, f"1 ~ {variance}"], weights, cluster)
    return sample, sample.designs[1]


def _estimate(
    data: pd.DataFrame,
    weights: Weights,
    survey: SurveyDesign,
    options: CovarianceOptions,
    *,
    link: str,
    formula: str,
    variance: str | None,
) -> BinaryEstimate:
    sample, log_sd = binary_sample(formula, data, variance, weights, survey)
    fitted = Participation.of(sample, link, log_sd)
    influence = partial(fitted.model.influence, sample.weights, fitted.fit.coefficients)
    errors = options.covariance(sample, influence, fitted.refit, {"method": link})
    return fitted.estimate(sample, errors, log_sd)


@dataclass(frozen=True, eq=False)
class Participation:
    """A fitted probit or logit: an estimate of its own, or the first step of another."""

    model: BinaryModel
    fit: BinaryFit

    @classmethod
    def of(cls, sample: Sample, link: str, variance: Design | None = None) -> Self:
        """Fit the sample's outcome to its first design."""
        design, sd_terms = sample.designs[0], [] if variance is None else variance.terms
        names = [*design.terms, *(f"log_sd:{term}" for term in sd_terms if term != "Intercept")]
        columns = variance_columns(variance, None, len(sample))
        model = BinaryModel(design.values, columns, sample.indicator(), link_named(link), names)
        return cls(model, model.fit(sample.weights))

    @property
    def propensity(self) -> Floats:
        """Each row's fitted probability."""
        return self.model.probabilities(self.fit.coefficients)

    def refit(self, weights: Floats) -> Floats:
        """Return the coefficients at other weights."""
        found = self.model.fit(weights, self.fit.coefficients)
        if not found.converged:
            raise NoSolutionError(f"The {self.model.link.name} did not converge.")
        return found.coefficients

    def convergence_notes(self) -> tuple[str, ...]:
        """Warn if the likelihood has no clear maximum."""
        if self.fit.converged:
            return ()
        advice = "Its likelihood is flat or still rising. Use fewer terms, first in variance."
        return (warn(f"The {self.model.link.name} did not converge. {advice}"),)

    def estimate(
        self, sample: Sample, errors: Covariance, variance: Design | None = None
    ) -> BinaryEstimate:
        """Return the result, with any `convergence_notes` among its notes."""
        link, notes = self.model.link.name, sample.notes + errors.notes + self.convergence_notes()
        params = pd.Series(self.fit.coefficients, list(self.model.names), name="estimate")
        title = link.capitalize() if variance is None else f"Heteroskedastic {link}"
        return BinaryEstimate(
            method=f"{title} of {sample.outcome_name}",
            **labelled(params, errors.cov),
            nobs=len(sample),
            converged=self.fit.converged,
            loglik=self.fit.loglik,
            notes=notes,
            errors=errors.kind,
            link=link,
            _sample=sample,
            _design=sample.designs[0],
            _variance=variance,
        )
