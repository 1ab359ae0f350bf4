"""A study of an earnings process."""

from concurrent.futures import Executor
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.earnings.estimator import fit_earnings
from lifefolio.estimation.earnings.process import Nonlinear, knot_ranks
from lifefolio.estimation.earnings.result import EarningsEstimate
from lifefolio.estimation.study.base import Products, Study

_GRID = knot_ranks(11)


def _persistence(result: EarningsEstimate) -> pd.DataFrame:
    rank, shock = np.repeat(_GRID, len(_GRID)), np.tile(_GRID, len(_GRID))
    if result.replicates:
        return result.persistence_bands(rank, shock)
    return pd.DataFrame({"rank": rank, "shock": shock, "estimate": result.persistence(rank, shock)})


def _skewness(result: EarningsEstimate) -> pd.DataFrame:
    if result.replicates:
        return result.skewness_bands(_GRID)
    return pd.DataFrame({"rank": _GRID, "tail": 11 / 12, "estimate": result.skewness(_GRID)})


def _nonlinear(result: EarningsEstimate) -> Nonlinear:
    if not isinstance(result.process, Nonlinear):
        raise InputError("Only the nonlinear process has one.")
    return result.process


def _coefficients(result: EarningsEstimate) -> pd.DataFrame:
    return _nonlinear(result).coefficients.rename_axis("term").reset_index()


def _chains(result: EarningsEstimate) -> pd.DataFrame:
    _nonlinear(result)
    return result.chains.reset_index()


class EarningsStudy(Study):
    """The arguments of `fit_earnings`. Unset ones keep its defaults, except that the seed is 0."""

    products: ClassVar[Products] = {
        "persistence.csv": _persistence,
        "skewness.csv": _skewness,
        "coefficients.csv": _coefficients,
        "chains.csv": _chains,
    }

    method: Literal["fit_earnings"]
    process: Literal["canonical", "nonlinear"] = "canonical"
    household: str | None = None
    age: str | None = None
    earnings: str | None = None
    wave: str | None = None
    controls: str | None = None
    degrees: tuple[int, ...] | None = None
    knots: int | None = Field(default=None, ge=3)
    iterations: int | None = Field(default=None, ge=2)
    sweeps: int | None = Field(default=None, ge=1)
    starts: int | None = Field(default=None, ge=1)
    bootstrap: int | None = Field(default=None, ge=2)
    seed: int = Field(default=0, ge=0)

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> EarningsEstimate:
        assert data is not None
        keys = self.model_dump(exclude_none=True, exclude=set(Study.model_fields))
        return fit_earnings(data, executor=executor, checkpoint=checkpoint, **keys)
