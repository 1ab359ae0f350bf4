"""Moved."""

from lifefolio.estimation.regression.copulas import _EDGE as _EDGE
from lifefolio.estimation.regression.copulas import _SQUARE as _SQUARE
from lifefolio.estimation.regression.copulas import COPULAS as COPULAS
from lifefolio.estimation.regression.copulas import STRONGEST as STRONGEST
from lifefolio.estimation.regression.copulas import Copula as Copula
from lifefolio.estimation.regression.copulas import Family as Family
from lifefolio.estimation.regression.copulas import _Clayton as _Clayton
from lifefolio.estimation.regression.copulas import _Frank as _Frank
from lifefolio.estimation.regression.copulas import _Gaussian as _Gaussian
from lifefolio.estimation.regression.copulas import _Gumbel as _Gumbel
from lifefolio.estimation.regression.copulas import _inside as _inside
from lifefolio.estimation.regression.copulas import _legendre as _legendre
from lifefolio.estimation.regression.copulas import _Plackett as _Plackett
from lifefolio.estimation.regression.copulas import copula_named as copula_named
