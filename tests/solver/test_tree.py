"""The event tree against the reference, its own optimality conditions, SciPy and the grids."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import lifefolio as lf
from tests.models import REFERENCE, small_model
from tests.solver.test_features import FEATURES

CHOICES = ["consumption", "stocks", "bonds"]
THREE_AGES = {"lifecycle.first_age": 60, "lifecycle.last_age": 62, "numerics.nodes": 3}
PERSISTENT = {"kind": "persistent", "persistence": 0.9, "persistent_sd": 0.2, "states": 3}
SHARED = FEATURES | {
    "plain": {},
    "log": {"preferences.risk_aversion": 1},
    "unit eis": {"preferences.eis": 1.0},
    "Epstein-Zin": {"preferences.eis": 0.5, "preferences.risk_aversion": 10},
    "bequest": {"preferences.bequest": 2.0, "lifecycle.survival": 0.8},
    "rank and bequest": {"preferences.rank_weighting": 0.8, "preferences.bequest": 2.0},
    "rank and loans": FEATURES["loan rate"] | {"preferences.rank_weighting": 0.85},
    "disaster": {"income.disaster_probability": 0.01},
    "persistent": {"income": PERSISTENT | {"replacement_rate": 0.7, "profile": [1.5, 2.0]}},
    "money": {"income.profile": [30_000.0, 33_000.0], "preferences.habit": 0.2},
}


def three_period(changes=None):
    return lf.load_model("haliassos-michaelides-three-period").replace(changes or {})


def first_age(model, cash, **keys):
    return lf.solve_tree(model, cash, **keys).query("history == ''").reset_index(drop=True)


def with_parents(tree):
    parents = tree.history.str.rpartition(" ")[0]
    return tree.assign(parent=parents)[tree.history != ""].merge(
        tree, left_on=["start", "parent"], right_on=["start", "history"], suffixes=("", "_before")
    )


def test_the_three_period_reference():
    keys = {
        "risk_aversion": "preferences.risk_aversion",
        "eis": "preferences.eis",
        "rank_weighting": "preferences.rank_weighting",
        "correlation": "assets.transitory_correlation",
    }
    for values, rows in pd.read_csv(REFERENCE.parent / "three-period.csv").groupby(list(keys)):
        ours = first_age(three_period(dict(zip(keys.values(), values, strict=True))), rows.cash)
        assert np.allclose(ours[CHOICES], rows[CHOICES], rtol=0, atol=1e-5)


def test_at_the_kink_stocks_exactly_offset_the_gap_in_income():
    model = three_period({"preferences.eis": 0.5, "preferences.rank_weighting": 0.5})
    expected = (2.7793 - 1.7639) / 1.2826 / (6.2375 - 0.4232)
    assert np.allclose(first_age(model, [3, 4, 4.5]).stocks, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"borrowing.short_sales": True},
        {"assets.equity_premium": -0.01},
        {"borrowing": {"income_multiple": 0.1, "collateral": 0.5}},
        {"assets.crash_probability": 1e-14, "assets.crash_return": 0.5},
    ],
    ids=str,
)
def test_budgets_and_first_order_conditions_hold_at_every_node(changes):
    model = small_model(THREE_AGES | changes)
    tree = lf.solve_tree(model, [0.3, 1.5, 8])
    assert np.allclose(tree.groupby(["start", "age"]).probability.sum(), 1)
    assert np.allclose(tree[CHOICES].sum(axis=1), tree.cash, rtol=0, atol=1e-7)
    rows = with_parents(tree)
    wealth = rows.stocks_before * rows.stock_return + rows.bonds_before * 1.02
    assert np.allclose(wealth + rows.income, rows.cash, rtol=0, atol=1e-7)
    discount = 0.95 * 0.98 * (rows.consumption / rows.consumption_before) ** -4
    discount *= rows.probability / rows.probability_before
    by_parent = [rows.start, rows.parent]
    before = rows.groupby(by_parent).first()
    on_debt, on_stocks = before.borrowing_multiplier_before, before.stocks_multiplier_before
    on_stocks += model.borrowing.collateral * on_debt
    for gross, multiplier in ((1.02, on_debt), (rows.stock_return, on_stocks)):
        priced = (discount * gross).groupby(by_parent).sum()
        assert np.allclose(priced + multiplier, 1, rtol=0, atol=1e-7)
    assert (tree.stocks_multiplier * tree.stocks == 0).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"borrowing.income_multiple": 0.1},
        {"borrowing": {"income_multiple": 0.05, "collateral": 0.5, "loan_return": 1.8}},
        {"borrowing": {"collateral": 0.5, "loan_return": 3.5}},
        {"preferences.rank_weighting": 0.5, "preferences.eis": 0.5},
        {"preferences.habit": {"strength": 0.3, "initial": 0.1}, "preferences.bequest": 1.0},
    ],
    ids=str,
)
def test_multipliers_are_derivatives_of_the_value(changes):
    model, cash, step = three_period({"borrowing": {}} | changes), np.array([0.5, 1, 2, 4]), 1e-6
    tree = lf.solve_tree(model, cash)
    start = tree.query("history == ''").set_index("start")
    richer = lf.solve_tree(model, cash + step).query("history == ''").value.to_numpy()
    assert np.allclose((richer - start.value) / step, start.marginal_value, rtol=1e-4)
    # More credit eases the limit at every age, so let one age alone save.
    two_ages = {"lifecycle.last_age": 40, "lifecycle.retirement_age": None}
    short = model.replace(two_ages | {"preferences.bequest": 0.0})
    eased = short.replace({"borrowing.income_multiple": short.borrowing.income_multiple + step})
    before, after = first_age(short, cash), first_age(eased, cash)
    worth = (after.value - before.value) / step / before.marginal_value
    assert before.borrowing_multiplier.max() > 0.1
    assert np.allclose(worth, before.borrowing_multiplier, rtol=0, atol=1e-4)


def test_an_internal_habit_against_direct_maximisation():
    habit = {"strength": 0.4, "persistence": 0.3, "initial": 0.5}
    returns, bond, beta = np.array([0.4232, 6.2375]), 1.02**20, 1.05**-20
    incomes, pension = np.array([1.7639, 2.7793]) / 1.2826, 1.9908 / 1.2826

    def loss(holdings):
        (stocks, bonds), (next_stocks, next_bonds) = holdings[:2], holdings[2:].reshape(2, 4)
        first = 2 - stocks - bonds
        second = np.add.outer(stocks * returns + bonds * bond, incomes).ravel()
        second -= next_stocks + next_bonds
        third = np.outer(returns, next_stocks) + next_bonds * bond + pension
        middle = 0.3 * 0.5 + 0.4 * first
        surpluses = (first - 0.5, second - middle, third - 0.3 * middle - 0.4 * second)
        return sum(beta**t * np.mean(np.maximum(s, 1e-3) ** -2.0) for t, s in enumerate(surpluses))

    direct = minimize(loss, np.full(10, 0.1), jac="3-point", options={"gtol": 1e-9}).x
    tree = lf.solve_tree(three_period({"preferences.habit": habit}), 2)
    ours = [tree.stocks[0], tree.bonds[0], *tree.stocks[1:5], *tree.bonds[1:5]]
    assert np.allclose(ours, direct, rtol=0, atol=1e-5)
    rows = with_parents(tree)
    assert np.allclose(rows.habit, 0.3 * rows.habit_before + 0.4 * rows.consumption_before)


@pytest.mark.parametrize("name", SHARED)
def test_the_grid_solvers_agree(name):
    model = small_model(THREE_AGES | SHARED[name])
    state, persistent = model.states - 1, model.income.kind == "persistent"
    unit = 1 if persistent else (model.income.profile or [1])[0]
    tree = lf.solve_tree(model, unit * np.array([0.4, 0.7, 1, 1.5, 3, 10]), state=state)
    for method in {None, "value"}:
        solution = lf.solve(model.replace({"numerics.method": method}))
        for (age, at), rows in tree.groupby(["age", "state"]):
            amounts = rows[["cash", "value", *CHOICES]]
            amounts = amounts if persistent else amounts.div(rows.permanent_income, axis=0)
            limit = (
                max(-solution.least_cash(age, at), 0) + model.borrowing.collateral * amounts.stocks
            )
            gaps = solution.policy(amounts.cash, age, at)[CHOICES].to_numpy() - amounts[CHOICES]
            assert (gaps.abs().max(axis=1) <= 0.003 * (amounts.cash + limit)).all()
            assert np.allclose(solution.value(amounts.cash, age, at), amounts.value, rtol=1e-3)


@pytest.mark.parametrize("risk_aversion", [0.3, 60, 200])
def test_without_income_every_node_holds_the_share_of_the_closed_form(risk_aversion):
    changes = {
        "lifecycle.retirement_age": 40,
        "income.profile": [1.0],
        "income.replacement_rate": 0,
    }
    tree = lf.solve_tree(three_period(changes | {"preferences.risk_aversion": risk_aversion}))
    gain, loss = 6.2375 - 1.02**20, 1.02**20 - 0.4232
    ratio = (gain / loss) ** (1 / risk_aversion)  # of wealth after the two returns
    savers = tree.query("age < 60")
    share = savers.stocks / (savers.stocks + savers.bonds)
    assert np.allclose(share, 1.02**20 * (ratio - 1) / (gain + ratio * loss), rtol=1e-7, atol=0)


def test_a_dear_loan_gives_a_range_of_cash_with_neither_bonds_nor_loans():
    model = three_period({"borrowing.loan_return": 2.2})
    signs = np.sign(first_age(model, np.linspace(0.5, 6, 56)).bonds)
    assert signs.is_monotonic_increasing
    assert signs.value_counts()[[-1, 0, 1]].min() > 3


def test_a_type_is_solved_as_its_own_model():
    types = [{"weight": 1}, {"weight": 1, "preferences": {"risk_aversion": 6}}]
    ours = lf.solve_tree(three_period({"types": types}), type=1)
    pd.testing.assert_frame_equal(
        ours, lf.solve_tree(three_period({"preferences.risk_aversion": 6}))
    )


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"costs.entry": 0.1}, {}, "costs.entry is 0.1"),
        ({"preferences.rank_weighting": 2}, {}, "rank_weighting is 2"),
        ({"assets.stock_sd": 0.5}, {}, "has no limit"),
        ({"lifecycle.last_age": 420}, {}, "has 4,194,301 nodes"),
        ({"numerics.max_iterations": 2}, {}, "did not converge"),
        ({}, {"cash": [1, -1.7]}, "cash holds -1.7, but must be above -1.628"),
        ({}, {"cash": [np.nan]}, "must be finite"),
        ({}, {"cash": []}, "cash has 0 values"),
        ({}, {"state": 1}, "state is 1"),
    ],
)
def test_what_the_tree_cannot_solve_is_refused_by_name(changes, keys, message):
    with pytest.raises(lf.InputError, match=message):
        lf.solve_tree(three_period(changes), **keys)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cocco-gomes-maenhout", r"about 10\^\d+ nodes"),
        ("haliassos-michaelides-infinite", "infinite horizon"),
    ],
)
def test_long_lives_are_refused(name, message):
    with pytest.raises(lf.InputError, match=message):
        lf.solve_tree(lf.load_model(name))
