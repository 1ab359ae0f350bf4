"""The auxiliary model of consumption growth, (3.4) and (3.5), in its reduced form.

Each type's mean is linear in a constant, the bond return, the excess return and a proxy for the
variance. That is (3.4) with each parameter divided by γ, so it shares none with the ARCH model.
A point holds, type by type, these coefficients and the log scale; then log ã and log a.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import kernel
from lifefolio.core.kernels.vector_math import exp, log
from lifefolio.estimation.participation.limited.matching import maximise
from lifefolio.estimation.participation.limited.rows import Rows
from lifefolio.estimation.participation.limited.student import HEIGHT, student

Proxy = Literal["current", "lagged"]
PROXIES = {"current": "size", "lagged": "last_square"}
"""The regressor that stands for the hidden variance. The paper's is the lagged squared return,
which carries no news of it unless φ is large. The current return's size always does."""
PARTS = 8
"""A row's scores: in the centre and log scale of types n, b and s, in log ã, and in p."""
_BLOCK = 256
_SHIFT_STEPS = 12


def chance(index: Floats) -> tuple[Floats, Floats]:
    """Return (1 − e^−index)² of (2.5) and (2.6), and its slope in log index."""
    index = np.maximum(index, 0.0)
    left = np.exp(-index)
    return (1 - left) ** 2, 2 * (1 - left) * left * index


@dataclass(frozen=True, eq=False)
class Market:
    """What the mixture needs of returns. The first axis runs over dates, copy after copy."""

    terms: Floats
    ratio: Floats
    """Rˢ/Rᶠ at the start of the period, when types are drawn."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """The likelihood of `rows`, with three types or with stockholders alone."""

    rows: Rows
    variant: str
    proxy: Proxy

    @property
    def types(self) -> str:
        """The types' letters, in order."""
        return "s" if self.variant == "unlimited" else "nbs"

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the regressors."""
        return ("constant", "bond", "excess", PROXIES[self.proxy])[: 3 + self.has_kappa]

    @property
    def has_kappa(self) -> bool:
        """Whether growth loads on the variance."""
        return self.variant != "constant-volatility"

    @cached_property
    def observed(self) -> Market:
        """The data's returns."""
        return self.market(self.rows.excess[None])

    def market(self, excess: Floats) -> Market:
        """Return the regressors for excess returns by copy and date."""
        now, before = excess[:, self.rows.dates].ravel(), excess[:, self.rows.dates - 1].ravel()
        bond = np.tile(self.rows.bond[self.rows.dates], len(excess))
        proxy = np.abs(now) if self.proxy == "current" else before**2
        terms = np.column_stack([np.ones(now.size), bond, now, proxy])
        return Market(terms[:, : len(self.terms)], np.exp(before))

    def split(self, point: Floats) -> tuple[Floats, Floats, float, float]:
        """Return the coefficients and scales by type, ã and a."""
        table = point[: len(self.types) * (len(self.terms) + 1)].reshape(len(self.types), -1)
        slopes = np.exp(np.clip(point[-2:], -30, 30)) if len(self.types) > 1 else (0.0, 0.0)
        return table[:, :-1], np.exp(np.clip(table[:, -1], -30, 30)), slopes[0], slopes[1]

    def at(self, point: Floats, market: Market) -> tuple[Floats, Floats, Floats]:
        """Return three types' centres by date, their precisions, and p by date.

        Stockholders alone are the mixture of three equal types.
        """
        coefficients, scales, _, stock_slope = self.split(point)
        copies = 3 // len(self.types)
        centres = np.tile(market.terms @ coefficients.T, copies)
        return centres, np.tile(1 / scales, copies), chance(stock_slope * market.ratio)[0]

    def scores(self, point: Floats, market: Market, parts: Floats) -> Floats:
        """Return each date's score, given the sums of its rows' `PARTS`."""
        pairs = parts[:, :6].reshape(-1, 3, 2)
        if len(self.types) == 1:
            pairs = pairs.sum(axis=1, keepdims=True)
        by_type = np.concatenate([pairs[..., :1] * market.terms[:, None], pairs[..., 1:]], axis=2)
        scores = by_type.reshape(len(parts), -1)
        if len(self.types) == 1:
            return scores
        by_slope = parts[:, 7] * chance(self.split(point)[3] * market.ratio)[1]
        return np.column_stack([scores, parts[:, 6], by_slope])

    def date_scores(self, point: Floats) -> tuple[float, Floats]:
        """Return the log likelihood, and the data's score by date."""
        rows, model = self.rows, (*self.at(point, self.observed), self.split(point)[2])
        sums = _sums(rows.growth, rows.income_before, rows.weight, rows.edges, *model)
        return float(sums[:, PARTS].sum()), self.scores(point, self.observed, sums)

    def loglik(self, point: Floats) -> tuple[float, Floats]:
        """Return the log likelihood and its score."""
        height, scores = self.date_scores(point)
        return height, scores.sum(axis=0)

    def information(self, point: Floats, power: int = 1) -> Floats:
        """Return the outer product of the rows' scores, from at most 100 rows of each date."""
        rows, counts = self.rows, np.diff(self.rows.edges)
        taken = np.minimum(counts, 100)
        dates = np.repeat(np.arange(counts.size), taken)
        within = np.arange(dates.size) - (np.cumsum(taken) - taken)[dates]
        chosen = rows.edges[dates] + within * counts[dates] // taken[dates]
        market = Market(self.observed.terms[dates], self.observed.ratio[dates])
        growth, income = rows.growth[chosen], rows.income_before[chosen]
        model = *self.at(point, market), self.split(point)[2]
        singly = np.arange(dates.size + 1)
        scores = self.scores(
            point, market, _sums(growth, income, np.ones(dates.size), singly, *model)
        )
        weight = rows.weight[chosen] ** power * (counts / taken)[dates]
        information: Floats = (scores.T * weight) @ scores
        return information

    def date_effects(self, point: Floats) -> Floats:
        """Return by date and type the shift of the centre that fits that date's rows best."""
        rows, (_, scales, bond_slope, _) = self.rows, self.split(point)
        centres, *rest = self.at(point, self.observed)
        data = rows.growth, rows.income_before, rows.weight, rows.edges

        def pulls(shifts: Floats) -> Floats:
            sums = _sums(*data, centres + shifts, rest[0], rest[1], bond_slope)[:, :6:2]
            return sums if scales.size > 1 else sums.sum(axis=1, keepdims=True)

        shifts, masses = np.zeros((len(centres), scales.size)), rows.date_sums(np.ones(1))
        slopes = [(pulls(-step) - pulls(step)).sum(axis=0) for step in np.diag(1e-3 * scales)]
        response = np.linalg.pinv(np.array(slopes) / (2e-3 * scales[:, None] * masses.sum()))
        for _ in range(_SHIFT_STEPS):  # damped, as one date's curvature exceeds the pooled one
            shifts += np.clip(0.6 * pulls(shifts) / masses[:, None] @ response, -scales, scales)
        return shifts

    def fit(self) -> tuple[Floats, float, bool]:
        """Maximise the likelihood from starts that use the data's spread and median income alone.

        Bondholders and stockholders differ only in how their shares move with returns, so each
        gets to be the calmer group, and the likelihood decides.
        """
        middle, spread = self.rows.spread()
        incomes = self.rows.income_before
        slopes = [math.log(4 / np.median(incomes[incomes > 0])), math.log(1.2)]
        fits = []
        for scales in [(0.8,)] if len(self.types) == 1 else [(0.8, 1.2, 0.4), (0.8, 0.4, 1.2)]:
            table = np.zeros((len(scales), len(self.terms) + 1))
            table[:, 0], table[:, -1] = middle, np.log(spread * np.array(scales))
            start = np.append(table.ravel(), slopes if len(scales) > 1 else [])
            fits.append(maximise(self.loglik, start, self.information(start)))
        best = max(fits, key=lambda found: found[1])
        return best if best[2] else maximise(self.loglik, best[0], self.information(best[0]))


@kernel
def _sums(
    growth: Floats,
    income: Floats,
    weight: Floats,
    edges: Integers,
    centres: Floats,
    precisions: Floats,
    willing: Floats,
    bond_slope: float,
) -> Floats:
    """Return by date the weighted sums of the `PARTS` and, after them, of the log likelihood."""
    sums = np.zeros((len(willing), PARTS + 1))
    lanes = np.empty((PARTS + 1) * _BLOCK)  # sums by lane, as a single sum would not vectorise
    sharp_n, sharp_b, sharp_s = precisions[0], precisions[1], precisions[2]
    for date in range(len(willing)):
        p, mean_n, mean_b, mean_s = (
            willing[date],
            centres[date, 0],
            centres[date, 1],
            centres[date, 2],
        )
        used = min(_BLOCK, edges[date + 1] - edges[date])
        for part in range(PARTS + 1):
            lanes[part * _BLOCK : part * _BLOCK + used] = 0.0
        for first in range(edges[date], edges[date + 1], _BLOCK):
            last = min(first + _BLOCK, edges[date + 1])
            values, incomes, weights = growth[first:last], income[first:last], weight[first:last]
            for i in range(len(values)):
                index = bond_slope * (incomes[i] if incomes[i] > 0.0 else 0.0)
                left = exp(-index)
                inside = (1.0 - left) * (1.0 - left)
                n, centre_n, scale_n = student(values[i], mean_n, sharp_n)
                b, centre_b, scale_b = student(values[i], mean_b, sharp_b)
                s, centre_s, scale_s = student(values[i], mean_s, sharp_s)
                trading = (1.0 - p) * b + p * s
                density = (1.0 - inside) * n + inside * trading
                share = weights[i] / density
                share_n = share * (1.0 - inside) * n
                share_b, share_s = share * inside * (1.0 - p) * b, share * inside * p * s
                lanes[i] += share_n * centre_n
                lanes[_BLOCK + i] += share_n * scale_n
                lanes[2 * _BLOCK + i] += share_b * centre_b
                lanes[3 * _BLOCK + i] += share_b * scale_b
                lanes[4 * _BLOCK + i] += share_s * centre_s
                lanes[5 * _BLOCK + i] += share_s * scale_s
                lanes[6 * _BLOCK + i] += share * (trading - n) * 2.0 * (1.0 - left) * left * index
                lanes[7 * _BLOCK + i] += share * inside * (s - b)
                lanes[8 * _BLOCK + i] += weights[i] * log(HEIGHT * density)
        for part in range(PARTS + 1):
            for i in range(used):
                sums[date, part] += lanes[part * _BLOCK + i]
    return sums
