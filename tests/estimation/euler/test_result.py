from math import inf

import numpy as np
import pytest
from scipy.stats import chi2

import lifefolio as lf
from lifefolio.estimation.euler.fitting import search_grid
from lifefolio.estimation.euler.result import invert_test

CRITICAL = chi2.ppf(0.95, 3)


def where_negative(function, bounds=(0, 500)):
    return invert_test(lambda at: CRITICAL + function(at), search_grid(bounds), 0.95, 3)


@pytest.mark.parametrize(
    ("function", "intervals", "kind"),
    [
        (lambda x: (x - 3) ** 2 + 1, [], "empty"),
        (lambda x: (x - 2) * (x - 5), [(2, 5)], "bounded"),
        (lambda x: x - 5, [(0, 5)], "bounded"),
        (lambda x: (x - 70) * (x - 70.01), [(70, 70.01)], "bounded"),  # between grid points
        (lambda x: 2 - x, [(2, inf)], "unbounded"),
        (lambda x: (x - 1) * (x - 2) * (x - 8) * (x - 9), [(1, 2), (8, 9)], "split"),
        (lambda x: (70 - x) * (x - 70.01), [(0, 70), (70.01, inf)], "split and unbounded"),
    ],
)
def test_every_shape_is_found_and_named(function, intervals, kind):
    found = where_negative(function)
    np.testing.assert_allclose(found.intervals, intervals, atol=1e-6)
    assert found.kind == kind
    assert kind == "bounded" or kind in found.summary()
    assert (3 in found) == (function(3) < 0)


def test_a_negative_end_of_the_search_is_open():
    assert str(where_negative(lambda x: x - 5, (-10, 10))) == "(−∞, 5]"


def test_a_set_cut_off_by_a_positive_lower_bound_says_so():
    assert "cut off" in where_negative(lambda x: x - 5, (3, 10)).summary()
    assert "cut off" not in where_negative(lambda x: x - 5, (0, 10)).summary()
    assert "cut off" not in where_negative(lambda x: (x - 4) * (x - 5), (3, 10)).summary()


def test_the_figure_shades_each_piece():
    sets = {"$one$": where_negative(lambda x: (2 - x) * (x - 5)), "two": where_negative(np.exp2)}
    first, second = lf.plot_s_set(sets).axes
    spans = [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in first.patches]
    np.testing.assert_allclose(spans, [(0, 2), (5, 500)])
    assert not second.patches
    assert "empty" in second.get_title(loc="left")
    with pytest.raises(lf.InputError, match="result of euler_gmm"):
        lf.plot_s_set([1, 2])
