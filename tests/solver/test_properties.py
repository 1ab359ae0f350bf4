import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lifefolio as lf
from lifefolio.solver.grid import with_fixed_grid
from tests.models import random_models, reference_model, small_model

CASH = np.concatenate([[0, 1e-6], np.geomspace(0.01, 200, 60), [1e6]])


@given(random_models(), st.booleans())
def test_the_budget_adds_up_and_nothing_is_negative(model, entered):
    solution = lf.solve(model)
    due = model.costs.per_period + (0 if entered else model.costs.entry)
    for age in solution.ages[[0, len(solution.ages) // 2, -1]]:
        policy = solution.policy(CASH, age, solution.states - 1, entered)
        amounts = policy[["consumption", "stocks", "bonds"]]
        assert (amounts >= 0).all(axis=None)
        assert (policy.consumption[1:] > 0).all()
        assert policy.share.between(0, 1).all()
        assert np.allclose(amounts.sum(axis=1) + due * policy.participates, CASH, 1e-9, 1e-12)
        threshold = solution.threshold(age, solution.states - 1, entered)
        assert not policy.participates[threshold > CASH].any()


@given(random_models(), st.sampled_from(["costs.per_period", "costs.entry"]))
def test_a_higher_cost_never_raises_the_value(model, key):
    dearer = with_fixed_grid(model.replace({key: model.get(key) + 0.01}))
    cheaper = dearer.replace({key: model.get(key)})
    values = [lf.solve(each).value(CASH[2:], age=30) for each in (cheaper, dearer)]
    assert (values[1] <= values[0] * (1 + 1e-6)).all()


@pytest.mark.parametrize("premium", [0, -0.02])
def test_no_premium_means_no_stocks(premium):
    solution = lf.solve(small_model({"assets.equity_premium": premium}))
    assert all(solution.threshold(age) == np.inf for age in solution.ages)


def test_stocks_without_a_premium_are_held_if_they_hedge_income():
    hedge = {"assets.equity_premium": -0.002, "assets.permanent_correlation": -0.5}
    solution = lf.solve(small_model(hedge))
    assert solution.policy(2, age=50).participates.all()
    assert solution.threshold(age=65) == np.inf


def test_a_cost_above_all_cash_gives_the_model_without_stocks():
    costly = lf.solve(small_model({"costs.per_period": 1e7})).policy(CASH, 55)
    bonds_only = lf.solve(small_model({"assets.equity_premium": -0.01})).policy(CASH, 55)
    assert not costly.participates.any()
    assert np.allclose(costly.consumption, bonds_only.consumption, rtol=1e-3)


def test_income_in_dollars_gives_the_policy_of_income_in_thousands():
    policies = []
    for unit in (50, 50_000):
        changes = {"income.log_profile": [np.log(unit)], "costs.per_period": 0.02 * unit}
        solution = lf.solve(reference_model("persistent-income-cost", changes))
        policies.append(solution.policy(CASH * unit, 45, state=2).consumption / unit)
    assert np.allclose(*policies, rtol=1e-6)


def test_a_household_that_may_earn_nothing_always_saves():
    disaster = {"income.disaster_probability": 0.005, "income.disaster_income": 0}
    policy = lf.solve(small_model(disaster)).policy(CASH[1:], 55)
    assert (policy.consumption < policy.cash).all()


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"age": 49}, "ages run from 50 to 69"),
        ({"age": 55.5}, "age is 55.5"),
        ({}, "age is missing"),
        ({"age": 55, "state": 1}, "states run from 0 to 0"),
        ({"age": 55, "state": -1}, "state is -1"),
        ({"age": 55, "cash": -1}, "cash holds -1"),
        ({"age": 55, "cash": [1, np.nan]}, "cash holds nan"),
        ({"age": 55, "cash": "1"}, "cash must be a number"),
        ({"age": 55, "entered": "no"}, "entered is 'no'"),
    ],
)
def test_a_query_outside_the_model_is_refused(where, message):
    with pytest.raises(lf.InputError, match=message):
        lf.solve(small_model()).policy(**({"cash": 1} | where))
