"""The auxiliary model against scipy's densities, finite differences and plain simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lifefolio as lf
from lifefolio.estimation.base.returns import Growth
from lifefolio.estimation.participation import exogenous, growth
from lifefolio.estimation.participation.matching import GrowthRates
from lifefolio.estimation.participation.mixture import Mixture
from lifefolio.estimation.participation.volatility import ReturnProcess

TRUTH = lf.load_economy("czellar-garcia-le-grand")
VARIANTS = ["limited", "unlimited", "constant-volatility"]


@pytest.fixture(scope="module")
def rows():
    return GrowthRates.of(
        Growth.of(*lf.simulate_economy(TRUTH, households=4_000, periods=30, seed=3))
    )


def differences(function, point):
    steps = 1e-5 * np.diag(np.maximum(np.abs(point), 1e-2))
    return np.array([(function(point + s) - function(point - s)) / (2 * s.sum()) for s in steps])


def some_point(mixture):
    table = np.array([[0.1, 1, -2, 3, -1], [0.02, 2, 0.3, -1, -0.7], [-0.01, 0.5, 0.1, 2, -1.7]])
    table = table[-len(mixture.types) :, [*range(len(mixture.terms)), 4]]
    return np.append(table, np.log([6, 1.3]) if len(mixture.types) > 1 else [])


def test_mixture_is_the_density_of_the_paper(rows):
    mixture = Mixture(rows, "limited", "lagged")
    point, dates = some_point(mixture), rows.by_row(rows.dates)
    table = point[:15].reshape(3, 5)
    before = rows.excess[dates - 1]
    terms = np.column_stack([dates**0, rows.bond[dates], rows.excess[dates], before**2])
    n, b, s = (stats.t.pdf(rows.growth, 3, terms @ row[:4], np.exp(row[4])) for row in table)
    saves = np.where(rows.income_before > 0, (1 - np.exp(-6 * rows.income_before)) ** 2, 0)
    buys = (1 - np.exp(-1.3 * np.exp(before))) ** 2
    density = (1 - saves) * n + saves * (1 - buys) * b + saves * buys * s
    assert (rows.income_before < 0).any()
    assert mixture.loglik(point)[0] == pytest.approx(rows.weight @ np.log(density), rel=1e-12)


@pytest.mark.parametrize("proxy", ["current", "lagged"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_mixture_score_agrees_with_differences(rows, variant, proxy):
    mixture = Mixture(rows, variant, proxy)
    point = some_point(mixture)
    expected = differences(lambda at: mixture.loglik(at)[0], point)
    np.testing.assert_allclose(mixture.loglik(point)[1], expected, rtol=1e-6, atol=1e-5)


def test_income_score_agrees_with_differences_of_scipys_density(rows):
    def loglik(at):
        mean = at[0] + at[1] * rows.income_before
        return rows.weight @ stats.t.logpdf(rows.income, 3, mean, np.exp(at[2]))

    point = np.array([0.03, 0.95, -1.5])
    height, score = exogenous.income_loglik(rows.income_before, rows.income, rows.weight, point)
    assert height == pytest.approx(loglik(point), rel=1e-12)
    np.testing.assert_allclose(score, differences(loglik, point), rtol=1e-6)


@pytest.mark.parametrize("point", [[5, 0.002, 0.2, 6], [5, 0.002]])
def test_return_score_agrees_with_differences_of_scipys_density(rows, point):
    now, before, point = rows.excess[1:], rows.excess[:-1], np.array(point)

    def loglik(at):
        variance = at[1] + (at[2] * before**2 if at.size > 2 else 0)
        law = stats.t(at[3]) if at.size > 2 else stats.norm()
        return np.sum(law.logpdf((now - at[0] * variance) / variance**0.5) - np.log(variance) / 2)

    heights, scores = exogenous.arch_logliks(now, before, point)
    assert heights.sum() == pytest.approx(loglik(point), rel=1e-12)
    np.testing.assert_allclose(scores.sum(axis=1), differences(loglik, point), rtol=1e-6)


def test_spells_follow_the_households(rows):
    follows = rows.previous >= 0
    assert (~follows).sum() == 4_000
    assert (rows.income[rows.previous[follows]] == rows.income_before[follows]).all()


def test_integrated_score_is_the_mean_of_drawn_scores(rows):
    """Draw types and ε from the structural parameters, as the paper does."""
    mixture, generator = Mixture(rows, "limited", "lagged"), np.random.default_rng(1)
    point, market = some_point(mixture), generator.standard_normal((2, 1, 30))
    paths = exogenous.simulate_returns(ReturnProcess(7, 0.003, 0.3, 0.005), market)
    variance, excess = paths.variance, paths.excess
    score = growth.SimulatedScore(mixture, point, [rows.income_before], paths)
    names = "mean_{0} 1/gamma_{0} sigma_{0}/gamma_{0} psi_{0}/gamma_{0} kappa_{0}*omega/gamma_{0}"
    names = [name.format(x) for x in "nbs" for name in names.split()]
    values = [0.05, 0.4, 0.3, -2, 0.25, 0, 2, 0.7, -0.3, 0.04, 0.01, 0.6, 0.2, -0.4, 0.05, 7, 1.4]
    named = dict(zip([*names, "bond_slope", "stock_slope"], values, strict=True))
    economy = TRUTH.replace(growth.structural_parameters(named, score))

    dates = rows.by_row(rows.dates)
    cumulative = economy.type_chances(rows.income_before, np.exp(excess[0, dates - 1])).cumsum(
        axis=1
    )
    surprise = (np.sqrt(variance) * market[0])[0, dates]
    drawn = []
    for _ in range(300):
        kinds = (generator.random((dates.size, 1)) > cumulative[:, :2]).sum(axis=1)
        beta, gamma, kappa, psi, sigma = (
            economy.by_type(name)[kinds] for name in ("beta", "gamma", "kappa", "psi", "sigma")
        )
        rates = np.log(beta) + rows.bond[dates] + kappa * variance[0, dates] + psi * surprise
        rates = (rates + sigma * generator.standard_normal(dates.size)) / gamma
        sample = replace(rows, growth=rates, excess=excess[0])
        drawn.append(Mixture(sample, "limited", "lagged").loglik(point)[1])
    gaps = (score(np.array(values)) - np.mean(drawn, axis=0)) / stats.sem(drawn)
    assert np.abs(gaps).max() < 3.5
