"""The semi-structural model by stochastic EM (Gálvez 2023, section 4 and Appendix E)."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.core.jobs.job import Job
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.arguments import bootstrap_count, one_of, resumable_seed
from lifefolio.estimation.base.bootstrap import successful
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.earnings.process import EarningsProcess
from lifefolio.estimation.earnings.result import EarningsEstimate
from lifefolio.estimation.earnings.sieve.chains import Run, settled
from lifefolio.estimation.holdings.rules.effects import summaries
from lifefolio.estimation.holdings.rules.maximise import METHODS, STRONGEST_RHO, Specification
from lifefolio.estimation.holdings.rules.model import Rules
from lifefolio.estimation.holdings.rules.panel import Columns, Panel
from lifefolio.estimation.holdings.rules.preparation import (
    check_panel,
    earnings_process,
    equations_of,
    first_draw,
    with_usable_knots,
)
from lifefolio.estimation.holdings.rules.replicates import Procedure
from lifefolio.estimation.holdings.rules.result import RulesEstimate, averaged_sites
from lifefolio.estimation.regression.binary.links import link_named
from lifefolio.estimation.regression.quantile.copulas import COPULAS
from lifefolio.estimation.regression.quantile.result import checked_quantiles

_BOOTSTRAPS = ("nonparametric", "parametric")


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
    one_of("bootstrap_kind", bootstrap_kind, _BOOTSTRAPS)
    count = bootstrap_count(bootstrap)
    iterations, sweeps = (
        limited("iterations", iterations, 2),
        limited("sweeps", sweeps, 1, "iterations"),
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
    notes += check_panel(panel, method, fixed)
    equations = equations_of(panel, method, degrees, wealth_degrees)
    fitted, more = earnings_process(process, method, data, names, panel, seed)
    specification = Specification(method, link_named(link), ranks, fixed, fitted, equations)

    sampler = first_draw(panel, fitted, seed)
    specification, dropped = with_usable_knots(specification, panel, sampler.eta)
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
