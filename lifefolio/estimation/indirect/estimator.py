"""Indirect inference on the life-cycle model."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, LifefolioWarning, whole_number
from lifefolio.core.files import PathLike
from lifefolio.core.job import Job
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.bootstrap import Bootstrap
from lifefolio.estimation.bounds import Bounds
from lifefolio.estimation.distance import Minimum, minimum_distance, sobol_points
from lifefolio.estimation.indirect import simulator as simulating
from lifefolio.estimation.indirect.choices import Choices, checked_auxiliaries
from lifefolio.estimation.indirect.microdata import check_ages, prepared
from lifefolio.estimation.indirect.precision import doubts, precision_at, remarks
from lifefolio.estimation.indirect.replicates import replicates
from lifefolio.estimation.indirect.result import IndirectEstimate
from lifefolio.estimation.indirect.simulator import Simulator
from lifefolio.estimation.indirect.summarise import Observed
from lifefolio.estimation.indirect.summary import Summary
from lifefolio.estimation.indirect.weights import check_weighting, overfitting, whitener_of
from lifefolio.estimation.overidentification import j_test
from lifefolio.estimation.trials import Outcome, Trials
from lifefolio.simulate.survey import Survey
from lifefolio.solver.grid import with_fixed_grid

# A true model's distance is near one unit per statistic, times the factor for simulation noise.
_GOOD_DISTANCE = 3.0


def indirect_inference(
    model: Model,
    data: pd.DataFrame | Summary,
    parameters: Mapping[str, tuple[float, float]],
    auxiliary: Choices = None,
    households: int = 20_000,
    seed: int | None = 1,
    start: Mapping[str, float] | None = None,
    *,
    weighting: Literal["diagonal", "identity", "optimal"] = "diagonal",
    survey: Survey | Mapping[str, Any] | None = None,
    bootstrap: int = 200,
    simulation: Mapping[str, Any] | None = None,
    searches: int | None = None,
    max_steps: int = 100,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> IndirectEstimate:
    """Estimate the dotted keys in `parameters`, each within its (low, high).

    Args:
        model: Gives the grid and the other keys. Its values of the estimated keys are no start.
        data: A table with a row per household and age, or its `Summary`.
        parameters: The keys and their bounds.
        auxiliary: The statistics to match: `AgeProfiles()` by default, or those of a summary.
        households: How many lives are simulated at each trial point.
        seed: Fixes the shocks, the starts and the resamples.
        start: Where the first search starts. The others start from Sobol points.
        weighting: The inverse of the statistics' variances, none, or of their whole covariance.
        survey: The `noise` and `top_code` of the data, as in `lf.survey`.
        bootstrap: How many resamples of households give the weights and the standard errors.
        simulation: Options of `simulate_panel`, such as `initial_wealth`.
        searches: The most local searches: one per parameter by default, and at least three. They
            stop early at a fit as close as a true model's.
        max_steps: The most steps of one search.
        executor: Where trial points are computed. The estimate does not depend on it.
        checkpoint: A file that keeps the work done, and from which a broken run resumes.
    """
    bounds, seed = Bounds.checked(parameters), checked_seed(seed)
    simulating.check_keys(model, bounds.names)
    check_weighting(weighting)
    households = whole_number("households", households, 2)
    bootstrap = whole_number("bootstrap", bootstrap, 20)
    search: dict[str, Any] = {
        "seed": seed,
        "start": None if start is None else bounds.values_at(bounds.place_of(start)),
        "searches": max(3, len(bounds.names))
        if searches is None
        else whole_number("searches", searches, 1),
        "max_steps": whole_number("max_steps", max_steps, 1),
    }
    options = simulating.checked_options(simulation, model, bounds.names)
    errors = simulating.checked_survey(survey)
    source, identity = _source(data, auxiliary, model)
    identity |= search | {"model": model, "parameters": list(parameters.items()), "survey": errors}
    identity |= {"households": households, "weighting": weighting, "bootstrap": bootstrap}
    identity["simulation"] = {name: value for name, value in options.items() if name != "threads"}
    try:
        with Job("Indirect inference", identity, executor, checkpoint) as job:
            summary = (
                source if isinstance(source, Summary) else source.summary(job, bootstrap, seed)
            )
            measures, used = summary.measures(auxiliary)
            simulator = Simulator(
                with_fixed_grid(model),
                measures,
                used,
                summary.sampling,
                households,
                seed,
                options,
                errors,
            )
            trials, minimum = _search(job, simulator, summary, bounds, weighting, search)
            noise = _simulation_noise(job, simulator, summary, minimum, bootstrap)
            result, warned = _conclude(
                job, model, simulator, summary, weighting, trials, minimum, noise, bootstrap
            )
    finally:
        simulating.forget_draws()
    for doubt in warned:
        warnings.warn(doubt, LifefolioWarning, stacklevel=2)
    return result


def _source(
    data: object, auxiliary: Choices, model: Model
) -> tuple[Summary | Observed, dict[str, object]]:
    """Return the checked data, and what identifies them and their statistics."""
    if isinstance(data, Summary):
        check_ages(model, data.sampling.ages)
        own = (
            []
            if auxiliary is None
            else [a for a in checked_auxiliaries(auxiliary) if not a.built_in]
        )
        return data, {"data": data.to_dict(), "auxiliary": own}
    auxiliaries = checked_auxiliaries(auxiliary)
    observed = Observed(*prepared(data, auxiliaries, model), auxiliaries)
    return observed, observed.identity()


def _search(
    job: Job,
    simulator: Simulator,
    summary: Summary,
    bounds: Bounds,
    weighting: str,
    search: dict[str, Any],
) -> tuple[Trials, Minimum]:
    size = len(bounds.names)
    ending = 8 * size + 2  # the trial points of the last differences and checks
    usual = sobol_points(size) + (2 + 2 * size) * (size + 1) + ending

    def batch(points: list[dict[str, float]], stage: str) -> list[Outcome]:
        left = (
            1 if stage == "standard errors" else ending // 2 if stage == "refining" else 2 * ending
        )
        job.expect(max(usual if left > ending else 0, len(trials) + len(points) + left))
        return job.map(simulator, points, stage=stage)

    whitener = whitener_of(summary, weighting)
    expected = float(np.trace(whitener @ summary.covariance @ whitener.T))
    # Under identity weights the most precise statistic sets the least gain that matters.
    unit = float(np.diag(summary.covariance).min()) if weighting == "identity" else 1.0
    trials = Trials(batch, summary.values, whitener, bounds, unit)
    good = _GOOD_DISTANCE * expected * (1 + summary.households / simulator.households)
    return trials, minimum_distance(trials, good_enough=good, **search)


def _simulation_noise(
    job: Job, simulator: Simulator, summary: Summary, minimum: Minimum, bootstrap: int
) -> Floats:
    """Return the covariance of the simulated statistics, from resamples of the simulated lives."""
    households, views = simulator.households, partial(simulator.views, minimum.values)
    # Variance falls as 1 / size, so resamples that are copied need be no larger than the data.
    copies = not all(measure.reweights for measure in simulator.measures)
    size = min(summary.households, households) if copies else households
    resamples = Bootstrap(bootstrap, size, simulator.seed, branch=1)
    drawn = replicates(job, simulator.measures, views, households, resamples, simulated=True)
    drawn = drawn[:, simulator.used]
    whole = np.isfinite(drawn).all(axis=1)
    if whole.mean() < 0.9:
        name = summary.names[np.isfinite(drawn).sum(axis=0).argmin()]
        raise InputError(
            f"At the estimate, too few simulated households give the statistic {name} for it to "
            "have a standard error. Raise households, or leave the statistic out."
        )
    return np.atleast_2d(np.cov(drawn[whole], rowvar=False)) * size / households


def _conclude(
    job: Job,
    model: Model,
    simulator: Simulator,
    summary: Summary,
    weighting: str,
    trials: Trials,
    minimum: Minimum,
    simulated: Floats,
    bootstrap: int,
) -> tuple[IndirectEstimate, list[str]]:
    """Return the result, and the warnings among its notes."""
    noise, spare = summary.covariance + simulated, len(trials.whitener) - len(minimum.values)
    widened = summary.covariance * overfitting(summary, weighting, spare) + simulated
    precision = precision_at(trials, minimum, widened)
    (regridded,) = job.map(
        replace(simulator, model=model), [minimum.values], stage="checking the grid"
    )
    shifts = np.zeros(len(minimum.values))
    if not isinstance(regridded, str):
        shifts = precision.response @ (minimum.statistics - regridded)
    warned = doubts(minimum, precision, shifts)
    if isinstance(regridded, str):
        warned.append(f"The estimated model fails on its own grid. {regridded}")
    if (
        simulator.options["deaths"]
        and not summary.sampling.weighted
        and not all(m.reweights for m in simulator.measures)
    ):
        warned.append(
            "With deaths, the simulated panel has fewer old rows than the data, and only weights "
            "restore the mix. Give the data a column weight of ones, and use it in your function."
        )
    # Satterthwaite's degrees of freedom for a sum of two estimated covariances.
    share = float(np.mean(np.diag(simulated) / np.diag(noise)))
    free = 1 / ((1 - share) ** 2 / (summary.bootstrap - 1) + share**2 / (bootstrap - 1))
    test = j_test(minimum.statistics - summary.values, precision.jacobian, noise, free + 1)
    notes = [*warned, *remarks(trials, minimum, summary.names, noise), *summary.notes]
    if test is None and spare > 0:
        notes.append(
            "There is no J test, which needs more resamples than statistics. Raise bootstrap."
        )
    terms, fit = pd.Index(list(minimum.values), name="term"), summary.table()
    fit.insert(1, "model", minimum.statistics)
    result = IndirectEstimate(
        method="Indirect inference",
        params=pd.Series(list(minimum.values.values()), terms, name="estimate"),
        cov=pd.DataFrame(precision.cov, terms, terms),
        nobs=summary.nobs,
        converged=minimum.trouble is None,
        notes=tuple(notes),
        model=model.replace(minimum.values),
        fit=fit,
        unmatched=summary.unmatched,
        weighting=weighting,
        distance=minimum.distance,
        j_test=test,
        sensitivity=pd.DataFrame(precision.response, terms, summary.names),
        weak=tuple(precision.weak),
        on_bound=minimum.on_bound,
        evaluations=len(trials),
        failed_evaluations=len(trials.failures),
        seed=simulator.seed,
    )
    return result, warned
