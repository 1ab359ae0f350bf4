"""What indirect inference needs of its statistics.

An `Auxiliary` is what the user asks for. The data fix its details, such as age groups or an
auxiliary estimate, in a small state. With that state it becomes a `Measure` of any panel.
A user's own statistics, `Function` and `Scores`, follow the two as their simplest examples.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.bootstrap import resample
from lifefolio.estimation.indirect.panels import Sampling

State = dict[str, Any]
Resampler = Callable[[Integers], Floats]
PanelFunction = Callable[[pd.DataFrame], pd.Series]
ScoreFunction = Callable[[pd.DataFrame, pd.Series], pd.Series]


class Label(NamedTuple):
    """A statistic's name, and its profile and age if it can be plotted."""

    name: str
    profile: str | None = None
    age: float = math.nan


class Measure(ABC):
    """A list of statistics. It holds no rows of the data, and pickles."""

    labels: list[Label]
    whole_lives: ClassVar[bool] = False
    """Whether it takes every simulated row and weights it, and so needs no schedule of waves."""
    reweights: ClassVar[bool] = True
    """Whether a resample is a mere sum, with neither a copy of the rows nor a fit."""
    copies_rows: ClassVar[bool] = False
    """Whether a resample copies households, whose counts must then be whole."""

    @abstractmethod
    def of(self, panel: pd.DataFrame) -> Floats:
        """Return the statistics of a simulated panel."""

    @abstractmethod
    def resampler(self, panel: pd.DataFrame, households: int, simulated: bool) -> Resampler:
        """Return the statistics as a function of how often each household is drawn."""

    def observed(self, data: pd.DataFrame, households: int) -> Floats:
        """Return the statistics of the data. NaN marks one that the data cannot give."""
        return self.resampler(data, households, False)(np.ones(households, np.int64))


class Auxiliary(ABC):
    """A kind of statistics. Subclasses are frozen dataclasses."""

    kind: ClassVar[str]
    built_in: ClassVar[bool] = True
    needs_waves: ClassVar[bool] = True

    def columns(self) -> tuple[str, ...]:
        """Return the columns in which a row must have a value."""
        return ()

    def age_range(self) -> tuple[float, float]:
        """Return the youngest and the oldest age that it reads."""
        return -math.inf, math.inf

    @abstractmethod
    def prepare(self, data: pd.DataFrame) -> tuple[State, tuple[str, ...]]:
        """Return what the data fix, as values that JSON can hold, and notes for the user."""

    def suited_to(self, sample: pd.DataFrame, state: State) -> tuple[State, tuple[str, ...]]:
        """Adapt the state to the size of the `sample`: the data, or one of their implicates."""
        return state, ()

    @abstractmethod
    def measure(self, state: State, sampling: Sampling) -> Measure:
        """Return the statistics that a state calls for."""

    def to_dict(self) -> dict[str, Any]:
        """Return the `kind` and the keyword arguments that are set. A function cannot be kept."""
        keys = dataclasses.asdict(self) if self.built_in else {}  # type: ignore[call-overload]
        return {"kind": self.kind} | {key: item for key, item in keys.items() if item is not None}


@dataclass(frozen=True)
class Function(Auxiliary):
    """The statistics that a function returns, matched by their labels."""

    kind: ClassVar[str] = "function"
    built_in: ClassVar[bool] = False

    function: PanelFunction

    def prepare(self, data: pd.DataFrame) -> tuple[State, tuple[str, ...]]:
        return {"names": list(_labelled(self.function(_copied(data))))}, ()

    def measure(self, state: State, sampling: Sampling) -> Measure:
        return _FunctionValues(self.function, state["names"], sampling.weighted)


@dataclass(frozen=True)
class Scores(Auxiliary):
    """An auxiliary model in score form: Czellar, Garcia and Le Grand (2022), eqs. 3.8 to 3.12.

    `fit(data)` returns the auxiliary estimate as a Series, and is called once. `score(panel,
    estimate)` returns the panel's mean score there, as a Series.
    """

    kind: ClassVar[str] = "scores"
    built_in: ClassVar[bool] = False

    fit: PanelFunction
    score: ScoreFunction

    def __post_init__(self) -> None:
        for name in ("fit", "score"):
            if not callable(getattr(self, name)):
                raise InputError(f"{name} is {getattr(self, name)!r:.60}, but must be a function.")

    def prepare(self, data: pd.DataFrame) -> tuple[State, tuple[str, ...]]:
        fitted = self.fit(_copied(data))
        values = list(_labelled(fitted).values())
        if not np.isfinite(values).all():
            raise InputError(f"Scores: fit returned {values!r:.80}, but all must be finite.")
        terms = [term if isinstance(term, int) else _text(term) for term in fitted.index.tolist()]
        names = _labelled(self.score(_copied(data), pd.Series(values, terms)))
        return {"terms": terms, "estimate": values, "names": list(names)}, ()

    def measure(self, state: State, sampling: Sampling) -> Measure:
        estimate = pd.Series(state["estimate"], state["terms"])
        return _FunctionValues(
            partial(_score, self.score, estimate), state["names"], sampling.weighted
        )


class _FunctionValues(Measure):
    reweights: ClassVar[bool] = False
    copies_rows: ClassVar[bool] = True

    def __init__(self, function: PanelFunction, names: list[str], weighted: bool) -> None:
        self._function, self._weighted = function, weighted
        self.labels = [Label(name) for name in names]

    def of(self, panel: pd.DataFrame) -> Floats:
        if not self._weighted:  # as in the data
            panel = panel.drop(columns="weight", errors="ignore")
        found = _labelled(self._function(_copied(panel)))
        return np.array([found.get(label.name, np.nan) for label in self.labels])

    def resampler(self, panel: pd.DataFrame, households: int, simulated: bool) -> Resampler:
        codes = panel["household"].to_numpy()
        return lambda counts: self.of(resample(panel, codes, counts))


def _score(score: ScoreFunction, estimate: pd.Series, panel: pd.DataFrame) -> pd.Series:
    return score(panel, estimate.copy())


def _copied(panel: pd.DataFrame) -> pd.DataFrame:
    """Return a table that a function may change. From pandas 3, a change makes its own copy."""
    return panel.copy(deep=int(pd.__version__.partition(".")[0]) < 3)


def _labelled(found: object) -> dict[str, float]:
    if not isinstance(found, pd.Series):
        raise InputError(
            f"auxiliary returned a {type(found).__name__}, but must return a pandas Series "
            "with one labelled number per statistic."
        )
    names = [_text(label) for label in found.index]
    if len(set(names)) < len(names):
        name = next(name for name in names if names.count(name) > 1)
        raise InputError(f"auxiliary returned {name} twice. Give each statistic its own label.")
    try:
        return dict(zip(names, found.to_numpy(dtype=float, na_value=np.nan).tolist(), strict=True))
    except (TypeError, ValueError) as error:
        raise InputError(f"auxiliary must return numbers only ({error}).") from None


def _text(label: object) -> str:
    """Write a label so that the data's age 30.0 and the model's age 30 are the same."""
    if isinstance(label, tuple):
        return " ".join(map(_text, label))
    return f"{label:.12g}" if isinstance(label, float) else str(label)
