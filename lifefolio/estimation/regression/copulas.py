"""Copulas of the outcome's rank U and the resistance to participate V.

A row participates when V is below its propensity p. So negative dependence is positive selection:
participants have the higher ranks (Arellano and Bonhomme 2017).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, owens_t

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.checks import one_of

STRONGEST = 0.9
"""The end of the search for ρ. It runs over a `strength`, which is close to Kendall's τ."""
_EDGE = 1e-10  # how near a rank or a propensity may come to 0 and 1


def _legendre(count: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights on 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class Family(ABC):
    """Copulas with one parameter. `cdf` takes ranks strictly between 0 and 1."""

    domain: ClassVar[str]
    limits: ClassVar[tuple[float, float]]
    """The ends of the parameter's range."""
    is_one_sided: ClassVar[bool] = False

    @abstractmethod
    def allows(self, rho: float) -> bool:
        """Say whether the parameter gives a copula."""

    @abstractmethod
    def parameter(self, strength: float) -> float:
        """Return the parameter at which Kendall's τ is roughly `strength`, and exactly so at 0."""

    @abstractmethod
    def cdf(self, u: Floats, v: Floats, rho: float) -> Floats:
        """Return C(u, v), away from independence."""

    @abstractmethod
    def kendall(self, rho: float) -> float:
        """Return Kendall's τ, away from independence."""


class _Gaussian(Family):
    domain = "lie strictly between -1 and 1"
    limits = (-1.0, 1.0)
    _RULES = ((0.3, _legendre(6)), (0.75, _legendre(12)), (0.925, _legendre(20)))  # Genz (2004)

    def allows(self, rho: float) -> bool:
        return -1 < rho < 1

    def parameter(self, strength: float) -> float:
        return math.sin(strength * math.pi / 2)

    def cdf(self, u: Floats, v: Floats, rho: float) -> Floats:
        h, k = ndtri(u), ndtri(v)
        rule = next((rule for limit, rule in self._RULES if abs(rho) < limit), None)
        if rule is None:
            return self._by_owen(h, k, rho)
        # The cdf's derivative in the correlation is the density; integrate it over the arcsine.
        total, product, squares, angle = u * v, h * k, (h * h + k * k) / 2, math.asin(rho)
        for sine, weight in zip(np.sin(angle * rule[0]), rule[1], strict=True):
            height = np.exp((sine * product - squares) / (1 - sine * sine))
            total += weight * angle / (2 * math.pi) * height
        return total

    @staticmethod
    def _by_owen(h: Floats, k: Floats, rho: float) -> Floats:
        h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
        root = math.sqrt(1 - rho * rho)
        wedges = owens_t(h, (k / h - rho) / root) + owens_t(k, (h / k - rho) / root)
        cdf: Floats = (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges
        return cdf

    def kendall(self, rho: float) -> float:
        return 2 * math.asin(rho) / math.pi


class _Frank(Family):
    domain = "lie between -500 and 500"
    limits = (-500.0, 500.0)

    def allows(self, rho: float) -> bool:
        return abs(rho) <= 500

    def parameter(self, strength: float) -> float:
        return 9 * strength / (1 - strength**2)

    def cdf(self, u: Floats, v: Floats, rho: float) -> Floats:
        if rho < 1:
            return -np.log1p(np.expm1(-rho * u) / math.expm1(-rho) * np.expm1(-rho * v)) / rho
        # The same, as a sum of positive terms: above, the logarithm's argument would cancel to 0.
        inside = np.exp(-rho * u) * np.expm1(-rho * v) + np.exp(-rho * v) * np.expm1(rho * (v - 1))
        cdf: Floats = -np.log(inside / math.expm1(-rho)) / rho
        return cdf

    def kendall(self, rho: float) -> float:
        if abs(rho) < 1e-3:
            return rho / 9
        nodes, weights = _legendre(96)
        debye = float(weights @ (rho * nodes / np.expm1(rho * nodes)))
        return 1 - 4 * (1 - debye) / rho


class _Plackett(Family):
    domain = "be positive (1 is independence)"
    limits = (0.0, math.inf)

    def allows(self, rho: float) -> bool:
        return 0 < rho < math.inf

    def parameter(self, strength: float) -> float:
        return math.pow((1 + strength) / (1 - strength), 2.25)

    def cdf(self, u: Floats, v: Floats, rho: float) -> Floats:
        linear = 1 + (rho - 1) * (u + v)
        return 2 * rho * u * v / (linear + np.sqrt(linear**2 - 4 * rho * (rho - 1) * u * v))

    def kendall(self, rho: float) -> float:
        v, weights = _legendre(400)
        u = v[:, None]
        root = np.sqrt((1 + (rho - 1) * (u + v)) ** 2 - 4 * rho * (rho - 1) * u * v)
        slope = (1 - (1 + (rho - 1) * u - (rho + 1) * v) / root) / 2  # ∂C/∂u
        return float(1 - 4 * weights @ (slope * slope.T) @ weights)


class _Clayton(Family):
    domain = "be at least 0 (independence); a rotation sets the direction"
    limits = (0.0, math.inf)
    is_one_sided = True

    def allows(self, rho: float) -> bool:
        return 0 <= rho < math.inf

    def parameter(self, strength: float) -> float:
        return 2 * strength / (1 - strength)

    def cdf(self, u: Floats, v: Floats, rho: float) -> Floats:
        low, high = np.minimum(u, v), np.maximum(u, v)
        rest = (low / high) ** rho * -np.expm1(rho * np.log(high))
        cdf: Floats = low * np.exp(-np.log1p(rest) / rho)
        return cdf

    def kendall(self, rho: float) -> float:
        return rho / (rho + 2)


class _Gumbel(Family):
    domain = "be at least 1 (independence); a rotation sets the direction"
    limits = (1.0, math.inf)
    is_one_sided = True

    def allows(self, rho: float) -> bool:
        return 1 <= rho < math.inf

    def parameter(self, strength: float) -> float:
        return 1 / (1 - strength)

    def cdf(self, u: Floats, v: Floats, rho: float) -> Floats:
        x, y = -np.log(u), -np.log(v)
        low, high = np.minimum(x, y), np.maximum(x, y)
        cdf: Floats = np.exp(-high * (1 + (low / high) ** rho) ** (1 / rho))
        return cdf

    def kendall(self, rho: float) -> float:
        return 1 - 1 / rho


@dataclass(frozen=True)
class Copula:
    """A family, turned by 90° (of 1 − U), by 270° (of 1 − V) or by 180° (of both)."""

    name: str
    family: Family
    rotation: int = 0

    @property
    def sign(self) -> int:
        """1 if the dependence rises with the parameter, and −1 if it falls."""
        return -1 if self.rotation in (90, 270) else 1

    @property
    def strengths(self) -> tuple[float, float]:
        """The range that is searched. `parameter` turns a strength into ρ."""
        return (0.0 if self.family.is_one_sided else -STRONGEST), STRONGEST

    def parameter(self, strength: float) -> float:
        """Return ρ at a strength. Independence is at 0."""
        return self.family.parameter(strength)

    def checked(self, rho: object) -> float:
        """Return a user's ρ, if the family allows it."""
        if isinstance(rho, Real) and not isinstance(rho, bool) and self.family.allows(float(rho)):
            return float(rho)
        raise InputError(
            f"rho is {rho!r:.60}, but for the {self.name} copula it must {self.family.domain}. "
            "Leave it out to estimate it."
        )

    def cdf(self, rank: ArrayLike, propensity: ArrayLike, rho: float) -> Floats:
        """Return C: the probability of a rank below `rank` together with participation."""
        u, v = _interior(rank), _interior(propensity)
        if rho == self.parameter(0):
            return u * v
        if self.rotation == 0:
            joint = self.family.cdf(u, v, rho)
        elif self.rotation == 90:
            joint = v - self.family.cdf(1 - u, v, rho)
        elif self.rotation == 180:
            joint = u + v - 1 + self.family.cdf(1 - u, 1 - v, rho)
        else:
            joint = u - self.family.cdf(u, 1 - v, rho)
        return np.asarray(np.clip(joint, 0, np.minimum(u, v)))

    def observed_rank(self, rank: ArrayLike, propensity: ArrayLike, rho: float) -> Floats:
        """Return G = C / p: the rank among participants of a latent rank (Gálvez 2023, eq. 20)."""
        return self.cdf(rank, propensity, rho) / _interior(propensity)

    def kendall(self, rho: float) -> float:
        """Return Kendall's τ of U and V."""
        return 0.0 if rho == self.parameter(0) else self.sign * self.family.kendall(rho)

    def spearman(self, rho: float) -> float:
        """Return Spearman's correlation of U and V, which is 12 ∫∫ (C − uv)."""
        if rho == self.parameter(0):
            return 0.0
        v, weights = _SPEARMAN_RULE
        u = v[:, None]
        return float(12 * weights @ (self.cdf(u, v, rho) - u * v) @ weights)


def _interior(values: ArrayLike) -> Floats:
    return np.asarray(np.clip(np.asarray(values, float), _EDGE, 1 - _EDGE))


_SPEARMAN_RULE = _legendre(96)
COPULAS = {
    copula.name: copula
    for copula in (
        Copula("gaussian", _Gaussian()),
        Copula("frank", _Frank()),
        Copula("plackett", _Plackett()),
        *(
            Copula(f"{name}-{rotation}" if rotation else name, family, rotation)
            for name, family in (("clayton", _Clayton()), ("gumbel", _Gumbel()))
            for rotation in (0, 90, 180, 270)
        ),
    )
}


def copula_named(name: object) -> Copula:
    """Return the copula that a user asked for."""
    return COPULAS[one_of("copula", name, COPULAS)]
