"""A study of the probability of owning assets."""

from concurrent.futures import Executor
from typing import Annotated, ClassVar, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.formulas import Formula
from lifefolio.estimation.euler.ownership.estimator import ownership_model
from lifefolio.estimation.euler.ownership.result import OwnershipEstimate
from lifefolio.estimation.study.base import ColumnOrFalse, Products, Study, listed, weights_column


class OwnershipStudy(Study):
    """The arguments of `ownership_model`. `estimator` is its `method`."""

    products: ClassVar[Products] = {
        "marginal-effects.csv": lambda result: result.marginal_effects().table(),
        "tests.csv": lambda result: result.specification_tests(),
        "correctly-predicted.csv": lambda result: result.correctly_predicted().to_frame(),
    }

    method: Literal["ownership_model"]
    formula: str
    variance: str | None = None
    threshold: float = 0
    leads_and_lags: Annotated[tuple[str, ...], BeforeValidator(listed)] = ()
    distance: Annotated[tuple[Annotated[int, Field(ge=1)], ...] | None, BeforeValidator(listed)] = (
        None
    )
    pooled: bool = True
    weights: ColumnOrFalse = None
    estimator: Literal["two-step", "iterated", "continuous"] = "two-step"

    @model_validator(mode="after")
    def _check_formulas(self) -> Self:
        texts = [self.formula, f"1 ~ {self.variance or 1}"]
        if self.select and any(Formula(text).without_lags()[1] for text in texts):
            raise InputError(
                "formula has a lag, which would lose the rows that select leaves out. Make the "
                "lag a column of the data."
            )
        Formula(self.formula)
        return self

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> OwnershipEstimate:
        assert data is not None
        keys = self.model_dump(exclude_none=True, exclude={*Study.model_fields, "estimator"})
        keys["weights"] = weights_column(self.weights, data)
        return ownership_model(data=data, method=self.estimator, **keys)
