"""The M-step: every equation fitted to one draw of η (Gálvez 2023, eqs. E19 to E24)."""

import math
from dataclasses import dataclass

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import NoSolutionError
from lifefolio.estimation.base.covariance import whitener
from lifefolio.estimation.earnings.process import EarningsProcess
from lifefolio.estimation.earnings.sieve import Sieve, exceedances
from lifefolio.estimation.holdings.model import (
    Choice,
    Rules,
    SeriesChoice,
    Terms,
    TobitChoice,
    dynamics_design,
    initial_design,
    joint_cdf,
    logits,
)
from lifefolio.estimation.holdings.panel import Panel
from lifefolio.estimation.regression.censored import shifted_rank
from lifefolio.estimation.regression.copulas import COPULAS
from lifefolio.estimation.regression.likelihood import LINKS, BinaryModel, Link
from lifefolio.estimation.regression.program import QuantileProgram
from lifefolio.estimation.regression.rotation import RotatedProgram

METHODS = ("arellano-bonhomme", "buchinsky-hahn", "tobit")
STRONGEST_RHO = 0.95
"""Where ρ is put if its moment has no root short of this."""

_WEALTH_RANKS = np.arange(1, 10) / 10


@dataclass(frozen=True, eq=False)
class Specification:
    """All that is fixed during an estimate."""

    method: str
    link: Link
    ranks: Floats
    rho: float | None  # if it is fixed
    earnings: EarningsProcess
    choice_terms: Terms
    initial_terms: Terms
    dynamics_terms: Terms

    def m_step(self, panel: Panel, eta: Floats, last: Rules | None) -> Rules:
        """Return the rules that fit this draw. The `last` ones are where each search starts."""
        first, later = panel.initial_sites, panel.dynamics_sites
        terms, start = self.initial_terms, last.initial if last else None
        design = initial_design(terms, panel.state(first, eta[first]))
        initial = Sieve.fit(design, panel.wealth[first], _WEALTH_RANKS, start, terms.names)

        terms, wealth = self.dynamics_terms, panel.wealth[later]
        design = dynamics_design(terms, panel, later, eta[later - 1])
        transform = whitener(design, terms.names)
        beta = transform @ (wealth @ design @ transform) / len(wealth)  # least squares
        sd = math.sqrt(np.sum((wealth - design @ beta) ** 2) / max(len(wealth) - len(beta), 1))

        choice = self._choice(panel, eta, last.choice if last else None)
        return Rules(self.earnings, choice, self.initial_terms, initial, terms, beta, sd)

    def participation(
        self, panel: Panel, eta: Floats, start: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Return the coefficients of eq. 17, and the holders' design and propensities."""
        terms, state = self.choice_terms, panel.choice_state(eta)
        holds = panel.share[panel.choice_sites] > 0
        design = terms.design(state.variables, state.controls)
        whole, names = np.hstack([design, state.excluded]), terms.names + panel.excluded_names
        model = BinaryModel(whole, whole[:, :0], holds, self.link, names)
        found = model.fit(np.ones(len(holds)), start)
        if not found.converged:
            raise NoSolutionError("The participation rule did not converge. Use lower degrees.")
        return found.coefficients, design[holds], model.probabilities(found.coefficients)[holds]

    def _choice(self, panel: Panel, eta: Floats, last: Choice | None) -> Choice:
        terms, shares = self.choice_terms, panel.share[panel.choice_sites]
        if self.method == "tobit":
            state = panel.choice_state(eta)
            found = _tobit(terms.design(state.variables, state.controls), shares, terms.names)
            return TobitChoice(terms, LINKS["probit"], None, *found)
        last = last if isinstance(last, SeriesChoice) else None
        start = last.participation if last else None
        participation, design, propensities = self.participation(panel, eta, start)
        outcome, rho = logits(shares[shares > 0]), None
        if self.method == "buchinsky-hahn":  # eq. E32
            by_knot = []
            for rank in self.ranks.tolist():
                shifted = shifted_rank(rank, propensities)  # 0 in rows that censoring hides
                program = QuantileProgram(design, outcome, np.sign(shifted), terms.names)
                by_knot.append(program.solve(shifted).coefficients)
            coefficients = np.transpose(by_knot)
        else:
            rho, coefficients = self._rotated_quantiles(design, outcome, propensities, last)
        scales = _tail_scales(design @ coefficients, outcome, self.ranks, propensities, rho)
        portfolio = Sieve(self.ranks, coefficients, *scales)
        return SeriesChoice(terms, self.link, rho, participation, portfolio, panel.excluded_names)

    def _rotated_quantiles(
        self, design: Floats, outcome: Floats, propensities: Floats, last: SeriesChoice | None
    ) -> tuple[float, Floats]:
        """Return ρ and the quantiles' coefficients (Arellano and Bonhomme 2017; eqs. 18 to 21)."""
        ones, names = np.ones(len(outcome)), self.choice_terms.names
        program = RotatedProgram(design, outcome, ones, propensities, COPULAS["gaussian"], names)
        rho, start = self.rho, None
        if last is not None and last.rho is not None:
            by_knot = last.portfolio.coefficients.T
            program.starts = dict(zip(self.ranks.tolist(), by_knot, strict=True))
            start = 2 * math.asin(last.rho) / math.pi  # Kendall's τ
        if rho is None:  # the draw's own noise is far above this tolerance
            rho = program.find_rho(self.ranks, start, tolerance=1e-3).rho
            rho = min(max(rho, -STRONGEST_RHO), STRONGEST_RHO)
        return rho, program.solve(self.ranks, rho).coefficients


def _tail_scales(
    knots: Floats, outcome: Floats, ranks: Floats, propensities: Floats, rho: float | None
) -> tuple[float, float]:
    """Return the mean exceedances of eq. E24, over what selection makes of a unit exponential's.

    That is ∫ Pr(exceeds x | participates and is in the tail) dx, taken here over e^(−x).
    """
    points, weights = np.polynomial.legendre.leggauss(16)
    parts, weights = np.append((points + 1) / 2, 1), weights / (points + 1)
    scales = []
    for is_low, excess in zip((True, False), exceedances(knots, outcome), strict=True):
        rows = excess > 1e-9
        propensity = propensities[rows, None]
        if is_low:
            masses = joint_cdf(ranks[0] * parts, propensity, rho)
        else:
            masses = propensity - joint_cdf(1 - (1 - ranks[-1]) * parts, propensity, rho)
        possible = masses[:, -1] > 1e-9
        expected = np.sum(masses[possible, :-1] @ weights / masses[possible, -1])
        scale = excess[rows][possible].sum() / expected if expected > 0 else 0.0
        scales.append(max(float(scale), 1e-3 * float(outcome.std())))
    return scales[0], scales[1]


def _tobit(design: Floats, shares: Floats, names: tuple[str, ...]) -> tuple[Floats, float]:
    """Maximise the likelihood in β/σ and 1/σ, in which it is concave (Olsen 1978)."""
    transform, holds = whitener(design, names), shares > 0
    columns = np.column_stack([design @ transform, -shares])
    point = np.append(np.zeros(len(transform)), 1 / shares.std())
    for _ in range(100):
        index = columns @ point
        _, mills_ratios, curvatures = LINKS["probit"].log_cdf(-index)
        score = np.where(holds, -index, -mills_ratios) @ columns
        information = (columns.T * np.where(holds, 1, -curvatures)) @ columns
        score[-1] += holds.sum() / point[-1]
        information[-1, -1] += holds.sum() / point[-1] ** 2
        step = np.linalg.solve(information, score)
        point += step * min(1, point[-1] / max(-2 * step[-1], 1e-300))
        if score @ step < 1e-12:
            return transform @ point[:-1] / point[-1], float(1 / point[-1])
    raise NoSolutionError("The Tobit did not converge.")
