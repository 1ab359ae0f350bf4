"""Sandwiches where a mass of outcomes lies at a bound, or far away."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtri
from scipy.stats import norm

from lifefolio import estimation as est
from lifefolio.estimation.regression.density import density_at_fit
from tests.selected import selected_data

ROWS = 20_000


def normal_outcome(seed=1, rows=ROWS):
    generator = np.random.default_rng(seed)
    x = generator.uniform(-1, 1, rows)
    return x, 0.05 * x + generator.normal(size=rows), generator.random(rows)


@pytest.mark.parametrize(
    ("spoil", "tau", "transform"),
    [
        (lambda y: np.where(y > ndtri(0.7), 1, expit(y)), 0.25, "logit"),
        (lambda y: np.where(y > ndtri(0.6), 1, expit(y)), 0.5, "logit"),
        (lambda y: np.where(y < ndtri(0.4), 0, expit(y)), 0.75, "logit"),
        (lambda y: np.where(abs(y) > ndtri(0.7), y > 0, expit(y)), 0.5, "logit"),
        (lambda y: y + 1000 * (y > ndtri(0.65)), 0.25, None),
        (lambda y: np.minimum(y, ndtri(0.57)), 0.5, None),
    ],
)
def test_a_mass_beyond_the_quantile_leaves_the_normals_error(spoil, tau, transform):
    x, y, _ = normal_outcome()
    data = pd.DataFrame({"x": x, "y": spoil(y)})
    result = est.quantile_regression("y ~ x", data, tau, transform=transform)
    expected = np.sqrt(tau * (1 - tau) / ROWS) / norm.pdf(ndtri(tau)) / np.array([1, x.std()])
    assert result.std_errors[tau].to_numpy() == pytest.approx(expected, rel=0.1)


def test_a_mass_that_fills_the_middle_half_does_not_starve_the_kernel():
    _, y, draws = normal_outcome()
    outcome = np.where(draws < 0.8, 0, 5 + y)
    fitted = outcome[np.argsort(outcome)[int(0.9 * ROWS)]] + 1e-5 * np.linspace(-1, 1, ROWS)
    density = density_at_fit(outcome, fitted, np.ones(ROWS), 0.9)
    assert density.mean() == pytest.approx(0.2 * norm.pdf(0), rel=0.1)


@pytest.mark.parametrize("estimator", [est.quantile_selection, est.censored_quantile_regression])
def test_two_step_errors_do_not_depend_on_how_far_away_the_top_third_is(estimator):
    data = selected_data(6000, 3, intercept=0.5)
    is_top = data.y - 0.5 * data.x > (data.y - 0.5 * data.x).quantile(0.65)
    options = {"rho_quantiles": [0.2, 0.3, 0.4]} if estimator is est.quantile_selection else {}
    plain, far = (
        estimator("y ~ x", rows, "d ~ x + z", [0.3], **options)
        for rows in (data, data.assign(y=data.y.mask(is_top, 100)))
    )
    assert far.params.to_numpy() == pytest.approx(plain.params.to_numpy(), abs=0.02)
    assert far.std_errors.to_numpy() == pytest.approx(plain.std_errors.to_numpy(), rel=0.2)


@pytest.mark.parametrize("at_top", [0, 0.1])
def test_an_unspoilt_width_is_hall_and_sheathers(at_top):
    _, y, _ = normal_outcome(rows=1000)
    y, z = np.where(y > ndtri(1 - at_top), 14, y), ndtri(0.25)
    h = (1.959964**2 * 1.5 * norm.pdf(z) ** 2 / (2 * z**2 + 1) / 1000) ** (1 / 3)
    low, high = np.sort(y)[[249, 749]]
    width = min(y.std(), (high - low) / 1.349) * (ndtri(0.25 + h) - ndtri(0.25 - h)) / np.sqrt(3)
    density = density_at_fit(y, np.full(1000, low), np.ones(1000), 0.25)
    assert density == pytest.approx(norm.pdf(y, low, width))
