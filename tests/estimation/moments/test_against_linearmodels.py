import numpy as np
import pytest
from numpy.testing import assert_allclose

from lifefolio.estimation import gmm

iv = pytest.importorskip("linearmodels.iv")
every_covariance = pytest.mark.parametrize("kind", ["robust", "clustered", "hac"])


def options(linear, kind, center=True):
    """Return our options, and the peer's for its weights and for its errors."""
    ours, name, theirs = {
        "robust": ({}, "robust", {}),
        "clustered": ({"cluster": linear.clusters}, "clustered", {"clusters": linear.clusters}),
        "hac": ({"lags": 4}, "kernel", {"kernel": "bartlett", "bandwidth": 4}),
    }[kind]
    ours = ours | {"covariance": kind, "center": center, "initial_weight": linear.weight}
    theirs = theirs | {"center": center}
    return ours, theirs | {"weight_type": name}, theirs | {"cov_type": name}


def model(estimator, linear, weights):
    return estimator(linear.y, linear.x[:, :1], linear.x[:, 1:], linear.z[:, 1:], **weights)


def assert_same(fit, peer, tolerance):
    assert fit.converged
    assert_allclose(fit.params, peer.params, rtol=tolerance)
    assert_allclose(fit.std_errors, peer.std_errors, rtol=tolerance)
    assert_allclose(fit.j_test, [peer.j_stat.stat, peer.j_stat.df, peer.j_stat.pval], tolerance)


@every_covariance
@pytest.mark.parametrize("center", [True, False])
def test_two_step(linear, kind, center):
    ours, weights, errors = options(linear, kind, center)
    peer = model(iv.IVGMM, linear, weights).fit(**errors)
    assert_same(gmm(linear.moments, linear.start, **ours), peer, 1e-8)


@every_covariance
def test_iterated(linear, kind):
    ours, weights, errors = options(linear, kind)
    peer = model(iv.IVGMM, linear, weights).fit(iter_limit=100, tol=1e-20, **errors)
    assert_same(gmm(linear.moments, linear.start, method="iterated", **ours), peer, 1e-6)


@every_covariance
def test_continuously_updated(linear, kind):
    ours, weights, errors = options(linear, kind)
    peer = model(iv.IVGMMCUE, linear, weights).fit(**errors)
    assert_same(gmm(linear.moments, linear.start, method="continuous", **ours), peer, 1e-6)


def test_wald(linear):
    ours, weights, errors = options(linear, "robust")
    peer = model(iv.IVGMM, linear, weights).fit(**errors)
    fit = gmm(linear.moments, linear.start, **ours)
    for restrictions, matrix, values in [
        ("a", [[1, 0, 0]], [0]),
        (["a", "c"], [[1, 0, 0], [0, 0, 1]], [0, 0]),
        ({"c": -1, "b": 2}, [[0, 0, 1], [0, 1, 0]], [-1, 2]),
        (lambda p: [p["b"] + p["c"] - 1, p["a"] - 1], [[0, 1, 1], [1, 0, 0]], [1, 1]),
    ]:
        test = peer.wald_test(np.array(matrix), np.array(values))
        assert_allclose(fit.wald(restrictions), [test.stat, test.df, test.pval], 1e-7, 1e-12)
