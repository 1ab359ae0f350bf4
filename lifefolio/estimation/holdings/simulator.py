"""Households simulated from the rules: those of the sample, and those of an impulse response."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.jobs.threads import thread_map
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.earnings.process import Nonlinear
from lifefolio.estimation.earnings.sieve import CompiledSieve
from lifefolio.estimation.holdings.model import Rules, SeriesChoice
from lifefolio.estimation.holdings.panel import Panel, State

_DRAWS = 5
_ETA, _EPSILON, _WEALTH, _SHARE, _PARTICIPATION = range(_DRAWS)  # a wave's standard normals
_BLOCK = 4096
_STREAM = 3100
_NEIGHBOURS = 200  # a response takes its controls from at least this many rows of similar age


class Wave(NamedTuple):
    """Households at one wave."""

    state: State
    propensity: Floats
    share: Floats
    lifetime: Floats  # log lifetime wealth


class Exogenous(NamedTuple):
    """What the rules do not explain. Human wealth is over exp(earnings), and moves with them."""

    age: Floats
    controls: Floats
    instruments: Floats
    human_wealth: Floats


class Shocks(NamedTuple):
    """One wave's shocks, none of which depends on the household's past."""

    eta_rank: Floats
    epsilon: Floats
    wealth: Floats
    share_rank: Floats  # U of eq. 13
    participation_rank: Floats  # V of eq. 14


class Simulator:
    """Polynomials diverge outside the data, so η and wealth are kept within the data's range."""

    def __init__(self, rules: Rules, panel: Panel) -> None:
        self.rules, self.panel = _compiled(rules), panel
        self._eta_range = np.nanmin(panel.earnings), np.nanmax(panel.earnings)
        self._wealth_range = np.nanmin(panel.wealth), np.nanmax(panel.wealth)
        human = np.zeros(len(panel.waves)) if panel.human_wealth is None else panel.human_wealth
        parts = (panel.controls, panel.instruments, human / np.exp(panel.earnings))
        filled = [_filled(part, panel.waves.households) for part in parts]
        self._by_site = Exogenous(panel.waves.ages, *filled)

    def sample(self, generator: np.random.Generator) -> tuple[Panel, Floats]:
        """Return a panel with the data's households, ages, controls and gaps, and its η."""
        panel, is_first = self.panel, self.panel.waves.is_first
        eta, earnings, wealth, share = np.empty((4, len(is_first)))
        sites = np.flatnonzero(is_first)
        wave = self._first_wave(self._exogenous(sites), generator.normal(size=(_DRAWS, len(sites))))
        while True:
            eta[sites], earnings[sites] = wave.state.eta, wave.state.eta + wave.state.epsilon
            wealth[sites], share[sites] = wave.state.wealth, wave.share
            stays = ~panel.waves.is_last[sites]
            if not (sites := sites[stays] + 1).size:
                break
            state = State(*(part[stays] for part in wave.state))
            last = Wave(state, wave.propensity[stays], wave.share[stays], wave.lifetime[stays])
            exogenous = self._exogenous(sites)
            normals = generator.normal(size=(_DRAWS, len(sites)))
            wave = self._next_wave(last, exogenous, self._shocks(exogenous, normals))
        human = panel.human_wealth
        drawn = replace(
            panel,
            earnings=earnings + 0 * panel.earnings,  # keeps the gaps
            wealth=wealth + 0 * panel.wealth,
            share=share + 0 * panel.share,
            human_wealth=None if human is None else human * np.exp(earnings - panel.earnings),
        )
        return drawn, eta

    def response(
        self, ages: Floats, scores: tuple[float, float, float | None], paths: int, seed: int
    ) -> Floats:
        """Return sums of `_outcomes` by [arm, group, age, outcome].

        The first arm has the shock, and the second a median one. The first group held stocks at
        the start. `scores` are the normal scores of the first η, the shock and any first wealth.
        """
        sites, (first, shock, wealth) = self.panel.choice_sites, scores
        distances = np.abs(self.panel.waves.ages[sites] - ages[0])
        pool = sites[distances <= np.sort(distances)[:_NEIGHBOURS][-1]]

        def block(start: int) -> Floats:
            generator = stream(seed, Purpose.ESTIMATION, _STREAM, start)
            count = min(_BLOCK, paths - start)
            exogenous = self._exogenous(generator.choice(pool, count))
            normals = generator.standard_normal((len(ages), _DRAWS, count))
            normals[0, _ETA] = first
            if wealth is not None:
                normals[0, _WEALTH] = wealth
            outset = self._first_wave(exogenous._replace(age=np.full(count, ages[0])), normals[0])
            groups = np.array([outset.share > 0, outset.share == 0], float)
            sums = np.empty((2, 2, len(ages), 6))
            # The groups are told apart by the first holding, so it stands for its propensity.
            sums[:, :, 0] = groups @ _outcomes(outset._replace(propensity=groups[0]))
            arms = [outset, outset]
            for step in range(1, len(ages)):
                exogenous = exogenous._replace(age=np.full(count, ages[step]))
                shocks = self._shocks(exogenous, normals[step])
                for arm, size in enumerate((shock, 0.0)):  # both arms share every other draw
                    if step == 1:
                        shocks = shocks._replace(eta_rank=np.full(count, ndtr(size)))
                    arms[arm] = self._next_wave(arms[arm], exogenous, shocks)
                    sums[arm, :, step] = groups @ _outcomes(arms[arm])
            return sums

        return np.asarray(np.sum(thread_map(block, range(0, paths, _BLOCK)), axis=0))

    def _exogenous(self, sites: Integers) -> Exogenous:
        """Return the values at some sites, with gaps filled from the household's other waves."""
        return Exogenous(*(part[sites] for part in self._by_site))

    def _first_wave(self, exogenous: Exogenous, normals: Floats) -> Wave:
        """Return a first wave. Its own lifetime wealth stands in for the lag."""
        entry_ages = self.panel.waves.ages[self.panel.initial_sites]
        age = np.clip(exogenous.age, entry_ages.min(), entry_ages.max())
        eta = self.rules.earnings.initial(age, ndtr(normals[_ETA])).clip(*self._eta_range)
        design = self.rules.initial_terms.design((eta, age), exogenous.controls)
        wealth = self.rules.initial.quantile(design, ndtr(normals[_WEALTH]))
        return self._choose(exogenous, eta, wealth, None, self._shocks(exogenous, normals))

    def _shocks(self, exogenous: Exogenous, normals: Floats) -> Shocks:
        """Return the shocks that `_DRAWS` rows of standard normals stand for."""
        epsilon = self.rules.earnings.transitory(exogenous.age, ndtr(normals[_EPSILON]))
        rho = -1.0 if self.rules.choice.rho is None else self.rules.choice.rho  # −1 is censoring
        score = rho * normals[_SHARE] + np.sqrt(1 - rho**2) * normals[_PARTICIPATION]
        wealth = self.rules.wealth_sd * normals[_WEALTH]
        return Shocks(ndtr(normals[_ETA]), epsilon, wealth, ndtr(normals[_SHARE]), ndtr(score))

    def _next_wave(self, last: Wave, exogenous: Exogenous, shocks: Shocks) -> Wave:
        rules, state, age = self.rules, last.state, exogenous.age
        eta = rules.earnings.transition(state.eta, age, shocks.eta_rank).clip(*self._eta_range)
        before = state.eta, state.epsilon, state.wealth, last.share, age
        mean = rules.dynamics_terms.fitted(before, exogenous.controls, rules.dynamics)
        return self._choose(exogenous, eta, mean + shocks.wealth, last.lifetime, shocks)

    def _choose(
        self, exogenous: Exogenous, eta: Floats, wealth: Floats, lag: Floats | None, shocks: Shocks
    ) -> Wave:
        epsilon, excluded = shocks.epsilon, exogenous.instruments
        lifetime = wealth = wealth.clip(*self._wealth_range)
        if self.panel.human_wealth is not None:
            lifetime = np.log(np.exp(wealth) + exogenous.human_wealth * np.exp(eta + epsilon))
            excluded = np.column_stack([excluded, lifetime if lag is None else lag])
        state = State(eta, epsilon, wealth, exogenous.age, exogenous.controls, excluded)
        choice = self.rules.choice
        design = choice.design(state)
        propensity = choice.link.cdf(choice.index(design, excluded))
        # Everybody's latent share costs less than picking out the holders' rows.
        share = choice.latent(design, shocks.share_rank) * (shocks.participation_rank < propensity)
        return Wave(state, propensity, share, lifetime)


def _outcomes(wave: Wave) -> Floats:
    """Return by path a one, the propensity, whether it holds stocks, the share, η and wealth."""
    ones, holds, state = np.ones(len(wave.share)), wave.share > 0, wave.state
    return np.transpose([ones, wave.propensity, holds, wave.share, state.eta, state.wealth])


def _compiled(rules: Rules) -> Rules:
    """Return the same rules, with a `CompiledSieve` wherever every wave needs a quantile."""
    earnings, choice = rules.earnings, rules.choice
    if isinstance(earnings, Nonlinear):
        later, noise = (
            replace(part, sieve=CompiledSieve(**vars(part.sieve)))
            for part in (earnings.later, earnings.noise)
        )
        earnings = replace(earnings, later=later, noise=noise)
    if isinstance(choice, SeriesChoice):
        choice = replace(choice, portfolio=CompiledSieve(**vars(choice.portfolio)))
    return replace(rules, earnings=earnings, choice=choice)


def _filled(values: Floats, households: Integers) -> Floats:
    table = pd.DataFrame(values)
    table = table.groupby(households).bfill().groupby(households).ffill().fillna(table.mean())
    return np.asarray(table.to_numpy(float).reshape(values.shape))
