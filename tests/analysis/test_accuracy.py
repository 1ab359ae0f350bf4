import dataclasses

import numpy as np
import pytest

import lifefolio as lf
from lifefolio.analysis import diagnostics as tests
from lifefolio.analysis.visits import Lives, gaps, panel_gaps, visit
from lifefolio.calibrations import household
from lifefolio.calibrations.model import shipped_models
from lifefolio.simulate import panel as simulator
from tests.models import REFERENCE, reference_model, small_model

ALL = {tests.EULER, tests.SOLVER, tests.GRID, tests.NODES, tests.TOP, tests.PANEL}


def measured(accuracy):
    return {figure.test for figure in accuracy.figures}


ON_A_GRID = [
    pytest.param(name, marks=[pytest.mark.slow] * name.endswith("-earnings"))
    for name in shipped_models()
    if not lf.load_model(name).borrowing.short_sales
]


@pytest.mark.parametrize(
    "source", [*ON_A_GRID, *sorted(REFERENCE.glob("*.toml"))], ids=lambda s: str(s)[-30:]
)
def test_default_numerics_pass(source):
    accuracy = lf.check(lf.load_model(source), households=2000)
    assert accuracy.passed, accuracy.table()
    assert measured(accuracy) == ALL
    assert (accuracy.advice, accuracy.changes) == ("", {})


@pytest.mark.parametrize("costs", [{}, {"costs.per_period": 0.005, "costs.entry": 0.02}])
@pytest.mark.parametrize(
    ("key", "value", "test"),
    [("grid_points", 6, tests.GRID), ("nodes", 2, tests.NODES), ("grid_max", 0.5, tests.TOP)],
)
def test_a_bad_setting_fails_and_its_advice_works(costs, key, value, test):
    model = small_model(costs | {f"numerics.{key}": value})
    accuracy = lf.check(model, households=1000)
    assert test in accuracy.failures
    assert "not accurate" in accuracy.verdict
    assert list(accuracy.changes) == [f"numerics.{key}"]
    assert f"numerics.{key}=" in accuracy.advice
    assert lf.check(model.replace(accuracy.changes), households=1000).passed


def test_several_bad_settings_are_all_named():
    bad = {"numerics.grid_points": 6, "numerics.nodes": 2, "numerics.grid_max": 0.5}
    assert set(lf.check(small_model(bad), households=1000).changes) == set(bad)


def test_gaps_match_a_row_by_row_comparison():
    model = small_model({"costs.entry": 0.02, "income.growth": 1.05})
    ours, theirs = lf.solve(model), lf.solve(model.replace({"costs.entry": 0.04}))
    pairs, entered = [], set()
    for row in lf.simulate_panel(ours, 30, 1).itertuples():
        place = row.cash / row.permanent_income, row.age, 0, row.household in entered
        pairs.append([each.policy(*place).to_numpy(float)[0] for each in (ours, theirs)])
        entered |= {row.household} if row.cost > 0 else set()
    _, consumption, _, _, _, holds = np.transpose(pairs)
    agree = holds[0] == holds[1]
    relative = np.ptp(consumption, axis=0) / consumption.max(axis=0)
    found = gaps(visit(ours, Lives(30, 1, None, 0.0)), theirs)
    assert 0 < found.participation == pytest.approx(1 - agree.mean())
    assert found.mean_consumption == pytest.approx(relative[agree].mean())


def test_lives_past_the_top_are_counted_in_the_solvers_units():
    solution = lf.solve(small_model({"numerics.grid_max": 2.0, "income.log_profile": [7.0]}))
    panel = lf.simulate_panel(solution, 500, 1)
    past = panel.query("stocks + bonds > 2 * permanent_income").household.nunique() / 500
    table = lf.check(solution, households=500, both_solvers=False).table()
    assert 0.01 < past < 1
    assert table.loc[tests.TOP, "value"].item() == pytest.approx(past)


@pytest.mark.parametrize(("nodes", "rival"), [(7, 13), (13, 10)])
def test_normal_nodes_stop_short_of_a_negative_return(nodes, rival):
    # 1.06 / 0.18 = 5.89 lies between the outermost of 13 nodes, 5.80, and that of 14, 6.09.
    model = small_model({"assets.distribution": "normal", "numerics.nodes": nodes})
    accuracy = lf.check(model, households=500)
    (note,) = accuracy.notes
    assert f"return negative, so {nodes} nodes were compared with {rival}." in note
    assert measured(accuracy) == ALL


def test_no_setting_is_advised_where_none_works():
    wild = {"assets.distribution": "normal", "assets.stock_sd": 0.7, "numerics.nodes": 2}
    accuracy = lf.check(small_model(wild), households=500)
    assert (accuracy.passed, accuracy.changes) == (False, {})
    assert "lognormal" in accuracy.advice


def with_less_income(environment):
    return environment._replace(
        calendar=environment.calendar._replace(pay=environment.calendar.pay * 0.95)
    )


def with_a_higher_bond_return(environment):
    environment.budgets[..., 0] += 0.03
    return environment


def with_cheaper_loans(environment):
    environment.budgets[..., 1] -= 0.1
    return environment


def with_entry_paid_again_and_again(environment):
    environment.options[:, :, 1, :, 2] = 1
    return environment


@pytest.mark.parametrize(
    ("spoil", "changes"),
    [
        (with_less_income, {}),
        (with_less_income, {"lifecycle": None, "preferences.discount_factor": 0.85}),
        (with_less_income, {"types": [{"weight": 1}, {"weight": 2, "costs.entry": 0.1}]}),
        (with_a_higher_bond_return, {"costs.per_period": 1.0}),
        (with_entry_paid_again_and_again, {"costs.entry": 0.03}),
        (
            with_cheaper_loans,
            {
                "borrowing": {"income_multiple": 0.5, "loan_return": 1.15},
                "preferences.discount_factor": 0.5,
            },
        ),
    ],
)
def test_a_budget_that_is_broken_in_the_simulator_alone_fails(monkeypatch, spoil, changes):
    solution = lf.solve(small_model(changes))
    assert tests.PANEL not in lf.check(solution, both_solvers=False).failures
    whole = simulator._environment
    monkeypatch.setattr(simulator, "_environment", lambda own: spoil(whole(own)))
    accuracy = lf.check(solution, both_solvers=False)
    assert tests.PANEL in accuracy.failures
    assert "panel does not follow" in accuracy.verdict
    assert "No setting mends this" in accuracy.advice and accuracy.changes == {}


SURE = {"income.permanent_sd": 0.0, "income.transitory_sd": 0.0}


@pytest.mark.parametrize(
    ("name", "changes", "households"),
    [
        ("haliassos-michaelides-life-cycle", {}, 10_000),
        ("cocco-gomes-maenhout", SURE | {"costs.per_period": 0.03}, 10_000),
        (
            "cocco-gomes-maenhout",
            SURE | {"borrowing": {"income_multiple": 0.5, "loan_return": 1.06}},
            2000,
        ),
        ("cocco-gomes-maenhout", {"numerics.nodes": 1}, 2000),
    ],
)
def test_mass_beside_a_threshold_raises_no_false_alarm(name, changes, households):
    solution = lf.solve(lf.load_model(name).replace(changes))
    found = panel_gaps(solution, Lives(households, 1, None, 0.0))
    assert all(gap.size <= gap.limit for gap in found.values()), found


def test_too_few_lives_to_show_a_gap_are_named():
    accuracy = lf.check(small_model(), households=20)
    assert tests.PANEL not in measured(accuracy)
    assert "That needs 100 lives of one type." in accuracy.notes[0]


def test_a_tax_that_only_the_solver_knows_of_fails(monkeypatch):
    whole = household._discretise

    def taxed(*arguments):
        nodes = whole(*arguments)
        return nodes._replace(incomes=0.7 * nodes.incomes)

    monkeypatch.setattr(household, "_discretise", taxed)
    assert lf.check(small_model(), households=500).failures == (tests.PANEL,)


def test_a_distribution_that_cannot_be_had_is_named(monkeypatch):
    monkeypatch.setattr("lifefolio.simulate.transitions._LINK_BYTES", 10**12)
    accuracy = lf.check(small_model(), households=500)
    assert measured(accuracy) == ALL - {tests.PANEL}
    assert accuracy.notes[0].startswith("The panel was not held against the distribution.")


def test_skipped_tests_are_named():
    model = small_model({"numerics.quadrature": "binomial"})
    accuracy = lf.check(model, households=500, both_solvers=False)
    assert measured(accuracy) == ALL - {tests.NODES, tests.SOLVER}
    assert len(accuracy.notes) == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        accuracy.notes = ()


def test_a_life_of_one_age_has_nothing_to_get_wrong():
    model = small_model({"lifecycle.last_age": 50, "lifecycle.retirement_age": None})
    assert lf.check(model, households=10).passed


def test_bad_input_is_refused():
    with pytest.raises(lf.InputError, match="check takes a model"):
        lf.check("cocco-gomes-maenhout")
    with pytest.raises(lf.InputError, match="periods is 0"):
        lf.check(reference_model("infinite"), periods=0)
