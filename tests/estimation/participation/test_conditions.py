from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import lifefolio as lf
from lifefolio import estimation as est
from tests.shared_data import shared

ECONOMY = lf.load_economy("czellar-garcia-le-grand")
PRINTED_ORDER = ["T3", "T2", "T1", "T6", "T5", "T4"]  # bonds and then stocks, for n, b and s
STOCK = np.exp(0.07 * np.random.default_rng(1).normal(size=24))
RETURNS = pd.DataFrame(
    {"period": range(1, 25), "stock_return": STOCK, "bond_return": np.linspace(1, 1.01, 24)}
)
EXCESS = np.log(RETURNS["stock_return"] / RETURNS["bond_return"])


@pytest.fixture
def market():
    table = pd.read_csv(shared("returns_quarterly.csv")).rename(columns={"quarter": "period"})
    return table[table["period"].between("1984Q1", "2017Q1")]


def test_stationary_volatility_meets_the_reference():
    means = est.euler_conditions(SimpleNamespace(economy=ECONOMY)).loc[PRINTED_ORDER, "mean"]
    assert list(means) == pytest.approx([0.6920, 1.0227, 0.9376, 0.7163, 1.0559, 0.9684], abs=2e-4)
    costs = est.participation_cost(ECONOMY, bond_return=[1, 1.003, 1.01])["cost"]
    assert list(costs) == pytest.approx([0.0536, 0.0560, 0.0619], abs=1e-4)


def test_portfolios_meet_the_reference_and_the_appendix():
    reference = {
        "ME1 BM3": (107.324, [0.2578, 0.9746, 0.7697, 0.2704, 0.9979, 0.7910]),
        "ME3 BM3": (134.270, [0.3912, 0.9984, 0.8476, 0.4082, 1.0224, 0.8703]),
        "BIG LoBM": (141.671, [0.4395, 1.0034, 0.8655, 0.4568, 1.0259, 0.8870]),
    }
    stocks, factors = (
        lf.read_french(shared(f"french/{name}.CSV"), frequency="quarterly")["1984Q1":"2017Q1"]
        for name in ("25_Portfolios_5x5", "F-F_Research_Data_Factors")
    )
    excess = np.log1p(stocks[list(reference)]).sub(np.log1p(factors["RF"]), axis=0)
    table = est.euler_portfolios(ECONOMY, excess).set_index(["portfolio", "test"])
    assert table["converged"].all()
    for name, (loglik, means) in reference.items():
        found = table.loc[name].loc[PRINTED_ORDER]
        assert found["loglik"].iloc[0] == pytest.approx(loglik, abs=1e-3)
        assert list(found["mean"]) == pytest.approx(means, abs=5e-4)
    brackets = [0.2181, 0.0447, 0.1428, 0.2231, 0.0315, 0.1342]
    assert list(table.loc["ME1 BM3"].loc[PRINTED_ORDER, "sd"]) == pytest.approx(brackets, rel=0.02)


def test_the_markets_cost_follows_the_reference_at_its_bond_returns(market):
    table = est.participation_cost(ECONOMY, market)
    assert len(table) == 132
    # phi is near 0, so predicted volatility is close to stationary.
    line = np.interp(table["bond_return"].mean(), [1, 1.003, 1.01], [0.0536, 0.0560, 0.0619])
    assert table["cost"].mean() == pytest.approx(line, abs=2e-4)


def test_predicted_states_give_the_papers_verdicts_at_every_date(market):
    counts = est.euler_tests(ECONOMY, market, states="predicted").groupby("test")["holds"].sum()
    assert dict(counts) == {"T1": 133, "T2": 133, "T3": 0, "T4": 133, "T5": 133, "T6": 0}  # §4.3


@pytest.mark.parametrize("states", ["filtered", "predicted"])
def test_a_date_agrees_with_simulated_marginal_utility(states):
    economy = ECONOMY.replace({"phi": 0.8, "sigma": 0.002})
    p, found = economy.params, est.filter_volatility(EXCESS, economy)
    generator = np.random.default_rng(2)
    chances = found.filtered if states == "filtered" else found.predicted[1:]
    variance = generator.choice(found.variance, 200_000, p=chances[9])
    u, own = generator.normal(size=(2, len(variance)))
    bond = RETURNS["bond_return"][10]
    earned = {"bond": bond, "stock": bond * np.exp(p["mu"] * variance + np.sqrt(variance) * u)}

    def growth(x):
        shocks = p[f"sigma_{x}"] * own + p[f"kappa_{x}"] * variance
        shocks += p[f"psi_{x}"] * np.sqrt(variance) * u
        return (p[f"beta_{x}"] * bond * np.exp(shocks)) ** (1 / p[f"gamma_{x}"])

    tests = est.euler_tests(economy, RETURNS, states=states).query("period == 10")
    assert len(tests) == 6
    for row in tests.itertuples():
        x = row.type
        draws = p[f"beta_{x}"] * earned[row.asset] * growth(x) ** -p[f"gamma_{x}"]
        assert abs(row.mean - draws.mean()) < 4 * draws.std() / np.sqrt(len(draws))
    power = 1 - p["gamma_b"]
    outside, inside = (1 + p["beta_b"] * (growth(x) ** power).mean() for x in "bs")
    cost = est.participation_cost(economy, RETURNS, states=states).set_index("period")
    assert cost.loc[10, "bond_return"] == bond
    assert cost.loc[10, "cost"] == pytest.approx((outside / inside) ** (1 / power) - 1, abs=2e-3)


def test_verdicts_use_normal_critical_values_on_the_claimed_side():
    table = est.euler_tests(ECONOMY, EXCESS, significance=0.3)
    z, claim = (table["mean"] - 1) / table["sd"], table["claim"]
    one, two = norm.isf([0.3, 0.15])
    holds = np.select([claim == "< 1", claim == "> 1"], [z < -one, z > one], z.abs() < two)
    assert 0 < holds.mean() < 1
    assert list(table["holds"]) == list(holds)
    inside = table["mean"].between(table["lower"], table["upper"])
    assert list(inside == (claim == "= 1")) == list(holds)


def test_constant_volatility_has_means_but_no_verdicts():
    economy = lf.load_economy("czellar-garcia-le-grand-constant-volatility")
    with pytest.warns(lf.LifefolioWarning, match="no statistic"):
        table = est.euler_conditions(economy, RETURNS)
    assert table.loc["T2", "mean"] == pytest.approx(np.exp((0.2787**2 + 0.0068**2 * 0.0037) / 2))
    assert table["holds"].isna().all()


def test_the_cost_is_continuous_through_log_utility():
    below, at, above = (
        est.participation_cost(ECONOMY.replace({"gamma_b": gamma}), bond_return=1)["cost"][0]
        for gamma in (0.9999, 1, 1.0001)
    )
    assert at == pytest.approx((below + above) / 2, abs=1e-7)


def test_dates_without_returns_are_counted():
    with pytest.warns(lf.LifefolioWarning, match="has no returns: 1"):
        assert 5 not in set(est.participation_cost(ECONOMY, RETURNS.drop(5))["period"])
    with pytest.warns(lf.LifefolioWarning, match="steps over: 1"):
        assert len(est.euler_tests(ECONOMY, RETURNS.drop(5))) == 6 * 24
    late = pd.concat([EXCESS * np.nan, EXCESS], ignore_index=True)
    means = [est.euler_conditions(ECONOMY, series)["mean"].to_numpy() for series in (late, EXCESS)]
    assert means[0] == pytest.approx(means[1], abs=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: est.euler_tests({}, RETURNS), "must come from load_economy"),
        (lambda: est.euler_tests(ECONOMY, RETURNS, states="filter"), "Did you mean filtered"),
        (lambda: est.euler_tests(ECONOMY, RETURNS, significance=5), "significance is 5"),
        (lambda: est.euler_tests(ECONOMY, RETURNS.assign(stock_return=STOCK - 1)), "looks net"),
        (lambda: est.euler_conditions(ECONOMY.replace({"kappa_n": -5000})), "never occur"),
        (lambda: est.euler_portfolios(ECONOMY, pd.DataFrame({"A": 100 * EXCESS})), "Portfolio A"),
        (lambda: est.participation_cost(ECONOMY), "Give either"),
        (lambda: est.participation_cost(ECONOMY, bond_return=0.003), "must be gross"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(lf.InputError, match=message):
        call()


@pytest.mark.parametrize(
    "dates",
    [
        pd.period_range("2000-01", periods=30, freq="M"),
        pd.date_range("2000-01-01", periods=30, freq="MS"),
        pd.period_range("2000-01", periods=30, freq="M").astype(str),
        pd.RangeIndex(1980, 2010),
    ],
)
def test_months_and_years_do_not_meet_quarterly_parameters(dates):
    economy = lf.load_economy()
    panel, returns = lf.simulate_economy(economy, households=1_000, periods=30, seed=1)
    excess = np.log(returns["stock_return"] / returns["bond_return"]).set_axis(dates)
    panel, returns = (each.assign(period=dates[each["period"] - 1]) for each in (panel, returns))
    for call in (
        lambda: lf.estimation.euler_tests(economy, excess),
        lambda: lf.estimation.participation_cost(economy, returns),
        lambda: lf.estimation.limited_participation(panel, returns),
        lambda: lf.estimation.failure_rates(economy, panel, returns),
    ):
        with pytest.raises(lf.InputError, match="per quarter"):
            call()
