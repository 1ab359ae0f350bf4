"""The quantile solver against SciPy's linear programming, and against its own dual certificate."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import lifefolio as lf
from lifefolio.estimation.regression.program import QuantileProgram


def random_problem(seed, rows=None):
    """Return a well-scaled design, the same one as a user might give it, and the rest."""
    generator = np.random.default_rng(seed)

    def chance(probability):
        return generator.random() < probability

    terms = int(generator.integers(1, 9))
    rows = rows or int(generator.choice([terms + 8, 60, 400, 1500]))
    design = generator.normal(size=(rows, terms))
    if chance(0.4):
        design = np.round(design)
    if chance(0.3):
        design[:, -1] = np.arange(rows) < 3  # a rare dummy
    design[:, 0] = 1
    noise = generator.standard_t(generator.choice([1, 3, 50]), rows)
    outcome = design @ generator.normal(size=terms) + noise * (1 + abs(design[:, -1]))
    if chance(0.5):
        outcome = generator.choice([np.round(outcome), np.maximum(outcome, 0), 1.0 * (outcome > 0)])
    weights = generator.lognormal(0, 2, rows) if chance(0.5) else np.ones(rows)
    if chance(0.3):
        weights[generator.random(rows) < 0.2] = 0
        weights[:3] = 1
    taus = generator.choice([0.01, 0.25, 0.5, 0.9])
    if chance(0.5):
        taus = np.clip(generator.uniform(-0.05, 1.05, rows), 0, 1)
    given = design
    if chance(0.5):
        given = (design + 50 * design[:, :1]) * 10.0 ** generator.uniform(-6, 6, terms)
    return design, given, outcome, weights, taus, 10.0 ** generator.choice([0, -8, 7])


def check_loss(residuals, weights, taus):
    return np.sum(weights * residuals * (taus - (residuals < 0)))


def assert_certified(design, outcome, weights, taus, optimum, residuals):
    """A feasible dual whose objective equals the loss proves that both are optimal."""
    multipliers = weights * (optimum.ranks - (1 - taus))
    assert ((optimum.ranks >= 0) & (optimum.ranks <= 1)).all()
    assert np.abs(multipliers @ design).max() < 1e-9 * weights.sum()
    loss = check_loss(residuals, weights, taus)
    assert multipliers @ outcome == pytest.approx(loss, rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("seed", range(120))
def test_the_loss_is_that_of_linprog(seed):
    design, given, outcome, weights, taus, unit = random_problem(seed)
    rows, terms = design.shape
    if np.linalg.matrix_rank(design[weights > 0]) < terms:
        with pytest.raises(lf.InputError, match=r"collinear|is 0|fewer"):
            QuantileProgram(given, outcome, weights)
        return
    optimum = QuantileProgram(given, outcome * unit, weights).solve(taus)
    residuals = outcome - given @ optimum.coefficients / unit
    expected = linprog(
        np.concatenate([np.zeros(terms), weights * taus, weights * (1 - taus)]),
        A_eq=sparse.hstack([design, sparse.eye(rows), -sparse.eye(rows)]),
        b_eq=outcome,
        bounds=[(None, None)] * terms + [(0, None)] * (2 * rows),
    )
    assert check_loss(residuals, weights, taus) == pytest.approx(expected.fun, rel=1e-8, abs=1e-9)
    assert optimum.loss / unit == pytest.approx(expected.fun, rel=1e-8, abs=1e-9)
    assert_certified(design, outcome, weights, taus, optimum, residuals)


@pytest.mark.parametrize("seed", range(30))
def test_large_problems_are_certified_from_cold_and_from_a_bad_start(seed):
    design, given, outcome, weights, taus, _ = random_problem(seed, rows=30_000)
    program = QuantileProgram(given, outcome, weights)
    for start in (None, program.solve(0.97).coefficients):
        optimum = program.solve(taus, start)
        residuals = outcome - given @ optimum.coefficients
        assert_certified(design, outcome, weights, taus, optimum, residuals)


def test_a_raw_cubic_in_age_beside_income_in_dollars():
    generator = np.random.default_rng(1)
    age, income = generator.integers(25, 65, 5000), generator.lognormal(11, 1, 5000)
    raw = np.column_stack([np.vander(age, 4), income])
    tame = np.column_stack([np.vander((age - 45) / 10, 4), income / 1e5])
    outcome = tame.sum(axis=1) + generator.normal(size=5000)
    fits = [x @ QuantileProgram(x, outcome).solve(0.3).coefficients for x in (raw, tame)]
    assert np.allclose(*fits, rtol=0, atol=1e-9)


def test_a_collinear_term_is_named():
    design = np.random.default_rng(1).normal(size=(50, 4))
    design[:, 3] = design[:, 0] - 2 * design[:, 2]
    with pytest.raises(lf.InputError, match="term d is collinear with a, c"):
        QuantileProgram(design, design[:, 1], names=list("abcd"))


@pytest.mark.parametrize("seed", range(4))
def test_several_quantiles_depend_on_neither_threads_nor_each_other(seed, monkeypatch):
    generator = np.random.default_rng(seed)
    design = np.column_stack([np.ones(30_000), generator.integers(0, 3, (30_000, 7))])
    outcome = np.round(design.sum(axis=1) + generator.normal(size=30_000), seed)  # optima may tie
    quantiles, weights = [0.9, 0.1, 0.5, 0.1, 0.02], np.ones(30_000)
    program = QuantileProgram(design, outcome)
    for threads in "1", "3":
        monkeypatch.setenv("LIFEFOLIO_THREADS", threads)
        for quantile, optimum in zip(quantiles, program.solve_each(quantiles), strict=True):
            residuals = outcome - design @ optimum.coefficients
            assert_certified(design, outcome, weights, quantile, optimum, residuals)
            alone = QuantileProgram(design, outcome).solve(quantile)
            assert np.array_equal(optimum.coefficients, alone.coefficients)


def test_a_design_without_a_constant_in_column_order():
    generator = np.random.default_rng(2)
    design = np.asfortranarray(generator.normal(size=(9000, 70)))
    outcome, weights = design[:, 0] + generator.exponential(size=9000), np.ones(9000)
    optimum = QuantileProgram(design, outcome).solve(0.8)
    residuals = outcome - design @ optimum.coefficients
    assert_certified(design, outcome, weights, 0.8, optimum, residuals)
