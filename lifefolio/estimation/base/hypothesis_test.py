"""Moved."""

from lifefolio.estimation.base.hypotheses import HypothesisTest as HypothesisTest
from lifefolio.estimation.base.hypotheses import chi_square_test as chi_square_test
