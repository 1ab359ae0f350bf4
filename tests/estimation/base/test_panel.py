import numpy as np
import pandas as pd
import pytest

from lifefolio import InputError, LifefolioWarning
from lifefolio.estimation.base.panel import DateOrder, PanelOrder, wave_before

QUARTERS = pd.PeriodIndex(["2014Q1", "2014Q2", "2014Q3", "2015Q3"], freq="Q")


@pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")
@pytest.mark.parametrize("periods", [[1, 2, 3, 7], QUARTERS, QUARTERS.to_timestamp()])
def test_a_lag_across_a_hole_in_the_calendar_warns_for_any_kind_of_period(periods):
    data = pd.DataFrame({"household": 1, "period": periods})
    assert list(wave_before(data[:3])) == [-1, 0, 1]
    with pytest.warns(LifefolioWarning, match="spans more time in some rows"):
        assert list(wave_before(data)) == [-1, 0, 1, 2]


def test_the_order_of_a_shuffled_panel_by_hand():
    data = pd.DataFrame({"id": list("babab"), "year": [2005, 2003, 2001, 2001, 2003]})
    panel = PanelOrder.of(data, "id", "year")
    assert panel.order.tolist() == [3, 1, 2, 4, 0]
    assert panel.previous().tolist() == [4, 3, -1, -1, 2]
    assert np.transpose(panel.pairs()).tolist() == [[3, 1], [2, 4], [4, 0]]
    assert np.transpose(panel.pairs(4)).tolist() == [[2, 0]]
    np.testing.assert_array_equal(panel.wide(np.arange(5.0)), [[3, 1, np.nan], [2, 4, 0]])
    with pytest.raises(InputError, match="data: row 4 repeats id b at year 2001"):
        PanelOrder.of(data.assign(year=[2005, 2003, 2001, 2001, 2001]), "id", "year")


def test_the_rows_of_each_date_keep_their_order_or_are_sorted():
    dates = np.array([7, 2, 7, 2, 5])
    assert [rows.tolist() for rows in DateOrder.of(dates).groups()] == [[1, 3], [4], [0, 2]]
    falling = DateOrder.of(dates, within=-np.arange(5.0))
    assert falling.order.tolist() == [3, 1, 4, 2, 0] and falling.dates.tolist() == [2, 5, 7]
