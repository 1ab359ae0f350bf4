import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr, ndtri

from lifefolio import InputError, LifefolioWarning
from lifefolio.estimation.earnings.sieve import factors
from lifefolio.estimation.earnings.sieve.chains import settled
from lifefolio.estimation.earnings.sieve.hermite import Hermite
from lifefolio.estimation.earnings.sieve.quantiles import Sieve
from lifefolio.estimation.earnings.sieve.sampler import TARGET, Sampler
from lifefolio.estimation.earnings.sieve.waves import Waves

RANKS = np.array([0.2, 0.5, 0.8])
SIEVE = Sieve(RANKS, np.array([[-0.5, 0, 1], [0.2, 0.9, 0.4], [0.1, 0, 0]]), 0.4, 0.7)


def quadratic(eta, count=1):
    return np.vander(np.broadcast_to(eta, count), 3, increasing=True)


def density(outcome, eta):
    design = quadratic(eta, len(eta))
    return (SIEVE.cdf(design, outcome + 1e-7) - SIEVE.cdf(design, outcome - 1e-7)) / 2e-7


def test_a_sieve_s_quantile_cdf_mean_and_fit_agree():
    generator = np.random.default_rng(0)
    ranks, design = generator.random(60_000), quadratic(generator.uniform(0, 0.5, 60_000), 60_000)
    outcome = SIEVE.quantile(design, ranks)
    assert SIEVE.cdf(design, outcome) == pytest.approx(ranks)
    assert SIEVE.mean(design).mean() == pytest.approx(outcome.mean(), abs=0.01)
    found = Sieve.fit(design, outcome, RANKS)
    assert found.knots(design[:9]) == pytest.approx(SIEVE.knots(design[:9]), abs=0.04)
    assert found.flat()[-2:] == pytest.approx([0.4, 0.7], rel=0.03)


def test_hermite_terms_and_derivatives():
    basis = Hermite(("x", "z"), (3, 1), (1.0, 0.0), (2.0, 1.0))
    assert basis(5, 3)[0, basis.terms.index("He3(x):He1(z)")] == (2**3 - 3 * 2) * 3
    assert basis(5, 3, derivative=0) == pytest.approx((basis(5.001, 3) - basis(4.999, 3)) / 0.002)


def test_gaps_become_sites_without_rows():
    table = pd.DataFrame({"id": [7, 3, 3, 7, 3, 7], "age": [44, 36, 30, 40, 32, 42]})
    waves = Waves.of(table, "id", "age")
    assert list(waves.rows) == [2, 4, -1, 1, 3, 5, 0] and waves.years == 2
    assert list(waves.ages[:4]) == [30, 32, 34, 36] and list(waves.households) == [0] * 4 + [1] * 3
    with pytest.raises(InputError, match="repeats id 3 at age 36"):
        Waves.of(pd.concat([table, table[1:2]]), "id", "age")
    with pytest.raises(InputError, match="too few waves"):
        Waves.of(table[:2], "id", "age")


def test_noisy_ages_and_a_stray_year_leave_the_step_alone():
    generator, years = np.random.default_rng(0), np.tile([0, 2, 4, 6], 300)
    table = pd.DataFrame({"id": np.arange(1200) // 4, "year": years + (np.arange(1200) == 3)})
    for noise in (generator.integers(2, size=1200), generator.uniform(-0.4, 0.4, 1200)):
        for wave in (None, "year"):
            with pytest.warns(LifefolioWarning, match="2 apart"):
                waves = Waves.of(table.assign(age=30 + years + noise), "id", "age", wave)
            assert waves.years == 2 and waves.seen.all()


@pytest.mark.parametrize("is_logit", [False, True])
def test_draws_have_the_moments_of_the_posterior_on_a_grid(is_logit, monkeypatch):
    count = 6000
    waves = Waves(np.arange(count).repeat(2), np.zeros(2 * count), np.arange(2 * count), 1.0)
    first, second, ones = np.arange(0, 2 * count, 2), np.arange(1, 2 * count, 2), np.ones(count)

    def selected(eta):
        return np.column_stack([quadratic(eta, count) @ SIEVE.coefficients, (0.3 - eta) * ones])

    parts = [
        factors.normal_factor(1.2, lambda _: 0.2 * ones, 0, own=first, base=1.0, sign=-1),
        factors.sieve_factor(SIEVE, lambda eta: quadratic(eta, count), 2, own=second, given=first),
        factors.chance_factor(lambda eta: (1 - eta) * ones, 1, first, is_logit),
        factors.selected_factor(SIEVE, selected, 2, second, 0.8 * ones, -0.6, is_logit),
    ]
    a, b = (each.ravel() for each in np.meshgrid(*[np.linspace(-6, 6, 601) + 1e-3] * 2))
    link, outcome = expit if is_logit else ndtr, np.full(len(b), 0.8)
    rank = SIEVE.cdf(quadratic(b, len(b)), outcome)
    mass = np.exp(-(((0.8 - a) / 1.2) ** 2) / 2) * density(b, a) * link(1 - a) * density(outcome, b)
    mass *= ndtr((ndtri(link(0.3 - b)) + 0.6 * ndtri(rank)) / 0.8)
    draws = []
    for threads in ("1", "3"):
        monkeypatch.setenv("LIFEFOLIO_THREADS", threads)
        sampler = Sampler(waves, np.sin(np.arange(2 * count)), np.random.default_rng(1))
        draws.append([sampler.draw(parts, 15) for _ in range(8)][-1])
    assert np.array_equal(*draws) and sampler.acceptance == pytest.approx(TARGET, abs=0.02)
    x, y = draws[0].reshape(-1, 2).T
    for ours, exact in [(x, a), (y, b), (x * y, a * b), (x**2, a**2), (y**2, b**2)]:
        assert abs(ours.mean() - np.average(exact, weights=mass)) < 3.5 * ours.std() / count**0.5


def test_a_trend_has_not_settled():
    noise = np.random.default_rng(0).normal(size=200)
    assert settled(pd.DataFrame({"a": noise, "fixed": 1.0}))[0]
    is_settled, words = settled(pd.DataFrame({"a": noise, "b": noise + np.arange(200) / 5}))
    assert not is_settled and "b moves most" in words
