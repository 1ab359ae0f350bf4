"""What income risk does to a household's choices (Haliassos and Michaelides, section 4.1.4)."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.calibrations.chains import log_profile
from lifefolio.calibrations.household import describe_calendar, describe_household
from lifefolio.calibrations.keys import IN_SOLVER_UNITS, PRECAUTIONARY_EFFECTS, needs_the_tree
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.shocks import (
    Nodes,
    permanent_nodes,
    return_nodes,
    transitory_by_age,
    transitory_nodes,
)
from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError
from lifefolio.solver.solve import solve
from lifefolio.solver.tree.solve import solve_tree

_CHOICES = ["consumption", "stocks", "bonds"]


def precautionary_effects(
    model: Model, cash: ArrayLike, age: float | None = None, state: int = 0, type: int = 0
) -> pd.DataFrame:
    """Return wealth, stocks, bonds and consumption, less those of a twin without income risk.

    The twin is sure of the income that this household expects. All is in the solver's units. A
    model that only the event tree takes is solved there, at its first age.
    """
    if not isinstance(model, Model):
        raise InputError(f"model must come from load_model, not {model!r:.60}.")
    model, amounts = model.for_type(type), finite_numbers("cash", cash)
    PRECAUTIONARY_EFFECTS.require(model)
    if needs_the_tree(model) and model.lifecycle is not None:
        if age not in (None, model.lifecycle.first_age):
            raise InputError(f"age is {age!r}, but the event tree starts at first_age. Omit it.")
        age = model.lifecycle.first_age
    risky = _choices(model, amounts, age, state)  # checks the age and the state
    twin, unit = _certain_twin(model, age, state)
    certain = unit * _choices(twin, amounts / unit, age, state % model.assets.factor_states)
    effects = pd.DataFrame(risky - certain, columns=_CHOICES)
    effects = effects.assign(cash=amounts, wealth=effects["stocks"] + effects["bonds"])
    return effects[["cash", "wealth", "stocks", "bonds", "consumption"]]


def _choices(model: Model, cash: Floats, age: float | None, state: int) -> Floats:
    if not needs_the_tree(model):
        return solve(model).policy(cash, age, state)[_CHOICES].to_numpy(float)
    unit = describe_calendar(model).first_unit
    nodes = solve_tree(model, cash * unit, state=state)
    return np.asarray(nodes.loc[nodes["age"] == age, _CHOICES] / unit, float)


def _certain_twin(model: Model, age: float | None, state: int) -> tuple[Model, float]:
    """Return the twin, and its solver's unit in the model's.

    The shocks' means are those of their nodes, which need not be one. The twin's profile takes them
    up, so whatever is a multiple of the profile is scaled back.
    """
    lifecycle, income = model.lifecycle, model.income
    if income.kind != "permanent":
        return _twin_of_chain(model, age, state), 1.0
    usual = _mean(model, transitory_nodes(income, model.assets, model.numerics))
    drift = _mean(model, permanent_nodes(income, model.assets, model.numerics))
    changes: dict[str, Any] = {"borrowing.income_multiple": model.borrowing.income_multiple / usual}
    certain: dict[str, Any] = {"replacement_rate": (income.replacement_rate or 0) / usual}
    if lifecycle is None:
        certain["growth"] = (income.growth or 1) * drift
    else:
        levels = np.exp(log_profile(lifecycle, income)) * drift ** np.arange(lifecycle.periods)
        certain["profile"] = (usual * levels[: max(lifecycle.working_periods, 1)]).tolist()
    return model.replace(changes | _rescaled(model, usual) | {"income": certain}), usual


def _twin_of_chain(model: Model, age: float | None, state: int) -> Model:
    """Return a twin with one state, whose transitory shock is each age's mean for certain."""
    lifecycle, income = model.lifecycle, model.income
    if lifecycle is None:
        raise InputError(
            f"With {income.kind} income the expected path is not steady, so the twin needs a "
            "[lifecycle]. Add a long one."
        )
    working = max(lifecycle.working_periods, 1)
    levels = _expected_levels(model, int(np.abs(lifecycle.ages - age).argmin()), state)
    shocks = zip(*transitory_by_age(income, model.assets, model.numerics, working), strict=True)
    certain = {
        "kind": "markov",
        "profile": levels[:working],
        "replacement_rate": income.replacement_rate,
        "centering": "none",
        "values": [0],
        "transitions": [[1]],
        "first_probabilities": [1],
        "transitory_values": np.log([[_mean(model, Nodes(*nodes))] for nodes in shocks]),
    }
    return model.replace({"income": certain})


def _mean(model: Model, nodes: Nodes) -> float:
    means = (nodes.values * nodes.probabilities).sum(axis=1)
    return float(np.sum(means * return_nodes(model.assets, model.numerics).probabilities))


def _rescaled(model: Model, unit: float) -> dict[str, float]:
    return {
        key: model.get(key) / unit for key in IN_SOLVER_UNITS if isinstance(model.get(key), float)
    }


def _expected_levels(model: Model, period: int, state: int) -> Floats:
    """Return permanent income by age, as it is expected from a state. Earlier ages play no part."""
    calendar = describe_calendar(model)
    nodes = describe_household(model, calendar).nodes
    levels, probabilities = calendar.levels[:, state].copy(), np.eye(model.states)[state]
    for step in range(period, len(levels) - 1):
        probabilities = (
            probabilities @ nodes.transitions[step, 0]
        )  # the return moves the factor alone
        levels[step + 1] = probabilities @ calendar.levels[step + 1]
    return levels
