"""A search has converged where the score is flat, whatever the optimiser's own word."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from lifefolio.estimation.base.optimum import steepest_feasible_slope
from lifefolio.estimation.participation import exogenous


def returns(seed):
    excess = 0.015 + 0.07 * np.random.default_rng(seed).standard_t(3 + seed, 133)
    return SimpleNamespace(excess=excess, return_dates=np.arange(1, 133))


def test_ordinary_returns_converge_on_and_off_the_bounds():
    fits = [exogenous.fit_returns_auxiliary(returns(seed), False) for seed in range(30)]
    assert all(fit.converged for fit in fits)
    assert {fit.point[2] == 0 for fit in fits} == {True, False}


@pytest.mark.parametrize(
    ("steps", "status", "converged"), [(1, 2, False), (1, 0, False), (999, 2, True)]
)
def test_an_end_counts_only_at_a_maximum(monkeypatch, steps, status, converged):
    def ends(*arguments, **options):
        found = minimize(*arguments, **options, options={"maxiter": steps})
        found.status = status
        return found

    monkeypatch.setattr(exogenous, "minimize", ends)
    assert exogenous.fit_returns_auxiliary(returns(1), False).converged is converged


def test_a_bound_excuses_only_a_slope_that_leads_through_it():
    point, bounds = np.array([0.0, 1.0, 0.5]), [(0.0, 1.0)] * 3
    assert steepest_feasible_slope(point, np.array([3, -2, 0.1]), bounds) == 0.1
    assert steepest_feasible_slope(point, np.array([-3, -2, 0.1]), bounds) == 3
    assert np.isnan(steepest_feasible_slope(point, np.array([np.nan, 0, 0]), bounds))
