"""The entry point: checks, the fit and its replicates."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.core.jobs.blas import single_blas
from lifefolio.core.jobs.job import Job
from lifefolio.core.limits import limited, require_rows
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.arguments import bootstrap_count, one_of, resumable_seed
from lifefolio.estimation.base.consumption import Growth
from lifefolio.estimation.base.returns import require_quarters
from lifefolio.estimation.participation.economy import FIXED, Economy, Variant
from lifefolio.estimation.participation.limited.identification import reduced_form, weak_parameters
from lifefolio.estimation.participation.limited.mixture import PROXIES, Proxy
from lifefolio.estimation.participation.limited.procedure import Procedure
from lifefolio.estimation.participation.limited.result import LimitedEstimate
from lifefolio.estimation.participation.limited.rows import Rows
from lifefolio.estimation.participation.limited.verdict import (
    covariance,
    fit_notes,
    has_clear_labels,
    has_root,
    replicate_table,
)

LEAST_PERIODS, LEAST_RATES = 24, 1_000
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
    growth = Growth.of(panel, returns)
    rows = _usable_rows(growth)
    require_rows(f"{copies:,} copies of the data", copies * len(growth), 24)

    identity = {"data": vars(rows), **vars(procedure)}
    with Job(_TITLES[variant], identity, executor, checkpoint) as job:
        job.expect(1 + count)
        (fit,) = job.map(partial(procedure.fit, rows), [0], "estimate")
        economy = Economy.from_params(fit["params"], variant)
        fits = job.map(partial(procedure.replicate, rows, economy), range(count), "replicates")

    names = pd.Index(economy.free, name="term")
    table = reduced_form(fit["reduced_form"], has_clear_labels(fit))
    draws = replicate_table(fits, economy.free)
    weak = weak_parameters(table, economy.free, variance_proxy)
    cov, error_notes = covariance(draws, names)
    return LimitedEstimate(
        method=f"{_TITLES[variant]} by indirect inference",
        params=pd.Series([fit["params"][name] for name in names], names, name="estimate"),
        cov=cov,
        nobs=len(growth),
        converged=not fit["troubles"],
        notes=(*growth.notes, *fit_notes(fit, table, weak), *error_notes),
        economy=economy,
        auxiliary=pd.Series(fit["auxiliary"], name="auxiliary").rename_axis("term"),
        auxiliary_loglik=fit["auxiliary_loglik"],
        reduced_form=table,
        distances=pd.Series(fit["distances"], name="distance").rename_axis("block"),
        has_root=has_root(fit),
        label_evidence=fit["label_evidence"],
        weak=weak,
        replicates=draws,
        periods=rows.dates.size,
        variance_proxy=variance_proxy,
        copies=copies,
        seed=procedure.seed,
    )


def _usable_rows(growth: Growth) -> Rows:
    require_quarters(growth.periods)
    if growth.date_count < LEAST_PERIODS:
        raise InputError(
            f"panel: its growth rates end in only {growth.date_count} periods, but a fit needs at "
            f"least {LEAST_PERIODS} (the paper has 132). γ, κ, ψ and the volatility process are "
            "identified by changes over time alone, however many households there are. Use a "
            "longer panel, or take the parameters from load_economy."
        )
    if len(growth) < LEAST_RATES:
        raise InputError(
            f"panel: it has only {len(growth):,} growth rates, but a fit needs at least "
            f"{LEAST_RATES:,} (the paper has 415,324)."
        )
    if growth.has_constant_bond_return:
        raise InputError(
            f"returns: bond_return is {growth.bond_return[growth.dates[0]]:g} in every period, "
            "which leaves γ unidentified: 1/γ is the response of consumption growth to it. Give "
            "each period's real bond return."
        )
    rows = Rows.of(growth)
    if np.ptp(rows.excess[rows.dates]) < 1e-7:
        raise InputError(
            "returns: stock_return over bond_return is the same in every period, so the equity "
            "premium has no variance. Give each period's realised stock return."
        )
    if not rows.spread()[1] > 1e-9:
        raise InputError(
            "panel: consumption grows at the same rate in four rows of five or more, so its shocks "
            "have no scale. Give each period's own consumption."
        )
    return rows
