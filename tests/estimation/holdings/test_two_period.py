import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import lifefolio as lf

MARKET = {"risk_aversion": 6, "log_premium": 0.03, "log_sd": 0.18}


def test_the_choice_maximises_utility_integrated_on_a_fine_grid():
    income, chances, cost = np.array([0.2, 1.0, 1.3]), np.array([0.1, 0.5, 0.4]), 0.02
    shocks = np.linspace(-9, 9, 2001)
    density = norm.pdf(shocks) * (shocks[1] - shocks[0])

    def equivalent(invested, share):
        gross = 1.02 * (1 - share + share * np.exp(0.03 + 0.18 * shocks))
        return (chances @ (invested * gross + income[:, None]) ** -5.0 @ density) ** -0.2

    table = lf.solve_two_period([0.3, 1, 5, 20], income, chances, cost=cost, **MARKET)
    for row in table.itertuples():
        best = minimize_scalar(lambda a, w=row.wealth: -equivalent(w - cost, a), bounds=(0, 1))
        outside = equivalent(row.wealth, 0)
        assert row.desired_share == pytest.approx(best.x, abs=1e-4)
        assert row.participates == (-best.fun > outside)
        assert row.certainty_equivalent == pytest.approx(max(-best.fun, outside))
    assert table.participates.tolist() == [False, False, True, True]


@pytest.mark.parametrize("risk_aversion", [1, 4])
def test_both_shares_tend_to_mertons_as_the_period_shrinks(risk_aversion):
    table = lf.solve_two_period(
        4, 1.0, risk_aversion=risk_aversion, log_premium=1e-5, log_sd=0.01, bond_return=1.0
    )
    merton = 1.25 * 0.6 / risk_aversion
    assert table.approximate_desired_share[0] == pytest.approx(merton)
    assert table.share[0] == pytest.approx(merton, rel=1e-3)


def test_negative_skewness_lowers_the_share_at_the_same_mean_and_variance():
    left = lf.solve_two_period(1, [0.1, 1.1], [0.1, 0.9], **MARKET)
    right = lf.solve_two_period(1, [1.9, 0.9], [0.1, 0.9], **MARKET)
    assert left.share[0] < right.share[0] - 0.1


def test_nobody_enters_without_a_premium_or_the_means_to_pay():
    assert not lf.solve_two_period(1, 1, cost=2, **MARKET).participates[0]
    assert lf.solve_two_period(1, 1, **MARKET | {"log_premium": -0.1}).share[0] == 0


def test_bad_input_is_named():
    with pytest.raises(lf.InputError, match=r"sum to 0\.9"):
        lf.solve_two_period(1, [1, 2], [0.4, 0.5], **MARKET)
    with pytest.raises(lf.InputError, match="wealth"):
        lf.solve_two_period([1, 0], 1, **MARKET)
