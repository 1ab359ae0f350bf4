import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lifefolio as lf
from lifefolio.core.streams import Purpose
from lifefolio.simulate.survey import Survey
from tests.models import one_type_with_a_cost


def lives(households=4000, ages=range(20, 60)):
    index = pd.MultiIndex.from_product([range(households), ages], names=["household", "age"])
    panel = index.to_frame(index=False)
    stocks = np.where(panel["household"] % 2, 3.0, 0.0)
    bonds = np.where(panel["household"] % 3, 1.0, 0.0)
    share = np.where(stocks > 0, stocks / (3 + bonds), 0.0)
    amounts = {"income": 2.0, "consumption": 1.5, "stocks": stocks, "bonds": bonds}
    return panel.assign(**amounts, share=share, participates=stocks > 0)


def test_hides_what_no_survey_sees_and_keeps_traits():
    solution = lf.solve(one_type_with_a_cost())
    panel = lf.simulate_panel(solution, 50, seed=1).assign(type=0, state=1, education="college")
    panel.index += 7
    seen = lf.survey(panel, seed=1)
    kept = [
        "household",
        "age",
        "income",
        "consumption",
        "stocks",
        "bonds",
        "share",
        "participates",
        "education",
    ]
    pd.testing.assert_frame_equal(seen, panel[kept])
    before = panel.copy()
    noisy = lf.survey(panel, noise=0.1, every=2, seed=1)
    pd.testing.assert_frame_equal(panel, before)
    labels = ["household", "age", "education", "participates"]
    pd.testing.assert_frame_equal(noisy[labels], panel.loc[noisy.index, labels])


def test_errors_are_independent_lognormals():
    seen = lf.survey(lives(), noise={"income": 0.3, "consumption": 0.1}, seed=2)
    income, spending = np.log(seen["income"] / 2) / 0.3, np.log(seen["consumption"] / 1.5) / 0.1
    for errors in (income, spending):
        assert stats.kstest(errors, "norm").pvalue > 0.001
        assert errors.std() == pytest.approx(1, abs=0.01)
    for other in (spending, income.shift(1), income.shift(40)):
        assert abs(income.corr(other)) < 4 / np.sqrt(len(seen))
    assert set(seen["stocks"]) == {0, 3}


def test_zeros_stay_and_the_share_follows_the_answers():
    panel = lives(300)
    seen = lf.survey(panel, noise=0.5, top_code={"stocks": 5}, seed=3)
    assert ((seen[["stocks", "bonds"]] == 0) == (panel[["stocks", "bonds"]] == 0)).all(axis=None)
    assert seen["participates"].equals(seen["stocks"] > 0)
    expected = (seen["stocks"] / (seen["stocks"] + seen["bonds"])).fillna(0)
    np.testing.assert_allclose(seen["share"], expected)
    capped = (seen["stocks"][seen["participates"]] == 5).mean()
    assert capped == pytest.approx(stats.norm.sf(np.log(5 / 3) / 0.5), abs=0.02)


@pytest.mark.parametrize("step", [1, 0.25, 1 / 12, 2])
def test_waves_are_staggered(step):
    seen = lf.survey(lives(3000, 20 + step * np.arange(30)), every=3 * step, seed=4)
    np.testing.assert_allclose(seen.groupby("household")["age"].diff().dropna(), 3 * step)
    assert (seen.groupby("household").size() == 10).all()
    assert stats.chisquare(seen.groupby("age").size().iloc[:3]).pvalue > 0.001


def test_rotation_covers_every_age_equally():
    seen = lf.survey(lives(20_000), every=2, waves=4, seed=5)
    ages = seen.groupby("household")["age"].agg(["min", "max", "size"])
    assert (ages["max"] - ages["min"] == 2 * (ages["size"] - 1)).all()
    assert (ages["size"][(ages["min"] > 21) & (ages["max"] < 58)] == 4).all()
    np.testing.assert_allclose(seen.groupby("age").size(), 20_000 * 4 / 46, rtol=0.1)


def test_attrition_is_geometric_and_final():
    seen = lf.survey(lives(20_000), attrition=0.1, seed=6)
    left = seen.groupby("age").size() / 20_000
    np.testing.assert_allclose(left, 0.9 ** np.arange(40), atol=0.012)
    assert (seen.groupby("household")["age"].diff().dropna() == 1).all()


def test_a_cross_section_has_the_ages_of_the_living():
    panel = lives(20_000)
    panel = panel[(panel["age"] < 40) | (panel["household"] % 2 == 0)]
    seen = lf.survey(panel, cross_section=True, ages=(30, 49), seed=7)
    assert seen["household"].is_unique
    expected = np.repeat([1000, 500], 10)
    np.testing.assert_allclose(seen.groupby("age").size(), expected, rtol=0.15)


@pytest.mark.parametrize("design", [{"every": 2, "waves": 5}, {"cross_section": True}])
def test_draws_depend_on_household_and_age_alone(design):
    panel, observe = lives(500), Survey(noise=0.2, **design).observe
    some = panel.sample(frac=0.5, random_state=1)
    whole, part = observe(panel, 8), observe(some, 8).sort_index()
    pd.testing.assert_frame_equal(part, whole[whole.index.isin(some.index)])
    assert not observe(panel, 8, Purpose.ESTIMATION).index.equals(whole.index)
    assert not observe(panel, 9).index.equals(whole.index)
    # If nobody reaches the last age, only the few who would have started there move.
    shorter = observe(panel[panel["age"] < 59], 8)
    assert whole.index[whole["age"] < 59].isin(shorter.index).all()


def test_households_may_have_names():
    panel = lives(200)
    seen = lf.survey(panel.assign(household="h" + panel["household"].astype(str)), waves=1, seed=1)
    assert len(seen) == seen["household"].nunique() == 200


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": -1}, "survey.noise is -1"),
        ({"noise": 20}, "20% is 0.2"),
        ({"noise": {"incme": 0.1}}, "Did you mean income"),
        ({"noise": {"share": 0.1}}, "names share"),
        ({"every": 1.5}, "multiple of 1"),
        ({"waves": 0}, "survey.waves is 0"),
        ({"attrition": 1}, "below 1"),
        ({"cross_section": True, "waves": 2}, "each household once"),
        ({"ages": (70, 80)}, "run from 20 to 59"),
        ({"ages": (40, 30)}, "youngest and the oldest"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(lf.InputError, match=message):
        lf.survey(lives(5), **options)


def test_bad_panels_are_named():
    with pytest.raises(lf.InputError, match="no column age"):
        lf.survey(lives(5).drop(columns="age"))
    with pytest.raises(lf.InputError, match="column income"):
        lf.survey(lives(5).assign(income=np.nan), noise=0.1)
    with pytest.warns(lf.LifefolioWarning, match="not a quantile"):
        lf.survey(lives(5), top_code={"income": 0.99})
