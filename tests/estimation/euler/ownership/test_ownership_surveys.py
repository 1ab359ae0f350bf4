"""The ownership model on the CEX and the PSID, as the manual runs it."""

import numpy as np
import pandas as pd
import pytest

from lifefolio import InputError
from lifefolio.core.errors import LifefolioWarning
from lifefolio.estimation import ownership_model, probit
from tests.shared_data import shared

pytestmark = pytest.mark.filterwarnings("ignore::lifefolio.core.errors.LifefolioWarning")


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
