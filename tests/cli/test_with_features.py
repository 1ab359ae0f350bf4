"""Borrowing, habits and factor states, as a user meets them outside the solver."""

from pathlib import Path

import numpy as np
import pytest

import lifefolio as lf
from lifefolio.simulate.distribution import Distribution, Points
from tests.models import reference_model, small_model

SHORT = {"lifecycle.first_age": 58, "lifecycle.last_age": 65, "numerics.nodes": 3}
FACTOR = {"persistence": 0.8, "sd": 0.01, "states": 3}
CHAIN = {
    "income.kind": "persistent",
    "income.permanent_sd": 0,
    "income.growth": None,
    "income.persistence": 0.9,
    "income.persistent_sd": 0.15,
    "income.states": 2,
}
CREDIT = {"borrowing.income_multiple": 0.5, "preferences.discount_factor": 0.7}


def save(changes):
    Path("model.toml").write_text(small_model(SHORT | changes).to_toml())


def test_a_high_habit_runs_once_households_have_the_wealth_for_it(cli):
    save({"preferences.habit": 0.8})
    poor = cli("run model.toml --households 100 -o out")
    assert (poor.code, "Raise initial_wealth" in poor.err) == (2, True)
    rich = cli("run model.toml --households 100 -o out --initial-wealth 20")
    assert (rich.code, "habit 0.8" in rich.out) == (0, True)
    assert "The ceiling is" in Path("out/report.html").read_text()
    assert "More nodes" in cli("check model.toml --households 100 --initial-wealth 20").out
    swept = cli("sweep model.toml --vary costs.entry=0 --households 50 --initial-wealth 20")
    assert (swept.code, "cannot sustain the habit" in swept.err) == (0, True)


def test_a_model_for_the_tree_is_refused_before_any_work(cli):
    save({"borrowing.short_sales": True})
    done = cli("run model.toml -o out")
    assert (done.code, "lf.solve_tree" in done.err, Path("out").exists()) == (2, True, False)


@pytest.mark.parametrize(("changes", "least"), [(CREDIT, -0.5), ({"preferences.habit": 0.3}, 0.3)])
def test_policies_are_drawn_from_the_least_cash(changes, least):
    panels = lf.plot_policy(lf.solve(small_model(SHORT | changes)), ages=58).axes
    assert panels[0].lines[0].get_xdata()[0] == pytest.approx(least, abs=0.01)
    assert panels[0].get_xlim()[0] == pytest.approx(min(least, 0))
    assert len(panels) == (4 if least < 0 else 3)


def test_factor_states_are_named_for_the_premium():
    model = reference_model("infinite", {"assets.mean_reversion": FACTOR, "numerics.nodes": 3})
    labels = [line.get_label() for line in lf.plot_policy(lf.solve(model)).axes[0].lines]
    assert labels == ["Lowest premium", "Middle premium", "Highest premium"]


def test_a_sweep_reads_the_middle_premium_whatever_the_income_states():
    model = small_model(SHORT | CHAIN | {"costs.per_period": 0.004})
    with_factor = model.replace({"assets.mean_reversion": FACTOR})
    table = lf.sweep(with_factor, {"costs.entry": [0]}, households=10)
    assert table.threshold[0] == pytest.approx(lf.solve(model).threshold(58, 1), rel=0.01)


def test_the_search_for_advice_stops_where_nodes_move_the_natural_limit():
    spendthrift = {"preferences.risk_aversion": 1.5, "preferences.discount_factor": 0.3}
    model = small_model(SHORT | spendthrift | {"borrowing.income_multiple": 50.0})
    accuracy = lf.check(model, households=200)
    assert "More nodes" in accuracy.failures
    assert "numerics.nodes=14" in accuracy.advice
    assert "natural limit" in accuracy.advice


def test_the_gini_counts_debts_and_is_missing_where_they_outweigh_assets():
    def two_households(*bonds):
        return Points(np.array([bonds, [1, 1], [0, 0], bonds], float), np.array([0.5, 0.5]))

    found = Distribution(np.array([30, 31]), (two_households(-3, 1), two_households(-1, 2)))
    with pytest.warns(lf.LifefolioWarning, match="from 30 to 30"):
        gini = found.gini()
    assert np.isnan(gini[30])
    assert gini[31] == pytest.approx(1.5)  # the mean gap, 1.5, over twice the mean
    assert found.mass_above(-2).tolist() == [0.5, 1]


def test_indirect_inference_recovers_a_credit_limit_that_the_model_leaves_off():
    model = small_model(SHORT | {"preferences.discount_factor": 0.8, "costs.per_period": 0.004})
    truth = model.replace({"borrowing.income_multiple": 0.3})
    data = lf.simulate_panel(lf.solve(truth), 2000, seed=3)
    found = lf.estimation.indirect_inference(
        model, data, {"borrowing.income_multiple": (0, 1)}, households=4000, bootstrap=50
    )
    assert found.converged
    assert abs(found.params.iloc[0] - 0.3) < 4 * found.std_errors.iloc[0] < 0.1
    with pytest.raises(lf.InputError, match=r"needs an \[assets.mean_reversion\] table"):
        lf.estimation.indirect_inference(model, data, {"assets.mean_reversion.sd": (0, 0.04)})
