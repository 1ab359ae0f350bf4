"""The experiment and the Monte Carlo study of docs/euler-experiments.md."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, f

import lifefolio as lf

EXAMPLES = Path(__file__).parents[3] / "examples"
EXPERIMENT = runpy.run_path(str(EXAMPLES / "euler_experiment.py"))
STUDY = runpy.run_path(str(EXAMPLES / "euler_monte_carlo.py"))


@pytest.mark.parametrize(("example", "rows"), [(EXPERIMENT, 2 * (5 + 2 * 8)), (STUDY, 8)])
def test_a_tiny_run_reports_every_fit(example, rows, tmp_path, capsys):
    example["main"](["--tiny", "--csv", str(tmp_path / "fits.csv")])
    fits, printed = pd.read_csv(tmp_path / "fits.csv"), capsys.readouterr().out
    assert len(fits) == rows
    assert "nan" not in printed
    assert all(
        f"| {value:.1f} (" in printed or f"| {value:.2f} |" in printed
        for value in fits.risk_aversion
    )


@pytest.mark.slow
@pytest.mark.parametrize("shocks", ["nodes", "continuous"])
def test_only_holders_of_both_assets_meet_both_equations(shocks):
    errors = EXPERIMENT["pricing_errors"](lf.solve(EXPERIMENT["MODEL"]), 50_000, shocks)
    scores = errors.xs("mean", axis=1, level=1) / errors.xs("sem", axis=1, level=1)
    assert (scores.loc["Both"].abs() < 3).all()
    assert abs(scores.loc["Bonds only", "bond"]) < 3
    assert (scores.drop("Both")["premium"] > 5).all()


@pytest.mark.slow
def test_holders_on_a_long_calendar_give_the_models_preferences():
    panel, returns = EXPERIMENT["survey"](lf.solve(EXPERIMENT["MODEL"]), 5, 4000, "continuous", 1)
    truth = [5, EXPERIMENT["true_discount_factor"](panel)]
    holders = lf.estimation.euler_gmm(panel, returns, probability="holder")
    assert holders.std_errors["risk_aversion"] < 0.5
    assert (abs(holders.params - truth) < 3 * holders.std_errors).all()
    everyone = lf.estimation.euler_gmm(panel, returns)
    assert everyone.conf_int().loc["risk_aversion", "lower"] > 5


def study(design, panels, periods=1000):
    found = (STUDY["one_panel"](design, 2000, periods, "two-step", seed) for seed in range(panels))
    return pd.DataFrame([fit for each in found for fit in each]).groupby("procedure")


@pytest.mark.slow
def test_both_procedures_recover_the_truth_where_all_equations_hold():
    fits = study("Everyone, strong", 30)
    np.testing.assert_allclose(fits.risk_aversion.median(), [3, 3], atol=0.2)
    np.testing.assert_allclose(fits.discount_factor.median(), [0.99, 0.99], atol=0.02)


@pytest.mark.slow
def test_only_true_ownership_recovers_it_where_only_holders_equations_hold():
    medians = study("Holders only", 30, periods=200).risk_aversion.median()
    assert medians["True holders"] == pytest.approx(3, abs=0.4)
    assert 4 < medians["Two stages"] < medians["Equal weights"]


def textbook_rejections(dates, price_of_risk, samples=2000, correlation=0.9):
    """How often S rejects the true factor, minimised and by (59), with no code of the package."""
    common, other = np.random.default_rng(0).standard_normal((2, samples, dates + 1, 1))
    news = correlation * common + np.sqrt(1 - correlation**2) * other
    premium = np.expm1(0.045 * (correlation * price_of_risk - 0.045 / 2 + news))[:, 1:]
    factor = np.exp(-(price_of_risk**2) / 2 - price_of_risk * common)[:, 1:]
    known = np.concatenate([np.ones_like(news), news, common], axis=2)[:, :-1]

    def statistic(markup):
        priced = (1 + markup) * factor / factor.mean(axis=1, keepdims=True)
        moments = np.concatenate([priced * premium * known, (priced - 1) * known], axis=2)
        mean = moments.mean(axis=1, keepdims=True)
        squares = (moments - mean).mT @ (moments - mean)
        return dates**2 * (mean @ np.linalg.solve(squares, mean.mT)).ravel()

    markups = np.linspace(-3, 3, 41) * price_of_risk / np.sqrt(dates)
    least, critical = np.min([statistic(each) for each in markups], axis=0), chi2.ppf(0.95, 5)
    return np.mean(least > critical), np.mean(statistic(0) > critical)


@pytest.mark.slow
def test_skewed_pricing_errors_explain_the_size_in_200_months():
    assert textbook_rejections(198, 0.5) == pytest.approx((0.096, 0.29), abs=0.005)
    if_normal = f.sf(chi2.ppf(0.95, 5) * (198 - 5) / (5 * 198), 5, 198 - 5)  # Hotelling's T²
    assert textbook_rejections(198, 0.12)[0] == pytest.approx(if_normal, abs=0.01)
