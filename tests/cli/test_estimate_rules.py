from pathlib import Path

import pandas as pd
import pytest

from tests.estimation.holdings.known import known_panel, true_effects

STUDY = 'method = "portfolio_rules"\ndata = "panel.csv"\niterations = 8\nsweeps = 10\n'


@pytest.fixture
def run(cli, monkeypatch):
    monkeypatch.setattr("lifefolio.estimation.study.methods.PATHS", 1000)
    known_panel(600, 1).to_csv("panel.csv", index=False)

    def estimate(keys):
        Path("study.toml").write_text(STUDY + keys)
        return cli("estimate study.toml -o out")

    return estimate


def test_a_short_run_writes_everything_and_says_that_it_did_not_settle(run):
    process = '[process]\nkind = "nonlinear"\ndegrees = [1, 1]\niterations = 4\nsweeps = 5'
    assert run(f'excluded = "z"\ndegrees = [1, 0, 1, 0]\n{process}\nstarts = 1').code == 3
    found = pd.read_csv("out/headline.csv", index_col="term").estimate
    margins = found[["extensive in wealth", "intensive in wealth"]].tolist()
    assert margins == pytest.approx(true_effects(known_panel(600, 1), 0, 1), abs=0.03)
    rows = {"chains": 8, "derivatives": 75, "responses": 78, "implied-shares": 7, "cost-bounds": 30}
    assert {name: len(pd.read_csv(f"out/{name}.csv").dropna()) for name in rows} == rows
    report = Path("out/report.html").read_text("utf-8")
    assert f"<summary>All {len(pd.read_csv('out/estimates.csv'))} coefficients" in report
    assert "8 iterations are too few" in report and "earnings process did not converge" in report


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('process = "canonicle"', "canonical"),
        ("[process]\nknots = 5", "kind is missing"),
        ('process = "canonical"\nestimator = "tobit"\nexcluded = "z"', "Tobit has one equation"),
    ],
)
def test_a_wrong_key_is_a_message(run, keys, message):
    outcome = run(keys)
    assert outcome.code == 2 and message in outcome.err
