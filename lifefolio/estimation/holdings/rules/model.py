"""The whole semi-structural model: earnings, the choice of stocks, and wealth (eqs. 13 to 16)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.estimation.earnings.process import EarningsProcess
from lifefolio.estimation.earnings.sieve import factors
from lifefolio.estimation.earnings.sieve.quantiles import Sieve
from lifefolio.estimation.holdings.rules.choice import Choice
from lifefolio.estimation.holdings.rules.panel import Panel, State
from lifefolio.estimation.holdings.rules.terms import Terms


def opening_design(terms: Terms, state: State) -> Floats:
    """Return the terms of initial wealth (eq. 15)."""
    return terms.design((state.eta, state.age), state.controls)


def moving_design(terms: Terms, panel: Panel, sites: Integers, eta: Floats | float) -> Floats:
    """Return the terms of wealth at these sites, given η at the sites before them (eq. 16)."""
    before, share = panel.state(sites - 1, eta), panel.share[sites - 1]
    return terms.design((*before[:3], share, panel.waves.ages[sites]), panel.controls[sites])


@dataclass(frozen=True, eq=False)
class Rules:
    """The model at one value of its parameters. Those of earnings are taken as known."""

    earnings: EarningsProcess
    choice: Choice
    opening_terms: Terms
    opening: Sieve
    moving_terms: Terms
    moving: Floats
    wealth_sd: float

    def factors(self, panel: Panel) -> list[factors.Factor]:
        """Return the posterior of η (eq. E18)."""
        deciding, opening, moving = panel.deciding, panel.opening, panel.moving
        holds = panel.share[deciding] > 0
        initial_wealth = factors.sieve_factor(
            self.opening,
            lambda eta: opening_design(self.opening_terms, panel.state(opening, eta)),
            self.opening_terms.degree,
            given=opening,
            base=panel.wealth[opening],
        )
        later_wealth = factors.normal_factor(
            self.wealth_sd,
            lambda eta: moving_design(self.moving_terms, panel, moving, eta) @ self.moving,
            self.moving_terms.degree,
            given=moving - 1,
            base=panel.wealth[moving],
        )
        return [
            *self.earnings.factors(panel.waves, panel.earnings),
            *self.choice.factors(panel, deciding[holds], deciding[~holds]),
            initial_wealth,
            later_wealth,
        ]

    def flat(self) -> dict[str, float]:
        """Return the parameters by name."""
        names = self.opening.labels("initial_wealth", self.opening_terms.names)
        names += [f"wealth:{term}" for term in (*self.moving_terms.names, "sd")]
        values = np.r_[self.opening.flat(), self.moving, self.wealth_sd].tolist()
        return self.choice.flat() | dict(zip(names, values, strict=True))

    def with_flat(self, values: Floats) -> Self:
        """Undo `flat`."""
        ends = np.cumsum([len(self.choice.flat()), len(self.opening.flat())])
        choice, opening, moving = np.split(values, ends)
        return replace(
            self,
            choice=self.choice.with_flat(choice),
            opening=self.opening.with_flat(opening),
            moving=moving[:-1],
            wealth_sd=float(moving[-1]),
        )
