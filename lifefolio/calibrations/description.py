"""A model in words: one sentence, its keys, and how it differs from others."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lifefolio.calibrations.model import Model

_FEATURES = (  # key, name, and the value at which it does nothing
    ("preferences.rank_weighting", "rank weighting", 1),
    ("preferences.habit", "habit", 0),
    ("borrowing.income_multiple", "credit over income", 0),
    ("borrowing.collateral", "collateral", 0),
    ("assets.crash_probability", "crash probability", 0),
)
_LONGEST_LIST = 4


def describe(model: "Model") -> str:
    """Return one sentence that says what kind of model this is."""
    life, kinds = model.lifecycle, model.kinds()
    tastes, costs = [kind.preferences for kind in kinds], [kind.costs for kind in kinds]
    horizon = f"Ages {life.first_age:g} to {life.last_age:g}" if life else "Infinite horizon"
    parts = [horizon, *([f"{len(kinds)} types"] if len(kinds) > 1 else [])]
    parts.append(f"risk aversion {_span([taste.risk_aversion for taste in tastes])}")
    if not all(taste.is_expected_utility for taste in tastes):
        parts.append(f"EIS {_span([taste.elasticity for taste in tastes])}")
    parts.append(f"discount factor {_span([taste.discount_factor for taste in tastes])}")
    parts.append(f"{model.income.kind} income")
    for key, name, neutral in _FEATURES:
        values = [kind.get(key) for kind in kinds]
        if not all(isinstance(value, int | float) for value in values):
            parts.append(f"internal {name}")
        elif any(value != neutral for value in values):
            parts.append(f"{name} {_span(values)}")
    if model.assets.factor_states > 1:
        parts.append("mean-reverting returns")
    fees = {"per-period": [c.per_period for c in costs], "entry": [c.entry for c in costs]}
    parts += [f"{name} cost {_span(fee)}" for name, fee in fees.items() if any(fee)] or ["no costs"]
    return ", ".join(parts) + "."


def key_rows(model: "Model") -> list[tuple[str, str]]:
    """Return each dotted key that is set, with its value in brief."""
    return [(key, brief(value)) for key, value in _dotted(model.to_dict())]


def differing_keys(models: Sequence["Model"]) -> list[list[str]]:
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
