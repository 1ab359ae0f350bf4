"""The keys of a study by indirect inference on the life-cycle model."""

import dataclasses
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from lifefolio.calibrations.model import MODELS, Model, load_model
from lifefolio.core.errors import InputError, LifefolioWarning, warn
from lifefolio.core.settings import FileName, shipped_or_own
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.search import Bounds
from lifefolio.estimation.indirect.estimator import indirect_inference
from lifefolio.estimation.indirect.inference import IndirectEstimate
from lifefolio.estimation.indirect.summary import checked_auxiliaries, from_keys, load_summary
from lifefolio.estimation.study.roles import Roles, named_alike
from lifefolio.estimation.study.study_file import DesignKeys, Study, listed
from lifefolio.simulate.survey import Survey

_PASSED_ON = ("households", "seed", "weighting", "bootstrap", "searches", "max_steps")
_PORTFOLIO = {"bonds", "wealth", "share"}  # where absent, made from stocks and bonds or wealth


def _flattened(table: Any) -> Any:
    """Flatten nested tables, so that a dotted key means the same with and without quotes."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for name, value in table.items():
        inner = _flattened(value).items() if isinstance(value, Mapping) else [("", value)]
        for rest, item in inner:
            key = f"{name}.{rest}" if rest else name
            if key in flat:
                raise InputError(f"{key} is given twice. Keep one.")
            flat[key] = item
    return flat


_Dotted = Annotated[dict[str, Any], BeforeValidator(_flattened)]


class IndirectStudy(Study):
    """The arguments of `indirect_inference`. Those that are unset keep its defaults."""

    method: Literal["indirect_inference"] = "indirect_inference"
    model: FileName
    statistics: FileName | None = None
    households: int | None = Field(default=None, ge=2)
    seed: int | None = Field(default=None, ge=0)
    weighting: Literal["diagonal", "identity", "optimal"] | None = None
    bootstrap: int | None = Field(default=None, ge=20)
    searches: int | None = Field(default=None, ge=1)
    max_steps: int | None = Field(default=None, ge=1)
    set: _Dotted | None = None
    parameters: _Dotted
    start: _Dotted | None = None
    auxiliary: Annotated[tuple[dict[str, Any], ...], BeforeValidator(listed)] | None = None
    design: DesignKeys | None = None
    survey: Survey | None = None
    simulation: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.data is not None and self.statistics is not None:
            raise InputError("data and statistics are both given. Keep one.")
        bounds = Bounds.checked(self.parameters)
        if self.start is not None:
            bounds.scaled_start(self.start)
        for number, keys in enumerate(self.auxiliary or (), start=1):
            try:
                from_keys(keys)
            except InputError as error:
                reason = error.about(where="") if error.where == "auxiliary" else error
                raise InputError(f"in [[auxiliary]] number {number}, {reason}") from None
        return self

    @property
    def needs_data(self) -> bool:
        return self.statistics is None

    def inputs(self) -> list[Path]:
        named = (self.model, self.statistics)
        return [*super().inputs(), *(self.locate(name) for name in named if name is not None)]

    def roles(self, table: pd.DataFrame) -> Roles:
        chosen: Any = self.auxiliary
        if chosen is None and self.statistics is not None:
            chosen = load_summary(self.locate(self.statistics)).auxiliaries
        names = [name for each in checked_auxiliaries(chosen) for name in each.columns()]
        absent = set(names).difference(table.columns)
        if absent & _PORTFOLIO:
            names += ["stocks", "bonds" if "bonds" in table.columns else "wealth"]
        if "participates" in absent:
            names.append("stocks")
        design = self.design.roles(table) if self.design else []
        return named_alike(["household", "age", *names]) + design

    def load_model(self) -> Model:
        """Return the study's model with its `[set]` changes, before any estimation."""
        file = shipped_or_own(self.model, MODELS, "model", self.locate(self.model))
        with warnings.catch_warnings():
            if self.set:  # only the changed model's warnings matter
                warnings.simplefilter("ignore", LifefolioWarning)
            model = load_model(file)
        if not self.set:
            return model
        try:  # TOML has no null
            return model.replace({k: None if v == "none" else v for k, v in self.set.items()})
        except InputError as error:
            raise InputError(f"in [set], {error}") from None

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> IndirectEstimate:
        source: Any = data
        auxiliary, notes = self.auxiliary, []
        if self.statistics is not None and (data is None or auxiliary is None):
            stored = load_summary(self.locate(self.statistics))
            if data is None:
                source, weighted = (
                    stored,
                    "weighted" if stored.sampling.weighted else "not weighted",
                )
                notes = [f"The statistics of {Path(self.statistics).name} are {weighted}."]
                notes += [f"Source of the data: {stored.credit}"] if stored.credit else []
            else:  # other data, but the same statistics
                auxiliary = stored.auxiliaries
        given = {key: getattr(self, key) for key in _PASSED_ON if getattr(self, key) is not None}
        if data is not None and self.weight_column(data) is None:
            given["weights"] = False  # the study has warned of unused ones
        if self.design is not None and data is not None:
            given["design"] = self.design.argument(data)
        elif self.design is not None:
            unused = "[design] applies only to a table. Stored statistics keep their own errors."
            notes.append(warn(unused))
        result = indirect_inference(
            self.load_model(),
            source,
            self.parameters,
            auxiliary,
            start=self.start,
            survey=self.survey,
            simulation=self.simulation,
            executor=executor,
            checkpoint=checkpoint,
            **given,
        )
        return dataclasses.replace(result, notes=(*result.notes, *notes))
