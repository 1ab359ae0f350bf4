"""Processes for log earnings y = η + ε, given by their quantile functions (Gálvez 2023, §2.1)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.limits import require_rows
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.estimation.base.checks import fractions
from lifefolio.estimation.earnings.em import NORMAL, SIEVE, Factor
from lifefolio.estimation.earnings.panel import Waves
from lifefolio.estimation.earnings.sieve import Component, Hermite, Sieve, knot_ranks

ROW_BYTES = 120  # the memory that simulating takes for each row


@dataclass(frozen=True, kw_only=True, eq=False)
class EarningsProcess(ABC):
    """The arguments of each quantile function broadcast, and `age` is always the current one."""

    years: float = 1.0
    """Between waves. Persistence and shocks are per wave."""
    ages: tuple[float, float] = (25.0, 60.0)
    """The lowest and the highest in the data."""

    def __post_init__(self) -> None:
        _check_span(self.years, self.ages)

    @abstractmethod
    def initial(self, age: ArrayLike, rank: ArrayLike) -> Floats:
        """Return quantiles of η in a household's first wave."""

    @abstractmethod
    def transition(self, previous: ArrayLike, age: ArrayLike, rank: ArrayLike) -> Floats:
        """Return quantiles of η, given its value a wave before."""

    @abstractmethod
    def slope(self, previous: ArrayLike, age: ArrayLike, rank: ArrayLike) -> Floats:
        """Return the derivative of `transition` in `previous`, which is persistence (eq. 3)."""

    @abstractmethod
    def transitory(self, age: ArrayLike, rank: ArrayLike) -> Floats:
        """Return quantiles of ε."""

    @abstractmethod
    def factors(self, waves: Waves, earnings: Floats) -> list[Factor]:
        """Return this process's part of the posterior of η. `earnings` is by site."""

    def draw(self, waves: Waves, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Return η and ε at every site, gaps included."""
        ranks = generator.random((2, len(waves))).clip(1e-16)
        eta = np.empty(len(waves))
        first, *later = waves.by_wave()
        eta[first] = self.initial(waves.ages[first], ranks[0, first])
        for sites in later:
            eta[sites] = self.transition(eta[sites - 1], waves.ages[sites], ranks[0, sites])
        return eta, self.transitory(waves.ages, ranks[1])

    def simulate(
        self,
        households: int,
        waves: int | None = None,
        *,
        first_age: ArrayLike | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Return a balanced panel: household, wave, age, log_earnings, persistent, transitory.

        Args:
            households: How many.
            waves: By default, as many as span `ages`.
            first_age: One, or one for each household. By default they are spread evenly over the
                ages from which all the waves lie within `ages`.
            seed: Of the shocks.
        """
        count, (low, high) = whole_number("households", households, 1), self.ages
        most = int((high - low) / self.years + 1e-9) + 1
        length = most if waves is None else whole_number("waves", waves, 1)
        require_rows(f"{count:,} households in {length:,} waves", count * length, ROW_BYTES)
        if first_age is None:
            first_age = low + self.years * (np.arange(count) % max(most - length + 1, 1))
        firsts = finite_numbers("first_age", first_age)
        if len(firsts) not in (1, count):
            raise InputError(f"first_age has {len(firsts):,} values, but needs 1 or {count:,}.")
        ages = np.broadcast_to(firsts, count)[:, None] + self.years * np.arange(length)
        codes = np.repeat(np.arange(count), length)
        return self.simulate_on(Waves(codes, ages.ravel(), np.arange(ages.size), self.years), seed)

    def simulate_on(self, waves: Waves, seed: int | None = None) -> pd.DataFrame:
        """Return a panel like that of `simulate`, with the ages and gaps of `waves`."""
        eta, epsilon = self.draw(waves, stream(checked_seed(seed), Purpose.SIMULATION))
        columns = {
            "household": waves.households,
            "wave": 1 + waves.numbers,
            "age": waves.ages,
            "log_earnings": eta + epsilon,
            "persistent": eta,
            "transitory": epsilon,
        }
        return pd.DataFrame({name: values[waves.observed] for name, values in columns.items()})


@dataclass(frozen=True, eq=False)
class Canonical(EarningsProcess):
    """η = persistence·η₋₁ + u, with normal shocks that do not depend on age (appendix A.1)."""

    persistence: float
    transitory_sd: float
    initial_sd: float
    persistent_sd: float

    def __post_init__(self) -> None:
        super().__post_init__()
        finite_numbers("persistence", self.persistence)
        for name in ("transitory_sd", "initial_sd", "persistent_sd"):
            finite_numbers(name, getattr(self, name), 0)

    def initial(self, age: ArrayLike, rank: ArrayLike) -> Floats:
        return np.asarray(self.initial_sd * ndtri(_arguments(age, rank)[-1]))

    def transition(self, previous: ArrayLike, age: ArrayLike, rank: ArrayLike) -> Floats:
        previous, _, rank = _arguments(previous, age, rank)
        return np.asarray(self.persistence * previous + self.persistent_sd * ndtri(rank))

    def slope(self, previous: ArrayLike, age: ArrayLike, rank: ArrayLike) -> Floats:
        return np.full(_arguments(previous, age, rank)[0].shape, float(self.persistence))

    def transitory(self, age: ArrayLike, rank: ArrayLike) -> Floats:
        return np.asarray(self.transitory_sd * ndtri(_arguments(age, rank)[-1]))

    def factors(self, waves: Waves, earnings: Floats) -> list[Factor]:
        first_sd, later_sd, noise_sd = self.initial_sd, self.persistent_sd, self.transitory_sd
        if min(first_sd, later_sd, noise_sd) == 0:
            raise InputError(f"η has no posterior density if an sd is 0, as in {self}.")
        first, later, observed = waves.by_component()
        y = earnings[observed]

        def mean(eta: float) -> Floats:
            return np.full(len(later), self.persistence * eta)

        return [
            Factor(NORMAL, lambda _: np.zeros(len(first)), sd=first_sd, own=first),
            Factor(NORMAL, mean, degree=1, sd=later_sd, own=later, given=later - 1),
            Factor(NORMAL, lambda _: np.zeros(len(y)), sd=noise_sd, own=observed, base=y, sign=-1),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Nonlinear(EarningsProcess):
    """The process of Arellano, Blundell and Bonhomme (2017), as in appendix A.2.

    Polynomials diverge outside their data, so an age beyond `ages`, or a previous η beyond
    `support`, counts as the nearest end.
    """

    first: Component
    """Of η in the first wave, given age."""
    later: Component
    """Of η, given the previous η and age."""
    noise: Component
    """Of ε, given age."""
    support: tuple[float, float]
    """The lowest and the highest η."""
    first_ages: tuple[float, float] | None = None
    """The range of ages at which households enter, if it is less than `ages`."""

    @classmethod
    def from_quantiles(
        cls,
        initial: Callable[[Floats, float], ArrayLike],
        transition: Callable[[Floats, Floats, float], ArrayLike],
        transitory: Callable[[Floats, float], ArrayLike],
        *,
        years: float = 1.0,
        ages: tuple[float, float] = (25.0, 60.0),
        support: tuple[float, float] = (-2.0, 2.0),
        degrees: Sequence[int] = (3, 2),
        knots: int = 11,
    ) -> Self:
        """Return the process nearest to known quantile functions, by least squares at each knot.

        They take the arguments of the methods of their names. Each tail keeps its mean exceedance.
        """
        _check_span(years, ages)
        _check_range("support", support)
        grids = np.meshgrid(np.linspace(*support, 41), np.linspace(*ages, 13))
        eta, age = (grid.ravel() for grid in grids)
        basis, ranks = Hermite.of({"eta": eta, "age": age}, degrees), knot_ranks(knots)
        by_age = Hermite.of({"age": age}, basis.degrees[1:])
        # Gauss-Laguerre nodes, since the tail's rank is ranks[0]·exp(−depth).
        depths, weights = np.polynomial.laguerre.laggauss(8)
        outer = ranks[0] * np.exp(-depths)

        def nearest(
            name: str, function: Callable[..., ArrayLike], basis: Hermite, *columns: Floats
        ) -> Component:
            inner, low, high = (
                np.transpose([np.full(len(age), function(*columns, at)) for at in each])
                for each in (ranks, outer, 1 - outer)
            )
            scales = (inner[:, 0] - low @ weights).mean(), (high @ weights - inner[:, -1]).mean()
            if not (np.isfinite([inner.sum(), *scales]).all() and min(scales) > 0):
                raise InputError(f"{name} must give finite quantiles that rise with the rank.")
            coefficients = np.linalg.lstsq(basis(*columns), inner)[0]
            return Component(basis, Sieve(ranks, np.asarray(coefficients, float), *scales))

        return cls(
            nearest("initial", initial, by_age, age),
            nearest("transition", transition, basis, eta, age),
            nearest("transitory", transitory, by_age, age),
            support,
            years=years,
            ages=ages,
        )

    def initial(self, age: ArrayLike, rank: ArrayLike) -> Floats:
        age, rank = _arguments(age, rank)
        eta = self.first.quantile(age.clip(*self.first_ages or self.ages), rank)
        return eta.clip(*self.support)

    def transition(self, previous: ArrayLike, age: ArrayLike, rank: ArrayLike) -> Floats:
        previous, age, rank = _arguments(previous, age, rank)
        eta = self.later.quantile(previous.clip(*self.support), age.clip(*self.ages), rank)
        return eta.clip(*self.support)

    def slope(self, previous: ArrayLike, age: ArrayLike, rank: ArrayLike) -> Floats:
        previous, age, rank = _arguments(previous, age, rank)
        inside = previous.clip(*self.support)
        return np.where(inside == previous, self.later.slope(inside, age.clip(*self.ages), rank), 0)

    def transitory(self, age: ArrayLike, rank: ArrayLike) -> Floats:
        age, rank = _arguments(age, rank)
        return self.noise.quantile(age.clip(*self.ages), rank)

    def factors(self, waves: Waves, earnings: Floats) -> list[Factor]:
        first, later, observed = waves.by_component()
        ages = waves.ages.clip(*self.ages)
        initial = Factor(
            SIEVE, lambda _: self.first.at_knots(ages[first]), sieve=self.first.sieve, own=first
        )
        transition = Factor(
            SIEVE,
            lambda eta: self.later.at_knots(eta, ages[later]),
            degree=self.later.basis.degrees[0],
            sieve=self.later.sieve,
            own=later,
            given=later - 1,
        )
        transitory = Factor(
            SIEVE,
            lambda _: self.noise.at_knots(ages[observed]),
            sieve=self.noise.sieve,
            own=observed,
            base=earnings[observed],
            sign=-1,
        )
        return [initial, transition, transitory]

    @property
    def coefficients(self) -> "pd.Series[float]":
        """Every coefficient by component, knot and term, and the scales of the tails."""
        parts = {"initial": self.first, "transition": self.later, "transitory": self.noise}
        names = [each.sieve.labels(name, each.basis.terms) for name, each in parts.items()]
        return pd.Series(self.flat(), np.concatenate(names), name="coefficient")

    def flat(self) -> Floats:
        """Return the values of `coefficients`."""
        return np.concatenate([each.sieve.flat() for each in (self.first, self.later, self.noise)])

    def with_flat(self, values: Floats) -> Self:
        """Undo `flat`."""
        parts = self.first, self.later, self.noise
        pieces = np.split(values, np.cumsum([len(each.sieve.flat()) for each in parts]))
        first, later, noise = (
            Component(each.basis, each.sieve.with_flat(piece))
            for each, piece in zip(parts, pieces, strict=False)
        )
        return replace(self, first=first, later=later, noise=noise)

    def __repr__(self) -> str:
        return (
            f"Nonlinear(degrees={tuple(self.later.basis.degrees)}, "
            f"knots={len(self.later.sieve.ranks)}, years={self.years:g}, ages={self.ages})"
        )


def _arguments(*values: ArrayLike) -> tuple[Floats, ...]:
    """Broadcast the arguments of a quantile function, of which the rank is the last."""
    arrays = tuple(np.broadcast_arrays(*(np.asarray(each, float) for each in values)))
    fractions("rank", arrays[-1])
    return arrays


def _check_span(years: float, ages: tuple[float, float]) -> None:
    if not finite_numbers("years", years)[0] > 0:
        raise InputError(f"years is {years!r}, but the time between waves must be positive.")
    _check_range("ages", ages)


def _check_range(name: str, ends: tuple[float, float]) -> None:
    numbers = finite_numbers(name, ends)
    if len(numbers) != 2 or numbers[0] >= numbers[1]:
        raise InputError(f"{name} is {ends!r:.60}, but must be a lowest value and a highest.")
