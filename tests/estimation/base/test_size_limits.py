"""Estimators refuse counts that are too large, before any long work."""

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.core import limits

est = lf.estimation
NEED = "memory for .* would be about"
RETURNS = np.random.default_rng(1).normal(0.01, 0.08, 200)
VOLATILITY = {"mu": 1.0, "omega": 0.006, "phi": 0.8, "sigma": 0.001}
DATA = pd.DataFrame({"household": range(200), "age": 30, "y": RETURNS, "x": np.arange(200.0)})
BOUNDS = {"preferences.risk_aversion": (2, 12)}


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(limits, "memory_room", lambda: limits.Room(5 * 10**7, "the test"))


def indirect(**options):
    model = lf.load_model("cocco-gomes-maenhout")
    return est.indirect_inference(model, DATA, parameters=BOUNDS, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda: indirect(households=10**5),
        lambda: indirect(bootstrap=10**5),
        lambda: indirect(searches=10**5),
        lambda: est.quantile_regression("y ~ x", DATA, quantiles=[0.5], bootstrap=10**15),
        lambda: est.fit_earnings(DATA, earnings="y", knots=10**5),
        lambda: est.fit_earnings(DATA, earnings="y", iterations=10**5),
        lambda: est.limited_participation(DATA, DATA, copies=10**6),
        lambda: est.fit_volatility(RETURNS, method="particle", particles=10**15),
        lambda: est.filter_volatility(RETURNS, VOLATILITY, method="particle", paths=10**15),
        lambda: est.filter_volatility(RETURNS, VOLATILITY, method="particle", particles=10**5),
    ],
)
def test_a_count_is_refused_with_its_memory(call):
    with pytest.raises(lf.InputError, match=NEED):
        call()


def test_copies_count_with_the_rows_that_they_copy():
    economy = lf.load_economy("czellar-garcia-le-grand")
    panel, returns = lf.simulate_economy(economy, 5000, 60, seed=1)
    with pytest.raises(lf.InputError, match="1,000 copies of the data would be about"):
        est.limited_participation(panel, returns, copies=1000)


def test_a_refusal_does_not_pass_for_a_failed_estimate():
    def estimate(_):
        limits.require("a fit", 10**9)

    with pytest.raises(lf.InputError, match=NEED):
        est.monte_carlo(lambda seed: DATA, estimate, {"x": 1}, 2)
