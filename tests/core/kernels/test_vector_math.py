import math

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from lifefolio.core.kernels import vector_math

exp = numba.njit(lambda x: vector_math.exp(x))
log = numba.njit(lambda x: vector_math.log(x))
raise_to = numba.njit(lambda *arguments: vector_math.raise_to(*arguments))
power_mean = numba.njit(lambda *arguments: vector_math.power_mean(*arguments))


@settings(max_examples=1000)
@given(st.floats(-700, 700))
def test_exp_agrees_with_libm(x):
    assert exp(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)


@settings(max_examples=1000)
@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_log_agrees_with_libm(x):
    assert log(x) == pytest.approx(math.log(x), rel=2e-15, abs=0)


def test_nan_is_never_lost():
    assert np.isnan([exp(np.nan), log(np.nan), log(-1.0), log(np.inf)]).all()


@pytest.mark.parametrize("exponent", [-32, -31, -10, -9.5, -1, 0, 1, 2, 21, 31, 31.5, 32])
def test_whole_and_other_powers_agree_with_libm_and_share_their_limits(exponent):
    numbers = np.random.default_rng(1).lognormal(size=99)
    powers = np.append(numbers, [1e-200, 1e200, np.nan, np.inf, -1.0])
    limits = np.exp(np.clip(exponent * np.log(powers[-5:-3]), -700, 700))
    raise_to(powers, float(exponent))
    assert np.allclose(powers[:-5], numbers**exponent, rtol=1e-13, atol=0)
    assert np.allclose(powers[-5:-3], limits, rtol=1e-12, atol=0)
    assert np.isnan(powers[-3:]).all()


@pytest.mark.parametrize("exponent", [-5, -1, -2e-4, -5e-5, 0, 1e-3, 0.5])
def test_power_mean_agrees_with_scipy(exponent):
    outcomes = np.random.default_rng(1).lognormal(size=(4, 9))
    weights = np.array([0.1, 0.2, 0.3, 0.4])
    expected = stats.pmean(outcomes, exponent, weights=weights[:, None])
    assert np.allclose(power_mean(outcomes, weights, float(exponent)), expected, rtol=1e-8)


def test_power_mean_does_not_overflow():
    mean = power_mean(np.array([[1e-50], [1e50]]), np.array([0.5, 0.5]), -100.0)
    assert mean[0] == pytest.approx(1e-50 * 2 ** (1 / 100), rel=1e-12, abs=0)
