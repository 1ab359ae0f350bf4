"""The model: every number that the solver needs, checked once."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from lifefolio.calibrations import checks
from lifefolio.calibrations.tables import (
    PROFILE_KEYS,
    Assets,
    Costs,
    Income,
    Lifecycle,
    Numerics,
    Preferences,
)
from lifefolio.core.errors import InputError, LifefolioWarning, suggest
from lifefolio.core.settings import Settings


class Model(Settings):
    """A household's problem. It has the tables and keys of a model file, and never changes."""

    lifecycle: Lifecycle | None = None
    preferences: Preferences
    income: Income = Income()
    assets: Assets
    costs: Costs = Costs()
    numerics: Numerics = Numerics()

    @property
    def has_costs(self) -> bool:
        """Whether holding stocks costs anything."""
        return self.costs.per_period > 0 or self.costs.entry > 0

    def get(self, key: str) -> Any:
        """Return the value of a dotted key such as "costs.entry", or None if it is unset."""
        found: Any = self
        for name in _split(key):
            if found is None:
                return None
            names = list(type(found).model_fields) if isinstance(found, Settings) else []
            if name not in names:
                raise InputError(f"{key} is not a key. {suggest(key, self._dotted_keys())}")
            found = getattr(found, name)
        return found

    def replace(self, changes: Mapping[str, Any]) -> "Model":
        """Return a copy with new values for dotted keys, checked again.

        None unsets a key, or removes a table. Setting one form of the age profile drops the others.
        """
        if not isinstance(changes, Mapping):
            raise InputError('The changes must be a dictionary, such as {"costs.entry": 0.1}.')
        keys = self.to_dict()
        if any(changes.get(f"income.{key}") is not None for key in PROFILE_KEYS):
            for key in PROFILE_KEYS:
                keys["income"].pop(key, None)
        for key, value in changes.items():
            *path, name = _split(key)
            table = keys
            for part in path:
                table = table.setdefault(part, {})
                if not isinstance(table, dict):
                    raise InputError(f"{key} is not a key. {suggest(key, self._dotted_keys())}")
            if value is None:
                self.get(key)  # refuses a misspelt key
                table.pop(name, None)
            else:
                table[name] = dict(value) if isinstance(value, Mapping) else value
        return Model(**keys)

    def _dotted_keys(self) -> list[str]:
        return [
            f"{name}.{key}"
            for name, table in self
            if isinstance(table, Settings)
            for key in type(table).model_fields
        ]

    @model_validator(mode="after")
    def _check(self) -> Self:
        years = 1 if self.lifecycle is None else self.lifecycle.years_per_period
        checks.check_scales(self.preferences, self.income, self.assets, years)
        checks.check_horizon(self.lifecycle, self.preferences, self.income)
        checks.check_limits_exist(self.lifecycle, self.preferences)
        checks.check_returns(self.assets, self.income, self.numerics)
        if checks.death_is_desirable(self.lifecycle, self.preferences):
            warnings.warn(
                "preferences: with risk_aversion and eis on the same side of 1, mortality and no "
                "bequest, these preferences make death desirable. Add a bequest, or change eis.",
                LifefolioWarning,
                stacklevel=2,
            )
        return self


def _split(key: str) -> list[str]:
    if not isinstance(key, str):
        raise InputError(f'{key!r} is not a key. Give a dotted name such as "costs.entry".')
    return key.split(".")
