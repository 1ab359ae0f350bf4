"""Comparative statics: a sweep over some keys' values, or several models side by side.

Both solve and simulate each model on the same random numbers, and report the same few outcomes.
"""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.calibrations.household import describe_calendar
from lifefolio.calibrations.keys import reach_of
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.states import middle_state
from lifefolio.calibrations.tables import Lifecycle
from lifefolio.core.arrays import finite_numbers
from lifefolio.core.errors import InputError, capture_warnings, suggest, warn, whole_number
from lifefolio.core.jobs.job import Job
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import checked_seed
from lifefolio.simulate.panel import require_panel, simulate_panel
from lifefolio.solver.solution import Solution
from lifefolio.solver.solve import solve

OUTCOMES = ("participation", "share", "wealth", "consumption", "threshold", "value", "money_value")
DEFAULT_PERIODS = 100


def sweep(
    model: Model,
    values: Mapping[str, Iterable[Any]],
    executor: Executor | None = None,
    *,
    households: int = 10_000,
    seed: int | None = 1,
    periods: int | None = None,
    by_age: bool = False,
    initial_wealth: ArrayLike = 0.0,
    checkpoint: PathLike | None = None,
) -> pd.DataFrame:
    """Return a row for each combination of `values`: its keys, its outcomes and any `error`.

    Args:
        model: The model whose other keys stay as they are.
        values: The values of each dotted key. The last key changes fastest.
        executor: Where to run the points. The table does not depend on it.
        households: How many lives to simulate at each point.
        seed: All points draw the same random numbers from it.
        periods: How long to follow an infinite horizon (100). A point's one row covers the later
            half of them.
        by_age: Whether to give each point a row for each age.
        initial_wealth: Money held at the first age, as in `simulate_panel`.
        checkpoint: A file that keeps finished points, from which a broken run resumes.
    """
    if not isinstance(model, Model):
        raise InputError(f"sweep takes a model from load_model, not {model!r:.60}.")
    if by_age not in (True, False):
        raise InputError(f"by_age is {by_age!r}, but must be True or False.")
    points = _points(model, values)
    if periods is not None and model.lifecycle is not None:
        raise InputError(f"periods is {periods!r}, but a life cycle sets its own. Leave it out.")
    settings: dict[str, Any] = {
        "model": model,
        "households": whole_number("households", households, 1),
        "seed": checked_seed(seed),
        "periods": DEFAULT_PERIODS if periods is None else limited("periods", periods, 1),
        "by_age": by_age,
        "initial_wealth": finite_numbers("initial_wealth", initial_wealth, least=0).tolist(),
    }
    for key in values:
        _warn_of_types_left_out(model, key)
    require_panel(model, settings["households"], settings["periods"])
    study = partial(_point_rows, **settings, threads=None if executor is None else 1)
    with Job("Sweep", settings | {"varied values": points}, executor, checkpoint) as job:
        results = job.map(study, points, name="_study")
    rows = []
    for point, outcomes in zip(points, results, strict=True):
        _warn_of_gaps(point, outcomes)
        if not outcomes[0]["error"]:
            outcomes = _with_money_value(model, point, outcomes)
        rows += [point | outcome for outcome in outcomes]
    table = pd.DataFrame(rows, columns=[*values, *["age"] * by_age, *OUTCOMES, "error"])
    return table.astype(dict.fromkeys(OUTCOMES, float))


def _points(model: Model, values: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    if not isinstance(values, Mapping) or not values:
        raise InputError(
            f"The values are {values!r:.60}, but must be a dictionary of at least one key, such "
            'as {"costs.entry": [0, 0.1]}.'
        )
    lists = []
    for key, given in values.items():
        model.get(key)  # refuses a misspelt key, except in a table that the model leaves out
        table, _, name = key.partition(".")
        if table == "lifecycle" and name and name not in Lifecycle.model_fields:
            raise InputError(f"{key} is not a key. {suggest(name, Lifecycle.model_fields)}")
        listed = []
        if not isinstance(given, str | bytes | Mapping):
            with suppress(TypeError):
                listed = list(given)
        if not listed:
            raise InputError(f"{key} is given {given!r:.60}, but needs a list of values to try.")
        lists.append([_cell(value) for value in listed])
    limited("combinations of values", math.prod(map(len, lists)), 1, "sweep points")
    return [dict(zip(values, point, strict=True)) for point in product(*lists)]


def _cell(value: Any) -> Any:
    """Return a value by which pandas can group."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return tuple(value) if isinstance(value, list) else value


def _point_rows(
    point: dict[str, Any],
    *,
    model: Model,
    households: int,
    seed: int,
    periods: int,
    by_age: bool,
    initial_wealth: list[float],
    threads: int | None,
) -> list[dict[str, Any]]:
    """Return the rows of one point."""
    try:
        solution = solve(model.replace(point))
        length = periods if solution.ages is None else None
        panel = simulate_panel(
            solution,
            households,
            seed,
            periods=length,
            initial_wealth=initial_wealth,
            threads=threads,
        )
        return [row | {"error": ""} for row in outcome_rows(solution, panel, by_age)]
    except InputError as error:
        return [{"error": str(error)}]
    except Exception as error:  # whatever befalls one point, the others' work is kept
        return [{"error": f"{type(error).__name__}: {error}"}]


def _warn_of_types_left_out(model: Model, key: str) -> None:
    try:
        message = reach_of(model, key)
    except InputError as error:  # the other keys may still be worth the sweep
        message = str(error)
    if message:
        warn(message)


def _warn_of_gaps(point: dict[str, Any], rows: list[dict[str, Any]]) -> None:
    row = rows[0]
    where = ", ".join(f"{key}={value!s:.40}" for key, value in point.items())
    if row["error"]:
        warn(f"The point {where} failed: {row['error']}")
    elif reason := why_no_value(rows):
        warn(f"The point {where} {reason}")


def compare(
    models: Mapping[str, Model | Solution],
    *,
    households: int = 10_000,
    seed: int | None = 1,
    periods: int | None = None,
    by_age: bool = False,
    initial_wealth: ArrayLike = 0.0,
) -> pd.DataFrame:
    """Return a row for each model: its name in `model`, and the outcomes of a sweep.

    `plot_sweep` draws the table.

    Args:
        models: Two or more models or solutions, by name.
        households: How many lives to simulate in each.
        seed: All models draw the same random numbers from it.
        periods: How long to follow an infinite horizon (100). A model's one row covers the later
            half of them.
        by_age: Whether to give each model a row for each age.
        initial_wealth: Money held at the first age, as in `simulate_panel`.
    """
    if by_age not in (True, False):
        raise InputError(f"by_age is {by_age!r}, but must be True or False.")
    if _have_no_last_age(models) and periods is None:
        periods = DEFAULT_PERIODS
    seed, rows = checked_seed(seed), []
    for name, given in models.items():
        try:
            solution = given if isinstance(given, Solution) else solve(given)
            panel = simulate_panel(
                solution, households, seed, periods=periods, initial_wealth=initial_wealth
            )
        except InputError as error:
            raise type(error)(error, where=str(name)) from None
        found = _with_money_value(solution.model, {}, outcome_rows(solution, panel, by_age))
        if reason := why_no_value(found):
            warn(f"The model {name} {reason}")
        rows += [{"model": str(name)} | row for row in found]
    table = pd.DataFrame(rows, columns=["model", *["age"] * by_age, *OUTCOMES])
    return table.astype(dict.fromkeys(OUTCOMES, float))


def _have_no_last_age(models: Mapping[str, Model | Solution]) -> bool:
    """Check the models, and say whether their common horizon is infinite."""
    if not isinstance(models, Mapping) or len(set(map(str, models))) < max(len(models), 2):
        raise InputError(
            "models must be a dictionary of two or more models with different names, such as "
            '{"before": model, "after": changed}.'
        )
    names = {}
    for name, given in models.items():
        model = given.model if isinstance(given, Solution) else given
        if not isinstance(model, Model):
            raise InputError(f"{name} is {given!r:.60}, but must come from load_model or solve.")
        names[model.lifecycle is None] = name
    if len(names) > 1:
        raise InputError(
            f"{names[False]} has ages, but {names[True]} has an infinite horizon. Compare life "
            "cycles with each other, or infinite horizons."
        )
    return True in names


def outcome_rows(solution: Solution, panel: pd.DataFrame, by_age: bool) -> list[dict[str, Any]]:
    """Return one row of `OUTCOMES` for the whole panel, or one for each age."""
    simulated = pd.DataFrame(
        {
            "participation": panel["participates"],
            "share": panel["share"].where(panel["participates"]),
            "wealth": (panel["stocks"] + panel["bonds"]) / panel["permanent_income"],
            "consumption": panel["consumption"] / panel["permanent_income"],
        },
        copy=False,
    )
    ages = solution.ages
    if by_age:
        means = simulated.groupby(panel["age"]).mean().reset_index()
        return [
            {str(name): mean for name, mean in row.items()}
            | _solved(solution, None if ages is None else row["age"])
            for row in means.to_dict("records")
        ]
    if ages is None:  # the first periods only show that everyone starts with nothing
        simulated = simulated[2 * panel["age"] >= panel["age"].max()]
    overall = {name: simulated[name].mean() for name in simulated.columns}
    return [overall | _solved(solution, None if ages is None else ages[0])]


def _with_money_value(
    model: Model, changes: Mapping[str, Any], rows: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Turn each row's value into money, at the permanent income of the profile at its age."""
    with capture_warnings():  # solving the model gave them already
        kind = (model.replace(changes) if changes else model).for_type(0)
    calendar, lifecycle = describe_calendar(kind), kind.lifecycle
    units = calendar.first_unit * np.cumprod([1.0, *calendar.growth[:-1]])
    by_age = {} if lifecycle is None else dict(zip(lifecycle.ages.tolist(), units, strict=True))
    return [
        row | {"money_value": row["value"] * by_age.get(row.get("age"), units[0])} for row in rows
    ]


def why_no_value(rows: list[dict[str, Any]]) -> str:
    """Return the end of a sentence about a model whose value is missing, or else nothing."""
    if any(row["is_short"] for row in rows):
        return "has no value where a typical income cannot sustain the habit."
    if math.isnan(rows[0]["value"]):
        return "has no value, because its lifetime utility is unbounded."
    return ""


def _solved(solution: Solution, age: float | None) -> dict[str, Any]:
    """Return what needs no simulation, for a newcomer in the middle state."""
    state, value = middle_state(solution.model), math.nan
    cash = solution.typical_cash(age, state)
    with suppress(InputError):  # lifetime utility is unbounded, or the habit is out of reach
        value = solution.value(cash, age, state)[0]
    row = {"threshold": solution.threshold(age, state), "value": value}
    return row | {"is_short": cash < solution.least_cash(age, state)}
