"""The auxiliary model of consumption growth, (3.4) and (3.5): a mixture of three Student t's.

Each type's centre is linear in a constant, the bond return, the excess return and a proxy for the
variance. That is (3.4) with each parameter divided by γ, so it shares none with the ARCH model.
A `point` holds, type by type, these coefficients and the log scale; then log ã and log a.
A household saves with the probability p̃ of (2.5), and a saver holds stocks with the p of (2.6).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import kernel
from lifefolio.core.kernels.vector_math import exp, log
from lifefolio.estimation.participation.matching import (
    T_CONSTANT,
    GrowthRates,
    Maximum,
    maximise,
    student_t,
)

Proxy = Literal["current", "lagged"]
PROXIES = {"current": "size", "lagged": "last_square"}
"""The regressor that stands for the hidden variance. The paper's is the lagged squared return,
which carries no news of it unless φ is large. The current return's size always does."""
_LANES = 256
_NEWTON_STEPS = 12


class Columns(NamedTuple):
    """The columns of a date's sums over its rows. All but the last are scores."""

    centre_n: int
    scale_n: int  # in the log of the scale
    centre_b: int
    scale_b: int
    centre_s: int
    scale_s: int
    bond_slope: int  # in log ã
    stock_share: int  # in p
    loglik: int


COLUMN = Columns(*range(9))
_CENTRES = slice(COLUMN.centre_n, COLUMN.bond_slope, 2)
_SCALES = slice(COLUMN.scale_n, COLUMN.bond_slope, 2)


class Participation(NamedTuple):
    """The probability (1 − e^−index)² of (2.5) or (2.6), and its derivative in log index."""

    probability: Floats
    derivative: Floats


def participation(index: Floats) -> Participation:
    """Return p̃ at an index of ã·income, or p at one of a·Rˢ/Rᶠ."""
    index = np.maximum(index, 0.0)
    decay = np.exp(-index)
    return Participation((1 - decay) ** 2, 2 * (1 - decay) * decay * index)


class Market(NamedTuple):
    """What the mixture needs of returns. The first axis runs over dates, copy after copy."""

    regressors: Floats
    ratio: Floats
    """Rˢ/Rᶠ at the start of the period, when types are drawn."""


class Parameters(NamedTuple):
    """A point, unpacked: coefficients by type and regressor, scales by type, ã and a."""

    coefficients: Floats
    scales: Floats
    bond_slope: float
    stock_slope: float


class Components(NamedTuple):
    """The mixture for a kernel: centres by date and type, 1/scale by type, p by date, and ã."""

    centres: Floats
    precisions: Floats
    stock_share: Floats
    bond_slope: float


@dataclass(frozen=True, eq=False)
class Mixture:
    """The likelihood of `data`, with three types or with stockholders alone."""

    data: GrowthRates
    variant: str
    proxy: Proxy

    @property
    def types(self) -> str:
        """The types' letters, in order."""
        return "s" if self.variant == "unlimited" else "nbs"

    @property
    def has_kappa(self) -> bool:
        """Whether growth loads on the variance."""
        return self.variant != "constant-volatility"

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the regressors."""
        return ("constant", "bond", "excess", *([PROXIES[self.proxy]] if self.has_kappa else []))

    @cached_property
    def observed(self) -> Market:
        """The data's returns."""
        return self.market(self.data.excess[None])

    def fit(self) -> Maximum:
        """Maximise the likelihood from starts that use the data's spread and median income alone.

        Bondholders and stockholders differ only in how their shares move with returns, so each
        gets to be the calmer group, and the likelihood decides.
        """
        median, sd = self.data.median_and_sd()
        incomes = self.data.income_before
        slopes = [math.log(4 / np.median(incomes[incomes > 0])), math.log(1.2)]
        fits = []
        for scales in [(0.8,)] if len(self.types) == 1 else [(0.8, 1.2, 0.4), (0.8, 0.4, 1.2)]:
            table = np.zeros((len(scales), len(self.terms) + 1))
            table[:, 0], table[:, -1] = median, np.log(sd * np.array(scales))
            start = np.append(table.ravel(), slopes if len(scales) > 1 else [])
            fits.append(maximise(self.loglik, start, self.information(start)))
        best = max(fits, key=lambda fit: fit.loglik)
        if best.converged:
            return best
        return maximise(self.loglik, best.point, self.information(best.point))

    def market(self, excess: Floats) -> Market:
        """Return the regressors for log excess returns by copy and date."""
        now, before = excess[:, self.data.dates].ravel(), excess[:, self.data.dates - 1].ravel()
        bond = np.tile(self.data.bond[self.data.dates], len(excess))
        proxy = np.abs(now) if self.proxy == "current" else before**2
        regressors = np.column_stack([np.ones(now.size), bond, now, proxy])
        return Market(regressors[:, : len(self.terms)], np.exp(before))

    def unpack(self, point: Floats) -> Parameters:
        """Return the parameters at a point. Stockholders alone have no use for ã and a."""
        table = point[: len(self.types) * (len(self.terms) + 1)].reshape(len(self.types), -1)
        slopes = np.exp(np.clip(point[-2:], -30, 30)) if len(self.types) > 1 else (0.0, 0.0)
        return Parameters(table[:, :-1], np.exp(np.clip(table[:, -1], -30, 30)), *slopes)

    def components(self, point: Floats, market: Market) -> Components:
        """Return three types at a point. Stockholders alone are a mixture of three equal types."""
        coefficients, scales, bond_slope, stock_slope = self.unpack(point)
        repeats = 3 // len(self.types)
        centres = np.tile(market.regressors @ coefficients.T, repeats)
        stock_share = participation(stock_slope * market.ratio).probability
        return Components(centres, np.tile(1 / scales, repeats), stock_share, bond_slope)

    def loglik(self, point: Floats) -> tuple[float, Floats]:
        """Return the log likelihood and its score."""
        sums = self.date_sums(self.components(point, self.observed))
        score = self.scores(point, self.observed, sums).sum(axis=0)
        return float(sums[:, COLUMN.loglik].sum()), score

    def date_sums(self, components: Components) -> Floats:
        """Return the data's sums, by date and column."""
        data = self.data
        return _date_sums(data.growth, data.income_before, data.weight, data.edges, components)

    def scores(self, point: Floats, market: Market, sums: Floats) -> Floats:
        """Return each date's score in `point`, from its sums by the chain rule."""
        by_centre, by_scale = self._by_type(sums[:, _CENTRES]), self._by_type(sums[:, _SCALES])
        by_coefficient = by_centre[..., None] * market.regressors[:, None]
        scores = np.dstack([by_coefficient, by_scale]).reshape(len(sums), -1)
        if len(self.types) == 1:
            return scores
        derivative = participation(self.unpack(point).stock_slope * market.ratio).derivative
        by_stock_slope = sums[:, COLUMN.stock_share] * derivative
        return np.column_stack([scores, sums[:, COLUMN.bond_slope], by_stock_slope])

    def information(self, point: Floats, weight_power: int = 1) -> Floats:
        """Return the outer product of the rows' scores, from at most 100 rows of each date."""
        data, counts = self.data, np.diff(self.data.edges)
        taken = np.minimum(counts, 100)
        dates = np.repeat(np.arange(counts.size), taken)
        within = np.arange(dates.size) - (np.cumsum(taken) - taken)[dates]
        rows = data.edges[dates] + within * counts[dates] // taken[dates]
        # Each chosen row passes for a date of its own, whose sums are then that row's scores.
        market = Market(self.observed.regressors[dates], self.observed.ratio[dates])
        components, edges = self.components(point, market), np.arange(rows.size + 1)
        growth, income = data.growth[rows], data.income_before[rows]
        sums = _date_sums(growth, income, np.ones(rows.size), edges, components)
        scores = self.scores(point, market, sums)
        weight = data.weight[rows] ** weight_power * (counts / taken)[dates]
        return np.asarray((scores.T * weight) @ scores)

    def date_effects(self, point: Floats) -> Floats:
        """Return by date and type the shift of the centre that fits that date's rows best."""
        scales, components = self.unpack(point).scales, self.components(point, self.observed)

        def score(shifts: Floats) -> Floats:
            shifted = components._replace(centres=components.centres + shifts)
            return self._by_type(self.date_sums(shifted)[:, _CENTRES])

        masses = self.data.date_sums(np.ones(1))
        changes = [(score(-step) - score(step)).sum(axis=0) for step in np.diag(1e-3 * scales)]
        inverse = np.linalg.pinv(np.array(changes) / (2e-3 * scales[:, None] * masses.sum()))
        shifts = np.zeros((masses.size, scales.size))
        for _ in range(_NEWTON_STEPS):  # damped, as one date's curvature exceeds the pooled one
            shifts += np.clip(0.6 * score(shifts) / masses[:, None] @ inverse, -scales, scales)
        return shifts

    def _by_type(self, by_component: Floats) -> Floats:
        return by_component if len(self.types) > 1 else by_component.sum(axis=1, keepdims=True)


@kernel
def _date_sums(
    growth: Floats, income: Floats, weight: Floats, edges: Integers, components: Components
) -> Floats:
    """Sum the rows' weighted log densities and scores, by date and column.

    A row's density is (1 − p̃)·n + p̃·((1 − p)·b + p·s), (3.5), where n, b and s are the types'.
    A type's score counts by its posterior probability. `edges` bounds the rows of each date.
    """
    centres, precisions, stock_share, bond_slope = components
    precision_n, precision_b, precision_s = precisions[0], precisions[1], precisions[2]
    sums = np.zeros((len(centres), len(COLUMN)))
    lanes = np.empty(len(COLUMN) * _LANES)  # sums by lane, as a single sum would not vectorise
    for date in range(len(centres)):
        p = stock_share[date]
        centre_n, centre_b, centre_s = centres[date, 0], centres[date, 1], centres[date, 2]
        used = min(_LANES, edges[date + 1] - edges[date])
        for column in range(len(COLUMN)):
            lanes[column * _LANES : column * _LANES + used] = 0.0
        for first in range(edges[date], edges[date + 1], _LANES):
            last = min(first + _LANES, edges[date + 1])
            values, incomes, weights = growth[first:last], income[first:last], weight[first:last]
            for i in range(len(values)):
                index = bond_slope * (incomes[i] if incomes[i] > 0.0 else 0.0)
                decay = exp(-index)
                saves = (1.0 - decay) * (1.0 - decay)
                n, by_centre_n, by_scale_n = student_t(values[i], centre_n, precision_n)
                b, by_centre_b, by_scale_b = student_t(values[i], centre_b, precision_b)
                s, by_centre_s, by_scale_s = student_t(values[i], centre_s, precision_s)
                saver = (1.0 - p) * b + p * s
                density = (1.0 - saves) * n + saves * saver
                ratio = weights[i] / density
                posterior_n = ratio * (1.0 - saves) * n
                posterior_b, posterior_s = ratio * saves * (1.0 - p) * b, ratio * saves * p * s
                by_bond_slope = ratio * (saver - n) * 2.0 * (1.0 - decay) * decay * index
                lanes[COLUMN.centre_n * _LANES + i] += posterior_n * by_centre_n
                lanes[COLUMN.scale_n * _LANES + i] += posterior_n * by_scale_n
                lanes[COLUMN.centre_b * _LANES + i] += posterior_b * by_centre_b
                lanes[COLUMN.scale_b * _LANES + i] += posterior_b * by_scale_b
                lanes[COLUMN.centre_s * _LANES + i] += posterior_s * by_centre_s
                lanes[COLUMN.scale_s * _LANES + i] += posterior_s * by_scale_s
                lanes[COLUMN.bond_slope * _LANES + i] += by_bond_slope
                lanes[COLUMN.stock_share * _LANES + i] += ratio * saves * (s - b)
                lanes[COLUMN.loglik * _LANES + i] += weights[i] * log(T_CONSTANT * density)
        for column in range(len(COLUMN)):
            for i in range(used):
                sums[date, column] += lanes[column * _LANES + i]
    return sums
