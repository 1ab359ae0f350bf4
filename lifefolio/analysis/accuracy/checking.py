"""Test a solution, and search for settings with which it passes."""

import warnings
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from lifefolio.analysis.accuracy.measures import measure
from lifefolio.analysis.accuracy.remedies import next_step, no_remedy, spell
from lifefolio.analysis.accuracy.result import Accuracy
from lifefolio.analysis.accuracy.visits import visit
from lifefolio.analysis.outcomes import DEFAULT_PERIODS
from lifefolio.calibrations.model import Model
from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.core.streams import checked_seed
from lifefolio.solver.solution import Solution
from lifefolio.solver.solve import solve

_ATTEMPTS = 5


def check(
    model: Model | Solution,
    *,
    households: int = 10_000,
    seed: int | None = 1,
    periods: int | None = None,
    both_solvers: bool = True,
    initial_wealth: ArrayLike = 0.0,
) -> Accuracy:
    """Test the solution of a model. If it fails, search for settings with which it passes.

    Args:
        model: A model, or its solution.
        households: How many simulated lives say where the policies matter.
        seed: Their seed.
        periods: How long to follow an infinite horizon (100).
        both_solvers: Whether to compare with the other solver, which is the slowest test.
        initial_wealth: Money that the lives start with, as in `simulate_panel`.
    """
    if not isinstance(model, Model | Solution):
        raise InputError(f"check takes a model from load_model, not {model!r:.60}.")
    solution = model if isinstance(model, Solution) else solve(model)
    periods = DEFAULT_PERIODS if periods is None and solution.ages is None else periods
    follow = partial(
        visit,
        households=households,
        seed=checked_seed(seed),
        periods=periods,
        initial_wealth=initial_wealth,
    )
    visits = follow(solution)
    with warnings.catch_warnings():  # each variant would repeat the model's own warnings
        warnings.simplefilter("ignore", LifefolioWarning)
        first = latest = measure(solution, visits, both_solvers)
        if first.passed:
            return first
        changes: dict[str, Any] = {}
        for _ in range(_ATTEMPTS):
            step = next_step(solution, visits, latest.failures)
            if not step:
                break
            changes |= step
            try:
                solution = solve(solution.model.replace(step))
                visits = follow(solution)
            except InputError as error:  # more nodes can also put a habit out of reach
                return Accuracy(first.figures, first.notes, f"With {spell(changes)}: {error}")
            latest = measure(solution, visits, both_solvers)
            if latest.passed:
                advice = f"Set {spell(changes)}, with which it passes."
                return Accuracy(first.figures, first.notes, advice, tuple(changes.items()))
    return Accuracy(first.figures, first.notes, no_remedy(solution.model, changes, latest))
