"""The hidden variance of returns, (2.2) to (2.4), and what the returns say about it.

Its state is the latent variance's distance from omega, in stationary standard deviations. The grid
filter is exact but for quadrature. The particle filter is the paper's (appendix 4 to 7).
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, read_only
from lifefolio.core.errors import InputError
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.kernels.compiled import kernel
from lifefolio.core.limits import limited, require
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.estimation.base import display
from lifefolio.estimation.base.checks import finite_number, one_of

METHODS = ("grid", "particle")
_GRID_WIDTH, _GRID_STEP, _MOST_POINTS = 7.0, 0.2, 4001  # the width is to each side
_REJECTION_ROUNDS = 10
_ADVICE = "Give log(stock_return / bond_return) of gross returns, such as 0.02."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VolatilityStates:
    """Probabilities of the points of `variance`, with a row for each of `dates`.

    Row t of `predicted`, `filtered` and `smoothed` is about the variance at t, given the returns
    before t, up to t, and at all dates. Row t of `ahead` is about t + 1, given those up to t.
    """

    dates: "pd.Index[Any]"
    variance: Floats
    predicted: Floats
    filtered: Floats
    smoothed: Floats
    ahead: Floats
    loglik: float
    nobs: int

    def means(self) -> pd.DataFrame:
        """Return the mean variance by date: `predicted`, `filtered`, `smoothed` and `ahead`."""
        names = "predicted", "filtered", "smoothed", "ahead"
        return pd.DataFrame({n: getattr(self, n) @ self.variance for n in names}, self.dates)

    def __repr__(self) -> str:
        return f"Variance by date, log likelihood {self.loglik:.3f}\n{self.means()}"

    def _repr_html_(self) -> str:
        facts = {"Log likelihood": f"{self.loglik:.3f}"}
        return display.as_html("Variance by date", facts, self.means())


@single_blas
def filter_volatility(
    log_excess_returns: Any,
    params: Any,
    *,
    method: str = "grid",
    particles: int = 10_000,
    paths: int = 2_000,
    seed: int | None = None,
) -> VolatilityStates:
    """Predict, filter and smooth the variance of returns. NaN is a date without a return.

    `params` holds mu, omega, phi and sigma: a mapping, a Series, an estimate or an Economy.
    `method="particle"` filters with `particles` and smooths with `paths`, drawn from `seed`.
    """
    series, process = checked_series(log_excess_returns), process_of(params)
    returns = np.asarray(series, dtype=float)
    one_of("method", method, METHODS)
    grid, found = widening_filter(returns, process)
    if method == "particle":
        sizes = limited("particles", particles, 100), limited("paths", paths, 1)
        job = f"{sizes[0]:,} particles on {len(returns):,} dates"
        require(job, 4 * sizes[0] * len(returns))  # smoothing keeps every date's particles
        found = _particle_filter(returns, process, grid, *sizes, checked_seed(seed))
    return VolatilityStates(
        dates=series.index,
        variance=read_only(grid.variance),
        predicted=read_only(found.predicted[:-1]),
        filtered=read_only(found.filtered),
        smoothed=read_only(found.smoothed),
        ahead=read_only(found.predicted[1:]),
        loglik=found.loglik,
        nobs=int(series.count()),
    )


class ReturnProcess(NamedTuple):
    """The parameters of (2.2) to (2.4)."""

    mu: float
    omega: float
    phi: float
    sigma: float

    @property
    def relative_sd(self) -> float:
        """The latent variance's stationary standard deviation, over omega."""
        return self.sigma / self.omega / math.sqrt(1 - self.phi**2)

    def variance(self, states: Floats) -> Floats:
        """Return the variance of the return in each state (2.4)."""
        gap = self.relative_sd * states
        return self.omega * np.where(gap >= 0, 1 + gap, 1 / (1 + np.abs(gap)))

    def log_density(self, returns: Floats | float, variance: Floats) -> Floats:
        """Return the log density of log excess returns, given their variance (2.2)."""
        surprise = returns - self.mu * variance
        return -0.5 * (np.log(2 * np.pi * variance) + surprise**2 / variance)


def process_of(source: Any, argument: str = "params") -> ReturnProcess:
    """Return the checked process of a mapping, a Series, an Economy, or an estimate of either."""
    params, names = source, ReturnProcess._fields
    if not isinstance(source, Mapping | pd.Series):
        params = getattr(getattr(source, "economy", source), "params", None)
    if not isinstance(params, Mapping | pd.Series):
        raise InputError(
            f"{argument} is {source!r:.60}, but must be an Economy, an estimate, or a mapping "
            f"with {', '.join(names)}."
        )
    if absent := [name for name in names if name not in params]:
        raise InputError(f"{argument} has no {', '.join(absent)}. Give all of {', '.join(names)}.")
    values = {name: finite_number(f"{argument}: {name}", params[name]) for name in names}
    for name, holds, rule in (
        ("omega", 0 < values["omega"] <= 1, "a variance per period, above 0 and at most 1"),
        ("phi", abs(values["phi"]) < 1, "strictly between -1 and 1"),
        ("sigma", values["sigma"] >= 0, "at least 0"),
    ):
        if not holds:
            raise InputError(f"{name} is {values[name]:g}, but must be {rule}.", where=argument)
    return ReturnProcess(**values)


def checked_series(values: Any, name: str = "log_excess_returns") -> "pd.Series[float]":
    """Return log excess returns by date. NaN is a date without a return."""
    try:
        given = values if isinstance(values, pd.Series) else pd.Series(values)
    except (TypeError, ValueError):
        given = None
    if given is None or given.empty or np.isscalar(values) or given.dtype.kind in "mMcb":
        raise InputError(f"{name} must be one series of numbers, not {values!r:.60}. {_ADVICE}")
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = np.flatnonzero(~(np.abs(numbers) < 3) & given.notna().to_numpy())
    if bad.size:
        raise InputError(
            f"{name} holds {given.iloc[bad[0]]!s:.40} at {given.index[bad[0]]}, but must lie "
            f"between -3 and 3: not in percent, and NaN where missing. {_ADVICE}"
        )
    seen = numbers[~np.isnan(numbers)]
    if not seen.size:
        raise InputError(f"{name} is missing at every date. {_ADVICE}")
    if seen.size > 3 and (abs(seen.mean()) > 0.5 or seen.std() > 0.8):
        raise InputError(
            f"{name} has mean {seen.mean():.3g} and standard deviation {seen.std():.3g}, as "
            f"gross returns or percent would. {_ADVICE}"
        )
    _check_dates(as_dates(given.index), name)
    return pd.Series(numbers, given.index)


def as_dates(labels: "pd.Index[Any]") -> "pd.Index[Any]":
    """Return labels that spell quarters or months as periods, and others as they are."""
    if labels.inferred_type == "string":
        if labels.str.fullmatch(r"\d{4}-?Q[1-4]").all():
            return pd.PeriodIndex(labels, freq="Q")
        if labels.str.fullmatch(r"\d{4}-(0[1-9]|1[0-2])(-\d\d)?").all():
            return pd.to_datetime(labels.str[:7])
    return labels


def _check_dates(dates: "pd.Index[Any]", name: str) -> None:
    """Refuse dates that skip or repeat, for the filter takes each row as one step."""
    if len(dates) < 2:
        return
    if isinstance(dates, pd.PeriodIndex):
        steps = np.diff(dates.astype("int64"))
    elif isinstance(dates, pd.DatetimeIndex):
        steps = np.diff(12 * dates.year + dates.month)
    elif dates.dtype.kind in "iuf":
        steps = np.diff(dates.to_numpy(dtype=float)).round(6)
    else:
        return
    usual = steps[steps > 0].min(initial=np.iinfo(np.int32).max)
    bad = np.flatnonzero(steps != usual)
    if bad.size:
        raise InputError(
            f"{name} goes from {dates[bad[0]]!s:.10} to {dates[bad[0] + 1]!s:.10}, but needs "
            "evenly spaced periods in order, a month or longer. Sort them, and keep a missing one "
            "as NaN."
        )


class Grid(NamedTuple):
    """Quadrature nodes for the state. `transition` has a row for each state of departure."""

    states: Floats
    variance: Floats
    stationary: Floats
    transition: Floats


def grid_of(process: ReturnProcess, width: float = _GRID_WIDTH) -> Grid:
    """Return a trapezoid rule that moves smoothly with the parameters.

    Nodes are densest near omega, where (2.4) bends, and everywhere within one innovation.
    """
    if process.sigma == 0:
        return Grid(np.zeros(1), np.full(1, process.omega), np.ones(1), np.ones((1, 1)))
    shock_variance = 1 - process.phi**2
    step = (_GRID_STEP**-2 + 1.5 / shock_variance) ** -0.5
    compression = 1 / math.hypot(1, 2 * process.relative_sd)
    half = math.ceil(math.asinh(math.sinh(width) / compression) / step)
    if 2 * half + 1 > _MOST_POINTS:
        raise InputError(
            f"phi is {process.phi:.8g}, which needs a grid of {2 * half + 1:,} points. "
            "Use a phi between -0.999 and 0.999."
        )
    even = step * np.arange(-half, half + 1)
    states = np.arcsinh(compression * np.sinh(even))
    weights = np.cosh(even) / np.cosh(states)
    stationary = weights * np.exp(-0.5 * states**2)
    exponent = (states - process.phi * states[:, None]) ** 2 / (-2 * shock_variance)
    transition = weights * np.exp(np.maximum(exponent, -300))  # subnormal numbers are slow
    transition /= transition.sum(axis=1, keepdims=True)
    return Grid(states, process.variance(states), stationary / stationary.sum(), transition)


class Filtered(NamedTuple):
    """Probabilities by date and state. `predicted` runs to the date after the last."""

    predicted: Floats
    filtered: Floats
    smoothed: Floats
    loglik: float


def widening_filter(returns: Floats, process: ReturnProcess) -> tuple[Grid, Filtered]:
    """Run the grid filter, on a wider grid if the returns push the state to its edge."""
    for width in (_GRID_WIDTH, 2 * _GRID_WIDTH, 3 * _GRID_WIDTH):
        grid = grid_of(process, width)
        found = grid_filter(returns, process, grid)
        edge = np.maximum(found.filtered, found.smoothed)[:, [0, -1]]
        if process.sigma == 0 or edge.max() < 1e-6:
            return grid, found
    raise InputError(
        f"Returns with standard deviation {np.nanstd(returns):.3g} are all but impossible at omega "
        f"{process.omega:g} and sigma {process.sigma:g}. Give parameters for the same length of "
        "period, or estimate them with fit_volatility."
    )


def grid_filter(returns: Floats, process: ReturnProcess, grid: Grid) -> Filtered:
    """Filter and smooth `returns`. A NaN is a date that tells nothing."""
    logs = process.log_density(returns[:, None], grid.variance)
    logs[np.isnan(returns)] = 0
    peaks = logs.max(axis=1)
    density = np.exp(np.maximum(logs - peaks[:, None], -300))
    predicted = np.zeros((len(returns) + 1, len(grid.states)))
    predicted[0] = grid.stationary
    filtered, smoothed, likelihoods = np.empty_like(density), np.zeros_like(density), peaks.copy()
    _filter_forward(density, grid.transition, predicted, filtered, likelihoods)
    smoothed[-1] = filtered[-1]
    _smooth_backward(np.ascontiguousarray(grid.transition.T), predicted, filtered, smoothed)
    return Filtered(predicted, filtered, smoothed, float(np.log(likelihoods).sum() + peaks.sum()))


@kernel
def _filter_forward(
    density: Floats, transition: Floats, predicted: Floats, filtered: Floats, likelihoods: Floats
) -> None:
    """Fill in, by date and state, filtered ∝ predicted·density, and next date's prediction."""
    dates, size = density.shape
    for date in range(dates):
        total = 0.0
        for i in range(size):
            total += predicted[date, i] * density[date, i]
        likelihoods[date] = total
        for i in range(size):
            probability = predicted[date, i] * density[date, i] / total
            filtered[date, i] = probability
            for j in range(size):
                predicted[date + 1, j] += probability * transition[i, j]


@kernel
def _smooth_backward(
    transposed: Floats, predicted: Floats, filtered: Floats, smoothed: Floats
) -> None:
    """Fill in smoothed[t, i] = filtered[t, i]·Σⱼ P[i, j]·smoothed[t + 1, j]/predicted[t + 1, j]."""
    dates, size = filtered.shape
    for date in range(dates - 2, -1, -1):
        for j in range(size):
            ratio = smoothed[date + 1, j] / predicted[date + 1, j]
            for i in range(size):
                smoothed[date, i] += ratio * transposed[j, i]
        for i in range(size):
            smoothed[date, i] *= filtered[date, i]


def _particle_filter(
    returns: Floats, process: ReturnProcess, grid: Grid, particles: int, paths: int, seed: int
) -> Filtered:
    """Filter with `particles`, smooth with `paths`, and give the results on `grid`."""
    predicted, filtered, clouds, loglik = [], [], [], 0.0
    returns = np.append(returns, np.nan)  # to predict the date after the last
    for moved, resampled, term in particle_steps(returns, process, particles, seed):
        predicted.append(_histogram(moved, grid))
        filtered.append(_histogram(resampled, grid))
        clouds.append(resampled.astype(np.float32))  # so that a million a date fit in memory
        loglik += term
    generator = stream(seed, Purpose.ESTIMATION, 1)
    states = generator.choice(clouds[-2], paths).astype(float)
    smoothed = [_histogram(states, grid)]
    for cloud in reversed(clouds[:-2]):
        states = _draw_earlier_states(states, cloud.astype(float), process.phi, generator)
        smoothed.append(_histogram(states, grid))
    smoothed.reverse()
    return Filtered(np.array(predicted), np.array(filtered[:-1]), np.array(smoothed), loglik)


def particle_steps(
    returns: Floats, process: ReturnProcess, particles: int, seed: int
) -> Iterator[tuple[Floats, Floats, float]]:
    """Yield each date's particles before and after resampling, and its log likelihood."""
    generator = stream(seed, Purpose.ESTIMATION, 0)
    resampled, sd = generator.standard_normal(particles), math.sqrt(1 - process.phi**2)
    for value in returns:
        # Sorted, systematic resampling keeps the likelihood's jumps in the parameters small.
        moved = np.sort(process.phi * resampled + sd * generator.standard_normal(particles))
        resampled, term = moved, 0.0
        if not math.isnan(value):
            logs = process.log_density(value, process.variance(moved))
            cumulative = np.cumsum(np.exp(logs - logs.max()))
            term = float(logs.max()) + math.log(cumulative[-1] / particles)
            below = np.floor(cumulative / cumulative[-1] * particles + generator.random())
            resampled = np.repeat(moved, np.diff(below.clip(max=particles), prepend=0).astype(int))
        yield moved, resampled, term


def _draw_earlier_states(
    later: Floats, cloud: Floats, phi: float, generator: np.random.Generator
) -> Floats:
    """Draw each path's earlier state (Godsill, Doucet and West 2004).

    Rejection draws from the same weights without computing them all. The few paths that it
    leaves get the full weights.
    """
    earlier, waiting = np.empty_like(later), np.arange(len(later))
    scale = 2 * (1 - phi**2)
    for _ in range(_REJECTION_ROUNDS):
        proposals = generator.choice(cloud, (len(waiting), 2 * len(later) // len(waiting)))
        distance = (later[waiting, None] - phi * proposals) ** 2 / scale
        taken = distance < generator.standard_exponential(proposals.shape)
        earlier[waiting] = proposals[np.arange(len(waiting)), taken.argmax(axis=1)]
        waiting = waiting[~taken.any(axis=1)]
        if not waiting.size:
            break
    for path in waiting:
        distance = (later[path] - phi * cloud) ** 2 / scale
        weights = np.exp(distance.min() - distance)
        earlier[path] = generator.choice(cloud, p=weights / weights.sum())
    return earlier


def _histogram(states: Floats, grid: Grid) -> Floats:
    """Return the histogram of `states`, each shared between its two nearest nodes."""
    size = len(grid.states)
    position = np.interp(states, grid.states, np.arange(size))
    lower = position.astype(int)
    mass = np.bincount(lower, 1 - (position - lower), size + 1)
    mass += np.bincount(lower + 1, position - lower, size + 1)
    return mass[:size] / len(states)
