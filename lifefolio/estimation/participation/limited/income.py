"""The income block: the auxiliary regression (3.6), matched by the process (2.1)."""

import math

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.core.kernels.compiled import kernel
from lifefolio.core.kernels.vector_math import log
from lifefolio.estimation.base.bounds import Bounds
from lifefolio.estimation.participation.limited.matching import Match, match, maximise
from lifefolio.estimation.participation.limited.rows import Rows
from lifefolio.estimation.participation.limited.student import HEIGHT, SCALE_OF_NORMAL, student

NAMES = ("income_intercept", "income_persistence", "income_sd")
_UNIT_ROOT = 0.99999


def loglik(rows: Rows, auxiliary: Floats) -> tuple[float, Floats]:
    """Return the log likelihood and its score at (intercept, persistence, log scale)."""
    sums = _sums(rows.income_before, rows.income, rows.weight, auxiliary)
    return float(sums[3]), sums[:3]


def fit_auxiliary(rows: Rows) -> tuple[Floats, float, bool]:
    """Maximise the likelihood, from least squares."""
    before, after = rows.income_before, rows.income
    moments = np.cov(before, after)
    slope = moments[0, 1] / moments[0, 0] if moments[0, 0] > 0 else 0.0
    errors = after - slope * before
    low, middle, high = np.quantile(errors, [0.25, 0.5, 0.75])
    # Where three errors in four are equal, the likelihood rises without end as the scale falls.
    same = np.mean(after == before)
    if same >= 0.75 or not high - low > 1e-9 * np.abs(after).max():
        raise InputError(
            f"panel: income does not change between periods in {same:.0%} of the growth rates, or "
            "follows the last one exactly, so its shocks have no scale. Give each period's own."
        )
    start = np.array([middle, slope, math.log((high - low) / 1.53)])
    return maximise(lambda point: loglik(rows, point), start, _noise(rows, start, rows.weight))


def estimate(rows: Rows, auxiliary: Floats, shocks: Floats) -> Match:
    """Match the score, on `shocks` of copies by rows."""

    def score(process: Floats) -> Floats:
        paths = (simulate(rows.income_before, rows.previous, process, copy) for copy in shocks)
        return sum(_sums(*path, rows.weight, auxiliary)[:3] for path in paths) / len(shocks)  # type: ignore[return-value]

    scale = math.exp(auxiliary[2])
    reach = abs(auxiliary[0]) + 10 * scale
    limits = (-reach, reach), (-_UNIT_ROOT, _UNIT_ROOT), (scale / 5, 5 * scale)
    start = np.array([auxiliary[0], auxiliary[1], scale / SCALE_OF_NORMAL])
    noise = _noise(rows, auxiliary, rows.weight**2) * (1 + 1 / len(shocks))
    bounds = Bounds.checked(dict(zip(NAMES, limits, strict=True)))
    return match(score, loglik(rows, auxiliary)[1], noise, bounds, start)


def _noise(rows: Rows, auxiliary: Floats, weight: Floats) -> Floats:
    precision = math.exp(-auxiliary[2])
    centres = auxiliary[0] + auxiliary[1] * rows.income_before
    _, centre, scale = student(rows.income, centres, precision)  # type: ignore[arg-type]
    scores = np.array([centre, centre * rows.income_before, scale])
    noise: Floats = (scores * weight) @ scores.T
    return noise


@kernel
def simulate(
    observed: Floats, previous: Integers, process: Floats, shocks: Floats
) -> tuple[Floats, Floats]:
    """Return income at the start and end of each growth rate. A spell starts as `observed`."""
    before, after = np.empty(len(observed)), np.empty(len(observed))
    for row in range(len(observed)):
        before[row] = observed[row] if previous[row] < 0 else after[previous[row]]
        after[row] = process[0] + process[1] * before[row] + process[2] * shocks[row]
    return before, after


@kernel
def _sums(before: Floats, after: Floats, weight: Floats, auxiliary: Floats) -> Floats:
    precision = math.exp(-auxiliary[2])
    intercept = persistence = spread = height = 0.0
    for row in range(len(before)):
        mean = auxiliary[0] + auxiliary[1] * before[row]
        density, centre, scale = student(after[row], mean, precision)
        intercept += weight[row] * centre
        persistence += weight[row] * centre * before[row]
        spread += weight[row] * scale
        height += weight[row] * log(HEIGHT * density)
    return np.array([intercept, persistence, spread, height])
