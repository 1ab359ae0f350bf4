import pandas as pd
import pytest

from lifefolio import LifefolioWarning
from lifefolio.estimation.base.panel import wave_before

QUARTERS = pd.PeriodIndex(["2014Q1", "2014Q2", "2014Q3", "2015Q3"], freq="Q")


@pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")
@pytest.mark.parametrize("periods", [[1, 2, 3, 7], QUARTERS, QUARTERS.to_timestamp()])
def test_a_lag_across_a_hole_in_the_calendar_warns_for_any_kind_of_period(periods):
    data = pd.DataFrame({"household": 1, "period": periods})
    assert list(wave_before(data[:3])) == [-1, 0, 1]
    with pytest.warns(LifefolioWarning, match="spans more time in some rows"):
        assert list(wave_before(data)) == [-1, 0, 1, 2]
