"""The tables of a model file, each with the checks that need no other table."""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any, ClassVar, Literal, NoReturn, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from lifefolio.calibrations import markov
from lifefolio.core.errors import InputError
from lifefolio.core.limits import MAX_AGES, MAX_GRID_POINTS, MAX_NODES, MAX_STATES
from lifefolio.core.settings import Correlation, NonNegative, Positive, Probability, Settings

PROFILE_KEYS = ("growth", "profile", "log_profile")
TABLES = ("lifecycle", "preferences", "income", "assets", "costs", "borrowing", "transfers")
"""The tables whose keys a type may override."""
_CHAIN_KEYS = ("persistence", "persistent_sd", "states")

Age = NonNegative
AGE_ROUNDING = 5e-3
"""The part of a period by which an age that is not whole may be off, as 65.083 is from 65 1/12."""


class Lifecycle(Settings):
    """Ages and mortality. A model without this table has an infinite horizon."""

    prefix: ClassVar[str] = "lifecycle."

    first_age: Annotated[int, Field(ge=0)] | Age
    last_age: Annotated[int, Field(ge=0)] | Age
    retirement_age: Annotated[int, Field(ge=0)] | Age | None = None
    survival: Probability | tuple[Probability, ...] = 1.0
    years_per_period: Annotated[int, Field(gt=0)] | Positive = 1

    @property
    def periods(self) -> int:
        """The number of ages in a full life."""
        return round(self._steps_to(self.last_age)) + 1

    @property
    def working_periods(self) -> int:
        """The number of ages before the pension."""
        if self.retirement_age is None:
            return self.periods
        return round(self._steps_to(self.retirement_age))

    @property
    def ages(self) -> NDArray[Any]:
        """Every age, as integers where they are whole."""
        ages = self.first_age + self.years_per_period * np.arange(self.periods)
        whole = self.first_age % 1 == 0 and self.years_per_period % 1 == 0
        return ages.astype(np.int64) if whole else np.round(ages, 9)

    @property
    def survival_by_age(self) -> NDArray[np.float64]:
        """The probability of reaching the next age, which is 0 at the last."""
        survival = np.zeros(self.periods)
        survival[:-1] = self.survival
        return survival

    def _steps_to(self, age: float) -> float:
        return (age - self.first_age) / self.years_per_period

    @model_validator(mode="before")
    @classmethod
    def _unround_the_step(cls, keys: Any) -> Any:
        """Read a step such as 0.0833333 as 1/12, where it would otherwise miss the last age."""
        names = ("first_age", "last_age", "years_per_period")
        given = [keys.get(name) if isinstance(keys, dict) else None for name in names]
        if not all(isinstance(each, int | float) and 0 <= each < 1e6 for each in given):
            return keys
        first, last, step = (float(each or 0) for each in given)
        if step < 1e-3 or abs(math.remainder((last - first) / step, 1)) <= 1e-6:
            return keys
        return keys | {"years_per_period": _fraction_written_as(step)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        span = f"{self.first_age:g} to {self.last_age:g}"
        if self.last_age < self.first_age:
            raise InputError(
                f"lifecycle.last_age is {self.last_age:g}, but must be at least "
                f"first_age, {self.first_age:g}."
            )
        if self._steps_to(self.last_age) >= MAX_AGES:
            raise InputError(
                f"lifecycle.last_age: ages {span} in steps of {self.years_per_period:g} make more "
                f"than {MAX_AGES} periods. Leave [lifecycle] out for an infinite horizon."
            )
        retirement = self.retirement_age
        if retirement is not None and not self.first_age <= retirement <= self.last_age:
            raise InputError(
                f"lifecycle.retirement_age is {retirement:g}, but life runs from {span}. "
                "Give an age in that range, or leave the key out for no retirement."
            )
        for key, age in (("last_age", self.last_age), ("retirement_age", retirement)):
            is_rounded = age is not None and (age % 1 != 0 or self.first_age % 1 != 0)
            tolerance = AGE_ROUNDING if is_rounded else 1e-6
            if age is not None and abs(math.remainder(self._steps_to(age), 1)) > tolerance:
                below = self.first_age + int(self._steps_to(age)) * self.years_per_period
                raise InputError(
                    f"lifecycle.{key} is {age:.10g}, but ages run from {self.first_age:.10g} in "
                    f"steps of {self.years_per_period:.10g}. "
                    f"Use {below:.10g} or {below + self.years_per_period:.10g}."
                )
        if isinstance(self.survival, tuple) and len(self.survival) != self.periods - 1:
            raise InputError(
                f"lifecycle.survival has {len(self.survival)} values, but ages {self.first_age:g} "
                f"to {self.last_age - self.years_per_period:g} need {self.periods - 1}."
            )
        return self


def _fraction_written_as(step: float) -> float:
    """Return the simple fraction of a year that `step` is, cut or rounded to 3 digits or more."""
    written = Decimal(f"{step:.7g}")  # single precision holds no more
    if len(written.as_tuple().digits) < 3:
        return step
    last_digit = 10.0 ** int(written.as_tuple().exponent)
    fractions = (round(12 * step) / 12, 1 / max(round(1 / step), 1))
    near = [each for each in fractions if abs(each - step) < last_digit]
    return near[0] if near else step


class InternalHabit(Settings):
    """A habit of one's own past consumption: H' = persistence·H + strength·C, in money."""

    prefix: ClassVar[str] = "preferences.habit."

    strength: Annotated[float, Field(ge=0, lt=1)]
    persistence: Annotated[float, Field(ge=0, lt=1)] = 0.0
    initial: NonNegative = 0.0


class Preferences(Settings):
    """Epstein-Zin preferences, which are expected utility while `eis` is unset."""

    prefix: ClassVar[str] = "preferences."

    risk_aversion: Annotated[float, Field(gt=0, le=200)]
    discount_factor: Positive
    eis: Annotated[float, Field(gt=0, le=100)] | None = None
    bequest: NonNegative = 0.0
    rank_weighting: Annotated[float, Field(ge=0.05, le=20)] = 1.0
    habit: NonNegative | InternalHabit = 0.0

    @property
    def elasticity(self) -> float:
        """The elasticity of intertemporal substitution in force."""
        return 1 / self.risk_aversion if self.eis is None else self.eis

    @property
    def is_expected_utility(self) -> bool:
        """Whether the elasticity is the inverse of risk aversion."""
        return self.eis is None or abs(self.eis * self.risk_aversion - 1) < 1e-14


class Income(Settings):
    """Labour income and the pension."""

    prefix: ClassVar[str] = "income."

    kind: Literal["permanent", "persistent", "markov"] = "permanent"
    growth: Positive | None = None
    profile: Annotated[tuple[Positive, ...], Field(min_length=1)] | None = None
    log_profile: Annotated[tuple[float, ...], Field(min_length=1)] | None = None
    permanent_sd: NonNegative = 0.0
    transitory_sd: NonNegative = 0.0
    centering: Literal["level", "log", "none"] = "level"
    replacement_rate: NonNegative | None = None
    disaster_probability: Annotated[float, Field(ge=0, lt=1)] = 0.0
    disaster_income: NonNegative = 0.0
    persistence: Annotated[float, Field(gt=-1, lt=1)] | None = None
    persistent_sd: NonNegative | None = None
    initial_sd: NonNegative | None = None
    states: Annotated[int, Field(ge=1, le=MAX_STATES)] | None = None
    values: tuple[Any, ...] | None = None
    transitions: tuple[Any, ...] | None = None
    first_probabilities: tuple[Any, ...] | None = None
    transitory_values: tuple[Any, ...] | None = None
    transitory_probabilities: tuple[Any, ...] | None = None

    @property
    def chain_states(self) -> int:
        """The number of states of η, whatever the kind."""
        return len(self.first_probabilities or ()) or self.states or 1

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Show a table of numbers by its shape, and leave out the lists that are not set."""
        for key, value in super().__repr_args__():
            if key not in markov.DEPTHS or np.ndim(value) == 1:
                yield key, value
            elif value is not None:
                yield key, f"<{' × '.join(map(str, np.shape(value)))} numbers>"

    @field_validator(*markov.DEPTHS)
    @classmethod
    def _check_lists(cls, value: Any, info: ValidationInfo) -> Any:
        return markov.checked_lists(str(info.field_name), value)

    def _check_markov(self) -> None:
        for key in ("values", "transitions", "first_probabilities"):
            if getattr(self, key) is None:
                raise InputError(
                    f"income.{key} is missing. Markov income needs values, transitions and "
                    "first_probabilities."
                )
        states = np.shape(self.values or ())[-1]
        sizes = {
            "transitions": np.shape(self.transitions or ())[-2:],
            "first_probabilities": (self.chain_states,),
            "states": (self.states or states,),
        }
        for key, size in sizes.items():
            if set(size) != {states}:
                raise InputError(
                    f"income.{key} is for {' × '.join(map(str, size))} states, but income.values "
                    f"has {states}. Give each the same number."
                )
        shocks, probabilities = self.transitory_values, self.transitory_probabilities
        if shocks is not None and self.transitory_sd > 0:
            raise InputError(
                "income.transitory_values and income.transitory_sd both set the transitory shock. "
                "Keep one."
            )
        if probabilities is not None and np.shape(probabilities)[-1] != np.shape(shocks or ())[-1]:
            raise InputError(
                f"income.transitory_probabilities has {np.shape(probabilities)[-1]} values in a "
                f"list, but income.transitory_values has {np.shape(shocks or ())[-1]}. Give one "
                "for each."
            )

    @model_validator(mode="after")
    def _check(self) -> Self:
        profiles = [key for key in PROFILE_KEYS if getattr(self, key) is not None]
        if len(profiles) > 1:
            raise InputError(
                f"income.{profiles[0]} and income.{profiles[1]} both set the age profile. Keep one."
            )
        for key in (*_CHAIN_KEYS, "initial_sd", *markov.DEPTHS):
            kind = "markov" if key in markov.DEPTHS else "persistent"
            fits = self.kind == kind or (self.kind, key) == ("markov", "states")
            if not fits and getattr(self, key) is not None:
                raise InputError(
                    f'income.{key} needs kind = "{kind}". Set that, or remove the key.'
                )
        if self.kind == "markov":
            self._check_markov()
        elif self.centering == "none":
            raise InputError('income.centering = "none" needs kind = "markov". Use "log".')
        for key in _CHAIN_KEYS:
            if self.kind == "persistent" and getattr(self, key) is None:
                raise InputError(
                    f"income.{key} is missing. Persistent income needs {', '.join(_CHAIN_KEYS)}."
                )
        if self.kind != "permanent" and self.permanent_sd > 0:
            raise InputError(
                f"income.permanent_sd is {self.permanent_sd:g}, but {self.kind} income has no "
                'permanent shock. Remove it, or use kind = "permanent".'
            )
        if self.disaster_income > 1:
            raise InputError(
                f"income.disaster_income is {self.disaster_income:g}, but must be at most 1: "
                "it is a fraction of normal income."
            )
        return self


class MeanReversion(Settings):
    """An AR(1) factor about `equity_premium` that is the next period's expected excess return."""

    prefix: ClassVar[str] = "assets.mean_reversion."

    persistence: Annotated[float, Field(gt=-1, lt=1)]
    sd: Annotated[float, Field(ge=0, le=3)]
    correlation: Correlation = 0.0
    states: Annotated[int, Field(ge=1, le=MAX_STATES)] = 10


class Assets(Settings):
    """The bond and the stock."""

    prefix: ClassVar[str] = "assets."

    bond_return: Positive
    equity_premium: float
    stock_sd: NonNegative
    distribution: Literal["lognormal", "normal"] = "lognormal"
    permanent_correlation: Correlation = 0.0
    transitory_correlation: Correlation = 0.0
    crash_probability: Annotated[float, Field(ge=0, lt=1)] = 0.0
    crash_return: Positive | None = None
    mean_reversion: MeanReversion | None = None

    @property
    def mean_return(self) -> float:
        """The stock's mean gross return outside a crash."""
        return self.bond_return + self.equity_premium

    @property
    def factor_states(self) -> int:
        """The number of states of the factor that predicts returns."""
        return 1 if self.mean_reversion is None else self.mean_reversion.states

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.crash_probability > 0 and self.crash_return is None:
            raise InputError(
                "assets.crash_return is missing. Give the gross return in a crash, such as 0.5."
            )
        return self


class Costs(Settings):
    """What holding stocks costs, in the solver's units."""

    prefix: ClassVar[str] = "costs."

    per_period: NonNegative = 0.0
    entry: NonNegative = 0.0


class Borrowing(Settings):
    """Bonds ≥ −(income_multiple × permanent income + collateral × stocks)."""

    prefix: ClassVar[str] = "borrowing."

    income_multiple: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    collateral: Probability = 0.0
    loan_return: Positive | None = None
    short_sales: bool = False

    @property
    def is_allowed(self) -> bool:
        """Whether bonds can be negative."""
        return self.income_multiple > 0 or self.collateral > 0 or self.short_sales

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.short_sales and (self.income_multiple > 0 or self.collateral > 0):
            raise InputError(
                "borrowing.short_sales lifts all bounds, so income_multiple and collateral would "
                "do nothing. Set it to false, or remove them."
            )
        return self


class Transfers(Settings):
    """What the household receives besides its income, in the solver's units."""

    prefix: ClassVar[str] = "transfers."

    lump_sum: Annotated[float, Field(ge=0, le=1e12)] = 0.0


class Numerics(Settings):
    """How the model is solved. Unset keys follow the model."""

    prefix: ClassVar[str] = "numerics."

    method: Literal["euler", "value"] | None = None
    nodes: Annotated[int, Field(ge=1, le=MAX_NODES)] = 7
    quadrature: Literal["gauss-hermite", "binomial", "equiprobable"] = "gauss-hermite"
    chain: Literal["rouwenhorst", "tauchen", "tauchen-hussey", "equiprobable"] = "rouwenhorst"
    interpolation: Literal["cubic", "linear"] = "cubic"
    grid_points: Annotated[int, Field(ge=5, le=MAX_GRID_POINTS)] | None = None
    grid_max: Annotated[float, Field(ge=1e-9, le=1e18)] | None = None
    grid_scale: Annotated[float, Field(ge=1e-18, le=1e18)] | None = None
    tolerance: Annotated[float, Field(ge=1e-10, le=0.01)] = 1e-6
    max_iterations: Annotated[int, Field(ge=1, le=1_000_000)] = 20_000


class _FrozenDict(dict[str, Any]):
    """A dictionary that cannot change, and so can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _FrozenDict, (dict(self),)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("A model never changes. Use model.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


_Keys = Annotated[dict[str, Any], AfterValidator(_FrozenDict)]


class Type(Settings):
    """One type: its relative weight, the keys in which it differs, and what a survey sees of it."""

    prefix: ClassVar[str] = "types."

    weight: NonNegative
    traits: Annotated[dict[str, bool | int | float | str], AfterValidator(_FrozenDict)] | None = (
        None
    )
    lifecycle: _Keys | None = None
    preferences: _Keys | None = None
    income: _Keys | None = None
    assets: _Keys | None = None
    costs: _Keys | None = None
    borrowing: _Keys | None = None
    transfers: _Keys | None = None

    @property
    def changes(self) -> dict[str, Any]:
        """The overrides, by dotted key."""
        return {
            f"{table}.{key}": value
            for table in TABLES
            for key, value in (getattr(self, table) or {}).items()
        }

    @model_validator(mode="before")
    @classmethod
    def _nest(cls, keys: Any) -> Any:
        """Read "costs.entry" in quotes as TOML reads it without them."""
        if not isinstance(keys, dict):
            return keys
        nested = {key: value for key, value in keys.items() if "." not in key}
        for key in (key for key in keys if "." in key):
            table, _, name = key.partition(".")
            if not isinstance(nested.get(table, {}), dict) or name in nested.get(table, {}):
                raise InputError(f"types.{key} is given twice. Keep one.")
            nested[table] = {**nested.get(table, {}), name: keys[key]}
        return nested
