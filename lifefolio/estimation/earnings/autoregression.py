"""The quantile autoregression of observed earnings (Gálvez 2023, appendix A.3)."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.jobs.blas import single_blas
from lifefolio.core.storage.files import PathLike
from lifefolio.estimation.base.result import Estimate, labelled
from lifefolio.estimation.earnings.dynamics import Dynamics
from lifefolio.estimation.earnings.panel import EarningsPanel
from lifefolio.estimation.earnings.process import Component, knot_ranks
from lifefolio.estimation.earnings.sieve.hermite import Hermite
from lifefolio.estimation.earnings.sieve.quantiles import Sieve
from lifefolio.estimation.regression.quantile.regression import quantile_regression


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AutoregressionEstimate(Estimate[pd.DataFrame], Dynamics):
    """`params` has a row for each Hermite term in last earnings, and a column for each quantile."""

    errors: str
    """How the standard errors were found."""
    _component: Component
    _last: Floats

    def facts(self) -> dict[str, str]:
        return super().facts() | {"Standard errors": self.errors}

    def _next(self, rank: Floats, shock: Floats, age: float | None, *, slope: bool) -> Floats:
        if age is not None:
            raise InputError(f"age is {age!r:.60}, but the autoregression has none. Leave it out.")
        last, basis = np.quantile(self._last, rank), self._component.basis
        if not slope:
            return self._component.quantile(last, shock)[:, None]
        return self._component.sieve.slope(basis(last), basis(last, derivative=0), shock)[:, None]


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

    Only successive waves make a pair. The other arguments are those of `fit_earnings`.
    """
    degree, ranks = whole_number("degree", degree, 1), knot_ranks(knots)
    panel = EarningsPanel.of(data, household, age, earnings, wave, controls)
    waves, notes = panel.waves, panel.notes
    later = ~waves.is_first & waves.seen
    sites = np.flatnonzero(later & np.roll(waves.seen, 1))
    if len(sites) < (need := (degree + 1) * (len(ranks) + 1)):
        raise InputError(
            f"data: too few waves. There are {len(sites):,} pairs of successive ones, but this "
            f"degree and these knots need {need:,}."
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
    near = Sieve(ranks, fit.params.to_numpy(), 1.0, 1.0)
    return AutoregressionEstimate(
        method=f"Quantile autoregression of {earnings}",
        **labelled(fit.params.set_axis(basis.terms), fit.cov.to_numpy()),
        nobs=len(sites),
        converged=True,
        notes=notes + fit.notes,
        errors=fit.errors,
        _component=Component(basis, Sieve.fit(design, outcome, ranks, near)),
        _last=last,
    )
