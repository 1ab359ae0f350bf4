"""Risk aversion and the discount factor, from the Euler equations of Semenov (2004)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.estimation.base.checks import flag, naming, one_of
from lifefolio.estimation.base.covariance import summation
from lifefolio.estimation.base.hypotheses import chi_square_test
from lifefolio.estimation.base.returns import Growth, Returns, panel_roles
from lifefolio.estimation.euler.conditions import Conditions, Profile, StackedMoments
from lifefolio.estimation.euler.factors import PricingKernel, Probability, Weighting
from lifefolio.estimation.euler.fitting import METHODS, Fit, fit, fit_jointly, search_grid
from lifefolio.estimation.euler.ownership_model import OwnershipEstimate
from lifefolio.estimation.euler.result import EulerEstimate
from lifefolio.estimation.euler.sample import CrossSections, InstrumentChoice, Instruments
from lifefolio.estimation.moments.problem import dependence

_LARGEST_LOG = 300.0  # of a discount factor whose variance floating point can hold
_AS_GOOD = 3.84  # the 95% point of χ²(1)
_ROOT = 1e-4  # an objective below this solves just-identified moments
_COLLAPSED = 1e-3
_LARGEST_PULL = 0.1  # toward 0, as a share of the estimate
_FEW_DATES = 5  # for each moment
_ONE_DATE = 0.4  # of a parameter's variance; a term of two dates has at least a half


@single_blas
def euler_gmm(
    panel: pd.DataFrame,
    returns: pd.DataFrame,
    *,
    probability: Probability = None,
    kernel: str = "average",
    instruments: InstrumentChoice = 1,
    joint: bool = False,
    trim: float | bool | None = None,
    measurement_error: float = 0.0,
    error_correlation: float = 0.0,
    method: str = "two-step",
    covariance: str = "robust",
    lags: int | None = None,
    bounds: tuple[float, float] = (0.0, 500.0),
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
    pricing = PricingKernel.of(kernel, measurement_error, error_correlation)
    grid = search_grid(bounds)
    one_of("method", method, METHODS)
    if covariance not in ("robust", "hac"):
        raise InputError(
            f'covariance is {covariance!r:.60}, but must be "robust" or "hac". Both are over '
            "dates, and so allow any correlation between the households of a date."
        )
    stacked = 0
    if flag("joint", joint):
        if not isinstance(probability, OwnershipEstimate):
            raise InputError("joint=True needs the result of ownership_model as probability.")
        stacked = len(probability.moments.names)

    market = Returns.of(returns)
    sections = CrossSections.of(panel, Growth.of(panel, market, income=False), trim)
    lagged = Instruments.of(instruments, sections, returns, market)
    _check_sample(sections, lagged, stacked)
    lags = dependence(len(lagged.dates), covariance, None, lags, center=True).lags
    usable = sections.subset(np.isin(sections.dates, lagged.dates))
    weighting = Weighting.of(probability, panel, usable, pricing)
    named = [probability] if isinstance(probability, str) else []
    roles, unused = panel_roles(panel, ["household", "period", "consumption", *named])
    result = _estimate(weighting, lagged, market, grid, joint=joint, method=method, lags=lags)
    return replace(result, roles=roles, notes=(*unused, *result.notes))


def _estimate(
    weighting: Weighting,
    lagged: Instruments,
    market: Returns,
    grid: Floats,
    *,
    joint: bool,
    method: str,
    lags: int | None,
) -> EulerEstimate:
    """Fit at the given weights, which is also the first step of a joint estimate."""
    sections, ownership = weighting.sections, weighting.ownership
    notes = (*sections.notes, *lagged.notes)
    first_stage = ownership.cov.to_numpy() if ownership else None
    profile = Profile(weighting.factors(), Conditions(lagged, lags or 0, first_stage))
    found, others = fit(profile, method, grid), pd.Series(dtype=float)
    if joint and ownership:
        dates = _ownership_dates(ownership, market, sections.calendar[0], profile.conditions.count)
        notes += _few_dates_warning(ownership, dates)

        def profile_at(point: Floats) -> Profile:
            stacked = StackedMoments.of(ownership.moments, dates, point)
            conditions = Conditions(lagged, lags or 0, stacked=stacked)
            return Profile(weighting.factors(point), conditions)

        start = np.asarray(ownership.params, float)
        found, profile, point = fit_jointly(profile_at, start, found, method, grid)
        others = pd.Series(point, ownership.params.index)

    failures = _failures(found, grid)
    if ownership and not joint and not ownership.converged:
        failures.append("The ownership model did not converge.")
    notes += tuple(map(warn, failures + _cautions(found, method)))
    params, cov = _params_and_covariance(found, others)
    stages = "joint " if joint else "two-stage " if ownership else ""
    return EulerEstimate(
        method=f"Euler equations, {stages}GMM ({method})",
        params=params,
        cov=cov,
        nobs=len(sections),
        converged=not failures,
        notes=notes,
        j_test=chi_square_test(found.best.objective, profile.conditions.count - len(params)),
        dates=len(lagged.dates),
        moment_count=profile.conditions.count,
        trimmed=sections.trimmed,
        instruments=lagged.names,
        kernel=weighting.pricing.name,
        weighting=weighting.label,
        lags=lags,
        bounds=(float(grid[0]), float(grid[-1])),
        log_discount_factor=found.log_discount_factor,
        minima=pd.DataFrame(found.minima),
        _profile=profile,
    )


def _check_sample(sections: CrossSections, instruments: Instruments, stacked: int) -> None:
    """Refuse too few dates for the moments, `stacked` ones included, and data without risk."""
    dates, moments = len(instruments.dates), 2 * (1 + len(instruments.names)) + stacked
    if dates <= moments:
        parts = f", {stacked} of them the ownership model's" if stacked else ""
        remedy = "two stages" if stacked else "fewer instruments ([] is the constant alone)"
        raise InputError(
            f"There are {dates} usable dates for {moments} moments{parts}. Their covariance is "
            "taken over dates, since all households meet the same returns, and it is singular "
            f"with no more dates than moments. Use a longer panel, or {remedy}."
        )
    if np.ptp(sections.growth) < 1e-12:
        raise InputError(
            "panel: consumption grows at one rate in every household and period, so it says "
            "nothing about risk aversion. Check the column consumption."
        )
    if np.ptp(instruments.stock - instruments.bond) < 1e-12:
        raise InputError(
            "returns: stock_return less bond_return is the same at every date, so there is no "
            "risk to price. Check both columns."
        )


def _ownership_dates(
    ownership: OwnershipEstimate, market: Returns, first: object, euler_moments: int
) -> Integers:
    """Return the date of each row of the ownership model's sample, counted from period `first`."""
    if (periods := ownership.moments.periods) is None:
        raise InputError(
            "joint=True sums the ownership model's moments by date, but its data had no column "
            "period. Fit it on a table with the panel's periods."
        )
    with naming("The ownership model's data"):
        positions = market.positions(periods.rename("period").to_frame())
    dates, moments = len(np.unique(positions)), euler_moments + len(ownership.moments.names)
    if dates <= moments:
        raise InputError(
            f"The ownership model's data have {dates} dates for {moments} joint moments. Their "
            "covariance is taken over dates, and is singular with no more dates than moments. Use "
            "two stages."
        )
    return positions - int(market.positions(pd.DataFrame({"period": [first]}))[0])


def _few_dates_warning(ownership: OwnershipEstimate, dates: Integers) -> tuple[str, ...]:
    """Warn of parameters that rest on a date or two: they fit those dates' sums almost exactly."""
    squares = summation(dates - dates.min()) @ ownership.influence() ** 2
    names = ownership.params.index[squares.max(axis=0) > _ONE_DATE * squares.sum(axis=0)]
    if names.empty:
        return ()
    note = (
        f"The ownership model's estimate of {', '.join(names)} rests on very few dates. The joint "
        "covariance is over dates, so its standard error is too small. Use two stages."
    )
    return (warn(note),)


def _params_and_covariance(
    found: Fit, others: "pd.Series[float]"
) -> tuple["pd.Series[float]", pd.DataFrame]:
    """Return γ, δ and the `others`. The delta method takes the markup to log δ, and that to δ."""
    moments, root = found.moments, found.covariance_root()
    jacobian = np.eye(len(root))
    jacobian[1, 0] = moments.log_discount_gradient(moments.log_factors.slope[:, None])[0]
    jacobian[1, 1] = 1 / (1 + found.best.markup)
    if moments.conditions.stacked:
        jacobian[1, 2:] = moments.log_discount_gradient(moments.log_factors.ownership_jacobian)
    root = jacobian @ root
    discount = np.exp(np.clip(found.log_discount_factor, -_LARGEST_LOG, _LARGEST_LOG))
    scales = np.array([1, discount, *np.ones(len(others))])
    names = pd.Index(["risk_aversion", "discount_factor", *others.index], name="term")
    params = pd.Series([found.risk_aversion, discount, *others], names, name="estimate")
    return params, pd.DataFrame(root @ root.T * np.outer(scales, scales), names, names)


def _failures(found: Fit, grid: Floats) -> list[str]:
    """Return the reasons, if any, why the fit has not converged."""
    conditions, reasons = found.moments.conditions, []
    if found.risk_aversion in (grid[0], grid[-1]):
        reasons.append(
            f"Risk aversion is at the edge of the search, {grid[0]:g} to {grid[-1]:g}, so its "
            "standard error and the J test do not hold. Widen bounds, or use s_set."
        )
    elif abs(found.risk_aversion) < _COLLAPSED and conditions.instrument_count > 1:
        reasons.append(
            "Risk aversion has collapsed to 0, where the bond's moments have next to no variance, "
            "so its standard error and the J test do not hold. Use s_set."
        )
    elif conditions.count == conditions.parameter_count and found.best.objective > _ROOT:
        reasons.append(
            f"No risk aversion from {grid[0]:g} to {grid[-1]:g} solves the moments. This one comes "
            "nearest, and its standard error does not hold. Use s_set."
        )
    elif not found.is_identified():
        reasons.append("The moments do not identify the parameters at this estimate. Use s_set.")
    if not found.converged:
        reasons.append("The iteration did not settle. Use s_set, or another method.")
    if abs(logged := found.log_discount_factor) > _LARGEST_LOG:
        reasons.append(
            f"The discount factor is exp({logged:.0f}), and is shown as exp(±{_LARGEST_LOG:.0f}). "
            "Read log_discount_factor, and look for extreme consumption growth."
        )
    return reasons


def _cautions(found: Fit, method: str) -> list[str]:
    """Return what a user should know about a fit, even one that converged."""
    best, *others = found.minima
    conditions, notes = found.moments.conditions, []
    if rivals := [each for each in others if each.objective < best.objective + _AS_GOOD]:
        listed = ", ".join(f"{each.risk_aversion:.4g} ({each.objective:.2f})" for each in rivals)
        notes.append(
            f"Another minimum or root is about as good as risk aversion {best.risk_aversion:.4g} "
            f"(objective {best.objective:.2f}): {listed}. Use s_set in place of the standard error."
        )
    # Noise in each of the bond's instrumented moments grows with γ, so that under a fixed weight
    # it acts as an observation of γ = 0 with a standard error of γ.
    pull = (conditions.instrument_count - 1) * np.sum(found.covariance_root()[0] ** 2)
    if method != "continuous" and pull > _LARGEST_PULL * best.risk_aversion**2:
        notes.append(
            "Risk aversion is weakly identified. The instruments may then pull it toward 0, with "
            "too small a standard error. Use s_set, and compare instruments=[]."
        )
    if len(conditions.dates) < _FEW_DATES * max(conditions.euler_count, 4):
        notes.append(
            f"With only {len(conditions.dates)} dates, the standard errors, the J test and S-sets "
            "are rough. More households do not make up for few dates."
        )
    return notes
