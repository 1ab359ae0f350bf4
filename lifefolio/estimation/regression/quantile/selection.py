"""Quantile selection (Arellano and Bonhomme 2017), in the steps of Gálvez (2023), eqs. 17 to 21."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.base.sample import Cluster, Sample, Weights
from lifefolio.estimation.base.uncertainty import Uncertainty
from lifefolio.estimation.regression.binary.participation import Participation
from lifefolio.estimation.regression.binary.result import BinaryEstimate
from lifefolio.estimation.regression.quantile.copulas import Copula, copula_named
from lifefolio.estimation.regression.quantile.outcomes import corner_notes, participants_outcome
from lifefolio.estimation.regression.quantile.regression import Plain, thin_tail_notes
from lifefolio.estimation.regression.quantile.result import by_quantile, checked_quantiles
from lifefolio.estimation.regression.quantile.rotation import DECILES, Dependence, RotatedProgram
from lifefolio.estimation.regression.quantile.selection_errors import StackedMoments
from lifefolio.estimation.regression.quantile.selection_result import (
    LatentEstimate,
    SelectionEstimate,
)

_WEAK = 0.01  # the p-value of the excluded terms above which they are called weak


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
    uncertainty = Uncertainty(bootstrap, bootstrap_size, seed, executor, checkpoint)
    sample = Sample.of(data, [selection, formula], weights, cluster)
    excluded = _excluded_terms(sample) if fixed is None else []
    holds, design = sample.indicator(), sample.designs[1]
    outcome, name, notes = participants_outcome(sample, holds, transform)

    first = Participation.of(sample, link)  # eq. 17
    plain = Plain(design.values[holds], outcome, design.terms, taus)
    program = _rotated(plain, sample.weights[holds], first.propensity[holds], family)
    found = program.find_rho(grid) if fixed is None else Dependence(fixed, 0.0, ())  # eqs. 18, 19
    coefficients = program.solve(taus, found.rho).coefficients  # eq. 21

    steps = _Steps(first, plain, program, found, grid if fixed is None else None)
    choices = {"quantiles": taus, "copula": copula, "rho": fixed, "rho_quantiles": grid}
    choices |= {"method": "quantile_selection", "link": link, "outcome": outcome}
    spread = uncertainty.spread(sample, lambda: steps.influence(sample), steps.refit, choices)
    size = coefficients.size
    selected = first.estimate(sample, spread.part(slice(2 * size + 1, None)))
    notes += _doubts(steps, coefficients, transform) + _weakness(selected, excluded)
    rho_error = float(np.sqrt(spread.cov[2 * size, 2 * size])) if found.roots else np.nan
    shared: dict[str, Any] = {"errors": spread.kind, "transform": transform, "copula": copula}
    shared |= {"selection": selected, "_sample": sample, "_design": design, "_program": program}
    uncorrected = LatentEstimate(
        method=f"Quantile regression of {name}, among participants",
        **labelled(
            by_quantile(plain.fit(program.weights).coefficients, design, taus),
            spread.part(slice(size, 2 * size)).cov,
        ),
        nobs=len(outcome),
        converged=True,
        rho=family.parameter(0),
        **shared,
    )
    return SelectionEstimate(
        method=f"Quantile selection of {name}",
        **labelled(by_quantile(coefficients, design, taus), spread.part(slice(size)).cov),
        nobs=len(sample),
        converged=selected.converged and (fixed is not None or bool(found.roots)),
        notes=selected.notes + notes + spread.notes,
        rho=found.rho,
        uncorrected=uncorrected,
        rho_std_error=0.0 if fixed is not None else rho_error,
        rho_is_fixed=fixed is not None,
        rho_roots=found.roots,
        rho_quantiles=tuple(grid.tolist()),
        **shared,
    )


@dataclass(frozen=True, eq=False)
class _Steps:
    """All estimates in a row: the corrected and the plain coefficients, ρ, and the first step."""

    first: Participation
    plain: Plain
    program: RotatedProgram
    dependence: Dependence
    grid: Floats | None  # None if ρ is fixed

    def refit(self, weights: Floats) -> Floats:
        holds, first_step = self.first.model.outcome, self.first.refit(weights)
        drawn, masses = weights[holds] > 0, weights[holds & (weights > 0)]
        plain = replace(
            self.plain, design=self.plain.design[drawn], outcome=self.plain.outcome[drawn]
        )
        propensity = self.first.model.chances(first_step)[holds][drawn]
        program = _rotated(plain, masses, propensity, self.program.copula)
        program.starts, rho = dict(self.program.starts), self.dependence.rho
        if self.grid is not None:
            rho = program.find_rho(self.grid, self.dependence.strength).rho
        corrected = program.solve(plain.quantiles, rho).coefficients.ravel(order="F")
        return np.concatenate([corrected, plain.refit(masses), [rho], first_step])

    def influence(self, sample: Sample) -> Floats:
        model, first_step, weights = self.first.model, self.first.fit.coefficients, sample.weights
        holds, on_first_step = model.outcome, model.influence(weights, first_step)
        slopes = model.chance_gradients(first_step)[holds]
        moments = StackedMoments(
            self.program.fresh(), self.dependence.rho, holds, on_first_step, slopes
        )
        on_rho = np.zeros(len(sample)) if self.grid is None else moments.on_rho(self.grid)
        parts = [moments.on_coefficients(tau, on_rho) for tau in self.plain.quantiles.tolist()]
        plain = np.zeros((len(sample), sum(part.shape[1] for part in parts)))
        plain[holds] = self.plain.influence(weights[holds], self.plain.fit(weights[holds]))
        return np.column_stack([*parts, plain, on_rho, on_first_step])


def _rotated(plain: Plain, weights: Floats, propensity: Floats, copula: Copula) -> RotatedProgram:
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
    left = participation.values - basis @ (basis.T @ participation.values)
    is_new = np.linalg.norm(left, axis=0) > 1e-7 * np.linalg.norm(participation.values, axis=0)
    is_new &= np.isin(
        participation.terms, [term for name in columns for term in participation.terms_with(name)]
    )
    if not is_new.any():
        raise InputError(
            "selection has no excluded variable: each of its terms is a combination of the terms "
            "of formula. Add one that moves participation alone, or fix rho."
        )
    return [term for term, new in zip(participation.terms, is_new, strict=True) if new]


def _weakness(selected: BinaryEstimate, excluded: list[str]) -> tuple[str, ...]:
    if not excluded:
        return ()
    errors = selected.std_errors[excluded].to_numpy()
    scores = selected.params[excluded].to_numpy() / errors
    correlation = selected.cov.loc[excluded, excluded].to_numpy() / np.outer(errors, errors)
    chance = chdtrc(len(excluded), scores @ np.linalg.pinv(correlation) @ scores)
    if chance <= _WEAK:
        return ()
    return (
        warn(
            f"The excluded terms ({', '.join(excluded)}) are weak: a Wald test of their effect on "
            f"participation has p = {chance:.2g}. So rho rests on functional form."
        ),
    )


def _doubts(steps: _Steps, coefficients: Floats, transform: str | None) -> tuple[str, ...]:
    program, found, taus = steps.program, steps.dependence, steps.plain.quantiles
    copula, notes = program.copula, []
    if steps.grid is not None and not found.roots:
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
        notes += corner_notes(program.outcome, program.design @ coefficients, taus)
    if transform and steps.grid is not None:
        fitted = program.design @ program.solve(steps.grid, found.rho).coefficients
        notes += corner_notes(program.outcome, fitted, steps.grid, "rho_quantiles")
    below = copula.observed_rank(taus[:, None], program.propensity, found.rho).sum(axis=1)
    beyond = np.minimum(below, len(program.outcome) - below)
    return (*notes, *thin_tail_notes(taus, beyond, len(coefficients)))
