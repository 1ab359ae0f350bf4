import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.estimation.study import SHIPPED

ROOT = Path(__file__).parents[3]
SURVEY = ROOT.parent / "shared" / "data" / "scf_households.csv"


@pytest.mark.skipif(not SURVEY.exists(), reason="the survey's households are not distributed")
def test_the_shipped_statistics_are_those_of_the_survey():
    shipped = lf.estimation.load_summary(SHIPPED / "scf-2019.json")
    with pytest.warns(lf.LifefolioWarning, match="income is zero"):
        computed = runpy.run_path(ROOT / "examples" / "scf_statistics.py")["summarise"](SURVEY)
    assert np.allclose(shipped.values, computed.values)
    assert np.allclose(shipped.cov, computed.cov)
    survey = pd.read_csv(SURVEY).query("year == 2019 and 45 <= age <= 49")
    holders, earners = survey[survey.equity > 0], survey[survey.income > 0]
    wealth = earners.financial_wealth / earners.income
    expected = [
        np.average(survey.equity > 0, weights=survey.weight),
        np.average(holders.equity / holders.financial_wealth, weights=holders.weight),
        float(np.quantile(wealth, 0.5, weights=earners.weight, method="inverted_cdf")),
    ]
    assert shipped.values[5::12] == pytest.approx(expected, rel=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lifefolio.LifefolioWarning")
def test_the_study_converges_and_fits_participation():
    result = lf.estimation.run_study("scf-2019")
    gaps = (result.fit["model"] - result.fit["data"])[
        result.fit["profile"] == "participation"
    ].abs()
    assert result.converged
    assert len(gaps) == 12
    assert gaps.mean() < 0.03
    assert gaps["participation 20-24"] < 0.08
