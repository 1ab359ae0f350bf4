import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.replications import semenov
from lifefolio.replications.papers import Options
from lifefolio.replications.semenov.inputs import COEFFICIENTS, OBSERVATIONS, TABLE_1B, read_inputs
from lifefolio.replications.semenov.tables import TABLE_2_TESTS, TABLE_4

pytestmark = pytest.mark.filterwarnings("ignore::lifefolio.LifefolioWarning")
ONE_SET = semenov.Settings(instrument_sets=(1,))
TRAITS = ["log_income", "college", "over_64"]


def survey(households, periods):
    """Assets and traits are known at interviews only, and months have names."""
    panel, returns = lf.simulate_ownership(households, periods, seed=2, traits="few")
    panel[["assets", *TRAITS]] = panel[["assets", *TRAITS]].where(panel.interview)
    months = pd.period_range("1980-01", periods=periods, freq="M")
    panel, returns = (each.assign(period=months[each.period - 1]) for each in (panel, returns))
    return panel[["household", "period", "consumption", "assets", *TRAITS]], returns


def write(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def ours(table):
    return table[table.source == "ours"].set_index("model")


def test_the_printed_tables_agree_with_each_other():
    assert TABLE_1B["reported"] / OBSERVATIONS == pytest.approx(0.1851, abs=5e-5)
    assert COEFFICIENTS.shape == (25, 12)
    assert chi2.sf(TABLE_4.j, [5, 7, 5, 7]) == pytest.approx(TABLE_4.j_p_value, abs=1e-4)
    assert chi2.sf(TABLE_2_TESTS.s["SDD"], len(COEFFICIENTS) + 1) == pytest.approx(
        TABLE_2_TESTS.s_p_value["SDD"], abs=1e-4
    )


@pytest.mark.slow
def test_a_simulation_recovers_its_truth_and_says_that_it_is_one():
    settings = semenov.Settings(households=15_000, risk_aversion=5, instrument_sets=(2,))
    result = semenov.replicate(Options(), settings)
    assert not result.doubts and not result.omissions
    estimates = pd.concat([ours(result.tables[name]) for name in ("table-3", "table-4")])
    assert list(estimates.index) == ["M2a", "M2b", "M2c", "INSPE2"]
    assert ((estimates.risk_aversion - 5).abs() < 3 * estimates.risk_aversion_error).all()
    assert (estimates.risk_aversion_error < 1.25).all()
    assert all(table.simulated.all() for table in result.tables.values())
    assert all("simulated" in finding.where for finding in result.findings)
    blocks = [block for section in result.page.sections for block in section.blocks]
    captions = [block.caption for block in blocks if getattr(block, "caption", "")]
    assert len(captions) >= 10 and all("simulated" in caption for caption in captions)


@pytest.mark.slow
def test_a_users_panel_gets_each_weighting_in_any_order_of_rows(tmp_path):
    panel, returns = survey(2500, 100)
    write(tmp_path, panel=panel.sample(frac=1, random_state=1), returns_monthly=returns)
    result = semenov.replicate(Options(tmp_path), ONE_SET)
    assert not result.omissions
    assert not any(table.simulated.any() for table in result.tables.values())
    first = panel.dropna().drop_duplicates("household").set_index("household").assets
    panel["held"] = panel.household.map(1.0 * (first > 0))
    table = ours(result.tables["table-3"])
    for model, probability in {"M1a": None, "M1b": "held"}.items():
        fit = est.euler_gmm(panel, returns, probability=probability, trim=0.01)
        assert table.risk_aversion[model] == pytest.approx(fit.params["risk_aversion"], rel=1e-5)
    assert table.growth_rates["M1c"] == table.growth_rates["M1a"]
    assert "rows lack a trait" in result.page.to_html()


def test_without_returns_the_probit_stands_and_the_rest_says_why(tmp_path):
    panel, _ = survey(600, 30)
    result = semenov.replicate(Options(write(tmp_path, panel=panel)), ONE_SET)
    assert ["no returns.csv" in text for text in result.omissions] == [True, True]
    probit = est.probit(f"I(assets > 0) ~ {' + '.join(TRAITS)}", panel.dropna())
    found = result.tables["table-2"].set_index("term").sid_ours.dropna()
    assert found.to_dict() == pytest.approx(probit.params.to_dict(), rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda panel: panel.drop(columns="assets"), "panel.csv has no column assets"),
        (lambda panel: panel.assign(college=panel.college + 1), "college holds 2 in row"),
        (lambda panel: panel.assign(log_income=np.exp(panel.log_income)), "the log of yearly"),
        (lambda panel: panel.assign(over_64=-9), "over_64 holds -9 in row 2"),
        (lambda panel: pd.concat([panel, panel.tail(1)]), "panel.csv: row .* repeats household"),
    ],
)
def test_a_faulty_panel_is_refused_by_name(tmp_path, change, message):
    with pytest.raises(lf.InputError, match=message):
        read_inputs(write(tmp_path, panel=change(survey(30, 20)[0])), ONE_SET)


def test_a_file_is_found_in_any_case(tmp_path):
    panel, _ = survey(30, 20)
    panel.to_csv(tmp_path / "Panel.CSV", index=False)
    assert read_inputs(tmp_path, ONE_SET).panel.consumption.tolist() == pytest.approx(
        panel.consumption
    )


def test_a_faulty_folder_is_refused_by_name(tmp_path):
    with pytest.raises(lf.InputError, match=r"neither panel\.csv nor cex_panel\.csv"):
        read_inputs(tmp_path, ONE_SET)
    panel, returns = survey(30, 20)
    write(tmp_path, panel=panel, returns=returns.assign(stock_return=returns.stock_return - 1))
    with pytest.raises(lf.InputError, match=r"returns\.csv: column stock_return looks net"):
        read_inputs(tmp_path, ONE_SET)
