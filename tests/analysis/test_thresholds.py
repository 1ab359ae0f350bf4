import numpy as np
import pytest

import lifefolio as lf
from lifefolio.analysis import thresholds
from tests.models import reference_model, small_model

CASH = np.array([1.5, 3.0, 8.0])
NO_PREMIUM = {"assets.equity_premium": -0.01}  # bonds only, without a rule
CHAIN = {
    "income.kind": "persistent",
    "income.permanent_sd": 0,
    "income.persistence": 0.9,
    "income.persistent_sd": 0.15,
    "income.states": 3,
}


@pytest.mark.parametrize(
    ("model", "age", "state"),
    [
        (small_model(), 55, 0),
        (small_model({"preferences.eis": 0.5, "preferences.bequest": 2}), 69, 0),
        (small_model(CHAIN), 55, 2),
        (small_model({"costs.per_period": 0.01, "costs.entry": 0.2}), 55, 0),
        (reference_model("infinite"), None, 0),
    ],
)
def test_the_entry_fee_meets_equation_29(model, age, state):
    fee = lf.threshold_cost(model, CASH, age, state=state)
    stocks = lf.solve(model).value(CASH - fee, age, state, entered=True)
    bonds = lf.solve(model.replace(NO_PREMIUM)).value(CASH, age, state)
    assert (fee > 0).all()
    assert stocks == pytest.approx(bonds, rel=2e-5)


def test_without_income_the_entry_fee_has_a_closed_form():
    """With two periods, V is proportional to cash times (1 + (β·R^(1−γ))^(1/γ))^(γ/(1−γ))."""
    model = small_model({"income.replacement_rate": 0, "numerics.quadrature": "binomial"})
    shares = np.linspace(0, 1, 100_001)[:, None]
    moments = ((1.02 + shares * np.array([-0.14, 0.22])) ** -3).mean(axis=1)
    bonds, stocks = (1 + (0.95 * 0.98 * np.array([moments[0], moments.min()])) ** 0.25) ** (-4 / 3)
    assert lf.threshold_cost(model, CASH, 68) == pytest.approx(CASH * (1 - bonds / stocks), 1e-3)


@pytest.mark.parametrize(
    ("model", "where"),
    [
        (small_model(), {"age": 55}),
        (small_model(CHAIN), {"age": 63, "state": 1}),
        (small_model({"costs.entry": 0.005, "costs.per_period": 0.5}), {"age": 55}),
        (small_model({"costs.entry": 0.1}), {"age": 55, "entered": True}),
        (reference_model("infinite"), {}),
    ],
)
def test_the_recurring_fee_makes_cash_the_threshold(model, where):
    fees = lf.threshold_cost(model, CASH, kind="per_period", **where)
    assert (fees > 0).all()
    found = [lf.solve(model.replace({"costs.per_period": fee})).threshold(**where) for fee in fees]
    assert found == pytest.approx(CASH, rel=1e-3)


@pytest.mark.parametrize("kind", ["entry", "per_period"])
def test_no_fee_where_free_stocks_are_never_held(kind):
    assert not lf.threshold_cost(small_model(NO_PREMIUM), CASH, 55, kind).any()
    assert not lf.threshold_cost(reference_model("infinite", NO_PREMIUM), CASH, kind=kind).any()
    assert not lf.threshold_cost(small_model(), CASH, 69, kind).any()
    assert not lf.threshold_cost(small_model(), [0, 0.3], 66, kind).any()  # never saves again


def test_a_household_that_saves_only_later_would_pay_to_enter_but_no_recurring_fee():
    assert lf.threshold_cost(small_model(), 0.6, 50)[0] > 0
    assert lf.threshold_cost(small_model(), 0.6, 50, "per_period")[0] == 0


def test_the_ceiling_is_the_fee_at_the_top_of_a_bonds_only_simulation(monkeypatch):
    model, solves = small_model(CHAIN), []
    for name in ("solve", "solve_rule"):
        real = getattr(thresholds, name)
        monkeypatch.setattr(thresholds, name, lambda *a, real=real: solves.append(a) or real(*a))
    ceiling = lf.cost_ceiling(model)
    assert len(solves) == 2
    assert ceiling.index.tolist() == list(range(50, 70))
    bonds_only = lf.solve(model.replace(NO_PREMIUM))
    panel = lf.simulate_panel(bonds_only, 100_000, 1, shocks="nodes", deaths=False)
    cash, cost = ceiling.loc[60]
    assert (panel.cash[panel.age == 60] > cash).mean() == pytest.approx(0.001, abs=4e-4)
    assert cost == max(lf.threshold_cost(model, cash, 60, state=state)[0] for state in range(3))


def test_the_recurring_ceiling_of_an_infinite_horizon():
    model = reference_model("infinite")
    cash, cost = lf.cost_ceiling(model, "per_period").loc[0]
    assert lf.solve(model.replace({"costs.per_period": cost})).threshold() == pytest.approx(
        cash, rel=1e-3
    )


def test_bad_input_is_named():
    model = small_model()
    for call, message in [
        (lambda: lf.threshold_cost("small", 1, 55), "needs a model"),
        (lambda: lf.threshold_cost(model, 1, 55, "yearly"), "kind is 'yearly'"),
        (lambda: lf.threshold_cost(model, -1, 55), "cash holds -1"),
        (lambda: lf.threshold_cost(model, 1), "age is missing"),
        (lambda: lf.threshold_cost(model, 1, 20, "per_period"), "age is 20"),
        (lambda: lf.threshold_cost(model, 1, 55, state=1), "state is 1"),
        (lambda: lf.threshold_cost(model, 1, 55, entered=True), "entered is True"),
        (lambda: lf.cost_ceiling(model, quantile=99.9), "quantile is 99.9"),
    ]:
        with pytest.raises(lf.InputError, match=message):
            call()


def test_the_recurring_fee_is_zero_above_the_cash_at_which_stocks_hedge():
    model = small_model({"assets.equity_premium": -0.01, "assets.permanent_correlation": -0.8})
    assert lf.threshold_cost(model, [2, 1e6], 50, "per_period").astype(bool).tolist() == [
        True,
        False,
    ]
