"""Quantile selection (Arellano and Bonhomme 2017), in the steps of Gálvez (2023).

A probit gives the propensity (eq. 17), a moment the copula's ρ (eqs. 18 and 19), and rotated
regressions the latent quantiles (eq. 21). The results come first here, and then the estimator.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import chdtrc

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.bootstrap import Covariance, CovarianceOptions
from lifefolio.estimation.base.checks import one_of
from lifefolio.estimation.base.design import (
    DesignArgument,
    SurveyDesign,
    checked_design,
    critical_values,
    rubin,
)
from lifefolio.estimation.base.pooling import fit_survey
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.base.sample import Cluster, Sample, Weights, checked_weights
from lifefolio.estimation.regression.copulas import COPULAS, Copula, copula_named
from lifefolio.estimation.regression.likelihood import LINKS
from lifefolio.estimation.regression.probit import BinaryEstimate, Participation
from lifefolio.estimation.regression.quantiles import (
    QuantileEstimate,
    QuantileModel,
    checked_quantiles,
    coefficients_of,
    corner_notes,
    fit_participation,
    thin_tail_notes,
)
from lifefolio.estimation.regression.rotation import (
    DECILES,
    RANKS,
    Dependence,
    LatentDistribution,
    LatentProcess,
    RotatedProgram,
    StackedMoments,
)

_KINDS = ("latent", "observed")
_WEAK = 0.01  # the p-value of the excluded terms above which they are called weak


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LatentEstimate(QuantileEstimate):
    """Quantiles of an outcome that everybody has, but that only participants show."""

    selection: BinaryEstimate
    """The model of participation."""
    copula: str
    rho: float
    _program: RotatedProgram

    def facts(self) -> dict[str, str]:
        return super().facts() | {"Participation": self._sample.outcome_name}

    def predict(
        self, data: pd.DataFrame | None = None, *, rearrange: bool = True, kind: str = "latent"
    ) -> pd.DataFrame:
        """Return each row's latent quantiles, or those `kind="observed"` if it participates.

        Observed quantiles are read from the latent process, which is always rearranged.
        """
        one_of("kind", kind, _KINDS)
        if kind == "latent":
            return super().predict(data, rearrange=rearrange)
        if self.implicates:
            return self._mean_prediction(lambda fit, rows: fit.predict(rows, kind=kind), data)
        quantiles, propensity = self.params.columns, np.asarray(self.selection.predict(data), float)
        found = self._process.observed_quantiles(
            self._design.at(data), propensity, quantiles.to_numpy(float)
        )
        return pd.DataFrame(found, self._sample.index_of(data), quantiles)

    def latent_distribution(self) -> LatentDistribution:
        """Return the outcome's distribution for participants, non-participants and all."""
        return self.counterfactual()

    def counterfactual(
        self,
        data: pd.DataFrame | None = None,
        *,
        participation: float | None = None,
        weights: Weights = None,
    ) -> LatentDistribution:
        """Return the distribution with other covariates, or at another rate of participation.

        Args:
            data: The rows of another population. By default the sample, with its weights.
            participation: The mean propensity, reached by adding one number to every index.
            weights: Those of `data`. A weighted estimate requires them, or "none".
        """
        if self.implicates:
            parts = [
                fit.counterfactual(data, participation=participation, weights=weights)
                for fit in self.implicates
            ]
            return LatentDistribution.mean_of(parts)
        masses, link = self._population_weights(data, weights), LINKS[self.selection.link]
        index, shift = np.asarray(self.selection.index(data), float), 0.0
        if participation is not None:
            if not (isinstance(participation, Real) and 1e-6 <= participation <= 1 - 1e-6):
                raise InputError(
                    f"participation is {participation!r:.60}, but must lie between 0 and 1."
                )
            limit = 40 + np.abs(index).max()
            shift = brentq(
                lambda by: np.average(link.cdf(index + by), weights=masses) - participation,
                -limit,
                limit,
            )
        return self._process.distribution(self._design.at(data), link.cdf(index + shift), masses)

    def _population_weights(self, data: pd.DataFrame | None, weights: Weights) -> Floats:
        if weights is None and data is None:
            return self._sample.weights
        if weights is None and self._sample.is_weighted:
            raise InputError(
                'The estimate is weighted. Name the weights of data, or give weights="none".'
            )
        table = self._sample.data if data is None else data
        masses = checked_weights(table, None if str(weights) == "none" else weights)
        if np.isnan(masses).any() or not masses.any():
            raise InputError("weights must have no gap, and a positive value.")
        return masses

    @cached_property
    def _process(self) -> LatentProcess:
        coefficients = self._program.copy().solve(RANKS, self.rho).coefficients
        return LatentProcess(coefficients, COPULAS[self.copula], self.rho, bool(self.transform))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SelectionEstimate(LatentEstimate):
    """`params` are the coefficients of the latent quantiles."""

    uncorrected: LatentEstimate
    """Plain quantile regression on the participants."""
    rho_std_error: float
    rho_is_fixed: bool
    rho_roots: tuple[float, ...]
    rho_quantiles: tuple[float, ...]
    _rho_degrees: Floats | None = None  # Rubin's, with implicates

    def pooled(self, fits: Sequence[Self]) -> Self:
        """Pool ρ too. It counts as a root only if every implicate's is one."""
        pooled = super().pooled(fits)
        if self.rho_is_fixed:
            return pooled
        found = rubin([[fit.rho] for fit in fits], [[[fit.rho_std_error**2]] for fit in fits])
        rho, error = float(found.mean[0]), float(np.sqrt(found.cov[0, 0]))
        roots = (rho,) if all(fit.rho_roots for fit in fits) else ()
        return replace(
            pooled, rho=rho, rho_std_error=error, rho_roots=roots, _rho_degrees=found.degrees
        )

    @property
    def spearman(self) -> float:
        """Spearman's correlation of the outcome's rank and the resistance to participate."""
        return COPULAS[self.copula].spearman(self.rho)

    @property
    def kendall(self) -> float:
        """Kendall's τ of the same two."""
        return COPULAS[self.copula].kendall(self.rho)

    @property
    def direction(self) -> str:
        """The direction of selection, in words."""
        if not (self.rho_is_fixed or self.rho_roots):
            return "unknown: the moment in rho has no root"
        if self.kendall == 0:
            return "none: participants are like the others"
        sign, side = ("positive", "higher") if self.kendall < 0 else ("negative", "lower")
        text = f"{sign}: participants have {side} outcomes than others who look the same would"
        low, high = self.rho_conf_int()
        if low <= COPULAS[self.copula].parameter(0) <= high:
            text += ", but not significantly so at 5%"
        return text

    def rho_conf_int(self, *, level: float = 0.95) -> tuple[float, float]:
        """Return the ends of ρ's interval, as in `conf_int`, cut to the copula's range."""
        margin = np.asarray(critical_values(level, self._rho_degrees)).item() * self.rho_std_error
        low, high = np.clip(
            [self.rho - margin, self.rho + margin], *COPULAS[self.copula].family.limits
        )
        return float(low), float(high)

    def objective(self) -> pd.DataFrame:
        """Return the `moment` of eq. 18 and its absolute value, the `objective`, over ρ.

        With implicates the moment is their mean.
        """
        copula, taus = COPULAS[self.copula], np.array(self.rho_quantiles)
        programs = [fit._program.copy() for fit in self.implicates or [self]]
        grid = [copula.parameter(each) for each in np.linspace(*copula.strengths, 37).tolist()]
        rhos = pd.Index(sorted({*grid, self.rho, *self.rho_roots}), name="rho")
        moments = np.mean([[each.moment(rho, taus) for rho in rhos] for each in programs], axis=0)
        return pd.DataFrame({"moment": moments, "objective": np.abs(moments)}, rhos)

    def facts(self) -> dict[str, str]:
        error = f"{self.rho_std_error:.2g}" if self.rho_roots else "no root"
        return super().facts() | {
            "Participants": f"{self.uncorrected.nobs:,}",
            "Copula": self.copula,
            "rho": f"{self.rho:.4g} ({'fixed' if self.rho_is_fixed else error})",
            "Spearman": f"{self.spearman:.3f}",
            "Kendall": f"{self.kendall:.3f}",
            "Selection": self.direction,
        }


@single_blas
def quantile_selection(
    formula: str,
    data: pd.DataFrame,
    selection: str,
    quantiles: ArrayLike = (0.1, 0.25, 0.5, 0.75, 0.9),
    copula: str = "gaussian",
    rho: float | None = None,
    *,
    weights: Weights = None,
    cluster: Cluster = None,
    design: DesignArgument = None,
    link: str = "probit",
    transform: str | None = None,
    rho_quantiles: ArrayLike = DECILES,
    bootstrap: int | None = None,
    bootstrap_size: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> SelectionEstimate:
    """Fit the quantiles of an outcome that only participants show, as if everybody showed it.

    Args:
        formula: The outcome and its terms. The outcome of a non-participant is never read.
        data: Participants and non-participants.
        selection: The model of participation, with a variable that `formula` leaves out.
        quantiles: Of the latent outcome.
        copula: Of the outcome's rank and the resistance to participate.
        rho: Fixes the copula's parameter. Negative dependence is positive selection.
        link: "probit" or "logit".
        transform: "logit" fits the logit of a share.
        rho_quantiles: The quantiles whose moments estimate ρ.

    The other arguments are those of `probit`. The errors, by either method, carry all three steps.
    """
    taus, grid = checked_quantiles(quantiles), checked_quantiles(rho_quantiles, "rho_quantiles")
    family = copula_named(copula)
    fixed = None if rho is None else family.checked(rho)
    options = CovarianceOptions(bootstrap, bootstrap_size, seed, executor, checkpoint)
    fit = partial(
        _estimate,
        formulas=[selection, formula],
        taus=taus,
        grid=grid,
        family=family,
        fixed=fixed,
        link=link,
        transform=transform,
    )
    return fit_survey(fit, data, weights, checked_design(design, cluster), options)


def _estimate(
    data: pd.DataFrame,
    weights: Weights,
    survey: SurveyDesign,
    options: CovarianceOptions,
    *,
    formulas: Sequence[str],
    taus: Floats,
    grid: Floats,
    family: Copula,
    fixed: float | None,
    link: str,
    transform: str | None,
) -> SelectionEstimate:
    sample = Sample.of(data, formulas, weights, survey)
    excluded = _excluded_terms(sample) if fixed is None else []

    first, plain, name, notes = fit_participation(sample, link, transform, taus)  # eq. 17
    holds = first.model.outcome
    program = _rotated(plain, sample.weights[holds], first.propensity[holds], family)
    found = program.find_rho(grid) if fixed is None else Dependence(fixed, 0.0, ())  # eqs. 18, 19
    coefficients = program.solve(taus, found.rho).coefficients  # eq. 21

    steps = _ThreeSteps(first, plain, program, found, coefficients, grid, fixed is not None)
    identity = {"quantiles": taus, "copula": family.name, "rho": fixed, "rho_quantiles": grid}
    identity |= {"method": "quantile_selection", "link": link, "outcome": plain.outcome}
    errors = options.covariance(sample, lambda: steps.influence(sample), steps.refit, identity)
    result = steps.estimate(sample, name, errors, transform)
    notes += _diagnostics(steps, transform)
    notes += _weak_exclusion_notes(result.selection, excluded)
    return replace(result, notes=result.selection.notes + notes + errors.notes)


@dataclass(frozen=True, eq=False)
class _ThreeSteps:
    """All estimates, in this order: corrected and plain coefficients, ρ, and the first step."""

    first: Participation
    plain: QuantileModel
    program: RotatedProgram
    dependence: Dependence
    coefficients: Floats
    rho_quantiles: Floats
    rho_is_fixed: bool

    def refit(self, weights: Floats) -> Floats:
        """Return the estimates at a bootstrap sample's weights, starting from the data's."""
        holds, first_step = self.first.model.outcome, self.first.refit(weights)
        drawn, weights = weights[holds] > 0, weights[holds & (weights > 0)]
        plain = self.plain
        plain = replace(plain, design=plain.design[drawn], outcome=plain.outcome[drawn])
        propensity = self.first.model.probabilities(first_step)[holds][drawn]
        program = _rotated(plain, weights, propensity, self.program.copula)
        program.starts, rho = dict(self.program.starts), self.dependence.rho
        if not self.rho_is_fixed:
            rho = program.find_rho(self.rho_quantiles, self.dependence.strength).rho
        corrected = program.solve(plain.quantiles, rho).coefficients.ravel(order="F")
        return np.concatenate([corrected, plain.refit(weights), [rho], first_step])

    def influence(self, sample: Sample) -> Floats:
        """Return the influences as (row, estimate)."""
        model, first_step, weights = self.first.model, self.first.fit.coefficients, sample.weights
        holds, on_first_step = model.outcome, model.influence(weights, first_step)
        gradients = model.probability_gradients(first_step)[holds]
        moments = StackedMoments(
            self.program.copy(), self.dependence.rho, holds, on_first_step, gradients
        )
        on_rho = np.zeros(len(sample)) if self.rho_is_fixed else moments.on_rho(self.rho_quantiles)
        parts = [moments.on_coefficients(tau, on_rho) for tau in self.plain.quantiles.tolist()]
        plain = np.zeros((len(sample), sum(part.shape[1] for part in parts)))
        plain[holds] = self.plain.influence(weights[holds], self.plain.fit(weights[holds]))
        return np.column_stack([*parts, plain, on_rho, on_first_step])

    def estimate(
        self, sample: Sample, name: str, errors: Covariance, transform: str | None
    ) -> SelectionEstimate:
        """Return the result for the outcome `name`, as yet without notes."""
        program, found, design = self.program, self.dependence, sample.designs[1]
        plain, size = self.plain, self.coefficients.size
        selection = self.first.estimate(sample, errors.part(slice(2 * size + 1, None)))
        rho_error = float(np.sqrt(errors.cov[2 * size, 2 * size])) if found.roots else np.nan
        shared: dict[str, Any] = {"errors": errors.kind, "copula": program.copula.name}
        shared |= {"transform": transform, "selection": selection}
        shared |= {"_sample": sample, "_design": design, "_program": program}
        params = plain.table(coefficients_of(plain.fit(program.weights)))
        uncorrected = LatentEstimate(
            method=f"Quantile regression of {name}, among participants",
            **labelled(params, errors.part(slice(size, 2 * size)).cov),
            nobs=len(program.outcome),
            converged=True,
            rho=program.copula.parameter(0),
            **shared,
        )
        return SelectionEstimate(
            method=f"Quantile selection of {name}",
            **labelled(plain.table(self.coefficients), errors.part(slice(size)).cov),
            nobs=len(sample),
            converged=selection.converged and (self.rho_is_fixed or bool(found.roots)),
            rho=found.rho,
            uncorrected=uncorrected,
            rho_std_error=0.0 if self.rho_is_fixed else rho_error,
            rho_is_fixed=self.rho_is_fixed,
            rho_roots=found.roots,
            rho_quantiles=tuple(self.rho_quantiles.tolist()),
            **shared,
        )


def _rotated(
    plain: QuantileModel, weights: Floats, propensity: Floats, copula: Copula
) -> RotatedProgram:
    return RotatedProgram(plain.design, plain.outcome, weights, propensity, copula, plain.terms)


def _excluded_terms(sample: Sample) -> list[str]:
    """Return the terms of participation that read a column which the outcome's terms do not."""
    participation, outcome = sample.designs
    columns = set(participation.formula.term_columns) - set(outcome.formula.term_columns)
    if not columns:
        raise InputError(
            "selection has no excluded variable: formula has all of its columns "
            f"({', '.join(participation.formula.term_columns) or 'none'}). Add one that moves "
            "participation alone, or fix rho, or use censored_quantile_regression."
        )
    basis = np.linalg.qr(outcome.values)[0]
    residuals = participation.values - basis @ (basis.T @ participation.values)
    is_new = np.linalg.norm(residuals, axis=0) > 1e-7 * np.linalg.norm(participation.values, axis=0)
    is_new &= np.isin(
        participation.terms, [term for name in columns for term in participation.terms_with(name)]
    )
    if not is_new.any():
        raise InputError(
            "selection has no excluded variable: each of its terms is a combination of the terms "
            "of formula. Add one that moves participation alone, or fix rho."
        )
    return [term for term, new in zip(participation.terms, is_new, strict=True) if new]


def _weak_exclusion_notes(first_step: BinaryEstimate, excluded: list[str]) -> tuple[str, ...]:
    if not excluded:
        return ()
    errors = first_step.std_errors[excluded].to_numpy()
    t_values = first_step.params[excluded].to_numpy() / errors
    correlation = first_step.cov.loc[excluded, excluded].to_numpy() / np.outer(errors, errors)
    p_value = chdtrc(len(excluded), t_values @ np.linalg.pinv(correlation) @ t_values)
    note = (
        f"The excluded terms ({', '.join(excluded)}) are weak: a Wald test of their effect on "
        f"participation has p = {p_value:.2g}. So rho rests on functional form."
    )
    return () if p_value <= _WEAK else (warn(note),)


def _diagnostics(steps: _ThreeSteps, transform: str | None) -> tuple[str, ...]:
    """Warn of a moment without exactly one root, of fits at a corner, and of thin tails."""
    program, found, taus = steps.program, steps.dependence, steps.plain.quantiles
    copula, notes = program.copula, []
    if not steps.rho_is_fixed and not found.roots:
        advice = "Try another copula, or fix rho."
        if copula.family.is_one_sided and found.strength == 0:
            other = copula.name.partition("-")[0] + ("-90" if copula.sign > 0 else "")
            advice = f"The data point to selection in the other direction: try {other}."
        end = f"rho is left at {found.rho:.3g}, the end of its range, with no standard error."
        notes.append(warn(f"The moment in rho has no root, so {end} {advice}"))
    if len(found.roots) > 1:
        roots = ", ".join(f"{root:.3g}" for root in found.roots)
        notes.append(warn(f"The moment in rho has several roots ({roots}). Look at its plot."))
    if transform:
        notes += corner_notes(program.outcome, program.design @ steps.coefficients, taus)
    if transform and not steps.rho_is_fixed:
        fitted = program.design @ program.solve(steps.rho_quantiles, found.rho).coefficients
        notes += corner_notes(program.outcome, fitted, steps.rho_quantiles, "rho_quantiles")
    below = copula.observed_rank(taus[:, None], program.propensity, found.rho).sum(axis=1)
    beyond = np.minimum(below, len(program.outcome) - below)
    return (*notes, *thin_tail_notes(taus, beyond, len(steps.coefficients)))
