"""The nonlinear process by stochastic EM (Arellano, Blundell and Bonhomme 2017).

Short pilots run from several starts, and the one with the highest likelihood goes on in blocks.
A checkpoint files their results under the names `_pilot` and `_block`, with the keys of `_iterate`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.earnings.canonical import PARAMETERS
from lifefolio.estimation.earnings.em import Sampler, run_em
from lifefolio.estimation.earnings.panel import EarningsPanel, Waves
from lifefolio.estimation.earnings.process import Canonical, Nonlinear
from lifefolio.estimation.earnings.sieve import Component, Hermite, Sieve, knot_ranks

CORNERS = {
    "low earner, bad shock": (0.1, 0.1),
    "low earner, good shock": (0.1, 0.9),
    "high earner, bad shock": (0.9, 0.1),
    "high earner, good shock": (0.9, 0.9),
}

_BLOCK = 25  # iterations between two results that a checkpoint can keep
_PILOT_SHARE, _PILOT_SWEEPS = 10, 50  # a pilot has a tenth of the iterations
_CELLS, _MAX_AGES, _LEAST_DENSITY = 150, 50, 1e-300  # of the likelihood's filter

Map = Callable[[Callable[[Any], Any], Iterable[Any], str], list[Any]]  # as Job.map


@dataclass(frozen=True)
class Options:
    """The arguments of `fit_earnings`, which a checkpoint's identity holds by these names."""

    degrees: Sequence[int]
    knots: int
    iterations: int
    sweeps: int
    starts: int
    seed: int
    replicate: int = 0  # counts bootstrap samples from 1, each of which has streams of its own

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
    pilots: tuple[float, ...]  # the log likelihood that each start reached


def fit(panel: EarningsPanel, options: Options, mapper: Map) -> NonlinearFit:
    """Run a short pilot from every start, and go on from the likeliest."""
    pilots = mapper(partial(_pilot, panel, options), range(options.starts), "starts")
    state = max(pilots, key=lambda pilot: pilot["loglik"])
    template = _m_step(panel, _bases(panel, options), options.knots, state["eta"], None)
    blocks = []
    for number in range(len(options.blocks)):
        (state,) = mapper(partial(_block, panel, options, template, state), [number], "EM")
        blocks.append(state)
    path, chains, rates = (
        np.concatenate([block[name] for block in blocks]) for name in ("path", "chains", "rates")
    )
    half, index = len(path) // 2, pd.RangeIndex(1, len(path) + 1, name="iteration")
    return NonlinearFit(
        template.with_flat(path[half:].mean(axis=0)),
        pd.DataFrame(chains, index, [*PARAMETERS, *CORNERS]),
        float(rates[half:].mean()),
        tuple(float(pilot["loglik"]) for pilot in pilots),
    )


def implied_parameters(process: Nonlinear, waves: Waves, eta: Floats, epsilon: Floats) -> Floats:
    """Return the counterparts of the canonical parameters, in a draw of η and ε by site."""
    later, sieve, basis = np.flatnonzero(~waves.is_first), process.later.sieve, process.later.basis
    given = eta[later - 1].clip(*process.support), waves.ages[later]
    slopes = basis(*given, derivative=0).mean(axis=0) @ sieve.coefficients
    shocks = eta[later] - sieve.mean(basis(*given))
    sds = epsilon[waves.observed].std(), eta[waves.is_first].std(), shocks.std()
    return np.array([slopes @ sieve.weights, *sds])


def age_degrees(panel: EarningsPanel, degree: int) -> list[int]:
    """Return the degrees in age of the first η, the later ones and ε, as far as ages differ."""
    ages = [panel.waves.ages[sites].round(6) for sites in panel.waves.by_component()]
    return [min(degree, len(np.unique(each)) - 1) for each in ages]


def _bases(panel: EarningsPanel, options: Options) -> list[Hermite]:
    ages = panel.waves.ages[panel.waves.observed]
    first, later, noise = age_degrees(panel, options.degrees[1])
    return [
        Hermite.of({"age": ages}, [first]),
        Hermite.of({"eta": panel.earnings, "age": ages}, [options.degrees[0], later]),
        Hermite.of({"age": ages}, [noise]),
    ]


def _pilot(panel: EarningsPanel, options: Options, number: int) -> dict[str, Any]:
    """Start from η drawn under a stationary canonical process with the data's variance."""
    generator = stream(options.seed, Purpose.STARTS, options.replicate, number)
    # The share is that of ε in the variance of earnings.
    share, persistence = generator.uniform((0.08, 0.6), (0.5, 0.97)) if number else (0.2, 0.85)
    mean, variance = np.nanmean(panel.earnings), np.nanvar(panel.earnings)
    sds = np.sqrt(variance * np.array([share, 1 - share, (1 - share) * (1 - persistence**2)]))
    factors = Canonical(persistence, *sds).factors(panel.waves, panel.earnings - mean)
    sampler = Sampler(panel.waves, np.nan_to_num(panel.earnings - mean), generator)
    for _ in range(4):  # each draw also tunes the steps
        sampler.draw(factors, _PILOT_SWEEPS)
    sampler.eta += mean
    start = _m_step(panel, _bases(panel, options), options.knots, sampler.eta, None)
    length = max(options.iterations // _PILOT_SHARE, 2)
    state = _iterate(panel, start, sampler, length, min(options.sweeps, _PILOT_SWEEPS))
    average = start.with_flat(state["path"][length // 2 :].mean(axis=0))
    return state | {"loglik": log_likelihood(average, panel)}


def _block(
    panel: EarningsPanel, options: Options, template: Nonlinear, state: dict[str, Any], number: int
) -> dict[str, Any]:
    """Go on from the `state` that a pilot or the block before left."""
    generator = stream(options.seed, Purpose.ESTIMATION, options.replicate, number)
    sampler = Sampler(panel.waves, state["eta"], generator)
    sampler.steps = np.array(state["steps"])
    start = template.with_flat(state["path"][-1])
    return _iterate(panel, start, sampler, options.blocks[number], options.sweeps)


def _iterate(
    panel: EarningsPanel, start: Nonlinear, sampler: Sampler, length: int, sweeps: int
) -> dict[str, Any]:
    """Run `length` iterations, and return plain arrays, from which a later call can go on."""
    waves, chains = panel.waves, []
    bases = [each.basis for each in (start.first, start.later, start.noise)]
    ranks, shocks = np.transpose(list(CORNERS.values()))[:, :, None]
    later = np.flatnonzero(~waves.is_first)
    ages = np.quantile(waves.ages[later], (np.arange(20) + 0.5) / 20)

    def m_step(eta: Floats, last: Nonlinear) -> Nonlinear:
        process = _m_step(panel, bases, len(last.later.sieve.ranks), eta, last)
        corners = process.slope(np.quantile(eta[later - 1], ranks), ages, shocks).mean(axis=1)
        chains.append([*implied_parameters(process, waves, eta, panel.earnings - eta), *corners])
        return process

    factors = partial(Nonlinear.factors, waves=waves, earnings=panel.earnings)
    path, rates = run_em("Earnings", start, sampler, factors, m_step, length=length, sweeps=sweeps)
    return {
        "path": np.array([process.flat() for process in path]),
        "chains": np.array(chains),
        "rates": rates,
        "eta": sampler.eta,
        "steps": sampler.steps,
    }


def _m_step(
    panel: EarningsPanel, bases: Sequence[Hermite], knots: int, eta: Floats, last: Nonlinear | None
) -> Nonlinear:
    """The M-step: quantile regressions on one draw of η."""
    waves, ranks, ages = panel.waves, knot_ranks(knots), panel.waves.ages
    first, later, observed = waves.by_component()
    regressors = [(ages[first],), (eta[later - 1], ages[later]), (ages[observed],)]
    outcomes = eta[first], eta[later], (panel.earnings - eta)[observed]
    starts = [None] * 3 if last is None else [last.first.sieve, last.later.sieve, last.noise.sieve]
    sieves = [
        Sieve.fit(basis(*given), outcome, ranks, start, basis.terms)
        for basis, given, outcome, start in zip(bases, regressors, outcomes, starts, strict=True)
    ]
    initial, transition, noise = map(Component, bases, [*sieves[:2], _centred(sieves[2])])
    support = float(np.nanmin(panel.earnings)), float(np.nanmax(panel.earnings))
    entry = float(ages[first].min()), float(ages[first].max())
    return Nonlinear(initial, transition, noise, support, entry, years=waves.years, ages=panel.ages)


def _centred(sieve: Sieve) -> Sieve:
    """Give ε a mean of zero at every age, which is what ties down the level of η."""
    means = sieve.coefficients @ sieve.weights
    means[0] += sieve.tail_mean
    return replace(sieve, coefficients=sieve.coefficients - means[:, None])


def log_likelihood(process: Nonlinear, panel: EarningsPanel) -> float:
    """Return the log likelihood by a filter over cells of η, within which η is uniform."""
    waves, values = panel.waves, panel.earnings[panel.waves.observed]
    centre, sd = np.median(values), values.std()
    # Cells are narrowest where most households are.
    ends = np.arcsinh((np.array([values.min() - sd, values.max() + sd]) - centre) / sd)
    edges = centre + sd * np.sinh(np.linspace(ends[0], ends[1], _CELLS + 1))
    midpoints = ((edges[1:] + edges[:-1]) / 2).clip(*process.support)
    ages = waves.ages.clip(*process.ages)
    if len(np.unique(ages)) > _MAX_AGES:
        step = np.ptp(ages) / _MAX_AGES
        ages = ages.min() + step * np.rint((ages - ages.min()) / step)
    transitions = {
        age: _cell_probabilities(process.later, edges[None], midpoints, np.full(_CELLS, age))
        for age in np.unique(ages[~waves.is_first]).tolist()
    }
    households, observed, total = np.cumsum(waves.is_first) - 1, waves.observed, 0.0
    filtered = _cell_probabilities(process.first, edges[None], ages[waves.is_first])
    for wave, sites in enumerate(waves.by_wave()):
        for age in np.unique(ages[sites]).tolist():
            here = sites[ages[sites] == age]
            if wave:
                filtered[households[here]] = filtered[households[here]] @ transitions[age]
            here = here[observed[here]]
            if here.size:
                epsilons = panel.earnings[here, None] - edges[::-1]
                cells = _cell_probabilities(process.noise, epsilons, ages[here])[:, ::-1]
                joint = filtered[households[here]] * (cells / np.diff(edges)) + _LEAST_DENSITY
                total += np.log(joint.sum(axis=1)).sum()
                filtered[households[here]] = joint / joint.sum(axis=1, keepdims=True)
    return float(total)


def _cell_probabilities(component: Component, edges: Floats, *columns: Floats) -> Floats:
    """Return each row's probability of lying between successive edges."""
    sieve = component.sieve
    knots = sieve.knots(component.basis(*columns))
    edges = np.broadcast_to(edges, (len(knots), edges.shape[1]))
    ranks = np.array([np.interp(*row, sieve.ranks) for row in zip(edges, knots, strict=True)])
    below = sieve.ranks[0] * np.exp((edges - knots[:, :1]).clip(max=0) / sieve.low_scale)
    above = (1 - sieve.ranks[-1]) * np.exp((knots[:, -1:] - edges).clip(max=0) / sieve.high_scale)
    # Each part is differenced alone, so that a far tail is not lost in rounding.
    return np.asarray(np.diff(ranks) + np.diff(below) - np.diff(above))
