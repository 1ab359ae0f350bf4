"""The paper's parameters on an extract of the Consumer Expenditure Survey, 2014Q1 to 2015Q1."""

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio import estimation as est
from tests.shared_data import shared

pytestmark = pytest.mark.filterwarnings("ignore:.*rows were left out")
PRICES = 1.375  # of 2014, over those of 2000


@pytest.fixture(scope="module")
def cex():
    raw = pd.read_csv(shared("cex_panel.csv.gz")).rename(columns={"quarter": "period"})
    returns = pd.read_csv(shared("returns_quarterly.csv")).rename(columns={"quarter": "period"})
    unit = raw["family_size"] * PRICES * 10_000
    panel = raw.assign(income=raw["income"] / 4 / unit, consumption=raw["consumption"] / unit)
    return raw, panel, returns


def test_households_that_report_stocks_are_likelier_stockholders(economy, cex):
    _, panel, returns = cex
    chance = est.type_probabilities(economy, panel, returns)["stockholder"]
    assert len(chance) == 32_321
    holders, others = chance[panel["stocks"] > 0], chance[panel["stocks"] == 0]
    assert holders.mean() - others.mean() > 4 * np.hypot(holders.sem(), others.sem())
    after = est.type_probabilities(economy, panel, returns, given="consumption")
    assert "33 where consumption is zero or negative" in after.attrs["notes"][0]


def test_propensities_match_a_plain_regression(economy, cex):
    _, panel, returns = cex
    rows = panel.join(est.type_probabilities(economy, panel, returns).iloc[:, 2:])
    rows = rows[rows["consumption"] > 0].assign(period=lambda d: pd.PeriodIndex(d.period, freq="Q"))
    later = rows.assign(period=rows["period"] - 1)
    both = rows.merge(later, on=["household", "period"], suffixes=("", "_next"))
    both = both.query("income > 0 and 0 < income_next < 1.0999999999 * income")
    earned, spent = both.eval("income_next - income"), both.eval("consumption_next - consumption")
    for name, slope in est.propensities(economy, panel, returns)["propensity"].items():
        assert slope == pytest.approx(np.polyfit(earned, spent, 1, w=both[name] ** 0.5)[0])


def test_yearly_dollars_are_refused(economy, cex):
    raw, _, returns = cex
    with pytest.raises(lf.InputError, match="yearly dollars"):
        est.type_probabilities(economy, raw, returns)


def test_a_full_fit_is_refused_with_the_reason(cex):
    with pytest.raises(lf.InputError, match=r"only 4 periods.*changes over time"):
        est.limited_participation(*cex[1:], seed=1)
