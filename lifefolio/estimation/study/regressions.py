"""The keys of the studies that take a formula: probit, logit, quantiles and ownership.

Each imports its estimator when it runs, so that it does not pay for the others.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from lifefolio import estimation
from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.formulas import Formula
from lifefolio.estimation.base.panel import CLOCKS, with_lags
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.study.roles import Roles, formula_roles
from lifefolio.estimation.study.study_file import DesignKeys, Study, key_column, listed

if TYPE_CHECKING:
    from lifefolio.estimation.euler.ownership_model import OwnershipEstimate

_FORMULA_KEYS = ("formula", "selection", "variance")
_Quantiles = Annotated[
    tuple[Annotated[float, Field(gt=0, lt=1)], ...],
    Field(min_length=1),
    BeforeValidator(listed),
]


def _column_or_false(value: Any, about: ValidationInfo) -> Any:
    if value is False or value is None or (isinstance(value, str) and value):
        return value
    raise InputError(
        f"{about.field_name} is {value!r:.60}, but must be a column's name in quotes, or false."
    )


_ColumnOrFalse = Annotated[str | bool | None, BeforeValidator(_column_or_false)]


def _weights_column(given: str | bool | None, data: pd.DataFrame) -> str | None:
    """Return the column that the key `weights` names. Unset, it is `weight` if there is one."""
    if given is None and "weight" in data.columns:
        return "weight"
    return key_column(data, "weights", given) if isinstance(given, str) else None


def _panel_roles(table: pd.DataFrame) -> Roles:
    """Return the two columns by which a lag finds the wave before."""
    clocks = [("wave", name) for name in CLOCKS if name in table.columns]
    return [("household", "household"), *clocks[:1]]


class RegressionStudy(Study):
    """`method` names the estimator, and the fields its arguments. Unset ones keep its defaults."""

    half_formulas: ClassVar[Mapping[str, tuple[str, str]]] = {}
    """For a key that may hold half a formula, the text before and after that makes it whole."""

    formula: str
    weights: _ColumnOrFalse = None
    cluster: _ColumnOrFalse = None
    design: DesignKeys | None = None
    bootstrap: int | None = Field(default=None, ge=2)
    bootstrap_size: int | None = Field(default=None, ge=2)
    seed: int | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _check_formulas(self) -> Self:
        self._without_lags()
        return self

    def lags(self, table: pd.DataFrame) -> pd.DataFrame:
        lags = self._without_lags()[1]
        return with_lags(table, lags)[list(lags)]

    def roles(self, table: pd.DataFrame) -> Roles:
        texts, lags = self._without_lags()
        roles = formula_roles(self._whole(key, text) for key, text in texts.items())
        if lags:
            roles += formula_roles(lag.text for lag in lags.values()) + _panel_roles(table)
        design = self.design.roles(table) if self.design else []
        if isinstance(self.cluster, str):
            roles.append(("cluster", key_column(table, "cluster", self.cluster)))
        elif self.cluster is None and "cluster" not in dict(design):
            roles.append(("household", "household"))
        return roles + design

    def weight_column(self, table: pd.DataFrame) -> str | None:
        return _weights_column(self.weights, table)

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> Estimate[Any]:
        assert data is not None
        keys = self._arguments() | self._without_lags()[0]
        keys["weights"] = self.weight_column(data) or False  # the study has warned of unused ones
        if isinstance(self.cluster, str):
            keys["cluster"] = key_column(data, "cluster", self.cluster)
        if self.design is not None:
            keys["design"] = self.design.argument(data)
        keys.setdefault("seed", 0)  # so that a study repeats, and can resume
        estimator: Callable[..., Estimate[Any]] = getattr(estimation, self.method)
        return estimator(data=data, executor=executor, checkpoint=checkpoint, **keys)

    def _whole(self, key: str, text: str) -> str:
        return text if "~" in text else text.join(self.half_formulas.get(key, ("", "")))

    def _without_lags(self) -> tuple[dict[str, str], dict[str, Formula]]:
        """Return the formulas by key, with a column in place of each lag, and those columns."""
        texts: dict[str, str] = {}
        lags: dict[str, Formula] = {}
        for key in _FORMULA_KEYS:
            if (text := getattr(self, key, None)) is None:
                continue
            before, after = ("", "") if "~" in text else self.half_formulas.get(key, ("", ""))
            try:
                formula, own = Formula(before + text + after).without_lags()
            except InputError as error:
                raise error.about(subject=key) from None
            texts[key] = formula.text.removeprefix(before).removesuffix(after)
            lags |= own
        return texts, lags


class BinaryStudy(RegressionStudy):
    """The arguments of `probit` and `logit`."""

    half_formulas: ClassVar[Mapping[str, tuple[str, str]]] = {"variance": ("1 ~ ", "")}

    method: Literal["probit", "logit"]
    variance: str | None = None


class QuantileStudy(RegressionStudy):
    """The arguments of `quantile_regression`."""

    method: Literal["quantile_regression"] = "quantile_regression"
    quantiles: _Quantiles | None = None
    transform: Literal["logit"] | None = None


class _TwoStepStudy(RegressionStudy):
    selection: str
    link: Literal["probit", "logit"] | None = None
    quantiles: _Quantiles | None = None
    transform: Literal["logit"] | None = None


class SelectionStudy(_TwoStepStudy):
    """The arguments of `quantile_selection`."""

    method: Literal["quantile_selection"] = "quantile_selection"
    copula: str | None = None
    rho: float | None = None
    rho_quantiles: _Quantiles | None = None


class CensoredStudy(_TwoStepStudy):
    """The arguments of `censored_quantile_regression`."""

    half_formulas: ClassVar[Mapping[str, tuple[str, str]]] = {"selection": ("", " ~ 1")}

    method: Literal["censored_quantile_regression"] = "censored_quantile_regression"


class OwnershipStudy(Study):
    """The arguments of `ownership_model`. `estimator` is its `method`."""

    method: Literal["ownership_model"]
    formula: str
    variance: str | None = None
    threshold: float = 0
    leads_and_lags: Annotated[tuple[str, ...], BeforeValidator(listed)] = ()
    distance: Annotated[tuple[Annotated[int, Field(ge=1)], ...] | None, BeforeValidator(listed)] = (
        None
    )
    pooled: bool = True
    weights: _ColumnOrFalse = None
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

    def roles(self, table: pd.DataFrame) -> Roles:
        texts = [self.formula, f"1 ~ {self.variance or 1}"]
        has_lags = any(Formula(text).without_lags()[1] for text in texts)
        panel = _panel_roles(table) if has_lags else [("household", "household")]
        return formula_roles(texts) + panel + [("period", "period")] * bool(self.leads_and_lags)

    def weight_column(self, table: pd.DataFrame) -> str | None:
        return _weights_column(self.weights, table)

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> "OwnershipEstimate":
        from lifefolio.estimation.euler.ownership_model import ownership_model

        assert data is not None
        keys = self._arguments()
        keys["weights"] = self.weight_column(data) or False
        return ownership_model(data=data, **keys)
