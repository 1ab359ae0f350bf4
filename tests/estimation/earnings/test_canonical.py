import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import lifefolio as lf
from tests.shared_data import shared

est = lf.estimation
TRUTH = [0.9, 0.25, 0.4, 0.2]
PROCESS = est.Canonical(*TRUTH, years=2)


def ragged(households, seed=1):
    return PROCESS.simulate(households, 7, seed=seed).sample(frac=0.7, random_state=seed)


def test_the_psid_gives_the_reference_figures():
    data = pd.read_csv(shared("psid_earnings.csv"))
    fit = est.fit_earnings(data, "canonical", "person", "age", "log_earnings")
    assert fit.params.tolist() == pytest.approx([0.889297, 0.231332, 0.408515, 0.239547], abs=1e-5)
    assert fit.process.years == 2
    observed = est.quantile_autoregression(data, "person").persistence_surface().to_numpy()
    assert observed[::10, ::10].ravel() == pytest.approx([1.00, 0.24, 0.33, 1.01], abs=0.005)


def test_the_filter_gives_the_joint_normal_likelihood_across_gaps():
    data = ragged(80)
    fit = est.fit_earnings(data, wave="wave")
    rho, transitory, initial, persistent = fit.params
    lags = np.subtract.outer(np.arange(7), np.arange(7))
    loadings = np.tril(rho ** np.abs(lags)) * np.r_[initial, [persistent] * 6]
    cov = loadings @ loadings.T + transitory**2 * np.eye(7)
    total = 0
    for _, rows in data.groupby("household"):
        at = (rows.wave - rows.wave.min()).to_numpy()
        total += multivariate_normal(cov=cov[np.ix_(at, at)]).logpdf(rows.log_earnings)
    assert fit.loglik == pytest.approx(total)


def test_a_panel_with_gaps_gives_back_the_truth():
    data = PROCESS.simulate(3000, 7, seed=2)
    data.loc[(data.wave > 1) & (np.random.default_rng(0).random(len(data)) < 0.3), "age"] = np.nan
    with pytest.warns(lf.LifefolioWarning, match="where age is missing"):
        fit = est.fit_earnings(data)
    assert fit.converged and (abs(fit.params - TRUTH) < 3 * fit.std_errors).all()
    assert fit.persistence(0.2, 0.7) == pytest.approx(fit.params["persistence"])
    assert fit.skewness(0.2) == pytest.approx(0, abs=1e-12)
    assert len(fit.simulate(2, seed=1)) == 2 * fit.nobs


def test_the_bootstrap_agrees_with_the_sandwich():
    data = ragged(400)
    plain, drawn = est.fit_earnings(data), est.fit_earnings(data, bootstrap=50, seed=1)
    assert drawn.std_errors.tolist() == pytest.approx(plain.std_errors.tolist(), rel=0.3)


def test_controls_are_taken_out_by_least_squares():
    data = ragged(300)
    data["college"] = data.household % 2
    data["log_earnings"] += 10 + 0.5 * data.college
    expected = data.log_earnings - data.groupby("college").log_earnings.transform("mean")
    assert np.allclose(est.earnings_residuals(data, controls="C(college)"), expected)
    direct = est.fit_earnings(data.assign(log_earnings=expected))
    assert np.allclose(est.fit_earnings(data, controls="college").params, direct.params, atol=1e-5)
    with pytest.warns(lf.LifefolioWarning, match="has a mean of 10"):
        est.fit_earnings(data)


def test_an_sd_at_zero_is_named():
    data = est.Canonical(0.8, 0, 0.4, 0.2).simulate(500, 6, seed=1)
    data["log_earnings"] += 0.5 * data.groupby("household").log_earnings.shift(fill_value=0)
    with pytest.warns(lf.LifefolioWarning, match="transitory_sd is at its bound"):
        fit = est.fit_earnings(data)
    assert fit.std_errors.isna().tolist() == [False, True, False, False]


def test_the_autoregression_finds_the_attenuated_slope():
    stationary = est.Canonical(0.8, 0.3, 0.5, 0.3)
    fit = est.quantile_autoregression(stationary.simulate(5000, 5, seed=1))
    assert np.abs(fit.persistence_surface() - 0.8 * 0.25 / 0.34).max(axis=None) < 0.04
    assert np.abs(fit.skewness([0.1, 0.5, 0.9])).max() < 0.04


@pytest.mark.parametrize("process", ["canonical", "nonlinear"])
@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda data: data[data.wave < 3], {}, "too few waves"),
        (lambda data: data[data.wave == 1], {}, "too few waves"),
        (lambda data: pd.concat([data, data.tail(1)]), {"wave": "wave"}, "repeats household 99"),
        (lambda data: data.assign(log_earnings=-np.inf), {}, "must hold finite numbers"),
        (lambda data: data.assign(log_earnings=1.0), {}, "does not vary"),
        (lambda data: data.assign(age=40), {"wave": "wave"}, "age must rise"),
        (lambda data: data, {"earnings": "log_earning"}, "Did you mean log_earnings"),
        (lambda data: data, {"controls": "y ~ age"}, "terms of a formula"),
        (lambda data: data, {"degrees": 3}, "one for η and one for age"),
    ],
)
def test_bad_input_is_named(process, change, keys, message):
    with pytest.raises(lf.InputError, match=message):
        est.fit_earnings(change(PROCESS.simulate(100, 4, seed=1)), process, **keys)


@pytest.mark.parametrize("estimator", [est.fit_earnings, est.quantile_autoregression])
def test_the_summary_names_the_columns(estimator):
    data = ragged(300).rename(columns={"household": "person", "log_earnings": "pay"})
    facts = estimator(data, household="person", earnings="pay", wave="wave").facts()
    assert facts["Columns"] == "household = person; age = age; earnings = pay; wave = wave"
    assert facts["Weighted"].startswith("no")
