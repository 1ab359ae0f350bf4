"""The findings of Haliassos and Michaelides (1999), straight from the solvers."""

import numpy as np
import pytest

import lifefolio as lf
from lifefolio.replications.haliassos_michaelides import infinite

INFINITE = "haliassos-michaelides-infinite"


def test_at_risk_aversion_8_saving_starts_at_094_and_goes_into_stocks():
    solution = lf.solve(lf.load_model(INFINITE).replace({"preferences.risk_aversion": 8}))
    below = solution.policy(np.linspace(0.1, 0.935, 20))
    above = solution.policy(np.linspace(0.945, 3, 50))
    np.testing.assert_allclose(below["consumption"], below["cash"])
    assert (above["stocks"] > 0).all()
    np.testing.assert_allclose(above["bonds"], 0, atol=1e-12)


def test_at_a_correlation_of_a_half_the_first_savings_go_into_bonds():
    solution = lf.solve(lf.load_model(INFINITE).replace({"assets.permanent_correlation": 0.5}))
    choices = solution.policy(np.linspace(0.5, 3, 251))
    assert (choices["stocks"] == 0).all()
    assert (choices.loc[choices["cash"] >= 1, "bonds"] > 0).all()


def test_a_negative_premium_means_no_stocks_if_the_factor_is_uncorrelated():
    solution = lf.solve(infinite.mean_reverting_model(correlation=0))
    never = [np.isinf(solution.threshold(state=state)) for state in range(10)]
    assert never == [True] * 2 + [False] * 8  # the chapter's two lowest states are negative


def test_with_the_chapters_correlation_only_the_very_rich_hedge_at_a_negative_premium():
    assert round(infinite.FACTOR_CORRELATION, 3) == -0.767
    solution = lf.solve(infinite.mean_reverting_model())
    for state in (0, 1):
        choices = solution.policy(np.linspace(1.1, 50, 100), state=state)
        assert (choices["stocks"] == 0).all()
        assert (choices["bonds"] > 0).all()


@pytest.mark.parametrize("eis", [None, 0.5], ids=["expected", "kreps-porteus"])
def test_income_risk_lowers_stockholding_in_three_periods(eis):
    model = lf.load_model("haliassos-michaelides-three-period").replace({"preferences.eis": eis})
    effects = lf.precautionary_effects(model, [1, 2, 3, 4.5])
    assert (effects["stocks"] < 0).all()
    assert (np.diff(effects["stocks"]) > 0).all()
    assert (effects["wealth"] > 0).all()
