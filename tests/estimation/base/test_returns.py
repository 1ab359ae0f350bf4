"""Reading growth rates from a panel and its returns."""

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.estimation.base.returns import Growth, Returns

RETURNS = pd.DataFrame(
    {
        "period": range(5),
        "stock_return": [1.05, 0.92, 1.1, 1.02, 1.03],
        "bond_return": [1.0, 1.01, 0.995, 1.002, 1.004],
    }
)
PANEL = pd.DataFrame(
    {
        "household": list("babab"),
        "period": [4, 1, 2, 2, 3],
        "consumption": [12.0, 1, 2, 2, 6],
        "income": [0.5, 0.6, 0.7, -0.1, 0.9],
        "weight": [3.0, 9, 9, 1, 2],
    }
)
QUARTERS = pd.period_range("1999Q3", periods=5, freq="Q")
MONTHS = pd.period_range("1999-11", periods=5, freq="M")


@pytest.mark.parametrize(
    "labels",
    [pd.Index(range(7, 12)), QUARTERS, MONTHS, QUARTERS.astype(str), QUARTERS.to_timestamp()],
)
def test_growth_by_hand(labels):
    panel = PANEL.assign(period=labels[PANEL.period])
    growth = Growth.of(panel, RETURNS.assign(period=labels)[::-1])
    assert np.exp(growth.growth) == pytest.approx([2, 3, 2])
    assert growth.lagged_income.tolist() == [0.6, 0.7, 0.9]
    assert growth.income.tolist() == [-0.1, 0.9, 0.5]
    assert growth.weights.tolist() == [0.5, 1, 1.5]
    assert (growth.households.tolist(), growth.rows.tolist()) == ([0, 1, 1], [3, 4, 0])
    assert growth.returns.stock[growth.dates].tolist() == [1.1, 1.02, 1.03]
    assert growth.returns.stock[growth.dates - 1].tolist() == [0.92, 1.1, 1.02]
    assert growth.notes == ()


def test_without_income_the_first_period_needs_no_returns():
    growth = Growth.of(PANEL.drop(columns="income"), RETURNS[2:], income=False)
    assert growth.periods[growth.dates].tolist() == [2, 3, 4]
    assert growth.returns.stock[growth.dates].tolist() == [1.1, 1.02, 1.03]


@pytest.mark.parametrize(
    ("panel", "returns", "message", "left"),
    [
        (PANEL.assign(consumption=[1, 1, 1, 1, 0]), RETURNS, "1 where consumption is zero", 1),
        (PANEL[:4], RETURNS, "1 where a gap", 1),
        (PANEL, RETURNS.drop(3), "1 where the period has no returns", 1),
        (PANEL, RETURNS[2:], "1 where the period before has no returns", 2),
        (PANEL.assign(income=PANEL.income * 8), RETURNS, "median of 4.8", 3),
    ],
)
def test_counted_exclusions(panel, returns, message, left):
    with pytest.warns(lf.LifefolioWarning, match=message):
        growth = Growth.of(panel, returns)
    assert len(growth) == left
    assert message in growth.notes[0]


@pytest.mark.parametrize(
    ("panel", "message"),
    [
        (pd.concat([PANEL, PANEL[:1]]), "repeats household b at period 4"),
        (PANEL.assign(income=PANEL.income * 1e4), "median of 6,000"),
        (PANEL.assign(period=QUARTERS[PANEL.period]), "Use one kind"),
        (PANEL.assign(period=PANEL.period + 0.5), "holds 4.5 in row 0"),
        (PANEL.drop(columns="consumption"), "panel has no column consumption"),
        (PANEL[:2], "every row is left out"),
    ],
)
def test_bad_panels(panel, message):
    with pytest.raises(lf.InputError, match=message):
        Growth.of(panel, RETURNS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stock_return": RETURNS.stock_return - 1}, "stock_return looks net"),
        ({"stock_return": 100 * RETURNS.stock_return - 100}, "looks like percent"),
        ({"bond_return": 100 * RETURNS.bond_return}, "looks like gross percent"),
        ({"stock_return": [1, 1, -99.99, 1, 1]}, "holds -99.99 in row 2"),
        ({"period": [1, 2, 2, 3, 4]}, "returns: row 2 repeats period 2"),
        ({"period": [201411, 201412, 201501, 201502, 201503]}, "one by one"),
    ],
)
def test_bad_returns(changes, message):
    with pytest.raises(lf.InputError, match=message):
        Returns.of(RETURNS.assign(**changes))
