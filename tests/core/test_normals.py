import numpy as np
from scipy import stats

from lifefolio.core.normals import box_muller, standard_normals


def test_the_transform_agrees_with_libm():
    uniforms = np.append(np.random.default_rng(1).random(10_000), [0, 0, 1 - 2**-53, 1 - 2**-53])
    radius, angle = np.sqrt(-2 * np.log1p(-uniforms[::2])), 2 * np.pi * (uniforms[1::2] - 0.5)
    box_muller(uniforms)
    assert np.allclose(uniforms[::2], radius * np.cos(angle), rtol=0, atol=1e-13)
    assert np.allclose(uniforms[1::2], radius * np.sin(angle), rtol=0, atol=1e-13)


def test_draws_are_independent_standard_normals():
    draws = standard_normals(np.random.default_rng(1), (100_001, 3))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert np.allclose(np.cov(draws.T), np.eye(3), atol=0.015)
