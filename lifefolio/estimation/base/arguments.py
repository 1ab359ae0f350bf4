"""Checks of the arguments that several estimators take. Each returns the value that it checked."""

import math
from collections.abc import Collection
from numbers import Real

import numpy as np

from lifefolio.core.errors import InputError, suggest
from lifefolio.core.limits import limited
from lifefolio.core.streams import checked_seed


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r:.60}. {suggest(str(value), choices)}")
    return value


def flag(name: str, value: object) -> bool:
    """Return True or False. Text such as "no" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r:.60}, but must be True or False.")
    return bool(value)


def finite_number(name: str, value: object, example: str = "") -> float:
    """Return one finite number."""
    if not math.isfinite(number := _number(value)):
        hint = f", such as {example}" if example else ""
        raise InputError(f"{name} is {value!r:.60}, but must be a finite number{hint}.")
    return number


def number_within(name: str, value: object, low: float, high: float) -> float:
    """Return a number from `low` to `high`, both included."""
    if not low <= (number := _number(value)) <= high:
        raise InputError(f"{name} is {value!r:.60}, but must be a number from {low:g} to {high:g}.")
    return number


def fraction(name: str, value: object, example: str) -> float:
    """Return a number strictly between 0 and 1."""
    if not 0 < (number := _number(value)) < 1:
        raise InputError(
            f"{name} is {value!r:.60}, but must lie between 0 and 1, such as {example}."
        )
    return number


def checked_level(level: object) -> float:
    """Return the coverage of an interval."""
    return fraction("level", level, "0.95")


def checked_terms(name: str, terms: object) -> str:
    """Return the right side of a formula."""
    if not isinstance(terms, str) or "~" in terms or not terms.strip():
        raise InputError(
            f'{name} is {terms!r:.60}, but must be the terms of a formula, such as "age + C(year)".'
        )
    return terms


def bootstrap_count(bootstrap: object) -> int:
    """Return the number of bootstrap samples, which is 0 if none was asked for."""
    return 0 if bootstrap is None else limited("bootstrap", bootstrap, 2, "replicates")


def resumable_seed(seed: int | None, checkpoint: object) -> int:
    """Return the seed of a run that may keep its draws in a `checkpoint`."""
    if checkpoint is not None and seed is None:
        raise InputError("checkpoint needs a seed, or a resumed run would draw other numbers.")
    return checked_seed(seed)


def _number(value: object) -> float:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
