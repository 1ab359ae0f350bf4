"""Risk aversion and the discount factor, from the Euler equations of Semenov (2004)."""

from functools import partial

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.arguments import flag, one_of
from lifefolio.estimation.base.consumption import Growth
from lifefolio.estimation.base.hypothesis_test import chi_square_test
from lifefolio.estimation.base.returns import Returns
from lifefolio.estimation.euler import verdict
from lifefolio.estimation.euler.conditions import Conditions
from lifefolio.estimation.euler.fitting import METHODS, Fit, fit
from lifefolio.estimation.euler.instruments import Choice, Instruments
from lifefolio.estimation.euler.joint import fit_jointly, narrow_terms, ownership_dates, stack
from lifefolio.estimation.euler.kernels import Form
from lifefolio.estimation.euler.ownership.result import OwnershipEstimate
from lifefolio.estimation.euler.profile import Profile
from lifefolio.estimation.euler.result import EulerEstimate
from lifefolio.estimation.euler.search import BOUNDS, search_grid
from lifefolio.estimation.euler.sections import Sections
from lifefolio.estimation.euler.weighting import Probability, Weighting
from lifefolio.estimation.moments.covariance import dependence


@single_blas
def euler_gmm(
    panel: pd.DataFrame,
    returns: pd.DataFrame,
    *,
    probability: Probability = None,
    kernel: str = "average",
    instruments: Choice = 1,
    joint: bool = False,
    trim: float | bool | None = None,
    measurement_error: float = 0.0,
    error_correlation: float = 0.0,
    method: str = "two-step",
    covariance: str = "robust",
    lags: int | None = None,
    bounds: tuple[float, float] = BOUNDS,
) -> EulerEstimate:
    """Estimate the Euler equations (51) and (52) for the equity premium and the bond.

    `panel` has `household, period, consumption` and an optional `weight`. `probability` weights
    growth from t to t + 1 by the row of t: None for equal weights, a column (of 0 and 1 for holders
    only), or an `ownership_model`, whose uncertainty is carried, or which `joint` estimates anew.

    `kernel` is "average", "representative", "lognormal" or "constantinides-duffie". `instruments`
    is the paper's set 1 to 4, names or a DataFrame (lagged once), or names with their lags; the
    constant is always one. `trim` drops that share of each date's growth at either end.
    `measurement_error` is the standard deviation of noise in log consumption, and
    `error_correlation` its autocorrelation. Risk aversion is searched globally within `bounds`.
    """
    form, grid = Form.of(kernel, measurement_error, error_correlation), search_grid(bounds)
    _check_options(method, covariance, joint, probability)
    market = Returns.of(returns)
    sections = Sections.of(panel, Growth.of(panel, market, income=False), trim)
    known = Instruments.of(instruments, sections, returns, market)
    ownership = probability if isinstance(probability, OwnershipEstimate) else None
    _require_dates(known, len(ownership.moments.names) if joint and ownership else 0)
    _require_variation(sections, known)
    lags = dependence(len(known.dates), covariance, None, lags, center=True).lags
    weighting = Weighting.of(
        probability, panel, sections.only(np.isin(sections.dates, known.dates))
    )

    first_stage = ownership.cov.to_numpy() if ownership else None
    profile = Profile(weighting.factors(form), Conditions(known, lags or 0, first_stage))
    found, others = fit(profile, method, grid), pd.Series(dtype=float)
    notes = (*weighting.sections.notes, *known.notes)
    if joint and ownership:
        dates = ownership_dates(ownership.moments, market, sections.calendar[0])
        _require_ownership_dates(len(np.unique(dates)), profile.conditions.count, ownership)
        notes += narrow_terms(ownership, dates)
        profile_at = partial(_joint_profile, ownership, dates, weighting, form, known, lags or 0)
        point = np.asarray(ownership.params, float)
        found, profile, point = fit_jointly(profile_at, point, found, method, grid)
        others = pd.Series(point, ownership.params.index)

    failures = verdict.failures(found, grid)
    if ownership and not joint and not ownership.converged:
        failures.append("The ownership model did not converge.")
    warned = map(warn, failures + verdict.doubts(found, method))
    conditions, (params, cov) = found.local.conditions, _parameters(found, others)
    stages = "joint " if joint else "two-stage " if ownership else ""
    return EulerEstimate(
        method=f"Euler equations, {stages}GMM ({method})",
        params=params,
        cov=cov,
        nobs=len(weighting.sections),
        converged=not failures,
        notes=(*notes, *warned),
        j_test=chi_square_test(found.trial.objective, conditions.count - len(params)),
        dates=len(known.dates),
        moment_count=conditions.count,
        trimmed=sections.trimmed,
        instruments=known.names,
        kernel=kernel,
        weighting=weighting.label,
        lags=lags,
        bounds=(float(grid[0]), float(grid[-1])),
        log_discount_factor=verdict.log_discount_factor(found),
        minima=pd.DataFrame(found.minima),
        _profile=profile,
    )


def _joint_profile(
    ownership: OwnershipEstimate,
    dates: Integers,
    weighting: Weighting,
    form: Form,
    known: Instruments,
    lags: int,
    point: Floats,
) -> Profile:
    """Return (60) and (61), stacked on the ownership model's moments at `point`."""
    conditions = Conditions(known, lags, stacked=stack(ownership.moments, dates, point))
    return Profile(weighting.factors(form, point), conditions)


def _parameters(found: Fit, others: "pd.Series[float]") -> tuple["pd.Series[float]", pd.DataFrame]:
    """Return the estimates and their covariance, with δ as a level."""
    limit = verdict.LARGEST_LOG
    discount = np.exp(np.clip(verdict.log_discount_factor(found), -limit, limit))
    names = pd.Index(["risk_aversion", "discount_factor", *others.index], name="term")
    scales = np.array([1, discount, *np.ones(len(others))])
    cov = verdict.log_covariance(found) * np.outer(scales, scales)
    params = pd.Series([found.risk_aversion, discount, *others], names, name="estimate")
    return params, pd.DataFrame(cov, names, names)


def _check_options(method: str, covariance: str, joint: object, probability: object) -> None:
    one_of("method", method, METHODS)
    if covariance not in ("robust", "hac"):
        raise InputError(
            f'covariance is {covariance!r:.60}, but must be "robust" or "hac". Both are over '
            "dates, and so allow any correlation between the households of a date."
        )
    if flag("joint", joint) and not isinstance(probability, OwnershipEstimate):
        raise InputError("joint=True needs the result of ownership_model as probability.")


def _require_dates(known: Instruments, stacked: int) -> None:
    dates, moments = len(known.dates), 2 * (1 + len(known.names)) + stacked
    if dates <= moments:
        parts = f", {stacked} of them the ownership model's" if stacked else ""
        remedy = "two stages" if stacked else "fewer instruments ([] is the constant alone)"
        raise InputError(
            f"There are {dates} usable dates for {moments} moments{parts}. Their covariance is "
            "taken over dates, since all households meet the same returns, and it is singular "
            f"with no more dates than moments. Use a longer panel, or {remedy}."
        )


def _require_variation(sections: Sections, known: Instruments) -> None:
    if np.ptp(sections.growth) < 1e-12:
        raise InputError(
            "panel: consumption grows at one rate in every household and period, so it says "
            "nothing about risk aversion. Check the column consumption."
        )
    if np.ptp(known.stock - known.bond) < 1e-12:
        raise InputError(
            "returns: stock_return less bond_return is the same at every date, so there is no "
            "risk to price. Check both columns."
        )


def _require_ownership_dates(dates: int, euler: int, ownership: OwnershipEstimate) -> None:
    if dates <= (moments := euler + len(ownership.moments.names)):
        raise InputError(
            f"The ownership model's data have {dates} dates for {moments} joint moments. Their "
            "covariance is taken over dates, and is singular with no more dates than moments. Use "
            "two stages."
        )
