"""A binary model fitted to a sample: an estimate, or the first step of one."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import NoSolutionError, warn
from lifefolio.estimation.base.arguments import checked_terms
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.base.sample import Cluster, Design, Sample, Weights
from lifefolio.estimation.base.uncertainty import Spread
from lifefolio.estimation.regression.binary.likelihood import BinaryFit, BinaryModel
from lifefolio.estimation.regression.binary.links import link_named
from lifefolio.estimation.regression.binary.result import BinaryEstimate, variance_columns


@dataclass(frozen=True, eq=False)
class Participation:
    """A probit or a logit, and the maximum of its likelihood."""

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

    def doubts(self) -> tuple[str, ...]:
        """Warn if the likelihood has no clear maximum."""
        if self.fit.converged:
            return ()
        doubt = "Its likelihood is flat or still rising. Use fewer terms, first in variance."
        return (warn(f"The {self.model.link.name} did not converge. {doubt}"),)

    def estimate(
        self, sample: Sample, spread: Spread, variance: Design | None = None
    ) -> BinaryEstimate:
        """Return the result, with any `doubts` among its notes."""
        link, notes = self.model.link.name, sample.notes + spread.notes + self.doubts()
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
