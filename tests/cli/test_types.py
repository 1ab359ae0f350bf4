from pathlib import Path

import numpy as np
import pytest

import lifefolio as lf
from lifefolio.cli.run import recovery_bounds

TYPES = """
[costs]
per_period = 0.02

[[types]]
weight = 3
traits = { school = "<none>" }
preferences.risk_aversion = 4

[[types]]
weight = 1
traits = { school = "college" }
preferences.risk_aversion = 9
costs.per_period = 0
costs.entry = 0.05

[[types]]
weight = 0
traits = { school = "doctorate" }
preferences.discount_factor = 0.9
"""


@pytest.fixture
def mixed(cli):
    Path("mixed.toml").write_text(Path("model.toml").read_text() + TYPES)
    return lf.load_model("mixed.toml")


def test_run_reports_on_each_type(cli, mixed):
    code, out, err = cli("run mixed.toml --households 400 -o out")
    assert (code, err) == (0, "")
    assert "3 types, risk aversion 4 to 9" in out
    held = lf.read_table("out/panel.dta").groupby("school")["participates"].mean()
    row = next(line for line in out.splitlines() if line.startswith("Hold stocks, all"))
    assert row.split()[-3:] == [f"{held['<none>']:.0%}", f"{held['college']:.0%}", "-"]
    html = Path("out/report.html").read_text(encoding="utf-8")
    assert html.count("<h3>Type 1</h3>") == 2
    assert "&lt;none&gt;" in html


def test_only_keys_that_some_type_uses_are_recovered(mixed):
    assert list(recovery_bounds(mixed)) == [
        "types.0.preferences.risk_aversion",
        "types.1.preferences.risk_aversion",
        "preferences.discount_factor",
        "costs.per_period",
        "types.1.costs.entry",
    ]


def test_a_value_that_types_repeat_is_recovered_only_if_there_is_no_other():
    model = lf.load_model("participation-cost")
    shared = ["preferences.risk_aversion", "preferences.discount_factor", "costs.per_period"]
    assert list(recovery_bounds(model)) == shared
    costs = list(recovery_bounds(model.replace({"costs.per_period": 0})))[2:]
    assert costs == ["types.2.costs.per_period", "types.3.costs.per_period"]


def test_the_default_model_has_holders_others_and_few_shares_at_a_corner():
    panel = lf.simulate_panel(lf.solve(lf.load_model("participation-cost")), 3000, 1)
    assert panel["desired_share"].between(0, 1, inclusive="neither").mean() > 0.9
    assert 0.3 < panel["participates"].mean() < 0.7
    held = panel.groupby("college")["participates"].mean()
    assert held[1] > held[0] + 0.1


def test_each_type_has_its_row_of_policies(mixed):
    solution = lf.solve(mixed)
    rows = lf.plot_policy(solution, ages=55).axes[1::3]
    alone = lf.plot_policy(solution, ages=55, type=1).axes[1::3]
    for kind, axes in zip([0, 1, 2, 1], rows + alone, strict=True):
        cash, stocks = axes.lines[0].get_xydata().T
        drawn = np.isfinite(cash)
        assert axes.get_title("left") == f"Stocks, type {kind}"
        expected = solution.policy(cash[drawn], 55, type=kind)["stocks"]
        np.testing.assert_allclose(stocks[drawn], expected)
    with pytest.raises(lf.InputError, match="type is 3"):
        lf.plot_policy(solution, type=3)


def test_run_recovers_a_cost_and_a_type_s_own_key(cli):
    types = "[[types]]\nweight = 1\n[[types]]\nweight = 1\ncosts.per_period = 0.015\n"
    Path("costly.toml").write_text(Path("model.toml").read_text() + types)
    assert cli("run costly.toml --estimate --households 3000 -o out").code == 0
    found = lf.read_table("out/estimates.csv").set_index("term")
    assert found.index[-1] == "types.1.costs.per_period"
    assert (abs(found["estimate"] - [6, 0.95, 0.015]) < 3 * found["std_error"]).all()
    assert found["std_error"].iloc[-1] < 0.003


@pytest.mark.slow
def test_run_estimates_the_default_model_and_what_non_holders_would_hold(cli):
    code, out, err = cli("run --estimate -o out")
    # Some of the default model's types set these keys themselves, and the run must say so.
    warned = [line.partition(" reaches only types ")[0] for line in err.splitlines()]
    assert code == 0
    assert warned == ["warning: preferences.risk_aversion", "warning: costs.per_period"]
    found = lf.read_table("out/estimates.csv")
    assert (abs(found["estimate"] - [5, 0.9, 0.03]) < 3 * found["std_error"]).all()
    panel = lf.read_table("out/panel.dta")
    median = next(line for line in out.splitlines() if line.startswith("Non-holders")).split()[3]
    truth = panel.query("stocks == 0")["desired_share"].median()
    assert float(median) == pytest.approx(truth, abs=0.03)
    html = Path("out/report.html").read_text(encoding="utf-8")
    assert "True against estimated parameters" in html
    assert median in html.partition("Deciles of the desired share")[2]
