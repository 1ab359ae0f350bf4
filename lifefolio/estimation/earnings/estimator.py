"""`fit_earnings`: its result, its checks, the fit of either process, and the bootstrap."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, astuple, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError, warn, whole_number
from lifefolio.core.jobs.job import Job
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.limits import limited, require_rows
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.base.bootstrap import (
    bootstrap_covariance,
    household_counts,
    percentile_ends,
    run_bootstrap,
    successful,
)
from lifefolio.estimation.base.checks import bootstrap_count, one_of, resumable_seed
from lifefolio.estimation.base.result import Estimate, labelled
from lifefolio.estimation.earnings import nonlinear
from lifefolio.estimation.earnings.canonical import PARAMETERS, fit_canonical
from lifefolio.estimation.earnings.dynamics import Dynamics
from lifefolio.estimation.earnings.em import convergence
from lifefolio.estimation.earnings.nonlinear import Options
from lifefolio.estimation.earnings.panel import EarningsPanel, Waves, column_roles
from lifefolio.estimation.earnings.process import ROW_BYTES, Canonical, EarningsProcess, Nonlinear
from lifefolio.estimation.earnings.sieve import Component, Hermite, Sieve

_LEAST_WAVES, _LEAST_HOUSEHOLDS = 3, 10
_SITES = 200_000  # of the simulation that stands for the population
_AGES = 40  # over which persistence and skewness are averaged


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EarningsEstimate(Estimate["pd.Series[float]"], Dynamics):
    """`params` are persistence, transitory_sd, initial_sd and persistent_sd, all per wave.

    For the nonlinear process they are averages that it implies, and its own parameters are
    `process.coefficients`.
    """

    process: EarningsProcess
    errors: str
    """How the standard errors were found."""
    verdict: str
    """Whether the chains settled, or the search converged, in words."""
    chains: pd.DataFrame
    """`params` and persistence in four corners, in each draw of η. Empty if canonical."""
    acceptance: float | None = None
    """Of the Metropolis-Hastings step, in the iterations that are averaged."""
    starts: tuple[float, ...] = ()
    """The log likelihood that each start's pilot run reached."""
    replicates: tuple[EarningsProcess, ...] = ()
    """The process of each bootstrap sample."""
    _panel: EarningsPanel

    def facts(self) -> dict[str, str]:
        facts = super().facts() | {
            "Households": f"{self._panel.households:,}",
            "Years per wave": f"{self.process.years:g}",
        }
        if self.acceptance is not None:
            facts["Acceptance"] = f"{self.acceptance:.0%}"
        return facts | {"Standard errors": self.errors}

    def simulate(self, copies: int = 1, *, seed: int | None = None) -> pd.DataFrame:
        """Return a panel from the process, with `copies` of each household's ages and gaps.

        The columns are those of `process.simulate`, which makes panels of other shapes.
        """
        copies = limited("copies", copies, 1)
        require_rows(f"{copies:,} copies of the data", copies * len(self._panel.waves), ROW_BYTES)
        counts = np.full(self._panel.households, copies)
        return self.process.simulate_on(self._panel.waves.resample(counts)[0], seed)

    def observed(self) -> pd.DataFrame:
        """Return the rows that were fitted, net of the controls, in the columns of `simulate`."""
        earnings = self._panel.earnings[self._panel.waves.observed]
        return self.simulate(seed=0)[["household", "wave", "age"]].assign(log_earnings=earnings)

    def persistence_bands(
        self, rank: ArrayLike, shock: ArrayLike, *, age: float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return `persistence` as `estimate`, with the bootstrap's `lower` and `upper` ends."""
        return self._bands("persistence", level, age, rank=rank, shock=shock)

    def skewness_bands(
        self,
        rank: ArrayLike,
        tail: ArrayLike = 11 / 12,
        *,
        age: float | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return `skewness` as `estimate`, with the bootstrap's `lower` and `upper` ends."""
        return self._bands("skewness", level, age, rank=rank, tail=tail)

    def _bands(self, measure: str, level: float, age: float | None, **at: Any) -> pd.DataFrame:
        if not self.replicates:
            raise InputError("Bands need a bootstrap. Fit again with, say, bootstrap=200.")
        estimate, *draws = (
            np.atleast_1d(getattr(each, measure)(**at, age=age))
            for each in (self, *self._replicate_dynamics)
        )
        lower, upper = percentile_ends(draws, level)
        points = {name: np.broadcast_to(values, len(estimate)) for name, values in at.items()}
        return pd.DataFrame(points | {"estimate": estimate, "lower": lower, "upper": upper})

    def _quantiles(self, rank: Floats, shock: Floats, age: float | None, *, slope: bool) -> Floats:
        return self._dynamics._quantiles(rank, shock, age, slope=slope)

    @cached_property
    def _dynamics(self) -> "_ProcessDynamics":
        return _ProcessDynamics(self.process, self._panel.waves)

    @cached_property
    def _replicate_dynamics(self) -> list["_ProcessDynamics"]:
        return [_ProcessDynamics(process, self._panel.waves) for process in self.replicates]


class _ProcessDynamics(Dynamics):
    """The persistence and skewness of η, among households with the ages of a panel."""

    def __init__(self, process: EarningsProcess, waves: Waves) -> None:
        copies, eta, _ = _population(process, waves)
        self._process, self._grid = process, np.linspace(0, 1, 2401)
        self._levels = np.quantile(np.sort(eta[~copies.is_last]), self._grid)
        self._ages = np.quantile(waves.ages[~waves.is_first], (np.arange(_AGES) + 0.5) / _AGES)

    def _quantiles(self, rank: Floats, shock: Floats, age: float | None, *, slope: bool) -> Floats:
        ages = self._ages if age is None else finite_numbers("age", age)
        low, high = self._process.ages
        if (bad := ages[(ages < low) | (ages > high)]).size:
            raise InputError(f"age is {bad[0]:g}, but the data cover ages {low:g} to {high:g}.")
        function = self._process.slope if slope else self._process.transition
        return function(np.interp(rank, self._grid, self._levels)[:, None], ages, shock[:, None])


def _population(process: EarningsProcess, waves: Waves) -> tuple[Waves, Floats, Floats]:
    """Return many copies of a panel's households, with η and ε from a fixed stream."""
    copies = waves.resample(np.full(waves.is_first.sum(), -(-_SITES // len(waves))))[0]
    return copies, *process.draw(copies, stream(0, Purpose.ESTIMATION))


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
    one_of("process", process, ("canonical", "nonlinear"))
    count, is_nonlinear = bootstrap_count(bootstrap), process == "nonlinear"
    checkpoint = checkpoint if count or is_nonlinear else None  # nothing else is long
    if np.ndim(degrees) != 1 or len(degrees) != 2:
        raise InputError(f"degrees is {degrees!r:.60}, but needs one for η and one for age.")
    options = Options(
        (whole_number("the degree in η", degrees[0], 1), whole_number("a degree", degrees[1], 0)),
        limited("knots", knots, 3),
        limited("iterations", iterations, 2),
        limited("sweeps", sweeps, 1, "iterations"),
        limited("starts", starts, 1),
        resumable_seed(seed, checkpoint),
    )
    panel = EarningsPanel.of(data, household, age, earnings, wave=wave, controls=controls)
    _check_size(panel, options if is_nonlinear else None)
    waves = panel.waves
    arrays = [waves.households, waves.ages, np.nan_to_num(panel.earnings), waves.rows]
    identity = {"method": f"{process} earnings", "data": [*arrays, panel.controls]}
    with Job("Earnings", identity | asdict(options), executor, checkpoint) as job:
        job.expect(count + is_nonlinear * (options.starts + len(options.blocks)))
        if is_nonlinear:
            result = _nonlinear_estimate(panel, options, job)
        else:
            result = _canonical_estimate(panel, earnings)
        work = partial(_replicate, panel, options, is_nonlinear)
        draws = run_bootstrap(work, count, job, name="replicate", stage="bootstrap")
        if count:
            result = _with_bootstrap(result, draws)
    roles = column_roles(
        household=household, age=age, earnings=earnings, wave=wave, controls=controls
    )
    result = replace(result, roles=roles)
    if is_nonlinear and not count:
        note = "The nonlinear process has standard errors only with a bootstrap, such as "
        return replace(result, notes=(*result.notes, note + "bootstrap=100."))
    return result


def _check_size(panel: EarningsPanel, options: Options | None) -> None:
    waves = panel.waves
    long = int(np.sum(np.bincount(waves.households[waves.observed]) >= _LEAST_WAVES))
    if long < _LEAST_HOUSEHOLDS:
        raise InputError(
            f"too few waves. Telling η from ε takes {_LEAST_HOUSEHOLDS} households with "
            f"earnings in at least {_LEAST_WAVES} waves, and there are {long}.",
            where="data",
        )
    if options is None:
        return
    first, later, _ = nonlinear.age_degrees(panel, options.degrees[1])
    pairs = int(np.sum(~waves.is_first & waves.observed))
    for name, have, terms in (
        ("households", panel.households, first + 1),
        ("rows after a household's first", pairs, (options.degrees[0] + 1) * (later + 1)),
    ):
        if have < (need := 2 * terms * (options.knots + 1)):  # two rows a term beyond an outer knot
            raise InputError(
                f"there are {have:,} {name}, but these degrees and knots need {need:,}. "
                "Lower them, or fit the canonical process.",
                where="data",
            )


def _canonical_estimate(panel: EarningsPanel, name: str) -> EarningsEstimate:
    fit = fit_canonical(panel)
    cautions: tuple[str, ...] = ()
    mean, sd = np.nanmean(panel.earnings), np.nanstd(panel.earnings)
    if abs(mean) > sd * max(0.2, 4 / np.sqrt(panel.households)):
        cautions += (
            f"{name} has a mean of {mean:.3g}, but the canonical process has none, and takes "
            'it for persistence. Give controls, or controls="1" for the mean alone.',
        )
    return EarningsEstimate(
        method="Canonical earnings process",
        **labelled(pd.Series(fit.params, PARAMETERS), fit.cov),
        nobs=int(panel.waves.observed.sum()),
        converged=fit.converged,
        loglik=fit.loglik,
        notes=(*panel.notes, *map(warn, cautions + fit.notes)),
        process=Canonical(*fit.params.tolist(), years=panel.waves.years, ages=panel.ages),
        errors="sandwich, by household",
        verdict="The search converged." if fit.converged else fit.notes[-1],
        chains=pd.DataFrame(),
        _panel=panel,
    )


def _nonlinear_estimate(panel: EarningsPanel, options: Options, job: Job) -> EarningsEstimate:
    fit = nonlinear.fit(panel, options, job.map)
    converged, diagnosis = convergence(fit.chains)
    notes = [*panel.notes, diagnosis if converged else warn(diagnosis)]
    degrees = nonlinear.age_degrees(panel, options.degrees[1])
    notes += [
        f"The data have too few ages for {part}, so its degree in age is {degree}."
        for part, degree in zip(("the first η", "later η", "ε"), degrees, strict=True)
        if degree < options.degrees[1]
    ]
    notes.append("The parameters are averages over the households, ages and shocks of the process.")
    params = nonlinear.implied_parameters(fit.process, *_population(fit.process, panel.waves))
    return EarningsEstimate(
        method="Nonlinear earnings process",
        **labelled(pd.Series(params, PARAMETERS), np.full((4, 4), np.nan)),
        nobs=int(panel.waves.observed.sum()),
        converged=converged,
        loglik=nonlinear.log_likelihood(fit.process, panel),
        notes=tuple(notes),
        process=fit.process,
        errors="none without a bootstrap",
        verdict=diagnosis,
        chains=fit.chains,
        acceptance=fit.acceptance,
        starts=fit.pilots,
        _panel=panel,
    )


def _replicate(
    panel: EarningsPanel, options: Options, is_nonlinear: bool, number: int
) -> dict[str, Any] | str:
    """Fit one sample of households from scratch. Return plain values, or why there are none."""
    sample = panel.resample(household_counts(options.seed, number, panel.households))
    if not is_nonlinear:
        found = fit_canonical(sample)
        return {"params": found.params, "settled": True} if found.converged else found.notes[-1]
    options = replace(options, replicate=number + 1)
    fit = nonlinear.fit(sample, options, lambda work, items, _: [work(item) for item in items])
    process = fit.process
    return {
        "params": nonlinear.implied_parameters(process, *_population(process, sample.waves)),
        "settled": convergence(fit.chains)[0],
        "support": process.support,
        "components": [astuple(each) for each in (process.first, process.later, process.noise)],
    }


def _with_bootstrap(result: EarningsEstimate, found: list[Any]) -> EarningsEstimate:
    """Return the estimate with the covariance and the processes of the samples."""
    draws, notes = successful(found)
    if drifting := sum(not draw["settled"] for draw in draws):
        notes += (warn(f"The chains of {drifting} bootstrap samples did not settle."),)
    return replace(
        result,
        **labelled(result.params, bootstrap_covariance([draw["params"] for draw in draws])),
        notes=result.notes + notes,
        errors=f"{len(draws)} bootstrap samples by household",
        replicates=tuple(_replicate_process(draw, result.process) for draw in draws),
    )


def _replicate_process(draw: dict[str, Any], like: EarningsProcess) -> EarningsProcess:
    if not isinstance(like, Nonlinear):
        return Canonical(*draw["params"].tolist(), years=like.years, ages=like.ages)
    first, later, noise = (
        Component(Hermite(*basis), Sieve(*sieve)) for basis, sieve in draw["components"]
    )
    return replace(like, first=first, later=later, noise=noise, support=draw["support"])
