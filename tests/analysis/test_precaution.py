import numpy as np
import pytest

import lifefolio as lf
from tests.models import reference_model, small_model

CASH = np.array([1.0, 2.0, 5.0])
TWO_AGES = {"lifecycle": {"first_age": 0, "last_age": 1}, "assets.equity_premium": 0}


def saving(cash, incomes, chances):
    """Bonds with one period to go, at the small model's preferences, by search."""
    bonds = np.linspace(0, cash, 200_001)[:-1]
    loss = (cash - bonds) ** -3 + 0.95 * (1.02 * bonds[:, None] + incomes) ** -3 @ chances
    return bonds[loss.argmin()]


@pytest.mark.parametrize("tree", [False, True])
@pytest.mark.parametrize("centering", ["level", "log"])
def test_two_periods_agree_with_a_search(centering, tree):
    income = {"profile": [2.0, 2.0], "transitory_sd": 0.4, "centering": centering}
    changes = {"income": income, "numerics.quadrature": "binomial", "borrowing.short_sales": tree}
    preferences = {"preferences": {"risk_aversion": 4, "discount_factor": 0.95}}
    effects = lf.precautionary_effects(small_model(TWO_AGES | changes | preferences), [2, 5], age=0)
    mean = np.exp(0.08) if centering == "log" else 1.0
    incomes = mean * (1 + np.sqrt(np.expm1(0.16)) * np.array([-1, 1]))
    expected = [saving(x, incomes, [0.5, 0.5]) - saving(x, np.array([mean]), [1]) for x in (2, 5)]
    assert list(effects.wealth) == pytest.approx(expected, abs=3e-4)
    assert list(effects.consumption) == pytest.approx(list(-effects.wealth))


def test_a_persistent_twin_expects_what_its_state_does():
    income = {"kind": "persistent", "persistence": 0.6, "persistent_sd": 0.4, "states": 2}
    preferences = {"preferences": {"risk_aversion": 4, "discount_factor": 0.95}}
    model = small_model(TWO_AGES | {"income": income | {"centering": "log"}} | preferences)
    incomes, chances = np.exp([-0.5, 0.5]), np.array([0.2, 0.8])
    expected = saving(4, incomes, chances) - saving(4, np.array([incomes @ chances]), [1])
    found = lf.precautionary_effects(model, 4, age=0, state=1)
    assert found.wealth[0] == pytest.approx(expected, abs=3e-4)


def test_income_risk_raises_wealth_on_an_infinite_horizon():
    model = reference_model("infinite", {"preferences.discount_factor": 0.85})
    assert (lf.precautionary_effects(model, CASH + 1).wealth > 0).all()
    certain = model.replace({"income.permanent_sd": 0, "income.transitory_sd": 0})
    assert lf.precautionary_effects(certain, CASH).wealth.abs().max() < 1e-12
