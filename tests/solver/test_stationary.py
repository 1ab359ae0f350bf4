import numpy as np
import pytest

import lifefolio as lf
from tests.models import reference_model

CASH = [0.5, 1, 2, 5, 30]


def long_life(model, periods):
    life = model.replace({"lifecycle": {"first_age": 0, "last_age": periods - 1}})
    return lf.solve(life).policy(CASH, age=0, state=0)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"preferences.risk_aversion": 0.5},
        {"preferences.risk_aversion": 1},
        {"preferences.risk_aversion": 30},  # breaks the sufficient conditions, yet converges
        {"preferences.discount_factor": 1.03},
        {"preferences.eis": 1},
        {"preferences.eis": 1.5},
        {"income.disaster_probability": 0.005},
        {"income.permanent_sd": 0, "income.transitory_sd": 0},
        {"costs.per_period": 0.01, "costs.entry": 0.1},
        {"income": {"kind": "persistent", "persistence": 0.9, "persistent_sd": 0.1, "states": 3}},
    ],
    ids=str,
)
def test_the_infinite_horizon_is_the_limit_of_long_lives(changes):
    model = reference_model("infinite", changes)
    policy, limit = lf.solve(model).policy(CASH), long_life(model, 700)
    assert np.allclose(policy.consumption, limit.consumption, rtol=2e-4)
    assert np.allclose(policy.share, limit.share, atol=2e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"preferences.discount_factor": 1.3},
        {"preferences.discount_factor": 0.99, "preferences.risk_aversion": 0.5},
        {"preferences.discount_factor": 1.0, "preferences.risk_aversion": 1},
        {"preferences.discount_factor": 1.02, "preferences.eis": 1},
        {"preferences.discount_factor": 1.1, "preferences.risk_aversion": 2, "costs.entry": 0.1},
    ],
    ids=str,
)
def test_a_household_too_patient_to_consume_is_refused(changes):
    with pytest.raises(lf.NoSolutionError, match=r"preferences\.discount_factor"):
        lf.solve(reference_model("infinite", changes))


def test_a_policy_that_converges_is_kept_though_utility_is_unbounded():
    changes = {"preferences.risk_aversion": 0.5, "preferences.discount_factor": 0.96}
    model = reference_model("infinite", changes | {"income.growth": 1.1})
    with pytest.warns(lf.LifefolioWarning, match="unbounded"):
        solution = lf.solve(model)
    assert np.allclose(solution.policy(CASH).consumption, long_life(model, 700).consumption, 2e-4)
    with pytest.raises(lf.InputError, match="unbounded"):
        solution.value(1)


def test_running_out_of_iterations_is_an_error():
    with pytest.raises(lf.NoSolutionError, match="max_iterations = 5"):
        lf.solve(reference_model("infinite", {"numerics.max_iterations": 5}))


@pytest.mark.parametrize("method", ["euler", "value"])
def test_a_life_of_120_periods_starts_like_the_infinite_horizon(method):
    model = reference_model("infinite", {"numerics.method": method})
    assert np.allclose(
        lf.solve(model).policy(CASH).consumption, long_life(model, 120).consumption, 1e-3
    )
