"""The semi-structural model by stochastic EM (Gálvez 2023, section 4 and Appendix E)."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn, whole_number
from lifefolio.core.files import PathLike
from lifefolio.core.job import Job
from lifefolio.core.limits import limited
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.arguments import bootstrap_count, one_of, resumable_seed
from lifefolio.estimation.binary.links import link_named
from lifefolio.estimation.bootstrap import successful
from lifefolio.estimation.earnings.estimator import fit_earnings
from lifefolio.estimation.earnings.process import EarningsProcess
from lifefolio.estimation.earnings.result import EarningsEstimate
from lifefolio.estimation.quantile.censored import ROWS_PER_TERM
from lifefolio.estimation.quantile.copulas import COPULAS
from lifefolio.estimation.quantile.outcomes import listed
from lifefolio.estimation.quantile.result import checked_quantiles
from lifefolio.estimation.result import labelled
from lifefolio.estimation.rules.choice import HIGHEST_SHARE
from lifefolio.estimation.rules.effects import summaries
from lifefolio.estimation.rules.maximise import METHODS, STRONGEST_RHO, Equations, Specification
from lifefolio.estimation.rules.model import Rules
from lifefolio.estimation.rules.panel import Columns, Panel
from lifefolio.estimation.rules.replicates import STREAM, Procedure
from lifefolio.estimation.rules.result import RulesEstimate, averaged_sites
from lifefolio.estimation.rules.terms import Terms
from lifefolio.estimation.sieve.chains import Run, settled
from lifefolio.estimation.sieve.hermite import Hermite
from lifefolio.estimation.sieve.sampler import Sampler
from lifefolio.estimation.whitening import whitener

_BOOTSTRAPS = ("nonparametric", "parametric")


def portfolio_rules(
    data: pd.DataFrame,
    process: str | EarningsEstimate | EarningsProcess | None = None,
    *,
    household: str = "household",
    age: str = "age",
    wave: str | None = None,
    earnings: str = "log_earnings",
    wealth: str = "wealth",
    share: str = "share",
    human_wealth: str | None = None,
    controls: str | None = None,
    excluded: str | None = None,
    method: str = "arellano-bonhomme",
    link: str = "probit",
    rho: float | None = None,
    degrees: Sequence[int] = (2, 1, 1, 1),
    wealth_degrees: Sequence[int] = (2, 1, 1, 1, 1),
    quantiles: ArrayLike = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8),
    iterations: int = 200,
    sweeps: int = 200,
    bootstrap: int | None = None,
    bootstrap_kind: str = "nonparametric",
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> RulesEstimate:
    """Fit participation, the share in stocks and wealth as rules in latent earnings components.

    Args:
        data: A panel, which may be unbalanced and have gaps.
        process: Of earnings: fitted, or "nonlinear" or "canonical" to fit it first. By default the
            Tobit takes the canonical one and the others the nonlinear one.
        earnings: The column of log earnings, net of demographics.
        wealth: The column of wealth, in money.
        share: The column of the share in stocks, which is 0 for a non-participant.
        human_wealth: A column in money. Last wave's log of it plus wealth is then excluded.
        controls: Terms that enter every equation linearly.
        excluded: Terms that move participation alone.
        method: "arellano-bonhomme", "buchinsky-hahn" or "tobit".
        rho: Fixes the Gaussian copula's parameter.
        degrees: Of the two rules, in η, ε, log wealth and age.
        wealth_degrees: Of wealth, in last wave's η, ε, log wealth and share, and in age.
        quantiles: The knots of the portfolio rule.
        bootstrap_kind: "nonparametric" draws households, and "parametric" simulates them.
    """
    one_of("method", method, METHODS)
    one_of("bootstrap_kind", bootstrap_kind, _BOOTSTRAPS)
    count = bootstrap_count(bootstrap)
    iterations, sweeps = (
        limited("iterations", iterations, 2),
        whole_number("sweeps", sweeps, 1),
    )
    ranks, seed = (
        np.sort(checked_quantiles(quantiles)),
        resumable_seed(seed, checkpoint if count else None),
    )
    fixed = None if rho is None else COPULAS["gaussian"].checked(rho)
    names = Columns(household, age, wave, earnings, wealth, share, human_wealth, controls, excluded)
    panel, notes = Panel.of(data, names)
    if method == "tobit" and link != "probit":
        raise InputError(f"link is {link!r:.60}, but a Tobit has normal errors. Leave it out.")
    notes += _check(panel, method, fixed)
    equations = _equations(panel, method, degrees, wealth_degrees)
    fitted, more = _process(process, method, data, names, panel, seed)
    specification = Specification(method, link_named(link), ranks, fixed, fitted, equations)

    guess = np.nan_to_num(panel.earnings - np.nanmean(panel.earnings)) + np.nanmean(panel.earnings)
    sampler = Sampler(panel.waves, guess, stream(seed, Purpose.ESTIMATION, STREAM))
    for _ in range(5):  # the first η knows of earnings alone
        sampler.draw(fitted.factors(panel.waves, panel.earnings), 40)
    specification, dropped = _with_usable_knots(specification, panel, sampler.eta)
    procedure = Procedure(specification, iterations, sweeps, seed)
    rules, run = procedure.run(panel, sampler)

    params, chains = pd.Series(rules.flat(), name="estimate"), _chains(panel, run)
    is_settled, verdict = settled(chains)
    rootless = _rootless(run, fixed)
    notes += (*more, *dropped, verdict if is_settled else warn(verdict), *rootless)
    draws: list[Floats] = []
    cov = np.full((len(params),) * 2, np.nan)
    if bootstrap is None:
        notes += ("There are no standard errors or bands without a bootstrap.",)
    else:
        identity = {"estimate": params, "kind": bootstrap_kind, "seed": seed}
        with Job("Bootstrap", identity, executor, checkpoint) as job:
            work = partial(
                procedure.replicate, panel, rules, run.eta, bootstrap_kind == "parametric"
            )
            draws, failures = successful(job.map(work, range(count)))
        cov = np.cov(draws, rowvar=False)
        kind = f"{len(draws)} {bootstrap_kind} samples"
        notes += (*failures, f"Errors and bands are from {kind}, with the earnings process fixed.")
    return RulesEstimate(
        method=f"Portfolio rules ({method})",
        **labelled(params, cov),
        nobs=len(panel.deciding),
        converged=is_settled and not rootless,
        notes=notes,
        chains=chains,
        acceptance=float(run.acceptance[iterations // 2 :].mean()),
        quantiles=() if method == "tobit" else tuple(specification.ranks.tolist()),
        _rules=rules,
        _panel=panel,
        _eta=run.eta,
        _replicates=tuple(map(rules.with_flat, draws)),
    )


def _check(panel: Panel, method: str, rho: float | None) -> tuple[str, ...]:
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


def _equations(
    panel: Panel, method: str, degrees: Sequence[int], wealth_degrees: Sequence[int]
) -> Equations:
    """Observed earnings standardise η and ε, so that the basis is the same for every draw."""
    ages, is_tobit = panel.waves.ages, method == "tobit"
    state = {"eta": panel.earnings, "epsilon": panel.earnings, "wealth": panel.wealth}
    choice = Hermite.of(state | {"age": ages}, (1, 1, 1, 1) if is_tobit else degrees)
    moving = Hermite.of(state | {"share": panel.share, "age": ages}, wealth_degrees)
    by_age = (
        moving.degrees[-1] if np.ptp(ages[panel.opening]) > 0 else 0
    )  # one cohort has no spread
    opening = Hermite.of({"eta": panel.earnings, "age": ages}, (moving.degrees[0], by_age))
    return Equations(
        Terms.of(choice, panel.controls[panel.deciding], panel.control_names, is_tobit),
        Terms.of(opening, panel.controls[panel.opening], panel.control_names),
        Terms.of(moving, panel.controls[panel.moving], panel.control_names),
    )


def _process(
    process: object, method: str, data: pd.DataFrame, names: Columns, panel: Panel, seed: int
) -> tuple[EarningsProcess, tuple[str, ...]]:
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
    if (
        abs(
            mean
            - process.initial(panel.waves.ages[panel.opening].mean(keepdims=True), np.array([0.5]))[
                0
            ]
        )
        > sd
    ):
        raise InputError(
            f"data: {names.earnings} has a mean of {mean:.3g}, far from that of the earnings "
            "process. Give residual log earnings, as from earnings_residuals."
        )
    return process, notes


def _with_usable_knots(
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


def _chains(panel: Panel, run: Run[Rules]) -> pd.DataFrame:
    sites = averaged_sites(panel, 200)
    state = panel.state(sites, run.eta[sites])
    rows = [summaries(rules, state) for rules in run.path]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="iteration"))


def _rootless(run: Run[Rules], fixed: float | None) -> tuple[str, ...]:
    part = np.mean([abs(rules.choice.rho or 0) == STRONGEST_RHO for rules in run.kept])
    if fixed is not None or part < 0.1:
        return ()
    return (
        warn(
            f"In {part:.0%} of the kept iterations, the moment in rho has no root within "
            f"±{STRONGEST_RHO:g}, so the latent shares are not identified. Use a stronger "
            "excluded variable, or fix rho."
        ),
    )
