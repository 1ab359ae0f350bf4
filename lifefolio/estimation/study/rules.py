"""A study of the semi-structural model of portfolio rules."""

from concurrent.futures import Executor
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal

import pandas as pd
from pydantic import BeforeValidator, Field

from lifefolio.core.settings import Settings
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.earnings.estimator import fit_earnings
from lifefolio.estimation.holdings.rules.effects import VARIABLES
from lifefolio.estimation.holdings.rules.estimator import portfolio_rules
from lifefolio.estimation.holdings.rules.result import RulesEstimate
from lifefolio.estimation.study.base import Products, Study

PATHS = 50_000
PREMIUM = 0.04


@lru_cache(maxsize=1)  # the file and the report share it, and bands take long
def derivatives(result: RulesEstimate) -> pd.DataFrame:
    """Return the derivatives in every variable, by ranks of wealth and age."""
    return pd.concat({name: result.derivatives(name) for name in VARIABLES}, names=["variable"])


@lru_cache(maxsize=1)
def responses(result: RulesEstimate) -> pd.DataFrame:
    """Return responses by rank and shock, from age 35 if the data go on for long enough after."""
    ages = result.observed()["age"]
    age = 35 if ages.min() <= 35 <= ages.median() else float(ages.min())
    tables = {
        (rank, shock): result.impulse_response(shock, rank, age=age, paths=PATHS)
        for rank in (0.1, 0.5, 0.9)
        for shock in (0.1, 0.9)
    }
    return pd.concat(tables, names=["rank", "shock"])


def _named(value: Any) -> Any:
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

    products: ClassVar[Products] = {
        "headline.csv": lambda result: result.headline().reset_index(),
        "chains.csv": lambda result: result.chains.reset_index(),
        "derivatives.csv": lambda result: derivatives(result).reset_index(),
        "responses.csv": lambda result: responses(result).reset_index(),
        "implied-shares.csv": lambda result: result.implied_shares().reset_index(names="statistic"),
        "cost-bounds.csv": lambda result: result.cost_bounds(PREMIUM).reset_index(),
    }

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

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> RulesEstimate:
        assert data is not None
        keys = self.model_dump(exclude_none=True, exclude={*Study.model_fields, "estimator"})
        first = keys.pop("process", {})
        process = first.pop("kind", None)
        if first:
            shared = keys.keys() & {"household", "age", "wave", "earnings", "seed"}
            process = fit_earnings(data, process, **first, **{key: keys[key] for key in shared})
        return portfolio_rules(
            data, process, method=self.estimator, executor=executor, checkpoint=checkpoint, **keys
        )
