"""What the rules need before the EM starts: checks, terms, earnings, a first η and the knots."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.base.whitening import whitener
from lifefolio.estimation.earnings.estimator import fit_earnings
from lifefolio.estimation.earnings.process import EarningsProcess
from lifefolio.estimation.earnings.result import EarningsEstimate
from lifefolio.estimation.earnings.sieve.hermite import Hermite
from lifefolio.estimation.earnings.sieve.sampler import Sampler
from lifefolio.estimation.holdings.rules.choice import HIGHEST_SHARE
from lifefolio.estimation.holdings.rules.maximise import METHODS, Equations, Specification
from lifefolio.estimation.holdings.rules.panel import Columns, Panel
from lifefolio.estimation.holdings.rules.replicates import STREAM
from lifefolio.estimation.holdings.rules.terms import Terms
from lifefolio.estimation.regression.quantile.censored import ROWS_PER_TERM
from lifefolio.estimation.regression.quantile.outcomes import listed


def check_panel(panel: Panel, method: str, rho: float | None) -> tuple[str, ...]:
    """Refuse a panel that does not suit the method, and return a note on shares near 1."""
    shares = panel.share[panel.deciding]
    if min(np.sum(shares > 0), np.sum(shares == 0), len(panel.opening), len(panel.moving)) < 30:
        raise InputError(
            f"data: the rules can use {np.sum(shares > 0):,} rows of holders, "
            f"{np.sum(shares == 0):,} of others, {len(panel.opening):,} first waves and "
            f"{len(panel.moving):,} pairs of waves, but need 30 of each. A non-participant's share "
            "must be 0, not missing."
        )
    if method != METHODS[0] and rho is not None:
        raise InputError(f"rho is given, but the method {method} has no copula. Leave it out.")
    if method == "tobit" and panel.excluded_names:
        raise InputError("A Tobit has one equation. Leave out excluded and human_wealth.")
    if method == METHODS[0] and rho is None and not panel.excluded_names:
        raise InputError(
            "There is no excluded variable. Give human_wealth or excluded, or fix rho, or use "
            'method="buchinsky-hahn".'
        )
    if method == "tobit" or not (high := np.sum(shares > HIGHEST_SHARE)):
        return ()
    note = f"{high:,} shares above {HIGHEST_SHARE:g} are put there, since 1 has no logit."
    return (warn(note) if high > 0.1 * np.sum(shares > 0) else note,)


def equations_of(
    panel: Panel, method: str, degrees: Sequence[int], wealth_degrees: Sequence[int]
) -> Equations:
    """Observed earnings standardise η and ε, so that the basis is the same for every draw."""
    ages, is_tobit = panel.waves.ages, method == "tobit"
    state = {"eta": panel.earnings, "epsilon": panel.earnings, "wealth": panel.wealth}
    choice = Hermite.of(state | {"age": ages}, (1, 1, 1, 1) if is_tobit else degrees)
    moving = Hermite.of(state | {"share": panel.share, "age": ages}, wealth_degrees)
    is_one_cohort = np.ptp(ages[panel.opening]) == 0
    by_age = 0 if is_one_cohort else moving.degrees[-1]
    opening = Hermite.of({"eta": panel.earnings, "age": ages}, (moving.degrees[0], by_age))
    return Equations(
        Terms.of(choice, panel.controls[panel.deciding], panel.control_names, is_tobit),
        Terms.of(opening, panel.controls[panel.opening], panel.control_names),
        Terms.of(moving, panel.controls[panel.moving], panel.control_names),
    )


def earnings_process(
    process: object, method: str, data: pd.DataFrame, names: Columns, panel: Panel, seed: int
) -> tuple[EarningsProcess, tuple[str, ...]]:
    """Return a process that suits the data. One given by name is fitted first."""
    notes: tuple[str, ...] = ()
    if process is None or isinstance(process, str):
        kind = process or ("canonical" if method == "tobit" else "nonlinear")
        columns = {key: getattr(names, key) for key in ("household", "age", "wave", "earnings")}
        process = fit_earnings(data, process=kind, seed=seed, **columns)
    if isinstance(process, EarningsEstimate):
        notes = () if process.converged else (warn("The earnings process did not converge."),)
        process = process.process
    if not isinstance(process, EarningsProcess):
        raise InputError(f"process must be a name, or come from fit_earnings, not {process!r:.60}.")
    if not np.isclose(process.years, panel.waves.years, rtol=0.1):
        raise InputError(
            f"process has waves {process.years:g} years apart, and data {panel.waves.years:g}."
        )
    mean, sd = np.nanmean(panel.earnings), np.nanstd(panel.earnings)
    entry = panel.waves.ages[panel.opening].mean(keepdims=True)
    if abs(mean - process.initial(entry, np.array([0.5]))[0]) > sd:
        raise InputError(
            f"data: {names.earnings} has a mean of {mean:.3g}, far from that of the earnings "
            "process. Give residual log earnings, as from earnings_residuals."
        )
    return process, notes


def first_draw(panel: Panel, process: EarningsProcess, seed: int) -> Sampler:
    """Return a sampler whose η knows of earnings alone."""
    mean = np.nanmean(panel.earnings)
    guess = np.nan_to_num(panel.earnings - mean) + mean
    sampler = Sampler(panel.waves, guess, stream(seed, Purpose.ESTIMATION, STREAM))
    for _ in range(5):
        sampler.draw(process.factors(panel.waves, panel.earnings), 40)
    return sampler


def with_usable_knots(
    specification: Specification, panel: Panel, eta: Floats
) -> tuple[Specification, tuple[str, ...]]:
    """Drop the knots that too few holders inform under censoring."""
    ranks, notes = specification.ranks, []
    if specification.method == "buchinsky-hahn":
        _, design, chances = specification.participation(panel, eta)
        least = ROWS_PER_TERM * design.shape[1]
        usable = np.sum(chances > 1 - ranks[:, None], axis=1)
        counts = (f"{rows:,} at {rank:g}" for rows, rank in zip(usable, ranks, strict=True))
        notes = [f"Usable rows: {', '.join(counts)}."]
        # Each draw moves the propensities, so a term must vary well inside the usable rows.
        varied = [_has_full_rank(design[chances > 1.05 - rank]) for rank in ranks]
        if not (kept := (usable >= least) & varied).all():
            need = f"each needs {least} usable rows, in which no term is collinear"
            notes.append(warn(f"The quantiles {listed(ranks[~kept])} are dropped: {need}."))
        ranks = ranks[kept]
    if len(ranks) < 2:
        raise InputError(" ".join(["quantiles must give at least two knots.", *notes]))
    return replace(specification, ranks=ranks), tuple(notes)


def _has_full_rank(design: Floats) -> bool:
    try:
        whitener(design)
    except InputError:
        return False
    return True
