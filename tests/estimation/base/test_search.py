import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.special import expit

from lifefolio import InputError
from lifefolio.estimation.base.covariance import sandwich, sensitivity
from lifefolio.estimation.base.search import Bounds, Trials, minimum_distance

BOX = Bounds.checked({"a": (-5, 5), "b": (0, 100)})
DESIGN = np.array([[1, 0.01], [1, 0.05], [2, -0.02], [0.5, 0.03]])
ERRORS = np.array([0.1, 0.2, 0.05, 0.4])
WHITENER = np.diag(1 / ERRORS)


def linear(values):
    return DESIGN @ [values["a"], values["b"]]


def trials_of(function, target, whitener=WHITENER, box=BOX):
    return Trials(lambda points, stage: list(map(function, points)), target, whitener, box)


def fit(function, target, **options):
    return minimum_distance(trials_of(function, target), seed=1, **options)


def test_a_linear_problem_gives_weighted_least_squares():
    target = DESIGN @ [1, 40] + [0.1, -0.2, 0.03, 0.3]
    trials = trials_of(linear, target)
    found = minimum_distance(trials, seed=1)
    inverse = np.linalg.inv(DESIGN.T @ WHITENER**2 @ DESIGN)
    expected = inverse @ DESIGN.T @ WHITENER**2 @ target
    np.testing.assert_allclose(list(found.values.values()), expected, rtol=1e-4)
    assert (found.trouble, found.on_bound, trials.failures) == (None, (), [])
    jacobian = trials.jacobian(found.scaled_parameters, np.full(2, 0.01), central=True) / BOX.widths
    cov = sandwich(sensitivity(jacobian, WHITENER), np.diag(ERRORS**2))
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


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_eight_parameters_of_a_stepped_model_that_cannot_fit_converge(seed):
    generator = np.random.default_rng(seed)
    box = Bounds.checked({f"p{number}": (-4, 4) for number in range(8)})
    design, truth = generator.normal(size=(30, 8)) / 2, generator.uniform(-2, 2, 8)
    chances = expit(design @ truth)
    # A misfit at right angles to the slopes leaves the smooth model's minimum where it is.
    misfit = null_space(design.T * chances * (1 - chances)) @ generator.normal(size=22) / 50

    def stepped(values):
        return expit(design @ list(values.values())).round(4)

    trials = trials_of(stepped, chances + misfit, 500 * np.eye(30), box)
    found = minimum_distance(trials, seed=1)
    assert found.trouble is None
    assert found.distance == pytest.approx(np.sum((500 * misfit) ** 2), rel=0.003)
    np.testing.assert_allclose(list(found.values.values()), truth, atol=0.02)


def test_a_start_in_a_false_valley_is_followed_by_sobol_points():
    def two_valleys(values):
        return np.array([values["a"] ** 2, values["a"], values["b"], 0])

    found = fit(two_valleys, np.array([9.0, 3, 40, 0]), start={"a": -3, "b": 10})
    assert found.values == pytest.approx({"a": 3, "b": 40}, rel=1e-3)


def walled(values):
    if values["a"] > 1.2:
        return "Too patient."
    return linear(values)


def test_points_without_a_solution_are_counted_and_passed_over():
    trials = trials_of(walled, DESIGN @ [1.19, 40])
    found = minimum_distance(trials, seed=1)
    assert found.values == pytest.approx({"a": 1.19, "b": 40}, rel=1e-3)
    assert found.trouble is None
    assert 0 < len(trials.failures) < len(trials)


def test_a_search_that_is_blocked_or_cut_short_has_not_converged():
    short = {"start": {"a": -5, "b": 100}, "searches": 1, "max_steps": 1}
    assert "no solution" in fit(walled, DESIGN @ [3, 40]).trouble
    assert "still moving" in fit(linear, DESIGN @ [3, 40], **short).trouble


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
