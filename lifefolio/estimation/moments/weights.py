"""Forwards to `base.covariance`, until `efficient_root` has no callers."""

from collections.abc import Sequence

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.covariance import inverse_root


def efficient_root(covariance: Floats, names: Sequence[str]) -> Floats:
    """Return `inverse_root` with these names."""
    return inverse_root(covariance, names=names)
