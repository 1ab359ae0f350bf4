"""The participation rule (14) and the portfolio rule (13), or their Tobit benchmark."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, logit, ndtri

from lifefolio.core.arrays import Floats, Integers
from lifefolio.estimation.earnings.sieve import factors
from lifefolio.estimation.earnings.sieve.factors import Factor
from lifefolio.estimation.earnings.sieve.quantiles import Sieve
from lifefolio.estimation.holdings.rules.panel import Panel, State
from lifefolio.estimation.holdings.rules.terms import Terms
from lifefolio.estimation.regression.binary.links import LINKS, Link
from lifefolio.estimation.regression.quantile.copulas import COPULAS

HIGHEST_SHARE = 0.995
"""Where higher shares are put. A share of 1 has no logit, and a far stand-in would set the tail."""


def logits(shares: Floats) -> Floats:
    """Return the outcome of the portfolio rule."""
    return np.asarray(logit(np.minimum(shares, HIGHEST_SHARE)))


def joint(rank: Floats, chance: Floats, rho: float | None) -> Floats:
    """Return Pr(U ≤ rank, participates). Without a ρ, participants are the highest ranks."""
    if rho is None:
        return np.maximum(rank + chance - 1, 0)
    return COPULAS["gaussian"].cdf(rank, chance, rho)


@dataclass(frozen=True, eq=False)
class Choice(ABC):
    """Whether a household holds stocks, and its latent share at each rank U."""

    terms: Terms
    link: Link
    rho: float | None

    @abstractmethod
    def index(self, design: Floats, excluded: Floats) -> Floats:
        """Return the argument of the link, which is linear in both."""

    @abstractmethod
    def latent(self, design: Floats, rank: Floats | float) -> Floats:
        """Return the latent share."""

    @abstractmethod
    def slope(self, design: Floats, slopes: Floats, rank: float) -> Floats:
        """Return the derivative of the latent share, given that of the design."""

    @abstractmethod
    def factors(self, panel: Panel, holding: Integers, outside: Integers) -> list[Factor]:
        """Return the likelihood of the holders' sites and of the others'."""

    @abstractmethod
    def flat(self) -> dict[str, float]:
        """Return the parameters by name."""

    @abstractmethod
    def with_flat(self, values: Floats) -> Self:
        """Undo `flat`."""

    def design(self, state: State) -> Floats:
        """Return the terms at a state."""
        return self.terms.design(state[:4], state.controls)

    def _index_at(self, panel: Panel, sites: Integers, eta: float) -> Floats:
        state = panel.state(sites, eta)
        return self.index(self.design(state), state.excluded)

    def _abstaining(self, panel: Panel, sites: Integers) -> Factor:
        return factors.chance_factor(
            lambda eta: -self._index_at(panel, sites, eta),
            self.terms.degree,
            sites,
            self.link is LINKS["logit"],
        )


@dataclass(frozen=True, eq=False)
class SeriesChoice(Choice):
    """Series quantiles of the share's logit, tied to participation by a Gaussian copula."""

    participation: Floats
    portfolio: Sieve
    excluded_names: tuple[str, ...]

    def index(self, design: Floats, excluded: Floats) -> Floats:
        own = design.shape[1]
        return design @ self.participation[:own] + excluded @ self.participation[own:]

    def latent(self, design: Floats, rank: Floats | float) -> Floats:
        return np.asarray(expit(self.portfolio.quantile(design, rank)))

    def slope(self, design: Floats, slopes: Floats, rank: float) -> Floats:
        share = self.latent(design, rank)
        return share * (1 - share) * self.portfolio.slope(design, slopes, rank)

    def factors(self, panel: Panel, holding: Integers, outside: Integers) -> list[Factor]:
        sieve, degree, outcome = self.portfolio, self.terms.degree, logits(panel.share[holding])

        def design(eta: float) -> Floats:
            return self.design(panel.state(holding, eta))

        def knots_and_index(eta: float) -> Floats:
            terms = design(eta)
            index = self.index(terms, panel.excluded[holding])
            return np.column_stack([terms @ sieve.coefficients, index])

        if self.rho is None:  # eq. E34
            held = factors.sieve_factor(sieve, design, degree, given=holding, base=outcome)
        else:
            held = factors.selected_factor(
                sieve,
                knots_and_index,
                degree,
                holding,
                outcome,
                self.rho,
                self.link.name == "logit",
            )
        return [held, self._abstaining(panel, outside)]

    def flat(self) -> dict[str, float]:
        names = [f"participation:{term}" for term in self.terms.names + self.excluded_names]
        names += self.portfolio.labels("portfolio", self.terms.names)
        values = np.append(self.participation, self.portfolio.flat())
        rho = {} if self.rho is None else {"rho": self.rho}
        return rho | dict(zip(names, values.tolist(), strict=True))

    def with_flat(self, values: Floats) -> Self:
        rho, values = (None, values) if self.rho is None else (float(values[0]), values[1:])
        first, rest = np.split(values, [len(self.participation)])
        return replace(self, rho=rho, participation=first, portfolio=self.portfolio.with_flat(rest))


@dataclass(frozen=True, eq=False)
class TobitChoice(Choice):
    """A linear share with normal errors, censored at 0 (footnote 26)."""

    coefficients: Floats
    sd: float

    def index(self, design: Floats, excluded: Floats) -> Floats:
        return design @ self.coefficients / self.sd

    def latent(self, design: Floats, rank: Floats | float) -> Floats:
        return np.asarray((design @ self.coefficients + self.sd * ndtri(rank)).clip(0, 1))

    def slope(self, design: Floats, slopes: Floats, rank: float) -> Floats:
        share = self.latent(design, rank)
        return np.where((share > 0) & (share < 1), slopes @ self.coefficients, 0.0)

    def factors(self, panel: Panel, holding: Integers, outside: Integers) -> list[Factor]:
        def mean(eta: float) -> Floats:
            return self.sd * self._index_at(panel, holding, eta)

        held = factors.normal_factor(self.sd, mean, 1, given=holding, base=panel.share[holding])
        return [held, self._abstaining(panel, outside)]

    def flat(self) -> dict[str, float]:
        names = [f"portfolio:{term}" for term in (*self.terms.names, "sd")]
        return dict(zip(names, [*self.coefficients.tolist(), self.sd], strict=True))

    def with_flat(self, values: Floats) -> Self:
        return replace(self, coefficients=values[:-1], sd=float(values[-1]))
