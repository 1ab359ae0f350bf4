from pathlib import Path

import pandas as pd
import pytest

import lifefolio as lf

STUDY = 'method = "limited_participation"\ndata = "panel.csv"\nreturns = "returns.csv"\n'


@pytest.fixture
def run(cli):
    truth = lf.load_economy("czellar-garcia-le-grand")
    panel, returns = lf.simulate_economy(truth, households=4_000, periods=40, seed=1)
    panel.to_csv("panel.csv", index=False)
    returns.rename(columns={"bond_return": "bills"}).to_csv("returns.csv", index=False)

    def estimate(keys):
        Path("study.toml").write_text(STUDY + keys)
        return cli("estimate study.toml -o out")

    return estimate


def test_a_study_writes_an_economy_that_loads(run):
    assert run('bootstrap = 2\nreturn_columns.bond_return = "bills"').code == 0
    economy = lf.load_economy("out/economy.toml")
    assert economy.income_sd == pytest.approx(0.1798, rel=0.05)
    table = pd.read_csv("out/estimates.csv", index_col="term")
    assert table["estimate"].to_dict() == pytest.approx(economy.params)
    rows = {"reduced-form": 24, "auxiliary": 24, "replicates": 2}
    assert {name: len(pd.read_csv(f"out/{name}.csv")) for name in rows} == rows
    assert "Weakly identified in this sample" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("keys", "message"),
    [("", "bond_return"), ('return_columns.bond_return = "bill"', "Did you mean bills")],
)
def test_a_wrong_column_is_a_message(run, keys, message):
    outcome = run(keys)
    assert outcome.code == 2 and message in outcome.err
