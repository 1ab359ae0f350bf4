import pickle

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.estimation import AgeProfiles, summarise
from tests.estimation.resampling import resampled_panels

pytestmark = pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")


@pytest.fixture
def data():
    generator = np.random.default_rng(1)
    table = pd.DataFrame({"household": np.arange(300).repeat(10), "age": [*range(20, 30)] * 300})
    for name in ("stocks", "bonds"):
        table[name] = generator.exponential(table["age"]) * (generator.random(3000) < 0.7)
    table["income"] = generator.exponential(table["age"])
    table["weight"] = generator.integers(1, 4, 3000)
    return table.sample(2500, random_state=1)


def by_pandas(panel):
    """A whole weight is that many copies of a row."""
    if "weight" in panel:
        panel = panel.loc[panel.index.repeat(panel["weight"])].reset_index()
    group = panel["age"] // 5
    wealth = panel["stocks"] + panel["bonds"]
    return np.r_[
        (panel["stocks"] > 0).groupby(group).mean(),
        (panel["stocks"] / wealth).where(panel["stocks"] > 0).groupby(group).mean(),
        (wealth / panel["income"]).where(panel["income"] > 0).groupby(group).median(),
    ]


@pytest.mark.parametrize("kind", [int, float])
@pytest.mark.parametrize("hidden", [[], ["weight"]])
def test_profiles_and_their_bootstrap_equal_those_of_pandas(data, kind, hidden):
    data = data.astype({"age": kind}).drop(columns=hidden)
    summary = summarise(data, bootstrap=20)
    assert list(summary.names[:3]) == ["participation 20-24", "participation 25-29", "share 20-24"]
    np.testing.assert_allclose(summary.statistics, by_pandas(data))
    resampled = [by_pandas(sample) for sample in resampled_panels(data, 20, seed=1)]
    np.testing.assert_allclose(summary.cov, np.cov(resampled, rowvar=False))


@pytest.mark.parametrize("shift", [0, -40, 1e6])
@pytest.mark.parametrize("scale", [1, 1e-9, 0])
def test_a_simulated_panel_is_seen_with_the_datas_weighted_mix_of_ages(data, shift, scale):
    data["weight"] = data["age"] % 3 + 1
    (measure,), _ = summarise(data, bootstrap=20).measures()
    truth = data.assign(bonds=data["bonds"] + shift)
    truth.loc[truth["household"] > 100, ["stocks", "bonds"]] *= scale
    panel = pd.concat([truth, truth[truth["age"] == 21], truth.assign(age=50, bonds=1e6)])
    found, expected = measure.of(panel.drop(columns="weight")), by_pandas(truth)
    chosen = [0, 1, 4, 5] if shift < 0 or scale == 0 else slice(None)
    np.testing.assert_allclose(found[chosen], expected[chosen])


def test_wealth_stands_in_for_bonds_and_a_cross_section_needs_no_household(data):
    other = data.assign(wealth=data["stocks"] + data["bonds"]).drop(columns=["bonds", "household"])
    summary = summarise(other, bootstrap=20)
    np.testing.assert_allclose(summary.statistics, by_pandas(data))
    assert summary.households == len(data)


def test_zero_income_is_left_out_of_wealth_over_income_alone(data):
    data.loc[data.index[:70], "income"] = 0
    with pytest.warns(lf.LifefolioWarning, match="70 of 2,500 rows .* of wealth/income"):
        summary = summarise(data, bootstrap=20)
    np.testing.assert_allclose(summary.statistics, by_pandas(data))
    assert "income is zero" in summary.notes[0]


def test_missing_values_are_counted_by_cause(data):
    data.loc[data.index[:30], "stocks"] = np.nan
    data.loc[data.index[20:45], "income"] = np.nan
    with pytest.warns(lf.LifefolioWarning, match="45 of .* 30 where stocks .* 15 where income"):
        summary = summarise(data, bootstrap=20)
    np.testing.assert_allclose(summary.statistics, by_pandas(data.dropna()))
    assert summary.nobs == 2455


def test_groups_and_profiles_can_be_chosen(data):
    options = AgeProfiles(edges=[21, 24, 29], profiles=["participation"])
    assert pickle.loads(pickle.dumps(options)) == options
    table = summarise(data[["age", "stocks"]], options, bootstrap=20).table()
    assert list(table.index) == ["participation 21-23", "participation 24-28"]
    assert list(table["age"]) == [22, 26]
    assert table["data"].iloc[1] == pytest.approx(
        (data.query("24 <= age < 29")["stocks"] > 0).mean()
    )
    keys = {
        "kind": "age_profiles",
        "width": 4,
        "first_age": 18,
        "last_age": 25,
        "profiles": "share",
    }
    assert list(summarise(data, keys, bootstrap=20).names) == ["share 20-21", "share 22-25"]


def test_a_statistic_that_rests_on_a_few_households_is_not_given(data):
    data.loc[(data["age"] < 25) & (data["household"] > 5), "stocks"] = 0
    assert summarise(data, bootstrap=20).unmatched == ("participation 20-24", "share 20-24")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"width": 0}, "width is 0"),
        ({"widht": 5}, "Did you mean width"),
        ({"edges": [30, 20]}, "must rise"),
        ({"edges": [20, 30], "width": 5}, "Leave out width"),
        ({"first_age": 60, "last_age": 30}, "above last_age"),
        ({"first_age": 60}, "every row is left out"),
        ({"profiles": ["shares"]}, "Did you mean share"),
        ({"kind": "profiles"}, "Did you mean age_profiles"),
        ({"kind": "regression"}, "needs a formula"),
    ],
)
def test_bad_options_are_refused(data, keys, message):
    with pytest.raises(lf.InputError, match=message):
        summarise(data, {"kind": "age_profiles"} | keys)
