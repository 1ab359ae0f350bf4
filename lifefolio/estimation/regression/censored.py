"""Censored quantile regression (Buchinsky and Hahn 1998), as in Gálvez (2023), Appendix E.2."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.bootstrap import CovarianceOptions
from lifefolio.estimation.base.covariance import whitener
from lifefolio.estimation.base.design import DesignArgument, SurveyDesign, checked_design
from lifefolio.estimation.base.formulas import Formula
from lifefolio.estimation.base.pooling import fit_survey
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.base.sample import Cluster, Sample, Weights
from lifefolio.estimation.regression.density import density_at_fit
from lifefolio.estimation.regression.probit import BinaryEstimate, Participation
from lifefolio.estimation.regression.program import Optimum, QuantileProgram
from lifefolio.estimation.regression.quantiles import (
    QuantileEstimate,
    QuantileModel,
    checked_quantiles,
    coefficients_of,
    corner_notes,
    fit_participation,
    listed,
    times_inverse_gram,
)

ROWS_PER_TERM = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CensoredEstimate(QuantileEstimate):
    """`params` has the quantiles that had enough usable rows."""

    selection: BinaryEstimate
    usable_rows: "pd.Series[int]"
    """For each quantile asked for, the participants whose propensity exceeds 1 − τ."""
    dropped: tuple[float, ...]

    def facts(self) -> dict[str, str]:
        usable = "; ".join(f"{rows:,} at {tau:g}" for tau, rows in self.usable_rows.items())
        return super().facts() | {"Participation": self._sample.outcome_name, "Usable rows": usable}

    def pooled(self, fits: Sequence[Self]) -> Self:
        """Pool the quantiles that every implicate can fit. `usable_rows` are the fewest in any."""
        usable = pd.concat([fit.usable_rows for fit in fits], axis=1).min(axis=1)
        dropped = tuple(tau for tau in usable.index if any(tau in fit.dropped for fit in fits))
        if len(dropped) == len(usable):
            raise InputError("No quantile can be fitted in every implicate. Try higher quantiles.")
        common = [fit._without(dropped) for fit in fits]
        pooled = QuantileEstimate.pooled(common[0], common)
        notes = pooled.notes
        if partly := [tau for tau in dropped if not all(tau in fit.dropped for fit in fits)]:
            some = listed(np.array(partly))
            notes += (
                warn(f"The quantiles {some} are dropped: only some implicates can fit them."),
            )
        return replace(pooled, usable_rows=usable.rename("usable_rows"), notes=notes)

    def _without(self, dropped: tuple[float, ...]) -> Self:
        kept = ~self.params.columns.isin(dropped)
        at = np.repeat(kept, len(self.params))
        tables = labelled(self.params.loc[:, kept], self.cov.to_numpy()[np.ix_(at, at)])
        return replace(self, **tables, dropped=dropped)


@single_blas
def censored_quantile_regression(
    formula: str,
    data: pd.DataFrame,
    selection: str,
    quantiles: ArrayLike = (0.25, 0.5, 0.75, 0.9),
    *,
    weights: Weights = None,
    cluster: Cluster = None,
    design: DesignArgument = None,
    link: str = "probit",
    transform: str | None = None,
    bootstrap: int | None = None,
    bootstrap_size: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> CensoredEstimate:
    """Fit the quantiles of an outcome that shows only above a threshold, which may vary by row.

    It needs no excluded variable, but takes participants to be those with the highest ranks.
    `selection` is the model of participation, or its outcome alone, to use the terms of `formula`.
    The other arguments are those of `quantile_selection`.
    """
    asked = checked_quantiles(quantiles)
    options = CovarianceOptions(bootstrap, bootstrap_size, seed, executor, checkpoint)
    formulas = [selection_formula(selection, formula), formula]
    fit = partial(_estimate, formulas=formulas, asked=asked, link=link, transform=transform)
    return fit_survey(fit, data, weights, checked_design(design, cluster), options)


def _estimate(
    data: pd.DataFrame,
    weights: Weights,
    survey: SurveyDesign,
    options: CovarianceOptions,
    *,
    formulas: Sequence[str],
    asked: Floats,
    link: str,
    transform: str | None,
) -> CensoredEstimate:
    sample = Sample.of(data, formulas, weights, survey)
    first, plain, name, notes = fit_participation(sample, link, transform, asked)  # eq. E31
    taus, usable, dropped = _usable_quantiles(plain, first.propensity[first.model.outcome])
    steps = _TwoSteps(first, replace(plain, quantiles=taus))
    optima = steps.solve(sample.weights, first.fit.coefficients)  # eq. E32
    coefficients = coefficients_of(optima)

    identity = {"method": "censored", "quantiles": taus, "link": link, "outcome": plain.outcome}
    influence = partial(steps.influence, sample.weights, optima)
    errors = options.covariance(sample, influence, steps.refit, identity)
    selected = first.estimate(sample, errors.part(slice(coefficients.size, None)))
    if transform:
        notes += corner_notes(plain.outcome, plain.design @ coefficients, taus)
    cov = errors.part(slice(coefficients.size)).cov
    return CensoredEstimate(
        method=f"Censored quantile regression of {name}",
        **labelled(steps.plain.table(coefficients), cov),
        nobs=len(sample),
        converged=selected.converged,
        notes=selected.notes + notes + dropped + errors.notes,
        errors=errors.kind,
        transform=transform,
        selection=selected,
        usable_rows=pd.Series(usable, pd.Index(asked, name="quantile"), name="usable_rows"),
        dropped=tuple(asked[~np.isin(asked, taus)].tolist()),
        _sample=sample,
        _design=sample.designs[1],
    )


def selection_formula(selection: str, formula: str) -> str:
    """Return the first step's formula. A column alone takes the terms of `formula`."""
    if isinstance(selection, str) and "~" not in selection:
        return f"{selection} ~{Formula(formula).text.partition('~')[2]}"
    return selection


def shifted_rank(quantile: float, propensity: Floats) -> Floats:
    """Return h = (τ + p − 1) / p, the rank among participants, or 0 where τ is censored."""
    return np.maximum(quantile + propensity - 1, 0) / np.maximum(propensity, 1 - quantile)


def _usable_quantiles(
    plain: QuantileModel, propensity: Floats
) -> tuple[Floats, list[int], tuple[str, ...]]:
    """Return the quantiles that can be fitted, the usable rows of all, and why any are dropped."""
    whitener(plain.design, plain.terms)
    least, kept, counts, reasons = ROWS_PER_TERM * len(plain.terms), [], [], []
    for tau in plain.quantiles.tolist():
        rows = shifted_rank(tau, propensity) > 0
        counts.append(int(rows.sum()))
        try:
            if counts[-1] < least:
                raise InputError(f"It needs {least}, which is {ROWS_PER_TERM} for each term.")
            whitener(plain.design[rows], plain.terms, advise=False)
            kept.append(tau)
        except InputError as error:
            reasons.append(
                f"The quantile {tau:g} is dropped: {counts[-1]:,} participants have a propensity "
                f"above {1 - tau:g}. {error}"
            )
    if not kept:
        raise InputError(f"No quantile can be fitted. {' '.join(reasons)} Try higher quantiles.")
    return np.array(kept), counts, tuple(map(warn, reasons))


@dataclass(frozen=True, eq=False)
class _TwoSteps:
    """All estimates, in this order: the coefficients by quantile, and the first step."""

    first: Participation
    plain: QuantileModel

    def solve(self, weights: Floats, first_step: Floats) -> list[Optimum]:
        plain, holds, optima = self.plain, self.first.model.outcome, []
        propensity = self.first.model.probabilities(first_step)[holds]
        for tau in plain.quantiles.tolist():
            ranks = shifted_rank(tau, propensity)
            usable = weights[holds] * (ranks > 0)
            program = QuantileProgram(plain.design, plain.outcome, usable, plain.terms)
            optima.append(program.solve(ranks))
        return optima

    def refit(self, weights: Floats) -> Floats:
        first_step = self.first.refit(weights)
        optima = self.solve(weights, first_step)
        return np.concatenate([*(optimum.coefficients for optimum in optima), first_step])

    def influence(self, weights: Floats, optima: list[Optimum]) -> Floats:
        """A row that crosses h = 0 has a moment of zero, so h alone carries the first step."""
        model, first_step, parts = self.first.model, self.first.fit.coefficients, []
        holds, on_first_step = np.flatnonzero(model.outcome), model.influence(weights, first_step)
        propensity, gradients = self.first.propensity, model.probability_gradients(first_step)
        for tau, optimum in zip(self.plain.quantiles.tolist(), optima, strict=True):
            ranks = shifted_rank(tau, propensity[holds])
            used = ranks > 0
            rows, design, ranks = holds[used], self.plain.design[used], ranks[used]
            outcome, fitted = self.plain.outcome[used], design @ optimum.coefficients
            density = density_at_fit(outcome, fitted, weights[rows], float(ranks.mean()))
            responses = times_inverse_gram(design, weights[rows] * density) * weights[rows, None]
            by_first_step = gradients[rows] * ((1 - tau) / propensity[rows] ** 2)[:, None]
            part = on_first_step @ (by_first_step.T @ responses)
            part[rows] += responses * (optimum.ranks[used] - 1 + ranks)[:, None]
            parts.append(part)
        return np.column_stack([*parts, on_first_step])
