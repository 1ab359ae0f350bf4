"""Moved."""

from lifefolio.estimation.base.hypotheses import j_test as j_test
