"""The methods that a study file can name. `report.study.SECTIONS` has the same keys."""

from lifefolio.estimation.study.base import Study
from lifefolio.estimation.study.binary import BinaryStudy
from lifefolio.estimation.study.earnings import EarningsStudy
from lifefolio.estimation.study.euler import EulerStudy
from lifefolio.estimation.study.indirect import IndirectStudy
from lifefolio.estimation.study.limited import LimitedStudy
from lifefolio.estimation.study.ownership import OwnershipStudy
from lifefolio.estimation.study.quantile import CensoredStudy, QuantileStudy, SelectionStudy
from lifefolio.estimation.study.rules import RulesStudy

METHODS: dict[str, type[Study]] = {
    "indirect_inference": IndirectStudy,
    "quantile_regression": QuantileStudy,
    "probit": BinaryStudy,
    "logit": BinaryStudy,
    "ownership_model": OwnershipStudy,
    "quantile_selection": SelectionStudy,
    "censored_quantile_regression": CensoredStudy,
    "fit_earnings": EarningsStudy,
    "portfolio_rules": RulesStudy,
    "limited_participation": LimitedStudy,
    "euler_gmm": EulerStudy,
}
