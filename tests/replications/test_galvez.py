import base64
import re

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.cli import main
from lifefolio.replications import galvez
from lifefolio.replications.galvez.sample import (
    Settings,
    description_part,
    read_sample,
    simulate_sample,
)
from lifefolio.replications.galvez.structural import structural_responses
from lifefolio.replications.papers import Options
from lifefolio.replications.result import Replication
from tests.shared_data import shared

pytestmark = pytest.mark.filterwarnings("ignore::lifefolio.LifefolioWarning")

BRIEF = Settings(
    households=400,
    earnings_iterations=2,
    rule_iterations=2,
    tobit_iterations=2,
    sweeps=2,
    paths=400,
)
FIGURES = [*map(str, range(1, 10)), "A1", "A2", *(f"F{number}" for number in range(1, 11))]
SMALL = """
lifecycle = {first_age = 33, last_age = 42, retirement_age = 40}
preferences = {risk_aversion = 4, discount_factor = 0.95}
assets = {bond_return = 1.02, equity_premium = 0.04, stock_sd = 0.18}
costs = {per_period = 0.03}
[income]
kind = "persistent"
persistence = 0.8
persistent_sd = 0.25
states = 7
transitory_sd = 0.2
replacement_rate = 0.3
"""


def drawn(result):
    pictures = re.findall(r'base64,([^"]+)"', result.page.to_html())
    text = "".join(base64.b64decode(picture).decode() for picture in pictures)
    return set(re.findall(r"Figure ([AF]?\d+)[a-f]?\. ", text))


def test_a_simulated_sample_is_described_as_pandas_would():
    sample = simulate_sample(lf.solve(lf.load_model("canonical-earnings")), BRIEF)
    result = Replication.of("Title", "Subtitle", [description_part(sample)], [])
    assert "Simulated data" in result.page.sections[-1].blocks[0].text
    counts = result.tables["table-2"].query("source == 'ours'")["all"]
    holds = (sample.data["stocks"] > 0).groupby(sample.data["household"])
    assert list(counts[:2]) == [(~holds.any()).sum(), holds.all().sum()]
    assert counts.sum() == holds.ngroups
    table = result.tables["table-1"].set_index(["source", "row"])["all"]
    assert np.isnan(table["ours", "all: liquid wealth"])
    assert table["printed", "all: liquid wealth"] == 95_529.77


def test_optional_columns_fill_their_rows_of_tables_1_and_3(tmp_path):
    data = simulate_sample(lf.solve(lf.load_model("canonical-earnings")), BRIEF).data
    data = data[["household", "wave", "age", "income", "wealth", "stocks"]].assign(
        liquid_wealth=data["wealth"] / 3,
        direct_stocks=data["stocks"] / 2 * (data["household"] % 2),
        years_of_education=10 + data["household"] % 7,
    )
    data.to_csv(tmp_path / "panel.csv", index=False)
    sample = read_sample(tmp_path)
    tables = Replication.of("Title", "Subtitle", [description_part(sample)], []).tables
    first, third = (tables[f"table-{n}"].query("source == 'ours'").set_index("row") for n in (1, 3))
    kept = data[data["household"].isin(sample.data["household"])]
    holders = kept[kept["stocks"] > 0]
    expected = {
        "all: liquid wealth": kept["wealth"].mean() / 3,
        "all: direct share": (kept["direct_stocks"] / kept["wealth"]).mean(),
        "participants: direct stocks": holders["direct_stocks"].mean(),
        "participants: direct participation": (holders["household"] % 2).mean(),
    }
    assert first["all"][list(expected)].to_dict() == pytest.approx(expected)
    never = kept[~kept["household"].isin(holders["household"])]
    assert third["never"]["years of education"] == pytest.approx(never["years_of_education"].mean())

    data.assign(liquid_wealth=data["liquid_wealth"].where(data["wave"] > 1)).to_csv(
        tmp_path / "panel.csv", index=False
    )
    with pytest.raises(lf.InputError, match=r"panel\.csv.*liquid_wealth.*row"):
        read_sample(tmp_path)


@pytest.mark.slow
def test_a_simulated_run_has_every_figure_and_says_that_it_is_simulated(tmp_path):
    result = galvez.replicate(Options(), BRIEF)
    assert drawn(result) == set(FIGURES)
    assert result.page.sections[-1].title == "Structural and semi-structural responses"
    for section in result.page.sections[2:]:  # after the differences and the models' policies
        assert "Simulated data" in section.blocks[0].text
        assert all("Simulated data" in b.caption for b in section.blocks if b.kind == "picture")
    result.save(tmp_path)
    for path in tmp_path.glob("figure-*.csv"):
        assert np.isfinite(pd.read_csv(path)["value"]).all(), path.name
    table = pd.read_csv(tmp_path / "table-2.csv").groupby("source")["all"].sum()
    kept = pd.read_csv(tmp_path / "table-C1.csv")["remaining"].iloc[-1]
    assert table.to_dict() == {"ours": kept, "printed": 661}


@pytest.mark.slow
def test_a_bootstrap_on_real_data_adds_the_bands():
    result = galvez.replicate(Options(shared("psid_1999_2009.csv").parent, bootstrap=3), BRIEF)
    assert drawn(result) == {*FIGURES, "F11", "F12", "F13", "F14"}
    assert "imulated data" not in result.page.to_html()
    band = result.tables["figure-F11a"]
    assert (band["lower"] < band["upper"]).all()


def test_the_structural_response_is_that_of_households_who_drew_such_shocks(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    solution = lf.solve(lf.load_model(tmp_path / "small.toml"))
    found = structural_responses(solution, 35, 60_000, seed=1)["good"]["middle income"]
    panel = lf.simulate_panel(solution, 200_000, seed=2, deaths=False)
    states, holds = (panel[name].to_numpy().reshape(-1, 10) for name in ("state", "participates"))
    before, after = (states[:, 2:4] + np.random.default_rng(3).random((len(states), 2))).T
    middle = (pd.Series(before).rank(pct=True) - 0.5).abs() < 0.05
    shock = pd.Series(after).groupby(states[:, 2]).rank(pct=True)
    good, usual = (holds[middle & ((shock - rank).abs() < 0.05)].mean(0) for rank in (0.9, 0.5))
    assert (good - usual)[3] > 0.15
    np.testing.assert_allclose(found["participation"], (good - usual)[2:], atol=0.04)
    assert found["eta"][37] == pytest.approx(0.8 * found["eta"][36], abs=0.01)


def test_the_real_panel_is_filtered_as_pandas_would():
    path = shared("psid_1999_2009.csv")
    rows = pd.read_csv(path).eval("ok = age <= 60 and 0 <= stocks <= total_assets <= 2e7")
    sample = read_sample(path.parent)
    assert sample.counts["remaining"].iloc[-2] == rows.groupby("person")["ok"].all().sum()
    assert "life_table.csv" in " ".join(sample.notes)


HEADER = "household,wave,age,income,wealth,stocks\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "has no panel.csv"),
        ("household,wave,age,income,stocks\n1,1,30,5,0\n", "no column wealth or total_assets"),
        (HEADER + "1,1,30,5,9,0\n1,1,30,5,9,0\n", "repeats household 1 at wave 1"),
        (HEADER + "1,1,30,5,9,0\n1,2,32,5,9,0\n", "has 2 waves"),
    ],
)
def test_a_bad_folder_gets_a_message(tmp_path, capsys, text, message):
    if text:
        (tmp_path / "panel.csv").write_text(text)
    with pytest.raises(SystemExit) as stopped:
        main(["replicate", "galvez", "--data", str(tmp_path), "-o", str(tmp_path / "out")])
    assert stopped.value.code == 2
    assert message in " ".join(capsys.readouterr().err.split())
