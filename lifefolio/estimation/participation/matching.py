"""What the estimator's three blocks share: the data, Student's t, and two searches.

A block first maximises its auxiliary likelihood, (3.8). It then finds the economy's parameters at
which simulated data give that likelihood the score that the real data give it, (3.12).
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import leaf
from lifefolio.estimation.base.covariance import inverse_root, sandwich, sensitivity
from lifefolio.estimation.base.panel import DateOrder
from lifefolio.estimation.base.returns import Growth
from lifefolio.estimation.base.search import Bounds, Trials, minimum_distance

T_CONSTANT = 2 / (math.pi * math.sqrt(3))  # of the density of a t with three degrees of freedom
T_SCALE_OF_NORMAL = 0.83  # about the scale that it fits to standard normal data; for starts only
FLAT_SCORE = 0.05
"""The most that a score may be at a maximum, in standard errors."""
ROOT_TOLERANCE = 1e-4  # the distance of scores that are within 0.01 standard errors
_NEAR, _LEAST_GAIN = 0.25, 1e-3  # distances too
_ON_BOUND = 1e-4
_ROUNDS, _STEPS_PER_ROUND = 4, 60


@dataclass(frozen=True, eq=False)
class GrowthRates:
    """A row for each growth rate, in order of date, and returns over a calendar without gaps."""

    growth: Floats
    income_before: Floats
    income: Floats
    weight: Floats
    previous: Integers
    """The row whose `income` is this row's `income_before`, or −1 at the start of a spell."""
    edges: Integers
    """The rows of `dates[i]` are `edges[i]` up to `edges[i + 1]`."""
    dates: Integers
    """The positions in the calendar at which some growth rate ends."""
    excess: Floats
    """log Rˢ − log Rᶠ over the calendar, NaN where it is not known."""
    bond: Floats
    """log Rᶠ over the calendar."""

    @classmethod
    def of(cls, growth: Growth) -> Self:
        """Sort the growth rates by date."""
        order, dates, edges = DateOrder.of(growth.dates)
        ranks = np.empty_like(order)
        ranks[order] = np.arange(order.size)
        continues = np.append(False, growth.rows[:-1] == growth.lagged_rows[1:])
        return cls(
            growth=growth.growth[order],
            income_before=growth.lagged_income[order],
            income=growth.income[order],
            weight=growth.weights[order],
            previous=np.where(continues, np.roll(ranks, 1), -1)[order],
            edges=edges,
            dates=dates,
            excess=growth.returns.log_excess,
            bond=np.log(growth.returns.bond),
        )

    @property
    def return_dates(self) -> Integers:
        """The positions in the calendar whose return is known, and the one before it too."""
        return np.flatnonzero(np.isfinite(self.excess[1:] + self.excess[:-1])) + 1

    def by_row(self, by_date: NDArray[Any]) -> NDArray[Any]:
        """Repeat each date's value for its rows."""
        return np.repeat(by_date, np.diff(self.edges))

    def date_sums(self, by_row: Floats) -> Floats:
        """Return each date's weighted sum."""
        return np.add.reduceat(by_row * self.weight, self.edges[:-1])

    def median_and_sd(self) -> tuple[float, float]:
        """Return those of growth. The sd is from the outer deciles, so outliers do not move it."""
        low, median, high = np.quantile(self.growth, [0.1, 0.5, 0.9])
        return float(median), float((high - low) / 2.563)


@leaf
def student_t(value: float, centre: float, precision: float) -> tuple[float, float, float]:
    """Return a t's density over `T_CONSTANT`, and its scores in the centre and the log scale.

    `precision` is one over the scale. With three degrees of freedom no power is needed.
    """
    error = (value - centre) * precision
    weight = 3.0 / (3.0 + error * error)
    influence = 4.0 / 3.0 * weight * error
    return precision * weight * weight, influence * precision, influence * error - 1.0


class Maximum(NamedTuple):
    """The auxiliary estimate of one block."""

    point: Floats
    loglik: float
    converged: bool


def maximise(
    loglik: Callable[[Floats], tuple[float, Floats]], start: Floats, information: Floats
) -> Maximum:
    """Maximise `loglik`, which gives its score too, in coordinates where `information` is one."""
    axes = inverse_root(information, principal=True).T

    def objective(step: Floats) -> tuple[float, Floats]:
        value, score = loglik(start + axes @ step)
        return -value, -axes.T @ score

    options = {"maxiter": 300, "gtol": 1e-3, "ftol": 1e-14, "maxcor": 30}
    found = minimize(objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)
    is_flat = np.isfinite(found.fun) and np.abs(found.jac).max() < FLAT_SCORE
    return Maximum(start + axes @ found.x, -found.fun, bool(is_flat))


class Match(NamedTuple):
    """Where the simulated score of one block comes nearest to the data's."""

    values: dict[str, float]
    errors: dict[str, float]
    """First-order standard errors, given the other blocks. Infinite without identification."""
    on_bound: tuple[str, ...]
    distance: float
    """The squared gap between the two scores, in standard errors."""
    converged: bool


class _Descent(NamedTuple):
    scaled_parameters: Floats  # 0 at each lower bound and 1 at each upper
    distance: float
    jacobian: Floats
    converged: bool


def match_score(
    score: Callable[[Floats], Floats],
    target: Floats,
    covariance: Floats,
    bounds: Bounds,
    start: Floats,
    *,
    seed: int | None = None,
    other_starts: Iterable[Floats] = (),
) -> Match:
    """Solve `score` = `target` within the bounds, or come nearest given their gap's `covariance`.

    With a `seed`, a search that finds no root is followed by others from Sobol points. Each of
    `other_starts` is tried while the score stays more than half a standard error away.
    """
    whitener = inverse_root(covariance, principal=True)

    def residuals(scaled: Floats) -> Floats:
        return whitener @ (score(bounds.low + scaled * bounds.widths) - target)

    def better(best: _Descent, scaled_start: Floats) -> _Descent:
        other = _descend(residuals, scaled_start)
        return other if other.distance < best.distance - _LEAST_GAIN else best

    def scores(points: list[dict[str, float]], _: str) -> list[Floats | str]:
        return [score(np.array(list(point.values()))) for point in points]

    best = _descend(residuals, (start - bounds.low) / bounds.widths)
    if best.distance > ROOT_TOLERANCE and seed is not None:
        trials = Trials(scores, target, whitener, bounds)
        best = better(best, minimum_distance(trials, seed=seed, good_enough=0.01).scaled_parameters)
    for point in other_starts:
        if best.distance > _NEAR:
            best = better(best, (point - bounds.low) / bounds.widths)
    scaled, identity = best.scaled_parameters, np.eye(start.size)
    # A value on a bound counts as free here: these errors judge what the data alone identify.
    response = sensitivity(best.jacobian / bounds.widths, identity)
    errors = np.sqrt(np.diag(sandwich(response, identity)))
    on_bound = np.minimum(scaled, 1 - scaled) < _ON_BOUND
    return Match(
        values=bounds.values_at(scaled),
        errors=dict(zip(bounds.names, np.nan_to_num(errors, nan=np.inf).tolist(), strict=True)),
        on_bound=tuple(name for name, on in zip(bounds.names, on_bound, strict=True) if on),
        distance=best.distance,
        converged=best.converged,
    )


def _descend(residuals: Callable[[Floats], Floats], scaled: Floats) -> _Descent:
    """Run bounded least squares from `scaled`, in rounds.

    Without a root the distance can creep down a flat valley for ever, so the search has also
    converged when a whole round gains less than a thousandth of one squared standard error.
    """
    distance, options = np.inf, {"max_nfev": _STEPS_PER_ROUND, "ftol": 1e-5, "gtol": 1e-6}
    for _ in range(_ROUNDS):
        found = least_squares(residuals, np.clip(scaled, 1e-6, 1 - 1e-6), bounds=(0, 1), **options)
        gain = distance - 2 * found.cost
        scaled, distance = found.x, 2 * found.cost
        if found.success or distance < ROOT_TOLERANCE or gain < _LEAST_GAIN * max(distance, 1):
            return _Descent(scaled, distance, found.jac, True)
    return _Descent(scaled, distance, found.jac, False)
