from pathlib import Path

import pandas as pd
import pytest

import lifefolio as lf

TRUTH = [0.9, 0.25, 0.4, 0.2]
STUDY = """\
method = "fit_earnings"
data = "panel.csv"
{keys}
[columns]
household = "person"
"""


@pytest.fixture
def run(cli, monkeypatch):
    monkeypatch.setattr("lifefolio.report.earnings._SIMULATED_ROWS", 1)
    data = lf.estimation.Canonical(*TRUTH, years=2).simulate(400, 5, seed=1)
    data.rename(columns={"household": "person"}).to_csv("panel.csv", index=False)

    def estimate(keys):
        Path("study.toml").write_text(STUDY.format(keys=keys))
        return cli("estimate study.toml -o out")

    return estimate


def test_a_canonical_study_gives_back_the_truth(run):
    assert run("bootstrap = 10").code == 0
    found, surface = pd.read_csv("out/estimates.csv"), pd.read_csv("out/persistence.csv")
    assert (abs(found.estimate - TRUTH) < 3 * found.std_error).all()
    assert len(surface) == 121 and (surface.lower < surface.upper).all()
    assert "Simulated earnings" in Path("out/report.html").read_text("utf-8")


def test_a_run_too_short_to_settle_keeps_its_output(run):
    assert run('process = "nonlinear"\ndegrees = [2, 1]\niterations = 6\nsweeps = 5').code == 3
    assert len(pd.read_csv("out/chains.csv")) == 6
    assert len(pd.read_csv("out/coefficients.csv")) == 11 * (6 + 2 + 2) + 6
    assert "too few to tell" in Path("out/report.html").read_text("utf-8")


def test_too_few_waves_is_a_message(run):
    outcome = run('select = "wave < 3"')
    assert outcome.code == 2 and "panel.csv: too few waves" in outcome.err
