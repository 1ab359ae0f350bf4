"""Moved."""

from lifefolio.estimation.regression.likelihood import LINKS as LINKS
from lifefolio.estimation.regression.likelihood import Link as Link
from lifefolio.estimation.regression.likelihood import _Logit as _Logit
from lifefolio.estimation.regression.likelihood import _Probit as _Probit
from lifefolio.estimation.regression.likelihood import link_named as link_named
