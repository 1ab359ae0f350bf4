"""The ownership model against the probit, the truth, a plain minimiser and two surveys."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import chi2, norm

from lifefolio import InputError
from lifefolio.core.errors import LifefolioWarning
from lifefolio.estimation import ownership_model, probit
from tests.estimation.euler.panels import FORMULA, TRUTH, VARIANCE, rotating_panel
from tests.shared_data import shared


@pytest.fixture(scope="module")
def panel():
    return rotating_panel(1500, seed=1)


def fit(panel, formula=FORMULA, **keys):
    return ownership_model(formula, panel, **{"variance": VARIANCE, "leads_and_lags": ["x"]} | keys)


def by_household(result, point):
    sums = pd.DataFrame(result.moments.contributions(point)).groupby(result.moments.clusters).sum()
    return sums.to_numpy()


def objective(sums, weighing):
    mean = sums.mean(axis=0)
    return len(sums) * mean @ np.linalg.solve(np.cov(weighing.T, bias=True), mean)


@pytest.mark.parametrize("weights", [None, "mass"])
@pytest.mark.parametrize("variance", [None, VARIANCE])
def test_without_leads_and_lags_it_is_the_probit(panel, weights, variance):
    ours = fit(panel, leads_and_lags=[], threshold=300, weights=weights, variance=variance)
    theirs = probit("I(assets > 300) ~ x + male", panel, variance, weights)
    pd.testing.assert_series_equal(ours.params, theirs.params)
    np.testing.assert_allclose(ours.cov, theirs.cov, rtol=1e-8)
    effects = ours.marginal_effects().table()
    np.testing.assert_allclose(effects, theirs.marginal_effects().table(), rtol=1e-7)
    assert ours.loglik == theirs.loglik
    assert ours.j_test is None
    assert ours.s_test().statistic < 1e-12  # so the likelihood's maximum solves the moments


@pytest.mark.parametrize("method", ["two-step", "continuous"])
def test_it_minimises_the_objective(panel, method):
    result = fit(panel, pooled=False, method=method)
    start = fit(panel, leads_and_lags=[]).params.to_numpy()
    first = by_household(result, start)

    def value(point):
        sums = by_household(result, point)
        return objective(sums, first if method == "two-step" else sums)

    best = minimize(value, start, method="BFGS", options={"gtol": 1e-4})
    assert result.converged
    np.testing.assert_allclose(result.params, best.x, atol=2e-5)
    assert result.j_test.statistic == pytest.approx(best.fun, rel=1e-5)
    assert result.j_test.p_value == pytest.approx(chi2.sf(best.fun, 2), rel=1e-4)


@pytest.mark.parametrize("method", ["two-step", "iterated", "continuous"])
def test_it_recovers_the_truth(method):
    result = fit(rotating_panel(6000, seed=2), method=method, leads_and_lags=["x", "log_sd:z"])
    assert result.converged
    assert (abs(result.params - TRUTH) < 3 * result.std_errors).all()
    assert result.std_errors.max() < 0.04


def test_units_and_order_do_not_matter(panel):
    months = pd.PeriodIndex.from_ordinals(panel.period + 400, freq="M").astype(str)
    other = panel.assign(x=panel.x * 1e6, period=months).sample(frac=1, random_state=0)
    other = other.rename(columns={"household": "id", "period": "month"})
    plain, moved = fit(panel), fit(other, household="id", period="month", distance=12)
    np.testing.assert_allclose(moved.params * [1, 1e6, 1, 1], plain.params, rtol=1e-6)
    assert moved.j_test.statistic == pytest.approx(plain.j_test.statistic, rel=1e-6)


def test_the_s_statistic(panel):
    result = fit(panel)
    sums = by_household(result, TRUTH.to_numpy())
    test = result.s_test(TRUTH[::-1])
    assert test.statistic == pytest.approx(objective(sums, sums))
    assert test.p_value == pytest.approx(chi2.sf(test.statistic, 5))
    rows = pd.DataFrame(result.moments.contributions(result.params.to_numpy()))
    dates = rows.groupby(panel.period).sum().to_numpy()
    assert result.s_test(by="period").statistic == pytest.approx(objective(dates, dates))
    with pytest.raises(InputError, match="3 values of period, but 5 moments"):
        fit(panel.assign(period=panel.index % 3)).s_test(by="period")
    with pytest.raises(InputError, match="male"):
        result.s_test(TRUTH.drop("male"))


def test_wald_tests(panel):
    result = fit(panel)
    ratios, tests = result.params / result.std_errors, result.specification_tests()
    assert tests.statistic["Homoskedasticity (Wald)"] == pytest.approx(ratios["log_sd:z"] ** 2)
    assert result.wald("x").p_value == pytest.approx(2 * norm.sf(abs(ratios["x"])))
    assert result.wald({"x": result.params["x"]}).statistic == pytest.approx(0)
    assert tests.degrees_of_freedom["No slopes (Wald)"] == 2


def test_added_moments_single_out_the_term_with_feedback():
    panel = rotating_panel(4000, seed=3, feedback=0.4)
    result = fit(panel, leads_and_lags=["x", "log_sd:z"])
    assert result.added_moments_test().statistic == pytest.approx(result.j_test.statistic)
    assert result.added_moments_test("x").p_value < 1e-6
    assert result.added_moments_test("log_sd:z").degrees_of_freedom == 1
    with pytest.raises(InputError, match="male"):
        result.added_moments_test("male")


def test_added_moments_are_a_difference_of_objectives(panel):
    both, one = fit(panel, leads_and_lags=["x", "log_sd:z"]), fit(panel)
    expected = both.j_test.statistic - one.j_test.statistic
    assert both.added_moments_test("log_sd:z").statistic == pytest.approx(expected, abs=1e-6)


def test_percent_correctly_predicted(panel):
    result = fit(panel, weights="mass")
    holds = panel.assets > 0
    right = 100 * ((result.predict(panel) >= 0.5) == holds)
    groups = {"holders": holds, "non-holders": ~holds, "overall": holds | ~holds}
    expected = {name: np.average(right, weights=panel.mass * rows) for name, rows in groups.items()}
    assert result.correctly_predicted().to_dict() == pytest.approx(expected)


def test_empty_assets_are_counted_and_not_taken_for_zero(panel):
    gaps = panel.assign(assets=panel.assets.where(panel.index % 10 > 0))
    with pytest.warns(LifefolioWarning, match="450 where assets is missing"):
        result = fit(gaps)
    pd.testing.assert_series_equal(result.params, fit(gaps.dropna()).params)


def test_a_cross_section_needs_no_household(panel):
    rows = panel.drop(columns=["household", "period"])
    theirs = probit("I(assets > 0) ~ x + male", rows, VARIANCE)
    np.testing.assert_allclose(fit(rows, leads_and_lags=[]).cov, theirs.cov, rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (None, {"leads_and_lags": ["x", "male"]}, "male never changes between a household's"),
        (None, {"leads_and_lags": ["xx"]}, "xx, which is no term"),
        (None, {"leads_and_lags": ["z"]}, "log_sd:z"),
        (None, {"leads_and_lags": 3}, "leads_and_lags is 3"),
        (None, {"distance": 1}, "1 apart in period. The most common distance is 12"),
        (None, {"distance": 0}, "distance"),
        (None, {"distance": 12, "leads_and_lags": []}, "distance needs leads_and_lags"),
        (None, {"threshold": 1e9}, "assets is above the threshold .* in none"),
        (None, {"threshold": -1}, "assets is above the threshold -1 in all"),
        (None, {"threshold": "0"}, "threshold is '0'"),
        (None, {"formula": "I(assets > 0) ~ x", "threshold": 1}, "in none"),
        (None, {"method": "iterate", "leads_and_lags": []}, "iterated"),
        (None, {"household": "person"}, "no column person"),
        (lambda rows: rows.drop_duplicates("household"), {}, "no household has two waves"),
        (lambda rows: rows.assign(period=1), {}, "repeats household 0 at period 1"),
        (lambda rows: rows.drop(columns="period"), {}, "no column period"),
        (lambda rows: rows.drop(columns="household"), {}, "no column household"),
        (lambda rows: rows.assign(household=rows.index % 4, period=rows.index), {}, "4 values"),
    ],
)
@pytest.mark.filterwarnings("ignore::lifefolio.core.errors.LifefolioWarning")
def test_bad_input_is_named(panel, change, keys, message):
    with pytest.raises(InputError, match=message):
        fit(change(panel) if change else panel, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [True, False])
def test_size_and_coverage_under_serially_dependent_errors(pooled):
    draws, rejected, covered = 1000, [], []
    for seed in range(draws):
        result = fit(rotating_panel(2000, seed), leads_and_lags=["x", "log_sd:z"], pooled=pooled)
        assert result.converged
        tests = result.j_test, result.s_test(TRUTH), result.added_moments_test("x")
        rejected.append([test.p_value < 0.05 for test in tests])
        covered.append(abs(result.params - TRUTH) < 1.96 * result.std_errors)
    sizes, coverage = np.mean(rejected, axis=0), np.mean(covered, axis=0)
    print(f"J, S and added moments reject {sizes}; coverage {coverage}")
    noise = 3 * np.sqrt(0.05 * 0.95 / draws)
    np.testing.assert_allclose(sizes, 0.05, atol=noise)
    np.testing.assert_allclose(coverage, 0.95, atol=noise)


@pytest.mark.filterwarnings("ignore::lifefolio.LifefolioWarning")
def test_the_cex_asks_about_stocks_once():
    cex = pd.read_csv(shared("cex_panel.csv.gz"))
    terms = "age + education + family_size + log(income)"
    keys = {"variance": "family_size", "weights": "weight"}
    with pytest.warns(LifefolioWarning, match="24,529 where stocks is missing"):
        fit = ownership_model(f"stocks ~ {terms}", cex, period="quarter", **keys)
    plain = probit(f"I(stocks > 0) ~ {terms}", cex, **keys)
    assert fit.converged and fit.nobs == (cex.stocks.notna() & (cex.income > 0)).sum()
    np.testing.assert_allclose(fit.table(), plain.table(), rtol=1e-8)
    assert (fit.conf_int().lower[["age", "education", "log(income)"]] > 0).all()
    with pytest.raises(InputError, match="no household has two waves with stocks"):
        ownership_model(f"stocks ~ {terms}", cex, period="quarter", leads_and_lags=["income"])


@pytest.mark.parametrize(
    "method",
    ["two-step", *(pytest.param(m, marks=pytest.mark.slow) for m in ("iterated", "continuous"))],
)
@pytest.mark.filterwarnings("ignore::lifefolio.LifefolioWarning")
def test_the_psid_has_leads_and_lags(method):
    psid = pd.read_csv(shared("psid_1999_2009.csv"))
    formula = "stocks ~ age + C(education) + family_size + children + log(labor_income)"
    keys = {"variance": "family_size", "household": "person", "period": "year"}
    plain = ownership_model(formula, psid, **keys)
    added = ["family_size", "labor_income"]
    fit = ownership_model(formula, psid, leads_and_lags=added, distance=2, method=method, **keys)
    assert fit.converged and fit.nobs == psid.stocks.notna().sum()
    assert fit.j_test.degrees_of_freedom == 2
    assert (abs(fit.params - plain.params) < 2 * plain.std_errors).all()
    assert fit.correctly_predicted()["overall"] > 100 * (psid.stocks.dropna() == 0).mean()
