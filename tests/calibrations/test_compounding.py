import numpy as np
import pytest

import lifefolio as lf
from tests.models import small_model

YEARLY = {
    "lifecycle": {"first_age": 21, "last_age": 80, "retirement_age": 61},
    "income": {"growth": np.exp(0.0268), "permanent_sd": 0.08, "transitory_sd": 0.1},
    "income.replacement_rate": 0.7,
    "assets.equity_premium": 0.042,
}


def test_twenty_years_of_returns_are_those_of_the_chapter():
    long = lf.compound_returns(small_model(YEARLY).assets, 20)
    highs = [long.mean_return + long.stock_sd, long.mean_return - long.stock_sd]
    assert highs == pytest.approx([6.2375, 0.4232], abs=1e-4)
    assert long.bond_return == pytest.approx(1.02**20)
    model = small_model({"lifecycle": {"first_age": 0, "last_age": 40, "years_per_period": 20}})
    assert model.replace({"assets": long}).assets == long


def test_the_certain_incomes_are_those_of_the_chapter():
    incomes = lf.compound_income(small_model(YEARLY), 20)
    assert list(incomes["mean"][[21, 61]]) == pytest.approx([1.2826, 1.9908], abs=1e-4)
    assert incomes["sd"][61] == 0


@pytest.mark.parametrize("centering", ["level", "log"])
def test_moments_are_those_of_simulated_present_values(centering):
    changes = {"income.centering": centering, "lifecycle.retirement_age": 36}
    changes |= {"income.disaster_probability": 0.1, "income.disaster_income": 0.2}
    model = small_model(YEARLY | changes | {"lifecycle.last_age": 40})
    panel = lf.simulate_panel(lf.solve(model), 40_000, seed=1, deaths=False)
    values = np.average(panel.income.to_numpy().reshape(-1, 20), 1, 1.02 ** -np.arange(20))
    found = lf.compound_income(model, 20).loc[21]
    assert [found["mean"], found["sd"]] == pytest.approx([values.mean(), values.std()], rel=0.01)


def test_what_does_not_compound_is_refused():
    with pytest.raises(lf.InputError, match="does not divide the 60 ages"):
        lf.compound_income(small_model(YEARLY), 7)
    crash = small_model({"assets.crash_probability": 0.1, "assets.crash_return": 0.5})
    with pytest.raises(lf.InputError, match="crash_probability"):
        lf.compound_returns(crash.assets, 20)
