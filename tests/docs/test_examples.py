"""Every script and study in examples/ runs, as a user would start it."""

import pandas as pd
import pytest

import lifefolio as lf
from tests.docs.pages import ROOT, shell
from tests.shared_data import shared

EXAMPLES = ROOT / "examples"
pytestmark = pytest.mark.examples


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def script(name, *arguments):
    return shell('python "$@"', EXAMPLES / name, *arguments)


@pytest.mark.parametrize(
    "name", ["euler_experiment.py", "euler_monte_carlo.py", "limited_monte_carlo.py"]
)
def test_a_tiny_study_prints_its_tables_and_keeps_its_fits(name):
    arguments = "--tiny", "--csv", "fits.csv", "--checkpoint", "kept.json"
    printed = script(name, *arguments)
    assert "--:|" in printed.replace(" ", "") and "nan" not in printed
    assert len(pd.read_csv("fits.csv")) > 1
    assert script(name, *arguments) == printed


def test_earnings_models():
    script("earnings_models.py", shared("psid_earnings.csv"), ".", "--tiny")
    assert lf.load_model("nonlinear-earnings.toml").income.kind == "markov"
    ours, shipped = lf.load_model("canonical-earnings.toml"), lf.load_model("canonical-earnings")
    assert ours.income.values[0] == pytest.approx(shipped.income.values[0], abs=1e-3)


def test_psid_rules():
    printed = script("psid_rules.py", shared("psid_1999_2009.csv").parent, "--tiny")
    assert printed.count("peak response") == 8 and "NaN" not in printed


def test_scf_statistics():
    script("scf_statistics.py", shared("scf_households.csv"), "summary.json")
    assert lf.estimation.load_summary("summary.json").nobs == 5496


def test_psid_shares():
    study, data = EXAMPLES / "psid-shares.toml", shared("psid_1999_2009.csv")
    shell('lifefolio estimate "$1" --data "$2" -o out', study, data)
    assert pd.read_csv("out/estimates.csv")["converged"].all()


def test_no_example_is_left_out(request):
    source = request.path.read_text(encoding="utf-8")
    names = {each.name for each in EXAMPLES.glob("*.*")} - {"resumable.py"}  # the others import it
    assert [name for name in names if f'"{name}"' not in source] == []
