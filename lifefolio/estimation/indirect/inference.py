"""From the end of a search to the result: standard errors, the J test and the diagnostics.

The covariance is Λ(Σ + Σₛ)Λ′ with Λ = (G′WG)⁻¹G′W (Gouriéroux, Monfort and Renault 1993). Σ is the
covariance of the data's statistics, Σₛ that of the simulated ones, and G their Jacobian.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.jobs.job import Job
from lifefolio.estimation.base.bootstrap import Bootstrap, bootstrap_covariance, successful
from lifefolio.estimation.base.covariance import (
    sandwich,
    sandwich_within_bounds,
    unit_columns,
)
from lifefolio.estimation.base.design import rubin_degrees
from lifefolio.estimation.base.hypotheses import HypothesisTest, j_test
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.base.search import JACOBIAN_STEP, Minimum, Trials
from lifefolio.estimation.indirect.resampling import Resampling
from lifefolio.estimation.indirect.simulator import Simulator
from lifefolio.estimation.indirect.summary import BUILT_INS, Summary

_WIDEST_STEP = 0.1
_WIDE_GAP = 4.0  # standard errors
_COLLINEAR = 30.0  # Belsley, Kuh and Welsch's usual limit for a condition index
_UNSTABLE = 3.0  # the factor by which wider differences may raise a standard error
_TOO_FEW = (
    "At the estimate, too few simulated households give the statistic {first} for it to have a "
    "standard error. Raise households, or leave the statistic out."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndirectEstimate(Estimate["pd.Series[float]"]):
    """An estimate, with the model at it and that model's fit."""

    model: Model
    fit: pd.DataFrame
    """By statistic: `data`, `model`, the data's `std_error`, and any `profile` and `age`."""
    unmatched: tuple[str, ...]
    """The statistics that were left out."""
    weighting: str
    distance: float
    """The weighted sum of squared gaps between model and data, which the estimate minimises."""
    j_test: HypothesisTest | None
    """None if there are no more statistics than parameters, or too few resamples."""
    sensitivity: pd.DataFrame
    """Parameters by statistics: how far each estimate moves per unit of each statistic."""
    weak: tuple[str, ...]
    """The parameters that are weakly identified, or not at all."""
    on_bound: tuple[str, ...]
    evaluations: int
    failed_evaluations: int
    seed: int

    def facts(self) -> dict[str, str]:
        left = len(self.unmatched)
        facts = super().facts() | {
            "Statistics": f"{len(self.fit)}" + (f", and {left} left out" if left else ""),
            "Weighting": self.weighting,
            "Distance": f"{self.distance:.5g}",
        }
        if self.j_test is not None:
            facts["J test"] = str(self.j_test)
        return facts | {"Trial points": f"{self.evaluations}"}


class _Precision(NamedTuple):
    """G, Λ and the covariance, in the parameters' units."""

    jacobian: Floats
    sensitivity: Floats
    cov: Floats
    weak: dict[str, str]  # why each weakly identified parameter is so


@dataclass(frozen=True, eq=False)
class Inference:
    """A finished search, and what it was made of."""

    simulator: Simulator
    summary: Summary
    weighting: str
    bootstrap: int
    trials: Trials
    minimum: Minimum

    def estimate(self, job: Job, model: Model) -> tuple[IndirectEstimate, list[str]]:
        """Return the result for the user's `model`, and the warnings among its notes."""
        summary, trials, minimum = self.summary, self.trials, self.minimum
        simulated = self._simulation_covariance(job)
        surplus = len(trials.whitener) - len(minimum.values)
        widened = summary.covariance * _overfitting(summary, self.weighting, surplus)
        precision = _precision(trials, minimum, widened + simulated)
        warned, test = self._diagnostics(precision, model), self._j_test(precision, simulated)
        notes = warned + _fit_notes(trials, minimum, summary.names, summary.covariance + simulated)
        if test is None and surplus > 0:
            notes.append(
                "There is no J test. It needs distinct statistics, and more resamples "
                f"{'and clusters ' * bool(summary.design_degrees)}than those."
            )
        terms, fit = pd.Index(list(minimum.values), name="term"), summary.table()
        fit.insert(1, "model", minimum.statistics)
        result = IndirectEstimate(
            method="Indirect inference",
            params=pd.Series(list(minimum.values.values()), terms, name="estimate"),
            cov=pd.DataFrame(precision.cov, terms, terms),
            nobs=summary.nobs,
            converged=minimum.trouble is None,
            notes=(*notes, *summary.notes),
            roles=summary.facts(),
            rubin_degrees=_imputation_degrees(summary, precision),
            model=model.replace(minimum.values),
            fit=fit,
            unmatched=summary.unmatched,
            weighting=self.weighting,
            distance=minimum.distance,
            j_test=test,
            sensitivity=pd.DataFrame(precision.sensitivity, terms, summary.names),
            weak=tuple(precision.weak),
            on_bound=minimum.on_bound,
            evaluations=len(trials),
            failed_evaluations=len(trials.failures),
            seed=self.simulator.seed,
        )
        return result, warned

    def _simulation_covariance(self, job: Job) -> Floats:
        """Return Σₛ, from resamples of the simulated lives."""
        simulator, households = self.simulator, self.simulator.households
        # Variance falls as 1 / size, so resamples that are copied need be no larger than the data.
        are_sums = all(measure.reweights for measure in simulator.measures)
        size = households if are_sums else min(self.summary.households, households)
        resamples = Bootstrap(self.bootstrap, size, simulator.seed, branch=1)
        views = partial(simulator.views, self.minimum.values)
        resampling = Resampling(simulator.measures, views, households, resamples, simulated=True)
        drawn = resampling.statistics(job, "resampling the simulation")[:, simulator.used]
        rarest = self.summary.names[np.isfinite(drawn).sum(axis=0).argmin()]
        results = [row if np.isfinite(row).all() else rarest for row in drawn]
        draws, _ = successful(results, least_share=0.9, refusal=_TOO_FEW, warning=None)
        return bootstrap_covariance(draws, size=size, households=households)

    def _diagnostics(self, precision: _Precision, model: Model) -> list[str]:
        minimum = self.minimum
        # In this process, so that the estimated model's own warnings reach the user.
        regridded = replace(self.simulator, model=model, quiet=False)(minimum.values)
        if isinstance(regridded, str):
            notes = _parameter_warnings(minimum, precision, np.zeros(len(minimum.values)))
            notes.append(f"The estimated model fails on its own grid. {regridded}")
        else:
            shifts = precision.sensitivity @ (minimum.statistics - regridded)
            notes = _parameter_warnings(minimum, precision, shifts)
        calls_a_function = any(keys["kind"] not in BUILT_INS for keys in self.summary.auxiliaries)
        unweighted = calls_a_function and not self.summary.sampling.weighted
        if unweighted and self.simulator.options["deaths"]:
            notes.append(
                "With deaths, the simulated panel has fewer old rows than the data, and only "
                "weights restore the mix. Give the data a column weight of ones, and use it in "
                "your function."
            )
        return notes

    def _j_test(self, precision: _Precision, simulated: Floats) -> HypothesisTest | None:
        noise = self.summary.covariance + simulated
        # Satterthwaite's degrees of freedom for a sum of two estimated covariances.
        share = float(np.mean(np.diag(simulated) / np.diag(noise)))
        inverse = (1 - share) ** 2 / self.summary.degrees + share**2 / (self.bootstrap - 1)
        gaps = self.minimum.statistics - self.summary.values
        return j_test(gaps, precision.jacobian, noise, 1 / inverse + 1)


def _precision(trials: Trials, minimum: Minimum, noise: Floats) -> _Precision:
    """Take differences over about a standard error of each parameter, and form the sandwich.

    Over less, the steps of a simulation would pass for information and make the errors too small.
    """
    trials.stage = "standard errors"
    widths, steps = trials.bounds.widths, np.full(minimum.scaled_parameters.size, JACOBIAN_STEP)
    free, history = ~np.isin(trials.bounds.names, minimum.on_bound), []
    for _ in range(4):
        jacobian = trials.jacobian(minimum.scaled_parameters, steps, central=True) / widths
        response, cov = sandwich_within_bounds(jacobian, trials.whitener, noise, free)
        history.append(np.sqrt(np.diag(cov)))
        wanted = np.fmin(history[-1] / widths, _WIDEST_STEP)
        short = wanted > 1.5 * steps
        if not short.any():
            break
        steps = np.where(short, wanted, steps)
    weighted, weak = trials.whitener @ jacobian, {}
    for index, (name, error) in enumerate(zip(minimum.values, history[-1], strict=True)):
        if np.isnan(error):
            weak[name] = ""
        elif 2 * 1.96 * error > widths[index] / 2:
            weak[name] = "its 95% interval is more than half as wide as its bounds"
        elif other := _chief_substitute(weighted, index, trials.bounds.names):
            weak[name] = f"other parameters, above all {other}, can undo nearly all that it does"
        elif error > _UNSTABLE * history[0][index]:
            weak[name] = "it moves the statistics little more than the simulation's noise does"
    return _Precision(jacobian, response, cov, weak)


def _imputation_degrees(summary: Summary, precision: _Precision) -> Floats | None:
    """Return Rubin's degrees of freedom, from the part of each variance that imputation causes."""
    if summary.between is None:
        return None
    between = np.diag(sandwich(precision.sensitivity, summary.between))
    return rubin_degrees(between, np.diag(precision.cov), summary.implicates)


def _chief_substitute(weighted: Floats, index: int, names: tuple[str, ...]) -> str | None:
    """Name the chief of the other parameters, if together they nearly mimic this one."""
    others, _ = unit_columns(weighted)
    own = others[:, index].copy()
    others[:, index] = 0
    mimic = np.linalg.lstsq(others, own)[0]
    is_close = _COLLINEAR * np.linalg.norm(own - others @ mimic) < 1
    return names[int(np.abs(mimic).argmax())] if is_close else None


def _parameter_warnings(minimum: Minimum, precision: _Precision, shifts: Floats) -> list[str]:
    """Warn of a failed search, and of parameters that are weak, on a bound or moved by the grid."""
    notes = []
    if minimum.trouble is not None:
        notes.append(f"The search did not converge: {minimum.trouble}. Try other bounds or start.")
    errors = np.sqrt(np.diag(precision.cov))
    for (name, value), error, shift in zip(minimum.values.items(), errors, shifts, strict=True):
        if np.isnan(error):
            notes.append(
                f"{name} is not identified by these statistics, so its value is arbitrary and it "
                "has no standard error. Fix it, or match statistics that it moves."
            )
            continue
        if name in minimum.on_bound:
            others = len(minimum.on_bound) < len(minimum.values)
            held = "The other parameters' errors hold it fixed there. " if others else ""
            notes.append(
                f"{name} is on its bound, at {value:.4g}, where standard errors do not hold. "
                f"{held}Widen the bounds, or fix it."
            )
        elif abs(shift) > error:
            notes.append(
                f"{name} would move by about {shift:.2g}, more than its standard error, on the "
                "grid of the estimated model. Estimate again from result.model, or raise "
                "numerics.grid_points."
            )
        if name in precision.weak:
            notes.append(
                f"{name} is weakly identified: {precision.weak[name]}. Its standard error may "
                "mislead. Fix it, or match statistics that it moves."
            )
    return notes


def _fit_notes(trials: Trials, minimum: Minimum, names: pd.Index, noise: Floats) -> list[str]:
    """Return the notes that call for no warning."""
    notes = []
    gaps = np.abs(minimum.statistics - trials.target) / np.sqrt(np.diag(noise))
    if gaps.max() > _WIDE_GAP:
        notes.append(
            f"The model misses {np.sum(gaps > _WIDE_GAP)} of {gaps.size} statistics by more than "
            f"{_WIDE_GAP:g} standard errors, and {names[int(gaps.argmax())]} by {gaps.max():.1f}. "
            "The standard errors take the model as true."
        )
    if trials.failures:
        notes.append(
            f"{len(trials.failures)} of {len(trials)} trial points had no solution, and were "
            f"passed over. {trials.failures[0]}"
        )
    return notes


def _overfitting(summary: Summary, weighting: str, surplus: int) -> float:
    """Return the factor by which weights that invert a bootstrap's covariance flatter its variance.

    With ν degrees of freedom and s more statistics than parameters, the Wishart distribution makes
    the variance too high by (ν − 1) / (ν − s − 1), and its estimate too low by (ν − s) / ν.
    """
    if weighting != "optimal":
        return 1.0
    free = summary.degrees
    return free * (free - 1) / ((free - surplus) * (free - surplus - 1))
