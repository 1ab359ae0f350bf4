"""A study of the limited-participation economy."""

from concurrent.futures import Executor
from typing import TYPE_CHECKING, ClassVar, Literal

import pandas as pd
from pydantic import Field

from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.participation.economy import Variant
from lifefolio.estimation.study.base import Products
from lifefolio.estimation.study.returns import ReturnsStudy

if TYPE_CHECKING:
    from lifefolio.estimation.participation.limited.result import LimitedEstimate
    from lifefolio.estimation.participation.uncovered.result import UncoveredEstimate


def _replicates(result: "LimitedEstimate") -> pd.DataFrame:
    if result.replicates.empty:
        raise InputError("The study asks for no bootstrap.")
    return result.replicates.reset_index()


def _computed(table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise InputError("The table could not be computed. The estimate's notes say why.")
    return table.reset_index()


class LimitedStudy(ReturnsStudy):
    """The arguments of `limited_participation`, whose panel is `data`. The seed is 0."""

    products: ClassVar[Products] = {
        "economy.toml": lambda result: result.economy.to_toml(),
        "reduced-form.csv": lambda result: result.reduced_form.reset_index(),
        "auxiliary.csv": lambda result: result.auxiliary.reset_index(),
        "replicates.csv": _replicates,
        "type-shares.csv": lambda result: _computed(result.type_shares),
        "failure-rates.csv": lambda result: _computed(result.failure_rates),
    }

    method: Literal["limited_participation"]
    variant: Variant = "limited"
    variance_proxy: Literal["current", "lagged"] = "current"
    copies: int = Field(default=5, ge=1)
    bootstrap: int | None = Field(default=None, ge=2)
    seed: int = Field(default=0, ge=0)

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> "UncoveredEstimate":
        from lifefolio.estimation.participation.limited.estimator import (
            limited_participation,  # slow to import
        )
        from lifefolio.estimation.participation.uncovered.result import UncoveredEstimate

        assert data is not None
        keys = self.model_dump(include={"variant", "variance_proxy", "copies", "bootstrap", "seed"})
        returns = self._returns()
        fit = limited_participation(data, returns, executor=executor, checkpoint=checkpoint, **keys)
        return UncoveredEstimate.of(fit, data, returns)
