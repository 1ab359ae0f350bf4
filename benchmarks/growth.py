"""How the time of a solve grows with the grid and with the number of ages."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import lifefolio as lf
from benchmarks.measure import MODEL, race
from benchmarks.table import Row, duration
from lifefolio.calibrations.chains import log_profile
from lifefolio.solver.grid import with_fixed_grid

FACTOR = 10
MOST_GROWTH = 15


def rows() -> Iterator[Row]:
    for method in ("euler", "value"):
        model = with_fixed_grid(lf.load_model(MODEL).replace({"numerics.method": method}))
        finer = model.replace({"numerics.grid_points": FACTOR * model.numerics.grid_points})
        base, *times = race(*(partial(lf.solve, each) for each in (model, finer, longer(model))))
        for what, seconds in zip(("grid", "ages"), times, strict=True):
            name = f"{method} solver, {FACTOR} x the {what}: slow-down"
            beside = f"before {duration(base)}"
            yield Row(name, duration(seconds), beside, seconds / base, "x", MOST_GROWTH)


def longer(model: lf.Model) -> lf.Model:
    """Live each age FACTOR times, so that the mix of work and retirement stays as it was."""
    life = model.lifecycle
    profile = np.exp(log_profile(life, model.income)[: life.working_periods])
    survival = np.append(life.survival, life.survival[-1])
    return model.replace(
        {
            "lifecycle.retirement_age": life.first_age + FACTOR * life.working_periods,
            "lifecycle.last_age": life.first_age + FACTOR * life.periods - 1,
            "lifecycle.survival": np.repeat(survival, FACTOR)[:-1],
            "income.profile": np.repeat(profile, FACTOR),
        }
    )
