"""A rotating monthly panel, shaped like that of Semenov (2004), whose Euler equations are exact.

With w the common shock, e a household's own, λ the price of risk and σ `growth_sd`, log growth is

    g = (log(δ Rf) + λ²/2 + λ w) / γ + γ σ²/2 + σ e.

So δ exp(−γ g) averages over e to exp(−λ²/2 − λ w) / Rf, which prices the bond. It also prices a
stock with log(Rs / Rf) = ρ λ s − s²/2 + s u, where ρ is the correlation of u with w.
"""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.limits import limited, require_rows
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.estimation.euler.ownership.traits import PROBITS, draw_traits

_ROW_BYTES = 330
_MONTHS = 13  # in the survey: twelve growth rates, between two interviews a year apart
_STOCK_SD = 0.045
_LOG_BOND_MEAN, _BOND_PERSISTENCE, _LOG_BOND_SD = 0.002, 0.8, 0.003
_OUTSIDERS_GROWTH, _OUTSIDERS_COMMON_SD = 0.001, 0.02
_LOG_ASSETS = (9.0, 1.5)
_LARGEST_LOG = 700.0
_STREAM = 2004  # keeps these draws apart from those of other simulators


@dataclass(frozen=True)
class Market:
    """The law of returns and of consumption growth, as functions of standard normal shocks."""

    risk_aversion: float
    discount_factor: float
    correlation: float
    growth_sd: float
    price_of_risk: float

    def stock_return(self, bond: Floats, common: Floats, other: Floats) -> Floats:
        """Return the stock's gross return, given the bond's and two independent shocks."""
        shock = self.correlation * common + math.sqrt(1 - self.correlation**2) * other
        premium = self.correlation * self.price_of_risk * _STOCK_SD
        return bond * np.exp(premium - _STOCK_SD**2 / 2 + _STOCK_SD * shock)

    def log_growth(self, bond: Floats, common: Floats, own: Floats) -> Floats:
        """Return the log consumption growth of a household whose Euler equations hold."""
        reward = np.log(self.discount_factor * bond) + self.price_of_risk**2 / 2
        precaution = self.risk_aversion * self.growth_sd**2 / 2
        shared = (reward + self.price_of_risk * common) / self.risk_aversion
        return np.asarray(shared + precaution + self.growth_sd * own)


def simulate_ownership(
    households: int = 40_726,
    periods: int = 200,
    seed: int | None = None,
    *,
    risk_aversion: float = 3.0,
    discount_factor: float = 0.99,
    correlation: float = 0.9,
    growth_sd: float = 0.1,
    price_of_risk: float = 0.5,
    holders_only: bool = False,
    misreport: float = 0.0,
    persistence: float = 0.98,
    measurement_error: float = 0.0,
    traits: str = "all",
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a panel and the returns of its months, which count from 1.

    A household stays 13 months, fewer at the panel's two ends. Its rows have `household, period,
    consumption`, the traits of the paper's Table I, reported `assets`, `reported` (assets above
    zero) and `interview` (its first and thirteenth month). Hidden from a real survey are `holder`,
    which governs growth into the next month, and `probability`, its chance given the traits.

    `correlation`, of common consumption growth with the stock, sets how well risk aversion is
    identified: near 0, weakly. `growth_sd` is that of a household's own log growth. With
    `holders_only`, the others' consumption ignores both returns. `misreport` is the chance that an
    interview gives the opposite of the truth, and `persistence` the correlation of the probit's
    errors from month to month. `measurement_error` is the standard deviation of independent noise
    in log consumption. Ownership depends on `traits="all"`, as in Table II, or on a `"few"`.

    `price_of_risk` is the log discount factor's standard deviation. The standard error of risk
    aversion is about γ / (price_of_risk · correlation · √periods), so a realistic monthly price,
    near 0.12, leaves it weakly identified in 200 months.
    """
    households = whole_number("households", households, 1)
    periods = limited("periods", periods, 2)
    require_rows(f"{households:,} households", households * _MONTHS, _ROW_BYTES)
    market = Market(
        _within("risk_aversion", risk_aversion, 0.05, 200),
        _within("discount_factor", discount_factor, 0.1, 2),
        _within("correlation", correlation, -1, 1),
        _within("growth_sd", growth_sd, 0, 2),
        _within("price_of_risk", price_of_risk, 0, 2),
    )
    misreport = _within("misreport", misreport, 0, 1)
    persistence = _within("persistence", persistence, -1, 1)
    measurement_error = _within("measurement_error", measurement_error, 0, 2)
    if not isinstance(holders_only, bool | np.bool_):
        raise InputError(f"holders_only is {holders_only!r}, but must be True or False.")
    if not isinstance(traits, str) or traits not in PROBITS:
        raise InputError(f"traits is {traits!r}, but must be 'all' or 'few'.")
    seed = checked_seed(seed)
    economy, people, choices, luck, survey = (
        stream(seed, Purpose.SIMULATION, _STREAM, part) for part in range(5)
    )

    rates, common, other, outsiders = economy.standard_normal((4, periods))
    bond = np.exp(_LOG_BOND_MEAN + _LOG_BOND_SD * _autoregression(_BOND_PERSISTENCE, rates))
    returns = {
        "period": np.arange(1, periods + 1),
        "stock_return": market.stock_return(bond, common, other),
        "bond_return": bond,
    }

    # Arrays below are households by months. Entries start before the panel does, so that its
    # first and last months are as full as the others.
    household, month = np.indices((households, _MONTHS))
    dates = household * (periods + _MONTHS - 3) // households - (_MONTHS - 2) + month
    seen, dates = (dates >= 0) & (dates < periods), dates.clip(0, periods - 1)
    interview = household + households * (month > _MONTHS // 2)  # the nearer of its two

    table = draw_traits(households, people)
    index = PROBITS[traits].standard_index(table)[interview]
    holder = index + _autoregression(persistence, choices.standard_normal(dates.shape)) > 0
    reported = holder ^ (survey.random(2 * households) < misreport)[interview]
    assets = reported * survey.lognormal(*_LOG_ASSETS, 2 * households)[interview]

    own = luck.standard_normal(dates.shape)
    growth = market.log_growth(bond[dates], common[dates], own)
    if holders_only:
        apart = _OUTSIDERS_GROWTH + _OUTSIDERS_COMMON_SD * outsiders[dates] + market.growth_sd * own
        growth[:, 1:] = np.where(holder[:, :-1], growth[:, 1:], apart[:, 1:])
    growth[:, 0] = 0
    growth[:, 1:] *= seen[:, :-1]  # so that everyone is first seen at a consumption of 1
    logs = growth.cumsum(axis=1) + measurement_error * survey.standard_normal(dates.shape)
    if np.abs(logs[seen]).max() > _LARGEST_LOG:
        raise InputError(
            "Consumption leaves the range of floating point. Lower growth_sd, or bring "
            "risk_aversion and discount_factor nearer to 1."
        )

    panel = {
        "household": household[seen],
        "period": dates[seen] + 1,
        "consumption": np.exp(logs[seen]),
        "assets": assets[seen],
        "reported": reported[seen].astype(np.int64),
        "interview": month[seen] % (_MONTHS - 1) == 0,
        **{name: table[name].to_numpy()[interview[seen]] for name in table},
        "holder": holder[seen].astype(np.int64),
        "probability": ndtr(index[seen]),
    }
    return pd.DataFrame(panel, copy=False), pd.DataFrame(returns)


def _autoregression(persistence: float, shocks: Floats) -> Floats:
    """Return a stationary AR(1) of unit variance along the last axis."""
    innovations = math.sqrt(1 - persistence**2) * shocks
    innovations[..., 0] = shocks[..., 0]
    return np.asarray(lfilter([1.0], [1.0, -persistence], innovations))


def _within(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} is {value!r}, but must be a number from {low:g} to {high:g}.")
    return float(value)
