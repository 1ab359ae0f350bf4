"""Indirect inference on the life-cycle model (Gouriéroux, Monfort and Renault 1993).

The estimate minimises g′Wg, where g is the gap between the simulated statistics and the data's.
"""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn, whole_number
from lifefolio.core.jobs.job import Job
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.base.checks import one_of
from lifefolio.estimation.base.covariance import inverse_root
from lifefolio.estimation.base.design import DesignArgument, checked_design
from lifefolio.estimation.base.search import (
    Bounds,
    Minimum,
    Outcome,
    Trials,
    minimum_distance,
    sobol_points,
)
from lifefolio.estimation.indirect.inference import IndirectEstimate, Inference
from lifefolio.estimation.indirect.simulator import (
    Simulator,
    SurveyChoice,
    check_keys,
    checked_options,
    checked_survey,
    forget_draws,
    require_memory,
    with_fixed_numerics,
)
from lifefolio.estimation.indirect.summarise import DataStatistics
from lifefolio.estimation.indirect.summary import Choices, Summary, checked_auxiliaries
from lifefolio.estimation.indirect.table import WeightColumn, check_ages, prepared
from lifefolio.simulate.survey import Survey

_WEIGHTINGS = ("diagonal", "identity", "optimal")
# A true model's distance is near one unit per statistic, times the factor for simulation noise.
_GOOD_DISTANCE = 3.0


@single_blas
def indirect_inference(
    model: Model,
    data: pd.DataFrame | Summary,
    parameters: Mapping[str, tuple[float, float]],
    auxiliary: Choices = None,
    households: int = 20_000,
    seed: int | None = 1,
    start: Mapping[str, float] | None = None,
    *,
    weights: WeightColumn = None,
    design: DesignArgument = None,
    weighting: Literal["diagonal", "identity", "optimal"] = "diagonal",
    survey: SurveyChoice = None,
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
        weights: The column of survey weights, in place of `weight`, or False for none.
        design: The survey's `implicate`, `cluster` and `strata`, or its `replicate_weights`.
        weighting: The inverse of the statistics' variances, none, or of their whole covariance.
        survey: The data's `noise` and `top_code`, as in `lf.survey`. Its timing is ignored.
        bootstrap: How many resamples of households give the weights and the standard errors.
        simulation: Options of `simulate_panel`, such as `initial_wealth`.
        searches: The most local searches: one per parameter by default, and at least three.
        max_steps: The most steps of one search.
        executor: Where trial points are computed. The estimate does not depend on it.
        checkpoint: A file that keeps the work done, and from which a broken run resumes.
    """
    bounds, seed = Bounds.checked(parameters), checked_seed(seed)
    reaches = check_keys(model, bounds.names)
    one_of("weighting", weighting, _WEIGHTINGS)
    households = whole_number("households", households, 2)
    bootstrap = limited("bootstrap", bootstrap, 20, "replicates")
    search = _search_options(bounds, seed, start, searches, max_steps)
    options = checked_options(simulation, model, bounds.names)
    require_memory(model, households, options)
    errors = checked_survey(survey)
    lives = partial(Simulator, households=households, seed=seed, options=options, survey=errors)
    given, identity = _checked_data(data, auxiliary, model, weights, design, errors)
    identity |= search | {"model": model, "parameters": list(parameters.items()), "survey": errors}
    identity |= {"households": households, "weighting": weighting, "bootstrap": bootstrap}
    identity["simulation"] = {name: value for name, value in options.items() if name != "threads"}
    try:
        with Job("Indirect inference", identity, executor, checkpoint) as job:
            summary = given if isinstance(given, Summary) else given.summary(job, bootstrap, seed)
            fixed = with_fixed_numerics(model, parameters)
            measures, used = summary.measures(auxiliary)
            simulator = lives(model=fixed, measures=measures, used=used, sampling=summary.sampling)
            trials, minimum = _search(job, simulator, summary, bounds, weighting, search)
            inference = Inference(simulator, summary, weighting, bootstrap, trials, minimum)
            result, warned = inference.estimate(job, model)
    finally:
        forget_draws()
    for note in warned:
        warn(note)
    return replace(result, notes=(*reaches, *result.notes))


def _search_options(
    bounds: Bounds, seed: int, start: Mapping[str, float] | None, searches: object, max_steps: int
) -> dict[str, Any]:
    """Return the checked keyword arguments of `minimum_distance`."""
    start = None if start is None else bounds.values_at(bounds.scaled_start(start))
    usual = max(3, len(bounds.names))
    searches = usual if searches is None else limited("searches", searches, 1, "starts")
    max_steps = whole_number("max_steps", max_steps, 1)
    return {"seed": seed, "start": start, "searches": searches, "max_steps": max_steps}


def _checked_data(
    data: object,
    auxiliary: Choices,
    model: Model,
    weights: WeightColumn,
    design: DesignArgument,
    errors: Survey | None,
) -> tuple[Summary | DataStatistics, dict[str, object]]:
    """Return the checked data, and what identifies them and their statistics."""
    design = checked_design(design)
    if isinstance(data, Summary):
        if weights is not None or design.as_dict():
            reason = "cannot change a summary. Give it to summarise, with the table."
            raise InputError(reason, subject="design" if weights is None else "weights")
        check_ages(model, data.sampling.ages)
        own = [each for each in checked_auxiliaries(auxiliary) if not each.built_in]
        return data, {"data": data.identity(), "auxiliary": own}
    auxiliaries = checked_auxiliaries(auxiliary)
    table = prepared(data, auxiliaries, weights, design, model=model, noisy=errors is not None)
    observed = DataStatistics(table, auxiliaries)
    return observed, observed.identity()


def _search(
    job: Job,
    simulator: Simulator,
    summary: Summary,
    bounds: Bounds,
    weighting: str,
    search: dict[str, Any],
) -> tuple[Trials, Minimum]:
    """Minimise the distance, and keep the line of progress told of the work that is left."""
    size = len(bounds.names)
    final = 8 * size + 2  # the trial points of the last differences and checks
    usual = sobol_points(size) + (2 + 2 * size) * (size + 1) + final

    def batch(points: list[dict[str, float]], stage: str) -> list[Outcome]:
        left = {"standard errors": 1, "refining": final // 2}.get(stage, 2 * final)
        job.expect(max(usual if left > final else 0, len(trials) + len(points) + left))
        return job.map(simulator, points, stage=stage)

    whitener = _weight_root(summary, weighting)
    expected = float(np.trace(whitener @ summary.covariance @ whitener.T))
    # Under identity weights the most precise statistic sets the least gain that matters.
    unit = float(np.diag(summary.covariance).min()) if weighting == "identity" else 1.0
    trials = Trials(batch, summary.values, whitener, bounds, unit)
    good = _GOOD_DISTANCE * expected * (1 + summary.households / simulator.households)
    return trials, minimum_distance(trials, good_enough=good, **search)


def _weight_root(summary: Summary, weighting: str) -> Floats:
    """Return a root A of the weight matrix, W = A′A."""
    errors = np.sqrt(np.diag(summary.covariance))
    if weighting != "optimal":
        return np.diag(1 / errors) if weighting == "diagonal" else np.eye(errors.size)
    is_fixed = summary.degrees < summary.bootstrap - 1 or "Replicate weights" in summary.roles
    if is_fixed and summary.degrees <= 2 * errors.size:
        raise InputError(
            f"The design has {summary.degrees} degrees of freedom, too few for optimal weights on "
            f"{errors.size} statistics. Use diagonal weights, or fewer statistics."
        )
    if summary.bootstrap < 2 * errors.size + 2:
        raise InputError(
            f"bootstrap is {summary.bootstrap}, too few for optimal weights on {errors.size} "
            f"statistics. Give at least {2 * errors.size + 2}, and better {10 * errors.size}."
        )
    # A statistic that repeats others adds nothing.
    return inverse_root(summary.covariance, principal=True, drop_singular=True)
