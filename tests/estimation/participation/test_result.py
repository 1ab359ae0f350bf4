import pytest

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.estimation.participation.result import UncoveredEstimate
from lifefolio.report.study import study_page

pytestmark = pytest.mark.filterwarnings("ignore::lifefolio.core.errors.LifefolioWarning")
STUDY = 'method = "limited_participation"\ndata = "panel.csv"\nreturns = "returns.csv"\n'


@pytest.mark.slow
def test_a_study_reports_type_shares_and_failure_rates(economy, tmp_path):
    panel, returns = lf.simulate_economy(economy, households=4_000, periods=40, seed=1)
    panel.to_csv(tmp_path / "panel.csv", index=False)
    returns.to_csv(tmp_path / "returns.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    study = est.load_study(tmp_path / "study.toml")
    result = est.run_study(study)
    shares = study.products["type-shares.csv"](result)
    ours = shares["nonparticipant"] @ shares["rows"] / len(panel)
    assert ours == pytest.approx((panel["type"] == "n").mean(), abs=0.03)
    rate = study.products["failure-rates.csv"](result)["failure_rate"][0]
    assert rate == pytest.approx(0.1, abs=0.02)
    page = study_page(study, result, None, ()).to_html()
    assert f"{rate:.2%}" in page and f"{shares['stockholder'][0]:.1%}" in page

    kept = UncoveredEstimate.of(result, panel.drop(columns="consumption"), returns)
    assert kept.params.equals(result.params) and kept.failure_rates.empty
    assert "failure_rates could not be computed" in study_page(study, kept, None, ()).to_html()


@pytest.mark.slow
def test_the_fitted_full_model_fails_a_tenth_of_the_time(economy):
    panel, returns = lf.simulate_economy(economy, households=40_000, seed=1)
    rates = est.failure_rates(est.limited_participation(panel, returns, seed=1), panel, returns)
    growth = rates.loc["consumption_growth", "failure_rate"]
    assert growth.tolist() == pytest.approx([0.1, 0.05], abs=0.01)
