"""Borrowing, habits, rank weighting and the further risks, in the grid solvers and beyond."""

import numpy as np
import pytest

import lifefolio as lf
from tests.models import reference_model, small_model
from tests.solver.test_closed_forms import CHANCES, NORMAL, without_income

CASH = np.geomspace(0.5, 40, 30)
SHORT = {"lifecycle.first_age": 58, "lifecycle.last_age": 65, "numerics.nodes": 5}
REVERSION = {"persistence": 0.8, "sd": 0.02, "correlation": -0.7, "states": 3}
CRASH = {"assets.crash_probability": 0.03, "assets.crash_return": 0.5}
FEATURES = {
    "income limit": {"borrowing.income_multiple": 0.5, "preferences.discount_factor": 0.85},
    "natural limit": {"borrowing.income_multiple": 50.0, "preferences.discount_factor": 0.85},
    "half collateral": {"borrowing.collateral": 0.5},
    "full collateral": {"borrowing.collateral": 1.0, "borrowing.income_multiple": 0.2},
    "loan rate": {"borrowing": {"income_multiple": 1.0, "collateral": 0.3, "loan_return": 1.04}},
    "habit": {"preferences.habit": 0.3},
    "rank": {"preferences.rank_weighting": 0.9, "numerics.nodes": 3},
    "crash": CRASH | {"assets.permanent_correlation": 0.3},
    "transitory correlation": {"assets.transitory_correlation": 0.5},
    "mean reversion": {"assets.mean_reversion": REVERSION},
    "equiprobable": {"numerics.quadrature": "equiprobable"},
    "linear": {"numerics.interpolation": "linear"},
    "all": CRASH
    | {
        "borrowing": {"income_multiple": 0.3, "collateral": 0.5, "loan_return": 1.03},
        "preferences.habit": 0.1,
        "preferences.eis": 0.5,
        "preferences.bequest": 1.0,
        "assets.transitory_correlation": 0.2,
        "assets.permanent_correlation": 0.1,
        "assets.mean_reversion": REVERSION,
        "numerics.nodes": 3,
    },
}
COSTS = {"costs.per_period": 0.004, "costs.entry": 0.02}
each_feature = pytest.mark.parametrize("name", FEATURES)


@pytest.mark.parametrize(
    "neutral",
    [
        {"borrowing": {"income_multiple": 1e-9, "collateral": 1e-9}},
        {"borrowing": {"income_multiple": 0.0, "loan_return": 1.1}},
        {"preferences.habit": 1e-9},
        {"preferences.rank_weighting": 1 - 1e-9},
        {"assets.crash_probability": 1e-12, "assets.crash_return": 0.8},
        {"assets.transitory_correlation": 1e-9},
        {"assets.mean_reversion": REVERSION | {"sd": 1e-9}},
        {"numerics.interpolation": "linear"},
    ],
    ids=str,
)
@pytest.mark.parametrize("costs", [{}, COSTS], ids=["free", "costs"])
def test_a_feature_at_its_neutral_value_changes_nothing(neutral, costs):
    model = small_model(SHORT | costs | {"numerics.nodes": 3})
    plain, featured = (lf.solve(each).policy(CASH, 58) for each in (model, model.replace(neutral)))
    assert np.allclose(featured.consumption, plain.consumption, rtol=2e-3 if costs else 5e-4)
    assert np.allclose(featured.stocks, plain.stocks, atol=0.005 * CASH)


@pytest.mark.parametrize("name", [name for name in FEATURES if name != "rank"])
def test_the_euler_equations_hold(name):
    errors = lf.solve(small_model(SHORT | FEATURES[name])).euler_errors()
    assert errors["mean"].max() < -3.5
    assert errors.violation.max() < 3e-3


@each_feature
@pytest.mark.parametrize("shocks", ["continuous", "nodes"])
def test_simulated_lives_keep_their_budgets_and_limits(name, shocks, tmp_path):
    model = small_model(SHORT | FEATURES[name] | COSTS)
    lf.solve(model).save(tmp_path / "policy.h5")
    panel = lf.simulate_panel(tmp_path / "policy.h5", 3000, seed=1, shocks=shocks)
    level, before, later = (
        panel.permanent_income,
        panel.groupby("household").shift(),
        panel.age > 58,
    )
    assert np.allclose(panel.consumption + panel.stocks + panel.bonds + panel.cost, panel.cash)
    rate = np.where(before.bonds < 0, model.loan_return, 1.02)
    wealth = before.stocks * panel.stock_return + before.bonds * rate
    assert np.allclose((wealth + panel.income)[later], panel.cash[later])
    credit = model.borrowing.income_multiple * level + model.borrowing.collateral * panel.stocks
    assert (panel.bonds >= -credit - 1e-9).all()
    assert (panel.consumption > model.preferences.habit * level).all()
    assert (panel.bonds[panel.age == 65] >= -panel.stocks[panel.age == 65]).all()
    assert panel[["share", "desired_share"]].stack().between(0, 1).all()


@each_feature
def test_the_distribution_is_that_of_simulated_lives(name):
    solution = lf.solve(small_model(SHORT | FEATURES[name] | COSTS))
    panel = lf.simulate_panel(solution, 40_000, seed=1, shocks="nodes", deaths=False)
    amounts = panel[["consumption", "stocks", "bonds"]].div(panel.permanent_income, axis=0)
    by_age = amounts.assign(participates=panel.participates).groupby(panel.age)
    gaps = lf.distribution(solution).means(list(by_age.mean())) - by_age.mean()
    assert (gaps.abs() <= 4 * by_age.sem() + 2e-4).all(axis=None)


@pytest.mark.parametrize("name", [name for name in FEATURES if name not in ("all", "linear")])
def test_the_infinite_horizon_is_the_limit_of_long_lives(name):
    impatient = {"numerics.nodes": 3, "preferences.risk_aversion": 3}
    model = reference_model(
        "infinite", FEATURES[name] | impatient | {"preferences.discount_factor": 0.85}
    )
    life = model.replace({"lifecycle": {"first_age": 0, "last_age": 150}})
    solution = lf.solve(model)
    assert np.allclose(
        solution.policy(CASH).consumption, lf.solve(life).policy(CASH, 0).consumption, 2e-3
    )
    panel = lf.simulate_panel(solution, 5000, seed=1, periods=150, shocks="nodes").query(
        "age == 149"
    )
    cash = panel.cash / panel.permanent_income
    assert lf.distribution(solution).means().cash[0] == pytest.approx(
        cash.mean(), abs=4 * cash.sem()
    )


def test_with_certain_income_the_natural_limit_gives_samuelsons_rule_on_total_wealth():
    certain = {
        "income.permanent_sd": 0,
        "income.transitory_sd": 0,
        "borrowing.income_multiple": 1e3,
    }
    solution = lf.solve(small_model(certain))
    incomes = np.append(1.01 ** np.arange(1, 12), [0.7 * 1.01**11] * 8)
    human = incomes @ 1.02 ** -np.arange(1, 20)
    cash = np.array([-0.9 * human, -1, 0, 1, 30])
    ours, expected = (
        solution.policy(cash, 50),
        lf.solve(without_income({})).policy(cash + human, 50),
    )
    assert solution.least_cash(50) == pytest.approx(-human)
    assert np.allclose(ours[["consumption", "stocks"]], expected[["consumption", "stocks"]], 1e-3)
    with pytest.raises(lf.InputError, match="must be at least -14"):
        solution.policy(-20, 50)


def test_a_habit_is_an_annuity_set_aside_in_bonds():
    solution, plain = (lf.solve(without_income({"preferences.habit": habit})) for habit in (0.4, 0))
    annuity = 0.4 * sum(1.02 ** -np.arange(20))
    ours, expected = solution.policy(annuity + CASH, 50), plain.policy(CASH, 50)
    assert np.allclose(ours.consumption - 0.4, expected.consumption, 1e-3)
    assert np.allclose(ours.stocks, expected.stocks, 1e-3)
    with pytest.raises(lf.InputError, match="Raise initial_wealth"):
        lf.simulate_panel(solution, 10, seed=1)


def test_without_income_rank_weighting_only_reweights_the_returns():
    variance = np.log1p((0.18 / 1.06) ** 2)
    excess = 1.06 * np.exp(np.sqrt(variance) * NORMAL - variance / 2) - 1.02
    shares = np.linspace(0, 1, 10_001)
    for exponent in (0.9, 0.5):
        weights = np.diff(np.cumsum(CHANCES) ** exponent, prepend=0)
        best = shares[((1.02 + shares[:, None] * excess) ** -3 @ weights).argmin()]
        solution = lf.solve(without_income({"preferences.rank_weighting": exponent}))
        assert np.allclose(solution.policy(CASH, 50).share, best, atol=2e-4)


@pytest.mark.parametrize("premium", [0.04, -0.01])
def test_a_dear_loan_gives_a_range_of_cash_with_neither_bonds_nor_loans(premium):
    borrowing = {"borrowing": {"income_multiple": 1.0, "loan_return": 1.15}}
    solution = lf.solve(small_model(borrowing | {"assets.equity_premium": premium}))
    cash = np.linspace(0.2, 30, 10_000)
    signs = np.sign(solution.policy(cash, 60).bonds)
    assert signs.is_monotonic_increasing
    assert set(signs) == {-1, 0, 1}
    assert np.ptp(cash[signs == 0]) > 0.02


@pytest.mark.parametrize("shocks", ["continuous", "nodes"])
def test_the_further_risks_have_their_moments(shocks):
    reversion = REVERSION | {"states": 9}
    changes = {"assets.mean_reversion": reversion, "assets.transitory_correlation": 0.4}
    solution = lf.solve(small_model(SHORT | CRASH | changes | {"assets.crash_return": 0.123}))
    panel = lf.simulate_panel(solution, 60_000, seed=1, shocks=shocks, deaths=False)
    now, later = (panel[panel.age == age].reset_index() for age in (59, 60))
    factor, following = (0.04 + 0.02 / 0.6 * (rows.state - 4) / np.sqrt(2) for rows in (now, later))
    calm = later.stock_return != 0.123
    surprise = (later.stock_return - 1.02 - factor)[calm]
    assert calm.mean() == pytest.approx(0.97, abs=0.003)
    assert [surprise.mean(), surprise.std()] == pytest.approx([0, 0.18], abs=0.003)
    assert [factor.std(), factor.corr(following)] == pytest.approx([0.02 / 0.6, 0.8], rel=0.015)
    assert surprise.corr(following - 0.8 * factor) == pytest.approx(-0.7, abs=0.06)
    assert surprise.corr(np.log(later.income / later.permanent_income)) == pytest.approx(
        0.4, abs=0.02
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"numerics.method": "euler", "preferences.habit": 0.1}, "does not take preferences.habit"),
        ({"borrowing.short_sales": True}, "only the event tree"),
        ({"preferences.habit": {"strength": 0.3}}, "only the event tree"),
        ({"borrowing.loan_return": 1.0}, "borrowing.loan_return is 1"),
        ({"assets.crash_probability": 0.1}, "crash_return is missing"),
        ({"assets.mean_reversion": REVERSION | {"sd": 0.9}}, "assets.mean_reversion makes"),
        ({"borrowing.collateral": 1.0, "assets.stock_sd": 0}, "has no limit"),
    ],
)
def test_what_no_grid_solver_takes_is_refused_by_name(changes, message):
    with pytest.raises(lf.InputError, match=message):
        lf.solve(small_model(changes))


def test_what_the_outer_nodes_do_to_a_model_with_floors_is_reported():
    model = small_model(SHORT | FEATURES["natural limit"])
    with pytest.warns(lf.LifefolioWarning, match="worst return and the worst income together"):
        lf.solve(model.replace({"assets.transitory_correlation": -0.5}))
    with pytest.warns(lf.LifefolioWarning, match="changes their means"):
        lf.simulate_panel(lf.solve(model.replace({"numerics.quadrature": "binomial"})), 10, seed=1)


def test_a_levered_policy_beside_ruin_meets_its_euler_equation():
    changes = {"preferences.risk_aversion": 3, "borrowing.collateral": 1.0}
    model = lf.load_model("cocco-gomes-maenhout").replace(changes)
    solution = lf.solve(model)
    finer = lf.solve(model.replace({"numerics.grid_points": 700}))
    assert solution.euler_errors()["mean"].max() < -3.5
    assert np.allclose(
        solution.policy(CASH, 30).consumption, finer.policy(CASH, 30).consumption, 3e-3
    )
