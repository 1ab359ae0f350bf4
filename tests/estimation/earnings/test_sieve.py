from functools import reduce

import numpy as np
import pytest
from numpy.polynomial.hermite_e import HermiteE

from lifefolio.estimation.earnings.sieve import CompiledSieve, Hermite, Sieve
from tests.estimation.earnings.known import KNOWN, RANKS, cdf, quadratic

VALUES = np.random.default_rng(0).normal(3, 2, (3, 600))
BASIS = Hermite.of(dict(zip("abc", VALUES, strict=True)), (5, 0, 2))


@pytest.mark.parametrize("derivative", [None, 0, 1, 2])
def test_the_basis_is_a_product_of_numpys_polynomials(derivative):
    parts = []
    for place, (x, degree) in enumerate(zip(VALUES, BASIS.degrees, strict=True)):
        order, score = int(place == derivative), (x - x.mean()) / x.std()
        own = [HermiteE.basis(k).deriv(order)(score) for k in range(degree + 1)]
        parts.append(np.transpose(own) / x.std() ** order)
    expected = [reduce(np.kron, row) for row in zip(*parts, strict=True)]
    assert np.allclose(BASIS(*VALUES, derivative=derivative), expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("knots", [2, 3, 7, 12])
def test_quantiles_are_numpys_interpolation_of_sorted_knots(knots):
    generator = np.random.default_rng(knots)
    grid = np.sort(generator.uniform(0.1, 0.9, knots))
    parts = grid, generator.normal(size=(3, knots)), 0.3, 0.7
    rows = np.sort((VALUES.T - 3) @ parts[1])
    for rank in (generator.random(600), grid[0], grid[-1]):
        ranks = np.full(600, rank)
        expected = [np.interp(at, grid, row) for at, row in zip(ranks, rows, strict=True)]
        expected += 0.3 * np.log(np.minimum(ranks / grid[0], 1))
        expected -= 0.7 * np.log(np.minimum((1 - ranks) / (1 - grid[-1]), 1))
        for kind in (Sieve, CompiledSieve):
            assert kind(*parts).quantile(VALUES.T - 3, rank) == pytest.approx(expected)


def test_a_sieve_s_quantile_cdf_mean_and_fit_agree():
    generator = np.random.default_rng(0)
    ranks, design = generator.random(60_000), quadratic(generator.uniform(0, 0.5, 60_000), 60_000)
    outcome = KNOWN.quantile(design, ranks)
    assert cdf(design, outcome) == pytest.approx(ranks)
    assert KNOWN.mean(design).mean() == pytest.approx(outcome.mean(), abs=0.01)
    found = Sieve.fit(design, outcome, RANKS)
    assert found.knots(design[:9]) == pytest.approx(KNOWN.knots(design[:9]), abs=0.04)
    assert found.flat()[-2:] == pytest.approx([0.4, 0.7], rel=0.03)


def test_hermite_terms_and_derivatives():
    basis = Hermite(("x", "z"), (3, 1), (1.0, 0.0), (2.0, 1.0))
    assert basis(5, 3)[0, basis.terms.index("He3(x):He1(z)")] == (2**3 - 3 * 2) * 3
    assert basis(5, 3, derivative=0) == pytest.approx((basis(5.001, 3) - basis(4.999, 3)) / 0.002)
