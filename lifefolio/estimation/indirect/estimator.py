"""Indirect inference on the life-cycle model."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, LifefolioWarning, NoSolutionError, whole_number
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.bootstrap import Bootstrap
from lifefolio.estimation.bounds import Bounds
from lifefolio.estimation.columns import checked_table, household_codes
from lifefolio.estimation.distance import Minimum, minimum_distance
from lifefolio.estimation.indirect.auxiliary import Auxiliary, FunctionMeasure, Measure
from lifefolio.estimation.indirect.profiles import AgeProfiles
from lifefolio.estimation.indirect.result import IndirectEstimate
from lifefolio.estimation.indirect.simulator import Simulator, check_keys
from lifefolio.estimation.indirect.target import Target, measure_target
from lifefolio.estimation.sandwich import sandwich, sensitivity

# A true model's distance is near 1 per statistic, times the factor for simulation noise.
_GOOD_DISTANCE = 4.0
_WIDE_GAP = 4.0  # standard errors


def indirect_inference(
    model: Model,
    data: pd.DataFrame,
    parameters: Mapping[str, tuple[float, float]],
    auxiliary: Auxiliary | Callable[[pd.DataFrame], pd.Series] | None = None,
    households: int = 20_000,
    seed: int | None = 1,
    start: Mapping[str, float] | None = None,
    *,
    bootstrap: int = 200,
    simulation: Mapping[str, Any] | None = None,
) -> IndirectEstimate:
    """Estimate the dotted keys in `parameters`, each within its (low, high).

    The estimate brings the `auxiliary` statistics (by default `AgeProfiles()`) of `households`
    simulated lives nearest to those of `data`. The model's own values of these keys are not a
    start. `bootstrap` resamples of households give the weights and the standard errors.
    `simulation` holds options of `simulate_panel`, such as `initial_wealth`.
    """
    bounds, data, seed = Bounds.checked(parameters), checked_table(data), checked_seed(seed)
    check_keys(model, bounds.names)
    households = whole_number("households", households, 2)
    replicates = whole_number("bootstrap", bootstrap, 20)
    simulator = Simulator(model, data, households, seed, simulation)
    measure = _measure(auxiliary, data)
    surveyed = int(household_codes(data).max()) + 1
    target = measure_target(measure, data, Bootstrap(replicates, surveyed, seed))
    whitener = np.diag(1 / target.std_errors)
    minimum = minimum_distance(
        lambda values: _statistics(measure, target, simulator.trial(values)),
        target.values,
        whitener,
        bounds,
        seed=seed,
        start=start,
        good_enough=_GOOD_DISTANCE * target.values.size * (1 + surveyed / households),
    )
    # Resamples of the data's size cost no more than the data's, and variance falls as 1 / size.
    resamples = Bootstrap(replicates, min(surveyed, households), seed, branch=1)
    simulated = _noise(measure, target, simulator.trial(minimum.values), resamples)
    noise = target.cov + simulated * resamples.size / households
    response = sensitivity(minimum.jacobian, whitener)
    cov = sandwich(response, noise)
    fitted = model.replace(minimum.values)
    regridded = _statistics(measure, target, simulator.panel(fitted))
    doubts = _doubts(minimum, np.sqrt(np.diag(cov)), response @ (minimum.statistics - regridded))
    for doubt in doubts:
        warnings.warn(doubt, LifefolioWarning, stacklevel=2)
    terms = pd.Index(bounds.names, name="term")
    fit = {"data": target.values, "model": minimum.statistics, "std_error": target.std_errors}
    return IndirectEstimate(
        method="Indirect inference",
        params=pd.Series(list(minimum.values.values()), terms, name="estimate"),
        cov=pd.DataFrame(cov, terms, terms),
        nobs=len(data),
        converged=minimum.trouble is None,
        notes=(*doubts, *_remarks(minimum, target, noise), *target.notes),
        model=fitted,
        fit=pd.DataFrame(fit, target.names.to_flat_index().rename("statistic")),
        unmatched=tuple(map(str, measure.names[~target.used])),
        distance=minimum.distance,
        evaluations=minimum.evaluations,
        failed_evaluations=len(minimum.failures),
        seed=seed,
    )


def _measure(auxiliary: object, data: pd.DataFrame) -> Measure:
    if auxiliary is None:
        return AgeProfiles().measure(data)
    if isinstance(auxiliary, Auxiliary):
        return auxiliary.measure(data)
    if callable(auxiliary) and not isinstance(auxiliary, type):
        return FunctionMeasure(auxiliary, data)
    raise InputError(
        f"auxiliary is {auxiliary!r:.80}, but must be AgeProfiles() or a function from a panel "
        "to a Series."
    )


def _statistics(measure: Measure, target: Target, panel: pd.DataFrame) -> Floats:
    found: Floats = measure.of(panel)[target.used]
    if not np.isfinite(found).all():
        name = target.names[~np.isfinite(found)][0]
        raise NoSolutionError(f"The simulated panel gives no value for the statistic {name}.")
    return found


def _noise(measure: Measure, target: Target, panel: pd.DataFrame, bootstrap: Bootstrap) -> Floats:
    """Return the covariance of a simulated panel's statistics over resamples."""
    replicates = measure.replicates(panel, bootstrap)[:, target.used]
    whole = np.isfinite(replicates).all(axis=1)
    if whole.mean() < 0.9:
        name = target.names[np.isfinite(replicates).sum(axis=0).argmin()]
        raise InputError(
            f"At the estimate, too few simulated households give the statistic {name} for it to "
            "have a standard error. Raise households, or leave the statistic out."
        )
    return np.atleast_2d(np.cov(replicates[whole], rowvar=False))


def _doubts(minimum: Minimum, errors: Floats, grid_shifts: Floats) -> list[str]:
    """Return the reasons not to take the estimate at face value."""
    doubts = []
    if minimum.trouble is not None:
        doubts.append(f"The search did not converge: {minimum.trouble}. Try other bounds or start.")
    for (name, value), error, shift in zip(
        minimum.values.items(), errors, grid_shifts, strict=True
    ):
        if np.isnan(error):
            doubts.append(
                f"{name} is not identified by these statistics, so its value is arbitrary and it "
                "has no standard error. Fix it, or match statistics that it moves."
            )
        elif name in minimum.on_bound:
            doubts.append(
                f"{name} is on its bound, at {value:.4g}, where standard errors do not hold. "
                "Widen the bounds, or fix it."
            )
        elif abs(shift) > error:
            doubts.append(
                f"{name} would move by about {shift:.2g}, more than its standard error, on the "
                "grid of the estimated model. Estimate again from result.model, or raise "
                "numerics.grid_points."
            )
    return doubts


def _remarks(minimum: Minimum, target: Target, noise: Floats) -> list[str]:
    remarks = []
    gaps = np.abs(minimum.statistics - target.values) / np.sqrt(np.diag(noise))
    if gaps.max() > _WIDE_GAP:
        worst = target.names[int(gaps.argmax())]
        remarks.append(
            f"The model misses {np.sum(gaps > _WIDE_GAP)} of {gaps.size} statistics by more than "
            f"{_WIDE_GAP:g} standard errors, and {worst} by {gaps.max():.1f}."
        )
    if minimum.failures:
        remarks.append(
            f"{len(minimum.failures)} of {minimum.evaluations} trial points had no solution, and "
            f"were passed over. {minimum.failures[0]}"
        )
    return remarks
