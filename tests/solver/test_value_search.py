"""The value-function solver against the Euler-equation solver, with which it shares no choice."""

import numpy as np
import pytest
from hypothesis import given

import lifefolio as lf
from tests.models import random_models, reference_model, small_model
from tests.solver.test_closed_forms import samuelson, without_income

CASH = np.geomspace(0.3, 60, 80)
VALUE = {"numerics.method": "value"}


def is_smooth(solution, *where):
    """Whether consumption never falls within 5% of each cash: it falls only at a jump."""
    nearby = CASH[:, None] * np.linspace(0.95, 1.05, 41)
    consumption = solution.policy(nearby.ravel(), *where).consumption.to_numpy()
    return (np.diff(consumption.reshape(nearby.shape)) > 0).all(axis=1)


def assert_solvers_agree(model):
    euler, value = lf.solve(model), lf.solve(model.replace(VALUE))
    compared = []
    for age in [None] if euler.ages is None else euler.ages[[0, len(euler.ages) // 2, -2]]:
        for entered in (False, True):
            where = (age, euler.states - 1, entered)
            smooth = is_smooth(euler, *where) & is_smooth(value, *where)
            ours, theirs = (each.policy(CASH[smooth], *where) for each in (euler, value))
            assert np.allclose(ours.consumption, theirs.consumption, rtol=0.005, atol=0)
            assert np.allclose(euler.value(CASH, *where), value.value(CASH, *where), rtol=1e-3)
            compared.append(smooth.mean())
    assert np.mean(compared) > 0.6


@given(random_models())
def test_the_solvers_agree_on_random_models(model):
    assert_solvers_agree(model)


@given(random_models(costs=False))
def test_the_solvers_agree_on_random_models_without_costs(model):
    assert_solvers_agree(model)


@pytest.mark.parametrize(
    "changes",
    [
        {"costs.per_period": 0.01, "costs.entry": 0.1},
        {"preferences.eis": 1.5, "income.disaster_probability": 0.005},
        {"preferences.risk_aversion": 1},
    ],
    ids=str,
)
def test_the_solvers_agree_on_infinite_horizons(changes):
    assert_solvers_agree(reference_model("infinite", changes))


@pytest.mark.parametrize("gamma", [0.5, 1, 5, 30])
def test_without_income_it_finds_samuelsons_rule(gamma):
    model = without_income(VALUE | {"preferences.risk_aversion": gamma})
    share, gross = samuelson(gamma)
    patience = (0.98 * 0.95 * gross ** (1 - gamma)) ** (1 / gamma)
    cash = np.array([1e-6, 1, 30, 1e6])
    policy = lf.solve(model).policy(cash, 50)
    assert np.allclose(policy.consumption, cash / sum(patience ** np.arange(20)), 1e-4, 0)
    assert np.allclose(policy.share, share, atol=1e-4)


@pytest.mark.parametrize("premium", [0, -0.02])
def test_no_premium_means_no_stocks(premium):
    solution = lf.solve(small_model(VALUE | {"assets.equity_premium": premium}))
    assert all(solution.threshold(age) == np.inf for age in solution.ages)


def test_a_household_too_patient_to_consume_is_refused():
    with pytest.raises(lf.NoSolutionError, match="discount_factor"):
        lf.solve(reference_model("infinite", VALUE | {"preferences.discount_factor": 1.3}))


def test_the_solvers_agree_where_a_high_eis_magnifies_errors_beside_a_kink():
    preferences = {"risk_aversion": 30, "eis": 1.5, "discount_factor": 0.9}
    certain = {"income.permanent_sd": 0, "income.transitory_sd": 0, "income.growth": 1.03}
    assert_solvers_agree(
        small_model(certain | {"preferences": preferences, "lifecycle.survival": 1})
    )


@pytest.mark.parametrize("gamma", [1, 1.5])
def test_the_solvers_agree_at_tiny_cash_where_nobody_dares_save_nothing(gamma):
    model, cash = (
        small_model({"preferences.risk_aversion": gamma, "preferences.bequest": 2}),
        [1e-6, 1e-4, 0.01],
    )
    euler, value = lf.solve(model), lf.solve(model.replace(VALUE))
    assert np.allclose(
        euler.policy(cash, 50).consumption, value.policy(cash, 50).consumption, 0.005, 0
    )
    assert np.allclose(euler.value(cash, 50), value.value(cash, 50), 0.005, 0)
