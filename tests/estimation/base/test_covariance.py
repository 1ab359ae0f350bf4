"""Each matrix against its textbook formula, written with plain inverses and loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lifefolio import InputError
from lifefolio.estimation.base.covariance import (
    SingularMomentsError,
    inverse_root,
    rank,
    score_covariance,
    sensitivity,
    whitener,
)

SCORES = np.random.default_rng(1).normal(size=(40, 3)) * [1, 1e-3, 50]
COV = np.cov(SCORES.T)
REPEATED = np.cov(SCORES[:, [0, 1, 0]].T)


def test_clustered_scores_are_summed_first():
    clusters = np.arange(40) % 7
    sums = np.array([SCORES[clusters == each].sum(axis=0) for each in range(7)])
    assert_allclose(score_covariance(SCORES, clusters=clusters), sums.T @ sums)
    assert_allclose(score_covariance(SCORES, center=True), 39 * COV)


@pytest.mark.parametrize("options", [{}, {"principal": True}, {"names": "abc"}])
def test_every_root_inverts_the_covariance(options):
    root = inverse_root(COV, **options)
    assert_allclose(root.T @ root, np.linalg.inv(COV))


def test_a_singular_covariance_is_floored_dropped_or_refused():
    assert np.isfinite(inverse_root(REPEATED)).all()
    root = inverse_root(REPEATED, principal=True, drop_singular=True)
    assert_allclose(root @ REPEATED @ root.T, np.eye(2), atol=1e-12)
    with pytest.raises(SingularMomentsError, match="moment c is collinear with a,"):
        inverse_root(REPEATED, names="abc")


@pytest.mark.parametrize("keep_weak", [False, True])
def test_sensitivity_has_the_sign_of_least_squares(keep_weak):
    jacobian, weight = SCORES[:3, :2], np.linalg.inv(COV)
    expected = np.linalg.solve(jacobian.T @ weight @ jacobian, jacobian.T @ weight)
    assert_allclose(sensitivity(jacobian, inverse_root(COV), keep_weak=keep_weak), expected)


def test_a_weakly_identified_parameter_may_be_kept():
    jacobian = np.array([[1, 1], [1, 1 + 1e-8]])
    assert np.isnan(sensitivity(jacobian, np.eye(2))).all() and rank(jacobian) == 1
    kept = sensitivity(jacobian, np.eye(2), keep_weak=True)
    assert_allclose(kept, np.linalg.inv(jacobian), rtol=1e-6)
    assert rank(jacobian, keep_weak=True) == 2


def test_a_collinear_term_is_named_with_or_without_advice():
    design = SCORES[:, [0, 1, 0]]
    with pytest.raises(InputError, match=r"c is collinear with a in the usable rows\. Drop one"):
        whitener(design, "abc")
    with pytest.raises(InputError, match=r"usable rows\.$"):
        whitener(design, "abc", advise=False)
