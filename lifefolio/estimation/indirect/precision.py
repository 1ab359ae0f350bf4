"""How precise an estimate is, and the reasons not to take it at face value."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.descent import SLOPE_STEP
from lifefolio.estimation.base.distance import Minimum
from lifefolio.estimation.base.sandwich import sandwich, sensitivity
from lifefolio.estimation.base.trials import Trials

_WIDEST_STEP = 0.1
_WIDE_GAP = 4.0  # standard errors
_COLLINEAR = 30.0  # Belsley, Kuh and Welsch's usual limit for a condition index
_UNSTABLE = 3.0


@dataclass(frozen=True, eq=False)
class Precision:
    """The slopes at an estimate, and what follows from them. All are in the parameters' units."""

    jacobian: Floats
    response: Floats
    cov: Floats
    weak: dict[str, str]
    """Why each weakly identified parameter is so."""


def precision_at(trials: Trials, minimum: Minimum, noise: Floats) -> Precision:
    """Take slopes over about a standard error of each parameter, and form the sandwich.

    Over less, the steps of a simulation would pass for information and make the errors too small.
    """
    trials.stage = "standard errors"
    widths, steps = trials.bounds.widths, np.full(minimum.place.size, SLOPE_STEP)
    history = []
    for _ in range(4):
        jacobian = trials.slopes(minimum.place, steps, central=True) / widths
        response = sensitivity(jacobian, trials.whitener)
        cov = sandwich(response, noise)
        history.append(np.sqrt(np.diag(cov)))
        wanted = np.fmin(history[-1] / widths, _WIDEST_STEP)
        short = wanted > 1.5 * steps
        if not short.any():
            break
        steps = np.where(short, wanted, steps)
    weighted, weak = trials.whitener @ jacobian, {}
    for index, (name, error) in enumerate(zip(minimum.values, history[-1], strict=True)):
        if np.isnan(error):
            weak[name] = ""
        elif 2 * 1.96 * error > widths[index] / 2:
            weak[name] = "its 95% interval is more than half as wide as its bounds"
        elif rival := _rival(weighted, index, trials.bounds.names):
            weak[name] = f"other parameters, above all {rival}, can undo nearly all that it does"
        elif error > _UNSTABLE * history[0][index]:
            weak[name] = "it moves the statistics little more than the simulation's noise does"
    return Precision(jacobian, response, cov, weak)


def _rival(weighted: Floats, index: int, names: tuple[str, ...]) -> str | None:
    """Name the chief of the other parameters, if together they nearly mimic this one."""
    lengths = np.linalg.norm(weighted, axis=0)
    others = weighted / np.where(lengths > 0, lengths, 1)
    own = others[:, index].copy()
    others[:, index] = 0
    mimic = np.linalg.lstsq(others, own)[0]
    is_close = _COLLINEAR * np.linalg.norm(own - others @ mimic) < 1
    return names[int(np.abs(mimic).argmax())] if is_close else None


def doubts(minimum: Minimum, precision: Precision, grid_shifts: Floats) -> list[str]:
    """Return the warnings."""
    found = []
    if minimum.trouble is not None:
        found.append(f"The search did not converge: {minimum.trouble}. Try other bounds or start.")
    errors = np.sqrt(np.diag(precision.cov))
    for (name, value), error, shift in zip(
        minimum.values.items(), errors, grid_shifts, strict=True
    ):
        if np.isnan(error):
            found.append(
                f"{name} is not identified by these statistics, so its value is arbitrary and it "
                "has no standard error. Fix it, or match statistics that it moves."
            )
            continue
        if name in minimum.on_bound:
            found.append(
                f"{name} is on its bound, at {value:.4g}, where standard errors do not hold. "
                "Widen the bounds, or fix it."
            )
        elif abs(shift) > error:
            found.append(
                f"{name} would move by about {shift:.2g}, more than its standard error, on the "
                "grid of the estimated model. Estimate again from result.model, or raise "
                "numerics.grid_points."
            )
        if name in precision.weak:
            found.append(
                f"{name} is weakly identified: {precision.weak[name]}. Its standard error may "
                "mislead. Fix it, or match statistics that it moves."
            )
    return found


def remarks(trials: Trials, minimum: Minimum, names: pd.Index, noise: Floats) -> list[str]:
    """Return the notes that call for no warning."""
    found = []
    gaps = np.abs(minimum.statistics - trials.target) / np.sqrt(np.diag(noise))
    if gaps.max() > _WIDE_GAP:
        found.append(
            f"The model misses {np.sum(gaps > _WIDE_GAP)} of {gaps.size} statistics by more than "
            f"{_WIDE_GAP:g} standard errors, and {names[int(gaps.argmax())]} by {gaps.max():.1f}. "
            "The standard errors take the model as true."
        )
    if trials.failures:
        found.append(
            f"{len(trials.failures)} of {len(trials)} trial points had no solution, and were "
            f"passed over. {trials.failures[0]}"
        )
    return found
