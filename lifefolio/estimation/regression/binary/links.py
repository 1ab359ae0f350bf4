"""Moved."""

from lifefolio.estimation.regression.likelihood import LINKS as LINKS
from lifefolio.estimation.regression.likelihood import Link as Link
from lifefolio.estimation.regression.likelihood import link_named as link_named
