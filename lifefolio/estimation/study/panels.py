"""The keys of the studies that fit a model to a panel by simulation.

Those are the earnings process and the portfolio rules of Gálvez (2023), and the economy of Czellar,
Garcia and Le Grand (2022). Each imports its estimator when it runs, so none pays for another.
"""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import pandas as pd
from pydantic import BeforeValidator, Field

from lifefolio.core.errors import InputError, suggest
from lifefolio.core.settings import FileName, Settings
from lifefolio.core.storage.files import PathLike
from lifefolio.data.reader import read_table
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.study.roles import Roles, columns_note, formula_roles, named_alike, trace
from lifefolio.estimation.study.study_file import Study, reading_notes

_EARNINGS_COLUMNS = {
    "household": "household",
    "age": "age",
    "wave": None,
    "earnings": "log_earnings",
}
_RULES_COLUMNS = _EARNINGS_COLUMNS | {"wealth": "wealth", "share": "share", "human_wealth": None}


def _keyed_roles(study: Study, defaults: Mapping[str, str | None], *terms: str | None) -> Roles:
    """Return the columns that a study's keys name, or their defaults, and those of its terms."""
    roles = [(key, name) for key in defaults if (name := getattr(study, key) or defaults[key])]
    with suppress(InputError):  # the estimator says what is wrong with them, by key
        roles += formula_roles(f"1 ~ {text}" for text in terms if text)
    return roles


class EarningsStudy(Study):
    """The arguments of `fit_earnings`. Unset ones keep its defaults, except that the seed is 0."""

    takes_weights: ClassVar[bool] = False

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

    def roles(self, table: pd.DataFrame) -> Roles:
        return _keyed_roles(self, _EARNINGS_COLUMNS, self.controls)

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> Estimate[Any]:
        from lifefolio.estimation.earnings.estimator import fit_earnings

        assert data is not None
        return fit_earnings(data, executor=executor, checkpoint=checkpoint, **self._arguments())


def _named(value: Any) -> Any:
    """Let process = "canonical" stand for a table with that kind."""
    return {"kind": value} if isinstance(value, str) else value


class Process(Settings):
    """The first step. Unset keys keep the defaults of `fit_earnings`."""

    kind: Literal["canonical", "nonlinear"]
    degrees: tuple[int, ...] | None = None
    knots: int | None = Field(default=None, ge=3)
    iterations: int | None = Field(default=None, ge=2)
    sweeps: int | None = Field(default=None, ge=1)
    starts: int | None = Field(default=None, ge=1)


class RulesStudy(Study):
    """The arguments of `portfolio_rules`, whose `method` is here `estimator`. The seed is 0."""

    takes_weights: ClassVar[bool] = False

    method: Literal["portfolio_rules"]
    estimator: Literal["arellano-bonhomme", "buchinsky-hahn", "tobit"] = "arellano-bonhomme"
    process: Annotated[Process | None, BeforeValidator(_named)] = None
    household: str | None = None
    age: str | None = None
    wave: str | None = None
    earnings: str | None = None
    wealth: str | None = None
    share: str | None = None
    human_wealth: str | None = None
    controls: str | None = None
    excluded: str | None = None
    link: Literal["probit", "logit"] | None = None
    rho: float | None = Field(default=None, gt=-1, lt=1)
    degrees: tuple[int, ...] | None = None
    wealth_degrees: tuple[int, ...] | None = None
    quantiles: tuple[float, ...] | None = None
    iterations: int | None = Field(default=None, ge=2)
    sweeps: int | None = Field(default=None, ge=1)
    bootstrap: int | None = Field(default=None, ge=2)
    bootstrap_kind: Literal["nonparametric", "parametric"] | None = None
    seed: int = Field(default=0, ge=0)

    def roles(self, table: pd.DataFrame) -> Roles:
        return _keyed_roles(self, _RULES_COLUMNS, self.controls, self.excluded)

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> Estimate[Any]:
        from lifefolio.estimation.earnings.estimator import fit_earnings
        from lifefolio.estimation.holdings.estimator import portfolio_rules

        assert data is not None
        keys = self._arguments()
        first = keys.pop("process", {})
        process = first.pop("kind", None)
        if first:  # portfolio_rules takes a kind by name, but none of its settings
            shared = keys.keys() & {"household", "age", "wave", "earnings", "seed"}
            process = fit_earnings(data, process, **first, **{key: keys[key] for key in shared})
        return portfolio_rules(data, process, executor=executor, checkpoint=checkpoint, **keys)


class ReturnsStudy(Study):
    """`data` is the panel, and `returns` a second file."""

    warns_of_weights: ClassVar[bool] = False

    returns: FileName
    return_columns: dict[Literal["period", "stock_return", "bond_return"], str] | None = None

    def inputs(self) -> list[Path]:
        return [*super().inputs(), self.locate(self.returns)]

    def _returns(self, *more: str) -> tuple[pd.DataFrame, list[str]]:
        """Return the table, and notes on its reading and its columns, with `more` of those."""
        table, names = read_table(self.locate(self.returns)), self.return_columns or {}
        for ours, theirs in names.items():
            if theirs not in table.columns:
                raise InputError(
                    f"return_columns.{ours} is {theirs!r}, which is not a column of "
                    f"{self.returns}. {suggest(theirs, map(str, table.columns))}"
                )
        mapped = {str(ours): theirs for ours, theirs in names.items()}
        origins = trace(table.columns, table.attrs["renamed"], mapped)
        roles = named_alike(["period", "stock_return", "bond_return", *more])
        notes = [columns_note(Path(self.returns).name, roles, origins)]
        notes += reading_notes(table.attrs, list(table.columns))
        return table.assign(**{ours: table[theirs] for ours, theirs in mapped.items()}), notes


class LimitedStudy(ReturnsStudy):
    """The arguments of `limited_participation`, whose panel is `data`. The seed is 0."""

    method: Literal["limited_participation"]
    variant: Literal["limited", "unlimited", "constant-volatility"] = "limited"
    variance_proxy: Literal["current", "lagged"] = "current"
    copies: int = Field(default=5, ge=1)
    bootstrap: int | None = Field(default=None, ge=2)
    seed: int = Field(default=0, ge=0)

    def roles(self, table: pd.DataFrame) -> Roles:
        return named_alike(["household", "period", "consumption", "income"])

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> Estimate[Any]:
        from lifefolio.estimation.participation.estimator import limited_participation
        from lifefolio.estimation.participation.result import UncoveredEstimate

        assert data is not None
        keys = self.model_dump(include={"variant", "variance_proxy", "copies", "bootstrap", "seed"})
        returns, notes = self._returns()
        fit = limited_participation(data, returns, executor=executor, checkpoint=checkpoint, **keys)
        result = UncoveredEstimate.of(fit, data, returns)
        return replace(result, notes=(*result.notes, *notes))
