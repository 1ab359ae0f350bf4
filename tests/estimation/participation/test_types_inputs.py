"""Bad input gets a message, or an exclusion that is counted."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.core.errors import LifefolioWarning

ON_GROWTH = [
    partial(est.type_probabilities, given="consumption"),
    partial(est.type_shares, given="consumption"),
    est.propensities,
    est.prediction_intervals,
    est.failure_rates,
]
ALL = [est.type_probabilities, est.type_shares, *ON_GROWTH]


def noted(function, message, *arguments):
    with pytest.warns(LifefolioWarning, match=message):
        table = function(*arguments)
    assert message in " ".join(table.attrs["notes"])
    assert table.notna().all(axis=None)
    return table


@pytest.mark.parametrize("function", ON_GROWTH)
def test_faults_of_growth_rates_are_counted(economy, small, function):
    panel, returns = small
    spoilt = panel.copy()
    spoilt.loc[[0, 20], "consumption"] = [0, -1]
    noted(function, "2 where consumption is zero or negative", economy, spoilt, returns)
    third = panel.index[panel.groupby("household").cumcount() == 2][0]
    noted(function, "1 where a gap", economy, panel.drop(third - 1), returns)
    noted(function, "bond_return is 1 in every", economy, panel, returns.assign(bond_return=1))


@pytest.mark.parametrize("function", ALL)
@pytest.mark.slow
def test_faults_of_returns_and_income(economy, small, function):
    panel, returns = small
    noted(function, "the period has no returns", economy, panel, returns.drop(10))
    stock = returns["stock_return"]
    for wrong, message in ((stock - 1, "looks net"), (100 * (stock - 1), "percent")):
        with pytest.raises(lf.InputError, match=message):
            function(economy, panel, returns.assign(stock_return=wrong))
    with pytest.raises(lf.InputError, match="panel: column income has a median"):
        function(economy, panel.assign(income=40_000 * panel["income"]), returns)
    with pytest.raises(lf.InputError, match="repeats household"):
        function(economy, pd.concat([panel, panel[:1]]), returns)
    with pytest.raises(lf.InputError, match="load_economy"):
        function(economy.params, panel, returns)


@pytest.mark.parametrize("function", ALL)
@pytest.mark.slow
def test_neither_order_nor_labels_of_rows_matter(economy, small, function):
    panel, returns = small
    expected = function(economy, panel, returns)
    shuffled = panel.sample(frac=1, random_state=1).set_axis([7] * len(panel))
    found = function(economy, shuffled, returns[::-1])
    if "household" in found:
        found = found.sort_values(["household", "period"]).set_axis(expected.index)
    pd.testing.assert_frame_equal(found, expected)


def test_returns_before_the_panel_inform_the_variance_and_shift_nothing(economy, small):
    panel, returns = small
    economy = economy.replace({"phi": 0.8})
    late = est.prediction_intervals(economy, panel[panel["period"] >= 10], returns)
    whole = est.prediction_intervals(economy, panel, returns)
    pd.testing.assert_frame_equal(late, whole[whole["period"] > 10])


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (est.type_probabilities, {"given": "incom"}, "Did you mean income"),
        (est.type_shares, {"by": "quarter"}, "year, period"),
        (est.type_shares, {"window": 2}, "must be odd"),
        (est.type_shares, {"survey": pd.Series({1: 52.0})}, "0.5 for 50%"),
        (est.type_shares, {"survey": pd.Series({2001: 0.5})}, "none of the panel's"),
        (est.type_shares, {"survey": pd.Series([0.5, 0.4], [1, 1])}, "repeats year 1"),
        (est.type_shares, {"survey": pd.DataFrame({"year": [1], "stocks": 0.5})}, "stockholder"),
        (est.type_shares, {"survey": [0.5]}, "must be a Series"),
        (est.propensities, {"limit": 10}, "0.1 for 10%"),
        (est.prediction_intervals, {"level": 90}, "level is 90, but must lie between 0 and 1"),
        (est.prediction_intervals, {"series": "premium"}, "equity_premium"),
        (est.failure_rates, {"levels": []}, "levels is empty"),
    ],
)
def test_a_wrong_option_is_named(economy, small, function, options, message):
    with pytest.raises(lf.InputError, match=message):
        function(economy, *small, **options)


def test_propensities_need_one_unit_and_changes_in_income(economy, small):
    panel, returns = small
    with pytest.raises(lf.InputError, match="same units"):
        est.propensities(economy, panel.assign(consumption=1e4 * panel["consumption"]), returns)
    with pytest.raises(lf.InputError, match="change by the same amount"):
        est.propensities(economy, panel.assign(income=0.7), returns)
    with pytest.warns(LifefolioWarning, match="nonparticipant or bondholder"):
        found = est.propensities(economy.replace({"variant": "unlimited"}), panel, returns)
    assert found["propensity"].isna().tolist() == [True, True, False]


def test_other_doubts_are_noted(economy, small):
    panel, returns = small
    unweighed = panel.assign(weight=panel["weight"].mask(panel.index == 3, np.nan))
    noted(est.type_shares, "1 where the weight is missing", economy, unweighed, returns)
    months = pd.period_range("2000-01", periods=25, freq="M")
    monthly = (each.assign(period=months[each["period"]]) for each in small)
    with pytest.raises(lf.InputError, match="per quarter"):
        est.type_probabilities(economy, *monthly)
    noted(est.failure_rates, "the result is rough", economy.replace({"kappa_b": 900}), *small)
    short = est.failure_rates(economy, panel[panel["period"] < 6], returns)
    assert short["std_error"].isna().all() and "no standard errors" in short.attrs["notes"][-1]
