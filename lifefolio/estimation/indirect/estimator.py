"""Indirect inference on the life-cycle model."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.errors import warn, whole_number
from lifefolio.core.jobs.job import Job
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.base.checks import one_of
from lifefolio.estimation.base.search import (
    Bounds,
    Minimum,
    Outcome,
    Trials,
    minimum_distance,
    sobol_points,
)
from lifefolio.estimation.indirect.inference import (
    WEIGHTINGS,
    IndirectEstimate,
    Inference,
    whitener_of,
)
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
from lifefolio.estimation.indirect.summarise import DataStatistics, check_ages, prepared_panel
from lifefolio.estimation.indirect.summary import Choices, Summary, checked_auxiliaries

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
        weighting: The inverse of the statistics' variances, none, or of their whole covariance.
        survey: The `noise` and `top_code` of the data, as in `lf.survey`. Its keys of timing are
            ignored with a warning, since the data show who was seen when.
        bootstrap: How many resamples of households give the weights and the standard errors.
        simulation: Options of `simulate_panel`, such as `initial_wealth`.
        searches: The most local searches: one per parameter by default, and at least three. They
            stop early at a fit as close as a true model's.
        max_steps: The most steps of one search.
        executor: Where trial points are computed. The estimate does not depend on it.
        checkpoint: A file that keeps the work done, and from which a broken run resumes.
    """
    bounds, seed = Bounds.checked(parameters), checked_seed(seed)
    check_keys(model, bounds.names)
    one_of("weighting", weighting, WEIGHTINGS)
    households = whole_number("households", households, 2)
    bootstrap = limited("bootstrap", bootstrap, 20, "replicates")
    search: dict[str, Any] = {
        "seed": seed,
        "start": None if start is None else bounds.values_at(bounds.place_of(start)),
        "searches": max(3, len(bounds.names))
        if searches is None
        else limited("searches", searches, 1, "starts"),
        "max_steps": whole_number("max_steps", max_steps, 1),
    }
    options = checked_options(simulation, model, bounds.names)
    require_memory(model, households, options)
    errors = checked_survey(survey)
    source, identity = _source(data, auxiliary, model)
    identity |= search | {"model": model, "parameters": list(parameters.items()), "survey": errors}
    identity |= {"households": households, "weighting": weighting, "bootstrap": bootstrap}
    identity["simulation"] = {name: value for name, value in options.items() if name != "threads"}
    try:
        with Job("Indirect inference", identity, executor, checkpoint) as job:
            summary = (
                source.summary(job, bootstrap, seed)
                if isinstance(source, DataStatistics)
                else source
            )
            fixed = with_fixed_numerics(model, parameters)
            measures, used = summary.measures(auxiliary)
            simulator = Simulator(
                model=fixed,
                measures=measures,
                used=used,
                sampling=summary.sampling,
                households=households,
                seed=seed,
                options=options,
                survey=errors,
            )
            trials, minimum = _search(job, simulator, summary, bounds, weighting, search)
            ending = Inference(model, simulator, summary, weighting, bootstrap, trials, minimum)
            result, warned = ending.conclude(job)
    finally:
        forget_draws()
    for doubt in warned:
        warn(doubt)
    return result


def _source(
    data: object, auxiliary: Choices, model: Model
) -> tuple[Summary | DataStatistics, dict[str, object]]:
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
    observed = DataStatistics(*prepared_panel(data, auxiliaries, model), auxiliaries)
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
