import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

from lifefolio import InputError, LifefolioWarning
from lifefolio import estimation as est
from tests.selected import true_params

QUANTILES = [0.4, 0.6, 0.9]


def censored_data(rows, seed, intercept=-0.6):
    """Those whose rank is above 1 − p take part."""
    generator = np.random.default_rng(seed)
    rank, x = generator.random(rows), generator.uniform(0, 2, rows)
    d = ndtri(rank) > -(intercept + x)
    intercepts, slopes = true_params(rank)
    return pd.DataFrame({"y": np.where(d, intercepts + slopes * x, np.nan), "d": d, "x": x})


def test_the_latent_quantiles_come_back_without_an_excluded_variable():
    data = censored_data(30_000, 1)
    result = est.censored_quantile_regression("y ~ x", data, "d", QUANTILES)
    plain, truth = est.quantile_regression("y ~ x", data[data.d], QUANTILES), true_params(QUANTILES)
    assert (abs(result.params - truth) < 3 * result.std_errors).all(axis=None)
    assert (abs(plain.params - truth) > 10 * plain.std_errors).loc["Intercept"].all()
    expected = [(data.d & (ndtr(data.x - 0.6) > 1 - tau)).sum() for tau in QUANTILES]
    assert list(result.usable_rows) == pytest.approx(expected, rel=0.03)


def test_errors_match_the_spread_over_samples():
    fits = [
        est.censored_quantile_regression("y ~ x", censored_data(2000, seed), "d ~ x", QUANTILES)
        for seed in range(120)
    ]
    spread = np.std([fit.params for fit in fits], axis=0)
    assert np.mean([fit.std_errors for fit in fits], axis=0) == pytest.approx(spread, rel=0.2)
    data = censored_data(2000, 0)
    drawn = est.censored_quantile_regression("y ~ x", data, "d", QUANTILES, bootstrap=100, seed=1)
    assert drawn.std_errors.to_numpy() == pytest.approx(spread, rel=0.35)


def test_a_quantile_with_few_usable_rows_is_dropped_by_name():
    data = censored_data(2000, 2, intercept=-2)
    with pytest.warns(LifefolioWarning, match="quantile 0.25 is dropped: 0 participants.*needs 10"):
        result = est.censored_quantile_regression("y ~ x", data, "d", [0.25, 0.9])
    assert list(result.params.columns) == [0.9] and result.dropped == (0.25,)
    assert "0 at 0.25" in result.summary()
    with pytest.raises(InputError, match=r"No quantile can be fitted.*0\.25"):
        est.censored_quantile_regression("y ~ x", data, "d", 0.25)
