import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from tests.models import reference_model, small_model

CROSS = {"costs.per_period": np.array([0, 0.02]), "preferences.risk_aversion": range(3, 9, 2)}


def test_each_row_is_a_separate_solve_and_simulation_with_the_same_seed():
    table = lf.sweep(small_model(), CROSS, households=300, seed=5)
    assert table[list(CROSS)].to_numpy().tolist() == [[c, g] for c in (0, 0.02) for g in (3, 5, 7)]
    for row in table.to_dict("records"):
        solution = lf.solve(small_model({key: row.pop(key) for key in CROSS}))
        panel = lf.simulate_panel(solution, 300, 5)
        assert row.pop("error") == ""
        assert row == pytest.approx(
            {
                "participation": (panel.stocks > 0).mean(),
                "share": panel.share[panel.stocks > 0].mean(),
                "wealth": panel.eval("(stocks + bonds) / permanent_income").mean(),
                "consumption": panel.eval("consumption / permanent_income").mean(),
                "threshold": solution.threshold(50),
                "value": solution.value(1, 50)[0],
                "money_value": solution.value(1, 50)[0],  # the profile starts at 1
            },
            nan_ok=True,
        )


def test_a_cost_lowers_participation_and_value():
    table = lf.sweep(small_model(), {"costs.per_period": [0, 0.005, 0.02]}, households=500)
    assert (table[["participation", "value"]].diff()[1:] < 0).all(axis=None)


def test_points_share_their_draws_even_without_a_seed():
    table = lf.sweep(small_model(), {"costs.entry": [0.01, 0.01]}, households=50, seed=None)
    pd.testing.assert_series_equal(table.iloc[0], table.iloc[1], check_names=False)


def test_rows_by_age_average_to_the_row_of_the_point():
    model, values = small_model({"lifecycle.survival": 1.0}), {"costs.per_period": [0.005]}
    by_age = lf.sweep(model, values, households=200, by_age=True)
    (overall,) = lf.sweep(model, values, households=200).itertuples()
    assert by_age.age.tolist() == list(range(50, 70))
    assert by_age.wealth.mean() == pytest.approx(overall.wealth)
    assert by_age.threshold.iloc[[0, -1]].tolist() == [overall.threshold, np.inf]


def test_an_infinite_horizon_leaves_out_its_first_half():
    model, values = reference_model("infinite"), {"costs.entry": [0]}
    by_age = lf.sweep(model, values, households=100, periods=20, by_age=True)
    overall = lf.sweep(model, values, households=100, periods=20)
    assert overall.wealth[0] == pytest.approx(by_age.wealth[10:].mean())


@pytest.mark.parametrize("by_age", [False, True])
def test_failed_points_give_their_reason_and_the_rest_go_on(by_age):
    model = reference_model("infinite", {"numerics.max_iterations": 500})
    values = {"preferences.discount_factor": [-1, 1.4, 0.9]}
    with pytest.warns(lf.LifefolioWarning, match="The point .* failed") as caught:
        table = lf.sweep(model, values, households=50, periods=5, by_age=by_age)
    assert len(caught) == 2
    assert "must be above 0" in table.error[0]
    assert "no solution" in table.error[1]
    assert (table.error[2:] == "").all()
    assert table.wealth.notna().tolist() == [False, False] + [True] * (5 if by_age else 1)


def test_a_pool_of_processes_gives_the_same_table():
    here = lf.sweep(small_model(), CROSS, households=100)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = lf.sweep(small_model(), CROSS, pool, households=100)
    pd.testing.assert_frame_equal(here, there, check_exact=True)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"costs.entyr": [0]}, {}, "Did you mean costs.entry"),
        ({"lifecycle.last_aeg": [90]}, {}, "Did you mean last_age"),
        ({"costs.entry": 0.1}, {}, "needs a list"),
        ({"costs.entry": []}, {}, "needs a list"),
        ({"income.centering": "log"}, {}, "needs a list"),
        ({}, {}, "at least one key"),
        ({"costs.entry": [0]}, {"households": 0}, "households is 0"),
        ({"costs.entry": [0]}, {"periods": 0}, "periods is 0"),
    ],
)
def test_bad_input_is_refused_at_once(values, options, message):
    with pytest.raises(lf.InputError, match=message):
        lf.sweep(reference_model("infinite"), values, **options)
