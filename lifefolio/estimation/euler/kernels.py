"""The discount factors of Semenov (2004), sections 2.1 and 2.2, in logs and without δ."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import kernel
from lifefolio.core.kernels.vector_math import exp
from lifefolio.estimation.base.arguments import number_within, one_of
from lifefolio.estimation.euler.sections import Sections

KERNELS = ("average", "representative", "lognormal", "constantinides-duffie")


class LogFactors(NamedTuple):
    """The log of each date's factor at one risk aversion, and its derivatives."""

    value: Floats
    slope: Floats
    """In risk aversion."""
    ownership_slopes: Floats
    """Dates by the ownership model's parameters."""


@dataclass(frozen=True)
class Form:
    """Which discount factor, and half the variance that measurement error adds to log growth."""

    name: str
    noise: float

    @classmethod
    def of(cls, name: object, error: object, correlation: object) -> Self:
        """Check the user's `kernel`, `measurement_error` and `error_correlation`."""
        name = one_of("kernel", name, KERNELS)
        error = number_within("measurement_error", 0 if error is None else error, 0, 2)
        return cls(name, error**2 * (1 - number_within("error_correlation", correlation, -1, 1)))


class Factors:
    """The discount factors of some cross-sections, as a function of risk aversion.

    `scores` are the derivatives of each entry's log weight in the ownership model's parameters.
    """

    def __init__(self, sections: Sections, form: Form, scores: Floats | None = None) -> None:
        self._form, self._edges, self._growth = form, sections.edges, sections.growth
        self._weights = sections.shares(sections.weights)
        self._scores = np.empty((len(sections), 0)) if scores is None else scores
        if form.name == "average":
            self._mean_scores = self._through_weights(self._weights)
            return
        mean, variance, per_head = self._summaries(sections)
        error_free = variance.copy()
        error_free[:, 0] -= 2 * form.noise
        # The log factor is γ times the first of these, plus γ² times the second.
        self._linear, self._square = {
            "representative": (-per_head, 0 * variance),
            "lognormal": (-mean, error_free / 2),  # (8)
            "constantinides-duffie": (error_free / 2 - per_head, error_free / 2),  # (10)
        }[form.name]

    def at(self, risk_aversions: Floats, ownership: bool = False) -> list[LogFactors]:
        """Return the factors at each risk aversion. Their slopes in `ownership` cost the most."""
        if self._form.name != "average":
            return [self._quadratic(each) for each in risk_aversions]
        scores = self._scores if ownership else np.empty((len(self._growth), 0))
        sums = _tilted_means(self._growth, self._weights, scores, self._edges, risk_aversions)
        noise, base = self._form.noise, self._mean_scores[:, : scores.shape[1]]
        return [  # (6), over the factor (13) that measurement error adds
            LogFactors(at[:, 0] - noise * each**2, -at[:, 1] - 2 * noise * each, at[:, 2:] - base)
            for each, at in zip(risk_aversions, sums, strict=True)
        ]

    def _quadratic(self, risk_aversion: float) -> LogFactors:
        both = risk_aversion * self._linear + risk_aversion**2 * self._square
        slope = self._linear[:, 0] + 2 * risk_aversion * self._square[:, 0]
        return LogFactors(both[:, 0], slope, both[:, 1:])

    def _summaries(self, sections: Sections) -> tuple[Floats, Floats, Floats]:
        """Return log growth's mean and variance, and the log growth of consumption per head.

        Each has a row for each date: its value, and then its slopes in ownership.
        """
        weights = self._weights
        mean = sections.sums(weights * sections.growth)
        gaps = sections.growth - sections.spread(mean)
        variance = sections.sums(weights * gaps**2)
        before = sections.shares(weights * sections.lagged_consumption)
        after = before * np.exp(sections.growth)
        values = (mean, variance, np.log(sections.sums(after)))
        influences = (
            weights * gaps,
            weights * (gaps**2 - sections.spread(variance)),
            sections.shares(after) - before,
        )
        first, second, third = (
            np.column_stack([value, self._through_weights(influence)])
            for value, influence in zip(values, influences, strict=True)
        )
        return first, second, third

    def _through_weights(self, influence: Floats) -> Floats:
        """Turn slopes in each entry's log weight into each date's slopes in the parameters."""
        spans = map(slice, self._edges[:-1], self._edges[1:])
        return np.array([influence[span] @ self._scores[span] for span in spans])


@kernel
def _tilted_means(
    growth: Floats, weights: Floats, scores: Floats, edges: Integers, risk_aversions: Floats
) -> Floats:
    """Return, by γ and date, log Σ w·exp(−γ·growth), and the tilted means of growth and scores."""
    means = np.zeros((len(risk_aversions), len(edges) - 1, 2 + scores.shape[1]))
    terms = np.empty(len(growth))
    for date in range(len(edges) - 1):
        first, end = edges[date], edges[date + 1]
        rates, shares, own = growth[first:end], weights[first:end], scores[first:end]
        lowest, highest = rates[0], rates[0]
        for i in range(len(rates)):
            lowest, highest = min(lowest, rates[i]), max(highest, rates[i])
        for place in range(len(risk_aversions)):
            power = risk_aversions[place]
            base = lowest if power > 0 else highest  # so that no term is above its weight
            for i in range(len(rates)):
                terms[i] = shares[i] * exp(max(-power * (rates[i] - base), -600.0))
            total, tilted = 0.0, 0.0
            for i in range(len(rates)):
                total += terms[i]
                tilted += terms[i] * rates[i]
            means[place, date, 0] = np.log(total) - power * base
            means[place, date, 1] = tilted / total
            row = means[place, date, 2:]
            for i in range(len(rates) if len(row) else 0):
                share = terms[i] / total
                for j in range(len(row)):
                    row[j] += share * own[i, j]
    return means
