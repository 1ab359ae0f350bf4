"""The M-step: every equation fitted to one draw of η (Gálvez 2023, eqs. E19 to E24)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import NoSolutionError
from lifefolio.estimation.base.whitening import whitener
from lifefolio.estimation.earnings.process import EarningsProcess
from lifefolio.estimation.earnings.sieve.quantiles import Sieve, exceedances
from lifefolio.estimation.holdings.rules.choice import (
    Choice,
    SeriesChoice,
    TobitChoice,
    joint,
    logits,
)
from lifefolio.estimation.holdings.rules.model import Rules, moving_design, opening_design
from lifefolio.estimation.holdings.rules.panel import Panel
from lifefolio.estimation.holdings.rules.terms import Terms
from lifefolio.estimation.regression.binary.likelihood import BinaryModel
from lifefolio.estimation.regression.binary.links import LINKS, Link
from lifefolio.estimation.regression.quantile.censored import shifted_rank
from lifefolio.estimation.regression.quantile.copulas import COPULAS
from lifefolio.estimation.regression.quantile.program import QuantileProgram
from lifefolio.estimation.regression.quantile.rotation import RotatedProgram

METHODS = ("arellano-bonhomme", "buchinsky-hahn", "tobit")
STRONGEST_RHO = 0.95
"""Where ρ is put if its moment has no root short of this."""

_WEALTH_RANKS = np.arange(1, 10) / 10


class Equations(NamedTuple):
    """The terms of the choice, of initial wealth, and of its dynamics."""

    choice: Terms
    opening: Terms
    moving: Terms


@dataclass(frozen=True, eq=False)
class Specification:
    """All that is fixed during an estimate."""

    method: str
    link: Link
    ranks: Floats
    rho: float | None  # if it is fixed
    earnings: EarningsProcess
    equations: Equations

    def maximise(self, panel: Panel, eta: Floats, last: Rules | None) -> Rules:
        """Return the rules that fit this draw. The `last` ones are where each search starts."""
        _, opening_terms, moving_terms = self.equations
        opening, moving = panel.opening, panel.moving
        design = opening_design(opening_terms, panel.state(opening, eta[opening]))
        initial = Sieve.fit(
            design,
            panel.wealth[opening],
            _WEALTH_RANKS,
            last.opening if last else None,
            opening_terms.names,
        )
        design, wealth = (
            moving_design(moving_terms, panel, moving, eta[moving - 1]),
            panel.wealth[moving],
        )
        transform = whitener(design, moving_terms.names)
        slopes = transform @ (wealth @ design @ transform) / len(wealth)
        sd = math.sqrt(np.sum((wealth - design @ slopes) ** 2) / max(len(wealth) - len(slopes), 1))
        choice = self._choice(panel, eta, last.choice if last else None)
        return Rules(self.earnings, choice, opening_terms, initial, moving_terms, slopes, sd)

    def participation(
        self, panel: Panel, eta: Floats, start: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Return the coefficients of eq. 17, and the holders' design and propensities."""
        terms, sites = self.equations.choice, panel.deciding
        state, holds = panel.state(sites, eta[sites]), panel.share[sites] > 0
        design = terms.design(state[:4], state.controls)
        whole, names = np.hstack([design, state.excluded]), terms.names + panel.excluded_names
        model = BinaryModel(whole, whole[:, :0], holds, self.link, names)
        found = model.fit(np.ones(len(sites)), start)
        if not found.converged:
            raise NoSolutionError("The participation rule did not converge. Use lower degrees.")
        return found.coefficients, design[holds], model.chances(found.coefficients)[holds]

    def _choice(self, panel: Panel, eta: Floats, last: Choice | None) -> Choice:
        terms, sites = self.equations.choice, panel.deciding
        shares = panel.share[sites]
        if self.method == "tobit":
            state = panel.state(sites, eta[sites])
            found = _tobit(terms.design(state[:4], state.controls), shares, terms.names)
            return TobitChoice(terms, LINKS["probit"], None, *found)
        near = last if isinstance(last, SeriesChoice) else None
        first, design, chances = self.participation(
            panel, eta, near.participation if near else None
        )
        outcome, rho = logits(shares[shares > 0]), None
        if self.method == "buchinsky-hahn":  # eq. E32
            ranks = [shifted_rank(rank, chances) for rank in self.ranks.tolist()]
            programs = (
                QuantileProgram(design, outcome, np.sign(own), terms.names) for own in ranks
            )
            optima = [each.solve(own) for each, own in zip(programs, ranks, strict=True)]
            coefficients = np.transpose([optimum.coefficients for optimum in optima])
        else:
            rho, coefficients = self._rotate(design, outcome, chances, near)
        scales = _tail_scales(design @ coefficients, outcome, self.ranks, chances, rho)
        portfolio = Sieve(self.ranks, coefficients, *scales)
        return SeriesChoice(terms, self.link, rho, first, portfolio, panel.excluded_names)

    def _rotate(
        self, design: Floats, outcome: Floats, chances: Floats, last: SeriesChoice | None
    ) -> tuple[float, Floats]:
        ones, names = np.ones(len(outcome)), self.equations.choice.names
        program = RotatedProgram(design, outcome, ones, chances, COPULAS["gaussian"], names)
        rho, near = self.rho, None
        if last is not None and last.rho is not None:
            program.starts = dict(
                zip(self.ranks.tolist(), last.portfolio.coefficients.T, strict=True)
            )
            near = 2 * math.asin(last.rho) / math.pi
        if rho is None:  # the draw's own noise is far above this tolerance
            rho = program.find_rho(self.ranks, near, tolerance=1e-3).rho
            rho = min(max(rho, -STRONGEST_RHO), STRONGEST_RHO)
        return rho, program.solve(self.ranks, rho).coefficients


def _tail_scales(
    knots: Floats, outcome: Floats, ranks: Floats, chances: Floats, rho: float | None
) -> tuple[float, float]:
    """Return the mean exceedances of eq. E24, over what selection makes of a unit exponential's.

    That is ∫ Pr(exceeds x | participates and is in the tail) dx, taken here over e^(−x).
    """
    points, weights = np.polynomial.legendre.leggauss(16)
    parts, weights = np.append((points + 1) / 2, 1), weights / (points + 1)
    scales = []
    for is_low, excess in zip((True, False), exceedances(knots, outcome), strict=True):
        rows = excess > 1e-9
        chance = chances[rows, None]
        if is_low:
            masses = joint(ranks[0] * parts, chance, rho)
        else:
            masses = chance - joint(1 - (1 - ranks[-1]) * parts, chance, rho)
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
        _, slopes, bends = LINKS["probit"].log_cdf(-index)
        score = np.where(holds, -index, -slopes) @ columns
        hessian = (columns.T * np.where(holds, 1, -bends)) @ columns
        score[-1] += holds.sum() / point[-1]
        hessian[-1, -1] += holds.sum() / point[-1] ** 2
        step = np.linalg.solve(hessian, score)
        point += step * min(1, point[-1] / max(-2 * step[-1], 1e-300))
        if score @ step < 1e-12:
            return transform @ point[:-1] / point[-1], float(1 / point[-1])
    raise NoSolutionError("The Tobit did not converge.")
