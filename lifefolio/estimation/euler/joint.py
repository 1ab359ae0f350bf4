"""The ownership model and the Euler equations (60) and (61) of Semenov (2004), estimated at once.

Each round linearises all the moments in the ownership model's parameters, which then have a closed
form at each risk aversion. So the search over risk aversion stays global.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.columns import naming
from lifefolio.estimation.base.returns import Returns
from lifefolio.estimation.base.whitening import inverse_root
from lifefolio.estimation.euler.conditions import Stacked
from lifefolio.estimation.euler.fitting import Fit, continuously_updated, influences, with_weight
from lifefolio.estimation.euler.ownership.moments import OwnershipMoments
from lifefolio.estimation.euler.ownership.result import OwnershipEstimate
from lifefolio.estimation.euler.profile import Profile
from lifefolio.estimation.moments.covariance import summation

_MOST_ROUNDS = 40
_SETTLED = 1e-3  # in standard errors
_LONGEST_STEP = 5.0  # in standard errors: a linearisation holds only so far
_ONE_DATE = 0.4  # of a parameter's variance; a term of two dates has at least a half


def ownership_dates(moments: OwnershipMoments, market: Returns, first: object) -> Integers:
    """Return the date of each row of the ownership model's sample, counted from period `first`."""
    if moments.periods is None:
        raise InputError(
            "joint=True sums the ownership model's moments by date, but its data had no column "
            "period. Fit it on a table with the panel's periods."
        )
    with naming("The ownership model's data"):
        places = market.places(moments.periods.rename("period").to_frame())
    return places - int(market.places(pd.DataFrame({"period": [first]}))[0])


def narrow_terms(ownership: OwnershipEstimate, dates: Integers) -> tuple[str, ...]:
    """Warn of parameters that rest on a date or two: they fit those dates' sums almost exactly."""
    squares = _sums(dates - dates.min(), ownership.influence() ** 2)
    names = ownership.params.index[squares.max(axis=0) > _ONE_DATE * squares.sum(axis=0)]
    if names.empty:
        return ()
    note = (
        f"The ownership model's estimate of {', '.join(names)} rests on very few dates. The joint "
        "covariance is over dates, so its standard error is too small. Use two stages."
    )
    return (warn(note),)


def stack(moments: OwnershipMoments, dates: Integers, point: Floats) -> Stacked:
    """Return the ownership model's moments by date, at `point`."""
    rows = moments.contributions(point)
    distinct, codes = np.unique(dates, return_inverse=True)
    jacobian = len(rows) * moments.jacobian(point)
    return Stacked(distinct, _sums(codes, rows), jacobian, _persistence(moments.clusters, rows))


def _persistence(households: Integers, rows: Floats) -> Floats:
    """Return the covariance between a household's rows, which sums by date treat as independent.

    Its negative directions are dropped, so that adding it leaves a covariance.
    """
    rows = rows - rows.mean(axis=0)
    totals, alone = _sums(households, rows), rows.T @ rows
    root = inverse_root(alone)
    sizes, axes = np.linalg.eigh(root @ (totals.T @ totals - alone) @ root.T)
    back = np.linalg.solve(root, axes)
    return np.asarray(back * np.maximum(sizes, 0) @ back.T)


def _sums(groups: Integers, rows: Floats) -> Floats:
    return np.asarray(summation(groups) @ rows)


def fit_jointly(
    profile_at: Callable[[Floats], Profile],
    point: Floats,
    start: Fit,
    method: str,
    grid: Floats,
) -> tuple[Fit, Profile, Floats]:
    """Return the fit, its moments and the ownership model's parameters. `start` is step one."""
    profile = profile_at(point)
    root = inverse_root(profile.at(start.risk_aversion).covariance(start.trial.markup))
    last, damping = np.zeros(len(point)), 1.0
    for _ in range(_MOST_ROUNDS):
        if method == "continuous":
            found = continuously_updated(profile, grid)
        else:
            found = with_weight(profile, root, grid)
        errors = np.linalg.norm(influences(found), axis=1)
        step = found.trial.step / errors[2:]
        moved = abs(found.risk_aversion - start.risk_aversion) / errors[0]
        if np.abs(step).max() < _SETTLED and (method != "iterated" or moved < _SETTLED):
            return found, profile, point + found.trial.step
        damping *= 0.5 if step @ last < -0.5 * last @ last else 1  # it overshot
        point = point + damping * found.trial.step / max(1, np.abs(step).max() / _LONGEST_STEP)
        profile, start, last = profile_at(point), found, step
        if method == "iterated":
            root = inverse_root(profile.at(found.risk_aversion).covariance(found.trial.markup))
    return found._replace(settled=False), profile, point
