import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lifefolio as lf
from lifefolio.analysis.welfare import solve_rule
from tests.models import random_models, reference_model, small_model
from tests.solver.test_closed_forms import samuelson, without_income


def simulated_value(solution, households=100_000):
    """The constant consumption that is as good as the simulated lives, at a risk aversion of 4."""
    panel = lf.simulate_panel(solution, households, 1, shocks="nodes", deaths=False)
    weights = (0.95 * 0.98) ** (panel.age - 50)
    first = panel.cash[panel.age == 50]
    return np.average(panel.consumption**-3, weights=weights) ** (-1 / 3), first


@pytest.mark.parametrize("method", ["euler", "value"])
def test_without_income_samuelsons_share_loses_nothing(method):
    solution = lf.solve(without_income({"numerics.method": method}))
    assert lf.welfare_loss(solution, samuelson(4)[0], cash=1) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("method", ["euler", "value"])
def test_without_income_the_loss_from_bonds_has_a_closed_form(method):
    def value(gross):
        return sum((0.95 * 0.98 * gross**-3) ** (np.arange(20) / 4)) ** (-4 / 3)

    loss = lf.welfare_loss(
        lf.solve(without_income({"numerics.method": method})), "no-stocks", [1, 9]
    )
    assert loss == pytest.approx([1 - value(1.02) / value(samuelson(4)[1])] * 2, rel=1e-4)


@given(random_models(), st.sampled_from([0, 0.3, 1, "100-minus-age"]))
def test_no_rule_ever_gains(model, rule):
    cash = [0.5, 1, 3, 20]
    best, follower = lf.solve(model), solve_rule(model, rule)
    assert (follower.value(cash, 30) <= best.value(cash, 30) * (1 + 1e-5)).all()


@pytest.mark.parametrize("rule", [None, 0.6, lambda age: 0.0 if age < 55 else 0.9])
def test_the_value_is_the_utility_of_simulated_lives_that_pay_their_costs(rule):
    model = small_model({"costs.per_period": 0.02, "costs.entry": 0.1})
    solution = lf.solve(model) if rule is None else solve_rule(model, rule)
    simulated, cash = simulated_value(solution)
    assert np.mean(solution.value(cash, 50) ** -3) ** (-1 / 3) == pytest.approx(
        simulated, rel=0.003
    )


def test_a_follower_holds_the_rules_share_and_pays_for_it():
    solution = solve_rule(small_model({"costs.per_period": 0.02}), "100-minus-age")
    panel = lf.simulate_panel(solution, 500, seed=1)
    saves = panel.stocks + panel.bonds > 0
    assert 0.5 < saves.mean() < 0.99
    assert np.allclose(panel.share[saves], 1 - panel.age[saves] / 100)
    assert np.allclose(panel.cost, 0.02 * panel.permanent_income * saves)


def test_no_stocks_is_the_model_whose_stocks_nobody_wants():
    unwanted = lf.solve(reference_model("infinite", {"assets.equity_premium": -0.01}))
    solution = lf.solve(reference_model("infinite"))
    expected = 1 - unwanted.value(2)[0] / solution.value(2)[0]
    assert lf.welfare_loss(solution, 0, cash=2) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (60, "rule gives 60"),
        ("100 minus age", "Did you mean 100-minus-age"),
        (lambda age: 100 - age, "rule gives 50 at age 50"),
        (lambda age: np.nan, "rule gives nan"),
    ],
)
def test_a_bad_rule_is_refused(rule, message):
    with pytest.raises(lf.InputError, match=message):
        lf.welfare_loss(lf.solve(small_model()), rule)


def test_a_follower_who_may_earn_nothing_saves_its_way_clear_of_the_cost():
    disaster = {"income.disaster_probability": 0.01, "income.disaster_income": 0}
    short = {"lifecycle.first_age": 56, "income.permanent_sd": 0}
    model = small_model(disaster | short | {"costs.per_period": 0.02})
    by_value = lf.solve(model.replace({"numerics.method": "value", "numerics.grid_points": 1500}))
    expected = lf.welfare_loss(by_value, 0.6, cash=2)
    assert expected < 0.05
    assert lf.welfare_loss(lf.solve(model), 0.6, cash=2) == pytest.approx(expected, abs=2e-4)
