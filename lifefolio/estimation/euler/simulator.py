"""A rotating monthly panel, shaped like that of Semenov (2004), whose Euler equations are exact.

With w the common shock, e a household's own, λ the price of risk and σ `growth_sd`, log growth is

    g = (log(δ Rf) + λ²/2 + λ w) / γ + γ σ²/2 + σ e.

So δ exp(−γ g) averages over e to exp(−λ²/2 − λ w) / Rf, which prices the bond. It also prices a
stock with log(Rs / Rf) = ρ λ s − s²/2 + s u, where ρ is the correlation of u with w.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.limits import limited, require_rows
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.estimation.base.checks import flag, number_within, one_of

_ROW_BYTES = 330
_MONTHS = 13  # in the survey: twelve growth rates, between two interviews a year apart
_STOCK_SD = 0.045
_LOG_BOND_MEAN, _BOND_PERSISTENCE, _LOG_BOND_SD = 0.002, 0.8, 0.003
_OUTSIDERS_GROWTH, _OUTSIDERS_COMMON_SD = 0.001, 0.02
_LOG_ASSETS = (9.0, 1.5)
_LARGEST_LOG = 700.0
_STREAM = 2004  # keeps these draws apart from those of other simulators
_AGE_EDGES, _AGE_SHARES = (19, 35, 45, 55, 65, 76), (0.2698, 0.2401, 0.1764, 0.1578, 0.1559)
_REDRAW = 0.15  # the probability that a count is drawn afresh between the two interviews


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


@dataclass(frozen=True)
class OwnershipProbit:
    """A household holds assets if `index`·x + exp(`log_sd`·z) u > 0, with u standard normal."""

    intercept: float
    index: Mapping[str, float]
    log_sd: Mapping[str, float]

    def standard_index(self, traits: pd.DataFrame) -> Floats:
        """Return the index over its error's standard deviation."""
        index, log_sd = (
            traits[list(terms)].to_numpy(float) @ np.array(list(terms.values()))
            for terms in (self.index, self.log_sd)
        )
        return np.asarray((self.intercept + index) / np.exp(log_sd))


PROBITS = {
    # Table II, column SDD.
    "all": OwnershipProbit(
        -7.0062,
        {
            "age_35_44": 0.1935, "age_45_54": 0.2431, "age_55_64": 0.4126, "age_65_up": 0.3299,
            "high_school": 0.1621, "college": 0.6888, "members": -0.2188, "log_income": 0.5130,
            "married": -0.0099, "earners": 0.0096, "european": 0.0874, "spanish": -0.4621,
            "afro_american": 0.0547, "children": 0.1010, "over_64": 0.0700, "white": 0.1493,
            "black": -0.5030, "male": 0.0610, "homeowner": 0.4497, "has_earner": -0.2356,
            "couple": 0.0897, "autos": 0.0171,
        },
        {"has_earner": 0.1172, "autos": 0.0525},
    ),
    # For small panels, where the rare groups of the full list would separate the outcomes.
    "few": OwnershipProbit(
        -9.0, {"log_income": 0.75, "college": 0.7, "over_64": 0.3}, {"autos": 0.15}
    ),
}  # fmt: skip


class _Survey(NamedTuple):
    """The options of `simulate_ownership` that concern who holds assets, and what is seen."""

    misreport: float
    persistence: float
    measurement_error: float
    holders_only: bool
    traits: str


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
    which governs growth into the next month, and its `probability` given the traits.

    `correlation`, of common consumption growth with the stock, sets how well risk aversion is
    identified: near 0, weakly. `growth_sd` is that of a household's own log growth. With
    `holders_only`, the others' consumption ignores both returns. `misreport` is the share of
    interviews that give the opposite of the truth, and `persistence` the monthly autocorrelation
    of the probit's errors. `measurement_error` is the standard deviation of independent noise in
    log consumption. Ownership depends on `traits="all"`, as in Table II, or on a `"few"`.

    `price_of_risk` is the log discount factor's standard deviation. The standard error of risk
    aversion is about γ / (price_of_risk · correlation · √periods), so a realistic monthly price,
    near 0.12, leaves it weakly identified in 200 months.
    """
    households = whole_number("households", households, 1)
    periods = limited("periods", periods, 2)
    require_rows(f"{households:,} households", households * _MONTHS, _ROW_BYTES)
    market = Market(
        number_within("risk_aversion", risk_aversion, 0.05, 200),
        number_within("discount_factor", discount_factor, 0.1, 2),
        number_within("correlation", correlation, -1, 1),
        number_within("growth_sd", growth_sd, 0, 2),
        number_within("price_of_risk", price_of_risk, 0, 2),
    )
    survey = _Survey(
        number_within("misreport", misreport, 0, 1),
        number_within("persistence", persistence, -1, 1),
        number_within("measurement_error", measurement_error, 0, 2),
        flag("holders_only", holders_only),
        one_of("traits", traits, PROBITS),
    )
    return _draw_panel(market, survey, households, periods, checked_seed(seed))


def _draw_panel(
    market: Market, survey: _Survey, households: int, periods: int, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Draw returns, ownership and consumption in turn. The panel's arrays are household × month."""
    economy, people, choices, shocks, noise = (
        stream(seed, Purpose.SIMULATION, _STREAM, part) for part in range(5)
    )

    rates, common, other, outsiders = economy.standard_normal((4, periods))
    bond = np.exp(_LOG_BOND_MEAN + _LOG_BOND_SD * _autoregression(_BOND_PERSISTENCE, rates))
    stock = market.stock_return(bond, common, other)
    returns = {"period": np.arange(1, periods + 1), "stock_return": stock, "bond_return": bond}

    # Households enter before the panel starts, so that its ends are as full as its middle.
    household, month = np.indices((households, _MONTHS))
    dates = household * (periods + _MONTHS - 3) // households - (_MONTHS - 2) + month
    seen, dates = (dates >= 0) & (dates < periods), dates.clip(0, periods - 1)
    interview = household + households * (month > _MONTHS // 2)  # the nearer of its two

    traits = _draw_traits(households, people)
    index = PROBITS[survey.traits].standard_index(traits)[interview]
    errors = _autoregression(survey.persistence, choices.standard_normal(dates.shape))
    holder = index + errors > 0
    reported = holder ^ (noise.random(2 * households) < survey.misreport)[interview]
    assets = reported * noise.lognormal(*_LOG_ASSETS, 2 * households)[interview]

    own = shocks.standard_normal(dates.shape)
    growth = market.log_growth(bond[dates], common[dates], own)
    if survey.holders_only:
        apart = _OUTSIDERS_GROWTH + _OUTSIDERS_COMMON_SD * outsiders[dates] + market.growth_sd * own
        growth[:, 1:] = np.where(holder[:, :-1], growth[:, 1:], apart[:, 1:])
    growth[:, 0] = 0
    growth[:, 1:] *= seen[:, :-1]  # so that everyone is first seen at a consumption of 1
    logs = growth.cumsum(axis=1) + survey.measurement_error * noise.standard_normal(dates.shape)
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
        **{name: traits[name].to_numpy()[interview[seen]] for name in traits},
        "holder": holder[seen].astype(np.int64),
        "probability": ndtr(index[seen]),
    }
    return pd.DataFrame(panel, copy=False), pd.DataFrame(returns)


def _autoregression(persistence: float, shocks: Floats) -> Floats:
    """Return a stationary AR(1) of unit variance along the last axis."""
    innovations = math.sqrt(1 - persistence**2) * shocks
    innovations[..., 0] = shocks[..., 0]
    return np.asarray(lfilter([1.0], [1.0, -persistence], innovations))


def _draw_traits(households: int, generator: np.random.Generator) -> pd.DataFrame:
    """Return traits like Table I's: everyone's at the first interview, then a year later."""

    def bernoulli(share: float | Floats) -> Floats:
        return np.asarray(generator.random(households) < share, dtype=float)

    def twice(lasting: Floats) -> Floats:
        return np.tile(lasting, 2)

    def changing(trials: int, share: float | Floats) -> Floats:
        first, second = generator.binomial(trials, share, (2, households))
        return np.concatenate([first, np.where(bernoulli(_REDRAW), second, first)], dtype=float)

    group = generator.choice(len(_AGE_SHARES), households, p=_AGE_SHARES)
    edges = np.array(_AGE_EDGES)
    first_age = generator.integers(edges[group], edges[group + 1])
    age, old = np.concatenate([first_age, first_age + 1]), first_age >= 65
    schooling, origin, race = generator.random((3, households))
    college, married = schooling > 1 - 0.4839, bernoulli(0.6174)
    black = race < 0.1098
    afro_american = np.where(black, origin < 0.87, origin < 0.005)
    others = ~afro_american * generator.random(households)
    children = changing(6, np.where(first_age < 55, 0.09 + 0.16 * married, 0.02))
    over_64 = (age >= 65) + changing(1, np.where(old, 0.45 * married, 0.045))
    adults = np.maximum(1 + twice(married) + changing(3, 0.12), over_64)
    has_earner = changing(1, np.where(old, 0.40, 0.93))
    earners = has_earner * (1 + generator.binomial((adults - 1).astype(int), 0.78))
    lasting_income = 0.45 * college + 0.5 * married + 0.66 * ndtri(generator.random(households))
    log_income = 9.48 + twice(lasting_income) + 0.4 * has_earner
    counts = {
        "age": age,
        "age_35_44": (age >= 35) & (age < 45),
        "age_45_54": (age >= 45) & (age < 55),
        "age_55_64": (age >= 55) & (age < 65),
        "age_65_up": age >= 65,
        "high_school": twice(~college * (schooling > 0.0036)),
        "college": twice(1.0 * college),
        "members": adults + children,
        "married": twice(married),
        "earners": earners,
        "european": twice(1.0 * (others > 1 - 0.39)),
        "spanish": twice(1.0 * ((others > 0) & (others < 0.0744))),
        "afro_american": twice(afro_american),
        "children": children,
        "over_64": over_64,
        "white": twice(1.0 * (race > 1 - 0.8536)),
        "black": twice(1.0 * black),
        "male": twice(bernoulli(0.43 + 0.4 * married)),
        "homeowner": twice(bernoulli(0.5 + 0.3 * married)),
        "has_earner": has_earner,
        "couple": twice(bernoulli(0.97 * married + 0.012 * (1 - married))),
        "autos": changing(5, 0.2 + 0.123 * married),
    }
    traits = pd.DataFrame(counts).astype(np.int64)
    return traits.assign(log_income=log_income + generator.normal(0, 0.4, 2 * households))
