import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import norm

import lifefolio as lf
from lifefolio import estimation as est


def market(periods=400, seed=1):
    """Eight portfolios whose mean excess return is 0.01 + 0.02 times their loading, nearly."""
    generator = np.random.default_rng(seed)
    index = pd.period_range("1800Q1", periods=periods, freq="Q")
    loadings, shock = np.linspace(0.2, 1.6, 8), generator.normal(0, 0.04, periods)
    excess = 0.01 + np.outer(0.02 + shock, loadings) + generator.normal(0, 0.03, (periods, 8))
    bond = pd.Series(generator.uniform(0, 0.01, periods), index)
    return pd.DataFrame(excess, index).add(bond, axis=0), pd.Series(1 + shock, index), bond


def test_a_household_on_the_cut_is_split():
    panel = pd.DataFrame({"period": 1, "income": [1.0, 10, 2], "p": [1, 0.1, 0.9], "w": [1, 1, 1]})
    shares = est.income_shares(panel, probability="p", weights="w").loc[1]
    np.testing.assert_allclose(shares, [1 - 1.2 / 3.8, 1.2 / 3.8, 1 / 3.8])
    assert list(shares.index) == ["bottom_90", "top_10", "top_5"]


def test_lognormal_incomes_have_their_known_top_share():
    logs = norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    panel = pd.DataFrame(
        {"period": np.repeat([2, 1], 20_000), "income": np.exp([*logs, *logs / 2])}
    )
    expected = norm.cdf(np.array([0.5, 1]) - norm.ppf(0.9))
    np.testing.assert_allclose(est.income_shares(panel)["top_10"], expected, atol=1e-3)


def test_share_regressions_agree_with_statsmodels():
    generator = np.random.default_rng(2)
    capital = est.capital_share(pd.Series(generator.uniform(95, 110, 60)), base_level=0.56)
    shares = (0.1 + 0.4 * capital + generator.normal(0, 0.01, 60)).to_frame("top")
    ours = est.share_regressions(shares, capital, lags=3).loc["top"]
    model = sm.OLS(shares["top"], sm.add_constant(capital))
    plain, robust = model.fit(), model.fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    (intercept, slope), (first_t, second_t) = plain.params, plain.tvalues
    expected = [intercept, first_t, slope, second_t, robust.tvalues.iloc[1], plain.rsquared]
    np.testing.assert_allclose(ours, [*expected, plain.f_pvalue, 60])


def test_the_factor_never_grows_across_a_gap():
    consumption = pd.Series([1.0, 2, 4, 16, 32], [1, 2, 3, 5, 6])
    capital = pd.Series([0.2, 0.2, 0.4, 0.4, 0.2, 0.2], range(1, 7))
    with pytest.warns(lf.LifefolioWarning, match="1 of the 6 periods"):
        factor = est.capital_share_factor(consumption, capital, 0.1, 0.5, horizon=2)
    assert factor.to_dict() == pytest.approx({3: 4 * 0.3 / 0.2, 5: 4 * 0.2 / 0.3})


def test_two_passes_recover_the_price_with_the_jackknifes_errors():
    returns, factor, bond = market()
    returns[3] += 0.02  # mispriced, so that the pricing errors count
    excess, values = returns.sub(bond, axis=0).to_numpy(), factor.to_numpy()

    def passes(rows):
        loadings = np.polyfit(values[rows], excess[rows], 1)[0]
        return np.polyfit(loadings, excess[rows].mean(axis=0), 1)[::-1]

    ours, rows = est.two_pass(returns, factor, bond, lags=0), np.arange(400)
    jackknife = np.std([passes(rows != row) for row in rows], axis=0) * np.sqrt(399)
    np.testing.assert_allclose(ours.params, passes(rows))
    np.testing.assert_allclose(ours.std_errors, jackknife, rtol=0.01)
    ours = est.two_pass(*market())
    assert (abs(ours.params - [0.01, 0.02]) < 3 * ours.std_errors).all()


def test_a_long_horizon_compounds_the_periods_that_end_at_the_factors_date():
    returns, factor, bond = market(60)
    growth = factor.rolling(4).apply(np.prod).dropna()
    ours = est.two_pass(returns, growth, bond, horizon=4)
    wealth = (1 + returns.assign(bond=bond)).rolling(4).apply(np.prod).dropna()
    loadings = np.polyfit(growth, wealth[returns.columns].sub(wealth["bond"], axis=0), 1)[0]
    means = returns.sub(bond, axis=0).iloc[3:].mean()
    second = sm.OLS(means.to_numpy(), sm.add_constant(loadings)).fit()
    np.testing.assert_allclose([*ours.params, ours.r_squared], [*second.params, second.rsquared])
    assert ours.error_ratio == pytest.approx(np.sqrt(second.ssr / second.uncentered_tss))


def test_the_bootstrap_agrees_with_the_formula_and_repeats():
    given = market()
    drawn = est.two_pass(*given, bootstrap=600, seed=1)
    np.testing.assert_allclose(drawn.std_errors, est.two_pass(*given).std_errors, rtol=0.12)
    assert drawn.intervals().equals(est.two_pass(*given, bootstrap=600, seed=1).intervals())
    known = est.two_pass(*given, bootstrap=600, bootstrap_kind="portfolios", seed=1)
    assert known.std_errors["risk_price"] < drawn.std_errors["risk_price"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, f, b: est.two_pass(100 * r, f, b), "Divide a percent"),
        (lambda r, f, b: est.two_pass(r, f, 1 + b), "take 1 from a gross"),
        (lambda r, f, b: est.two_pass(r, 0 * f + 1, b), "must vary"),
        (lambda r, f, b: est.two_pass(r.iloc[:, :2], f, b), "3 portfolios"),
        (lambda r, f, b: est.two_pass(r, f.reset_index(drop=True), b), "same calendar"),
        (lambda r, f, b: est.two_pass(r, f, b).intervals(), "needs a bootstrap"),
        (lambda r, f, b: est.capital_share(100 * f), "give base_level"),
        (lambda r, f, b: est.capital_share(f / 2, base_level=0.56), "index near 100"),
        (lambda r, f, b: est.income_shares(pd.DataFrame({"period": 1, "income": -f})), "no shares"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(lf.InputError, match=message):
        call(*market(40))
