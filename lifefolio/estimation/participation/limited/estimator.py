"""Moved."""

from lifefolio.estimation.participation.estimator import (
    limited_participation as limited_participation,
)
