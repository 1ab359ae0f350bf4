"""Exact quantile regression from a formula."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.base.sample import Cluster, Sample, Weights
from lifefolio.estimation.base.uncertainty import Uncertainty
from lifefolio.estimation.regression.quantile.density import density_at_zero, responses
from lifefolio.estimation.regression.quantile.outcomes import corner_notes, listed, transformed
from lifefolio.estimation.regression.quantile.program import QuantileProgram
from lifefolio.estimation.regression.quantile.result import (
    QuantileEstimate,
    by_quantile,
    checked_quantiles,
)


@single_blas
def quantile_regression(
    formula: str,
    data: pd.DataFrame,
    quantiles: ArrayLike = 0.5,
    weights: Weights = None,
    *,
    cluster: Cluster = None,
    transform: str | None = None,
    bootstrap: int | None = None,
    bootstrap_size: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> QuantileEstimate:
    """Fit linear conditional quantiles, at the exact optimum of the linear programme.

    Args:
        formula: Such as "share ~ age + log(wealth)".
        data: A row for each observation.
        quantiles: One or several, strictly between 0 and 1.
        transform: "logit" fits the logit of a share.

    The other arguments are those of `probit`.
    """
    taus = checked_quantiles(quantiles)
    uncertainty = Uncertainty(bootstrap, bootstrap_size, seed, executor, checkpoint)
    sample = Sample.of(data, [formula], weights, cluster)
    design, name = sample.designs[0], sample.outcome_name
    outcome, notes = transformed(sample.outcome, name, sample, slice(None), transform)
    problem = Plain(design.values, outcome, design.terms, taus)
    fit = problem.fit(sample.weights)
    spread = uncertainty.spread(
        sample,
        lambda: problem.influence(sample.weights, fit),
        problem.refit,
        {"method": "quantile_regression", "quantiles": taus, "transform": transform},
    )
    if transform:
        notes += corner_notes(outcome, design.values @ fit.coefficients, taus)
    notes += thin_tail_notes(taus, np.minimum(taus, 1 - taus) * len(sample), len(design.terms))
    return QuantileEstimate(
        method=f"Quantile regression of {name}",
        **labelled(by_quantile(fit.coefficients, design, taus), spread.cov),
        nobs=len(sample),
        converged=True,  # the solver raises if it does not reach the optimum
        notes=sample.notes + notes + spread.notes,
        errors=spread.kind,
        transform=transform,
        _sample=sample,
        _design=design,
    )


class PlainFit(NamedTuple):
    """Coefficients and the dual solution, with a column for each quantile."""

    coefficients: Floats
    ranks: Floats


@dataclass(frozen=True, eq=False)
class Plain:
    """Quantile regressions on arrays, with the same τ in every row."""

    design: Floats
    outcome: Floats
    terms: Sequence[str]
    quantiles: Floats

    def fit(self, weights: Floats) -> PlainFit:
        """Solve at every quantile."""
        program = QuantileProgram(self.design, self.outcome, weights, self.terms)
        optima = program.solve_each(self.quantiles)
        return PlainFit(
            np.transpose([optimum.coefficients for optimum in optima]),
            np.transpose([optimum.ranks for optimum in optima]),
        )

    def refit(self, weights: Floats) -> Floats:
        """Return the coefficients, one quantile after another."""
        return self.fit(weights).coefficients.ravel(order="F")

    def influence(self, weights: Floats, fit: PlainFit) -> Floats:
        """Return each row's influence on the coefficients, in the order of `refit`."""
        parts = []
        for tau, coefficients, ranks in zip(
            self.quantiles.tolist(), fit.coefficients.T, fit.ranks.T, strict=True
        ):
            density = density_at_zero(self.outcome - self.design @ coefficients, weights, tau)
            moves = responses(self.design, weights * density)
            moves *= (weights * (ranks - 1 + tau))[:, None]
            parts.append(moves)
        return np.hstack(parts)


def thin_tail_notes(quantiles: Floats, beyond: Floats, terms: int) -> tuple[str, ...]:
    """Warn of quantiles with so few rows `beyond` them that normal intervals mislead."""
    thin = quantiles[beyond < 2 * terms]
    if not thin.size:
        return ()
    return (
        warn(
            f"The quantiles {listed(thin)} have too few rows beyond them: under 2 for each term. "
            "Their coefficients and errors are not to be trusted. Use quantiles further inside."
        ),
    )
