import numpy as np
import pandas as pd
import pytest

from lifefolio import LifefolioWarning
from lifefolio.estimation import AgeProfiles
from lifefolio.estimation.bootstrap import Bootstrap


@pytest.fixture
def data():
    generator = np.random.default_rng(1)
    table = pd.DataFrame({"household": np.arange(300).repeat(10), "age": [*range(20, 30)] * 300})
    for name in ("stocks", "bonds", "income"):
        table[name] = generator.exponential(table["age"]) * (generator.random(3000) < 0.7)
    return table.sample(2500, random_state=1)


def by_pandas(panel):
    group = panel["age"] // 5
    wealth = panel["stocks"] + panel["bonds"]
    return np.r_[
        (panel["stocks"] > 0).groupby(group).mean(),
        (panel["stocks"] / wealth).where(panel["stocks"] > 0).groupby(group).mean(),
        wealth.groupby(group).sum() / panel["income"].groupby(group).sum(),
    ]


@pytest.mark.parametrize("kind", [int, float])
def test_profiles_and_their_bootstrap_equal_those_of_pandas(data, kind):
    data = data.astype({"age": kind})
    measure = AgeProfiles().measure(data)
    assert list(measure.names[:3]) == ["participation 20-24", "participation 25-29", "share 20-24"]
    np.testing.assert_allclose(measure.observed, by_pandas(data))
    bootstrap = Bootstrap(5, 300, seed=1)
    expected = [by_pandas(sample) for sample in bootstrap.panels(data)]
    np.testing.assert_allclose(measure.replicates(data, bootstrap), expected)


def test_a_panel_is_seen_with_the_datas_mix_of_ages(data):
    other = pd.concat([data, data[data["age"] == 21], data.assign(age=50, bonds=1e6)])
    np.testing.assert_allclose(AgeProfiles().measure(data).of(other), by_pandas(data))


def test_a_statistic_that_rests_on_a_few_households_is_not_given(data):
    data.loc[(data["age"] < 25) & (data["household"] > 5), "stocks"] = 0
    measure = AgeProfiles().measure(data)
    assert list(measure.names[np.isnan(measure.observed)]) == ["participation 20-24", "share 20-24"]


def test_weights_are_not_ignored_in_silence(data):
    with pytest.warns(LifefolioWarning, match="column weight"):
        AgeProfiles().measure(data.assign(weight=2.0))
