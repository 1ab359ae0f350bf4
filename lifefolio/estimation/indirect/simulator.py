"""The model's side of the match: statistics for any parameters, from the same random numbers."""

import threading
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.calibrations.features import check_solvable_on_a_grid, method_of
from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Flags
from lifefolio.core.errors import InputError, LifefolioWarning, suggest, warn
from lifefolio.core.streams import Purpose
from lifefolio.estimation.base.trials import Outcome
from lifefolio.estimation.indirect.auxiliary import Measure
from lifefolio.estimation.indirect.panels import Sampling, with_portfolio
from lifefolio.estimation.indirect.summary import labels_of_all
from lifefolio.simulate.draws import Draws
from lifefolio.simulate.panel import require_panel, simulate_draws
from lifefolio.simulate.survey import Survey
from lifefolio.solver.grid import grid_keys, with_fixed_grid
from lifefolio.solver.solve import solve


@dataclass(frozen=True, eq=False)
class Simulator:
    """What a worker needs for a trial point. It holds neither data nor draws, so it is small."""

    model: Model
    measures: list[Measure]
    used: Flags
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
        pairs = zip(self.measures, self._seen(panel), strict=True)
        found = np.concatenate([measure.of(view) for measure, view in pairs])
        missing = np.flatnonzero(self.used & ~np.isfinite(found))
        if missing.size:
            name = labels_of_all(self.measures)[missing[0]].name
            return f"The simulated panel gives no value for the statistic {name}."
        return found[self.used]

    def views(self, values: Mapping[str, float]) -> list[pd.DataFrame]:
        """Return the panel that each measure sees at some parameters."""
        return self._seen(self._panel(values))

    def _panel(self, values: Mapping[str, float]) -> pd.DataFrame:
        with _QUIET if self.quiet else nullcontext():
            solution = solve(self.model.replace(values))
        options = self.options
        if self.model.lifecycle is None:
            options = options | {"periods": int(self.sampling.ages[-1]) + 1}
        return simulate_draws(solution, _draws(self.seed, self.households), **options)

    def _seen(self, panel: pd.DataFrame) -> list[pd.DataFrame]:
        whole = waves = panel
        if any(measure.whole_lives for measure in self.measures):
            whole = self._answered(panel)
        if not all(measure.whole_lives for measure in self.measures):
            waves = self.sampling.interview(
                panel, self.sampling.schedule(self.households, self.seed)
            )
            waves = with_portfolio(self._answered(waves))
        return [whole if measure.whole_lives else waves for measure in self.measures]

    def _answered(self, panel: pd.DataFrame) -> pd.DataFrame:
        """Add the survey's errors. An error in `wealth` falls on bonds, as it does in the data."""
        if self.survey is None:
            return panel
        noise, top_code = self.survey.noise, self.survey.top_code
        noisy, capped = (
            set(each) if isinstance(each, dict) else set() for each in (noise, top_code)
        )
        if "wealth" not in noisy | capped:
            return self.survey.observe(panel, self.seed, Purpose.ESTIMATION)
        # One after the other, because one may reach bonds while the other reaches wealth.
        panel = self._observed(panel, Survey(noise=noise), "wealth" in noisy)
        leaves_bonds = bool(capped) and "bonds" not in capped
        return self._observed(panel, Survey(top_code=top_code), "wealth" in capped or leaves_bonds)

    def _observed(self, panel: pd.DataFrame, survey: Survey, asks_wealth: bool) -> pd.DataFrame:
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


class _Quiet:
    """Hides our warnings while any thread is inside. All threads share Python's filters."""

    def __init__(self) -> None:
        self._lock, self._inside, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                quiet = warnings.catch_warnings(action="ignore", category=LifefolioWarning)
                self._undo.enter_context(quiet)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._undo.close()


_QUIET = _Quiet()


def with_fixed_numerics(model: Model, parameters: Mapping[str, tuple[float, float]]) -> Model:
    """Return the model with one grid and one solver for all trial points.

    An estimated key can switch on a feature that the model leaves off, and that only the value
    solver takes. The grid must then suit that feature.
    """
    for key, (low, high) in parameters.items():
        with suppress(InputError), _QUIET:  # the search itself reports points that are no model
            trial = model.replace({key: (low + 2 * high) / 3})
            if method_of(trial) != method_of(model) == "euler":
                keys = grid_keys(trial)._asdict() | {"method": "value"}
                return model.replace({f"numerics.{name}": value for name, value in keys.items()})
    return with_fixed_grid(model)


SurveyChoice = Survey | Mapping[str, Any] | None

_OPTIONS = ("returns", "shocks", "initial_wealth", "deaths", "threads")
_DISCRETE_PARTS = {"numerics", "states", "years_per_period", "traits"}


def check_keys(model: Model, keys: Iterable[str]) -> None:
    """Refuse a key that does not exist, or is not a number that can vary continuously."""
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
    selective = len(survivals) > 1 or any(k.startswith("types.") and ".survival" in k for k in keys)
    return {"deaths": selective} | dict(options)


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
