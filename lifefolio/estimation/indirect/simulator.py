"""The model's side of the match: a panel for any parameters, from the same random numbers."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.errors import InputError, LifefolioWarning, suggest
from lifefolio.core.streams import Purpose
from lifefolio.estimation.columns import household_codes, number_column
from lifefolio.simulate.draws import Draws
from lifefolio.simulate.panel import simulate_draws
from lifefolio.solver.grid import with_fixed_grid
from lifefolio.solver.solve import solve

_OPTIONS = ("returns", "shocks", "initial_wealth", "deaths", "threads")
_DISCRETE_KEYS = ("numerics.", "income.states", "lifecycle.years_per_period")


class Simulator:
    """Solves on one grid and simulates from one set of draws, whatever the parameters."""

    def __init__(
        self,
        model: Model,
        data: pd.DataFrame,
        households: int,
        seed: int,
        options: Mapping[str, Any] | None,
    ) -> None:
        self._options = _checked_options(options)
        last_age = _check_ages(model, data)
        if model.lifecycle is None:
            self._options["periods"] = int(last_age) + 1
        self._model = with_fixed_grid(model)
        self._draws = Draws(seed, households, purpose=Purpose.ESTIMATION, keep=True)

    def trial(self, values: Mapping[str, float]) -> pd.DataFrame:
        """Return the panel at trial parameters, whose warnings say nothing of the estimate."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LifefolioWarning)
            return self.panel(self._model.replace(values))

    def panel(self, model: Model) -> pd.DataFrame:
        """Return the panel of `model`, on its own grid."""
        return simulate_draws(solve(model), self._draws, **self._options)


def check_keys(model: Model, keys: Iterable[str]) -> None:
    """Refuse a key that does not exist, or is not a number that can vary continuously."""
    if not isinstance(model, Model):
        raise InputError(f"model is {model!r:.60}, but must be a Model, as from lf.load_model.")
    for key in keys:
        value = model.get(key)
        is_number = value is None or isinstance(value, float)
        if not is_number or key.startswith(_DISCRETE_KEYS) or key.endswith("_age"):
            raise InputError(
                f"parameters: {key} cannot be estimated. Name a key that holds one continuous "
                "number of the economy, such as preferences.risk_aversion."
            )


def _checked_options(options: Mapping[str, Any] | None) -> dict[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f'simulation is {options!r:.60}, but must be like {{"deaths": False}}.')
    for name in options:
        if name not in _OPTIONS:
            raise InputError(f"simulation: {name} is not an option. {suggest(str(name), _OPTIONS)}")
    if isinstance(options.get("returns"), str) and options["returns"] == "common":
        raise InputError(
            'simulation: returns is "common", which would draw a history that the data never saw. '
            "Give the data's own history as a list."
        )
    return dict(options)


def _check_ages(model: Model, data: pd.DataFrame) -> float:
    """Refuse an age outside the model, and a household seen twice at one. Return the last."""
    ages = number_column(data, "age").round(6)
    if model.lifecycle is None:
        known = (ages >= 0) & (ages % 1 == 0)
        lived = "on an infinite horizon it counts periods from 0"
    else:
        life = model.lifecycle
        known = np.isin(ages, life.ages.round(6))
        lived = (
            f"the model's ages run from {life.first_age:g} to {life.last_age:g} in steps of "
            f"{life.years_per_period:g}"
        )
    if not known.all():
        row = int(known.argmin())
        raise InputError(
            f"data: column age holds {ages[row]:g} in row {data.index[row]}, but {lived}. "
            f"Correct or drop such rows ({np.sum(~known):,} in all)."
        )
    repeated = pd.DataFrame({"household": household_codes(data), "age": ages}).duplicated()
    if repeated.any():
        row = int(repeated.argmax())
        raise InputError(
            f"data: row {data.index[row]} repeats household {data['household'].iloc[row]} at age "
            f"{ages[row]:g}. Keep one row per household and age."
        )
    return float(ages.max())
