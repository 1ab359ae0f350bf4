"""Checks of what a user asks of the simulation: the estimated keys, its options, the survey."""

from collections.abc import Iterable, Mapping
from typing import Any

from lifefolio.calibrations.features import check_solvable_on_a_grid
from lifefolio.calibrations.model import Model
from lifefolio.core.errors import InputError, suggest, warn
from lifefolio.simulate.survey import Survey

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
    chances = {kind.lifecycle and kind.lifecycle.survival for kind in model.kinds()}
    selective = len(chances) > 1 or any(k.startswith("types.") and ".survival" in k for k in keys)
    return {"deaths": selective} | dict(options)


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
