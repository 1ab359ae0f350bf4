"""What `lifefolio run --estimate` adds: a model's parameters and desired shares, from its panel."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from lifefolio.cli.terminal import recorded_warnings, say, say_paragraph, show
from lifefolio.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from lifefolio.calibrations.model import Model
    from lifefolio.report.page import Section


ESTIMATES = "estimates.csv"
_RECOVERED = (
    "preferences.risk_aversion",
    "preferences.discount_factor",
    "costs.per_period",
    "costs.entry",
)


def recovery_bounds(model: "Model") -> dict[str, tuple[float, float]]:
    """Return the same wide bounds for every model, stretched where it comes near their edge.

    They cover risk aversion, the discount factor and each positive cost, where some type uses it.
    A value that several types repeat is left at the truth if there is another to recover: the
    search could not keep the copies equal, and profiles of all types together hardly part them.
    """
    years = 1 if model.lifecycle is None else model.lifecycle.years_per_period
    bounds: dict[str, tuple[float, float]] = {}
    for name in _RECOVERED:
        keys = [
            f"types.{number}.{name}" if name in each.changes else name
            for number, each in enumerate(model.types)
            if each.weight > 0
        ]
        values = {key: model.get(key) for key in keys or [name] if model.get(key) > 0}
        copies = Counter(value for key, value in values.items() if key != name)
        single = [key for key, value in values.items() if key == name or copies[value] == 1]
        bounds |= {key: _range(name, values[key], years) for key in single or values}
    return bounds


def _range(name: str, value: float, years: float) -> tuple[float, float]:
    if name == "preferences.risk_aversion":
        return min(1.5, value / 3), min(max(20, 2.5 * value), 200)
    if name == "preferences.discount_factor":
        yearly = value ** (1 / years)
        return min(0.7, 0.85 * yearly) ** years, min(max(1.0, yearly + 0.02), 1.5) ** years
    return 0.0, max(0.05 if name == "costs.per_period" else 0.25, 3 * value)


def recover(
    model: "Model", panel: "pd.DataFrame", seed: int, wealth: float | list[float], output: Path
) -> tuple["Section", bool]:
    """Print and write the estimates. Return their section, and whether they converged."""
    from lifefolio.estimation import indirect_inference
    from lifefolio.report.recovery import recovery_section, recovery_table

    bounds = recovery_bounds(model)
    say("\nRecovering the parameters from the panel by indirect inference ...")
    result = indirect_inference(
        model, panel, parameters=bounds, seed=seed, simulation={"initial_wealth": wealth}
    )
    show(recovery_table(model, result, bounds))
    for note in result.notes:
        say(f"Note: {note}")
    result.to_csv(output / ESTIMATES)
    return recovery_section(model, result, bounds), result.converged


def correct_selection(model: "Model", panel: "pd.DataFrame", seed: int) -> "Section":
    """Print what quantile selection makes of a survey of the panel, and return its section."""
    from lifefolio.estimation.regression.quantile.validation import validate_selection
    from lifefolio.report import desired_shares

    say("\nEstimating what non-holders would hold by quantile selection ...")
    try:
        with recorded_warnings() as warned:
            found = validate_selection(model, panel, seed)
    except InputError as error:
        reason = f"Quantile selection is skipped. {error}"
        say_paragraph(reason)
        return desired_shares.skipped_section(reason)
    show(desired_shares.desired_table(found))
    say_paragraph(desired_shares.verdict(found))
    for note in found.notes:
        say(f"Note: {note}")
    return desired_shares.desired_section(found, (*found.notes, *warned))
