"""A solution as a notebook shows it: its choices at a few ages."""

import math

from lifefolio.calibrations.description import describe
from lifefolio.calibrations.features import middle_state
from lifefolio.core.notebook import html_table
from lifefolio.solver.solution import Solution

_HEADER = ("Age", "Cash", "Consumption", "Stocks", "Bonds", "Share", "Threshold")
_COLUMNS = ["cash", "consumption", "stocks", "bonds", "share"]
_AGES, _INCOMES = 6, 5


def solution_html(solution: Solution) -> str:
    """Return the first type's choices in the middle state, with a few incomes in hand."""
    model, state = solution.model, middle_state(solution.model)
    ages = [None] if solution.ages is None else solution.ages.tolist()
    rows = []
    for age in ages[:: math.ceil(len(ages) / _AGES)]:
        income = solution.typical_income(age, state) or 1.0
        cash = max(solution.least_cash(age, state), 0) + _INCOMES * income
        *amounts, share = solution.policy(cash, age, state).iloc[0][_COLUMNS]
        least = solution.threshold(age, state)
        cells = [*(f"{amount:.3f}" for amount in amounts), f"{share:.0%}"]
        cells.append("never" if math.isinf(least) else f"{least:.3f}")
        rows.append(["any" if age is None else f"{age:g}", *cells])
    whose = " of type 0" * bool(model.types) + f" in state {state}" * (solution.states > 1)
    unit = "multiples of permanent income" if model.income.kind == "permanent" else "money"
    caption = (
        f"Solution: {describe(model)} Choices{whose}, in {unit}. The threshold is the least cash "
        "at which stocks are held."
    )
    return html_table(rows, _HEADER, caption)
