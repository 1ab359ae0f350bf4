import numpy as np
import pytest
from scipy import stats

from lifefolio.core.kernels.normals import lognormals, standard_normals
from lifefolio.core.streams import Purpose, stream


@pytest.mark.parametrize("count", [0, 2, 1024, 100_002])
def test_draws_are_the_transform_of_numpys_own_uniforms(count):
    ours, numpys = (stream(1, Purpose.SIMULATION, 3) for _ in range(2))
    normals, uniforms = standard_normals(ours, (count,)), numpys.random(count)
    radius, angle = np.sqrt(-2 * np.log1p(-uniforms[::2])), 2 * np.pi * (uniforms[1::2] - 0.5)
    assert np.allclose(normals[::2], radius * np.cos(angle), rtol=0, atol=1e-13)
    assert np.allclose(normals[1::2], radius * np.sin(angle), rtol=0, atol=1e-13)
    assert ours.random() == numpys.random()


def test_the_least_and_the_greatest_uniform_give_finite_normals():
    for word, radius in ((0, 0.0), (2**64 - 1, np.sqrt(2 * 53 * np.log(2)))):
        generator = stream(1, Purpose.SIMULATION)
        words = np.array([word, 0, 0, 0], np.uint64)  # the next output is the first of these
        generator.bit_generator.state |= {"state": {"state": words}}
        assert np.hypot(*standard_normals(generator, (2,))) == pytest.approx(radius, abs=1e-13)


def test_another_kind_of_generator_is_refused():
    with pytest.raises(TypeError, match="streams"):
        standard_normals(np.random.default_rng(1), (2,))


def test_lognormals_agree_with_libm():
    normals = np.random.default_rng(1).normal(size=(50, 40))[:, 1::2]
    assert np.allclose(lognormals(normals, -1, 0.3), np.exp(0.3 * normals - 1), rtol=2e-15, atol=0)


def test_draws_are_independent_standard_normals():
    draws = standard_normals(stream(1, Purpose.SIMULATION), (100_001, 3))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert np.allclose(np.cov(draws.T), np.eye(3), atol=0.015)
