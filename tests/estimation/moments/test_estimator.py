import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from lifefolio import InputError
from lifefolio.estimation import gmm
from lifefolio.estimation.moments.problem import moment_covariance

METHODS = ["two-step", "iterated", "continuous"]


@pytest.mark.parametrize("method", METHODS)
def test_just_identified_is_the_sample_mean_and_has_no_test(linear, method):
    fit = gmm(lambda point: linear.y - point[0], {"mean": 0}, method=method)
    assert_allclose(
        [fit.params["mean"], fit.std_errors["mean"]], [linear.y.mean(), linear.y.std() / 20]
    )
    assert fit.j_test == (0, 0, None)
    assert "just identified" in fit.summary()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("units", np.array([(1e-9, 1e7), (1e10, 1e-12)]))
def test_units_do_not_matter(counts, method, units):
    scales, start = np.array([1e-8, 1, 1e9, 30]), {"a": 0, "b": 0}
    plain = gmm(counts, start, method=method)
    weight = np.diag(scales**-2) if method == "two-step" else None
    scaled = gmm(lambda p: counts(p / units) * scales, start, method=method, initial_weight=weight)
    assert scaled.converged
    assert_allclose(scaled.params / units, plain.params, rtol=1e-6)
    assert_allclose(scaled.std_errors / units, plain.std_errors, rtol=1e-6)
    assert_allclose(scaled.j_test, plain.j_test, rtol=1e-6)


def test_continuous_updating_minimises_its_criterion_with_a_first_stage(counts):
    def added(point):
        return np.diag([1, 2, 3, 4]) * point[1] ** 2

    def criterion(point):
        rows = counts(point)
        noise = np.cov(rows.T, ddof=0) + added(point)
        return 600 * rows.mean(0) @ np.linalg.solve(noise, rows.mean(0))

    best = optimize.minimize(criterion, [0.5, 0.3], method="Nelder-Mead", tol=1e-10)
    fit = gmm(counts, {"a": -3, "b": 2}, method="continuous", added_covariance=added)
    assert_allclose([*fit.params, fit.j_test.statistic], [*best.x, best.fun], rtol=1e-6)


def test_a_first_stage_adds_its_variance(linear):
    fit = gmm(lambda p: linear.y - p[0], {"mean": 0}, added_covariance=lambda p: [[400 * 0.3]])
    assert_allclose(fit.cov, [[linear.y.var() / 400 + 0.3]])


def test_a_given_jacobian_changes_nothing(linear):
    slopes = -linear.z.T @ linear.x / 400
    given = gmm(linear.moments, linear.start, jacobian=lambda point: slopes)
    assert_allclose(given.table(), gmm(linear.moments, linear.start).table(), rtol=1e-8)


def test_a_function_may_reuse_its_array(linear):
    out = np.empty_like(linear.z)
    fit = gmm(lambda p: np.multiply(linear.moments(p), 1, out=out), linear.start)
    assert_allclose(fit.table(), gmm(linear.moments, linear.start).table())


def test_a_search_steps_back_from_where_the_moments_are_not_finite(linear):
    fit = gmm(lambda point: np.log(point[0]) - linear.y + 8, {"level": 5})
    assert fit.converged
    assert_allclose(fit.params, np.exp(linear.y.mean() - 8))


@pytest.mark.parametrize("lags", [0, 1, 7, 399])
def test_hac_is_bartletts_sum(linear, lags):
    rows = linear.moments([1, 2, -1])
    kernel = np.maximum(1 - np.abs(np.subtract.outer(range(400), range(400))) / (lags + 1), 0)
    found = moment_covariance(rows, "hac", lags=lags, center=False)
    assert_allclose(found, rows.T @ kernel @ rows / 400, atol=1e-10)


@pytest.mark.parametrize(("dates", "lags"), [(50, 3), (100, 4), (400, 5)])
def test_default_lags(linear, dates, lags):
    assert gmm(lambda p: linear.y[:dates] - p[0], {"mean": 0}, covariance="hac").lags == lags


def test_clusters_may_be_text_in_any_order(linear):
    rows, labels = linear.moments([1, 2, -1]), np.resize(list("cabbage"), 400)
    found = moment_covariance(rows, "clustered", cluster=labels, center=False)
    assert_allclose(found, rows.T @ (labels[:, None] == labels) @ rows / 400)


def test_nonlinear_wald_is_the_delta_method(linear):
    fit = gmm(linear.moments, linear.start)
    _, b, c = fit.params
    slope = np.array([0, 1 / c, -b / c**2])
    test = fit.wald(lambda p: p["b"] / p["c"] + 2)
    assert_allclose(test.statistic, (b / c + 2) ** 2 / (slope @ fit.cov @ slope), rtol=1e-7)


def test_added_moments_are_the_difference_of_two_j_statistics(linear):
    fit = gmm(lambda point: linear.moments(point)[:, :4], linear.start)
    noise = np.cov(linear.moments(fit.params.to_numpy()).T, ddof=0)

    def j(count):
        z, weight = linear.z[:, :count], np.linalg.inv(noise[:count, :count])
        zx, zy = z.T @ linear.x, z.T @ linear.y
        gaps = zy - zx @ np.linalg.solve(zx.T @ weight @ zx, zx.T @ weight @ zy)
        return gaps @ weight @ gaps / 400

    test = fit.added_moments_test(lambda point: linear.moments(point)[:, 4:])
    assert_allclose(test[:2], [j(6) - j(4), 2], rtol=1e-7)
    endogenous = fit.added_moments_test(lambda p: linear.x[:, 1] * (linear.y - linear.x @ p))
    assert endogenous.p_value < 1e-6


def test_an_estimate_pickles_without_its_function(linear):
    fit = gmm(linear.moments, linear.start)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.summary() == fit.summary()
    with pytest.raises(InputError, match="no moment function"):
        copy.added_moments_test(linear.moments)


@pytest.mark.slow
def test_tests_have_their_nominal_size():
    rng, p_values = np.random.default_rng(3), []
    for _ in range(1000):
        x = rng.normal(size=1000)
        y = np.exp(0.5 + 0.3 * x) + rng.normal(size=1000) * (1 + 0.3 * np.abs(x))
        z = np.column_stack([np.ones(1000), x, np.abs(x), np.sin(3 * x), np.cos(3 * x)])

        def moments(point, x=x, y=y, z=z):
            return z * (y - np.exp(point[0] + point[1] * x))[:, None]

        fit = gmm(lambda p, moments=moments: moments(p)[:, :4], {"a": 0, "b": 0})
        added = fit.added_moments_test(lambda p, moments=moments: moments(p)[:, 4])
        tests = fit.j_test, fit.wald(lambda p: p["a"] * p["b"] - 0.15), added
        p_values.append([test.p_value for test in tests])
    rates = np.mean(np.array(p_values) < 0.05, axis=0)
    print(rates)
    assert_allclose(rates, 0.05, atol=0.021)  # three standard errors


@pytest.mark.parametrize("method", METHODS)
def test_a_quadratic_in_calendar_years_is_least_squares(linear, method):
    years = np.resize(np.arange(1980.0, 2020), 400)
    x, y = np.vander(years, 3), 1e4 * linear.y + 1e6
    centred = np.vander(years - 2000, 3)
    inverse = np.linalg.pinv(centred)
    residuals = y - centred @ inverse @ y
    fit = gmm(lambda point: x * (y - x @ point)[:, None], linear.start, method=method)
    assert fit.converged
    assert_allclose(fit.params["a"], inverse[0] @ y, rtol=1e-5)
    assert_allclose(fit.std_errors["a"], np.linalg.norm(inverse[0] * residuals), rtol=1e-4)
