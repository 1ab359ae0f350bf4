"""The semi-structural model of Gálvez (2023), section 4, at one value of its parameters.

With series g and h in (η, ε, log wealth w, age), controls X and excluded terms Z:

    logit(latent share) = g(η, ε, w, age, X; U)            eq. 13, with a uniform rank U
    participates if V < F(h(η, ε, w, age, X) + γ·Z)        eq. 14, with V tied to U by a copula
    first w has quantiles in (η, age, X)                   eq. 15
    later w is normal, given the last η, ε, w and share    eq. 16
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, logit, ndtri

from lifefolio.core.arrays import Floats, Integers
from lifefolio.estimation.earnings.em import BINARY, NORMAL, SELECTED, SIEVE, Factor
from lifefolio.estimation.earnings.process import EarningsProcess
from lifefolio.estimation.earnings.sieve import Hermite, Sieve
from lifefolio.estimation.holdings.panel import Panel, State
from lifefolio.estimation.regression.copulas import COPULAS
from lifefolio.estimation.regression.likelihood import LINKS, Link

HIGHEST_SHARE = 0.995
"""Where higher shares are put. A share of 1 has no logit, and a far stand-in would set the tail."""


@dataclass(frozen=True, eq=False)
class Terms:
    """The right-hand side of one equation: a series, and controls that enter linearly."""

    basis: Hermite
    series: Integers | slice  # the terms of the basis that are used
    columns: Integers  # and the controls
    names: tuple[str, ...]

    @classmethod
    def of(
        cls, basis: Hermite, controls: Floats, names: tuple[str, ...], is_linear: bool = False
    ) -> Self:
        """Leave out the controls that this equation's rows make redundant, such as a first year."""
        kept: list[int] = []
        centred = controls - controls.mean(axis=0)
        scaled = centred / np.linalg.norm(controls, axis=0).clip(1e-300)
        for position in range(controls.shape[1]):
            if np.linalg.matrix_rank(scaled[:, [*kept, position]], 1e-9) > len(kept):
                kept.append(position)
        series = np.flatnonzero([":" not in term or not is_linear for term in basis.terms])
        labels = (*(basis.terms[at] for at in series), *(names[at] for at in kept))
        return cls(basis, series if is_linear else slice(None), np.array(kept, np.int64), labels)

    @property
    def degree(self) -> int:
        """The degree in η, which also enters through ε = y − η."""
        own = dict(zip(self.basis.names, self.basis.degrees, strict=True))
        return own["eta"] + own.get("epsilon", 0)

    def design(self, variables: tuple[Floats, ...], controls: Floats) -> Floats:
        """Return rows by terms."""
        if isinstance(self.series, slice):
            return self.basis(*variables, append=controls[:, self.columns])
        return np.hstack([self.basis(*variables)[:, self.series], controls[:, self.columns]])

    def fitted(self, variables: tuple[Floats, ...], controls: Floats, values: Floats) -> Floats:
        """Return `design` times the coefficients `values`."""
        if not isinstance(self.series, slice):
            return self.design(variables, controls) @ values
        own, linear = len(values) - len(self.columns), np.zeros(controls.shape[1])
        linear[self.columns] = values[own:]
        return self.basis.series(variables, values[:own]) + controls @ linear

    def derivative(self, variables: tuple[Floats, ...], position: int) -> Floats:
        """Return the derivative of `design` in one variable."""
        series = self.basis(*variables, derivative=position)[:, self.series]
        return np.pad(series, ((0, 0), (0, len(self.columns))))


def logits(shares: Floats) -> Floats:
    """Return the outcome of the portfolio rule."""
    return np.asarray(logit(np.minimum(shares, HIGHEST_SHARE)))


def joint_cdf(rank: Floats, propensity: Floats, rho: float | None) -> Floats:
    """Return Pr(U ≤ rank, participates). Without a ρ, participants are the highest ranks."""
    if rho is None:
        return np.maximum(rank + propensity - 1, 0)
    return COPULAS["gaussian"].cdf(rank, propensity, rho)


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
    def slope(self, design: Floats, derivative: Floats, rank: float) -> Floats:
        """Return the derivative of the latent share, given that of the design."""

    @abstractmethod
    def factors(self, panel: Panel, holders: Integers, others: Integers) -> list[Factor]:
        """Return the likelihood of the holders' sites and of the others'."""

    @abstractmethod
    def flat(self) -> dict[str, float]:
        """Return the parameters by name."""

    @abstractmethod
    def with_flat(self, values: Floats) -> Self:
        """Undo `flat`."""

    def design(self, state: State) -> Floats:
        """Return the terms at a state."""
        return self.terms.design(state.variables, state.controls)

    def _index_at(self, panel: Panel, sites: Integers, eta: float) -> Floats:
        state = panel.state(sites, eta)
        return self.index(self.design(state), state.excluded)

    def _non_participation(self, panel: Panel, sites: Integers) -> Factor:
        def index(eta: float) -> Floats:
            return -self._index_at(panel, sites, eta)

        is_logit = self.link is LINKS["logit"]
        return Factor(BINARY, index, self.terms.degree, given=sites, is_logit=is_logit)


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

    def slope(self, design: Floats, derivative: Floats, rank: float) -> Floats:
        share = self.latent(design, rank)
        return share * (1 - share) * self.portfolio.slope(design, derivative, rank)

    def factors(self, panel: Panel, holders: Integers, others: Integers) -> list[Factor]:
        sieve, degree, outcome = self.portfolio, self.terms.degree, logits(panel.share[holders])

        def knots(eta: float) -> Floats:
            return self.design(panel.state(holders, eta)) @ sieve.coefficients

        def knots_and_index(eta: float) -> Floats:
            state = panel.state(holders, eta)
            design = self.design(state)
            index = self.index(design, state.excluded)
            return np.column_stack([design @ sieve.coefficients, index])

        held = Factor(SIEVE, knots, degree, sieve=sieve, given=holders, base=outcome)  # eq. E34
        if self.rho is not None:  # eq. E17
            held = replace(held, kind=SELECTED, parameters=knots_and_index)
            held = replace(held, rho=self.rho, is_logit=self.link.name == "logit")
        return [held, self._non_participation(panel, others)]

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

    def slope(self, design: Floats, derivative: Floats, rank: float) -> Floats:
        share = self.latent(design, rank)
        return np.where((share > 0) & (share < 1), derivative @ self.coefficients, 0.0)

    def factors(self, panel: Panel, holders: Integers, others: Integers) -> list[Factor]:
        def mean(eta: float) -> Floats:
            return self.sd * self._index_at(panel, holders, eta)

        held = Factor(NORMAL, mean, degree=1, sd=self.sd, given=holders, base=panel.share[holders])
        return [held, self._non_participation(panel, others)]

    def flat(self) -> dict[str, float]:
        names = [f"portfolio:{term}" for term in (*self.terms.names, "sd")]
        return dict(zip(names, [*self.coefficients.tolist(), self.sd], strict=True))

    def with_flat(self, values: Floats) -> Self:
        return replace(self, coefficients=values[:-1], sd=float(values[-1]))


def initial_design(terms: Terms, state: State) -> Floats:
    """Return the terms of initial wealth (eq. 15)."""
    return terms.design((state.eta, state.age), state.controls)


def dynamics_design(terms: Terms, panel: Panel, sites: Integers, eta: Floats | float) -> Floats:
    """Return the terms of wealth at these sites, given η at the sites before them (eq. 16)."""
    before, share = panel.state(sites - 1, eta), panel.share[sites - 1]
    variables = before.eta, before.epsilon, before.wealth, share, panel.waves.ages[sites]
    return terms.design(variables, panel.controls[sites])


@dataclass(frozen=True, eq=False)
class Rules:
    """The model at one value of its parameters. Those of earnings are taken as known."""

    earnings: EarningsProcess
    choice: Choice
    initial_terms: Terms
    initial: Sieve
    dynamics_terms: Terms
    dynamics: Floats  # the coefficients of later wealth
    wealth_sd: float

    def factors(self, panel: Panel) -> list[Factor]:
        """Return the posterior of η (eq. E18)."""
        sites, first, later = panel.choice_sites, panel.initial_sites, panel.dynamics_sites
        holds = panel.share[sites] > 0

        def knots(eta: float) -> Floats:
            state = panel.state(first, eta)
            return initial_design(self.initial_terms, state) @ self.initial.coefficients

        def mean(eta: float) -> Floats:
            return dynamics_design(self.dynamics_terms, panel, later, eta) @ self.dynamics

        degree, wealth = self.initial_terms.degree, panel.wealth[first]
        initial = Factor(SIEVE, knots, degree, sieve=self.initial, given=first, base=wealth)
        degree, wealth = self.dynamics_terms.degree, panel.wealth[later]
        dynamics = Factor(NORMAL, mean, degree, sd=self.wealth_sd, given=later - 1, base=wealth)
        earnings = self.earnings.factors(panel.waves, panel.earnings)
        choice = self.choice.factors(panel, sites[holds], sites[~holds])
        return [*earnings, *choice, initial, dynamics]

    def flat(self) -> dict[str, float]:
        """Return the parameters by name."""
        names = self.initial.labels("initial_wealth", self.initial_terms.names)
        names += [f"wealth:{term}" for term in (*self.dynamics_terms.names, "sd")]
        values = np.r_[self.initial.flat(), self.dynamics, self.wealth_sd].tolist()
        return self.choice.flat() | dict(zip(names, values, strict=True))

    def with_flat(self, values: Floats) -> Self:
        """Undo `flat`."""
        ends = np.cumsum([len(self.choice.flat()), len(self.initial.flat())])
        choice, initial, dynamics = np.split(values, ends)
        return replace(
            self,
            choice=self.choice.with_flat(choice),
            initial=self.initial.with_flat(initial),
            dynamics=dynamics[:-1],
            wealth_sd=float(dynamics[-1]),
        )
