"""The Python blocks of every other page run, on stand-ins for the reader's own files."""

import warnings
from importlib import import_module
from pathlib import Path
from unittest.mock import create_autospec
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from tests.docs.pages import DOCS, blocks, run_python, shell

PAGES = [
    page.stem
    for page in sorted(DOCS.glob("*.md"))
    if page.stem != "tutorial" and any(language == "python" for language, *_ in blocks(page))
]
SHORT = "iterations=10, sweeps=5, seed=1"
# Less work for the same calls.
SHORTER = {
    "earnings": ('"nonlinear", seed=1', f'"nonlinear", {SHORT}'),
    "model-file": ('"person", seed=1', f'"person", {SHORT}'),
    "monte-carlo": ("replicates=200", "replicates=3"),
    "portfolio-rules": ("seed=1", SHORT),
}


def household_panel():
    solution = lf.solve(lf.load_model("canonical-earnings"))
    lives = lf.simulate_panel(solution, 2000, seed=1)
    data = lf.survey(lives, noise=0.2, waves=6, ages=(25, 59), seed=1)
    data = data[data.groupby("household")["age"].transform("size") == 6].reset_index(drop=True)
    logs, wave = np.log(data["income"]), data.groupby("household").cumcount()
    counts = np.random.default_rng(1).integers(0, 4, (2, len(data)))
    wealth = data["stocks"] + data["bonds"] + data["income"].median()
    data = data.assign(
        person=data["household"],
        wave=wave,
        year=1999 + 2 * wave,
        education=data["college"],
        family_size=1 + counts.sum(axis=0),
        children=counts[0],
        labor_income=data["income"],
        log_earnings=logs - logs.groupby(data["age"]).transform("mean"),
        wealth=wealth,
        share=data["stocks"] / wealth,
    )
    for name in ("panel.csv", "psid.csv"):
        data.to_csv(name, index=False)
    table = pd.DataFrame({"age": range(120), "death_probability_male": 0.01})
    table.to_csv("life_table.csv", index=False)
    return {"data": data.assign(human_wealth=lf.estimation.human_wealth(data))}


def french_files():
    months, generator = pd.period_range("1980-01", "2019-12", freq="M"), np.random.default_rng(1)
    market = generator.normal(0.6, 4, (len(months), 1))

    def table(values, columns):
        return pd.DataFrame(values, months.strftime("%Y%m"), columns).round(2).to_csv()

    portfolios = table(market * [0.8, 1, 1.2] + generator.normal(size=(len(months), 3)), [*"ABC"])
    texts = {
        "25_Portfolios_5x5": "".join(
            f"\n  Average {kind} Weighted Returns -- Monthly\n{portfolios}"
            for kind in ("Value", "Equal")
        ),
        "F-F_Research_Data_Factors": "\n" + table(market * [1, 0] + 0.3, ["Mkt-RF", "RF"]),
    }
    for name, text in texts.items():
        Path(f"{name}.CSV").write_text(f"A stand-in.\n{text}")
        with ZipFile(f"{name}_CSV.zip", "w") as archive:
            archive.write(f"{name}.CSV")


def survey_files():
    table = pd.DataFrame({"household": ["007", "008"], "income": [1.5, -9]})
    table.to_excel("survey.xlsx", index=False)
    table.to_csv("survey.csv", sep=";", decimal=",", index=False)


def stored_files():
    shell("lifefolio solve cocco-gomes-maenhout -o policy.h5")
    shell("lifefolio simulate policy.h5 --households 10 -o panel.h5")


def model_file():
    text = next(text for language, _, text in blocks(DOCS / "model-file.md") if language == "toml")
    Path("model.toml").write_text(text)


def study_file():
    model_file()
    lf.simulate_panel(lf.solve(lf.load_model("model.toml")), 500, seed=1).to_csv("lives.csv")
    Path("study.toml").write_text(
        'method = "indirect_inference"\nmodel = "model.toml"\ndata = "lives.csv"\n'
        "households = 1000\nparameters.costs.per_period = [0, 0.05]\n"
    )


def quarterly_series():
    quarters, generator = pd.period_range("1984Q1", "2017Q1", freq="Q"), np.random.default_rng(1)
    walks = pd.DataFrame(np.exp(generator.normal(0, 0.01, (133, 2)).cumsum(axis=0)), quarters)
    panel = pd.DataFrame({"period": quarters.repeat(200), "stockholder": 0.5})
    panel["income"] = generator.lognormal(size=len(panel))
    return {"labour_index": 100 * walks[0], "consumption": walks[1], "panel": panel}


STAND_INS = {
    "commands": [stored_files],
    "data": [survey_files, french_files],
    "file-formats": [stored_files],
    "holdings": [household_panel],
    "model-file": [model_file, household_panel],
    "ownership": [household_panel],
    "portfolio-rules": [household_panel],
    "pricing": [quarterly_series, french_files],
    "studies": [study_file],
    "volatility": [french_files],
}


def check_only_the_calls_of_replications(monkeypatch):
    """Each takes minutes, and has its own tests."""
    result = create_autospec(import_module("lifefolio.replications.result").Replication)
    for name in ("czellar_garcia_le_grand", "galvez", "semenov"):
        paper = import_module(f"lifefolio.replications.{name}")
        stand_in = create_autospec(paper.replicate, return_value=result.return_value)
        monkeypatch.setattr(paper, "replicate", stand_in)


@pytest.mark.slow
@pytest.mark.parametrize("name", PAGES)
def test_a_pages_python_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("ignore", lf.LifefolioWarning)  # short runs do not settle
    if name == "from-hark":
        pytest.importorskip("HARK")
    if name == "replications":
        check_only_the_calls_of_replications(monkeypatch)
    names, page = {"__name__": "__main__"}, DOCS / f"{name}.md"
    for make in STAND_INS.get(name, []):
        names |= make() or {}
    long, short = SHORTER.get(name, ("", ""))
    assert long in page.read_text(encoding="utf-8")
    for language, line, text in blocks(page):
        if language == "python" and "SLURMCluster" not in text:
            run_python(page, line, text.replace(long, short), names)
