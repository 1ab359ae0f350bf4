"""`portfolio_rules`: the semi-structural model by stochastic EM (Gálvez 2023, Appendix E)."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.job import Job
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.base.bootstrap import (
    bootstrap_covariance,
    household_counts,
    run_bootstrap,
    successful,
)
from lifefolio.estimation.base.checks import bootstrap_count, one_of, resumable_seed
from lifefolio.estimation.base.covariance import whitener
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.earnings.em import Sampler, convergence, run_em
from lifefolio.estimation.earnings.estimator import EarningsEstimate, fit_earnings
from lifefolio.estimation.earnings.panel import column_roles
from lifefolio.estimation.earnings.process import EarningsProcess
from lifefolio.estimation.earnings.sieve import Hermite
from lifefolio.estimation.holdings.m_step import METHODS, STRONGEST_RHO, Specification
from lifefolio.estimation.holdings.model import HIGHEST_SHARE, Rules, Terms
from lifefolio.estimation.holdings.panel import Columns, Panel
from lifefolio.estimation.holdings.result import RulesEstimate, headline_statistics
from lifefolio.estimation.holdings.simulator import Simulator
from lifefolio.estimation.regression.censored import ROWS_PER_TERM
from lifefolio.estimation.regression.copulas import COPULAS
from lifefolio.estimation.regression.likelihood import link_named
from lifefolio.estimation.regression.quantiles import checked_quantiles, listed

_STREAM = 3000


@single_blas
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
    one_of("bootstrap_kind", bootstrap_kind, ("nonparametric", "parametric"))
    count = bootstrap_count(bootstrap)
    iterations = limited("iterations", iterations, 2)
    sweeps = limited("sweeps", sweeps, 1, "iterations")
    ranks = np.sort(checked_quantiles(quantiles))
    seed = resumable_seed(seed, checkpoint if count else None)
    fixed = None if rho is None else COPULAS["gaussian"].checked(rho)
    names = Columns(household, age, wave, earnings, wealth, share, human_wealth, controls, excluded)
    panel, notes = Panel.of(data, names)
    if method == "tobit" and link != "probit":
        raise InputError(f"link is {link!r:.60}, but a Tobit has normal errors. Leave it out.")
    notes += _check_panel(panel, method, fixed)
    terms = _terms(panel, method, degrees, wealth_degrees)
    fitted, more = _earnings_process(process, method, data, names, panel, seed)
    specification = Specification(method, link_named(link), ranks, fixed, fitted, *terms)

    sampler = _first_draw(panel, fitted, seed)
    specification, dropped = _with_usable_knots(specification, panel, sampler.eta)
    procedure = _Procedure(specification, iterations, sweeps, seed)
    rules, path, rates = procedure.run(panel, sampler)

    params, state = pd.Series(rules.flat(), name="estimate"), panel.choice_state(sampler.eta, 200)
    index = pd.RangeIndex(1, iterations + 1, name="iteration")
    chains = pd.DataFrame([headline_statistics(each, state) for each in path], index)
    is_settled, diagnosis = convergence(chains)
    at_bound = _rho_at_bound(path[iterations // 2 :], fixed)
    notes += (*more, *dropped, diagnosis if is_settled else warn(diagnosis), *at_bound)
    draws: list[Floats] = []
    cov = np.full((len(params),) * 2, np.nan)
    if bootstrap is None:
        notes += ("There are no standard errors or bands without a bootstrap.",)
    else:
        identity = {"estimate": params, "kind": bootstrap_kind, "seed": seed}
        work = partial(procedure.replicate, panel, rules, sampler.eta, bootstrap_kind)
        with Job("Bootstrap", identity, executor, checkpoint) as job:
            results = run_bootstrap(work, count, job, name="Procedure.replicate")
            draws, failures = successful(results)
        cov = bootstrap_covariance(draws)
        kind = f"{len(draws)} {bootstrap_kind} samples"
        notes += (*failures, f"Errors and bands are from {kind}, with the earnings process fixed.")
    return RulesEstimate(
        method=f"Portfolio rules ({method})",
        **labelled(params, cov),
        nobs=len(panel.choice_sites),
        converged=is_settled and not at_bound,
        notes=notes,
        roles=column_roles(**names._asdict()),
        chains=chains,
        acceptance=float(rates[iterations // 2 :].mean()),
        quantiles=() if method == "tobit" else tuple(specification.ranks.tolist()),
        _rules=rules,
        _panel=panel,
        _eta=sampler.eta,
        _replicates=tuple(map(rules.with_flat, draws)),
    )


def _check_panel(panel: Panel, method: str, rho: float | None) -> tuple[str, ...]:
    """Refuse a panel that does not suit the method, and return a note on shares near 1."""
    shares = panel.share[panel.choice_sites]
    holders, others = np.sum(shares > 0), np.sum(shares == 0)
    firsts, pairs = len(panel.initial_sites), len(panel.dynamics_sites)
    if min(holders, others, firsts, pairs) < 30:
        raise InputError(
            f"the rules can use {holders:,} rows of holders, {others:,} of others, "
            f"{firsts:,} first waves and {pairs:,} pairs of waves, but need 30 of each. A "
            "non-participant's share must be 0, not missing.",
            where="data",
        )
    if method != "arellano-bonhomme" and rho is not None:
        raise InputError(f"rho is given, but the method {method} has no copula. Leave it out.")
    if method == "tobit" and panel.excluded_names:
        raise InputError("A Tobit has one equation. Leave out excluded and human_wealth.")
    if method == "arellano-bonhomme" and rho is None and not panel.excluded_names:
        raise InputError(
            "There is no excluded variable. Give human_wealth or excluded, or fix rho, or use "
            'method="buchinsky-hahn".'
        )
    if method == "tobit" or not (high := np.sum(shares > HIGHEST_SHARE)):
        return ()
    note = f"{high:,} shares above {HIGHEST_SHARE:g} are put there, since 1 has no logit."
    return (warn(note) if high > 0.1 * holders else note,)


def _terms(
    panel: Panel, method: str, degrees: Sequence[int], wealth_degrees: Sequence[int]
) -> tuple[Terms, Terms, Terms]:
    """Return the terms of the choice, of initial wealth, and of its dynamics.

    Observed earnings standardise η and ε, so that the basis is the same for every draw.
    """
    ages, is_tobit = panel.waves.ages, method == "tobit"
    state = {"eta": panel.earnings, "epsilon": panel.earnings, "wealth": panel.wealth}
    choice = Hermite.of(state | {"age": ages}, (1, 1, 1, 1) if is_tobit else degrees)
    dynamics = Hermite.of(state | {"share": panel.share, "age": ages}, wealth_degrees)
    is_one_cohort = np.ptp(ages[panel.initial_sites]) == 0
    by_age = 0 if is_one_cohort else dynamics.degrees[-1]
    initial = Hermite.of({"eta": panel.earnings, "age": ages}, (dynamics.degrees[0], by_age))
    return (
        Terms.of(choice, panel.controls[panel.choice_sites], panel.control_names, is_tobit),
        Terms.of(initial, panel.controls[panel.initial_sites], panel.control_names),
        Terms.of(dynamics, panel.controls[panel.dynamics_sites], panel.control_names),
    )


def _earnings_process(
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
    entry = panel.waves.ages[panel.initial_sites].mean(keepdims=True)
    if abs(mean - process.initial(entry, np.array([0.5]))[0]) > sd:
        raise InputError(
            f"{names.earnings} has a mean of {mean:.3g}, far from that of the earnings "
            "process. Give residual log earnings, as from earnings_residuals.",
            where="data",
        )
    return process, notes


def _first_draw(panel: Panel, process: EarningsProcess, seed: int) -> Sampler:
    """Return a sampler whose η knows of earnings alone."""
    mean = np.nanmean(panel.earnings)
    guess = np.nan_to_num(panel.earnings - mean) + mean
    sampler = Sampler(panel.waves, guess, stream(seed, Purpose.ESTIMATION, _STREAM))
    for _ in range(5):
        sampler.draw(process.factors(panel.waves, panel.earnings), 40)
    return sampler


def _with_usable_knots(
    specification: Specification, panel: Panel, eta: Floats
) -> tuple[Specification, tuple[str, ...]]:
    """Drop the knots that too few holders inform under censoring."""
    ranks, notes = specification.ranks, []
    if specification.method == "buchinsky-hahn":
        _, design, propensities = specification.participation(panel, eta)
        least = ROWS_PER_TERM * design.shape[1]
        usable = np.sum(propensities > 1 - ranks[:, None], axis=1)
        counts = (f"{rows:,} at {rank:g}" for rows, rank in zip(usable, ranks, strict=True))
        notes = [f"Usable rows: {', '.join(counts)}."]
        # Each draw moves the propensities, so a term must vary well inside the usable rows.
        varied = [_has_full_rank(design[propensities > 1.05 - rank]) for rank in ranks]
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


@dataclass(frozen=True, eq=False)
class _Procedure:
    """A specification, and how long to run it."""

    specification: Specification
    iterations: int
    sweeps: int
    seed: int

    def run(self, panel: Panel, sampler: Sampler) -> tuple[Rules, list[Rules], Floats]:
        """Return the mean of the second half, and each iteration's rules and rate of acceptance."""
        m_step = partial(self.specification.m_step, panel)
        start = m_step(sampler.eta, None)
        factors, title = partial(Rules.factors, panel=panel), "Portfolio rules"
        path, rates = run_em(
            title, start, sampler, factors, m_step, length=self.iterations, sweeps=self.sweeps
        )
        mean = np.mean([list(rules.flat().values()) for rules in path[len(path) // 2 :]], axis=0)
        return start.with_flat(mean), path, rates

    def replicate(self, panel: Panel, rules: Rules, eta: Floats, kind: str, number: int) -> Floats:
        """Return the parameters of one bootstrap sample."""
        generator = stream(self.seed, Purpose.BOOTSTRAP, _STREAM, number)
        if kind == "parametric":
            panel, eta = Simulator(rules, panel).sample(generator)
        else:
            households = int(panel.waves.households[-1]) + 1
            panel, sites = panel.resample(household_counts(self.seed, number, households))
            eta = eta[sites]
        found = self.run(panel, Sampler(panel.waves, eta, generator))[0]
        return np.array(list(found.flat().values()))


def _rho_at_bound(kept: list[Rules], fixed: float | None) -> tuple[str, ...]:
    """Warn if a tenth of the kept iterations found no ρ."""
    part = np.mean([abs(rules.choice.rho or 0) == STRONGEST_RHO for rules in kept])
    if fixed is not None or part < 0.1:
        return ()
    return (
        warn(
            f"In {part:.0%} of the kept iterations, the moment in rho has no root within "
            f"±{STRONGEST_RHO:g}, so the latent shares are not identified. Use a stronger "
            "excluded variable, or fix rho."
        ),
    )
