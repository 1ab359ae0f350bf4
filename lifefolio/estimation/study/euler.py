"""The keys of a study of the Euler equations, weighted by the probability of ownership."""

from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

import pandas as pd
from pydantic import Field, model_validator

from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.euler.estimator import euler_gmm
from lifefolio.estimation.euler.ownership_model import OwnershipEstimate
from lifefolio.estimation.euler.result import EulerEstimate, SSet
from lifefolio.estimation.study.panels import ReturnsStudy
from lifefolio.estimation.study.regressions import OwnershipStudy
from lifefolio.estimation.study.roles import Roles, named_alike
from lifefolio.estimation.study.study_file import prepare_rows

_PASSED_ON = {
    *("kernel", "instruments", "joint", "trim", "covariance", "bounds"),
    *("measurement_error", "error_correlation"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EulerStudyEstimate(EulerEstimate):
    """An estimate, with the S-set that its study asks for and any ownership model fitted first."""

    confidence_set: SSet
    first_stage: OwnershipEstimate | None

    def facts(self) -> dict[str, str]:
        found = self.confidence_set
        return super().facts() | {f"{100 * found.level:g}% S-set": f"{found} ({found.kind})"}


class FirstStage(OwnershipStudy):
    """The table `[ownership]`: a study of the panel's rows that meet its own `select`."""

    method: Literal["ownership_model"] = "ownership_model"

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        for key in ("data", "read", "columns", "derive"):
            if getattr(self, key) is not None:
                raise InputError(
                    f"{key} belongs above [ownership], whose model is fitted to the study's panel."
                )
        return self

    def fit(self, panel: pd.DataFrame) -> OwnershipEstimate:
        """Return the estimate, with notes on the rows that were left out."""
        try:
            rows, notes = prepare_rows(self, panel)
            result = self.estimate(rows, None, None)
        except InputError as error:
            raise InputError(str(error), where="ownership") from None
        return replace(result, notes=(*result.notes, *notes))


class EulerStudy(ReturnsStudy):
    """The arguments of `euler_gmm` and `s_set`. `estimator` is `method`, and `hac_lags` `lags`."""

    method: Literal["euler_gmm"]
    probability: str | None = None
    kernel: str = "average"
    # The estimator checks these two, which take several forms.
    instruments: Any = 1
    trim: Any = False
    joint: bool = False
    measurement_error: float = Field(default=0.0, ge=0)
    error_correlation: float = Field(default=0.0, ge=-1, le=1)
    estimator: Literal["two-step", "iterated", "continuous"] = "two-step"
    covariance: Literal["robust", "hac"] = "robust"
    hac_lags: int | None = Field(default=None, ge=0)
    bounds: tuple[float, ...] | None = None
    level: float = Field(default=0.95, gt=0, lt=1)
    concentrate: Literal["minimise", "bond"] = "minimise"
    ownership: FirstStage | None = None

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.probability is not None and self.ownership is not None:
            raise InputError("probability and [ownership] both give the weights. Keep one.")
        if self.joint and self.ownership is None:
            raise InputError("joint is true, which needs a table [ownership] with a formula.")
        if self.hac_lags is not None and self.covariance != "hac":
            raise InputError('hac_lags needs covariance = "hac". Add that, or leave it out.')
        return self

    def roles(self, table: pd.DataFrame) -> Roles:
        roles = named_alike(["household", "period", "consumption"])
        if self.probability is not None:
            roles.append(("probability", self.probability))
        if self.ownership is not None:
            roles += self.ownership.roles(table)
            if (weight := self.ownership.weight_column(table)) is not None:
                roles.append(("the weight in [ownership]", weight))
        return roles

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> EulerStudyEstimate:
        assert data is not None
        named = self.instruments if isinstance(self.instruments, tuple | dict) else ()
        returns, notes = self._returns(*map(str, named))
        first = None if self.ownership is None else self.ownership.fit(data)
        fit = euler_gmm(
            data,
            returns,
            probability=self.probability if first is None else first,
            method=self.estimator,
            lags=self.hac_lags,
            **self.model_dump(include=_PASSED_ON, exclude_none=True),
        )
        fit = replace(fit, notes=(*fit.notes, *notes))
        return EulerStudyEstimate(
            **{field.name: getattr(fit, field.name) for field in fields(fit)},
            confidence_set=fit.s_set(self.level, self.concentrate),
            first_stage=first,
        )
