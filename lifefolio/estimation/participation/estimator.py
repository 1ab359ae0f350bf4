"""Indirect inference for the economy, by matching scores: section 3 of the paper."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtri

from lifefolio.core.errors import InputError
from lifefolio.core.jobs.job import Job
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.kernels.normals import standard_normals
from lifefolio.core.limits import limited, require_rows
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.base.bootstrap import run_bootstrap
from lifefolio.estimation.base.checks import bootstrap_count, one_of, resumable_seed
from lifefolio.estimation.base.returns import Growth, panel_roles, require_quarters
from lifefolio.estimation.participation import exogenous, growth, result
from lifefolio.estimation.participation.economy import FIXED, TYPE_PARAMETERS, Economy, Variant
from lifefolio.estimation.participation.matching import GrowthRates, Match, Maximum
from lifefolio.estimation.participation.mixture import PROXIES, Mixture, Proxy
from lifefolio.estimation.participation.result import Fit, LimitedEstimate
from lifefolio.estimation.participation.volatility import ReturnProcess

_LEAST_PERIODS, _LEAST_RATES = 24, 1_000
_STREAM = 4000  # keeps these draws apart from those of other estimators
_MISFIT_LEVEL = 1e-3
"""The probability that a true model's score lies further off. Each bound that holds the search
back leaves a degree of freedom, and a fold in the score leaves one."""
_TITLES = {
    "limited": "Limited participation",
    "unlimited": "Unlimited participation",
    "constant-volatility": "Limited participation with constant volatility",
}


@single_blas
def limited_participation(
    panel: pd.DataFrame,
    returns: pd.DataFrame,
    *,
    variant: Variant = "limited",
    variance_proxy: Proxy = "current",
    copies: int = 5,
    bootstrap: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> LimitedEstimate:
    """Estimate the economy of Czellar, Garcia and Le Grand (2022) by matching scores, (3.12).

    Args:
        panel: `household, period, consumption, income` and an optional `weight`.
        returns: `period, stock_return, bond_return`, gross and earned on the way into the period.
        variant: "limited", "unlimited" or "constant-volatility".
        variance_proxy: What stands for the hidden variance in the auxiliary model of consumption:
            the "current" excess return's size, or the paper's "lagged" square, (3.3).
        copies: The paper's M, the number of simulated samples in the score.
        bootstrap: How many samples to draw from the estimate and fit, for standard errors.
        seed: Of all draws. A checkpoint needs one.
        executor: Where the fits run. The results do not depend on it.
        checkpoint: The file to resume from and to keep finished fits in.
    """
    one_of("variant", variant, FIXED)
    one_of("variance_proxy", variance_proxy, PROXIES)
    count = bootstrap_count(bootstrap)
    copies = limited("copies", copies, 1)
    procedure = Procedure(variant, variance_proxy, copies, resumable_seed(seed, checkpoint))
    rates = Growth.of(panel, returns)
    data = _identifying_data(rates)
    roles, unused = panel_roles(panel, ["household", "period", "consumption", "income"])
    require_rows(f"{copies:,} copies of the data", copies * len(rates), 24)

    identity = {"data": vars(data), **vars(procedure)}
    with Job(_TITLES[variant], identity, executor, checkpoint) as job:
        job.expect(1 + count)
        (fit,) = job.map(partial(procedure.fit, data), [0], "estimate")
        economy = Economy.from_params(fit["params"], variant)
        replicate = partial(procedure.replicate, data, economy)
        fits = run_bootstrap(replicate, count, job, name="Procedure.replicate", stage="replicates")

    names = pd.Index(economy.free, name="term")
    table = result.reduced_form_table(fit)
    weak = result.weak_parameters(table, economy.free, variance_proxy)
    replicates, cov, error_notes = result.read_replicates(fits, economy.free)
    return LimitedEstimate(
        method=f"{_TITLES[variant]} by indirect inference",
        params=pd.Series([fit["params"][name] for name in names], names, name="estimate"),
        cov=pd.DataFrame(cov, names, names),
        nobs=len(rates),
        converged=not fit["troubles"],
        notes=(*rates.notes, *unused, *result.diagnostics(fit, table, weak), *error_notes),
        roles=roles,
        economy=economy,
        auxiliary=pd.Series(fit["auxiliary"], name="auxiliary").rename_axis("term"),
        auxiliary_loglik=fit["auxiliary_loglik"],
        reduced_form=table,
        distances=pd.Series(fit["distances"], name="distance").rename_axis("block"),
        has_root=result.has_root(fit),
        label_evidence=fit["label_evidence"],
        weak=weak,
        replicates=replicates,
        periods=data.dates.size,
        variance_proxy=variance_proxy,
        copies=copies,
        seed=procedure.seed,
    )


def _identifying_data(rates: Growth) -> GrowthRates:
    """Sort the growth rates by date, and refuse those that cannot identify the economy."""
    require_quarters(rates.periods)
    if rates.date_count < _LEAST_PERIODS:
        raise InputError(
            f"its growth rates end in only {rates.date_count} periods, but a fit needs at "
            f"least {_LEAST_PERIODS} (the paper has 132). γ, κ, ψ and the volatility process are "
            "identified by changes over time alone, however many households there are. Use a "
            "longer panel, or take the parameters from load_economy.",
            where="panel",
        )
    if len(rates) < _LEAST_RATES:
        raise InputError(
            f"it has only {len(rates):,} growth rates, but a fit needs at least "
            f"{_LEAST_RATES:,} (the paper has 415,324).",
            where="panel",
        )
    if rates.has_constant_bond_return:
        raise InputError(
            f"bond_return is {rates.returns.bond[rates.dates[0]]:g} in every period, "
            "which leaves γ unidentified: 1/γ is the response of consumption growth to it. Give "
            "each period's real bond return.",
            where="returns",
        )
    data = GrowthRates.of(rates)
    if np.ptp(data.excess[data.dates]) < 1e-7:
        raise InputError(
            "stock_return over bond_return is the same in every period, so the equity "
            "premium has no variance. Give each period's realised stock return.",
            where="returns",
        )
    if not data.median_and_sd()[1] > 1e-9:
        raise InputError(
            "consumption grows at the same rate in four rows of five or more, so its shocks "
            "have no scale. Give each period's own consumption.",
            where="panel",
        )
    return data


@dataclass(frozen=True, eq=False)
class Procedure:
    """The settings of a fit. A checkpoint knows its fields and methods by their names."""

    variant: Variant
    variance_proxy: Proxy
    copies: int
    seed: int

    def fit(self, data: GrowthRates, number: int = 0) -> Fit:
        """Solve the blocks in turn. The score is triangular: only the last needs the others."""
        income_stream, return_stream = (
            stream(self.seed, Purpose.ESTIMATION, _STREAM, number, part) for part in range(2)
        )
        mixture = Mixture(data, self.variant, self.variance_proxy)
        maxima = {
            "income": exogenous.fit_income_auxiliary(data),
            "returns": exogenous.fit_returns_auxiliary(data, self.variant == "constant-volatility"),
            "consumption": mixture.fit(),
        }

        income_shocks = standard_normals(income_stream, (self.copies, data.growth.size))
        income = exogenous.match_income(data, maxima["income"].point, income_shocks)
        income_process = np.array(list(income.values.values()))
        incomes = (
            exogenous.simulate_income(data.income_before, data.previous, income_process, copy)[0]
            for copy in income_shocks
        )

        return_shocks = return_stream.standard_normal((2, self.copies, data.excess.size))
        returns = exogenous.match_returns(data, maxima["returns"].point, return_shocks, self.seed)
        return_process = exogenous.matched_process(returns.values)
        paths = exogenous.simulate_returns(return_process, return_shocks)

        score = growth.SimulatedScore(mixture, maxima["consumption"].point, incomes, paths)
        consumption = growth.match_growth(score)
        params = growth.structural_parameters(consumption.values, score)

        matches = {"income": income, "returns": returns, "consumption": consumption}
        evidence = None
        if self.variant != "unlimited":
            evidence = growth.label_evidence(mixture, consumption.values)
        return Fit(
            params=params | income.values | return_process._asdict(),
            auxiliary=_auxiliary_by_name(mixture, maxima),
            auxiliary_loglik=float(sum(maximum.loglik for maximum in maxima.values())),
            distances={block: float(match.distance) for block, match in matches.items()},
            reduced_form={
                name: (value, match.errors[name], name in match.on_bound)
                for match in matches.values()
                for name, value in match.values.items()
            },
            label_evidence=evidence,
            troubles=list(_convergence_failures(maxima, matches)),
        )

    def replicate(self, data: GrowthRates, economy: Economy, number: int) -> Fit:
        """Return the fit of one sample from `economy`: a parametric bootstrap."""
        generator = stream(self.seed, Purpose.BOOTSTRAP, _STREAM, number)
        return self.fit(_simulate_like(data, economy, generator), number + 1)


def _auxiliary_by_name(mixture: Mixture, maxima: dict[str, Maximum]) -> dict[str, float]:
    """Name the estimate (3.8). It stays in reduced form, as (3.7) has no κ where b_ω is 0."""
    coefficients, scales, bond_slope, stock_slope = mixture.unpack(maxima["consumption"].point)
    named: dict[str, float] = {}
    for kind, row, scale in zip(mixture.types, coefficients, scales, strict=True):
        named |= {f"{term}_{kind}": value for term, value in zip(mixture.terms, row, strict=True)}
        named[f"scale_{kind}"] = scale
    if len(mixture.types) > 1:
        named |= {"bond_slope": bond_slope, "stock_slope": stock_slope}
    named["income_intercept"], named["income_persistence"], log_scale = maxima["income"].point
    named["income_scale"] = math.exp(log_scale)
    named |= dict(zip(("mu", "a_omega", "b_omega", "nu"), maxima["returns"].point, strict=False))
    return {name: float(value) for name, value in named.items()}


def _convergence_failures(maxima: dict[str, Maximum], matches: dict[str, Match]) -> Iterator[str]:
    for block, match in matches.items():
        if not maxima[block].converged:
            yield f"the auxiliary likelihood of {block} did not reach a maximum"
        if not match.converged:
            yield f"the search for the parameters of {block} was still moving"
        if match.distance > chdtri(1 + len(match.on_bound), _MISFIT_LEVEL):
            gap = match.distance**0.5
            yield f"the simulated score of {block} stays {gap:.1f} standard errors from the data's"


def _simulate_like(
    data: GrowthRates, economy: Economy, generator: np.random.Generator
) -> GrowthRates:
    """Draw a sample with the dates, spells, weights, first incomes and bond returns of `data`."""
    params = economy.params
    process = ReturnProcess(*(params[name] for name in ReturnProcess._fields))
    paths = exogenous.simulate_returns(process, generator.standard_normal((2, 1, data.excess.size)))
    income_shocks, growth_shocks = standard_normals(generator, (2, data.growth.size))
    ar1 = np.array([economy.income_intercept, economy.income_persistence, economy.income_sd])
    before, after = exogenous.simulate_income(data.income_before, data.previous, ar1, income_shocks)

    dates, excess = data.by_row(data.dates), paths.excess[0]
    cumulative = economy.type_chances(before, np.exp(excess)[dates - 1]).cumsum(axis=1)
    kinds = (generator.random((dates.size, 1)) >= cumulative[:, :2]).sum(axis=1)
    beta, gamma, kappa, psi, sigma = map(economy.by_type, TYPE_PARAMETERS)
    drift = np.log(beta) + data.bond[:, None] + np.outer(paths.variance, kappa)
    drift += np.outer(paths.surprise, psi)
    rates = (drift[dates, kinds] + sigma[kinds] * growth_shocks) / gamma[kinds]  # (2.9)
    excess = np.where(np.isnan(data.excess), np.nan, excess)
    return replace(data, growth=rates, income_before=before, income=after, excess=excess)
