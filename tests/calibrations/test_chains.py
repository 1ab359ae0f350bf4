import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from lifefolio import InputError
from lifefolio.calibrations.chains import interval_means, unit_chain


def test_equiprobable_nodes_are_those_of_the_chapter():
    printed = [0.12599747, 0.38649919, 0.67730694, 1.04463587, 1.75498333]
    assert interval_means(10)[5:] == pytest.approx(printed, abs=1e-7)
    assert interval_means(10).std() == pytest.approx(0.979, abs=5e-4)


def test_the_equiprobable_chain_is_equation_32():
    edges = norm.ppf(np.arange(6) / 5).clip(-9, 9)
    pairs = np.stack(np.meshgrid(edges, edges), axis=-1)
    below = multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf(pairs)
    expected = 5 * np.diff(np.diff(below, axis=0), axis=1)
    assert unit_chain("equiprobable", 5, 0.8).transitions == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("method", ["rouwenhorst", "tauchen", "tauchen-hussey", "equiprobable"])
@pytest.mark.parametrize("persistence", [-0.4, 0.7])
def test_many_states_give_the_moments_of_the_autoregression(method, persistence):
    levels, moves, chances = unit_chain(method, 41, persistence)
    variance = chances @ levels**2
    assert chances @ moves == pytest.approx(chances, abs=1e-9)
    assert variance == pytest.approx(1 / (1 - persistence**2), rel=0.015)
    assert (chances * levels) @ moves @ levels / variance == pytest.approx(persistence, abs=0.01)


def test_a_persistent_tauchen_chain_balances_its_tiny_flows():
    levels, _, chances = unit_chain("tauchen", 3, 0.99)
    leaving, returning = norm.sf(levels[2] / 2), norm.sf(0.49 * levels[2])
    assert chances[0] / chances[1] == pytest.approx(leaving / returning)
    with pytest.raises(InputError, match="too far apart"):
        unit_chain("tauchen", 3, 0.9999)
