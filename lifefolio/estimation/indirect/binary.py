"""A probit or a logit as the auxiliary model."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.arguments import checked_terms
from lifefolio.estimation.indirect.auxiliary import State
from lifefolio.estimation.indirect.fitted import Fitted, Rows, binary_fit
from lifefolio.estimation.regression.binary.estimator import logit, probit
from lifefolio.estimation.regression.binary.links import link_named
from lifefolio.estimation.regression.binary.result import BinaryEstimate


@dataclass(frozen=True)
class Probit(Fitted):
    """The coefficients of `probit`, or of `logit` with `link="logit"`.

    `variance` gives the terms of the log standard deviation, and `where` picks rows.
    """

    kind: ClassVar[str] = "probit"

    formula: str
    link: str = "probit"
    where: str | None = None
    variance: str | None = None

    def __post_init__(self) -> None:
        link_named(self.link)
        if self.variance is not None:
            checked_terms("variance", self.variance)
        self.columns()

    def formulas(self) -> tuple[str, ...]:
        return (self.formula, f"1 ~ {self.variance}") if self.variance else (self.formula,)

    def estimate(self, texts: list[str], data: pd.DataFrame) -> BinaryEstimate:
        variance = texts[1].partition("~")[2] if self.variance else None
        estimator = probit if self.link == "probit" else logit
        return estimator(texts[0], data, variance, "weight", cluster=False)

    def describe(self, result: BinaryEstimate, outcome: str) -> State:
        names = [f"{outcome}, {self.link}: {term}" for term in result.params.index]
        terms = result._sample.designs[1].terms if self.variance else ()
        varying = [place for place, term in enumerate(terms) if term != "Intercept"]
        return {"names": names, "values": result.params.tolist(), "varying": varying}

    def refit(self, rows: Rows, state: State) -> Floats:
        variance = rows.designs[1][:, state["varying"]] if self.variance else None
        return binary_fit(rows, self.link, state["values"], variance)[1]
