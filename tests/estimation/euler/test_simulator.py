import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import lifefolio as lf
from lifefolio.estimation.euler.simulator import Market


def with_growth(panel, returns):
    following = panel.groupby("household")[["consumption", "period"]].shift(-1)
    rows = panel.assign(
        growth=np.log(following.consumption / panel.consumption), period=following.period
    )
    return rows.dropna().merge(returns, on="period")


@pytest.fixture(scope="module")
def default():
    return lf.simulate_ownership(seed=1)


@pytest.mark.parametrize(
    "market",
    [
        Market(3, 0.99, 0.9, 0.1, 0.5),
        Market(0.6, 1.01, 0, 0.5, 0.5),
        Market(12, 0.9, -0.4, 0.1, 0.12),
    ],
)
@pytest.mark.parametrize("bond", [0.99, 1.02])
def test_both_euler_equations_hold_exactly_at_any_bond_return(market, bond):
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    common, other, own = np.meshgrid(nodes, nodes, nodes, indexing="ij")
    chances = np.einsum("i,j,k", weights, weights, weights) / weights.sum() ** 3
    growth = market.log_growth(bond, common, own)
    factor = market.discount_factor * np.exp(-market.risk_aversion * growth)
    for gross in (bond, market.stock_return(bond, common, other)):
        assert (chances * factor * gross).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("holders_only", [False, True])
def test_the_panels_own_growth_prices_the_returns_of_its_dates(holders_only):
    rows = with_growth(
        *lf.simulate_ownership(20_000, 20_000, seed=2, holders_only=holders_only, traits="few")
    )
    factor = 0.99 * np.exp(-3 * rows.growth)
    errors = pd.DataFrame(
        {
            "bond": factor * rows.bond_return - 1,
            "stock": factor * (rows.stock_return - rows.bond_return),
        }
    )
    for holder in (0, 1):
        by_date = errors[rows.holder == holder].groupby(rows.period).mean()
        scores = (by_date.mean() / by_date.sem()).abs()
        assert (scores > 10).all() if holders_only and not holder else (scores < 3.5).all()


def test_the_default_has_the_papers_size_and_traits(default):
    panel, returns = default
    rates = with_growth(panel, returns).groupby("period").size()
    assert rates.sum() == pytest.approx(463_112, rel=1e-3)
    assert len(rates) == 199
    assert rates.min() > 0.99 * rates.max()
    printed = {"age": 46.12, "members": 2.79, "log_income": 10.35, "earners": 1.51,
               "children": 0.81, "over_64": 0.24, "autos": 1.38, "reported": 0.1851,
               "college": 0.4839, "spanish": 0.067, "afro_american": 0.0999, "male": 0.6744,
               "has_earner": 0.8493, "homeowner": 0.6851}  # fmt: skip
    assert panel[list(printed)].mean().to_dict() == pytest.approx(printed, rel=0.1)


def test_ownership_is_a_probit_with_persistent_errors(default):
    panel, _ = default
    assert (panel.reported == panel.holder).all()
    assert ((panel.assets > 0) == panel.reported).all()
    means = panel.groupby(pd.qcut(panel.probability, 5), observed=True)[["holder", "probability"]]
    np.testing.assert_allclose(means.mean().holder, means.mean().probability, atol=0.015)
    pairs = panel[panel.interview].groupby("household")[["holder", "probability"]]
    first, last = pairs.first()[pairs.size() == 2], pairs.last()[pairs.size() == 2]
    limits = norm.ppf(np.column_stack([first.probability, last.probability]))[::40]
    both = multivariate_normal(cov=[[1, 0.98**12], [0.98**12, 1]], seed=1).cdf(limits).mean()
    assert (first.holder * last.holder).mean() == pytest.approx(both, abs=0.012)


def test_misreports_and_noise_leave_the_truth_as_it_was():
    clean, returns = lf.simulate_ownership(5000, 50, seed=3)
    noisy, same = lf.simulate_ownership(5000, 50, seed=3, misreport=0.2, measurement_error=0.3)
    pd.testing.assert_frame_equal(returns, same)
    assert noisy.holder.equals(clean.holder)
    assert (noisy.reported != noisy.holder).mean() == pytest.approx(0.2, abs=0.015)
    assert np.log(noisy.consumption / clean.consumption).std() == pytest.approx(0.3, rel=0.02)


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_correlation_is_that_of_common_growth_with_the_stock(correlation):
    rows = with_growth(
        *lf.simulate_ownership(4000, 4000, seed=4, correlation=correlation, growth_sd=0)
    )
    assert rows.growth.corr(np.log(rows.stock_return)) == pytest.approx(correlation, abs=0.05)
    assert rows.groupby("period").bond_return.first().autocorr() == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize(
    "bad",
    [{"risk_aversion": 0}, {"misreport": 20}, {"correlation": float("nan")}, {"traits": "some"},
     {"holders_only": "no"}, {"periods": 1}, {"persistence": "high"}],
)  # fmt: skip
def test_bad_arguments_are_named(bad):
    with pytest.raises(lf.InputError, match=next(iter(bad))):
        lf.simulate_ownership(100, **bad)
