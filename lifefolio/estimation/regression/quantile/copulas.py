"""Moved."""

from lifefolio.estimation.regression.copulas import COPULAS as COPULAS
from lifefolio.estimation.regression.copulas import STRONGEST as STRONGEST
from lifefolio.estimation.regression.copulas import Copula as Copula
from lifefolio.estimation.regression.copulas import Family as Family
from lifefolio.estimation.regression.copulas import copula_named as copula_named
