"""The model: every number that the solver needs, checked once. Loading it, and showing it."""

import copy
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from lifefolio.calibrations import checks
from lifefolio.calibrations.shocks import premium_chain
from lifefolio.calibrations.tables import (
    PROFILE_KEYS,
    TABLES,
    Assets,
    Borrowing,
    Costs,
    Income,
    Lifecycle,
    Numerics,
    Preferences,
    Transfers,
    Type,
)
from lifefolio.core.errors import InputError, LifefolioWarning, suggest, whole_number
from lifefolio.core.settings import Settings, read_toml, shipped_files, shipped_or_own
from lifefolio.core.storage.files import PathLike
from lifefolio.core.text import html_table


class Model(Settings):
    """A household's problem. It has the tables and keys of a model file, and never changes."""

    lifecycle: Lifecycle | None = None
    preferences: Preferences
    income: Income = Income()
    assets: Assets
    costs: Costs = Costs()
    borrowing: Borrowing = Borrowing()
    transfers: Transfers = Transfers()
    numerics: Numerics = Numerics()
    types: Annotated[tuple[Type, ...], Field(max_length=1000)] = ()

    def __repr__(self) -> str:
        return f"<Model: {describe(self)}>"

    def __str__(self) -> str:
        return self.to_toml()

    def _repr_html_(self) -> str:
        return html_table(key_rows(self), ("Key", "Value"), describe(self))

    @property
    def has_costs(self) -> bool:
        """Whether holding stocks costs anything, for any type."""
        return any(kind.costs.per_period > 0 or kind.costs.entry > 0 for kind in self.kinds())

    @property
    def state_axes(self) -> dict[str, int]:
        """The number of values on each axis of the discrete state."""
        return {"income": self.income.chain_states, "factor": self.assets.factor_states}

    @property
    def states(self) -> int:
        """The number of discrete states: those of income times those of the return's factor."""
        return math.prod(self.state_axes.values())

    @property
    def premiums(self) -> tuple[float, ...]:
        """The expected excess return in each state of the factor, lowest first."""
        return tuple(premium_chain(self.assets, self.numerics).levels.tolist())

    @property
    def loan_return(self) -> float:
        """The gross rate on a loan, which is the bond's unless it is set."""
        return self.borrowing.loan_return or self.assets.bond_return

    @property
    def has_floors(self) -> bool:
        """Whether the least feasible cash depends on the worst shocks."""
        return any(
            kind.borrowing.is_allowed or kind.preferences.habit != 0 for kind in self.kinds()
        )

    @property
    def type_shares(self) -> tuple[float, ...]:
        """Each type's share of the population at the first age."""
        weights = [each.weight for each in self.types] or [1.0]
        return tuple(weight / sum(weights) for weight in weights)

    def kinds(self) -> tuple["Model", ...]:
        """Return the plain model of each type. A model without types is its own one kind."""
        return self._kinds if self.types else (self,)

    def for_type(self, type: int) -> "Model":
        """Return the plain model of one type, counted from 0."""
        index, kinds = whole_number("type", type, 0), self.kinds()
        if index >= len(kinds):
            raise InputError(
                f"type is {index}, but this model's types run from 0 to {len(kinds) - 1}."
            )
        return kinds[index]

    def get(self, key: str) -> Any:
        """Return the value of a dotted key such as "costs.entry", or None if it is unset.

        A number picks an item of a list, from 0. "types.1.costs.entry" is that type's cost, whether
        it is its own or the shared one.
        """
        found: Any = self
        names = _split(key)
        for depth, name in enumerate(names):
            if found is None:
                return None
            if isinstance(found, Type) and name in TABLES:
                found = self.kinds()[int(names[depth - 1])]
            if isinstance(found, tuple):
                found = found[_item(key, name, len(found))]
            elif isinstance(found, Mapping) and name in found:
                found = found[name]
            elif isinstance(found, Settings) and name in type(found).model_fields:
                found = getattr(found, name)
            else:
                raise self._not_a_key(key)
        return found

    def replace(self, changes: Mapping[str, Any]) -> "Model":
        """Return a copy with new values for dotted keys, checked again.

        None unsets a key, or removes a table. Setting one form of the age profile drops the others.
        """
        if not isinstance(changes, Mapping):
            raise InputError('The changes must be a dictionary, such as {"costs.entry": 0.1}.')
        return self._changed(self.to_dict(), changes)

    def to_dict(self) -> dict[str, Any]:
        keys = super().to_dict()
        for name in ("transfers", "types"):  # a model without them does not show them
            if getattr(self, name) == Model.model_fields[name].default:
                del keys[name]
        return keys

    def to_toml(self) -> str:
        """Return the text of a file that reads back as this model, with lists in full lines."""
        return re.sub(r"\[\n((?: +[-+.\de]+,\n)+)( *)\]", _filled, super().to_toml())

    def _changed(self, keys: dict[str, Any], changes: Mapping[str, Any]) -> "Model":
        for key, value in changes.items():
            *path, name = _split(key)
            table: Any = keys
            for part in path:
                is_list = isinstance(table, list)
                table = (
                    table[_item(key, part, len(table))] if is_list else table.setdefault(part, {})
                )
                if not isinstance(table, dict | list):
                    raise self._not_a_key(key)
            if isinstance(table, list):
                table[_item(key, name, len(table))] = value
            elif value is None:
                self.get(key)  # refuses a misspelt key
                table.pop(name, None)
            elif name.isdecimal():
                raise InputError(f"{key} is an item of a list that is not set. Set the whole list.")
            else:
                for other in PROFILE_KEYS if name in PROFILE_KEYS else ():
                    if changes.get(".".join([*path, other])) is None:
                        table.pop(other, None)
                table[name] = copy.deepcopy(dict(value)) if isinstance(value, Mapping) else value
        return Model(**keys)

    @cached_property
    def _kinds(self) -> tuple["Model", ...]:
        kinds = []
        for number, each in enumerate(self.types):
            shared = self.to_dict()
            del shared["types"]
            try:
                kinds.append(self._changed(shared, each.changes))
            except InputError as error:
                raise InputError(f"types.{number}: {error}") from None
        return tuple(kinds)

    def _not_a_key(self, key: str) -> InputError:
        return InputError(f"{key} is not a key. {suggest(key, self._dotted_keys())}")

    def _dotted_keys(self) -> list[str]:
        return [
            f"{name}.{key}"
            for name, table in self
            if isinstance(table, Settings)
            for key in type(table).model_fields
        ]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.types:  # only the types' own models need to make sense
            checks.check_types(self.types, self.lifecycle is not None)
            counts = [kind.income.chain_states for kind in self.kinds()]
            for number, count in enumerate(counts):
                if count != counts[0]:
                    raise InputError(
                        f"types.{number}.income.values has {count} states, but the first type has "
                        f"{counts[0]}. Give all types the same number."
                    )
            if counts[0] != self.income.chain_states:
                raise InputError(
                    f"income.values has {self.income.chain_states} states, but the types have "
                    f"{counts[0]}. Give it the same number."
                )
            return self
        years = 1 if self.lifecycle is None else self.lifecycle.years_per_period
        checks.check_scales(self.preferences, self.income, self.assets, years)
        checks.check_amounts(self.preferences, self.costs)
        checks.check_horizon(self.lifecycle, self.preferences, self.income)
        checks.check_chain(self.lifecycle, self.income, self.numerics)
        checks.check_limits_exist(self.lifecycle, self.preferences)
        checks.check_returns(self.assets, self.income, self.numerics)
        checks.check_borrowing(self.borrowing, self.assets, years)
        if checks.death_is_desirable(self.lifecycle, self.preferences):
            warnings.warn(
                "preferences: with risk_aversion and eis on the same side of 1, mortality and no "
                "bequest, these preferences make death desirable. Add a bequest, or change eis.",
                LifefolioWarning,
                stacklevel=2,
            )
        return self


def _filled(found: re.Match[str]) -> str:
    """Put several numbers on each line of a list, where the TOML writer puts one."""
    words, indent = " ".join(found[1].split()), found[2]
    if indent or len(words) < 70:  # a row of a table keeps to one line
        return f"[{words.rstrip(',')}]"
    lines = textwrap.wrap(words, 96, break_on_hyphens=False)
    return "[\n" + "".join(f"    {line}\n" for line in lines) + "]"


def _item(key: str, name: str, length: int) -> int:
    if not (name.isdecimal() and int(name) < length):
        items = f"items 0 to {length - 1}" if length else "no items"
        raise InputError(f"{key} is not a key: that list has {items}.")
    return int(name)


def _split(key: str) -> list[str]:
    if not isinstance(key, str):
        raise InputError(f'{key!r} is not a key. Give a dotted name such as "costs.entry".')
    return key.split(".")


DEFAULT_MODEL = "participation-cost"
MODELS = Path(__file__).parent / "models"


def shipped_models() -> dict[str, Path]:
    """Return the file of each shipped model by name."""
    return shipped_files(MODELS)


def load_model(source: PathLike) -> Model:
    """Load a shipped model by name, or a model file by path."""
    return Model.from_keys(read_toml(shipped_or_own(source, MODELS, "model")), str(source))


_FEATURES = (  # key, name, and the value at which it does nothing
    ("preferences.rank_weighting", "rank weighting", 1),
    ("preferences.habit", "habit", 0),
    ("borrowing.income_multiple", "credit over income", 0),
    ("borrowing.collateral", "collateral", 0),
    ("assets.crash_probability", "crash probability", 0),
    ("transfers.lump_sum", "lump sum", 0),
)
_LONGEST_LIST = 4


def describe(model: Model) -> str:
    """Return one sentence that says what kind of model this is."""
    life, kinds = model.lifecycle, model.kinds()
    preferences, costs = [kind.preferences for kind in kinds], [kind.costs for kind in kinds]
    horizon = f"Ages {life.first_age:g} to {life.last_age:g}" if life else "Infinite horizon"
    parts = [horizon, *([f"{len(kinds)} types"] if len(kinds) > 1 else [])]
    parts.append(f"risk aversion {_span([each.risk_aversion for each in preferences])}")
    if not all(each.is_expected_utility for each in preferences):
        parts.append(f"EIS {_span([each.elasticity for each in preferences])}")
    parts.append(f"discount factor {_span([each.discount_factor for each in preferences])}")
    parts.append(f"{model.income.kind} income")
    for key, name, neutral in _FEATURES:
        values = [kind.get(key) for kind in kinds]
        if not all(isinstance(value, int | float) for value in values):
            parts.append(f"internal {name}")
        elif any(value != neutral for value in values):
            parts.append(f"{name} {_span(values)}")
    if model.assets.factor_states > 1:
        parts.append("mean-reverting returns")
    by_name = {"per-period": [c.per_period for c in costs], "entry": [c.entry for c in costs]}
    parts += [
        f"{name} cost {_span(amounts)}" for name, amounts in by_name.items() if any(amounts)
    ] or ["no costs"]
    return ", ".join(parts) + "."


def key_rows(model: Model) -> list[tuple[str, str]]:
    """Return each dotted key that is set, with its value in brief."""
    return [(key, brief(value)) for key, value in _dotted(model.to_dict())]


def differing_keys(models: Sequence[Model]) -> list[list[str]]:
    """Return a row for each dotted key on which the models differ: the key, and its values."""
    keys = [dict(_dotted(model.to_dict())) for model in models]
    rows = []
    for key in dict.fromkeys(key for each in keys for key in each):
        values = [each.get(key) for each in keys]
        if any(value != values[0] for value in values):
            words = [brief(value) for value in values]
            rows.append([key + " (items differ)" * (len(set(words)) == 1), *words])
    return rows


def brief(value: object) -> str:
    """Return a key's value in a few characters. A long list gives only its length."""
    if isinstance(value, list | tuple):
        if len(value) > _LONGEST_LIST or any(isinstance(item, list | tuple) for item in value):
            return f"a list of {len(value)}"
        return f"[{', '.join(map(brief, value))}]"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{name}.")
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            for number, item in enumerate(value):
                yield from _dotted(item, f"{prefix}{name}.{number}.")
        else:
            yield prefix + name, value


def _span(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (min(values), max(values))))
