import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lifefolio as lf
from lifefolio.calibrations.shocks import RETURN_FLOOR
from lifefolio.core.streams import Purpose
from lifefolio.simulate.draws import Draws
from lifefolio.simulate.panel import simulate_draws
from tests.models import random_models, reference_model, small_model

CHAIN = {
    "income.kind": "persistent",
    "income.permanent_sd": 0,
    "income.persistence": 0.9,
    "income.persistent_sd": 0.15,
    "income.states": 5,
}


def simulate(changes=None, households=20_000, **options):
    return lf.simulate_panel(lf.solve(small_model(changes)), households, seed=1, **options)


def by_age(panel, column):
    return panel.pivot(index="household", columns="age", values=column)


@given(random_models(), st.sampled_from(["continuous", "nodes"]))
def test_every_row_follows_the_budget_and_the_policy(model, shocks):
    solution = lf.solve(model)
    panel = lf.simulate_panel(solution, 40, seed=2, shocks=shocks, initial_wealth=[0, 1, 30])
    assert (panel.astype(float) >= 0).all(axis=None)
    spent = panel.consumption + panel.stocks + panel.bonds + panel.cost
    assert np.allclose(spent, panel.cash, rtol=1e-10)
    before, later = panel.groupby("household").shift(), panel.age > 30
    wealth = before.stocks * panel.stock_return + before.bonds * model.assets.bond_return
    assert np.allclose((wealth + panel.income)[later], panel.cash[later], rtol=1e-10)
    unit = panel.permanent_income if model.income.kind == "permanent" else 1.0
    entered = panel.groupby("household").participates.cumsum() - panel.participates > 0
    due = model.costs.per_period + model.costs.entry * ~entered
    assert np.allclose(panel.cost / unit, due * panel.participates)
    rows = panel.assign(entered=entered, state=panel.get("state", 0), unit=unit).iloc[::37]
    for row in rows.itertuples():
        policy = solution.policy(row.cash / row.unit, row.age, row.state, row.entered).iloc[0]
        assert row.consumption == pytest.approx(policy.consumption * row.unit, rel=1e-9)
        assert row.share == pytest.approx(policy.share, abs=1e-7)


def test_a_seed_gives_one_panel_on_any_threads_and_from_the_file(tmp_path):
    solution = lf.solve(small_model(CHAIN | {"costs.entry": 0.05}))
    solution.save(tmp_path / "policy.h5")
    panel = lf.simulate_panel(solution, 3000, seed=5, threads=1)
    assert panel.equals(lf.simulate_panel(solution, 3000, seed=5, threads=2))
    assert panel.equals(lf.simulate_panel(tmp_path / "policy.h5", 3000, seed=5))
    assert panel[panel.household < 700].equals(lf.simulate_panel(solution, 700, seed=5))
    assert not panel.equals(lf.simulate_panel(solution, 3000, seed=6))


def test_estimators_draw_other_shocks_and_can_reuse_them():
    solution, kept = lf.solve(small_model(CHAIN)), Draws(1, 500, Purpose.ESTIMATION, keep=True)
    panel = simulate_draws(solution, kept, deaths=False)
    assert panel.equals(simulate_draws(solution, kept, deaths=False))
    data = lf.simulate_panel(solution, 500, seed=1, deaths=False)
    assert abs(panel.stock_return.corr(data.stock_return)) < 0.04


@pytest.mark.parametrize("shocks", ["continuous", "nodes"])
@pytest.mark.parametrize("distribution", ["lognormal", "normal"])
def test_shocks_have_the_moments_of_the_model(shocks, distribution):
    changes = {"assets.permanent_correlation": 0.4, "assets.distribution": distribution}
    panel = simulate(changes, shocks=shocks, deaths=False)
    growth = by_age(panel, "permanent_income").pct_change(axis=1) + 1
    returns, working = by_age(panel, "stock_return"), slice(51, 61)
    transitory = (panel.income / panel.permanent_income)[panel.age < 62]
    assert (returns[50] == 1).all()
    returns, shock = (table.loc[:, working].to_numpy().ravel() for table in (returns, growth))
    assert [returns.mean(), returns.std()] == pytest.approx([1.06, 0.18], abs=0.0015)
    assert [shock.mean(), np.log(shock).std()] == pytest.approx([1.01, 0.1], abs=0.001)
    assert [transitory.mean(), np.log(transitory).std()] == pytest.approx([1, 0.2], abs=0.0015)
    underlying = returns if distribution == "normal" else np.log(returns)
    assert np.corrcoef(underlying, np.log(shock))[0, 1] == pytest.approx(0.4, abs=0.008)
    assert (growth.loc[:, 62:] == 1).all(axis=None)
    assert np.allclose((panel.income / panel.permanent_income)[panel.age >= 62], 0.7)


def test_binomial_nodes_have_the_joint_chances_of_their_correlation():
    changes = {"assets.permanent_correlation": 0.5, "numerics.quadrature": "binomial"}
    panel = simulate(changes, shocks="nodes", deaths=False)
    returns, income = by_age(panel, "stock_return")[51], by_age(panel, "permanent_income")[51]
    assert np.allclose(np.unique(returns), [0.88, 1.24])
    assert ((returns > 1) & (income > 1)).mean() == pytest.approx(1.5 / 4, abs=0.012)


def test_disasters_leave_mean_income_alone():
    panel = simulate({"income.disaster_probability": 0.1, "income.disaster_income": 0.2})
    shock = (panel.income / panel.permanent_income)[panel.age < 62]
    assert [np.isclose(shock, 0.2).mean(), shock.mean()] == pytest.approx([0.1, 1], abs=0.003)


def test_the_chain_is_the_stationary_autoregression_and_freezes_at_retirement():
    panel = simulate(CHAIN, deaths=False)
    level = by_age(panel, "permanent_income")
    assert level[55].mean() == pytest.approx(1.01**5, rel=0.01)
    assert np.log(level[[50, 60]]).std().tolist() == pytest.approx([0.15 / 0.19**0.5] * 2, 0.02)
    assert np.log(level[60]).corr(np.log(level[61])) == pytest.approx(0.9, abs=0.01)
    assert level[61].equals(level[69].rename(61))


def test_deaths_follow_survival():
    alive = simulate().groupby("age").size() / 20_000
    assert np.allclose(alive, 0.98 ** np.arange(20), atol=0.012)


def test_common_and_given_returns():
    common = by_age(simulate(households=1200, returns="common", deaths=False), "stock_return")
    assert (common.nunique() == 1).all()
    assert common.iloc[0].nunique() == 20
    history = np.linspace(0.7, 1.3, 19)
    given = by_age(simulate(households=600, returns=history, deaths=False), "stock_return")
    assert np.array_equal(given.iloc[-1], np.append(1, history))


def test_a_normal_return_stays_above_its_floor():
    wide = {"assets.distribution": "normal", "assets.stock_sd": 0.5, "numerics.nodes": 3}
    assert simulate(wide, 1000).stock_return.min() == RETURN_FLOOR


def test_initial_wealth_is_a_number_a_list_or_a_sample():
    def wealth(given, households):
        first = simulate(households=households, initial_wealth=given).query("age == 50")
        return (first.cash - first.income).to_numpy()

    assert np.allclose(wealth(3, 10), 3)
    assert np.allclose(wealth([5, 0, 2], 3), [5, 0, 2])
    assert wealth([0, 0, 0, 8], 10_000).mean() == pytest.approx(2, abs=0.15)


def test_the_desired_share_is_that_of_a_household_that_has_paid():
    solution = lf.solve(small_model({"costs.entry": 0.2, "preferences.risk_aversion": 12}))
    panel = lf.simulate_panel(solution, 500, seed=1, initial_wealth=np.linspace(0, 8, 500))
    first = panel[panel.age == 50]
    paid = solution.policy(first.cash - 0.2, age=50, entered=True)
    assert 0.1 < first.participates.mean() < 0.9
    assert np.allclose(first.desired_share, paid.share, atol=1e-9)


def test_ages_are_real_ages_or_count_periods():
    biennial = {"lifecycle": {"first_age": 30, "last_age": 36, "years_per_period": 2}}
    assert simulate(biennial, 1).age.tolist() == [30, 32, 34, 36]
    panel = lf.simulate_panel(lf.solve(reference_model("infinite")), 5000, seed=1, periods=30)
    growth = panel.groupby("age").permanent_income.mean()
    assert np.allclose(growth, np.exp(0.03 * np.arange(30)), rtol=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"households": 0}, "households is 0"),
        ({"returns": "shared"}, "returns is 'shared'"),
        ({"returns": [1.1, 0.9]}, "2 values, but 20 periods need 19"),
        ({"returns": [0.05] * 19}, "must be gross"),
        ({"shocks": "discrete"}, "shocks is 'discrete'"),
        ({"initial_wealth": -1}, "initial_wealth holds -1"),
        ({"periods": 5}, "a life cycle sets its own"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(lf.InputError, match=message):
        simulate(**options)
