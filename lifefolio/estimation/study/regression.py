"""What the studies of all regressions share: formulas, weights and standard errors."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, ClassVar, Self

import pandas as pd
from pydantic import Field, model_validator

from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.formulas import Formula
from lifefolio.estimation.base.lags import with_lags
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.study.base import ColumnOrFalse, Study, weights_column

_SIDES = ("formula", "selection", "variance")


class RegressionStudy(Study):
    """A subclass's fields are the arguments of its estimator. Unset ones keep its defaults."""

    halves: ClassVar[Mapping[str, tuple[str, str]]] = {}
    """For a key that may hold half a formula, the text before and after that makes it whole."""

    formula: str
    weights: ColumnOrFalse = None
    cluster: ColumnOrFalse = None
    bootstrap: int | None = Field(default=None, ge=2)
    bootstrap_size: int | None = Field(default=None, ge=2)
    seed: int | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _check_formulas(self) -> Self:
        self._without_lags()
        return self

    @property
    def function(self) -> Callable[..., Estimate[Any]]:
        """The function that takes the study's keys."""
        raise NotImplementedError

    def lags(self, table: pd.DataFrame) -> pd.DataFrame:
        lags = self._without_lags()[1]
        return with_lags(table, lags)[list(lags)]

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> Estimate[Any]:
        assert data is not None
        keys = self.model_dump(exclude_none=True, exclude=set(Study.model_fields))
        keys |= self._without_lags()[0]
        keys["weights"] = weights_column(self.weights, data)
        keys.setdefault("seed", 0)  # so that a study repeats, and can resume
        return self.function(data=data, executor=executor, checkpoint=checkpoint, **keys)

    def _without_lags(self) -> tuple[dict[str, str], dict[str, Formula]]:
        """Return the formulas by key, with a column in place of each lag, and those columns."""
        texts: dict[str, str] = {}
        lags: dict[str, Formula] = {}
        for key in _SIDES:
            if (text := getattr(self, key, None)) is None:
                continue
            before, after = ("", "") if "~" in text else self.halves.get(key, ("", ""))
            try:
                formula, own = Formula(before + text + after).without_lags()
            except InputError as error:
                raise InputError(key + str(error).removeprefix("formula")) from None
            texts[key] = formula.text.removeprefix(before).removesuffix(after)
            lags |= own
        return texts, lags
