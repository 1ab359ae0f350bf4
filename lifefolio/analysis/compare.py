"""Several models side by side, on the same random numbers."""

import warnings
from collections.abc import Mapping

import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.analysis.outcomes import DEFAULT_PERIODS, OUTCOMES, outcome_rows, why_no_value
from lifefolio.calibrations.model import Model
from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.core.streams import checked_seed
from lifefolio.simulate.panel import simulate_panel
from lifefolio.solver.solution import Solution
from lifefolio.solver.solve import solve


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
            raise type(error)(f"{name}: {error}") from None
        found = outcome_rows(solution, panel, by_age)
        if reason := why_no_value(found):
            warnings.warn(f"The model {name} {reason}", LifefolioWarning, stacklevel=2)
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
