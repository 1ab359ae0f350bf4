"""The moments against the paper's formulas written out, and slopes against differences."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from lifefolio.estimation import ownership_model
from tests.estimation.euler.panels import FORMULA, TRUTH, VARIANCE, rotating_panel

POINT = TRUTH.to_numpy()


@pytest.fixture(scope="module")
def panel():
    return rotating_panel(500, seed=1).sample(frac=0.85, random_state=1)


def fit(panel, **keys):
    return ownership_model(
        FORMULA, panel, variance=VARIANCE, leads_and_lags=["x", "log_sd:z"], weights="mass", **keys
    )


def differences(function):
    steps = 1e-6 * np.eye(len(POINT))
    return np.transpose([(function(POINT + h) - function(POINT - h)) / 2e-6 for h in steps])


def by_the_paper(panel, shift):
    """Return (34) and (35) for the wave `shift` periods on. (35) lacks its sign in print."""
    rows = panel.assign(scale=np.exp(-0.3 * panel.z))
    rows["a"] = (-0.4 + 0.8 * rows.x + 0.5 * rows.male) * rows.scale
    other = rows.assign(period=rows.period - shift)
    other = rows[["household", "period"]].merge(other, how="left").set_index(rows.index)
    own, far = norm.cdf(rows.a), norm.cdf(other.a)
    shared = ((rows.assets > 0) - own) * norm.pdf(other.a) * rows.mass / rows.mass.mean()
    shared /= np.sqrt(own * (1 - own) * far * (1 - far))
    pair = [shared * other.x * other.scale, -shared * other.a * other.z]
    return pd.concat(pair, axis=1).fillna(0).to_numpy()


def test_leads_and_lags_are_those_of_the_paper(panel):
    moments = fit(panel, distance=[12, 24], pooled=False).moments
    expected = np.hstack([by_the_paper(panel, shift) for shift in (12, -12, 24, -24)])
    np.testing.assert_allclose(moments.contributions(POINT)[:, 4:], expected, atol=1e-12)
    assert moments.names[4:7] == ["x (lead 12)", "log_sd:z (lead 12)", "x (lag 12)"]


def test_the_pooled_form_adds_lead_and_lag(panel):
    found = fit(panel, distance=12).moments.contributions(POINT)[:, 4:]
    expected = by_the_paper(panel, 12) + by_the_paper(panel, -12)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("pooled", [True, False])
def test_the_jacobian_is_the_derivative_of_the_mean(panel, pooled):
    moments = fit(panel, pooled=pooled).moments
    expected = differences(lambda point: moments.contributions(point).mean(axis=0))
    np.testing.assert_allclose(moments.jacobian(POINT), expected, atol=1e-8)


def test_chances_of_new_rows_and_their_slopes(panel):
    rows = rotating_panel(20, seed=2).drop(columns="assets")
    chances = fit(panel).chances(rows)
    expected = norm.cdf((-0.4 + 0.8 * rows.x + 0.5 * rows.male) / np.exp(0.3 * rows.z))
    np.testing.assert_allclose(chances.at(POINT), expected)
    np.testing.assert_allclose(chances.slopes(POINT), differences(chances.at), atol=1e-8)
