"""Studies by quantile regression: plain, corrected for selection, and censored."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from lifefolio.estimation.regression.quantile.censored import (
    CensoredEstimate,
    censored_quantile_regression,
)
from lifefolio.estimation.regression.quantile.regression import quantile_regression
from lifefolio.estimation.regression.quantile.result import QuantileEstimate
from lifefolio.estimation.regression.quantile.selection import quantile_selection
from lifefolio.estimation.regression.quantile.selection_result import SelectionEstimate
from lifefolio.estimation.study.base import Products, listed
from lifefolio.estimation.study.regression import RegressionStudy

_PERCENTILES = np.arange(1, 100) / 100
_Quantiles = Annotated[
    tuple[Annotated[float, Field(gt=0, lt=1)], ...],
    Field(min_length=1),
    BeforeValidator(listed),
]
_FIRST_STEP: Products = {
    "participation.csv": lambda result: result.selection.table(),
    "marginal-effects.csv": lambda result: result.selection.marginal_effects().table(),
}


def _dependence(result: SelectionEstimate) -> pd.DataFrame:
    lower, upper = result.rho_conf_int()
    row: dict[str, Any] = {"copula": result.copula, "rho": result.rho}
    row |= {"std_error": result.rho_std_error, "lower": lower, "upper": upper}
    row |= {"spearman": result.spearman, "kendall": result.kendall}
    return pd.DataFrame([row | {"fixed": result.rho_is_fixed, "converged": result.converged}])


def _usable_rows(result: CensoredEstimate) -> pd.DataFrame:
    rows = result.usable_rows
    return rows.to_frame().assign(dropped=rows.index.isin(result.dropped))


class QuantileStudy(RegressionStudy):
    """The arguments of `quantile_regression`."""

    method: Literal["quantile_regression"] = "quantile_regression"
    quantiles: _Quantiles | None = None
    transform: Literal["logit"] | None = None

    @property
    def function(self) -> Callable[..., QuantileEstimate]:
        return quantile_regression


class _TwoStepStudy(RegressionStudy):
    selection: str
    link: Literal["probit", "logit"] | None = None
    quantiles: _Quantiles | None = None
    transform: Literal["logit"] | None = None


class SelectionStudy(_TwoStepStudy):
    """The arguments of `quantile_selection`."""

    products: ClassVar[Products] = {
        "dependence.csv": _dependence,
        "uncorrected.csv": lambda result: result.uncorrected.table(),
        "latent-quantiles.csv": lambda result: result.latent_distribution().quantiles(_PERCENTILES),
        **_FIRST_STEP,
    }

    method: Literal["quantile_selection"] = "quantile_selection"
    copula: str | None = None
    rho: float | None = None
    rho_quantiles: _Quantiles | None = None

    @property
    def function(self) -> Callable[..., SelectionEstimate]:
        return quantile_selection


class CensoredStudy(_TwoStepStudy):
    """The arguments of `censored_quantile_regression`."""

    products: ClassVar[Products] = {"usable-rows.csv": _usable_rows, **_FIRST_STEP}
    halves: ClassVar[Mapping[str, tuple[str, str]]] = {"selection": ("", " ~ 1")}

    method: Literal["censored_quantile_regression"] = "censored_quantile_regression"

    @property
    def function(self) -> Callable[..., CensoredEstimate]:
        return censored_quantile_regression
