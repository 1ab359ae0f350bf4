import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import chi2

import lifefolio as lf
from lifefolio.core.errors import LifefolioWarning
from lifefolio.estimation import euler_gmm, gmm, ownership_model
from tests.shared_data import shared

BOUNDS = (0.5, 12)


@pytest.fixture(scope="module")
def economy():
    return lf.simulate_ownership(3000, 120, seed=2, traits="few", holders_only=True)


@pytest.fixture(scope="module")
def ownership(economy):
    first = economy[0].groupby("household").head(1)
    return ownership_model("assets ~ log_income + college", first), first


class Plain:
    """The moments of instrument set 1, written out with none of the estimator's code."""

    def __init__(self, panel, returns):
        growth = np.log(panel.consumption).groupby(panel.household).diff().shift(-1)
        self.rows, self.growth = panel[growth.notna()], growth.dropna().to_numpy()
        self.dates = self.rows.period.to_numpy() - 1
        mean = np.bincount(self.dates, self.growth) / np.bincount(self.dates)
        stock, bond = returns.stock_return.to_numpy(), returns.bond_return.to_numpy()
        self.instruments = np.column_stack([np.ones(len(mean) - 1), stock[1:-1], mean[:-1]])
        self.premium, self.bond = (stock - bond)[2:, None], bond[2:, None]

    def __call__(self, point, chances=None):
        chances = self.rows.probability.to_numpy() if chances is None else chances
        total = np.bincount(self.dates, chances * np.exp(-point[0] * self.growth))
        factor = point[1] * (total / np.bincount(self.dates, chances))[1:, None]
        errors = (factor * self.premium, factor * self.bond - 1)
        return np.hstack([each * self.instruments for each in errors])

    def statistic(self, point, added=0):
        rows = self(point)
        mean, noise = rows.mean(axis=0), np.cov(rows.T, ddof=0) / len(rows) + added
        return mean @ np.linalg.solve(noise, mean)


@pytest.fixture(scope="module")
def plain(economy):
    return Plain(*economy)


def slopes(function, point):
    steps = 1e-5 * np.eye(len(point))
    return np.column_stack([(function(point + h) - function(point - h)) / 2e-5 for h in steps])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "two-step"},
        {"method": "iterated"},
        {"method": "continuous"},
        {"method": "two-step", "covariance": "hac", "lags": 3},
    ],
)
def test_it_agrees_with_general_gmm_on_the_written_out_moments(economy, plain, options):
    scales = np.diag([1 / np.mean(plain.premium**2), 1 / np.mean(plain.bond**2)])
    first = np.kron(scales, np.linalg.inv(plain.instruments.T @ plain.instruments))
    expected = gmm(plain, {"a": 3, "b": 1}, initial_weight=first, **options)
    found = euler_gmm(*economy, probability="probability", bounds=BOUNDS, **options)
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-4)
    np.testing.assert_allclose(found.cov, expected.cov, rtol=1e-3)
    assert found.j_test == pytest.approx(expected.j_test, rel=1e-3)


def test_the_constant_alone_gives_the_root(economy):
    panel, returns = economy
    rates = returns.set_index("period")

    def premium(power):
        factors = lf.estimation.discount_factors(panel, power, probability="holder")
        return (factors * (rates.stock_return - rates.bond_return)).mean()

    found = euler_gmm(panel, returns, probability="holder", instruments=[], bounds=BOUNDS)
    assert found.params["risk_aversion"] == pytest.approx(brentq(premium, *BOUNDS), rel=1e-6)
    assert found.converged
    assert found.j_test.p_value is None
    assert pickle.loads(pickle.dumps(found)).s_test(3) == found.s_test(3)


@pytest.mark.parametrize("truth", [3, 60])
def test_true_ownership_recovers_the_truth(truth):
    data = lf.simulate_ownership(
        16_000, 600, seed=1, risk_aversion=truth, growth_sd=0.1 / truth, holders_only=True
    )
    found = euler_gmm(*data, probability="holder")
    gaps = (found.params - [truth, 0.99]) / found.std_errors
    assert found.std_errors["risk_aversion"] < 0.15 * truth
    assert gaps.abs().max() < 3


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
def test_both_procedures_recover_the_truth(joint):
    panel, returns = lf.simulate_ownership(20_000, 2000, seed=1, traits="few")
    model = ownership_model("assets ~ log_income + college", panel[panel.interview])
    found = euler_gmm(panel, returns, probability=model, joint=joint)
    errors = found.std_errors.iloc[:2]
    assert found.converged
    assert errors["risk_aversion"] < 0.2
    assert ((found.params.iloc[:2] - [3, 0.99]).abs() < 3 * errors).all()


def test_the_s_set_ends_where_the_written_out_statistic_crosses(economy, plain):
    found = euler_gmm(*economy, probability="probability", bounds=BOUNDS)
    ends = [end for end in np.ravel(found.s_set(0.9).intervals) if BOUNDS[0] < end < BOUNDS[1]]
    assert ends
    for end in ends:
        least = minimize_scalar(lambda at, end=end: plain.statistic([end, at]), bounds=(0.3, 2))
        assert least.fun == pytest.approx(chi2.ppf(0.9, 5), rel=1e-5)
    prices_bond = 1 / (1 + plain([3, 1])[:, 3].mean())  # (59)
    assert found.s_test(3, "bond").statistic == pytest.approx(plain.statistic([3, prices_bond]))
    assert found.s_test(3).statistic < found.s_test(3, "bond").statistic


def test_two_stages_carry_the_first_stage(economy, plain, ownership):
    # A first stage so noisy that leaving it out could not pass.
    model = replace(ownership[0], cov=1000 * ownership[0].cov)
    found = euler_gmm(*economy, probability=model, method="continuous", bounds=BOUNDS)
    point, chances = found.params.to_numpy(), model.chances(plain.rows)
    first = model.params.to_numpy()
    through = slopes(lambda at: plain(point, chances.at(at)).mean(axis=0), first)
    rows = plain(point, chances.at(first))
    own = np.cov(rows.T, ddof=0) / len(rows)
    noise, mean = own + through @ model.cov.to_numpy() @ through.T, rows.mean(axis=0)
    jacobian = slopes(lambda at: plain(at, chances.at(first)).mean(axis=0), point)
    cov, without = (np.linalg.inv(jacobian.T @ np.linalg.solve(v, jacobian)) for v in (noise, own))
    np.testing.assert_allclose(found.cov, cov, rtol=1e-4)
    assert (np.diag(cov) > 1.1 * np.diag(without)).all()
    assert found.j_test.statistic == pytest.approx(mean @ np.linalg.solve(noise, mean), rel=1e-4)
    assert found.s_test(point[0]).statistic == pytest.approx(found.j_test.statistic)


@pytest.mark.slow
def test_the_joint_estimate_is_gmm_on_the_stacked_moments(economy, plain):
    panel, returns = economy
    sample = panel[panel.period > 2].groupby("household").sample(1, random_state=0)
    model = ownership_model("assets ~ log_income + college", sample)
    chances = model.chances(plain.rows)

    def stacked(point):
        rows = pd.DataFrame(model.moments.contributions(point[2:]))
        by_date = rows.groupby(sample.period.to_numpy()).sum()
        return np.hstack([plain(point, chances.at(point[2:])), by_date])

    expected = gmm(stacked, {"a": 3, "b": 1, **model.params}, method="iterated")
    found = euler_gmm(
        panel, returns, probability=model, joint=True, method="iterated", bounds=BOUNDS
    )
    errors = expected.std_errors.to_numpy()
    assert (np.abs(found.params.to_numpy() - expected.params.to_numpy()) < 0.005 * errors).all()
    np.testing.assert_allclose(found.std_errors, errors, rtol=1e-3)
    assert found.j_test == pytest.approx(expected.j_test, rel=1e-3)


def test_joint_errors_are_not_shrunk_by_a_households_repeated_answers(economy):
    panel, returns = economy
    repeated = panel.groupby("household").head(1).drop(columns="period")
    repeated = repeated.merge(panel[["household", "period"]])
    model = ownership_model("assets ~ log_income + college", repeated)
    found = euler_gmm(panel, returns, probability=model, joint=True, bounds=BOUNDS)
    np.testing.assert_allclose(found.std_errors.iloc[2:], model.std_errors, rtol=0.1)


def test_the_correction_for_measurement_error_moves_only_the_discount_factor(economy):
    power, discount = euler_gmm(*economy, probability="holder", bounds=BOUNDS).params
    found = euler_gmm(*economy, probability="holder", bounds=BOUNDS, measurement_error=0.05)
    expected = [power, discount * np.exp((0.05 * power) ** 2)]  # (14)
    np.testing.assert_allclose(found.params, expected, rtol=1e-6)


def test_lags_never_cross_a_hole(economy):
    panel, returns = economy
    with pytest.warns(LifefolioWarning) as caught:
        found = euler_gmm(panel, returns[returns.period != 50], instruments=3, bounds=BOUNDS)
    assert any("3 of 118 dates were left out" in str(each.message) for each in caught)
    assert found.dates == 115  # of 2 to 120: not 2, 3, 50 and 52


@pytest.mark.filterwarnings("ignore:Risk aversion is weakly identified")
def test_ones_own_instruments_equal_the_papers(economy):
    panel, returns = economy
    growth = np.log(panel.consumption).groupby(panel.household).diff().groupby(panel.period).mean()
    table = returns.assign(mine=1e6 * returns.period.map(growth) + 5).iloc[::-1]
    expected = euler_gmm(panel, returns, instruments=2, bounds=BOUNDS)
    names = ["bond_return", "mine", "stock_return"]
    for choice in (table, names, dict.fromkeys(names, 1)):
        found = euler_gmm(panel, table, instruments=choice, bounds=BOUNDS)
        np.testing.assert_allclose(found.table(), expected.table(), rtol=1e-5)


def test_a_column_of_returns_never_replaces_the_papers_instrument(economy):
    panel, returns = economy
    table = returns.assign(consumption_growth=np.sin(returns.period))
    expected = euler_gmm(panel, returns, bounds=BOUNDS)
    pd.testing.assert_series_equal(euler_gmm(panel, table, bounds=BOUNDS).params, expected.params)


def test_the_order_and_labels_of_rows_do_not_matter(economy):
    months = pd.date_range("1990-01-31", periods=120, freq="ME")

    def shuffled(table):
        table = table.assign(period=months[table.period - 1]).sample(frac=1, random_state=1)
        return table.set_axis(table.index % 7)

    def table(panel, returns):
        panel = panel.assign(weight=1 + panel.household % 3)
        model = ownership_model(
            "assets ~ log_income + college",
            panel[panel.interview],
            leads_and_lags="log_income",
            weights="weight",
        )
        return euler_gmm(panel, returns, probability=model, trim=0.01, bounds=BOUNDS).table()

    np.testing.assert_allclose(table(*map(shuffled, economy)), table(*economy), rtol=1e-4)


def test_a_joint_error_that_rests_on_one_date_is_reported(economy):
    panel, returns = economy
    model = ownership_model("assets ~ log_income + I(period == 50)", panel[panel.interview])
    with pytest.warns(LifefolioWarning, match=r"estimate of I\(period == 50\)\S* rests on very"):
        found = euler_gmm(panel, returns, probability=model, joint=True, bounds=BOUNDS)
    assert any("very few dates" in note for note in found.notes)


def test_a_lag_in_the_ownership_model_is_refused_with_a_remedy(economy):
    panel, returns = economy
    model = ownership_model("assets ~ lag(log_income)", panel)
    with pytest.raises(lf.InputError, match=r"has lag\(log_income\).* a column of its own"):
        euler_gmm(panel, returns, probability=model)


def one_household(growth, premium):
    periods = np.arange(len(growth) + 1)
    panel = {"household": 1, "period": periods, "consumption": np.exp(np.cumsum([0, *growth]))}
    returns = {"period": periods[1:], "stock_return": 1 + np.array(premium), "bond_return": 1.0}
    return pd.DataFrame(panel), pd.DataFrame(returns)


def test_of_two_roots_the_lower_is_returned_and_the_other_named():
    # With x = exp(γ / 10), the premium's moment is proportional to (x − 2)(x − 5).
    data = one_household([0, -0.1, -0.2] * 8, [0.1, -0.07, 0.01] * 8)
    with pytest.warns(LifefolioWarning, match=r"Another minimum or root .* 16\.09"):
        found = euler_gmm(*data, instruments=[])
    assert found.params["risk_aversion"] == pytest.approx(10 * np.log(2))


def test_no_root_is_no_convergence():
    data = one_household([0, -0.1, -0.2] * 8, [0.1, -0.05, 0.01] * 8)
    with pytest.warns(LifefolioWarning, match="No risk aversion from 0 to 500 solves"):
        assert not euler_gmm(*data, instruments=[]).converged


def test_the_pull_of_weak_instruments_toward_zero_is_reported():
    common, other = np.random.default_rng(2).standard_normal((2, 200))
    premium = np.expm1(0.005 + 0.045 * (0.9 * common + 0.44 * other))
    data = one_household(0.05 * common, premium)  # a risk aversion near 3
    with pytest.warns(LifefolioWarning, match="weakly identified"):
        assert euler_gmm(*data).params["risk_aversion"] > 1
    with pytest.warns(LifefolioWarning, match="collapsed to 0|edge of the search|weakly"):
        found = euler_gmm(*data, method="iterated")
    assert found.params["risk_aversion"] < 0.001
    assert not found.converged
    assert 3 in found.s_set(bounds=(0, 10))


def test_the_edge_of_the_search_is_no_convergence(economy):
    with pytest.warns(LifefolioWarning, match="edge of the search, 0 to 1"):
        found = euler_gmm(*economy, probability="holder", instruments=[], bounds=(0, 1))
    assert (found.params["risk_aversion"], found.converged) == (1, False)
    with pytest.warns(LifefolioWarning, match="not valid"):
        test = found.wald({"risk_aversion": 3})
    assert test.statistic == pytest.approx((2 / found.std_errors["risk_aversion"]) ** 2)


@pytest.mark.filterwarnings("ignore::lifefolio.core.errors.LifefolioWarning")
@pytest.mark.parametrize("method", ["two-step", "continuous"])
def test_nothing_overflows_at_a_risk_aversion_of_thousands(economy, method):
    found = euler_gmm(*economy, bounds=(3000, 9000), method=method)
    assert np.isfinite(found.table()).all(axis=None)
    assert np.isfinite(found.s_test(10_000).statistic)
    assert not found.converged


def test_bad_probabilities_are_named(economy):
    panel, returns = economy
    with pytest.raises(lf.InputError, match=r"column p holds 1\.2 in row 7 .*\[0, 1\]"):
        euler_gmm(panel.assign(p=np.where(panel.index == 7, 1.2, 0.5)), returns, probability="p")
    with pytest.raises(lf.InputError, match="no holder for the growth into period 31: column p"):
        euler_gmm(panel.assign(p=panel.period != 30), returns, probability="p")
    gap = panel.assign(p=np.where(panel.household == 1000, np.nan, 0.5))
    with pytest.warns(LifefolioWarning, match="12 of .* left out: column p is missing"):
        euler_gmm(gap, returns, probability="p", bounds=BOUNDS)


def test_collinear_instruments_are_named(economy):
    panel, returns = economy
    for choice, lag in ((2, 1), (4, 2)):
        with pytest.raises(lf.InputError, match=rf"bond_return \(lag {lag}\) .* collinear"):
            euler_gmm(panel, returns.assign(bond_return=1.002), instruments=choice)
    net = returns.assign(net=returns.stock_return - 1)
    with pytest.raises(lf.InputError, match=r"net \(lag 1\) is collinear with stock_return"):
        euler_gmm(panel, net, instruments=["stock_return", "net"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instruments": 5}, "set 1, 2, 3 or 4"),
        ({"instruments": ["stock_retrun"]}, "Did you mean stock_return"),
        ({"instruments": {"stock_return": 0}}, "lag of stock_return"),
        ({"kernel": "lognormel"}, "Did you mean lognormal"),
        ({"probability": "chance"}, "panel has no column chance"),
        ({"probability": 0.5}, "name of a column"),
        ({"joint": True}, "needs the result of ownership_model"),
        ({"trim": 1}, "trim is 1"),
        ({"bounds": (5, 1)}, "bounds is"),
        ({"lags": 2}, "hac"),
        ({"covariance": "clustered"}, "over dates"),
        ({"measurement_error": -1}, "measurement_error is -1"),
    ],
)
def test_bad_options_are_refused(economy, options, message):
    with pytest.raises(lf.InputError, match=message):
        euler_gmm(*economy, **options)


def test_data_without_risk_are_refused(economy):
    panel, returns = economy
    with pytest.raises(lf.InputError, match="grows at one rate"):
        euler_gmm(panel.assign(consumption=2), returns)
    with pytest.raises(lf.InputError, match="no risk to price"):
        euler_gmm(panel, returns.assign(stock_return=returns.bond_return))


def test_the_joint_estimate_needs_more_dates_than_moments(economy, ownership):
    panel, returns = economy
    with pytest.raises(lf.InputError, match="9 usable dates for 9 moments, 3 of them"):
        euler_gmm(panel[panel.period <= 11], returns, probability=ownership[0], joint=True)


@pytest.mark.filterwarnings("ignore::lifefolio.core.errors.LifefolioWarning")
@pytest.mark.parametrize("choice", [1, 2, 3, 4])
def test_the_cex_extract_has_too_few_quarters(choice):
    panel = pd.read_csv(shared("cex_panel.csv.gz")).rename(columns={"quarter": "period"})
    returns = pd.read_csv(shared("returns_quarterly.csv"))
    returns = returns.rename(columns={returns.columns[0]: "period"})
    with pytest.raises(lf.InputError, match=r"[23] usable dates for [68] moments.* over dates"):
        euler_gmm(panel, returns, instruments=choice)


def test_the_summary_says_whether_it_is_weighted(economy):
    panel, returns = economy
    panel = panel.assign(WGT=1 + panel.household % 3)
    with pytest.warns(LifefolioWarning, match="rename WGT to weight"):
        plain = euler_gmm(panel, returns, probability="probability", bounds=BOUNDS)
    assert plain.facts()["Columns"] == "household, period, consumption, probability"
    assert plain.facts()["Weighted"] == "no" and "WGT is not used" in plain.summary()
    weighted = euler_gmm(panel.assign(weight=panel.WGT), returns, bounds=BOUNDS)
    assert weighted.facts()["Weighted"] == "yes, by weight" and "WGT" not in weighted.summary()
