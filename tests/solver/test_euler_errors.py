import numpy as np
import pytest

import lifefolio as lf
from lifefolio.analysis.welfare import solve_rule
from lifefolio.solver.curves import BONDS, CONSUMPTION, STOCKS, Policies
from tests.models import reference_model, small_model
from tests.solver.test_closed_forms import without_income


@pytest.mark.parametrize(
    "name", ["life-cycle", "epstein-zin-bequest", "infinite-correlated", "entry-cost"]
)
def test_default_numerics_have_small_errors(name):
    errors = lf.solve(reference_model(name)).euler_errors()
    assert errors["mean"].max() < -4
    assert errors.violation.max() < 1e-3


def test_a_coarse_grid_misses_that_standard():
    solution = lf.solve(reference_model("life-cycle", {"numerics.grid_points": 8}))
    assert solution.euler_errors()["mean"].mean() > -4


def test_the_error_of_a_known_mistake():
    """Without income, eating 1% more at one age leaves the rest in proportion to what is saved."""
    solution = lf.solve(without_income({}))
    knots, (start, stop) = solution.policies.knots.copy(), solution.policies.spans[0, 0, 0]
    rate = solution.policy(1, 50).consumption[0]
    left = (1 - 1.01 * rate) / (1 - rate)
    knots[CONSUMPTION, start:stop] *= 1.01
    knots[[STOCKS, BONDS], start:stop] *= left
    mistaken = lf.Solution(
        solution.model, (Policies(knots, solution.policies.spans),), solution.grid
    )
    errors = mistaken.euler_errors()
    assert errors.loc[50, "mean"] == pytest.approx(np.log10(1 - left / 1.01), abs=1e-3)
    assert errors.loc[51:, "max"].max() < -5
    assert errors.index.tolist() == list(range(50, 69))


def test_stocks_that_are_free_and_wanted_but_not_held_are_an_error():
    assert solve_rule(small_model(), 0).euler_errors()["mean"].min() > -2.5
