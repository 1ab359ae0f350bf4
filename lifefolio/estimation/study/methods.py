"""The methods that a study file can name. `report.study.SECTIONS` has the same keys."""

from lifefolio.estimation.study.base import Study
from lifefolio.estimation.study.indirect import IndirectStudy

METHODS: dict[str, type[Study]] = {
    "indirect_inference": IndirectStudy,
}
