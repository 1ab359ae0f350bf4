"""The solution of a model: what a household does at any age and cash."""

import math
import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lifefolio.calibrations.budget import (
    ENTERED,
    NEWCOMER,
    budget_at,
    cash_on_hand,
    describe_budgets,
)
from lifefolio.calibrations.household import Calendar, describe_calendar, describe_household
from lifefolio.calibrations.keys import EULER_ERRORS
from lifefolio.calibrations.model import Model, describe
from lifefolio.calibrations.states import checked_state, middle_state
from lifefolio.calibrations.tables import AGE_ROUNDING
from lifefolio.core.arrays import Floats, finite_numbers, read_only
from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import PathLike
from lifefolio.core.text import html_table
from lifefolio.solver.curves import (
    BONDS,
    CASH,
    CONSUMPTION,
    STOCKS,
    VALUE,
    Policies,
    interpolate,
    values_at,
)
from lifefolio.solver.grid import GridKeys

if TYPE_CHECKING:  # `lifefolio solve` needs no table, and pandas is slow to import
    import pandas as pd

_HEADER = ("Age", "Cash", "Consumption", "Stocks", "Bonds", "Share", "Threshold")
_COLUMNS = ["cash", "consumption", "stocks", "bonds", "share"]
_SHOWN_AGES, _SHOWN_INCOMES = 6, 5


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A model's policies, in the solver's units. Get one from `solve` or `load_solution`."""

    model: Model
    parts: tuple[Policies, ...]  # by type
    grid: GridKeys

    def __post_init__(self) -> None:
        for part in self.parts:
            read_only(part.knots)
            read_only(part.spans)

    def __repr__(self) -> str:
        return f"<Solution: {describe(self.model)} {self.grid.grid_points} grid points.>"

    def _repr_html_(self) -> str:
        return _as_html(self)

    @property
    def ages(self) -> NDArray[Any] | None:
        """Every age of the model, or None on an infinite horizon."""
        return None if self.model.lifecycle is None else self.model.lifecycle.ages

    @property
    def states(self) -> int:
        """The number of discrete states."""
        return int(self.parts[0].spans.shape[1])

    @property
    def policies(self) -> Policies:
        """The curves of a solution that has one type."""
        return self._plain().parts[0]

    @cached_property
    def calendar(self) -> Calendar:
        """Income by period and state, before its shocks, of a solution that has one type."""
        return describe_calendar(self._plain().model)

    def for_type(self, type: int) -> "Solution":
        """Return the solution of one type, counted from 0, as that of a model without types."""
        kind = self.model.for_type(type)
        return Solution(kind, (self.parts[int(type)],), self.grid) if self.model.types else self

    def policy(
        self,
        cash: ArrayLike,
        age: float | None = None,
        state: int = 0,
        entered: bool = False,
        type: int = 0,
    ) -> "pd.DataFrame":
        """Return the choices at each `cash`. `entered` says that the entry cost is already paid."""
        curve = self.curve(age, state, entered, type)
        amounts = _feasible(cash, curve)
        return choices(interpolate(curve, amounts), amounts)

    def value(
        self,
        cash: ArrayLike,
        age: float | None = None,
        state: int = 0,
        entered: bool = False,
        type: int = 0,
    ) -> Floats:
        """Return lifetime utility at each `cash`, as an equivalent constant consumption."""
        curve = self.curve(age, state, entered, type).copy()
        amounts = _feasible(cash, curve)
        if np.isinf(curve[VALUE]).any():
            raise InputError(
                "Lifetime utility is unbounded in this model, so it has no value. "
                "Lower preferences.discount_factor."
            )
        eis = self.model.for_type(type).preferences.elasticity
        curve[CONSUMPTION] -= curve[CONSUMPTION, 0]  # the habit
        return values_at(curve, amounts, 1 - 1 / eis)

    def threshold(
        self, age: float | None = None, state: int = 0, entered: bool = False, type: int = 0
    ) -> float:
        """Return the least cash at which stocks are held, or infinity if they never are."""
        curve = self.curve(age, state, entered, type)
        holding = np.flatnonzero(curve[STOCKS] > 0)
        return float(curve[CASH, max(holding[0] - 1, 0)]) if len(holding) else np.inf

    def least_cash(self, age: float | None = None, state: int = 0, type: int = 0) -> float:
        """Return the least cash that can pay for the habit and repay debts after any shocks."""
        return float(self.curve(age, state, False, type)[CASH, 0])

    def euler_errors(self, type: int = 0) -> "pd.DataFrame":
        """Return the Euler equations' relative errors in consumption between the knots, by age.

        `mean` and `max` are of log10 errors at the `points` where the household saves; ages without
        any are left out. `violation` is the largest error, not in logs, where it saves nothing.
        """
        from lifefolio.solver.euler_errors import euler_errors  # SciPy is slow to import

        own = self.for_type(type)
        EULER_ERRORS.require(own.model)
        household = describe_household(own.model, own.calendar)
        ages = np.zeros(1, np.int64) if self.ages is None else self.ages
        return euler_errors(household, own.policies, self.grid.grid_max, ages)

    def typical_income(self, age: float | None = None, state: int = 0, type: int = 0) -> float:
        """Return income without a transitory shock, in the solver's units."""
        period, calendar = self.period(age), self.for_type(type).calendar
        return float(
            calendar.pay[period] * calendar.levels[period, checked_state(self.model, state)]
        )

    def typical_cash(self, age: float | None = None, state: int = 0, type: int = 0) -> float:
        """Return the cash of a household that has no wealth, and its `typical_income`."""
        own, income = self.for_type(type), self.typical_income(age, state, type)
        budgets = describe_budgets(own.model, own.calendar.levels)
        budget = budget_at(budgets, self.period(age), checked_state(self.model, state))
        return float(cash_on_hand(budget, 0.0, income, 1.0))

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file. An old file stays whole until the new one is."""
        from lifefolio.solver.storage import write_solution  # h5py is slow to import

        write_solution(path, self.model, self.parts, self.grid)

    def curve(self, age: float | None, state: int, entered: bool, type: int = 0) -> Floats:
        """Return the knots of one policy."""
        if entered not in (True, False):
            raise InputError(f"entered is {entered!r}, but must be True or False.")
        branch = ENTERED if entered else NEWCOMER
        return self.for_type(type).policies.curve(
            self.period(age), checked_state(self.model, state), branch
        )

    def period(self, age: float | None) -> int:
        """Return the number of periods from the first age to `age`."""
        ages = self.ages
        if ages is None:
            if age is not None:
                raise InputError(f"age is {age!r}, but an infinite horizon has none. Leave it out.")
            return 0
        if isinstance(age, numbers.Real):
            nearest = int(np.abs(ages - float(age)).argmin())
            is_rounded = ages.dtype.kind == "f" and len(ages) > 1
            tolerance = AGE_ROUNDING * (ages[1] - ages[0]) if is_rounded else 1e-6
            if abs(ages[nearest] - float(age)) < tolerance:
                return nearest
        given = "missing" if age is None else age if isinstance(age, numbers.Real) else repr(age)
        steps = f" in steps of {ages[1] - ages[0]:g}" if len(ages) > 1 else ""
        raise InputError(
            f"age is {given}, but this model's ages run from {ages[0]:g} to {ages[-1]:g}{steps}."
        )

    def _plain(self) -> "Solution":
        if len(self.parts) > 1:
            raise InputError("This solution has several types. Pick one with solution.for_type(0).")
        return self.for_type(0)


def _feasible(cash: ArrayLike, curve: Floats) -> Floats:
    least = float(curve[CASH, 0])
    amounts = finite_numbers("cash", cash, least=0 if least == 0 else -np.inf)
    if len(amounts) and amounts.min() < least - 1e-12 * abs(least):
        raise InputError(
            f"cash holds {amounts.min():g}, but must be at least {least:g} here: with less, the "
            "household could not pay for its habit and its debts."
        )
    return np.maximum(amounts, least)


def choices(fields: Floats, cash: Floats) -> "pd.DataFrame":
    """Return the table of `policy` from the fields of a curve at `cash`."""
    import pandas as pd

    stocks, bonds = np.maximum(fields[STOCKS], 0), fields[BONDS]
    savings, consumption = stocks + np.maximum(bonds, 0), fields[CONSUMPTION]
    return pd.DataFrame(
        {
            "cash": cash,
            "consumption": np.where(bonds < 0, consumption, np.minimum(consumption, cash)),
            "stocks": stocks,
            "bonds": bonds,
            "share": np.divide(stocks, savings, out=np.zeros(len(cash)), where=savings > 0),
            "participates": stocks > 0,
        }
    )


def _as_html(solution: Solution) -> str:
    """Return the first type's choices in the middle state, with a few incomes in hand."""
    model, state = solution.model, middle_state(solution.model)
    ages = [None] if solution.ages is None else solution.ages.tolist()
    rows = []
    for age in ages[:: math.ceil(len(ages) / _SHOWN_AGES)]:
        income = solution.typical_cash(age, state) or 1.0
        cash = max(solution.least_cash(age, state), 0) + _SHOWN_INCOMES * income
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


def load_solution(path: PathLike) -> Solution:
    """Read a solution that `Solution.save` wrote."""
    from lifefolio.solver.storage import read_solution  # h5py is slow to import

    return Solution(*read_solution(path))
