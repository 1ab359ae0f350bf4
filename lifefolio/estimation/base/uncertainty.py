"""Moved."""
# mypy: implicit-reexport

from lifefolio.estimation.base.bootstrap import Covariance as Spread  # noqa: F401
from lifefolio.estimation.base.bootstrap import CovarianceOptions as Uncertainty  # noqa: F401
from lifefolio.estimation.base.bootstrap import Refit as Refit
