import numpy as np
import pytest

import lifefolio as lf
from lifefolio.solver.grid import with_fixed_grid
from tests.models import reference_model


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("life-cycle", {}),
        ("life-cycle", {"preferences.discount_factor": 0.8, "preferences.risk_aversion": 2}),
        ("life-cycle", {"preferences.discount_factor": 1.02, "preferences.risk_aversion": 1.5}),
        ("epstein-zin-bequest", {"preferences.bequest": 50, "income.permanent_sd": 0.2}),
        ("infinite", {"preferences.discount_factor": 0.99, "preferences.risk_aversion": 3}),
        ("persistent-income-cost", {"income.log_profile": [11], "costs.per_period": 500}),
    ],
    ids=str,
)
def test_hardly_any_simulated_life_passes_the_top(name, changes):
    model = reference_model(name, changes)
    solution = lf.solve(model)
    panel = lf.simulate_panel(solution, 4000, 1, periods=None if model.lifecycle else 200)
    unit = panel.permanent_income if model.income.kind == "permanent" else 1
    savings = (panel.stocks + panel.bonds) / unit
    assert (savings > solution.grid.grid_max).groupby(panel.household).any().mean() < 0.005


def test_the_top_rises_with_patience_and_follows_the_money_unit():
    def top(name, changes):
        return with_fixed_grid(reference_model(name, changes)).numerics.grid_max

    tops = [top("life-cycle", {"preferences.discount_factor": beta}) for beta in (0.6, 0.96, 1.1)]
    assert tops == sorted(set(tops))
    dollars = {"income.log_profile": [np.log(1000)], "costs.per_period": 20}
    thousands = {"income.log_profile": [0]}
    ratio = top("persistent-income-cost", dollars) / top("persistent-income-cost", thousands)
    assert ratio == pytest.approx(1000)


@pytest.mark.parametrize("eis", [0.2, 1, 1.5])
def test_the_tail_is_steady_at_high_risk_aversion(eis):
    changes = {"preferences.risk_aversion": 30, "preferences.eis": eis, "preferences.bequest": 0}
    model = reference_model("epstein-zin-bequest", changes | {"lifecycle.survival": 1})
    cash = np.geomspace(50, 1e9, 40)
    default, wide = (lf.solve(model.replace({"numerics.grid_max": top})) for top in (None, 1e10))
    assert np.allclose(
        default.policy(cash, 25).consumption, wide.policy(cash, 25).consumption, 2e-3
    )
    assert np.allclose(default.value(cash, 25), wide.value(cash, 25), 2e-3)
