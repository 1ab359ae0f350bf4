import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import lifefolio as lf
from lifefolio import estimation as est
from tests.shared_data import shared

TABLE_1 = {"mu": 6.9049, "omega": 0.003, "phi": 0.0444, "sigma": 0.005}
PERSISTENT = {"mu": 3.0, "omega": 0.004, "phi": 0.8, "sigma": 0.0034}


def variance_of(latent, omega):
    return np.where(latent >= omega, latent, omega**2 / (omega + np.abs(omega - latent)))


def simulated(dates, seed, mu, omega, phi, sigma):
    v, u = np.random.default_rng(seed).normal(size=(2, dates))
    latent = [sigma * v[0] / np.sqrt(1 - phi**2)]
    for shock in v[1:]:
        latent.append(phi * latent[-1] + sigma * shock)
    variance = variance_of(omega + np.array(latent), omega)
    return mu * variance + np.sqrt(variance) * u


def plain_filter(returns, mu, omega, phi, sigma, points=801):
    """Return the log likelihood and the filtered and smoothed means, on a dense even grid."""
    sd = sigma / np.sqrt(1 - phi**2)
    latent = np.linspace(-8 * sd, 8 * sd, points)
    step, variance = latent[1] - latent[0], variance_of(omega + latent, omega)
    move = norm.pdf(latent, phi * latent[:, None], sigma) * step
    density = np.nan_to_num(norm.pdf(returns[:, None], mu * variance, np.sqrt(variance)), nan=1)
    forward, backward = [norm.pdf(latent, 0, sd) * step * density[0]], [np.ones(points)]
    for now, then in zip(density[1:], density[:0:-1], strict=True):
        forward.append(forward[-1] @ move * now)
        backward.insert(0, move @ (then * backward[0]))
    forward = np.array(forward)
    both = forward * backward
    return np.log(forward[-1].sum()), *(p @ variance / p.sum(axis=1) for p in (forward, both))


@pytest.fixture
def market():
    table = pd.read_csv(shared("returns_quarterly.csv"), index_col="quarter")["1984Q1":"2017Q1"]
    return np.log(table["stock_return"] / table["bond_return"])


def test_the_market_meets_the_reference(market):
    assert est.filter_volatility(market, TABLE_1).loglik == pytest.approx(156.034, abs=1e-3)
    fit = est.fit_volatility(market)
    assert fit.converged
    assert fit.loglik == pytest.approx(164.704, abs=1e-3)
    assert list(fit.params) == pytest.approx([3.12894, 0.004089, 0.81237, 0.003392], rel=2e-3)
    assert est.filter_volatility(market, fit).loglik == pytest.approx(fit.loglik)


@pytest.mark.parametrize("phi", [-0.7, 0.0, 0.8, 0.98])
def test_the_grid_agrees_with_a_dense_one_across_missing_dates(phi):
    params = PERSISTENT | {"phi": phi}
    returns = simulated(40, 1, **params)
    returns[[0, 7, 8, 39]] = np.nan
    loglik, filtered, smoothed = plain_filter(returns, **params)
    states = est.filter_volatility(returns, params)
    assert states.loglik == pytest.approx(loglik, abs=1e-3)
    assert states.means()["filtered"].to_numpy() == pytest.approx(filtered, rel=1e-3)
    assert states.means()["smoothed"].to_numpy() == pytest.approx(smoothed, rel=1e-3)
    assert states.predicted[7] == pytest.approx(states.filtered[7])
    assert states.ahead[6] == pytest.approx(states.predicted[7])
    assert states.nobs == 36


@pytest.mark.parametrize("method", ["grid", "particle"])
def test_a_constant_variance_is_normal(method):
    returns = simulated(10, 2, **PERSISTENT)
    states = est.filter_volatility(returns, PERSISTENT | {"sigma": 0}, method=method, seed=1)
    assert states.loglik == pytest.approx(norm.logpdf(returns, 0.012, 0.004**0.5).sum())
    assert states.means().to_numpy() == pytest.approx(0.004)


def test_particles_agree_with_the_grid_within_their_own_error():
    returns = simulated(25, 3, **PERSISTENT)
    returns[5] = np.nan
    exact = est.filter_volatility(returns, PERSISTENT)
    settings = {"method": "particle", "particles": 2000, "paths": 500}
    runs = [est.filter_volatility(returns, PERSISTENT, seed=s, **settings) for s in range(20)]
    for read in (lambda states: states.loglik, lambda states: states.means().to_numpy()):
        found = np.array([read(run) for run in runs])
        error = found.std(axis=0, ddof=1) / np.sqrt(len(runs))
        assert (np.abs(found.mean(axis=0) - read(exact)) < 4.5 * error).all()
        assert (error < 0.02 * np.abs(read(exact))).all()


def test_a_long_series_gives_back_its_parameters():
    returns = simulated(1500, 4, **PERSISTENT)
    returns[::50] = np.nan
    fit = est.fit_volatility(returns)
    assert (fit.converged, fit.nobs) == (True, 1470)
    assert "steps over: 30" in fit.summary()
    assert ((fit.params - pd.Series(PERSISTENT)).abs() < 3 * fit.std_errors).all()


def test_standard_errors_are_those_of_the_likelihood_by_differences():
    returns = simulated(200, 5, **PERSISTENT)
    fit = est.fit_volatility(returns)
    steps = np.diag(fit.std_errors * 0.02)

    def at(step):
        return est.filter_volatility(returns, fit.params + step).loglik

    second = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
    cov = steps @ np.linalg.inv(-np.array(second) / 4) @ steps
    assert np.sqrt(np.diag(cov)) == pytest.approx(fit.std_errors.to_numpy(), rel=0.01)


def test_the_simulated_maximum_lies_near_the_exact_one():
    returns = simulated(60, 5, **PERSISTENT)
    exact = est.fit_volatility(returns)
    fit = est.fit_volatility(returns, method="particle", particles=1000, seed=1)
    assert fit.converged
    assert (fit.params != exact.params).all()
    assert ((fit.params - exact.params).abs() < 0.5 * exact.std_errors).all()


def test_returns_of_one_size_have_a_constant_variance():
    with pytest.warns(lf.LifefolioWarning, match="constant variance fits best"):
        fit = est.fit_volatility(0.002 + 0.05 * np.tile([1, 1, -1, -1], 10))
    assert list(fit.params) == pytest.approx([0.8, 0.0025, 0, 0])


def test_a_likelihood_without_a_maximum_is_reported():
    returns = simulated(60, 5, **PERSISTENT)
    returns[:30] = 0
    with pytest.warns(lf.LifefolioWarning, match="search stopped"):
        assert not est.fit_volatility(returns).converged


GOOD = pd.Series(simulated(30, 6, **PERSISTENT), pd.period_range("1990Q1", periods=30, freq="Q"))


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (100 * GOOD, "not in percent"),
        (1 + GOOD, "gross returns or percent"),
        (GOOD[:10], "has 10 values"),
        (0 * GOOD, "is always"),
        (GOOD * np.nan, "missing at every date"),
        (GOOD.drop(GOOD.index[3]), "from 1990Q3 to 1991Q1"),
        (GOOD.drop(GOOD.index[3]).rename(str), "from 1990Q3 to 1991Q1"),
        (GOOD.drop(GOOD.index[3]).to_timestamp(), "evenly spaced"),
        (GOOD[::-1], "in order"),
        ([0.1, "x"], "holds x at 1"),
        (np.zeros((30, 2)), "one series"),
        (pd.DataFrame({"a": GOOD, "b": GOOD}), "one series"),
    ],
)
def test_bad_returns_are_refused(returns, message):
    with pytest.raises(lf.InputError, match=message):
        est.fit_volatility(returns)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"mu": 1}, "has no omega, phi, sigma"),
        (TABLE_1 | {"phi": 1}, "phi is 1"),
        (TABLE_1 | {"sigma": -1}, "sigma is -1"),
        (TABLE_1 | {"omega": np.nan}, "omega is nan"),
        (TABLE_1 | {"omega": 1e-6, "sigma": 1e-7}, "all but impossible"),
        ([1, 2, 3, 4], "must be an Economy"),
    ],
)
def test_bad_parameters_are_refused(params, message):
    with pytest.raises(lf.InputError, match=message):
        est.filter_volatility(GOOD, params)
