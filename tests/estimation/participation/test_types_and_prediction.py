"""Against plain integrals, a peer, the simulator's hidden types and the reference figures.

Then bad input, which gets a message or an exclusion that is counted.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.core.errors import LifefolioWarning

TYPES = ["nonparticipant", "bondholder", "stockholder"]


@pytest.fixture(scope="module")
def large(economy):
    return lf.simulate_economy(economy, households=20_000, periods=133, seed=1)


def normal(value, mean, variance):
    return np.exp(-0.5 * (value - mean) ** 2 / variance) / np.sqrt(2 * np.pi * variance)


def pairs(panel):
    later = panel.groupby("household")[["consumption", "income"]].shift(-1)
    return panel.join(later.add_prefix("next_")).dropna()


class BruteForce:
    """Three periods, with the joint density of their variances on a fine and even grid."""

    returns = pd.DataFrame(
        {"period": [1, 2, 3], "stock_return": [0.9, 1.06, 1.2], "bond_return": [1, 1.01, 0.995]}
    )
    panel = pd.DataFrame(
        {
            "household": [0, 0, 1, 1, 2, 2, 3, 3],
            "period": [1, 2] * 4,
            "consumption": [1, 1.1, 1, 0.5, 1, 2.5, 1, 0.9],
            "income": [0.2, 0.5, 0.6, 0.5, 0.4, 0.5, -0.1, 0.5],
        }
    )

    def __init__(self, economy):
        self.p = p = economy.params
        stationary = p["sigma"] ** 2 / (1 - p["phi"] ** 2)
        gap = np.linspace(-8, 8, 1201) * np.sqrt(stationary)
        self.variance = v = np.where(
            gap >= 0, p["omega"] + gap, p["omega"] ** 2 / (p["omega"] + abs(gap))
        )
        self.excess = np.log(self.returns.stock_return / self.returns.bond_return).to_numpy()
        seen = [normal(each, p["mu"] * v, v) for each in self.excess]
        move = normal(gap, p["phi"] * gap[:, None], p["sigma"] ** 2)
        predicted = (normal(gap, 0, stationary) * seen[0]) @ move
        smoothed = predicted * seen[1] * (move @ seen[2])
        self.predicted, self.smoothed = predicted / predicted.sum(), smoothed / smoothed.sum()

    def types(self, income):
        """Yield each type's chance, mean growth, loading on the surprise, and own variance."""
        p = self.p
        saves = (1 - np.exp(-p["bond_slope"] * max(income, 0))) ** 2
        buys = (1 - np.exp(-p["stock_slope"] * 0.9)) ** 2
        for kind, chance in zip("nbs", [1 - saves, saves * (1 - buys), saves * buys], strict=True):
            gamma = p[f"gamma_{kind}"]
            mean = (np.log(p[f"beta_{kind}"] * 1.01) + p[f"kappa_{kind}"] * self.variance) / gamma
            yield chance, mean, p[f"psi_{kind}"] / gamma, (p[f"sigma_{kind}"] / gamma) ** 2

    def posterior(self, income, growth):
        surprise = self.excess[1] - self.p["mu"] * self.variance
        joint = [
            chance * self.smoothed @ normal(growth, mean + loading * surprise, own)
            for chance, mean, loading, own in self.types(income)
        ]
        return np.array(joint) / sum(joint)

    def rank(self, income, growth):
        return sum(
            chance * self.predicted @ ndtr((growth - mean) / np.sqrt(own + load**2 * self.variance))
            for chance, mean, load, own in self.types(income)
        )


def test_the_reference_chances_of_holding_stocks(economy):
    returns = pd.DataFrame({"period": [1, 2, 3], "stock_return": [0.5, 1, 1.5], "bond_return": 1})
    panel = pd.DataFrame({"household": 0, "period": [1, 2, 3], "income": 1})
    found = est.type_probabilities(economy, panel, returns)
    assert found["stockholder"].tolist() == pytest.approx([0.260, 0.576, 0.777], abs=5e-4)


@pytest.mark.parametrize("phi", [0.0444, 0.8])
def test_probabilities_given_consumption_match_brute_force(economy, phi):
    economy = economy.replace({"phi": phi})
    brute = BruteForce(economy)
    found = est.type_probabilities(economy, brute.panel, brute.returns, given="consumption")
    rows = pairs(brute.panel)
    expected = [brute.posterior(r.income, np.log(r.next_consumption)) for r in rows.itertuples()]
    assert found.index.equals(rows.index)
    assert found[TYPES].to_numpy() == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("phi", [0.0444, 0.8])
def test_bounds_have_their_ranks_by_brute_force(economy, phi):
    economy = economy.replace({"phi": phi})
    brute = BruteForce(economy)
    found = est.prediction_intervals(economy, brute.panel, brute.returns, level=0.8)
    for income, row in zip(pairs(brute.panel)["income"], found.itertuples(), strict=True):
        ranks = [brute.rank(income, row.lower), brute.rank(income, row.upper)]
        assert ranks == pytest.approx([0.1, 0.9], abs=2e-4)
    premium = est.prediction_intervals(economy, brute.panel, brute.returns, series="equity_premium")
    bounds = premium[["lower", "upper"]].to_numpy().T
    ranks = ndtr((bounds - economy.mu * brute.variance) / np.sqrt(brute.variance)) @ brute.predicted
    assert ranks == pytest.approx([0.05, 0.95], abs=2e-4)
    assert premium[["period", "actual"]].to_numpy().tolist() == [[2, brute.excess[1]]]


def test_one_type_and_one_variance_give_a_normal_interval(economy, small):
    panel, returns = small
    plain = economy.replace({"variant": "unlimited", "sigma": 0})
    found, p = est.prediction_intervals(plain, panel, returns, level=0.95), plain.params
    bond = returns.set_index("period")["bond_return"][found["period"]].to_numpy()
    mean = (np.log(p["beta_s"] * bond) + p["kappa_s"] * p["omega"]) / p["gamma_s"]
    sd = np.sqrt(p["sigma_s"] ** 2 + p["psi_s"] ** 2 * p["omega"]) / p["gamma_s"]
    assert found["upper"].to_numpy() == pytest.approx(mean + 1.959964 * sd, abs=1e-6)
    assert (est.type_probabilities(plain, panel, returns, "consumption")["stockholder"] == 1).all()


@pytest.mark.parametrize("given", ["income", "consumption"])
def test_probabilities_are_calibrated_to_the_hidden_types(economy, large, given):
    panel, returns = large
    found = est.type_probabilities(economy, panel, returns, given)
    for name in TYPES:
        gap = (panel["type"][found.index] == name[0]) - found[name]
        by_date = gap.groupby([(found[name] * 5).clip(upper=4).astype(int), found["period"]]).sum()
        totals, errors = by_date.groupby(level=0).sum(), (by_date**2).groupby(level=0).sum() ** 0.5
        assert (totals.abs() < 4 * errors).all()


@pytest.mark.slow
def test_consumption_sharpens_the_probabilities(economy, large):
    panel, returns = large
    after = est.type_probabilities(economy, panel, returns, "consumption")[TYPES]
    before = est.type_probabilities(economy, panel, returns).loc[after.index, TYPES]
    truth = np.eye(3)[panel["type"].cat.codes[after.index]]
    assert ((after - truth) ** 2).to_numpy().sum() < 0.9 * ((before - truth) ** 2).to_numpy().sum()


def test_intervals_fail_as_often_as_they_should(economy, large):
    rates = est.failure_rates(economy, *large)
    growth = rates.loc["consumption_growth"]
    assert growth["failure_rate"].tolist() == pytest.approx([0.1, 0.05], abs=0.008)
    expected = 1 - rates.index.get_level_values("level")
    assert (abs(rates["failure_rate"] - expected) < 3 * rates["std_error"]).all()
    outside = est.prediction_intervals(economy, *large)["outside"]
    assert (outside.mean(), len(outside)) == tuple(growth.loc[0.9, ["failure_rate", "count"]])


@pytest.mark.parametrize("variant", ["unlimited", "constant-volatility"])
@pytest.mark.slow
def test_each_variant_predicts_its_own_data(variant):
    economy = lf.load_economy(f"czellar-garcia-le-grand-{variant}")
    rates = est.failure_rates(economy, *lf.simulate_economy(economy, 5_000, 133, seed=1), 0.9)
    assert (abs(rates["failure_rate"] - 0.1) < 3 * rates["std_error"]).all()


@pytest.mark.slow
def test_the_papers_unlimited_economy_fails_on_the_full_models_data(large):
    rates = est.failure_rates(lf.load_economy("czellar-garcia-le-grand-unlimited"), *large, 0.9)
    rate, error = rates.loc[("consumption_growth", 0.9), ["failure_rate", "std_error"]]
    assert rate > 0.1 + 10 * error


def test_shares_track_the_hidden_types(economy, large):
    panel, returns = large
    shares = est.type_shares(economy, panel, returns)
    weights = panel.groupby([(panel["period"] - 1) // 4 + 1, "type"], observed=True)["weight"].sum()
    truth = weights.unstack().div(weights.groupby(level=0).sum(), axis=0)
    assert shares.index.tolist() == truth.index.tolist()
    gaps = abs(shares[TYPES].to_numpy() - truth.to_numpy())
    assert (gaps < 4 * 0.55 / np.sqrt(shares[["rows"]].to_numpy())).all()


@pytest.mark.parametrize("given", ["income", "consumption"])
def test_shares_are_weighted_means_over_a_window(economy, small, given):
    quarters = pd.period_range("1999Q3", periods=25, freq="Q").astype(str)
    panel, returns = (each.assign(period=quarters[each["period"]]) for each in small)
    panel = panel.sample(frac=1, random_state=0)
    rows = est.type_probabilities(economy, panel, returns, given).join(panel["weight"])
    rows = rows[rows["period"].between("2000Q1", "2002Q4")]
    for weighted, weights in ((True, rows["weight"]), (False, None)):
        shares = est.type_shares(economy, panel, returns, given=given, weighted=weighted, window=3)
        expected = [*np.average(rows[TYPES], axis=0, weights=weights), len(rows)]
        assert shares.loc[2001].tolist() == pytest.approx(expected)
    survey = pd.DataFrame({"period": ["2001Q2"], "bondholder": [0.3]})
    shares = est.type_shares(economy, panel, returns, "period", given, survey)
    assert shares["survey_bondholder"].dropna().to_dict() == {pd.Period("2001Q2"): 0.3}


def test_the_plots_draw_their_tables(economy, small):
    shares = est.type_shares(economy, *small, survey=pd.Series({2: 0.4, 5: 0.5}))
    lines = {line.get_label(): line for line in lf.plot_type_shares(shares).axes[0].lines}
    assert list(lines["Bondholders"].get_ydata()) == shares["bondholder"].tolist()
    np.testing.assert_equal(lines["Stockholders in the survey"].get_ydata()[:2], [np.nan, 0.4])
    at_one = [np.interp(1, *ln.get_data()) for ln in lf.plot_type_chances(economy).axes[1].lines]
    assert at_one == pytest.approx([0.777, 0.576, 0.260], abs=5e-4)


@pytest.mark.parametrize(("truncate", "weighted"), [("rises", False), ("changes", True)])
@pytest.mark.slow
def test_propensities_match_statsmodels(economy, small, truncate, weighted):
    from statsmodels.regression.linear_model import WLS

    panel, returns = small
    found = est.propensities(economy, panel, returns, truncate=truncate, weighted=weighted)
    rows = pairs(panel).join(est.type_probabilities(economy, panel, returns)[TYPES])
    assert found["count_before"].tolist() == pytest.approx(rows[TYPES].sum().tolist())
    rows = rows.query("income > 0 and 0 < next_income < 1.1 * income")
    rows = rows.query("next_income > 0.9 * income") if truncate == "changes" else rows
    design = np.column_stack([np.ones(len(rows)), rows["next_income"] - rows["income"]])
    spent = (rows["next_consumption"] - rows["consumption"]).to_numpy()
    clusters = {"groups": rows["household"].to_numpy(), "use_correction": False}
    count = rows["household"].nunique()
    for name in TYPES:
        weights = rows[name] * (rows["weight"] if weighted else 1)
        peer = WLS(spent, design, weights).fit(cov_type="cluster", cov_kwds=clusters)
        expected = [peer.params[1], peer.bse[1] * np.sqrt(count / (count - 1)), rows[name].sum()]
        ours = found.loc[name, ["propensity", "std_error", "count"]]
        assert ours.tolist() == pytest.approx(expected, rel=1e-3)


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
