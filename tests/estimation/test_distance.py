import numpy as np
import pytest

from lifefolio import InputError, NoSolutionError
from lifefolio.estimation.bounds import Bounds
from lifefolio.estimation.distance import minimum_distance
from lifefolio.estimation.sandwich import sandwich, sensitivity

BOX = Bounds.checked({"a": (-5, 5), "b": (0, 100)})
DESIGN = np.array([[1, 0.01], [1, 0.05], [2, -0.02], [0.5, 0.03]])
ERRORS = np.array([0.1, 0.2, 0.05, 0.4])
WHITENER = np.diag(1 / ERRORS)


def linear(values):
    return DESIGN @ [values["a"], values["b"]]


def fit(function, target, **options):
    return minimum_distance(function, target, WHITENER, BOX, seed=1, **options)


def test_a_linear_problem_gives_weighted_least_squares():
    target = DESIGN @ [1, 40] + [0.1, -0.2, 0.03, 0.3]
    found = fit(linear, target)
    inverse = np.linalg.inv(DESIGN.T @ WHITENER**2 @ DESIGN)
    expected = inverse @ DESIGN.T @ WHITENER**2 @ target
    np.testing.assert_allclose(list(found.values.values()), expected, rtol=1e-4)
    assert (found.trouble, found.on_bound, found.failures) == (None, (), ())
    cov = sandwich(sensitivity(found.jacobian, WHITENER), np.diag(ERRORS**2))
    np.testing.assert_allclose(cov, inverse, rtol=1e-7)


def test_the_sandwich_gives_the_spread_of_estimates_under_inefficient_weights():
    noise = np.outer(ERRORS, ERRORS) * (0.3 * np.eye(4) + 0.7)
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(4), noise, 100_000)
    estimates = np.linalg.lstsq(WHITENER @ DESIGN, WHITENER @ draws.T)[0]
    cov = sandwich(sensitivity(DESIGN, WHITENER), noise)
    np.testing.assert_allclose(cov, np.cov(estimates), rtol=0.03)


def test_only_unidentified_parameters_lose_their_errors():
    jacobian = np.c_[DESIGN, 1e6 * DESIGN[:, 1], np.zeros(4)]
    errors = np.diag(sandwich(sensitivity(jacobian, WHITENER), np.diag(ERRORS**2)))
    assert np.isnan(errors[1:]).all()
    assert errors[0] == pytest.approx(np.linalg.inv(DESIGN.T @ WHITENER**2 @ DESIGN)[0, 0])


def test_the_search_sees_past_the_steps_of_simulated_frequencies():
    draws = np.random.default_rng(1).normal(size=50_000)
    cuts = np.array([-1.0, 0, 1, 2])

    def frequencies(values):
        return (values["a"] + values["b"] / 20 * draws[:, None] > cuts).mean(axis=0)

    found = fit(frequencies, frequencies({"a": 0.7, "b": 30}))
    assert found.values == pytest.approx({"a": 0.7, "b": 30}, rel=0.005)


def walled(values):
    if values["a"] > 1.2:
        raise NoSolutionError("Too patient.")
    return linear(values)


def test_points_without_a_solution_are_counted_and_passed_over():
    found = fit(walled, DESIGN @ [1.19, 40])
    assert found.values == pytest.approx({"a": 1.19, "b": 40}, rel=1e-3)
    assert found.trouble is None
    assert 0 < len(found.failures) < found.evaluations


def test_a_search_that_is_blocked_or_cut_short_has_not_converged():
    assert "no solution" in fit(walled, DESIGN @ [3, 40]).trouble
    assert "still moving" in fit(linear, DESIGN @ [3, 40], max_steps=1).trouble


def test_a_bound_holds_and_is_named():
    found = fit(linear, DESIGN @ [1, 130])
    assert found.on_bound == ("b",)
    assert 99.9 < found.values["b"] <= 100


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"a": 2, "b": 1}, "Too patient"),
        ({"a": 9, "b": 1}, "a is 9"),
        ({"a": 0}, "b is missing"),
        ({"a": 0, "b": 1, "c": 1}, "c is not estimated"),
        ([0, 1], "must map"),
    ],
)
def test_a_bad_start_is_refused(start, message):
    with pytest.raises(InputError, match=message):
        fit(walled, np.zeros(4), start=start)


@pytest.mark.parametrize("pair", [(2, 1), (1, 1), (0, np.inf), 3, (1, 2, 3), ("a", "b")])
def test_bad_bounds_are_refused(pair):
    with pytest.raises(InputError, match="parameters: gamma"):
        Bounds.checked({"gamma": pair})
