"""From a solution to a panel of households."""

import os
from dataclasses import replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.calibrations.budget import describe_budgets, describe_options
from lifefolio.calibrations.chains import income_chain
from lifefolio.calibrations.keys import SIMULATOR
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.states import state_axes
from lifefolio.core.arrays import Integers, recycled_bytes
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.threads import thread_map
from lifefolio.core.limits import limited, require
from lifefolio.core.storage.files import PathLike
from lifefolio.simulate.draws import BLOCK, Draws, Group, Shock, pick
from lifefolio.simulate.lives import (
    AGE,
    AMOUNTS,
    HOUSEHOLD,
    STATE,
    Columns,
    Environment,
    Households,
    index_policies,
    simulate_block,
)
from lifefolio.simulate.shocks import (
    Options,
    Returns,
    checked_history,
    checked_wealth,
    draw_shocks,
    lifetimes,
)
from lifefolio.solver.curves import CASH
from lifefolio.solver.solution import Solution, load_solution

ShockKind = Literal["continuous", "nodes"]

ROW_BYTES = 105  # 13 numbers and a truth value
_BOUND_BYTES = 40  # for each row, while bounds are checked
_SHOCK_BYTES = 64  # for each household and period of the block that is being drawn


def simulate_panel(
    solution: Solution | PathLike,
    households: int = 10_000,
    seed: int | None = None,
    *,
    periods: int | None = None,
    returns: Returns = "independent",
    shocks: ShockKind = "continuous",
    initial_wealth: ArrayLike = 0.0,
    deaths: bool = True,
    threads: int | None = None,
) -> pd.DataFrame:
    """Simulate lives, as a long table in money units with one row per household and age.

    Args:
        solution: A solution, or the path of its file.
        households: How many lives.
        seed: The same seed gives the same panel on any number of threads. None draws a fresh one.
        periods: How long to follow an infinite horizon. `age` then counts periods from 0.
        returns: "independent" across households, "common" to all, or the gross stock returns on the
            way into each period after the first.
        shocks: "continuous", or "nodes" for the solver's own discrete shocks.
        initial_wealth: Money held at the first age: a number, one value for each household, or a
            sample of another length to draw from.
        deaths: Whether households die. If not, all reach the last age.
        threads: How many threads to use. The default is all cores.
    """
    return simulate_draws(
        checked_solution(solution),
        Draws(seed, households),
        periods=periods,
        returns=returns,
        shocks=shocks,
        initial_wealth=initial_wealth,
        deaths=deaths,
        threads=threads,
    )


def simulate_draws(
    solution: Solution, draws: Draws, *, threads: int | None = None, **keywords: Any
) -> pd.DataFrame:
    """Do as `simulate_panel` with its `keywords`, from random numbers that the caller may reuse."""
    options = checked_options(solution, **keywords)
    require_panel(solution.model, draws.households, options.periods, options.deaths)
    return Simulation(solution, options, draws, threads).rows(draws.blocks)


def expected_rows(model: Model, households: int, periods: int, deaths: bool = True) -> int:
    """Return the length that a panel has on average. A life cycle sets its own `periods`."""
    if model.lifecycle is None or not deaths:
        return households * (periods if model.lifecycle is None else model.lifecycle.periods)
    lives = [kind.lifecycle.survival_by_age for kind in model.kinds() if kind.lifecycle]
    lengths = 1 + np.cumprod(lives, axis=1).sum(axis=1)
    return round(
        households * Fraction(float(lengths @ model.type_shares))
    )  # a float could overflow


def require_panel(
    model: Model, households: int, periods: int, deaths: bool = True, work: int = 0
) -> None:
    """Refuse a panel that memory cannot hold, with `work` more bytes for each row."""
    periods = periods if model.lifecycle is None else model.lifecycle.periods
    rows = expected_rows(model, households, periods, deaths)
    extra = 1 + len(model.types[0].traits or ()) if model.types else 0
    row_bytes = ROW_BYTES + 8 * extra + _BOUND_BYTES * model.has_floors + work
    require(
        f"{households:,} households in {rows:,} rows",
        rows * row_bytes + min(households, BLOCK) * periods * _SHOCK_BYTES,
        {"households": households, "rows": rows},
        "Use fewer households or periods. `lifefolio simulate` writes a panel without holding it.",
    )


class Simulation:
    """A solution made ready to give the rows of any blocks of households."""

    def __init__(
        self, solution: Solution, options: Options, draws: Draws, threads: int | None
    ) -> None:
        self._solution, self._draws, self._threads = solution, draws, threads
        self._options = [replace(options, model=kind) for kind in solution.model.kinds()]
        self._environments = [
            _environment(solution.for_type(kind)) for kind in range(len(self._options))
        ]
        self._indices = [
            index_policies(*part, each.calendar.levels)
            for part, each in zip(solution.parts, self._environments, strict=True)
        ]

    def rows(self, blocks: range) -> pd.DataFrame:
        """Return the part of the panel that belongs to these consecutive blocks."""
        solution, draws, options_by_type = self._solution, self._draws, self._options
        model, first = solution.model, draws.members(blocks[0]).start
        types, lengths = np.empty((2, draws.members(blocks[-1]).stop - first), np.int64)
        for block in blocks:
            for kind, group in _by_type(Group(draws, block), model):
                rows = group.households - first
                types[rows], lengths[rows] = kind, lifetimes(options_by_type[kind], group)
        first_rows = np.cumsum(lengths) - lengths
        has_states = model.income.kind != "permanent" or model.assets.mean_reversion is not None
        panel = _empty_columns(int(lengths.sum()), counters=2 + has_states)

        def fill(block: int) -> bool:
            finite, whole = True, Group(draws, block)
            for kind, group in _by_type(whole, model, types[whole.households - first]):
                rows = group.households - first
                households = Households(group.households, first_rows[rows], lengths[rows])
                shocks = draw_shocks(options_by_type[kind], group)
                finite &= simulate_block(
                    self._indices[kind], self._environments[kind], shocks, households, panel
                )
            return finite

        if not all(thread_map(fill, blocks, self._threads)):
            raise InputError(
                f"Income or wealth leaves the range of floating point within "
                f"{options_by_type[0].periods} periods. Simulate fewer periods."
            )
        table = pd.DataFrame(_columns(solution, panel) | _traits(model, types, lengths), copy=False)
        if model.has_floors:
            _check_least_cash(solution, table)
        return table


def _by_type(block: Group, model: Model, types: Integers | None = None) -> list[tuple[int, Group]]:
    """Split a block by type, which is drawn unless its households' `types` are given."""
    if not model.types:
        return [(0, block)]
    if types is None:
        types = pick(np.array(model.type_shares), block.uniforms(Shock.TYPE, 1)[:, 0])
    return [(kind, block.part(types == kind)) for kind in np.unique(types).tolist()]


def _traits(model: Model, types: Integers, lengths: Integers) -> dict[str, Any]:
    """Return the columns that a household's type fixes."""
    if not model.types:
        return {}
    traits = pd.DataFrame([dict(each.traits or {}) for each in model.types])
    by_row = np.repeat(types, lengths)
    return {"type": by_row} | {str(name): traits[name].array.take(by_row) for name in traits}


def checked_solution(source: Solution | PathLike) -> Solution:
    """Return a solution, or that of a file."""
    solution = load_solution(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(solution, Solution):
        raise InputError(f"Simulate a solution from solve, not {solution!r:.60}.")
    return solution


def checked_options(
    solution: Solution,
    periods: int | None = None,
    returns: Returns = "independent",
    shocks: ShockKind = "continuous",
    initial_wealth: ArrayLike = 0.0,
    deaths: bool = True,
) -> Options:
    """Check the options of `simulate_panel`."""
    SIMULATOR.require(solution.model)
    lifecycle = solution.model.lifecycle
    if lifecycle is None and periods is None:
        raise InputError("periods is missing. An infinite horizon needs it, such as periods=100.")
    if lifecycle is not None and periods is not None:
        raise InputError(f"periods is {periods!r}, but a life cycle sets its own. Leave it out.")
    length = limited("periods", periods, 1) if lifecycle is None else lifecycle.periods
    if shocks not in ("continuous", "nodes"):
        raise InputError(f'shocks is {shocks!r}, but must be "continuous" or "nodes".')
    if deaths not in (True, False):
        raise InputError(f"deaths is {deaths!r}, but must be True or False.")
    wealth, numerics = checked_wealth(initial_wealth), solution.model.numerics
    is_narrow = numerics.quadrature != "gauss-hermite" or numerics.nodes < 5
    if solution.model.has_floors and is_narrow and shocks == "continuous":
        warn(
            "With borrowing or a habit, shocks are clipped to the outer nodes, and these nodes are "
            'so narrow that this changes their means and sds. Use shocks="nodes", or 5 or more '
            "Gauss-Hermite nodes."
        )
    history = checked_history(returns, length)
    common = history is not None or returns == "common"
    return Options(solution.model, length, history, common, shocks == "nodes", wealth, deaths)


def _empty_columns(rows: int, counters: int) -> Columns:
    width = len(AMOUNTS) + counters
    block = recycled_bytes(rows * (8 * width + 1))
    numbers = block[:-rows].view(np.float64).reshape(width, rows)
    return Columns(
        numbers[counters:], numbers[:counters].view(np.int64), block[-rows:].view(np.bool_)
    )


def _environment(solution: Solution) -> Environment:
    model, calendar = solution.model, solution.calendar
    chain = income_chain(model.lifecycle, model.income, model.numerics)
    ages = solution.ages
    whole = ages[:2].tolist() if ages is not None and ages.dtype.kind != "f" else [0, 1]
    return Environment(
        calendar=calendar,
        budgets=describe_budgets(model, calendar.levels),
        options=describe_options(model),
        has_costs=model.has_costs,
        axes=state_axes(model),
        first_cumulative=np.cumsum(chain.first_probabilities),
        cumulative=np.cumsum(chain.transitions, axis=2),
        first_age=whole[0],
        age_step=whole[-1] - whole[0],
    )


def _check_least_cash(solution: Solution, panel: pd.DataFrame) -> None:
    """Refuse a household that cannot pay for its habit and its debts."""
    ages, rows = solution.ages, len(panel)
    periods = np.zeros(rows, np.int64) if ages is None else np.searchsorted(ages, panel["age"])
    bounds = np.array([part.lowest_knots()[CASH] for part in solution.parts])
    least = bounds[np.asarray(panel.get("type", 0)), periods, np.asarray(panel.get("state", 0))]
    level = panel["permanent_income"].to_numpy()
    least = least * level if solution.model.income.kind == "permanent" else least
    short = np.flatnonzero(panel["cash"].to_numpy() < least - 1e-9 * (np.abs(least) + level))
    if len(short):
        row = panel.iloc[short[0]]
        raise InputError(
            f"Household {row['household']:g} has cash {row['cash']:.4g} at age {row['age']:g}, but "
            f"needs {least[short[0]]:.4g} for its habit and debts. Raise initial_wealth, lower "
            "preferences.habit, or keep any given returns above the solver's lowest node."
        )


def _columns(solution: Solution, panel: Columns) -> dict[str, Any]:
    """Name the columns without copying them."""
    ages, age = solution.ages, panel.counters[AGE]
    if ages is not None and ages.dtype.kind == "f":
        age = ages[age]
    columns: dict[str, Any] = {"household": panel.counters[HOUSEHOLD], "age": age}
    columns.update(zip(AMOUNTS[:-1], panel.amounts, strict=False))
    columns.update(participates=panel.participates, stock_return=panel.amounts[-1])
    if len(panel.counters) > STATE:
        columns["state"] = panel.counters[STATE]
    return columns
