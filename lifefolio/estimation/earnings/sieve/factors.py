"""The factors of the posterior of the latent state η, as polynomials that a kernel can evaluate.

A factor is a set of densities. In each, the outcome is `base + sign·η[own]`, and the parameters are
polynomials in `η[given]`. A site of −1 stands for none. Both sites belong to one household.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, Integers
from lifefolio.estimation.earnings.sieve.quantiles import Sieve

SIEVE, NORMAL, CHANCE, SELECTED = range(4)

Curves = Callable[[float], Floats]
"""Takes one value of η[given], and returns a number, or a row of them, for each density."""


@dataclass(frozen=True, eq=False)
class Factor:
    """Make one with a function of this module."""

    kind: int
    own: Integers
    given: Integers
    base: Floats
    sign: float
    powers: Floats  # [density, power of η, parameter]
    ranks: Floats
    numbers: tuple[float, float, float, float]  # two scales, a correlation, whether it is a logit


def sieve_factor(
    sieve: Sieve,
    design: Curves,
    degree: int,
    *,
    own: Integers | None = None,
    given: Integers | None = None,
    base: ArrayLike = 0.0,
    sign: float = 1.0,
) -> Factor:
    """Return the densities of a sieve, whose `design` has this `degree` in η[given]."""
    powers = _powers(lambda eta: design(eta) @ sieve.coefficients, degree)
    numbers = (sieve.low_scale, sieve.high_scale, 0.0, 0.0)
    return Factor(SIEVE, *_sites(len(powers), own, given, base), sign, powers, sieve.ranks, numbers)


def normal_factor(
    sd: float,
    mean: Curves,
    degree: int,
    *,
    own: Integers | None = None,
    given: Integers | None = None,
    base: ArrayLike = 0.0,
    sign: float = 1.0,
) -> Factor:
    """Return normal densities, whose `mean` has this `degree` in η[given]."""
    powers = _powers(mean, degree)
    sites = _sites(len(powers), own, given, base)
    return Factor(NORMAL, *sites, sign, powers, np.zeros(0), (sd, sd, 0.0, 0.0))


def chance_factor(index: Curves, degree: int, given: Integers, is_logit: bool) -> Factor:
    """Return the chances F(index)."""
    powers = _powers(index, degree)
    sites = _sites(len(powers), None, given, 0.0)
    return Factor(CHANCE, *sites, 0.0, powers, np.zeros(0), (1.0, 1.0, 0.0, float(is_logit)))


def selected_factor(
    sieve: Sieve,
    knots_and_index: Curves,
    degree: int,
    given: Integers,
    outcome: Floats,
    rho: float,
    is_logit: bool,
) -> Factor:
    """Return the joint densities of participating and of an outcome (Gálvez 2023, eq. E17)."""
    powers = _powers(knots_and_index, degree)
    numbers = (sieve.low_scale, sieve.high_scale, rho, float(is_logit))
    sites = _sites(len(powers), None, given, outcome)
    return Factor(SELECTED, *sites, 0.0, powers, sieve.ranks, numbers)


def _powers(curves: Curves, degree: int) -> Floats:
    """Find polynomials from their values at as many points as they have coefficients."""
    points = np.polynomial.chebyshev.chebpts1(degree + 1)
    values = np.array([curves(point) for point in points.tolist()], float)
    values = values[..., None] if values.ndim == 2 else values
    inverse = np.linalg.inv(np.vander(points, increasing=True))
    return np.asarray(np.tensordot(inverse, values, 1).swapaxes(0, 1))


def _sites(
    count: int, own: Integers | None, given: Integers | None, base: ArrayLike
) -> tuple[Integers, Integers, Floats]:
    none = np.full(count, -1)
    bases = np.broadcast_to(np.asarray(base, float), count)
    return none if own is None else own, none if given is None else given, bases
