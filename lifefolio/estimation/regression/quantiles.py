"""Quantile regression from a formula (Koenker and Bassett 1978), and what its relatives share.

β(τ) minimises Σ w·(τ − 1{y < x'β})·(y − x'β). With transform="logit", y is the logit of a share.
A share of 0 or 1 has none, so it is put `EDGE` inside. The fit reads only the side that a row is
on, so `EDGE` has no effect until a fitted quantile reaches it, which `corner_notes` tells.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from lifefolio.core.arrays import Flags, Floats, finite_numbers
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.bootstrap import CovarianceOptions
from lifefolio.estimation.base.checks import column, flag, fractions, refuse_rows
from lifefolio.estimation.base.covariance import whitener
from lifefolio.estimation.base.design import DesignArgument, SurveyDesign, checked_design
from lifefolio.estimation.base.pooling import fit_survey
from lifefolio.estimation.base.result import RegressionEstimate, labelled
from lifefolio.estimation.base.sample import Cluster, Design, Sample, Weights, fragile_terms
from lifefolio.estimation.regression.density import density_at_fit
from lifefolio.estimation.regression.probit import Participation
from lifefolio.estimation.regression.program import Optimum, QuantileProgram

EDGE = 1e-6
CORNER = float(logit(1 - EDGE))
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class QuantileEstimate(RegressionEstimate[pd.DataFrame]):
    """`params` has a row for each term and a column for each quantile."""

    transform: str | None
    """With "logit", the coefficients are those of the outcome's logit."""
    _design: Design

    def facts(self) -> dict[str, str]:
        return super().facts() | ({"Transform": self.transform} if self.transform else {})

    def predict(self, data: pd.DataFrame | None = None, *, rearrange: bool = True) -> pd.DataFrame:
        """Return each row's quantiles of the outcome, in the sample or in other rows.

        Fitted quantiles can cross. `rearrange` sorts each row's, which can only bring them nearer
        to the true ones (Chernozhukov, Fernández-Val and Galichon 2010).
        """
        if self.implicates:
            return self._mean_prediction(
                lambda fit, rows: fit.predict(rows, rearrange=rearrange), data
            )
        fitted = self._design.at(data) @ self.params.to_numpy()
        if flag("rearrange", rearrange):
            fitted[:, np.argsort(self.params.columns)] = np.sort(fitted, axis=1)
        fitted = to_share(fitted) if self.transform else fitted
        return pd.DataFrame(fitted, self._sample.index_of(data), self.params.columns)

    @property
    def crossings(self) -> int:
        """The number of the sample's rows in which the fitted quantiles are out of order."""
        fitted = self._design.values @ self.params.sort_index(axis=1).to_numpy()
        return int(np.sum((np.diff(fitted) < -1e-9 * np.abs(fitted).max()).any(axis=1)))


@single_blas
def quantile_regression(
    formula: str,
    data: pd.DataFrame,
    quantiles: ArrayLike = 0.5,
    weights: Weights = None,
    *,
    cluster: Cluster = None,
    design: DesignArgument = None,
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
    options = CovarianceOptions(bootstrap, bootstrap_size, seed, executor, checkpoint)
    fit = partial(_estimate, formula=formula, taus=taus, transform=transform)
    return fit_survey(fit, data, weights, checked_design(design, cluster), options)


def _estimate(
    data: pd.DataFrame,
    weights: Weights,
    survey: SurveyDesign,
    options: CovarianceOptions,
    *,
    formula: str,
    taus: Floats,
    transform: str | None,
) -> QuantileEstimate:
    sample = Sample.of(data, [formula], weights, survey)
    design, name = sample.designs[0], sample.outcome_name
    outcome, notes = _transformed(sample.outcome, name, sample, slice(None), transform)
    model = QuantileModel(design.values, outcome, design.terms, taus)
    optima = model.fit(sample.weights)
    coefficients = coefficients_of(optima)
    identity = {"method": "quantile_regression", "quantiles": taus, "transform": transform}
    influence = partial(model.influence, sample.weights, optima)
    errors = options.covariance(sample, influence, model.refit, identity)
    if transform:
        notes += corner_notes(outcome, design.values @ coefficients, taus)
    notes += thin_tail_notes(taus, np.minimum(taus, 1 - taus) * len(sample), len(design.terms))
    return QuantileEstimate(
        method=f"Quantile regression of {name}",
        **labelled(model.table(coefficients), errors.cov),
        nobs=len(sample),
        converged=True,  # the solver raises if it does not reach the optimum
        notes=sample.notes + notes + errors.notes,
        errors=errors.kind,
        transform=transform,
        _sample=sample,
        _design=design,
    )


@dataclass(frozen=True, eq=False)
class QuantileModel:
    """Quantile regressions on arrays, with the same τ in every row."""

    design: Floats
    outcome: Floats
    terms: Sequence[str]
    quantiles: Floats

    def fit(self, weights: Floats) -> list[Optimum]:
        """Solve at every quantile."""
        program = QuantileProgram(self.design, self.outcome, weights, self.terms)
        return program.solve_each(self.quantiles)

    def refit(self, weights: Floats) -> Floats:
        """Return the coefficients, one quantile after another."""
        return np.concatenate([optimum.coefficients for optimum in self.fit(weights)])

    def influence(self, weights: Floats, optima: list[Optimum]) -> Floats:
        """Return each row's (Σ w·f·xx')⁻¹·w·x·(τ − 1{y < x'β}), in the order of `refit`."""
        parts = []
        for tau, optimum in zip(self.quantiles.tolist(), optima, strict=True):
            density = density_at_fit(self.outcome, self.design @ optimum.coefficients, weights, tau)
            part = times_inverse_gram(self.design, weights * density)
            part *= (weights * (optimum.ranks - 1 + tau))[:, None]
            parts.append(part)
        return np.hstack(parts)

    def table(self, coefficients: Floats) -> pd.DataFrame:
        """Label coefficients by term and quantile."""
        columns = pd.Index(self.quantiles, name="quantile")
        return pd.DataFrame(coefficients, list(self.terms), columns)


def coefficients_of(optima: list[Optimum]) -> Floats:
    """Return the coefficients as (term, quantile)."""
    return np.transpose([optimum.coefficients for optimum in optima])


def times_inverse_gram(design: Floats, weights: Floats) -> Floats:
    """Return each row of the design times the inverse of Σ weight·row·row'."""
    transform = whitener(design)
    whitened = design @ transform
    solved: Floats = whitened @ np.linalg.solve((whitened.T * weights) @ whitened, transform.T)
    return solved


def checked_quantiles(quantiles: ArrayLike, name: str = "quantiles") -> Floats:
    """Return a user's quantiles."""
    taus = fractions(name, finite_numbers(name, quantiles).round(12))
    if len(set(taus.tolist())) < max(len(taus), 1):
        raise InputError(f"{name} is {quantiles!r:.60}, but must have values, and none twice.")
    return taus


def checked_transform(transform: object) -> str | None:
    """Return a user's `transform`."""
    if transform is None or (isinstance(transform, str) and transform == "logit"):
        return transform
    raise InputError(f'transform is {transform!r:.60}, but must be None or "logit".')


def _transformed(
    values: Floats, name: str, sample: Sample, rows: Flags | slice, transform: str | None
) -> tuple[Floats, tuple[str, ...]]:
    """Return the outcome in the sample's `rows` as it is fitted, and a note on shares at 0 or 1."""
    if np.ptp(values) == 0:
        whom = "in every row" if isinstance(rows, slice) else "for every participant"
        reason = f"{name} is {values[0]:g} {whom}, so it has no quantiles to fit."
        raise InputError(reason, where="data")
    if checked_transform(transform) is None:
        return values, ()
    if (bad := (values < -_ROUNDING) | (values > 1 + _ROUNDING)).any():
        fault = f"{name} is {values[bad][0]:g}"
        reason = ", but the logit transform needs shares from 0 to 1"
        refuse_rows(sample.data[rows], bad, fault, reason, advice=", or leave out transform")
    counts = {"1": np.sum(values >= 1 - EDGE), "0": np.sum(values <= EDGE)}
    found = " and ".join(f"{count:,} at {corner}" for corner, count in counts.items() if count)
    note = (
        f"Of {len(values):,} shares, there are {found}. They have no logit, and "
        f"are kept {EDGE:g} inside the bound, beyond every other share."
    )
    return to_logit(values), (note,) if found else ()


def fit_participation(
    sample: Sample, link: str, transform: str | None, quantiles: Floats
) -> tuple[Participation, QuantileModel, str, tuple[str, ...]]:
    """Fit the first formula. Also return the second on the participants, its outcome, and notes."""
    holds, design = sample.indicator(), sample.designs[1]
    rows = sample.data[holds]
    outcome, name, _ = design.formula.outcome(rows)
    bad = ~np.isfinite(outcome)
    for each in design.formula.outcome_columns:
        bad |= column(rows, each).isna().to_numpy()
    reason = f", where {sample.outcome_name} is 1. A participant needs an outcome"
    refuse_rows(rows, bad, f"{name} has no finite value", reason)
    outcome, notes = _transformed(outcome, name, sample, holds, transform)
    model = QuantileModel(design.values[holds], outcome, design.terms, quantiles)
    fragile = fragile_terms(model.design, model.terms, sample.clusters[holds], sample.cluster_name)
    notes += tuple(note for note in fragile if note not in sample.notes)
    return Participation.of(sample, link), model, name, notes


def to_logit(shares: Floats) -> Floats:
    """Return the logits, with shares at a bound at ±`CORNER`."""
    logits: Floats = np.clip(logit(np.clip(shares, 0, 1)), -CORNER, CORNER)
    return logits


def to_share(logits: Floats) -> Floats:
    """Undo `to_logit`. What is at or past a corner is exactly 0 or 1."""
    return np.where(_at_corner(logits), logits > 0, expit(logits))


def _at_corner(logits: Floats) -> Flags:
    return np.abs(logits) >= CORNER - 1e-7


def corner_notes(
    logits: Floats, fitted: Floats, quantiles: Floats, argument: str = "quantiles"
) -> tuple[str, ...]:
    """Warn of the quantiles whose fit, by (row, quantile), meets a row with a share of 0 or 1."""
    rows = _at_corner(logits)
    outward = fitted[rows] * np.sign(logits[rows])[:, None]
    reached = quantiles[(outward >= CORNER - 1e-7).any(axis=0)]
    note = (
        f"The fitted quantiles {listed(reached)} reach a share of 0 or 1, so they depend on "
        f"the stand-in for its logit. Take them out of {argument}, or leave out transform."
    )
    return (warn(note),) if reached.size else ()


def thin_tail_notes(quantiles: Floats, beyond: Floats, terms: int) -> tuple[str, ...]:
    """Warn of quantiles with so few rows `beyond` them that normal intervals mislead."""
    thin = quantiles[beyond < 2 * terms]
    note = (
        f"The quantiles {listed(thin)} have too few rows beyond them: under 2 for each term. "
        "Their coefficients and errors are not to be trusted. Use quantiles further inside."
    )
    return (warn(note),) if thin.size else ()


def listed(quantiles: Floats) -> str:
    """Return quantiles for a message."""
    return ", ".join(f"{quantile:g}" for quantile in quantiles)
