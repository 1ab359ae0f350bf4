"""The few outcomes by which sweeps and comparisons set models side by side."""

import math
from contextlib import suppress
from typing import Any

import pandas as pd

from lifefolio.calibrations.features import middle_state
from lifefolio.core.errors import InputError
from lifefolio.solver.solution import Solution

OUTCOMES = ("participation", "share", "wealth", "consumption", "threshold", "value")
DEFAULT_PERIODS = 100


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
    income = solution.typical_income(age, state)
    with suppress(InputError):  # lifetime utility is unbounded, or the habit is out of reach
        value = solution.value(income, age, state)[0]
    row = {"threshold": solution.threshold(age, state), "value": value}
    return row | {"is_short": income < solution.least_cash(age, state)}
