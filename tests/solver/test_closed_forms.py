"""Without income, the share is constant and consumption is linear in cash (Samuelson 1969)."""

import numpy as np
import pytest
from scipy import optimize

import lifefolio as lf
from tests.models import reference_model, small_model

CASH = np.array([1e-6, 0.01, 1, 7, 300, 1e6, 1e12])
NORMAL, CHANCES = np.polynomial.hermite_e.hermegauss(7)
CHANCES = CHANCES / CHANCES.sum()


def samuelson(gamma, bond=1.02, premium=0.04, sd=0.18):
    """Return the best share, and the certainty equivalent of its return."""
    variance = np.log1p((sd / (bond + premium)) ** 2)
    excess = (bond + premium) * np.exp(np.sqrt(variance) * NORMAL - variance / 2) - bond

    def condition(share):
        return CHANCES @ (excess * (bond + share * excess) ** -gamma)

    share = 1.0 if condition(1) > 0 else optimize.brentq(condition, 0, 1, xtol=1e-14)
    gross = bond + share * excess
    if gamma == 1:
        return share, np.exp(CHANCES @ np.log(gross))
    return share, (CHANCES @ gross ** (1 - gamma)) ** (1 / (1 - gamma))


def without_income(changes):
    retired = {"lifecycle.retirement_age": 50, "income.replacement_rate": 0}
    return small_model(retired | changes)


@pytest.mark.parametrize("gamma", [0.5, 1, 2, 5, 30])
@pytest.mark.parametrize("bequest", [0, 3])
def test_expected_utility(gamma, bequest):
    changes = {"preferences.risk_aversion": gamma, "preferences.bequest": bequest}
    solution = lf.solve(without_income(changes))
    share, gross = samuelson(gamma)
    horizon = 1.0  # cash over consumption
    for age in range(69, 49, -1):
        alive = 0.98 if age < 69 else 0
        later = alive * horizon**gamma + (1 - alive) * bequest**gamma
        horizon = 1 + (0.95 * gross ** (1 - gamma) * later) ** (1 / gamma)
        policy = solution.policy(CASH, age)
        assert np.allclose(policy.consumption, CASH / horizon, rtol=2e-5, atol=0)
        assert np.allclose(policy.share, share if later > 0 else 0, atol=2e-5)


@pytest.mark.parametrize(("gamma", "eis", "bequest"), [(6, 0.5, 2.5), (5, 1.5, 2), (0.5, 0.4, 1)])
def test_epstein_zin_with_the_utility_of_the_manual(gamma, eis, bequest):
    preferences = {"risk_aversion": gamma, "eis": eis, "bequest": bequest, "discount_factor": 0.95}
    solution = lf.solve(without_income({"preferences": preferences}))
    share, gross = samuelson(gamma)
    zeta, value = 1 - 1 / eis, 1.0  # V over cash
    for age in range(69, 49, -1):
        alive = 0.98 if age < 69 else 0
        mixed = alive * value ** (1 - gamma) + (1 - alive) * bequest**gamma
        worth = gross * mixed ** (1 / (1 - gamma))  # μ over savings
        rate = 1 / (1 + (0.95 * worth**zeta) ** eis)
        value = (rate**zeta + 0.95 * (worth * (1 - rate)) ** zeta) ** (1 / zeta)
        policy = solution.policy(CASH, age)
        assert np.allclose(policy.consumption, rate * CASH, rtol=2e-5, atol=0)
        assert np.allclose(policy.share, share, atol=2e-5)


def test_a_unit_eis_consumes_the_annuity_of_the_discount_factor():
    solution = lf.solve(without_income({"preferences.eis": 1, "preferences.risk_aversion": 7}))
    rate = 1 / sum(0.95**year for year in range(20))
    assert np.allclose(solution.policy(CASH, 50).consumption, rate * CASH, rtol=1e-9, atol=0)


@pytest.mark.parametrize("key", ["preferences.eis", "preferences.risk_aversion"])
@pytest.mark.parametrize("step", [1e-12, -1e-7, 2e-4])
def test_policies_are_continuous_through_one(key, step):
    base = {"costs.per_period": 0.01, "lifecycle.survival": 1}
    at_one, near = (lf.solve(small_model(base | {key: 1 + gap})) for gap in (0, step))
    cash = [0.5, 1.2, 3, 20]
    assert np.allclose(at_one.policy(cash, 52).consumption, near.policy(cash, 52).consumption, 1e-4)
    assert at_one.threshold(52) == pytest.approx(near.threshold(52), rel=1e-3)


def test_the_very_rich_of_an_infinite_horizon_ignore_their_income():
    share, gross = samuelson(8, premium=0.042)
    rate = 1 - (0.90909091 * gross**-7) ** (1 / 8)
    policy = lf.solve(reference_model("infinite")).policy([1e6, 1e9])
    assert np.allclose(policy.consumption / policy.cash, rate, rtol=1e-3)
    assert np.allclose(policy.share, share, atol=1e-3)


def test_a_life_of_two_periods_without_risk():
    lifecycle = {"first_age": 0, "last_age": 1}
    certain = {"income": {"growth": 1.1}, "assets.stock_sd": 0, "lifecycle": lifecycle}
    cash = np.array([0.5, 1.0, 2.0, 50.0])
    policy = lf.solve(small_model(certain)).policy(cash, 0)
    free = (cash + 1.1 / 1.06) / (1 + (0.95 * 1.06) ** (1 / 4) / 1.06)
    assert np.allclose(policy.consumption, np.minimum(cash, free), rtol=1e-10)
    assert policy.share.tolist() == [0, 0, 1, 1]


def test_the_threshold_of_two_periods_without_risk_equates_two_values():
    lifecycle = {"first_age": 0, "last_age": 1}
    certain = {"income": {}, "assets.stock_sd": 0, "lifecycle": lifecycle, "costs.entry": 0.05}

    def utility(cash, gross):
        today = min(cash, (cash + 1 / gross) / (1 + (0.95 * gross) ** (1 / 4) / gross))
        return (today**-3 + 0.95 * ((cash - today) * gross + 1) ** -3) / -3

    expected = optimize.brentq(lambda cash: utility(cash - 0.05, 1.06) - utility(cash, 1.02), 1, 50)
    assert lf.solve(small_model(certain)).threshold(0) == pytest.approx(expected, rel=1e-6)
