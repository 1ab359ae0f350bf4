"""The types of a mixed population."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, NoReturn

from pydantic import AfterValidator, model_validator

from lifefolio.core.errors import InputError
from lifefolio.core.settings import NonNegative, Settings

TABLES = ("lifecycle", "preferences", "income", "assets", "costs", "borrowing")

# Types share one panel and one file, so they share its ages, states and units.
_SHARED = (
    "lifecycle.first_age",
    "lifecycle.last_age",
    "lifecycle.years_per_period",
    "income.kind",
    "income.states",
    "assets.mean_reversion",
    "borrowing.short_sales",
)
_TAKEN = (
    "household age permanent_income income cash consumption stocks bonds cost share desired_share "
    "participates stock_return state type weight wealth"
)


class _Frozen(dict[str, Any]):
    """A dictionary that cannot change, and so can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Frozen, (dict(self),)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("A model never changes. Use model.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


_Keys = Annotated[dict[str, Any], AfterValidator(_Frozen)]


class Type(Settings):
    """One type: its relative weight, the keys in which it differs, and what a survey sees of it."""

    prefix: ClassVar[str] = "types."

    weight: NonNegative
    traits: Annotated[dict[str, bool | int | float | str], AfterValidator(_Frozen)] | None = None
    lifecycle: _Keys | None = None
    preferences: _Keys | None = None
    income: _Keys | None = None
    assets: _Keys | None = None
    costs: _Keys | None = None
    borrowing: _Keys | None = None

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


def check_types(types: Sequence[Type], has_ages: bool) -> None:
    """Check what the types must have in common."""
    if not sum(each.weight for each in types) > 0:
        raise InputError("types.weight is 0 for every type. Give at least one a positive weight.")
    for number, each in enumerate(types):
        for key in each.changes:
            is_table = isinstance(each.changes[key], dict)
            if (
                key.startswith(_SHARED)
                or is_table
                or (key.startswith("lifecycle.") and not has_ages)
            ):
                raise InputError(f"types.{number}.{key} must be the same for all. Set {key} alone.")
        _check_traits(number, each.traits or {}, types[0].traits or {})


def _check_traits(number: int, traits: dict[str, Any], first: dict[str, Any]) -> None:
    """Check that a type's traits and the first type's can share the columns of a saved panel."""
    for name in sorted(traits.keys() ^ first.keys()):
        raise InputError(
            f"types.{0 if name in traits else number}.traits.{name} is missing. "
            "Give every type the same traits."
        )
    for name, value in traits.items():
        if name in _TAKEN.split() or not name.isidentifier():
            raise InputError(
                f"types.{number}.traits.{name} cannot name a column of the panel. Use a new "
                "name of letters, digits and underscores."
            )
        if _kind(value) != _kind(first[name]):
            raise InputError(
                f"types.{number}.traits.{name} is {value!r}, but {first[name]!r} for the first "
                "type. Use numbers for all types, or text for all, or true and false for all."
            )
        if isinstance(value, str) and not value.strip():
            raise InputError(
                f"types.{number}.traits.{name} is empty, which a saved panel could not tell "
                "from a missing value. Give it a word."
            )
        if isinstance(value, int) and abs(value) >= 2**63:
            raise InputError(
                f"types.{number}.traits.{name} is too large for a column of whole numbers. "
                "Give it as text."
            )


def _kind(trait: float | str) -> type:
    """The kind of column that holds a trait: whole numbers and fractions share one."""
    return type(trait) if isinstance(trait, bool | str) else float
