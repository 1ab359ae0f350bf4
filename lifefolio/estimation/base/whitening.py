"""Forwards to `covariance`, until `principal_root` has no callers."""

from functools import partial

from lifefolio.estimation.base.covariance import inverse_root as inverse_root  # moved
from lifefolio.estimation.base.covariance import nearly_collinear as nearly_collinear  # moved
from lifefolio.estimation.base.covariance import whitener as whitener  # moved

principal_root = partial(inverse_root, principal=True)
