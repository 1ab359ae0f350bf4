"""From what a user passes as `auxiliary` to a list of statistics."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from lifefolio.core.errors import InputError, suggest
from lifefolio.estimation.indirect.auxiliary import Auxiliary
from lifefolio.estimation.indirect.binary import Probit
from lifefolio.estimation.indirect.functions import Function, PanelFunction
from lifefolio.estimation.indirect.profiles import AgeProfiles
from lifefolio.estimation.indirect.quantiles import (
    CensoredQuantileRegression,
    QuantileRegression,
    QuantileSelection,
)
from lifefolio.estimation.indirect.regression import Regression
from lifefolio.estimation.indirect.transitions import Transitions

Choice = Auxiliary | PanelFunction | Mapping[str, Any]
Choices = Choice | Sequence[Choice] | None

BUILT_INS: dict[str, Any] = {
    each.kind: each
    for each in (
        AgeProfiles,
        Transitions,
        Regression,
        Probit,
        QuantileRegression,
        QuantileSelection,
        CensoredQuantileRegression,
    )
}


def checked_auxiliaries(auxiliary: object) -> tuple[Auxiliary, ...]:
    """Return the statistics that `auxiliary` stands for. None stands for `AgeProfiles()`."""
    if auxiliary is None:
        return (AgeProfiles(),)
    if isinstance(auxiliary, list | tuple) and auxiliary:
        return tuple(map(_one, auxiliary))
    return (_one(auxiliary),)


def from_keys(keys: Mapping[str, Any]) -> Auxiliary:
    """Build a built-in from a table such as {"kind": "age_profiles", "width": 10}."""
    options = dict(keys)
    kind = str(options.pop("kind", "missing"))
    if kind not in BUILT_INS:
        raise InputError(f"auxiliary: kind is {kind:.60}. {suggest(kind, BUILT_INS)}")
    fields = {field.name: field for field in dataclasses.fields(BUILT_INS[kind])}
    for name in options:
        if name not in fields:
            raise InputError(
                f"auxiliary: {name} is not a key of {kind}. {suggest(str(name), fields)}"
            )
    for name, field in fields.items():
        if name not in options and field.default is dataclasses.MISSING:
            raise InputError(f"auxiliary: {kind} needs a {name}.")
    built: Auxiliary = BUILT_INS[kind](**options)
    return built


def _one(choice: object) -> Auxiliary:
    if isinstance(choice, Auxiliary):
        return choice
    if isinstance(choice, Mapping):
        return from_keys(choice)
    if callable(choice) and not isinstance(choice, type):
        return Function(choice)
    raise InputError(
        f"auxiliary is {choice!r:.80}, but must be AgeProfiles(), Transitions(), "
        "Regression(formula), another built-in such as Probit(formula), Scores(fit, score), a "
        "function from a panel to a Series, or a list of these."
    )
