"""A fitted earnings process."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError
from lifefolio.core.limits import limited, require_rows
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.base.bootstrap import percentile_ends
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.earnings.dynamics import Dynamics
from lifefolio.estimation.earnings.panel import EarningsPanel
from lifefolio.estimation.earnings.process import ROW_BYTES, EarningsProcess
from lifefolio.estimation.earnings.sieve.waves import Waves

_SITES = 200_000  # of the simulation that gives the ranks of η
_AGES = 40


class Population(NamedTuple):
    """Many copies of a panel's households, with η and ε drawn from a process."""

    waves: Waves
    eta: Floats
    epsilon: Floats

    @classmethod
    def of(cls, process: EarningsProcess, waves: Waves) -> "Population":
        """Draw with a fixed stream, so that the result depends on the arguments alone."""
        copies = waves.resample(np.full(waves.is_first.sum(), -(-_SITES // len(waves))))[0]
        return cls(copies, *process.draw(copies, stream(0, Purpose.ESTIMATION)))


class ProcessDynamics(Dynamics):
    """The persistence and skewness of η, among households with the ages of a panel."""

    def __init__(self, process: EarningsProcess, waves: Waves) -> None:
        self._process, drawn = process, Population.of(process, waves)
        self._grid = np.linspace(0, 1, 2401)
        last = drawn.eta[np.flatnonzero(~drawn.waves.is_first) - 1]
        self._levels = np.quantile(np.sort(last), self._grid)
        self._ages = np.quantile(waves.ages[~waves.is_first], (np.arange(_AGES) + 0.5) / _AGES)

    def _next(self, rank: Floats, shock: Floats, age: float | None, *, slope: bool) -> Floats:
        ages = self._ages if age is None else finite_numbers("age", age)
        low, high = self._process.ages
        for value in ages[(ages < low) | (ages > high)]:
            raise InputError(f"age is {value:g}, but the data cover ages {low:g} to {high:g}.")
        function = self._process.slope if slope else self._process.transition
        return function(np.interp(rank, self._grid, self._levels)[:, None], ages, shock[:, None])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EarningsEstimate(Estimate["pd.Series[float]"], Dynamics):
    """`params` are persistence, transitory_sd, initial_sd and persistent_sd, all per wave.

    For the nonlinear process they are averages that it implies, and its own parameters are
    `process.coefficients`.
    """

    process: EarningsProcess
    errors: str
    """How the standard errors were found."""
    verdict: str
    """Whether the chains settled, or the search converged, in words."""
    chains: pd.DataFrame
    """`params` and persistence in four corners, in each draw of η. Empty if canonical."""
    acceptance: float | None = None
    """Of the Metropolis-Hastings step, in the iterations that are averaged."""
    starts: tuple[float, ...] = ()
    """The log likelihood that each start's pilot run reached."""
    replicates: tuple[EarningsProcess, ...] = ()
    """The process of each bootstrap sample."""
    _panel: EarningsPanel

    def facts(self) -> dict[str, str]:
        facts = super().facts() | {
            "Households": f"{self._panel.households:,}",
            "Years per wave": f"{self.process.years:g}",
        }
        if self.acceptance is not None:
            facts["Acceptance"] = f"{self.acceptance:.0%}"
        return facts | {"Standard errors": self.errors}

    def simulate(self, copies: int = 1, *, seed: int | None = None) -> pd.DataFrame:
        """Return a panel from the process, with `copies` of each household's ages and gaps.

        The columns are those of `process.simulate`, which makes panels of other shapes.
        """
        copies = limited("copies", copies, 1)
        require_rows(f"{copies:,} copies of the data", copies * len(self._panel.waves), ROW_BYTES)
        counts = np.full(self._panel.households, copies)
        return self.process.simulate_on(self._panel.waves.resample(counts)[0], seed)

    def observed(self) -> pd.DataFrame:
        """Return the rows that were fitted, net of the controls, in the columns of `simulate`."""
        earnings = self._panel.earnings[self._panel.waves.seen]
        return self.simulate(seed=0)[["household", "wave", "age"]].assign(log_earnings=earnings)

    def persistence_bands(
        self, rank: ArrayLike, shock: ArrayLike, *, age: float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return `persistence` as `estimate`, with the bootstrap's `lower` and `upper` ends."""
        return self._bands("persistence", level, age, rank=rank, shock=shock)

    def skewness_bands(
        self,
        rank: ArrayLike,
        tail: ArrayLike = 11 / 12,
        *,
        age: float | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return `skewness` as `estimate`, with the bootstrap's `lower` and `upper` ends."""
        return self._bands("skewness", level, age, rank=rank, tail=tail)

    def _bands(self, measure: str, level: float, age: float | None, **at: Any) -> pd.DataFrame:
        if not self.replicates:
            raise InputError("Bands need a bootstrap. Fit again with, say, bootstrap=200.")
        estimate, *draws = (
            np.atleast_1d(getattr(each, measure)(**at, age=age)) for each in (self, *self._spread)
        )
        lower, upper = percentile_ends(draws, level)
        places = {name: np.broadcast_to(values, len(estimate)) for name, values in at.items()}
        return pd.DataFrame(places | {"estimate": estimate, "lower": lower, "upper": upper})

    def _next(self, rank: Floats, shock: Floats, age: float | None, *, slope: bool) -> Floats:
        return self._dynamics._next(rank, shock, age, slope=slope)

    @cached_property
    def _dynamics(self) -> ProcessDynamics:
        return ProcessDynamics(self.process, self._panel.waves)

    @cached_property
    def _spread(self) -> list[ProcessDynamics]:
        return [ProcessDynamics(process, self._panel.waves) for process in self.replicates]
