"""Households simulated from the rules: those of the sample, and those of an impulse response."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.streams import Purpose, stream
from lifefolio.core.threads import thread_map
from lifefolio.estimation.rules.model import Rules, opening_design
from lifefolio.estimation.rules.panel import Panel, State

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


class Simulator:
    """Polynomials run wild outside the data, so η and wealth are kept within the data's range."""

    def __init__(self, rules: Rules, panel: Panel) -> None:
        self.rules, self.panel = rules, panel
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
        eta = self.rules.earnings.initial(given.age, ndtr(normals[0])).clip(*self._etas)
        state = State(eta, eta, eta, given.age, given.controls, given.shifters)
        design = opening_design(self.rules.opening_terms, state)
        return self._choose(
            given, eta, self.rules.opening.quantile(design, ndtr(normals[2])), None, normals
        )

    def advance(self, last: Wave, given: Given, normals: Floats) -> Wave:
        """Return the next wave."""
        rules = self.rules
        eta = rules.earnings.transition(last.state.eta, given.age, ndtr(normals[0]))
        design = rules.moving_terms.design((*last.state[:3], last.share, given.age), given.controls)
        wealth = design @ rules.moving + rules.wealth_sd * normals[2]
        return self._choose(given, eta.clip(*self._etas), wealth, last.lifetime, normals)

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
            wave = self.advance(last, self.given(sites), generator.normal(size=(DRAWS, len(sites))))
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
            for arm, size in enumerate((shock, 0.0)):  # both arms share every other draw
                normals[1, 0], wave = size, opening
                for step, age in enumerate(ages):
                    if step > 0:
                        wave = self.advance(
                            wave, given._replace(age=np.full(count, age)), normals[step]
                        )
                    sums[arm, :, step] = groups @ totals(wave, step == 0)
            return sums

        return np.asarray(np.sum(thread_map(block, range(0, paths, _BLOCK)), axis=0))

    def _choose(
        self, given: Given, eta: Floats, wealth: Floats, lag: Floats | None, normals: Floats
    ) -> Wave:
        epsilon = self.rules.earnings.transitory(given.age, ndtr(normals[1]))
        wealth, excluded = wealth.clip(*self._wealths), given.shifters
        lifetime = np.log(np.exp(wealth) + given.human_wealth * np.exp(eta + epsilon))
        if self.panel.human_wealth is not None:
            excluded = np.column_stack([excluded, lifetime if lag is None else lag])
        state = State(eta, epsilon, wealth, given.age, given.controls, excluded)
        return Wave(state, *self.rules.choice.draw(state, normals[3:]), lifetime)


def totals(wave: Wave, is_first: bool) -> Floats:
    """Return each path's count, chance of holding, holding, share, η and log wealth."""
    holds = wave.share > 0
    chance = holds if is_first else wave.chance  # the groups are told apart by the first holding
    return np.column_stack(
        [np.ones(len(holds)), chance, holds, wave.share, wave.state.eta, wave.state.wealth]
    )


def _filled(values: Floats, households: Integers) -> Floats:
    table = pd.DataFrame(values)
    table = table.groupby(households).bfill().groupby(households).ffill().fillna(table.mean())
    return np.asarray(table.to_numpy(float).reshape(values.shape))
