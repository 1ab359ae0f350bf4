"""A study by probit or logit."""

from collections.abc import Callable, Mapping
from typing import ClassVar, Literal

from lifefolio.estimation.regression.binary.estimator import logit, probit
from lifefolio.estimation.regression.binary.result import BinaryEstimate
from lifefolio.estimation.study.base import Products
from lifefolio.estimation.study.regression import RegressionStudy


class BinaryStudy(RegressionStudy):
    """The arguments of `probit` and `logit`."""

    products: ClassVar[Products] = {
        "marginal-effects.csv": lambda result: result.marginal_effects().table(),
    }
    halves: ClassVar[Mapping[str, tuple[str, str]]] = {"variance": ("1 ~ ", "")}

    method: Literal["probit", "logit"]
    variance: str | None = None

    @property
    def function(self) -> Callable[..., BinaryEstimate]:
        return probit if self.method == "probit" else logit
