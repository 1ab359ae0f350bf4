"""`fit_earnings`: the checks, and the fit of either process."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, warn, whole_number
from lifefolio.core.jobs.blas import single_blas
from lifefolio.core.jobs.job import Job
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.arguments import bootstrap_count, one_of, resumable_seed
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.earnings.canonical import NAMES, fit_canonical
from lifefolio.estimation.earnings.likelihood import log_likelihood
from lifefolio.estimation.earnings.nonlinear import Plan, age_degrees, fit_nonlinear, summaries
from lifefolio.estimation.earnings.panel import EarningsPanel
from lifefolio.estimation.earnings.replicates import replicate, with_bootstrap
from lifefolio.estimation.earnings.result import EarningsEstimate, Population
from lifefolio.estimation.earnings.sieve.chains import settled

PROCESSES = ("canonical", "nonlinear")

_LEAST_WAVES, _LEAST_HOUSEHOLDS = 3, 10


@single_blas
def fit_earnings(
    data: pd.DataFrame,
    process: str = "canonical",
    household: str = "household",
    age: str = "age",
    earnings: str = "log_earnings",
    *,
    wave: str | None = None,
    controls: str | None = None,
    degrees: Sequence[int] = (3, 2),
    knots: int = 11,
    iterations: int = 500,
    sweeps: int = 200,
    starts: int = 4,
    seed: int | None = None,
    bootstrap: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> EarningsEstimate:
    """Split log earnings into a persistent and a transitory component. A wave is a period.

    Args:
        data: A row for each household and wave. The panel may be unbalanced and have gaps.
        process: "canonical", by pseudo-likelihood, or "nonlinear", by stochastic EM.
        household: The column of identifiers.
        age: The column of ages.
        earnings: The column of log earnings.
        wave: A column of waves or years. Without one, the ages count the waves.
        controls: The terms of a formula, whose fit is taken out first. By default nothing is.
        degrees: Of the nonlinear process, in the last η and in age.
        knots: The number of its quantiles.
        iterations: Of its EM. The second half is averaged.
        sweeps: Of Metropolis-Hastings in each iteration.
        starts: Each gets a pilot of a tenth of the iterations, and the likeliest goes on.
        seed: Of the EM and the bootstrap.
        bootstrap: How many samples of households to fit again.
        executor: Where to do the work. The results do not depend on it.
        checkpoint: The file to resume from, if it exists, and to keep progress in.
    """
    one_of("process", process, PROCESSES)
    count, is_nonlinear = bootstrap_count(bootstrap), process == "nonlinear"
    checkpoint = checkpoint if count or is_nonlinear else None  # nothing else is long
    if np.ndim(degrees) != 1 or len(degrees) != 2:
        raise InputError(f"degrees is {degrees!r:.60}, but needs one for η and one for age.")
    plan = Plan(
        (whole_number("the degree in η", degrees[0], 1), whole_number("a degree", degrees[1], 0)),
        limited("knots", knots, 3),
        limited("iterations", iterations, 2),
        limited("sweeps", sweeps, 1, "iterations"),
        limited("starts", starts, 1),
        resumable_seed(seed, checkpoint),
    )
    panel = EarningsPanel.of(data, household, age, earnings, wave, controls)
    _check_size(panel, plan if is_nonlinear else None)
    waves = panel.waves
    arrays = [waves.households, waves.ages, np.nan_to_num(panel.earnings), waves.rows]
    identity = {"method": f"{process} earnings", "data": [*arrays, panel.controls], **asdict(plan)}
    with Job("Earnings", identity, executor, checkpoint) as job:
        job.expect(count + is_nonlinear * (plan.starts + len(plan.blocks)))
        result = _nonlinear(panel, plan, job) if is_nonlinear else _canonical(panel, earnings)
        work = partial(replicate, panel, plan, is_nonlinear)
        draws = job.map(work, range(count), "bootstrap")
    if count:
        return with_bootstrap(result, draws)
    if is_nonlinear:
        note = "The nonlinear process has standard errors only with a bootstrap, such as "
        return replace(result, notes=(*result.notes, note + "bootstrap=100."))
    return result


def _check_size(panel: EarningsPanel, plan: Plan | None) -> None:
    waves = panel.waves
    long = int(np.sum(np.bincount(waves.households[waves.seen]) >= _LEAST_WAVES))
    if long < _LEAST_HOUSEHOLDS:
        raise InputError(
            f"data: too few waves. Telling η from ε takes {_LEAST_HOUSEHOLDS} households with "
            f"earnings in at least {_LEAST_WAVES} waves, and there are {long}."
        )
    if plan is None:
        return
    first, later, _ = age_degrees(panel, plan.degrees[1])
    pairs = int(np.sum(~waves.is_first & waves.seen))
    for name, have, terms in (
        ("households", panel.households, first + 1),
        ("rows after a household's first", pairs, (plan.degrees[0] + 1) * (later + 1)),
    ):
        if have < (need := 2 * terms * (plan.knots + 1)):  # two rows a term beyond an outer knot
            raise InputError(
                f"data: there are {have:,} {name}, but these degrees and knots need {need:,}. "
                "Lower them, or fit the canonical process."
            )


def _canonical(panel: EarningsPanel, name: str) -> EarningsEstimate:
    fit, notes = fit_canonical(panel), list(panel.notes)
    mean, sd = np.nanmean(panel.earnings), np.nanstd(panel.earnings)
    if abs(mean) > sd * max(0.2, 4 / np.sqrt(panel.households)):
        notes.append(
            warn(
                f"{name} has a mean of {mean:.3g}, but the canonical process has none, and takes "
                'it for persistence. Give controls, or controls="1" for the mean alone.'
            )
        )
    return EarningsEstimate(
        method="Canonical earnings process",
        **labelled(pd.Series({key: getattr(fit.process, key) for key in NAMES}), fit.cov),
        nobs=int(panel.waves.seen.sum()),
        converged=fit.converged,
        loglik=fit.loglik,
        notes=(*notes, *map(warn, fit.notes)),
        process=fit.process,
        errors="sandwich, by household",
        verdict="The search converged." if fit.converged else fit.notes[-1],
        chains=pd.DataFrame(),
        _panel=panel,
    )


def _nonlinear(panel: EarningsPanel, plan: Plan, job: Job) -> EarningsEstimate:
    fit = fit_nonlinear(panel, plan, job.map)
    converged, verdict = settled(fit.chains)
    notes = [*panel.notes, verdict if converged else warn(verdict)]
    parts = "the first η", "later η", "ε"
    notes += [
        f"The data have too few ages for {part}, so its degree in age is {degree}."
        for part, degree in zip(parts, age_degrees(panel, plan.degrees[1]), strict=True)
        if degree < plan.degrees[1]
    ]
    notes.append("The parameters are averages over the households, ages and shocks of the process.")
    params = pd.Series(summaries(fit.process, *Population.of(fit.process, panel.waves)), NAMES)
    return EarningsEstimate(
        method="Nonlinear earnings process",
        **labelled(params, np.full((4, 4), np.nan)),
        nobs=int(panel.waves.seen.sum()),
        converged=converged,
        loglik=log_likelihood(fit.process, panel),
        notes=tuple(notes),
        process=fit.process,
        errors="none without a bootstrap",
        verdict=verdict,
        chains=fit.chains,
        acceptance=fit.acceptance,
        starts=tuple(fit.pilots.tolist()),
        _panel=panel,
    )
