from pathlib import Path

import pandas as pd
import pytest

import lifefolio as lf
from lifefolio import estimation as est

STUDY = 'method = "euler_gmm"\ndata = "panel.csv"\nreturns = "returns.csv"\n'
FORMULA = "assets ~ log_income + college + over_64"
OWNERSHIP = f'[ownership]\nformula = "{FORMULA}"\nselect = "interview == 1"\n'


@pytest.fixture(scope="module")
def data():
    panel, returns = lf.simulate_ownership(1500, 150, seed=1, traits="few")
    columns = "household period consumption assets interview log_income college over_64 probability"
    return panel[columns.split()].astype({"interview": int}), returns


@pytest.fixture
def run(cli, data):
    data[0].to_csv("panel.csv", index=False)
    data[1].to_csv("returns.csv", index=False)

    def estimate(keys):
        Path("study.toml").write_text(STUDY + keys)
        return cli("estimate study.toml -o out")

    return estimate


def estimates():
    return pd.read_csv("out/estimates.csv", index_col="term")


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
def test_a_study_with_an_ownership_model_recovers_the_truth(run, data, joint):
    assert run(f"joint = {str(joint).lower()}\n{OWNERSHIP}").code == 0
    table = estimates()
    assert len(table) == 2 + 4 * joint
    assert abs(table.estimate["risk_aversion"] - 3) < 3 * table.std_error["risk_aversion"] < 3
    pieces = pd.read_csv("out/s-set.csv")
    assert ((pieces.lower < 3) & (pieces.upper > 3)).any()
    probit = est.probit(FORMULA.replace("assets", "I(assets > 0)"), data[0].query("interview == 1"))
    found = pd.read_csv("out/ownership.csv").estimate.tolist()
    assert found == pytest.approx(probit.params.tolist(), rel=1e-5)
    assert "95% S-set for risk aversion" in Path("out/report.html").read_text("utf-8")


def test_every_key_reaches_the_estimator(run, data):
    keys = (
        'probability = "probability"\nkernel = "lognormal"\ntrim = 0.02\n'
        'estimator = "iterated"\n'
        'covariance = "hac"\nhac_lags = 2\nbounds = [0, 20]\nlevel = 0.9\nconcentrate = "bond"\n'
        "measurement_error = 0.02\nerror_correlation = 0.5\ninstruments.stock_return = [1, 2]\n"
    )
    assert run(keys).code == 0
    fit = est.euler_gmm(
        *data, probability="probability", kernel="lognormal", trim=0.02, method="iterated",
        covariance="hac", lags=2, bounds=(0, 20), measurement_error=0.02, error_correlation=0.5,
        instruments={"stock_return": [1, 2]},
    )  # fmt: skip
    assert estimates().estimate.tolist() == pytest.approx(fit.params.tolist(), rel=1e-5)
    assert estimates().std_error.tolist() == pytest.approx(fit.std_errors.tolist(), rel=1e-5)
    found, written = fit.s_set(0.9, "bond"), pd.read_csv("out/s-set.csv").iloc[0]
    assert (written.kind, written.level) == (found.kind, 0.9)
    curve = pd.read_csv("out/s-statistic.csv")
    assert curve.statistic.tolist() == pytest.approx(found.curve.tolist(), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("joint = true", "needs a table [ownership]"),
        (f'probability = "p"\n{OWNERSHIP}', "Keep one"),
        (OWNERSHIP + 'data = "other.csv"', "data belongs above"),
        (OWNERSHIP + "treshold = 1", "Did you mean threshold"),
        ('[ownership]\nformula = "assets ~ colege"', "college"),
        ("hac_lags = 2", 'covariance = "hac"'),
        ("instruments = 5", "set 1, 2, 3 or 4"),
    ],
)
def test_a_wrong_key_is_a_message(run, keys, message):
    outcome = run(keys)
    assert outcome.code == 2 and message in " ".join(outcome.err.split())


def test_both_files_columns_are_named_and_an_unmapped_weight_is_warned_of_once(run, data):
    data[0].assign(WGT=1.5 + data[0]["household"] % 3).to_csv("panel.csv", index=False)
    data[1].rename(columns={"stock_return": "SP500"}).to_csv("returns.csv", index=False)
    outcome = run('[return_columns]\nstock_return = "sp500"\n')
    assert outcome.err.count("looks like a survey weight") == 1
    for text in (" ".join(outcome.out.split()), Path("out/report.html").read_text("utf-8")):
        assert "stock_return is SP500" in text and "The estimate is not weighted." in text
