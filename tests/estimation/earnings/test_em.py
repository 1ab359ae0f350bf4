import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr, ndtri

from lifefolio.estimation.earnings.em import (
    BINARY,
    NORMAL,
    SELECTED,
    SIEVE,
    TARGET_ACCEPTANCE,
    Factor,
    Sampler,
    convergence,
)
from lifefolio.estimation.earnings.panel import Waves
from tests.estimation.earnings.known import KNOWN, cdf, quadratic


def density(outcome, eta):
    design = quadratic(eta, len(eta))
    return (cdf(design, outcome + 1e-7) - cdf(design, outcome - 1e-7)) / 2e-7


@pytest.mark.parametrize("is_logit", [False, True])
def test_draws_have_the_moments_of_the_posterior_on_a_grid(is_logit, monkeypatch):
    count = 6000
    waves = Waves(np.arange(count).repeat(2), np.zeros(2 * count), np.arange(2 * count), 1.0)
    first, second, ones = np.arange(0, 2 * count, 2), np.arange(1, 2 * count, 2), np.ones(count)

    def selected(eta):
        return np.column_stack([quadratic(eta, count) @ KNOWN.coefficients, (0.3 - eta) * ones])

    def knots(eta):
        return quadratic(eta, count) @ KNOWN.coefficients

    parts = [
        Factor(NORMAL, lambda _: 0.2 * ones, sd=1.2, own=first, base=1.0, sign=-1),
        Factor(SIEVE, knots, 2, sieve=KNOWN, own=second, given=first),
        Factor(BINARY, lambda eta: (1 - eta) * ones, 1, given=first, is_logit=is_logit),
        Factor(
            SELECTED, selected, 2, sieve=KNOWN, given=second, base=0.8, rho=-0.6, is_logit=is_logit
        ),
    ]
    a, b = (each.ravel() for each in np.meshgrid(*[np.linspace(-6, 6, 601) + 1e-3] * 2))
    link, outcome = expit if is_logit else ndtr, np.full(len(b), 0.8)
    rank = cdf(quadratic(b, len(b)), outcome)
    mass = np.exp(-(((0.8 - a) / 1.2) ** 2) / 2) * density(b, a) * link(1 - a) * density(outcome, b)
    mass *= ndtr((ndtri(link(0.3 - b)) + 0.6 * ndtri(rank)) / 0.8)
    draws = []
    for threads in ("1", "3"):
        monkeypatch.setenv("LIFEFOLIO_THREADS", threads)
        sampler = Sampler(waves, np.sin(np.arange(2 * count)), np.random.default_rng(1))
        draws.append([sampler.draw(parts, 15) for _ in range(8)][-1])
    assert np.array_equal(*draws) and sampler.acceptance == pytest.approx(
        TARGET_ACCEPTANCE, abs=0.02
    )
    x, y = draws[0].reshape(-1, 2).T
    for ours, exact in [(x, a), (y, b), (x * y, a * b), (x**2, a**2), (y**2, b**2)]:
        assert abs(ours.mean() - np.average(exact, weights=mass)) < 3.5 * ours.std() / count**0.5


def test_a_trend_has_not_settled():
    noise = np.random.default_rng(0).normal(size=200)
    assert convergence(pd.DataFrame({"a": noise, "fixed": 1.0}))[0]
    is_settled, words = convergence(pd.DataFrame({"a": noise, "b": noise + np.arange(200) / 5}))
    assert not is_settled and "b moves most" in words
