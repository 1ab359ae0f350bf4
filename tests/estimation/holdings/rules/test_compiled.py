from functools import reduce

import numpy as np
import pytest
from numpy.polynomial.hermite_e import HermiteE

from lifefolio.estimation.earnings.sieve.compiled import CompiledSieve
from lifefolio.estimation.earnings.sieve.hermite import Hermite
from lifefolio.estimation.earnings.sieve.quantiles import Sieve
from lifefolio.estimation.holdings.rules.terms import Terms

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


@pytest.mark.parametrize("is_linear", [False, True])
def test_fitted_values_are_the_design_times_the_coefficients(is_linear):
    controls = np.column_stack([np.ones(600), VALUES[1]])
    terms = Terms.of(BASIS, controls, ("redundant", "b"), is_linear)
    values = np.cos(np.arange(len(terms.names)))
    expected = terms.design(tuple(VALUES), controls) @ values
    assert terms.fitted(tuple(VALUES), controls, values) == pytest.approx(expected)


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
