"""The bootstrap of an earnings process: one sample's fit, and the estimate with all of them."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.bootstrap import household_counts, successful
from lifefolio.estimation.base.result import labelled
from lifefolio.estimation.earnings.canonical import NAMES, fit_canonical
from lifefolio.estimation.earnings.nonlinear import Plan, fit_nonlinear, summaries
from lifefolio.estimation.earnings.panel import EarningsPanel
from lifefolio.estimation.earnings.process import Canonical, Component, EarningsProcess, Nonlinear
from lifefolio.estimation.earnings.result import EarningsEstimate, Population
from lifefolio.estimation.earnings.sieve.chains import settled
from lifefolio.estimation.earnings.sieve.hermite import Hermite
from lifefolio.estimation.earnings.sieve.quantiles import Sieve


def replicate(
    panel: EarningsPanel, plan: Plan, is_nonlinear: bool, number: int
) -> dict[str, Any] | str:
    """Fit one sample of households from scratch. Return plain values, or why there are none."""
    sample = panel.resample(household_counts(plan.seed, number, panel.households))
    try:
        if not is_nonlinear:
            found = fit_canonical(sample)
            params = np.array([getattr(found.process, key) for key in NAMES])
            return {"params": params, "settled": True} if found.converged else found.notes[-1]
        plan = replace(plan, replicate=number + 1)
        fit = fit_nonlinear(sample, plan, lambda work, items, _: [work(item) for item in items])
    except InputError as error:
        return str(error)
    process = fit.process
    return {
        "params": summaries(process, *Population.of(process, sample.waves)),
        "settled": settled(fit.chains)[0],
        "support": process.support,
        "components": [
            (astuple(each.basis), astuple(each.sieve))
            for each in (process.first, process.later, process.noise)
        ],
    }


def with_bootstrap(result: EarningsEstimate, found: list[Any]) -> EarningsEstimate:
    """Return the estimate with the covariance and the processes of the samples."""
    draws, failures = successful(found)
    notes = [*result.notes, *failures]
    if drifting := sum(not draw["settled"] for draw in draws):
        notes.append(warn(f"The chains of {drifting} bootstrap samples did not settle."))
    cov: Floats = np.cov([draw["params"] for draw in draws], rowvar=False).astype(float)
    return replace(
        result,
        **labelled(result.params, cov),
        notes=tuple(notes),
        errors=f"{len(draws)} bootstrap samples by household",
        replicates=tuple(_rebuilt(draw, result.process) for draw in draws),
    )


def _rebuilt(draw: dict[str, Any], like: EarningsProcess) -> EarningsProcess:
    if not isinstance(like, Nonlinear):
        return Canonical(*draw["params"].tolist(), years=like.years, ages=like.ages)
    first, later, noise = (
        Component(Hermite(*basis), Sieve(*sieve)) for basis, sieve in draw["components"]
    )
    return replace(like, first=first, later=later, noise=noise, support=draw["support"])
