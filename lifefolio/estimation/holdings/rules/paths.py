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
from lifefolio.estimation.earnings.sieve.compiled import CompiledSieve
from lifefolio.estimation.holdings.rules.choice import SeriesChoice
from lifefolio.estimation.holdings.rules.model import Rules, opening_design
from lifefolio.estimation.holdings.rules.panel import Panel, State

DRAWS = 5
"""Standard normals for each wave: of η, ε, wealth, and two of the choice."""

_BLOCK = 4096
_STREAM = 3100
_NEIGHBOURS = 200


class Wave(NamedTuple):
    """Households at one wave."""

    state: State
    chance: Floats
    share: Floats
    lifetime: Floats  # log lifetime wealth


class Given(NamedTuple):
    """What the rules do not explain. Human wealth is over exp(earnings), and moves with them."""

    age: Floats
    controls: Floats
    shifters: Floats
    human_wealth: Floats


class Luck(NamedTuple):
    """One wave's shocks, none of which depends on the household's past."""

    rank: Floats  # of η's shock
    epsilon: Floats
    wealth: Floats
    share_rank: Floats  # U of eq. 13
    hurdle: Floats  # V of eq. 14


class Simulator:
    """Polynomials run wild outside the data, so η and wealth are kept within the data's range."""

    def __init__(self, rules: Rules, panel: Panel) -> None:
        self.rules, self.panel = _compiled(rules), panel
        self._etas = np.nanmin(panel.earnings), np.nanmax(panel.earnings)
        self._wealths = np.nanmin(panel.wealth), np.nanmax(panel.wealth)
        human = np.zeros(len(panel.waves)) if panel.human_wealth is None else panel.human_wealth
        parts = (panel.controls, panel.shifters, human / np.exp(panel.earnings))
        self._given = Given(
            panel.waves.ages, *(_filled(part, panel.waves.households) for part in parts)
        )

    def given(self, sites: Integers) -> Given:
        """Return what is given at some sites, with gaps filled from the household's other waves."""
        return Given(*(part[sites] for part in self._given))

    def open(self, given: Given, normals: Floats) -> Wave:
        """Return a first wave. Its own lifetime wealth stands in for the lag."""
        entries = self.panel.waves.ages[self.panel.opening]
        age = np.clip(given.age, entries.min(), entries.max())
        eta = self.rules.earnings.initial(age, ndtr(normals[0])).clip(*self._etas)
        state = State(eta, eta, eta, age, given.controls, given.shifters)
        design = opening_design(self.rules.opening_terms, state)
        wealth = self.rules.opening.quantile(design, ndtr(normals[2]))
        return self._choose(given, eta, wealth, None, self.luck(given, normals))

    def luck(self, given: Given, normals: Floats) -> Luck:
        """Return the shocks that `DRAWS` rows of standard normals stand for."""
        epsilon = self.rules.earnings.transitory(given.age, ndtr(normals[1]))
        rho = -1.0 if self.rules.choice.rho is None else self.rules.choice.rho
        hurdle = ndtr(rho * normals[3] + np.sqrt(1 - rho**2) * normals[4])
        wealth = self.rules.wealth_sd * normals[2]
        return Luck(ndtr(normals[0]), epsilon, wealth, ndtr(normals[3]), hurdle)

    def advance(self, last: Wave, given: Given, luck: Luck) -> Wave:
        """Return the next wave."""
        rules = self.rules
        eta = rules.earnings.transition(last.state.eta, given.age, luck.rank)
        before = (*last.state[:3], last.share, given.age)
        wealth = rules.moving_terms.fitted(before, given.controls, rules.moving) + luck.wealth
        return self._choose(given, eta.clip(*self._etas), wealth, last.lifetime, luck)

    def sample(self, generator: np.random.Generator) -> tuple[Panel, Floats]:
        """Return a panel with the data's households, ages, controls and gaps, and its η."""
        panel, is_first = self.panel, self.panel.waves.is_first
        eta, earnings, wealth, share = np.empty((4, len(is_first)))
        sites = np.flatnonzero(is_first)
        wave = self.open(self.given(sites), generator.normal(size=(DRAWS, len(sites))))
        while True:
            eta[sites], earnings[sites] = wave.state.eta, wave.state.eta + wave.state.epsilon
            wealth[sites], share[sites] = wave.state.wealth, wave.share
            stays = ~np.roll(is_first, -1)[sites]
            if not (sites := sites[stays] + 1).size:
                break
            last = Wave(
                State(*(part[stays] for part in wave.state)), *(part[stays] for part in wave[1:])
            )
            given, normals = self.given(sites), generator.normal(size=(DRAWS, len(sites)))
            wave = self.advance(last, given, self.luck(given, normals))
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
        """Return sums by shock or none, group and age; see `totals`.

        `scores` are the normal scores of the first η, of the shock, and of any first wealth.
        """
        deciding, (first, shock, wealth) = self.panel.deciding, scores
        distances = np.abs(self.panel.waves.ages[deciding] - ages[0])
        pool = deciding[distances <= np.sort(distances)[:_NEIGHBOURS][-1]]

        def block(start: int) -> Floats:
            generator, count = (
                stream(seed, Purpose.ESTIMATION, _STREAM, start),
                min(_BLOCK, paths - start),
            )
            given = self.given(generator.choice(pool, count))
            normals = generator.standard_normal((len(ages), DRAWS, count))
            normals[0, 0] = first
            normals[0, 2] = normals[0, 2] if wealth is None else wealth
            opening = self.open(given._replace(age=np.full(count, ages[0])), normals[0])
            groups = np.array([opening.share > 0, opening.share == 0], float)
            sums = np.empty((2, 2, len(ages), 6))
            sums[:, :, 0], arms = groups @ totals(opening, True), [opening, opening]
            for step in range(1, len(ages)):
                given = given._replace(age=np.full(count, ages[step]))
                luck = self.luck(given, normals[step])
                for arm, size in enumerate((shock, 0.0)):  # both arms share every other draw
                    if step == 1:
                        luck = luck._replace(rank=np.full(count, ndtr(size)))
                    arms[arm] = self.advance(arms[arm], given, luck)
                    sums[arm, :, step] = groups @ totals(arms[arm], False)
            return sums

        return np.asarray(np.sum(thread_map(block, range(0, paths, _BLOCK)), axis=0))

    def _choose(
        self, given: Given, eta: Floats, wealth: Floats, lag: Floats | None, luck: Luck
    ) -> Wave:
        epsilon, excluded = luck.epsilon, given.shifters
        lifetime = wealth = wealth.clip(*self._wealths)
        if self.panel.human_wealth is not None:
            lifetime = np.log(np.exp(wealth) + given.human_wealth * np.exp(eta + epsilon))
            excluded = np.column_stack([excluded, lifetime if lag is None else lag])
        state = State(eta, epsilon, wealth, given.age, given.controls, excluded)
        choice = self.rules.choice
        design = choice.design(state)
        chance = choice.link.cdf(choice.index(design, excluded))
        # Everybody's latent share costs less than picking out the holders' rows.
        share = choice.latent(design, luck.share_rank) * (luck.hurdle < chance)
        return Wave(state, chance, share, lifetime)


def totals(wave: Wave, is_first: bool) -> Floats:
    """Return each path's count, chance of holding, holding, share, η and log wealth."""
    holds = wave.share > 0
    chance = holds if is_first else wave.chance  # the groups are told apart by the first holding
    return np.transpose(
        [np.ones(len(holds)), chance, holds, wave.share, wave.state.eta, wave.state.wealth]
    )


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
