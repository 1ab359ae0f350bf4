import numpy as np
import pytest

from lifefolio.estimation.base.covariance import sensitivity
from lifefolio.estimation.base.hypotheses import j_test

GENERATOR = np.random.default_rng(1)
SLOPES, ROOT = GENERATOR.normal(size=(12, 2)), GENERATOR.normal(size=(12, 12)) + 2 * np.eye(12)


def test_any_weighting_gives_hansens_statistic():
    errors, optimal = ROOT @ np.random.default_rng(2).normal(size=12), np.linalg.inv(ROOT)
    hansen = np.linalg.lstsq(optimal @ SLOPES, optimal @ errors)[1][0]
    for whitener in (optimal, np.eye(12), np.diag(np.arange(1.0, 13))):
        gaps = errors - SLOPES @ sensitivity(SLOPES, whitener) @ errors
        assert j_test(gaps, SLOPES, ROOT @ ROOT.T, 200)[:2] == (pytest.approx(hansen), 10)


def test_its_size_is_right_with_few_resamples():
    samples = np.random.default_rng(3).normal(size=(2000, 31, 12)) @ ROOT.T
    tests = [j_test(rows[0], SLOPES, np.cov(rows[1:], rowvar=False), 30) for rows in samples]
    assert np.mean([test.p_value < 0.05 for test in tests]) == pytest.approx(0.05, abs=0.015)


def test_there_is_none_without_spare_statistics():
    assert j_test(np.zeros(2), SLOPES[:2], np.eye(2), 200) is None
