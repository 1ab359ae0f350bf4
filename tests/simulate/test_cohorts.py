import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from tests.models import small_model

REVERTING = {
    "assets.mean_reversion": {"persistence": 0.8, "sd": 0.01, "correlation": -0.7, "states": 3}
}
CRASHES = {"assets.crash_probability": 0.05, "assets.crash_return": 0.6}
TYPES = {
    "types": [
        {"weight": 1, "traits": {"school": "low"}},
        {"weight": 1, "traits": {"school": "high"}, "lifecycle": {"survival": 0.9}},
    ]
}


def simulate(changes=None, size=10, seed=1, periods=12, **options):
    solution = lf.solve(small_model(changes))
    return lf.simulate_cohorts(solution, size, seed, periods=periods, **options)


@pytest.mark.parametrize("shocks", ["continuous", "nodes"])
@pytest.mark.parametrize("changes", [{"costs.per_period": 0.01}, REVERTING, CRASHES, TYPES])
def test_every_cohort_earns_the_returns_of_the_table(changes, shocks):
    panel, returns = simulate(changes, shocks=shocks)
    rows = panel.merge(returns, on="period")
    before = rows.groupby("household")[["stocks", "bonds", "period", "age"]].shift().dropna()
    rows = rows.loc[before.index]
    wealth = before.stocks * rows.stock_return + before.bonds * rows.bond_return
    assert (before.stocks > 0).groupby(rows.period).any().tolist() == [True] * 11
    np.testing.assert_allclose(wealth + rows.income, rows.cash, rtol=1e-10)
    assert (rows[["period", "age"]] - before[["period", "age"]] == 1).all(axis=None)


def test_all_cohorts_see_one_return_factor():
    states = simulate(REVERTING, periods=40)[0].groupby("period").state
    assert (states.nunique() == 1).all()
    assert states.first().nunique() == 3


def test_every_period_has_every_age():
    panel, returns = simulate(deaths=False)
    assert pd.crosstab(panel.period, panel.age).to_numpy().tolist() == [[10] * 20] * 12
    assert panel.household.nunique() == 10 * (12 + 19)
    assert returns.period.tolist() == list(range(12))


def test_cohorts_thin_out_by_their_survival():
    panel, _ = simulate(TYPES, size=2000, periods=3)
    chances = panel[panel.age < 69].groupby("school").survival.unique()
    assert chances.map(list).to_dict() == {"high": [0.9], "low": [0.98]}
    assert (panel.survival[panel.age == 69] == 0).all()
    assert (panel.age == 60).sum() == pytest.approx(3000 * (0.9**10 + 0.98**10), rel=0.04)


def test_a_seed_fixes_the_market_and_cohorts_have_their_own_luck():
    panel, returns = simulate()
    pd.testing.assert_frame_equal(panel, simulate(threads=1)[0])
    pd.testing.assert_frame_equal(returns, simulate(size=3)[1])
    assert not returns.equals(simulate(seed=2)[1])
    assert panel.income[panel.age == 50].is_unique


def test_savers_in_bonds_meet_their_euler_equation():
    changes = {"assets.equity_premium": 0, "preferences.discount_factor": 1.0}
    panel, _ = simulate(changes, size=1000, initial_wealth=5, shocks="nodes")
    growth = panel.groupby("household").consumption.shift(-1) / panel.consumption
    priced = (panel.survival * 1.02 * growth**-4)[panel.bonds > 0].dropna()
    assert priced.mean() == pytest.approx(1, abs=0.003)


def test_a_stored_solution_with_long_periods(tmp_path):
    lifecycle = {"first_age": 20, "last_age": 25, "years_per_period": 2.5}
    lf.solve(small_model({"lifecycle": lifecycle})).save(tmp_path / "policy.h5")
    panel, _ = lf.simulate_cohorts(tmp_path / "policy.h5", 1, 1, periods=2)
    assert panel[["household", "period", "age"]].to_numpy().tolist() == [
        *([0, 0, 25], [1, 0, 22.5], [1, 1, 25]),
        *([2, 0, 20], [2, 1, 22.5], [3, 1, 20]),
    ]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"size": 0}, "cohort_size"),
        ({}, {"periods": 2.5}, "periods"),
        ({}, {"shocks": "discrete"}, "shocks is 'discrete'"),
        (
            {"types": [{"weight": 1}, {"weight": 1, "assets": {"stock_sd": 0.3}}]},
            {},
            "assets.stock_sd is 0.18 for type 0 and 0.3 for type 1",
        ),
        ({"types": [{"weight": 1, "traits": {"period": 1}}]}, {}, "trait is named 'period'"),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(lf.InputError, match=message):
        simulate(changes, **options)


def test_only_a_solved_life_cycle_has_cohorts():
    with pytest.raises(lf.InputError, match="solution from solve"):
        lf.simulate_cohorts(small_model())
    with pytest.raises(lf.InputError, match="infinite horizon has no cohorts"):
        lf.simulate_cohorts(lf.solve(lf.load_model("haliassos-michaelides-infinite")))
