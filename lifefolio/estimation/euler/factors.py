"""The stochastic discount factors of Semenov (2004), sections 2.1 and 2.2.

With g a household's log consumption growth, G that of consumption per head, and weighted means
and variances over the households of a date, log(M / δ) is

    average                 log E exp(−γ g)                 (6)
    representative          −γ G
    lognormal               −γ E g + γ² var(g) / 2          (8)
    constantinides-duffie   −γ G + (γ² + γ) var(g) / 2      (10)

Everything stays in logs, so that no risk aversion overflows.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.kernels.compiled import kernel
from lifefolio.core.kernels.vector_math import exp
from lifefolio.estimation.base.checks import column, flag, naming, number_within, one_of
from lifefolio.estimation.base.returns import Growth, Returns, checked_panel
from lifefolio.estimation.euler.ownership_model import OwnershipEstimate, Probabilities
from lifefolio.estimation.euler.sample import CrossSections, probability_column

Probability = str | OwnershipEstimate | None

KERNELS = ("average", "representative", "lognormal", "constantinides-duffie")
_LEAST_PROBABILITY = 1e-30  # keeps every household in the sample as the parameters move
_LARGEST_LOG = 700.0
_LOG_MEAN, _TILTED_GROWTH, _TILTED_SCORES = 0, 1, 2  # columns of `_tilted_means`


@dataclass(frozen=True)
class PricingKernel:
    """One of `KERNELS`, and half the variance that measurement error adds to log growth."""

    name: str
    noise: float

    @classmethod
    def of(cls, name: object, error: object, correlation: object) -> Self:
        """Check the user's `kernel`, `measurement_error` and `error_correlation`."""
        name = one_of("kernel", name, KERNELS)
        error = number_within("measurement_error", 0 if error is None else error, 0, 2)
        return cls(name, error**2 * (1 - number_within("error_correlation", correlation, -1, 1)))


class LogFactors(NamedTuple):
    """Each date's log(M / δ) at one risk aversion, and its derivatives."""

    value: Floats
    slope: Floats
    """In risk aversion."""
    ownership_jacobian: Floats
    """Dates by the ownership model's parameters."""


class Factors:
    """The discount factors of some cross-sections, as a function of risk aversion.

    `scores` are the derivatives of each entry's log weight in the ownership model's parameters.
    """

    def __init__(
        self, sections: CrossSections, pricing: PricingKernel, scores: Floats | None = None
    ) -> None:
        self._pricing, self._edges, self._growth = pricing, sections.edges, sections.growth
        self._weights = sections.shares_by_date(sections.weights)
        self._scores = np.empty((len(sections), 0)) if scores is None else scores
        if pricing.name == "average":
            self._mean_scores = self._ownership_jacobian(self._weights)
            return
        mean, variance, per_head = self._growth_moments(sections)
        error_free = variance.copy()
        error_free[:, 0] -= 2 * pricing.noise
        # The log factor is γ times the first of these, plus γ² times the second.
        self._linear, self._square = {
            "representative": (-per_head, 0 * variance),
            "lognormal": (-mean, error_free / 2),
            "constantinides-duffie": (error_free / 2 - per_head, error_free / 2),
        }[pricing.name]

    def at(self, risk_aversions: Floats, ownership: bool = False) -> list[LogFactors]:
        """Return the factors at each risk aversion, and with `ownership` their costly Jacobian."""
        if self._pricing.name != "average":
            return [self._quadratic(gamma) for gamma in risk_aversions]
        scores = self._scores if ownership else np.empty((len(self._growth), 0))
        tilted = _tilted_means(self._growth, self._weights, scores, self._edges, risk_aversions)
        noise, mean_scores = self._pricing.noise, self._mean_scores[:, : scores.shape[1]]
        return [  # (6), over the factor (13) that measurement error adds
            LogFactors(
                value=means[:, _LOG_MEAN] - noise * gamma**2,
                slope=-means[:, _TILTED_GROWTH] - 2 * noise * gamma,
                ownership_jacobian=means[:, _TILTED_SCORES:] - mean_scores,
            )
            for gamma, means in zip(risk_aversions, tilted, strict=True)
        ]

    def _quadratic(self, gamma: float) -> LogFactors:
        logs = gamma * self._linear + gamma**2 * self._square
        slope = self._linear[:, 0] + 2 * gamma * self._square[:, 0]
        return LogFactors(value=logs[:, 0], slope=slope, ownership_jacobian=logs[:, 1:])

    def _growth_moments(self, sections: CrossSections) -> list[Floats]:
        """Return E g, var(g) and G. A date's row has the value, then its ownership Jacobian."""
        weights = self._weights
        mean = sections.sum_by_date(weights * sections.growth)
        deviations = sections.growth - sections.broadcast(mean)
        variance = sections.sum_by_date(weights * deviations**2)
        before = sections.shares_by_date(weights * sections.lagged_consumption)
        after = before * np.exp(sections.growth)
        return [
            np.column_stack([value, self._ownership_jacobian(influence)])
            for value, influence in (
                (mean, weights * deviations),
                (variance, weights * (deviations**2 - sections.broadcast(variance))),
                (np.log(sections.sum_by_date(after)), sections.shares_by_date(after) - before),
            )
        ]

    def _ownership_jacobian(self, influence: Floats) -> Floats:
        """Turn derivatives in each entry's log weight into each date's in the parameters."""
        spans = map(slice, self._edges[:-1], self._edges[1:])
        return np.array([influence[span] @ self._scores[span] for span in spans])


@kernel
def _tilted_means(
    growth: Floats, weights: Floats, scores: Floats, edges: Integers, risk_aversions: Floats
) -> Floats:
    """Return log Σ w·exp(−γ g), and the means of g and the scores under the weights w·exp(−γ g).

    `growth` and `weights` are [entry], `scores` is [entry, parameter], and a date's entries run
    from `edges[date]` to `edges[date + 1]`. The result is [γ, date, column].
    """
    means = np.zeros((len(risk_aversions), len(edges) - 1, _TILTED_SCORES + scores.shape[1]))
    terms = np.empty(len(growth))
    for date in range(len(edges) - 1):
        first, end = edges[date], edges[date + 1]
        rates, shares, date_scores = growth[first:end], weights[first:end], scores[first:end]
        lowest, highest = rates[0], rates[0]
        for i in range(len(rates)):
            lowest, highest = min(lowest, rates[i]), max(highest, rates[i])
        for k in range(len(risk_aversions)):
            gamma = risk_aversions[k]
            base = lowest if gamma > 0 else highest  # so that no term is above its weight
            for i in range(len(rates)):
                terms[i] = shares[i] * exp(max(-gamma * (rates[i] - base), -600.0))
            total, tilted = 0.0, 0.0
            for i in range(len(rates)):
                total += terms[i]
                tilted += terms[i] * rates[i]
            means[k, date, _LOG_MEAN] = np.log(total) - gamma * base
            means[k, date, _TILTED_GROWTH] = tilted / total
            tilted_scores = means[k, date, _TILTED_SCORES:]
            if len(tilted_scores):
                for i in range(len(rates)):
                    share = terms[i] / total
                    for j in range(len(tilted_scores)):
                        tilted_scores[j] += share * date_scores[i, j]
    return means


@dataclass(frozen=True, eq=False)
class Weighting:
    """A pricing kernel's households, weighted equally, by a column, or by a fitted ownership model.

    A column is already in the weights of `sections`. A model's `probabilities` are not.
    """

    sections: CrossSections
    pricing: PricingKernel
    label: str
    ownership: OwnershipEstimate | None = None
    probabilities: Probabilities | None = None

    @classmethod
    def of(
        cls,
        probability: Probability,
        panel: pd.DataFrame,
        sections: CrossSections,
        pricing: PricingKernel,
    ) -> Self:
        """Weight growth from t to t + 1 by the probability in the row of t."""
        if probability is None:
            return cls(sections, pricing, "equal")
        if isinstance(probability, str):
            given = probability_column(panel, probability)[sections.lagged_rows]
            is_status = not np.any((given > 0) & (given < 1))
            label = f"{'holders only' if is_status else 'probabilities'}, column {probability}"
            return cls(sections.weighted(given, f"column {probability}"), pricing, label)
        if not isinstance(probability, OwnershipEstimate):
            raise InputError(
                f"probability is a {type(probability).__name__}, but must be None, the name of a "
                "column of the panel, or the result of ownership_model."
            )
        if lagged := [name for name in probability.lagged_terms if name not in panel.columns]:
            raise InputError(
                f"The ownership model has {', '.join(lagged)}, which a household's first growth "
                "rate lacks. Put the lagged value in a column of its own, fit the model on that, "
                "and drop the panel's rows where it is empty."
            )
        with naming("panel"):
            predicted = probability.chances(panel.iloc[sections.lagged_rows])
        at_estimate = predicted.at(np.asarray(probability.params, float))
        sections.weighted(at_estimate, "the predicted probability")  # only for its checks
        label = "probabilities from the ownership model"
        return cls(sections, pricing, label, probability, predicted)

    def factors(self, point: Floats | None = None) -> Factors:
        """Return the discount factors, with the ownership model at `point` or at its estimate."""
        if self.ownership is None or self.probabilities is None:
            return Factors(self.sections, self.pricing)
        point = np.asarray(self.ownership.params, float) if point is None else point
        probabilities = np.maximum(self.probabilities.at(point), _LEAST_PROBABILITY)
        scores = np.ascontiguousarray(self.probabilities.slopes(point))
        scores /= probabilities[:, None]
        weighted = replace(self.sections, weights=self.sections.weights * probabilities)
        return Factors(weighted, self.pricing, scores)


@single_blas
def discount_factors(
    panel: pd.DataFrame,
    risk_aversion: float,
    discount_factor: float = 1.0,
    *,
    kernel: str = "average",
    probability: Probability = None,
    trim: float | bool | None = None,
    measurement_error: float = 0.0,
    error_correlation: float = 0.0,
    log: bool = False,
) -> "pd.Series[float]":
    """Return the discount factor on the way into each period, or with `log` its logarithm.

    The options are those of `euler_gmm`. The series' `attrs` hold `trimmed`, the number of growth
    rates that the filter dropped, and the `notes`.
    """
    gamma = number_within("risk_aversion", risk_aversion, -1e4, 1e4)
    log_delta = np.log(number_within("discount_factor", discount_factor, 1e-300, 1e300))
    pricing = PricingKernel.of(kernel, measurement_error, error_correlation)
    log = flag("log", log)
    with naming("panel"):
        calendar = column(checked_panel(panel), "period").drop_duplicates().to_frame()
    no_returns = Returns.of(calendar.assign(stock_return=1.0, bond_return=1.0), "panel")
    growth = Growth.of(panel, no_returns, income=False)
    weighting = Weighting.of(probability, panel, CrossSections.of(panel, growth, trim), pricing)
    sections = weighting.sections
    logs = log_delta + weighting.factors().at(np.array([gamma]))[0].value
    periods = sections.calendar[sections.distinct_dates].rename("period")
    if not log and np.abs(logs).max() > _LARGEST_LOG:
        worst = int(np.abs(logs).argmax())
        raise InputError(
            f"At risk_aversion {gamma:g}, the discount factor of period {periods[worst]} is "
            f"exp({logs[worst]:.0f}), which floating point cannot hold. Pass log=True."
        )
    factors = pd.Series(logs if log else np.exp(logs), periods)
    factors.name = "log_discount_factor" if log else "discount_factor"
    factors.attrs.update(trimmed=sections.trimmed, notes=sections.notes)
    return factors
