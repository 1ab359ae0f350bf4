"""Which keys each solver, simulator and translator of models takes.

A key that is off its default, and that a consumer does not list, is refused by name. So a key that
is added to the schema is refused everywhere until somebody has seen to it and listed it here. To
list a key says that the consumer acts on it, or that it has no bearing on the consumer's answer.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from types import NoneType
from typing import Any, Literal, get_args

from lifefolio.calibrations.model import Model, brief
from lifefolio.calibrations.tables import PROFILE_KEYS
from lifefolio.core.errors import InputError
from lifefolio.core.settings import Settings


def _keys(table: str, names: str) -> frozenset[str]:
    return frozenset(f"{table}.{name}" for name in names.split())


_SHARED = frozenset({"types"}).union(
    _keys("lifecycle", "first_age last_age retirement_age survival years_per_period"),
    _keys("preferences", "risk_aversion discount_factor eis bequest"),
    _keys("income", "kind growth profile log_profile centering replacement_rate"),
    _keys("income", "permanent_sd transitory_sd disaster_probability disaster_income"),
    _keys("income", "persistence persistent_sd initial_sd states"),
    _keys("income", "values transitions first_probabilities"),
    _keys("income", "transitory_values transitory_probabilities"),
    _keys("assets", "bond_return equity_premium stock_sd distribution"),
    _keys("assets", "permanent_correlation transitory_correlation crash_return"),
    _keys("borrowing", "loan_return"),  # which has no bearing without credit
    _keys("transfers", "lump_sum"),
    _keys("numerics", "method nodes quadrature chain interpolation tolerance max_iterations"),
    _keys("numerics", "grid_points grid_max grid_scale"),
)
_CRASHES = _keys("assets", "crash_probability")
_FACTOR = _keys("assets.mean_reversion", "persistence sd correlation states")
_COSTS = _keys("costs", "per_period entry")
_CREDIT = _keys("borrowing", "income_multiple collateral")
_SHORT_SALES = _keys("borrowing", "short_sales")
_RANK = _keys("preferences", "rank_weighting")
_HABIT = _keys("preferences", "habit")
_INTERNAL_HABIT = _keys("preferences.habit", "strength persistence initial")

_BY_EULER = _SHARED | _CRASHES | _FACTOR | _COSTS
_ON_A_GRID = _BY_EULER | _CREDIT | _RANK | _HABIT
_ANYWHERE = _ON_A_GRID | _SHORT_SALES | _INTERNAL_HABIT

AMOUNTS_PER_PERIOD = ("costs.per_period", "preferences.habit", "transfers.lump_sum")
"""The amounts for each period, which a longer period adds up."""
IN_SOLVER_UNITS = (*AMOUNTS_PER_PERIOD, "costs.entry")
"""The keys that are in the solver's units, and so change with those units."""


@dataclass(frozen=True, eq=False)
class Consumer:
    """Something that reads a model, with the keys that it takes.

    `reasons` has the message for a key, or for all keys of a table, that needs its own advice.
    """

    name: str
    keys: frozenset[str]
    reasons: Mapping[str, str] = field(default_factory=dict)

    def refused(self, table: Settings) -> dict[str, Any]:
        """Return the keys that are off their defaults, for any type, and are not taken."""
        found: dict[str, Any] = {}
        for kind in table.kinds() if isinstance(table, Model) else [table]:
            for key, default in _unlisted(self, type(kind)):
                value = _value(kind, key)
                if value is not None and value != default:
                    found.setdefault(key, value)
        return found

    def require(self, table: Settings) -> None:
        """Refuse by name a model, or one table of a model, that has a key which is not taken."""
        for key, value in self.refused(table).items():
            usual = "{key} is {value}, which {name} does not take. Leave the key out."
            reason = self.reasons.get(key) or self.reasons.get(key.rpartition(".")[0], usual)
            raise InputError(reason.format(key=key, value=brief(value), name=self.name))


def schema_keys(table: type[Settings] = Model, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every dotted key of the schema, with its default."""
    for name, info in table.model_fields.items():
        forms = [each for each in get_args(info.annotation) if each is not NoneType]
        if name == "types" or not forms:
            forms = [info.annotation]
        inner = [each for each in forms if isinstance(each, type) and issubclass(each, Settings)]
        if len(inner) < len(forms):  # `habit` is a number or a table
            yield prefix + name, info.default
        for each in inner:
            yield from schema_keys(each, f"{prefix}{name}.")


@cache
def _unlisted(consumer: Consumer, table: type[Settings]) -> list[tuple[str, Any]]:
    return [pair for pair in schema_keys(table, table.prefix) if pair[0] not in consumer.keys]


def _value(table: Settings, key: str) -> Any:
    """Return a key's value, or None where it is unset, or is a table whose own keys count."""
    value: Any = table
    for name in key.removeprefix(table.prefix).split("."):
        value = getattr(value, name) if isinstance(value, Settings) else None
    return None if isinstance(value, Settings) else value


_ONLY_THE_TREE = {
    "borrowing.short_sales": (
        "borrowing.short_sales is true, which only the event tree takes. Use lf.solve_tree, or "
        "set it to false and give borrowing.income_multiple and collateral."
    ),
    "preferences.habit.strength": (
        "preferences.habit is internal, which only the event tree takes. Use lf.solve_tree, "
        "or give an external habit as one number."
    ),
}
_NO_COSTS = "{key} is {value}, but the event tree takes no costs. Set it to 0, or use lf.solve."
_NOT_OVER_LONG_PERIODS = {
    "assets.crash_probability": "{key} has no counterpart over long periods. Remove it.",
    "assets.mean_reversion": (
        "assets.mean_reversion has no counterpart over long periods. Remove it."
    ),
    "preferences.habit": "An internal habit has no counterpart over long periods. Remove it.",
}

EULER_SOLVER = Consumer("the Euler-equation solver", _BY_EULER)
VALUE_SOLVER = Consumer("the value-function solver", _ON_A_GRID, _ONLY_THE_TREE)
EVENT_TREE = Consumer("the event tree", _ANYWHERE - _COSTS, {"costs": _NO_COSTS})
EULER_ERRORS = Consumer(
    "euler_errors",
    _ON_A_GRID - _RANK,
    {
        "preferences.rank_weighting": (
            "{key} puts kinks into utility, at which no Euler equation holds. "
            "Use lf.check, which compares grids."
        )
    },
)
SIMULATOR = Consumer("the simulator", _ON_A_GRID, _ONLY_THE_TREE)
DISTRIBUTION = Consumer("the distribution", _ON_A_GRID, _ONLY_THE_TREE)
PRECAUTIONARY_EFFECTS = Consumer("precautionary_effects", _ANYWHERE)
WITH_EARNINGS = Consumer("with_earnings", _ANYWHERE)
COMPOUND_INCOME = Consumer("compound_income", _ANYWHERE)
COMPOUND_MODEL = Consumer(
    "a model of longer periods",
    _ANYWHERE - _CRASHES - _FACTOR - _INTERNAL_HABIT,
    _NOT_OVER_LONG_PERIODS,
)


def beyond_the_euler_solver(model: Model) -> list[str]:
    """Return the features in use that the Euler-equation solver does not take."""
    keys = EULER_SOLVER.refused(model)
    return list(dict.fromkeys("borrowing" if key in _CREDIT else key for key in keys))


def method_of(model: Model) -> Literal["euler", "value"]:
    """Return the user's choice of grid solver, or else the faster one that takes the model."""
    return model.numerics.method or ("value" if EULER_SOLVER.refused(model) else "euler")


def needs_the_tree(model: Model) -> bool:
    """Say whether the model has a feature that no grid solver takes."""
    return bool(VALUE_SOLVER.refused(model))


def check_solvable_on_a_grid(model: Model) -> None:
    """Refuse by name what the model's grid solver does not take."""
    VALUE_SOLVER.require(model)
    if model.numerics.method == "euler" and (keys := beyond_the_euler_solver(model)):
        raise InputError(
            f'numerics.method is "euler", which does not take {" or ".join(keys)}. '
            'Use "value", or leave the key out.'
        )


def reach_of(model: Model, key: str) -> str | None:
    """Say which types a shared key reaches, if some set their own. Refuse if it reaches none."""
    shares = dict(enumerate(model.type_shares))
    own = [n for n, each in enumerate(model.types) if any(_hides(k, key) for k in each.changes)]
    if not any(shares[number] for number in own):
        return None
    advice = f"To move a type's own value, name it, as in types.{own[0]}.{key}."
    reached = [number for number, share in shares.items() if share and number not in own]
    if not reached:
        raise InputError(f"reaches no household: every type sets its own. {advice}", subject=key)
    return (
        f"{key} reaches only {_types(reached)}, {sum(shares[n] for n in reached):.0%} of "
        f"households at the first age. It is overridden in {_types(own)}. {advice}"
    )


def _hides(override: str, key: str) -> bool:
    """Whether a type's own key takes the place of `key`, of a part of it, or of its whole list."""
    profiles = tuple(f"income.{name}." for name in PROFILE_KEYS)  # any one replaces the others
    override, key = override + ".", key + "."
    are_profiles = override.startswith(profiles) and key.startswith(profiles)
    return override.startswith(key) or key.startswith(override) or are_profiles


def _types(numbers: list[int]) -> str:
    return f"type{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
