import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import ndtri
from scipy.stats import norm

from lifefolio import InputError, LifefolioWarning
from lifefolio import estimation as est
from tests.selected import selected_data, true_params

QUANTILES = [0.1, 0.5, 0.75]


def test_coefficients_are_near_statsmodels_with_no_greater_loss():
    data = selected_data(2000, 1)
    result = est.quantile_regression("latent ~ x + z", data, QUANTILES)
    for tau in QUANTILES:
        theirs = smf.quantreg("latent ~ x + z", data).fit(tau)
        assert (
            abs(result.params[tau] - theirs.params) < theirs.bse / 10
        ).all()  # theirs is inexact
        ours = data.latent - result.predict(rearrange=False)[tau]
        assert ours @ (tau - (ours < 0)) <= theirs.resid @ (tau - (theirs.resid < 0))


def test_robust_errors_meet_the_closed_form():
    data = selected_data(60_000, 2)
    result = est.quantile_regression("latent ~ x", data, QUANTILES)
    design = np.column_stack([np.ones(len(data)), data.x])
    breads = {
        tau: np.linalg.inv((design.T * (norm.pdf(ndtri(tau)) / (1 + 0.25 * design[:, 1]))) @ design)
        for tau in QUANTILES
    }
    expected = np.block(
        [
            [(min(a, b) - a * b) * breads[a] @ design.T @ design @ breads[b] for b in QUANTILES]
            for a in QUANTILES
        ]
    )
    assert result.cov.to_numpy() == pytest.approx(expected, rel=0.2)
    assert (abs(result.params - true_params(QUANTILES)) < 3 * result.std_errors).all(axis=None)


def test_clustered_and_bootstrap_errors_see_through_copies():
    data = selected_data(3000, 3).assign(household=range(3000))
    once, copies = est.quantile_regression("latent ~ x", data), pd.concat([data] * 3)
    for options in ({}, {"bootstrap": 150, "seed": 1}):
        thrice = est.quantile_regression("latent ~ x", copies, **options)
        pd.testing.assert_frame_equal(thrice.std_errors, once.std_errors, rtol=0.15)
        assert "by household" in thrice.errors


def test_crossing_quantiles_are_rearranged():
    data = selected_data(60, 4)
    result = est.quantile_regression("latent ~ x + z", data, [0.6, 0.4, 0.5])
    raw, sorted_ = (result.predict(rearrange=flag)[[0.4, 0.5, 0.6]] for flag in (False, True))
    assert result.crossings == (np.diff(raw) < -1e-9).any(axis=1).sum() > 0
    assert sorted_.to_numpy() == pytest.approx(np.sort(raw))


def test_a_quantile_with_no_rows_beyond_it_is_reported():
    with pytest.warns(LifefolioWarning, match="0.999 have too few rows"):
        est.quantile_regression("latent ~ x", selected_data(500, 5), [0.5, 0.999])


@pytest.mark.parametrize(
    ("formula", "quantiles", "message"),
    [
        ("latent ~ x", 50, "quantiles holds 50"),
        ("latent ~ x", [0.5, 0.5], "none twice"),
        ("latent ~ x + I(x + 1)", 0.5, r"I\(x \+ 1\) is collinear with Intercept, x"),
        ("I(x * 0) ~ z", 0.5, "is 0 in every row"),
    ],
)
def test_bad_input_is_named(formula, quantiles, message):
    with pytest.raises(InputError, match=message):
        est.quantile_regression(formula, selected_data(100, 6), quantiles)
