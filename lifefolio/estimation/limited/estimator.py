"""The entry point: checks, the fit, its replicates, and what the user must be told."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.calibrations.economy import FIXED, Economy, Variant
from lifefolio.core.errors import InputError, warn
from lifefolio.core.files import PathLike
from lifefolio.core.job import Job
from lifefolio.core.limits import limited, require_rows
from lifefolio.estimation.arguments import bootstrap_count, one_of, resumable_seed
from lifefolio.estimation.consumption import Growth
from lifefolio.estimation.limited.identification import reduced_form, weak_parameters
from lifefolio.estimation.limited.labels import CLEAR
from lifefolio.estimation.limited.matching import ROOT
from lifefolio.estimation.limited.mixture import PROXIES, Proxy
from lifefolio.estimation.limited.procedure import Procedure
from lifefolio.estimation.limited.result import LimitedEstimate
from lifefolio.estimation.limited.rows import Rows
from lifefolio.estimation.returns import require_quarters

LEAST_PERIODS, LEAST_RATES = 24, 1_000
_TITLES = {
    "limited": "Limited participation",
    "unlimited": "Unlimited participation",
    "constant-volatility": "Limited participation with constant volatility",
}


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
    table = reduced_form(fit["reduced_form"], _has_clear_labels(fit))
    draws = _replicate_table(fits, economy.free)
    weak = weak_parameters(table, economy.free, variance_proxy)
    cov, error_notes = _covariance(draws, names)
    return LimitedEstimate(
        method=f"{_TITLES[variant]} by indirect inference",
        params=pd.Series([fit["params"][name] for name in names], names, name="estimate"),
        cov=cov,
        nobs=len(growth),
        converged=not fit["troubles"],
        notes=(*growth.notes, *_fit_notes(fit, table, weak), *error_notes),
        economy=economy,
        auxiliary=pd.Series(fit["auxiliary"], name="auxiliary").rename_axis("term"),
        auxiliary_loglik=fit["auxiliary_loglik"],
        reduced_form=table,
        distances=pd.Series(fit["distances"], name="distance").rename_axis("block"),
        has_root=_has_root(fit),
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


def _has_root(fit: dict[str, Any]) -> bool:
    return bool(max(fit["distances"].values()) < ROOT)


def _has_clear_labels(fit: dict[str, Any]) -> bool:
    return fit["label_evidence"] is None or bool(fit["label_evidence"] >= CLEAR)


def _replicate_table(fits: list[dict[str, Any] | str], names: tuple[str, ...]) -> pd.DataFrame:
    records = [
        {"has_root": False, "trouble": fit}
        if isinstance(fit, str)
        else fit["params"] | {"has_root": _has_root(fit), "trouble": "; ".join(fit["troubles"])}
        for fit in fits
    ]
    return pd.DataFrame(records, columns=[*names, "has_root", "trouble"]).rename_axis("replicate")


def _covariance(draws: pd.DataFrame, names: "pd.Index[str]") -> tuple[pd.DataFrame, list[str]]:
    kept = draws.loc[draws["trouble"] == "", names]
    unknown = pd.DataFrame(np.nan, names, names)
    if draws.empty:
        return unknown, ["There are no standard errors. For the paper's, set bootstrap=100."]
    notes = []
    if failed := len(draws) - len(kept):
        first = draws.loc[draws["trouble"] != "", "trouble"].iloc[0]
        notes.append(
            warn(f"{failed} of {len(draws)} replicates failed and are left out. The first: {first}")
        )
    if len(kept) < 2:
        return unknown, [*notes, "There are no standard errors, as they take two replicates."]
    notes.append(
        f"Standard errors are standard deviations over {len(kept)} Monte Carlo replicates. Those "
        "of weakly identified parameters depend on the bounds, and give no normal interval."
    )
    return pd.DataFrame(np.cov(kept.to_numpy(float).T), names, names), notes


def _fit_notes(fit: dict[str, Any], table: pd.DataFrame, weak: tuple[str, ...]) -> list[str]:
    notes = [warn(f"The estimate did not converge: {trouble}.") for trouble in fit["troubles"]]
    gaps = [
        f"{block} ({distance**0.5:.2g})"
        for block, distance in fit["distances"].items()
        if distance >= ROOT
    ]
    if gaps:
        note = (
            "The search found no root of the score within the bounds, and gives the nearest point. "
            f"Standard errors left between the simulated score and the data's: {', '.join(gaps)}."
        )
        notes.append(warn(note) if max(fit["distances"].values()) > 2**2 else note)
    if not _has_clear_labels(fit):
        notes.append(
            warn(
                "The data do not settle which trading type holds the stocks (a statistic of "
                f"{fit['label_evidence']:.1f}, where {CLEAR:g} would). The parameters that end in "
                "_b and _s may be exchanged."
            )
        )
    if bound := table.index[table["on_bound"]].tolist():
        notes.append(f"On a bound, which then sets the value: {', '.join(bound)}.")
    if weak:
        notes.append(
            warn(
                f"Weakly identified in this sample: {', '.join(weak)}. Do not interpret them one "
                "by one; reduced_form says which ratios the data do determine."
            )
        )
    if fit["auxiliary"].get("b_omega") == 0:
        notes.append(
            "The auxiliary b_omega lies on its bound of 0: squared returns do not persist."
        )
    return notes
