"""The model's side of the match: statistics at any parameters, from the same random numbers.

A trial solves the model, simulates lives, and sees them as the data were seen: at the data's waves,
and with the survey's errors. The checks of what a user asks of the simulation follow it.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.calibrations.keys import check_solvable_on_a_grid, method_of, reach_of
from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Flags
from lifefolio.core.errors import InputError, capture_warnings, suggest, warn
from lifefolio.core.streams import Purpose
from lifefolio.estimation.base.search import Outcome
from lifefolio.estimation.indirect.auxiliary import Measure
from lifefolio.estimation.indirect.panels import Sampling, with_portfolio
from lifefolio.estimation.indirect.summary import labels_of_all
from lifefolio.simulate.draws import Draws
from lifefolio.simulate.panel import require_panel, simulate_draws
from lifefolio.simulate.survey import Survey
from lifefolio.solver.grid import grid_keys, with_fixed_grid
from lifefolio.solver.solve import solve

SurveyChoice = Survey | Mapping[str, Any] | None
_OPTIONS = ("returns", "shocks", "initial_wealth", "deaths", "threads")
_DISCRETE_PARTS = {"numerics", "states", "years_per_period", "traits"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulator:
    """What a worker needs for a trial point. It holds neither data nor draws, so it is small."""

    model: Model
    measures: list[Measure]
    used: Flags
    """Which of the measures' statistics are matched."""
    sampling: Sampling
    households: int
    seed: int
    options: dict[str, Any]
    survey: Survey | None
    quiet: bool = True
    """A trial point's warnings say nothing of the estimate."""

    def __call__(self, values: Mapping[str, float]) -> Outcome:
        """Return the statistics at some parameters, or the reason why there are none."""
        try:
            panel = self._panel(values)
        except MemoryError:  # it says nothing of the parameters
            raise
        except InputError as error:
            return str(error)
        pairs = zip(self.measures, self._views_of(panel), strict=True)
        statistics = np.concatenate([measure.of(view) for measure, view in pairs])
        missing = np.flatnonzero(self.used & ~np.isfinite(statistics))
        if missing.size:
            name = labels_of_all(self.measures)[missing[0]].name
            return f"The simulated panel gives no value for the statistic {name}."
        return statistics[self.used]

    def views(self, values: Mapping[str, float]) -> list[pd.DataFrame]:
        """Return the panel that each measure sees at some parameters."""
        return self._views_of(self._panel(values))

    def _panel(self, values: Mapping[str, float]) -> pd.DataFrame:
        with capture_warnings() if self.quiet else nullcontext():
            solution = solve(self.model.replace(values))
        options = self.options
        if self.model.lifecycle is None:
            options = options | {"periods": round(float(self.sampling.ages[-1])) + 1}
        return simulate_draws(solution, _draws(self.seed, self.households), **options)

    def _views_of(self, panel: pd.DataFrame) -> list[pd.DataFrame]:
        lives = waves = panel
        if any(measure.whole_lives for measure in self.measures):
            lives = self._with_survey_errors(panel)
        if not all(measure.whole_lives for measure in self.measures):
            schedule = self.sampling.schedule(self.households, self.seed)
            waves = self.sampling.interview(panel, schedule)
            waves = with_portfolio(self._with_survey_errors(waves))
        return [lives if measure.whole_lives else waves for measure in self.measures]

    def _with_survey_errors(self, panel: pd.DataFrame) -> pd.DataFrame:
        """Add the survey's errors. An error in `wealth` falls on bonds, as it does in the data."""
        if self.survey is None:
            return panel
        noise, top_code = self.survey.noise, self.survey.top_code
        noisy = set(noise) if isinstance(noise, dict) else set()
        capped = set(top_code) if isinstance(top_code, dict) else set()
        if "wealth" not in noisy | capped:
            return self.survey.observe(panel, self.seed, Purpose.ESTIMATION)
        # One after the other, because one may reach bonds while the other reaches wealth.
        panel = self._surveyed(panel, Survey(noise=noise), "wealth" in noisy)
        leaves_bonds = bool(capped) and "bonds" not in capped
        return self._surveyed(panel, Survey(top_code=top_code), "wealth" in capped or leaves_bonds)

    def _surveyed(self, panel: pd.DataFrame, survey: Survey, asks_wealth: bool) -> pd.DataFrame:
        """Apply a survey that asks for stocks and for wealth or bonds, and derive the other."""
        derived = ["bonds", "share"] if asks_wealth else ["wealth"]
        panel = with_portfolio(panel).drop(columns=derived)
        return with_portfolio(survey.observe(panel, self.seed, Purpose.ESTIMATION))


@lru_cache(maxsize=1)
def _draws(seed: int, households: int) -> Draws:
    return Draws(seed, households, purpose=Purpose.ESTIMATION, keep=True)


def forget_draws() -> None:
    """Free the random numbers that this process keeps between trial points."""
    _draws.cache_clear()


def with_fixed_numerics(model: Model, parameters: Mapping[str, tuple[float, float]]) -> Model:
    """Return the model with one grid and one solver for all trial points.

    An estimated key can switch on a feature that the model leaves off, and that only the value
    solver takes. The grid must then suit that feature.
    """
    for key, (low, high) in parameters.items():
        with (
            suppress(InputError),
            capture_warnings(),
        ):  # the search itself reports points that are no model
            trial = model.replace({key: (low + 2 * high) / 3})
            if method_of(trial) != method_of(model) == "euler":
                keys = grid_keys(trial)._asdict() | {"method": "value"}
                return model.replace({f"numerics.{name}": value for name, value in keys.items()})
    return with_fixed_grid(model)


def check_keys(model: Model, keys: Sequence[str]) -> tuple[str, ...]:
    """Refuse a key that is no continuous number. Warn of those that reach only some types."""
    if not isinstance(model, Model):
        raise InputError(f"model is {model!r:.60}, but must be a Model, as from lf.load_model.")
    check_solvable_on_a_grid(model)
    for key in keys:
        value = model.get(key)
        if key.startswith("assets.mean_reversion") and model.assets.mean_reversion is None:
            raise InputError(
                f"parameters: {key} needs an [assets.mean_reversion] table in the model. Add one, "
                "with persistence and sd."
            )
        is_number = value is None or type(value) in (int, float)
        if not is_number or _DISCRETE_PARTS & set(key.split(".")) or key.endswith("_age"):
            item = f", or an item of this list, such as {key}.0" if isinstance(value, tuple) else ""
            raise InputError(
                f"parameters: {key} cannot be estimated. Name a key that holds one continuous "
                f"number of the economy, such as preferences.risk_aversion{item}."
            )
    return tuple(warn(note) for key in keys if (note := reach_of(model, key)))


def checked_options(
    options: Mapping[str, Any] | None, model: Model, keys: Iterable[str]
) -> dict[str, Any]:
    """Return the options of `simulate_panel`.

    The data set the mix of ages, so deaths would only thin out the old, unless they change the
    mix of types.
    """
    options = {} if options is None else options
    if not isinstance(options, Mapping):
        raise InputError(
            f'simulation is {options!r:.60}, but must be like {{"initial_wealth": 1}}.'
        )
    for name in options:
        if name not in _OPTIONS:
            raise InputError(f"simulation: {name} is not an option. {suggest(str(name), _OPTIONS)}")
    if isinstance(options.get("returns"), str) and options["returns"] == "common":
        raise InputError(
            'simulation: returns is "common", which would draw a history that the data never saw. '
            "Give the data's own history as a list."
        )
    survivals = {kind.lifecycle and kind.lifecycle.survival for kind in model.kinds()}
    is_estimated = any(key.startswith("types.") and ".survival" in key for key in keys)
    return {"deaths": len(survivals) > 1 or is_estimated} | dict(options)


def require_memory(model: Model, households: int, options: Mapping[str, Any]) -> None:
    """Refuse a panel that would not fit in memory, with the draws that are kept beside it."""
    # An infinite horizon is checked again once its length is known.
    require_panel(model, households, periods=1, deaths=options["deaths"], work=32)


def checked_survey(survey: object) -> Survey | None:
    """Return a survey's noise and top-coding. Who is seen when comes from the data."""
    if survey is None:
        return None
    if isinstance(survey, Mapping):
        survey = Survey(**{str(key): value for key, value in survey.items()})
    if not isinstance(survey, Survey):
        raise InputError(f'survey is {survey!r:.60}, but must be like {{"noise": 0.2}}.')
    errors = Survey.from_keys({"noise": survey.noise, "top_code": survey.top_code}, "survey")
    for option in ("noise", "top_code"):
        if isinstance(named := getattr(errors, option), dict) and {"bonds", "wealth"} <= set(named):
            raise InputError(
                f"survey.{option} names both bonds and wealth, but with stocks each gives the "
                "other. Name the one that the survey asked for."
            )
    ignored = [f"survey.{key}" for key, value in survey if value != getattr(errors, key)]
    if ignored:
        verb, them = ("is", "it") if len(ignored) == 1 else ("are", "them")
        warn(
            f"{', '.join(ignored)} {verb} ignored, because the data show who was seen at which "
            f"age. Only noise and top_code apply to the model. Leave {them} out, and to use fewer "
            "ages or waves, select those rows of the data."
        )
    return errors
