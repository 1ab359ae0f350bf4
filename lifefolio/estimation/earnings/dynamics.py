"""Persistence and conditional skewness, and the quantile autoregression of observed earnings.

An estimate of an earnings process has the same measures for η, and so the two can be compared.
"""

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.checks import fractions
from lifefolio.estimation.base.result import Estimate, labelled
from lifefolio.estimation.earnings.panel import EarningsPanel, column_roles
from lifefolio.estimation.earnings.sieve import Component, Hermite, Sieve, knot_ranks
from lifefolio.estimation.regression.quantiles import quantile_regression


class Dynamics(ABC):
    """Each measure is a float for numbers, and an array for lists, which broadcast."""

    @abstractmethod
    def _quantiles(self, rank: Floats, shock: Floats, age: float | None, *, slope: bool) -> Floats:
        """Return the next wave's quantiles or their slopes, by pair and by equally likely age."""

    def persistence(self, rank: ArrayLike, shock: ArrayLike, *, age: float | None = None) -> Any:
        """Return the derivative of the next quantile in the last value (Gálvez 2023, eq. 3).

        Args:
            rank: Of the last value, among all households and waves.
            shock: The rank of the shock.
            age: After the shock. By default the result is averaged over the data's ages.
        """
        ranks, shocks = _rank_pairs(rank, "shock", shock)
        return _float_or_array(
            self._quantiles(ranks, shocks, age, slope=True).mean(axis=1), rank, shock
        )

    def skewness(
        self, rank: ArrayLike, tail: ArrayLike = 11 / 12, *, age: float | None = None
    ) -> Any:
        """Return the skewness of the next value, from its quantiles at `tail`, ½ and 1 − `tail`.

        It lies between −1 and 1 (footnote 2). The other arguments are those of `persistence`.
        """
        ranks, tails = _rank_pairs(rank, "tail", tail)
        if (bad := tails[tails <= 0.5]).size:
            raise InputError(f"tail holds {bad[0]:g}, but must be above 0.5, such as 0.9.")
        high, middle, low = (
            self._quantiles(ranks, shocks, age, slope=False)
            for shocks in (tails, np.full(len(tails), 0.5), 1 - tails)
        )
        width = np.maximum(high - low, 1e-12)
        return _float_or_array(((high + low - 2 * middle) / width).mean(axis=1), rank, tail)

    def persistence_surface(self, *, age: float | None = None) -> pd.DataFrame:
        """Return persistence with a row for each rank and a column for each shock, at l/12."""
        grid = knot_ranks(11)
        values = self.persistence(np.repeat(grid, 11), np.tile(grid, 11), age=age).reshape(11, 11)
        return pd.DataFrame(values, pd.Index(grid, name="rank"), pd.Index(grid, name="shock"))


def _rank_pairs(rank: ArrayLike, name: str, other: ArrayLike) -> tuple[Floats, ...]:
    pair = finite_numbers("rank", rank), finite_numbers(name, other)
    fractions("rank", pair[0])
    fractions(name, pair[1])
    sizes = {len(values) for values in pair}
    if 0 in sizes or len(sizes - {1}) > 1:
        raise InputError(f"rank and {name} must be numbers, or lists of the same length.")
    return tuple(np.broadcast_arrays(*pair))


def _float_or_array(values: Floats, *given: ArrayLike) -> Any:
    return values if any(np.ndim(each) for each in given) else float(values[0])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AutoregressionEstimate(Estimate[pd.DataFrame], Dynamics):
    """`params` has a row for each Hermite term in last earnings, and a column for each quantile."""

    errors: str
    """How the standard errors were found."""
    _component: Component
    _last: Floats

    def facts(self) -> dict[str, str]:
        return super().facts() | {"Standard errors": self.errors}

    def _quantiles(self, rank: Floats, shock: Floats, age: float | None, *, slope: bool) -> Floats:
        if age is not None:
            raise InputError(f"age is {age!r:.60}, but the autoregression has none. Leave it out.")
        function = self._component.slope if slope else self._component.quantile
        return function(np.quantile(self._last, rank), shock)[:, None]


@single_blas
def quantile_autoregression(
    data: pd.DataFrame,
    household: str = "household",
    age: str = "age",
    earnings: str = "log_earnings",
    *,
    wave: str | None = None,
    controls: str | None = None,
    degree: int = 3,
    knots: int = 11,
    seed: int | None = None,
    bootstrap: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> AutoregressionEstimate:
    """Fit quantiles of log earnings on a polynomial of `degree` in those of the wave before.

    This is appendix A.3 of Gálvez (2023). Only successive waves make a pair. The other arguments
    are those of `fit_earnings`.
    """
    degree, ranks = whole_number("degree", degree, 1), knot_ranks(knots)
    panel = EarningsPanel.of(data, household, age, earnings, wave=wave, controls=controls)
    waves, notes = panel.waves, panel.notes
    later = ~waves.is_first & waves.observed
    sites = np.flatnonzero(later & np.roll(waves.observed, 1))
    if len(sites) < (need := (degree + 1) * (len(ranks) + 1)):
        raise InputError(
            f"too few waves. There are {len(sites):,} pairs of successive ones, but this "
            f"degree and these knots need {need:,}.",
            where="data",
        )
    if lost := int(later.sum()) - len(sites):
        notes += (f"{lost:,} rows follow a gap, and so have no last earnings.",)
    last, outcome = panel.earnings[sites - 1], panel.earnings[sites]
    basis = Hermite.of({"last": panel.earnings}, [degree])
    design, names = basis(last), [f"He{power}" for power in range(1, degree + 1)]
    fit = quantile_regression(
        "earnings ~ " + " + ".join(names),
        pd.DataFrame(design[:, 1:], columns=names).assign(
            earnings=outcome, household=waves.households[sites]
        ),
        ranks,
        bootstrap=bootstrap,
        seed=seed,
        executor=executor,
        checkpoint=checkpoint,
    )
    start = Sieve(ranks, fit.params.to_numpy(), 1.0, 1.0)
    return AutoregressionEstimate(
        method=f"Quantile autoregression of {earnings}",
        **labelled(fit.params.set_axis(basis.terms), fit.cov.to_numpy()),
        nobs=len(sites),
        converged=True,
        notes=notes + fit.notes,
        roles=column_roles(
            household=household, age=age, earnings=earnings, wave=wave, controls=controls
        ),
        errors=fit.errors,
        _component=Component(basis, Sieve.fit(design, outcome, ranks, start)),
        _last=last,
    )
