"""The nonlinear process by stochastic EM (Arellano, Blundell and Bonhomme 2017)."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.earnings.canonical import NAMES
from lifefolio.estimation.earnings.likelihood import log_likelihood
from lifefolio.estimation.earnings.panel import EarningsPanel
from lifefolio.estimation.earnings.process import Canonical, Component, Nonlinear, knot_ranks
from lifefolio.estimation.earnings.sieve.chains import run_em
from lifefolio.estimation.earnings.sieve.hermite import Hermite
from lifefolio.estimation.earnings.sieve.quantiles import Sieve
from lifefolio.estimation.earnings.sieve.sampler import Sampler
from lifefolio.estimation.earnings.sieve.waves import Waves

CORNERS = {
    "low earner, bad shock": (0.1, 0.1),
    "low earner, good shock": (0.1, 0.9),
    "high earner, bad shock": (0.9, 0.1),
    "high earner, good shock": (0.9, 0.9),
}

_BLOCK = 25  # iterations between two results that a checkpoint can keep
_PILOT_SHARE, _PILOT_SWEEPS = 10, 50  # a pilot has a tenth of the iterations

Map = Callable[[Callable[[Any], Any], Iterable[Any], str], list[Any]]
"""As `Job.map`."""


@dataclass(frozen=True)
class Plan:
    """A user's settings."""

    degrees: Sequence[int]
    knots: int
    iterations: int
    sweeps: int
    starts: int
    seed: int
    replicate: int = 0
    """Counts bootstrap samples from 1, each of which has streams of its own."""

    @property
    def blocks(self) -> list[int]:
        """The iterations in each block of the main run."""
        count = max(self.iterations // _BLOCK, 1)
        return [len(part) for part in np.array_split(np.arange(self.iterations), count)]


class NonlinearFit(NamedTuple):
    """The average of the second half of the run, and the evidence on it."""

    process: Nonlinear
    chains: pd.DataFrame
    acceptance: float
    pilots: Floats
    """The log likelihood that each start reached."""


def fit_nonlinear(panel: EarningsPanel, plan: Plan, each: Map) -> NonlinearFit:
    """Run a short pilot from every start, and go on from the likeliest."""
    pilots = each(partial(_pilot, panel, plan), range(plan.starts), "starts")
    state = max(pilots, key=lambda pilot: pilot["loglik"])
    template, blocks = _maximise(panel, _bases(panel, plan), plan.knots, state["eta"], None), []
    for number, length in enumerate(plan.blocks):
        (state,) = each(partial(_block, panel, plan, template, state, length), [number], "EM")
        blocks.append(state)
    path, chains, rates = (
        np.concatenate([block[name] for block in blocks]) for name in ("path", "chains", "rates")
    )
    half, index = len(path) // 2, pd.RangeIndex(1, len(path) + 1, name="iteration")
    return NonlinearFit(
        template.with_flat(path[half:].mean(axis=0)),
        pd.DataFrame(chains, index, [*NAMES, *CORNERS]),
        float(rates[half:].mean()),
        np.array([pilot["loglik"] for pilot in pilots]),
    )


def summaries(process: Nonlinear, waves: Waves, eta: Floats, epsilon: Floats) -> Floats:
    """Return the counterparts of the canonical parameters, in a draw of η and ε by site."""
    later, sieve, basis = np.flatnonzero(~waves.is_first), process.later.sieve, process.later.basis
    given = eta[later - 1].clip(*process.support), waves.ages[later]
    slopes = basis(*given, derivative=0).mean(axis=0) @ sieve.coefficients
    shocks = eta[later] - sieve.mean(basis(*given))
    sds = epsilon[waves.seen].std(), eta[waves.is_first].std(), shocks.std()
    return np.array([slopes @ sieve.masses, *sds])


def age_degrees(panel: EarningsPanel, degree: int) -> list[int]:
    """Return the degrees in age of the first η, the later ones and ε, as far as ages differ."""
    waves = panel.waves
    groups = waves.is_first, ~waves.is_first, waves.seen
    return [min(degree, len(np.unique(waves.ages[sites].round(6))) - 1) for sites in groups]


def _bases(panel: EarningsPanel, plan: Plan) -> list[Hermite]:
    ages = panel.waves.ages[panel.waves.seen]
    first, later, noise = age_degrees(panel, plan.degrees[1])
    return [
        Hermite.of({"age": ages}, [first]),
        Hermite.of({"eta": panel.earnings, "age": ages}, [plan.degrees[0], later]),
        Hermite.of({"age": ages}, [noise]),
    ]


def _pilot(panel: EarningsPanel, plan: Plan, number: int) -> dict[str, Any]:
    """Start from η drawn under a stationary canonical process with the data's variance."""
    generator = stream(plan.seed, Purpose.STARTS, plan.replicate, number)
    share, persistence = generator.uniform((0.08, 0.6), (0.5, 0.97)) if number else (0.2, 0.85)
    mean, variance = np.nanmean(panel.earnings), np.nanvar(panel.earnings)
    sds = np.sqrt(variance * np.array([share, 1 - share, (1 - share) * (1 - persistence**2)]))
    factors = Canonical(persistence, *sds).factors(panel.waves, panel.earnings - mean)
    sampler = Sampler(panel.waves, np.nan_to_num(panel.earnings - mean), generator)
    for _ in range(4):  # each draw also tunes the steps
        sampler.draw(factors, _PILOT_SWEEPS)
    sampler.eta += mean
    start = _maximise(panel, _bases(panel, plan), plan.knots, sampler.eta, None)
    length = max(plan.iterations // _PILOT_SHARE, 2)
    state = _advance(panel, start, sampler, length, min(plan.sweeps, _PILOT_SWEEPS))
    average = start.with_flat(state["path"][length // 2 :].mean(axis=0))
    return state | {"loglik": log_likelihood(average, panel)}


def _block(
    panel: EarningsPanel,
    plan: Plan,
    template: Nonlinear,
    state: dict[str, Any],
    length: int,
    number: int,
) -> dict[str, Any]:
    generator = stream(plan.seed, Purpose.ESTIMATION, plan.replicate, number)
    sampler = Sampler(panel.waves, state["eta"], generator)
    sampler.steps = np.array(state["steps"])
    return _advance(panel, template.with_flat(state["path"][-1]), sampler, length, plan.sweeps)


def _advance(
    panel: EarningsPanel, start: Nonlinear, sampler: Sampler, iterations: int, sweeps: int
) -> dict[str, Any]:
    """Iterate, and return plain arrays, from which a later call can go on."""
    waves, chains = panel.waves, []
    bases = [each.basis for each in (start.first, start.later, start.noise)]
    ranks, shocks = np.transpose(list(CORNERS.values()))[:, :, None]
    later = np.flatnonzero(~waves.is_first)
    ages = np.quantile(waves.ages[later], (np.arange(20) + 0.5) / 20)

    def maximise(eta: Floats, last: Nonlinear) -> Nonlinear:
        process = _maximise(panel, bases, len(last.later.sieve.ranks), eta, last)
        corners = process.slope(np.quantile(eta[later - 1], ranks), ages, shocks).mean(axis=1)
        chains.append([*summaries(process, waves, eta, panel.earnings - eta), *corners])
        return process

    def factors(process: Nonlinear) -> Any:
        return process.factors(waves, panel.earnings)

    run = run_em("Earnings", start, sampler, factors, maximise, iterations, sweeps)
    return {
        "path": np.array([process.flat() for process in run.path]),
        "chains": np.array(chains),
        "rates": run.acceptance,
        "eta": run.eta,
        "steps": sampler.steps,
    }


def _maximise(
    panel: EarningsPanel, bases: Sequence[Hermite], knots: int, eta: Floats, last: Nonlinear | None
) -> Nonlinear:
    """The M-step: quantile regressions on one draw of η."""
    waves, ranks, ages = panel.waves, knot_ranks(knots), panel.waves.ages
    first, later, seen = map(np.flatnonzero, (waves.is_first, ~waves.is_first, waves.seen))
    givens = [(ages[first],), (eta[later - 1], ages[later]), (ages[seen],)]
    outcomes = eta[first], eta[later], (panel.earnings - eta)[seen]
    nears = [None] * 3 if last is None else [last.first.sieve, last.later.sieve, last.noise.sieve]
    sieves = [
        Sieve.fit(basis(*given), outcome, ranks, near, basis.terms)
        for basis, given, outcome, near in zip(bases, givens, outcomes, nears, strict=True)
    ]
    initial, transition, noise = map(Component, bases, [*sieves[:2], _centred(sieves[2])])
    support = float(np.nanmin(panel.earnings)), float(np.nanmax(panel.earnings))
    entries = waves.ages[waves.is_first]
    firsts = float(entries.min()), float(entries.max())
    return Nonlinear(
        initial, transition, noise, support, firsts, years=waves.years, ages=panel.ages
    )


def _centred(sieve: Sieve) -> Sieve:
    """Give ε a mean of zero at every age, which is what ties down the level of η."""
    means = sieve.coefficients @ sieve.masses
    means[0] += sieve.tail_mean
    return replace(sieve, coefficients=sieve.coefficients - means[:, None])
