import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lifefolio import InputError
from lifefolio.core.errors import LifefolioWarning
from lifefolio.estimation import gmm


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "twostep"}, "Did you mean two-step"),
        ({"covariance": "cluster"}, "Did you mean clustered"),
        ({"covariance": "clustered"}, "cluster is missing"),
        ({"cluster": np.arange(400)}, 'needs covariance="clustered"'),
        ({"lags": 2}, 'needs covariance="hac"'),
        ({"covariance": "hac", "lags": 400}, "less than the 400 dates"),
        ({"covariance": "hac", "lags": 1.5}, "whole number"),
        ({"covariance": "clustered", "cluster": np.arange(400) % 6}, "6 clusters for 6 moments"),
        ({"covariance": "clustered", "cluster": [None, *range(399)]}, "no label for 1 of"),
        ({"covariance": "clustered", "cluster": [1, 2]}, "each of the 400 units"),
        ({"initial_weight": np.eye(5)}, "6 by 6"),
        ({"initial_weight": -np.eye(6)}, "positive semidefinite"),
        ({"bounds": {"d": (0, 1)}}, "not in start"),
        ({"bounds": {"a": (1, 0)}}, "a lower and a higher"),
        ({"bounds": {"a": (1, None)}}, "outside its bounds"),
        ({"names": list("aabcde")}, "different name"),
        ({"jacobian": lambda point: np.ones((3, 6))}, r"must return \(6, 3\)"),
        ({"added_covariance": lambda point: np.full((6, 6), np.nan)}, "not finite at a ="),
        ({"added_covariance": lambda point: -1e3 * np.eye(6)}, "added_covariance leaves"),
        ({"start": [0, 0, 0]}, "must name values"),
        ({"start": {"a": np.nan}}, "finite number"),
        ({"moments": lambda point: np.ones((400, 2))}, r"fewer moments \(2\)"),
        ({"moments": lambda point: np.eye(6)}, "6 units for 6 moments"),
        ({"moments": lambda point: None}, "table of real numbers"),
        ({"moments": lambda point: np.ones((400 - point.any(), 6))}, "same units"),
    ],
)
def test_bad_options(linear, options, message):
    with pytest.raises(InputError, match=message):
        gmm(**{"moments": linear.moments, "start": linear.start} | options)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda rows: rows[:, 1] - 1e3 * rows[:, 4], "extra is collinear with v, y, so"),
        (lambda rows: rows[:, 2], "extra is collinear with w, so"),
        (lambda rows: np.zeros(400), "extra does not vary"),
        (lambda rows: np.full(400, 0.1), "extra does not vary"),
        (lambda rows: np.log(np.abs(np.arange(400) - 7)), "start: extra, in 1 of .* row 8"),
    ],
)
def test_a_faulty_moment_is_named(linear, column, message):
    def moments(point):
        rows = linear.moments(point)
        return np.column_stack([rows, column(rows)])

    with pytest.raises(InputError, match=message):
        gmm(moments, linear.start, names=[*"uvwxyz", "extra"])


@pytest.mark.parametrize("method", ["two-step", "iterated", "continuous"])
@pytest.mark.parametrize(
    ("third", "lost"),
    [
        (lambda c, d: c + d, ("c", "d")),
        (lambda c, d: c * np.exp(d), ("c", "d")),
        (lambda c, d: c, ("d",)),
        (lambda c, d: c * (d + 0.1) / (d + 0.1), ("d",)),
    ],
)
def test_unidentified_parameters_are_named_and_spare_the_rest(linear, method, third, lost):
    def moments(point):
        return linear.moments([point[0], point[1], third(point[2], point[3])])

    with pytest.warns(LifefolioWarning, match="do not identify"):
        fit = gmm(moments, linear.start | {"d": 0.7}, method=method)
    sound = gmm(linear.moments, linear.start, method=method)
    assert fit.unidentified == lost
    assert fit.std_errors[list(lost)].isna().all()
    assert_allclose(fit.table()[:2], sound.table()[:2], rtol=1e-5)
    assert_allclose(fit.j_test, sound.j_test, rtol=1e-5)
    assert_allclose(fit.wald(lambda p: p["a"] - 1), sound.wald({"a": 1}), rtol=1e-4)
    with pytest.raises(InputError, match="not identified: d"):
        fit.wald("d")


@pytest.mark.parametrize("method", ["two-step", "iterated", "continuous"])
def test_a_binding_bound_gives_the_restricted_estimate(linear, method):
    def moments(point):
        assert point[1] <= 1.9
        return linear.moments(point)

    with pytest.warns(LifefolioWarning, match="On a bound: b"):
        fit = gmm(moments, linear.start, bounds={"b": (None, 1.9)}, method=method)
    fixed = gmm(lambda p: linear.moments([p[0], 1.9, p[1]]), {"a": 0, "c": 0}, method=method)
    assert fit.converged
    assert fit.on_bound == ("b",)
    assert_allclose(fit.params[["a", "c"]], fixed.params, rtol=1e-6)
    with pytest.warns(LifefolioWarning, match="does not hold"):
        fit.wald("a")


def test_too_few_iterations(counts):
    with pytest.warns(LifefolioWarning, match="stopped short"):
        assert not gmm(counts, {"a": 6, "b": 0}, max_steps=2).converged


def test_weights_that_have_not_settled(linear):
    with pytest.warns(LifefolioWarning, match="not settled"):
        assert not gmm(linear.moments, linear.start, method="iterated", max_steps=2).converged


@pytest.mark.parametrize("shape", [np.square, np.exp])
def test_moments_without_a_root(linear, shape):
    with pytest.warns(LifefolioWarning):
        assert not gmm(lambda point: shape(point[0]) + linear.y + 10, {"a": 1}).converged


def test_a_wrong_jacobian_is_caught(linear):
    slopes = -linear.z.T @ linear.x / 400 * [1, 1.1, 1]
    with pytest.warns(LifefolioWarning, match="jacobian disagrees"):
        assert not gmm(linear.moments, linear.start, jacobian=lambda point: slopes).converged


@pytest.mark.parametrize("start", [0, 0.3, 1, 2])
def test_moments_that_jump_are_flagged(linear, start):
    with pytest.warns(LifefolioWarning):
        assert not gmm(lambda point: (linear.y < point[0]) - 0.5, {"median": start}).converged


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        ("aa", "Did you mean a"),
        ([], "no restriction"),
        (np.eye(3), "takes names"),
        ({"a": "1"}, "finite number"),
        (["a", "a"], "follows from the others"),
        (lambda p: 1.0, "does not move"),
        (lambda p: np.log(p["c"]), "not finite"),
        (lambda p: p["a"] == 1, "difference"),
    ],
)
def test_bad_restrictions(linear, restrictions, message):
    with pytest.raises(InputError, match=message):
        gmm(linear.moments, linear.start).wald(restrictions)


def test_bad_added_moments(linear):
    fit = gmm(linear.moments, linear.start)
    with pytest.raises(InputError, match="added again is collinear with m2"):
        fit.added_moments_test(lambda point: linear.moments(point)[:, 1], names=["again"])
    with pytest.raises(InputError, match="have 10 rows, but need 400"):
        fit.added_moments_test(lambda point: linear.moments(point)[:10])


def test_a_parameter_on_its_bound_is_held_fixed_in_the_others_errors():
    """With the slope held at its bound, the intercept has about the error of a mean."""
    generator = np.random.default_rng(3)
    x = 5 + generator.normal(size=400)
    data = pd.DataFrame({"x": x, "y": 1 - 0.3 * x + generator.normal(size=400)})

    def moments(params):
        residual = data["y"] - params[0] - params[1] * data["x"]
        return pd.DataFrame({"level": residual, "slope": residual * data["x"]})

    with pytest.warns(match="On a bound: b"):
        bounded = gmm(moments, {"a": 0.0, "b": 0.5}, bounds={"b": (0, 1)})
    fixed = gmm(lambda params: moments([params[0], 0]), {"a": 0.0})
    assert bounded.std_errors["a"] == pytest.approx(fixed.std_errors["a"], rel=0.01)
    assert bounded.std_errors["a"] == pytest.approx(data["y"].std() / 20, rel=0.1)
