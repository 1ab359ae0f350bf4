"""The compiled household: its states, and parameters that differ by period and by state."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lifefolio as lf
from lifefolio.calibrations import budget, household, preferences
from lifefolio.calibrations.states import States, decode_states, encode_state, middle_state
from tests.models import small_model

CHAIN = {"kind": "persistent", "persistence": 0.9, "persistent_sd": 0.1, "states": 3}
CHAIN |= {"transitory_sd": 0.2, "replacement_rate": 0.7}


def test_states_are_numbered_as_the_manual_says():
    """A state is income's state × the factor's states + the factor's state."""
    axes = States(income=3, factor=4)
    assert list(zip(*decode_states(axes), strict=True)) == [*itertools.product(range(3), range(4))]
    assert encode_state(axes, decode_states(axes)).tolist() == list(range(12))
    factor = {"persistence": 0.5, "sd": 0.01, "states": 4}
    assert middle_state(small_model({"income": CHAIN, "assets.mean_reversion": factor})) == 6


@pytest.mark.parametrize("read", [budget.budget_at, preferences.preferences_at])
def test_a_record_reads_its_fields_in_their_order(read):
    record = read(np.arange(100.0).reshape(1, 1, -1), 0, 0)
    assert list(record) == list(range(len(record)))


def vary(monkeypatch, describe, field, change):
    """Make one field of a table differ by period and state, wherever the table is read."""
    original = getattr(household, describe)

    def varied(*arguments):
        table = original(*arguments)
        change(table[..., field])
        return table

    for module in ("calibrations.household", "simulate.panel"):
        monkeypatch.setattr(f"lifefolio.{module}.{describe}", varied, raising=False)


@pytest.mark.parametrize("method", ["euler", "value"])
def test_a_bond_return_by_period_gives_the_closed_form(monkeypatch, method):
    """Without risk or income, consumption grows by (β·R)^(1/γ) at each age's own rate."""
    rates = np.array([1.0, 1.3, 0.9, 1.1])

    def change(field):
        field[:] = rates[:, None]

    vary(monkeypatch, "describe_budgets", budget.Budget._fields.index("bond_return"), change)
    model = lf.Model(
        lifecycle={"first_age": 0, "retirement_age": 0, "last_age": 3},
        preferences={"risk_aversion": 2, "discount_factor": 0.9},
        income={"replacement_rate": 0},
        assets={"bond_return": 0.8, "equity_premium": -0.01, "stock_sd": 0.01},
        numerics={"method": method},
    )
    solution = lf.solve(model)
    path = np.cumprod([1, *np.sqrt(0.9 * rates[:-1])])
    path *= 5 / (path / np.cumprod([1, *rates[:-1]])).sum()
    panel = lf.simulate_panel(solution, 1, 1, initial_wealth=5)
    assert_allclose(panel["consumption"], path, rtol=1e-3)
    assert_allclose(lf.distribution(solution, initial_wealth=5).means()["consumption"], path, 1e-3)
    assert_allclose(lf.solve_tree(model, 5).groupby("age")["consumption"].mean(), path, rtol=1e-6)


def test_prices_and_costs_by_period_and_state_reach_every_reader(monkeypatch):
    def dearer_bonds(field):
        field += 0.02 * np.arange(3) - 0.002 * np.arange(len(field))[:, None]

    def cost_in_the_middle(field):
        field[::2, 1, :, budget.PARTICIPATE] = 50.0

    vary(monkeypatch, "describe_budgets", 0, dearer_bonds)
    vary(monkeypatch, "describe_options", 0, cost_in_the_middle)
    model = small_model({"income": CHAIN, "lifecycle.first_age": 56, "costs.per_period": 0.002})
    solution = lf.solve(model)
    panel = lf.simulate_panel(solution, 2000, 1, deaths=False)
    is_barred = (panel["state"] == 1) & (panel["age"] % 2 == 0)
    assert not panel["participates"][is_barred].any() and panel["participates"].mean() > 0.2
    rate = 1.02 + 0.02 * panel["state"] - 0.002 * (panel["age"] - 56)
    carried = panel["stocks"].shift() * panel["stock_return"] + (panel["bonds"] * rate).shift()
    later = panel["age"] > 56
    assert_allclose(panel["cash"][later], (carried + panel["income"])[later], rtol=1e-12)
    accuracy = lf.check(solution, households=4000)
    assert not {"Euler errors", "Other solver", "Simulated panel"} & set(accuracy.failures)
