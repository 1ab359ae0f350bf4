import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.cli import main
from lifefolio.replications import czellar_garcia_le_grand as paper
from lifefolio.replications.czellar_garcia_le_grand.inputs import (
    Folder,
    printed_portfolios,
    read_inputs,
)
from lifefolio.replications.papers import Options
from tests.shared_data import shared

pytestmark = pytest.mark.filterwarnings("ignore::lifefolio.LifefolioWarning")

BRIEF = paper.Settings(
    households=3000, quarters=("1984Q1", "1995Q4"), portfolio_sets=("REV",), pricing_bootstrap=20
)
TINY = paper.Settings(households=50, portfolio_sets=("REV",))
QUARTERS = pd.period_range("1984Q1", "2017Q1", freq="Q")
RETURNS = "period,stock_return,bond_return\n2014Q1,1.02,1.001\n2014Q2,0.97,1.002\n"
PANEL = "household,period,consumption,income\n1,2014Q1,0.5,0.6\n1,2014Q2,0.4,0.7\n"


def growth_failures(table):
    rows = table[(table["series"] == "consumption_growth") & (table["level"] == 0.9)]
    return rows.set_index("source")


def test_a_simulated_run_says_so_and_its_intervals_have_their_level(tmp_path):
    result = paper.replicate(Options(), BRIEF)
    result.save(tmp_path)
    for section in result.page.sections[1:]:
        if section.title != "4.1. Chances of participation":  # Figure 2 needs no data
            assert "simulated" in section.blocks[0].text, section.title
            captions = [block.caption for block in section.blocks if block.kind == "picture"]
            assert all("simulated" in caption for caption in captions), section.title
    files = {path.stem: pd.read_csv(path) for path in tmp_path.glob("*.csv")}
    wanted = {f"table-{number}" for number in range(1, 6)} | {
        "figure-01",
        "figure-03",
        "figure-04a",
    }
    assert all(files[name]["simulated"].all() for name in wanted | {"appendix-table-2"})
    rates = growth_failures(files["table-2"])
    assert rates.loc["ours, at Table 1", "limited"] == pytest.approx(10, abs=1)
    assert rates[["unlimited", "constant-volatility"]].notna().all(axis=None)
    assert all(one.agrees for one in result.findings if one.where == "Figure 2")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "has none of"),
        ({"panel": PANEL}, "no returns.csv"),
        ({"panel": PANEL, "returns": RETURNS}, "spans 2 quarters"),
        ({"returns": RETURNS}, "covers 2 of the 133"),
        ({"returns": RETURNS.replace("1.02", "2").replace("0.97", "-3")}, "percent"),
        ({"labour_share": "period,labour_share\n2014Q1,56.5\n"}, "Divide a percentage"),
        ({"labour_share": "period,labour_share\n2014Q1,\n"}, "nothing in column labour_share"),
        ({"consumption": "period,consumption\n2014Q1,1\n2014Q1,2\n"}, "two rows for 2014Q1"),
        ({"consumption": "period,consumption\n2014Q1,-0.1\n"}, "not logs"),
        ({"stockholding": "year,stockholding\n1998,48.9\n"}, "between 0 and 1"),
        ({"stockholding": "year,stockholding\n"}, "nothing in column"),
    ],
)
def test_bad_files_are_named(tmp_path, files, message):
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    with pytest.raises(lf.InputError, match=message):
        read_inputs(tmp_path, TINY)


@pytest.mark.parametrize("value", ["98,992", "98.992"])
def test_an_index_with_three_decimals_has_no_thousands(tmp_path, value):
    (tmp_path / "labour_share.csv").write_text(f"quarter;labour_share\n2014Q1;{value}\n")
    share, _ = Folder(tmp_path).capital_share(TINY)
    assert share.iloc[0] == pytest.approx(1 - 0.98992 * 0.565)


def test_portfolios_are_matched_with_the_appendix_by_name(tmp_path):
    months = pd.period_range("1984-01", "2017-03", freq="M").strftime("%Y%m")
    names = ["Lo PRIOR", *(f"PRIOR {number}" for number in range(2, 10)), "Hi PRIOR"]
    table = pd.DataFrame({name: place + 0.5 for place, name in enumerate(names)}, months)
    table[names[::-1]].to_csv(tmp_path / "10_Portfolios_Prior_60_13.CSV")
    pd.DataFrame({"RF": 0.25}, months).to_csv(tmp_path / "F-F_Research_Data_Factors.CSV")
    found = read_inputs(tmp_path, TINY).portfolios["REV"].returns
    assert list(found) == names
    assert found.iloc[0, 0] == pytest.approx(1.005**3 - 1)


@pytest.mark.slow
def test_a_users_panel_is_fitted_and_set_beside_their_survey(tmp_path):
    bond = pd.Series(np.random.default_rng(1).normal(1.003, 0.009, len(QUARTERS)), QUARTERS)
    panel, returns = lf.simulate_economy(lf.load_economy(), 40_000, seed=3, bond_returns=bond)
    holds = (panel["type"] == "s").groupby(panel["period"].dt.year.rename("year")).mean()
    holds[5::3].rename("stockholding").to_csv(tmp_path / "stockholding.csv")
    panel.loc[::997, ["income", "consumption"]] = np.nan
    panel.drop(columns="type").to_csv(tmp_path / "panel.csv", index=False)
    returns.to_csv(tmp_path / "returns.csv", index=False)
    result = paper.replicate(Options(tmp_path, bootstrap=3), BRIEF)
    assert "simulated" not in result.page.title
    assert not any(result.tables[f"table-{number}"]["simulated"].any() for number in (1, 2, 3))
    assert len(result.tables["replicates"]) == 9
    assert [one.agrees for one in result.findings if one.where == "Figure 3"] == [True]


@pytest.mark.slow
def test_the_command_on_real_returns_and_portfolios(tmp_path):
    folder = shared("returns_quarterly.csv").parent
    arguments = ["replicate", "czellar-garcia-le-grand", "--data", str(folder), "-o", str(tmp_path)]
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    assert stopped.value.code == 0
    rates = growth_failures(pd.read_csv(tmp_path / "table-2.csv"))
    assert rates.loc["ours, fitted", "limited"] == pytest.approx(10, abs=1)
    tables = pd.concat(pd.read_csv(tmp_path / f"appendix-table-{n}.csv") for n in range(1, 6))
    assert len(tables) == len(printed_portfolios()) == 95
    assert tables["converged"].all()
    assert not tables["simulated"].any()
    findings = pd.read_csv(tmp_path / "findings.csv")
    checked = findings[findings["where"].str.match("Table 1|Figure [24]|Appendix")]
    assert len(checked) == 24
    assert (checked["verdict"] == "agrees").all()
