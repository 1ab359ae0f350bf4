"""A user's panel as arrays by site, with what each equation may use."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.checks import (
    Exclusions,
    checked_table,
    checked_terms,
    column,
    number_column,
)
from lifefolio.estimation.base.sample import Sample
from lifefolio.estimation.earnings.panel import Waves

LIFETIME_WEALTH = "lag(log(lifetime_wealth))"
_LEAST_WAVES = 3


class Columns(NamedTuple):
    """The user's names. `controls` and `excluded` are a formula's terms."""

    household: str
    age: str
    wave: str | None
    earnings: str
    wealth: str
    share: str
    human_wealth: str | None
    controls: str | None
    excluded: str | None


class State(NamedTuple):
    """What the rules depend on, for some rows. Wealth is in logs."""

    eta: Floats
    epsilon: Floats
    wealth: Floats
    age: Floats
    controls: Floats
    excluded: Floats

    @property
    def variables(self) -> tuple[Floats, ...]:
        """The arguments of the two rules' series."""
        return self.eta, self.epsilon, self.wealth, self.age


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays by site, in which what is not known is NaN. Wealth is in logs, human wealth is not."""

    waves: Waves
    earnings: Floats
    wealth: Floats
    share: Floats
    human_wealth: Floats | None
    controls: Floats
    instruments: Floats
    control_names: tuple[str, ...]
    excluded_names: tuple[str, ...]

    @classmethod
    def of(cls, data: pd.DataFrame, names: Columns) -> tuple[Self, tuple[str, ...]]:
        """Return the panel, and notes that count what is left out."""
        whole = Exclusions(checked_table(data))
        whole.add_missing([names.age, names.earnings])
        notes, data = whole.report(), data[whole.kept]
        waves = Waves.of(data, names.household, names.age, names.wave)
        if (most := np.bincount(waves.households, waves.observed).max()) < _LEAST_WAVES:
            raise InputError(
                f"too few waves. No household has more than {most:g}, but it takes "
                f"{_LEAST_WAVES} to tell persistent from transitory earnings.",
                where="data",
            )
        wealth = number_column(data, names.wealth, missing=True)
        share = number_column(data, names.share, missing=True)
        rules = Exclusions(data, "the rules, though their earnings are used")
        rules.add_missing([names.wealth])
        rules.add(wealth <= 0, f"{names.wealth} is 0 or less")
        wealth = np.log(np.where(rules.kept, wealth, np.nan))
        rules.add_missing([names.share])
        rules.add((share < 0) | (share > 1 + 1e-9), f"{names.share} is outside 0 to 1")
        share, human = np.where(rules.kept, share.clip(0, 1), np.nan), None
        notes += rules.report()
        if names.human_wealth is not None:
            human = number_column(data, names.human_wealth, missing=True)
            lifetime = Exclusions(data, "the lifetime wealth that the next wave's rules need")
            lifetime.add(~(human >= 0), f"{names.human_wealth} is missing or negative")
            notes += lifetime.report()
            human = waves.by_site(np.where(human >= 0, human, np.nan))
        controls, control_names, more = _formula_terms(data, names, "controls")
        instruments, excluded_names, others = _formula_terms(data, names, "excluded")
        excluded_names += (LIFETIME_WEALTH,) * (human is not None)
        panel = cls(
            waves=waves,
            earnings=waves.by_site(number_column(data, names.earnings)),
            wealth=waves.by_site(wealth),
            share=waves.by_site(share),
            human_wealth=human,
            controls=waves.by_site(controls),
            instruments=waves.by_site(instruments),
            control_names=control_names,
            excluded_names=excluded_names,
        )
        if human is not None:
            lost = np.sum(np.isfinite(panel.share) & np.isnan(panel.excluded[:, -1]))
            more += (
                f"{lost:,} rows have no lifetime wealth in the wave before, and so stay out of "
                "the two rules.",
            )
        return panel, notes + more + others

    @property
    def excluded(self) -> Floats:
        """The terms that move participation alone: `instruments`, then lagged lifetime wealth."""
        if self.human_wealth is None:
            return self.instruments
        lifetime = np.roll(np.log(np.exp(self.wealth) + self.human_wealth), 1)
        return np.column_stack([self.instruments, np.where(self.waves.is_first, np.nan, lifetime)])

    @property
    def choice_sites(self) -> Integers:
        """The sites of the participation and portfolio rules."""
        known = np.isfinite(self.share) & np.isfinite(self.excluded).all(axis=1)
        return np.flatnonzero(self._has_wealth & known)

    @property
    def initial_sites(self) -> Integers:
        """The sites of initial wealth."""
        return np.flatnonzero(self._has_wealth & self.waves.is_first)

    @property
    def dynamics_sites(self) -> Integers:
        """The sites whose wealth follows from the site before."""
        before = np.roll(np.isfinite(self.wealth + self.share), 1)
        return np.flatnonzero(self._has_wealth & before & ~self.waves.is_first)

    def choice_state(self, eta: Floats, most: int | None = None) -> State:
        """Return the state at the `choice_sites`, or at `most` of them, evenly spread."""
        sites = self.choice_sites
        if most is not None:
            sites = sites[np.unique(np.linspace(0, len(sites) - 1, most).astype(np.int64))]
        return self.state(sites, eta[sites])

    def state(self, sites: Integers, eta: Floats | float) -> State:
        """Return the state at some sites, given their η."""
        eta = np.broadcast_to(eta, sites.shape)
        wealth, age = self.wealth[sites], self.waves.ages[sites]
        epsilon = self.earnings[sites] - eta
        return State(eta, epsilon, wealth, age, self.controls[sites], self.excluded[sites])

    def resample(self, counts: Integers) -> tuple["Panel", Integers]:
        """Copy each household `counts` times. Return the copies, and the sites that they are of."""
        waves, sites = self.waves.resample(counts)
        keys = ("earnings", "wealth", "share", "human_wealth", "controls", "instruments")
        arrays = {key: getattr(self, key)[sites] for key in keys if getattr(self, key) is not None}
        return replace(self, waves=waves, **arrays), sites

    @property
    def _has_wealth(self) -> Flags:
        return np.asarray(np.isfinite(self.wealth) & np.isfinite(self.controls).all(axis=1))


def _formula_terms(
    data: pd.DataFrame, names: Columns, argument: str
) -> tuple[Floats, tuple[str, ...], tuple[str, ...]]:
    """Return the values of a formula's terms less the constant, their names, and notes."""
    if (terms := getattr(names, argument)) is None:
        return np.zeros((len(data), 0)), (), ()
    checked_terms(argument, terms)
    ours = {"household": names.household, "wave": names.wave, "age": names.age}
    table = data.assign(**{key: column(data, name) for key, name in ours.items() if name})
    sample = Sample.of(table, [f"1 ~ {terms}"], None, False)
    design = sample.designs[0]
    kept = [term != "Intercept" for term in design.terms]
    values = np.full((len(data), sum(kept)), np.nan)
    values[sample.rows] = design.values[:, kept]
    notes = tuple(f"For {terms}: {note}" for note in sample.notes if "weights=" not in note)
    return values, tuple(term for term in design.terms if term != "Intercept"), notes
