"""What indirect inference says of doubtful amounts, small samples, bounds and rounded ages."""

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.estimation import AgeProfiles, Probit, Regression, indirect_inference, summarise
from tests.models import one_type_with_a_cost

GAMMA, BETA = "preferences.risk_aversion", "preferences.discount_factor"
QUICK = {"households": 300, "bootstrap": 20, "searches": 1}

pytestmark = pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")


def cross_section(rows):
    generator = np.random.default_rng(1)
    table = pd.DataFrame({"age": 20 + np.arange(rows) % 60})
    table["income"], table["bonds"] = generator.uniform(1, 3, (2, rows))
    table["stocks"] = generator.exponential(size=rows) * (generator.random(rows) < 0.5)
    return table


@pytest.fixture(scope="module")
def short():
    life = {"first_age": 50, "retirement_age": 62, "last_age": 69, "survival": 0.99}
    return one_type_with_a_cost().replace({"lifecycle": life, "costs.per_period": 0.005})


@pytest.fixture(scope="module")
def lives(short):
    return lf.simulate_panel(lf.solve(short), households=500, seed=1)


@pytest.mark.parametrize("name", ["stocks", "bonds"])
def test_a_negative_code_is_named(name):
    data = cross_section(2000)
    data.loc[3::10, name] = -9
    message = f"{name} is negative in 200 of 2,000 rows .first in row 3, where it is -9"
    with pytest.warns(lf.LifefolioWarning, match=message) as caught:
        assert summarise(data, bootstrap=20).notes == (str(caught[0].message),)


def test_stocks_above_wealth_are_named_but_loans_and_rounding_are_not():
    data = cross_section(2000)
    summarise(data.assign(bonds=data["bonds"] - 1.5), bootstrap=20)
    data["wealth"] = data["stocks"] + data.pop("bonds") * (data.index % 9 > 0)
    summarise(data.astype({"wealth": "float32"}), bootstrap=20)
    data.loc[:6, "stocks"] = 99
    with pytest.warns(lf.LifefolioWarning, match="stocks is above wealth in 7 of 2,000 rows"):
        summarise(data, bootstrap=20)


def test_debts_are_named_only_if_the_model_has_none(short):
    borrowing = short.replace({"borrowing.income_multiple": 0.5, "costs.per_period": 0.0})
    data = lf.simulate_panel(lf.solve(borrowing), households=500, seed=1)
    assert (data["bonds"] < 0).any()
    indirect_inference(borrowing, data, {BETA: (0.8, 0.99)}, **QUICK)
    with pytest.warns(lf.LifefolioWarning) as caught:
        indirect_inference(short, data, {BETA: (0.8, 0.99)}, **QUICK)
    assert "bonds is negative" in str(caught[0].message)


@pytest.mark.parametrize("kind", [Regression, Probit])
def test_a_condition_that_would_move_with_the_panel_is_refused(kind):
    moving, data = kind("participates ~ age", where="center(age) > 0"), cross_section(400)
    with pytest.raises(lf.InputError, match="center would be fitted to each panel"):
        summarise(data, moving, bootstrap=20)
    fixed = kind("participates ~ center(age)", where="(scale > 0) & (`center (km)` < 5)")
    assert summarise(data.assign(scale=1, **{"center (km)": 2}), fixed, bootstrap=20).nobs == 400


def test_default_groups_widen_for_a_small_sample_and_no_other():
    data = cross_section(274)
    summary = summarise(data, bootstrap=20)
    assert not summary.unmatched and "15 years wide" in summary.notes[0]
    expected = (data["stocks"] > 0).groupby((data["age"] - 20) // 15).mean()
    np.testing.assert_allclose(summary.values[:4], expected)
    large = summarise(cross_section(1000), bootstrap=20)
    assert (len(large.names), large.notes) == (36, ())


def test_groups_that_were_asked_for_stay_and_their_losses_are_named():
    with pytest.warns(lf.LifefolioWarning, match="24 of 36 age statistics") as caught:
        summary = summarise(cross_section(274), AgeProfiles(width=5), bootstrap=20)
    assert ", ".join(summary.unmatched) in str(caught[0].message)


def test_beside_a_parameter_on_its_bound_errors_are_those_of_fixing_it(short, lives):
    options = QUICK | {"households": 2000}
    with pytest.warns(lf.LifefolioWarning, match="errors hold it fixed"):
        both = indirect_inference(short, lives, {GAMMA: (2, 4.6), BETA: (0.8, 0.99)}, **options)
    assert both.on_bound == (GAMMA,)
    fixed = indirect_inference(short.replace({GAMMA: 4.6}), lives, {BETA: (0.8, 0.99)}, **options)
    assert both.std_errors[BETA] == pytest.approx(fixed.std_errors[BETA], rel=0.03)
    assert both.cov.loc[GAMMA, BETA] == 0


@pytest.mark.parametrize("stored", [lambda age: age.astype("float32"), lambda age: age.round(3)])
def test_rounded_monthly_ages_give_the_estimate_of_exact_ones(short, stored):
    life = {"first_age": 64, "retirement_age": 65, "last_age": 65.5, "years_per_period": 1 / 12}
    model = short.replace({"lifecycle": life})
    data = lf.simulate_panel(lf.solve(model), households=200, seed=1)
    rounded, bounds = data.assign(age=stored(data["age"])), {BETA: (0.5, 0.99)}
    exact = indirect_inference(model, data, bounds, **QUICK).table()
    for source in (rounded, summarise(rounded, bootstrap=20)):
        np.testing.assert_allclose(
            indirect_inference(model, source, bounds, **QUICK).table(), exact
        )
    with pytest.raises(lf.InputError, match=r"age holds 64\.01 in row 0"):
        indirect_inference(model, data.assign(age=data["age"] + 0.01), bounds, **QUICK)
