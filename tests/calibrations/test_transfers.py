"""A lump sum, against a model that has the same net income by other keys."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lifefolio as lf
from tests.models import small_model

LUMP, PENSION, SHOCKS = 0.3, 0.5, np.array([0.6, 1.0, 1.5])
GRID = {"grid_points": 200, "grid_max": 60.0, "grid_scale": 0.05, "nodes": 5}


def in_money(shocks, pension, changes):
    income = {"kind": "markov", "centering": "none", "values": [0], "transitions": [[1]]}
    income |= {"first_probabilities": [1], "transitory_values": np.log(shocks)}
    ages = {"first_age": 60, "retirement_age": 62, "last_age": 63}
    keys = {"lifecycle": ages, "income": income | {"replacement_rate": pension}, "numerics": GRID}
    return small_model(keys | changes)


def pair(changes):
    with_it = in_money(SHOCKS, PENSION, changes | {"transfers.lump_sum": LUMP})
    return with_it, in_money(SHOCKS + LUMP, PENSION + LUMP, changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"costs.entry": 0.01},
        {"numerics.method": "value"},
        {"borrowing.income_multiple": 5.0, "preferences.habit": 0.6},
        {"preferences.rank_weighting": 0.7},
    ],
    ids=["euler", "value", "natural limit", "ranks"],
)
def test_it_is_the_same_as_more_income(changes):
    ours, twin = map(lf.solve, pair(changes))
    assert ours.least_cash(60) == pytest.approx(twin.least_cash(60))
    assert ours.typical_cash(63) == pytest.approx(PENSION + LUMP)
    cash = np.linspace(1, 8, 30)
    for age in (60, 61, 62):
        assert_allclose(*(each.policy(cash, age).astype(float) for each in (ours, twin)), atol=1e-4)
    panel, other = (lf.simulate_panel(each, 200, 1) for each in (ours, twin))
    assert_allclose(panel[["cash", "stocks"]], other[["cash", "stocks"]], atol=1e-4)
    assert_allclose(panel["income"] + LUMP, other["income"])  # which stays gross
    assert_allclose(lf.distribution(ours).means(), lf.distribution(twin).means(), atol=1e-4)


def test_the_tree_takes_it():
    columns = ["cash", "consumption", "stocks", "bonds"]
    assert_allclose(*(lf.solve_tree(model)[columns] for model in pair({})), atol=1e-7)


def test_under_permanent_income_it_is_a_multiple_of_that():
    model = small_model({"transfers.lump_sum": LUMP, "income.log_profile": [3.0]})
    panel = lf.simulate_panel(lf.solve(model), 100, 1)
    carried = panel["stocks"].shift() * panel["stock_return"] + 1.02 * panel["bonds"].shift()
    wealth = carried.where(panel["age"] > 50, 0.0)
    assert_allclose(panel["cash"], wealth + panel["income"] + LUMP * panel["permanent_income"])
    assert lf.check(model, households=2000).passed


def test_a_type_may_have_its_own_and_a_file_keeps_it(tmp_path):
    model = small_model({"types": [{"weight": 1}, {"weight": 1, "transfers.lump_sum": LUMP}]})
    lf.solve(model).save(tmp_path / "policy.h5")
    stored = lf.load_solution(tmp_path / "policy.h5").model
    assert [kind.transfers.lump_sum for kind in stored.kinds()] == [0, LUMP]
    assert "lump sum 0 to 0.3" in repr(stored)
    assert "transfers" not in small_model().to_toml()


def test_one_that_dwarfs_income_sets_the_scale_of_the_grids():
    """Income is then nothing beside it, so a larger one only changes the unit."""
    models = [small_model({"transfers.lump_sum": amount}) for amount in (1e4, 1e10)]
    small, large = (lf.welfare_loss(lf.solve(model), "no-stocks") for model in models)
    assert large == pytest.approx(small, rel=0.01)
    assert lf.check(models[1], households=2000).passed
    assert lf.plot_policy(lf.solve(models[0])).axes[0].get_xlim()[1] > 1e4


def test_it_cannot_be_negative():
    with pytest.raises(
        lf.InputError, match=r"transfers\.lump_sum is -0\.1, but must be at least 0"
    ):
        small_model({"transfers.lump_sum": -0.1})
