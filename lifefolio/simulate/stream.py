"""Writing a panel block by block, so that memory does not grow with the number of lives."""

from typing import Any

import pandas as pd

from lifefolio.core.limits import require, require_counts
from lifefolio.core.storage.files import PathLike
from lifefolio.data.table_writer import write_blocks
from lifefolio.simulate.draws import BLOCK, Draws
from lifefolio.simulate.panel import (
    ROW_BYTES,
    Simulation,
    checked_options,
    expected_rows,
)
from lifefolio.solver.solution import Solution

MEANINGS = {
    "household": "Household",
    "age": "Age, or the period of an infinite horizon",
    "permanent_income": "Income without the transitory shock",
    "income": "Labour income or pension",
    "cash": "Cash on hand, this period's income and any transfer included",
    "consumption": "Consumption",
    "stocks": "Stocks held",
    "bonds": "Bonds held; negative for a loan",
    "cost": "Participation cost paid",
    "share": "Stocks over stocks plus positive bonds",
    "desired_share": "Share if the household paid the cost",
    "stock_return": "Gross stock return on the way into this row",
    "state": "Discrete state of income and of the premium",
    "type": "Type of household",
}
"""The labels of a panel's columns in a file."""

_ROWS_AT_ONCE = 250_000
_WRITING_BYTES = 600  # for each row of a block, with the writer's copies


def stream_panel(
    solution: Solution,
    path: PathLike,
    households: int,
    seed: int | None = None,
    *,
    threads: int | None = None,
    **keywords: Any,
) -> int:
    """Write the rows that `simulate_panel` would with these `keywords`, and return their number."""
    options = checked_options(solution, **keywords)
    draws, model = Draws(seed, households), solution.model
    step = max(_ROWS_AT_ONCE // (BLOCK * options.periods), 1)
    rows = expected_rows(model, draws.households, options.periods, options.deaths)
    counts = {"households": draws.households, "rows": rows}
    # A refusal past the limits tells what the whole panel would take, which is also its file.
    require_counts("the whole panel", rows * ROW_BYTES, counts, "Use fewer households or periods.")
    at_once = min(step * BLOCK, draws.households) * options.periods
    require(f"a block of {at_once:,} rows", at_once * _WRITING_BYTES, advice="Use fewer periods.")

    simulation = Simulation(solution, options, draws, threads)
    blocks = (simulation.rows(draws.blocks[at : at + step]) for at in draws.blocks[::step])
    traits = pd.DataFrame([dict(each.traits) for each in model.types if each.traits])
    return write_blocks(blocks, path, traits, MEANINGS)
