"""Which of the two trading types holds the stocks.

The score has a second root, with the types exchanged. Only the way in which their shares move with
last period's return tells the roots apart, so the data's likelihood chooses between them.
"""

import math
import re

import numpy as np
from scipy.optimize import minimize_scalar

from lifefolio.core.arrays import Floats
from lifefolio.estimation.participation.limited.mixture import Mixture, chance

CLEAR = 2.0
"""The evidence, in standard errors, that settles the choice."""
_OUTLIERS = 1e-4  # a floor under the densities, so that a stray growth rate decides nothing


def mirrored(values: dict[str, float]) -> dict[str, float]:
    """Return a match's values with bondholders and stockholders exchanged, shares included."""
    exchange = {"_b": "_s", "_s": "_b"}
    mirror = {
        name: values[re.sub(r"_[bs]\b", lambda kind: exchange[kind[0]], name)] for name in values
    }
    rest = 1 - math.expm1(-values["stock_slope"]) ** 2
    return mirror | {"stock_slope": -math.log1p(-math.sqrt(rest))}


def evidence(mixture: Mixture, values: dict[str, float]) -> float:
    """Return Vuong's statistic, over dates, for these labels against the exchanged ones.

    Growth has the normal density of (2.9) at the mean variance. Each labelling gets its best a.
    """
    rows, market = mixture.rows, mixture.observed
    drivers = market.terms[:, 1:3] - market.terms[:, 1:3].mean(axis=0)

    def density(kind: str) -> Floats:
        slopes = [values[f"1/gamma_{kind}"], values[f"psi_{kind}/gamma_{kind}"]]
        centres = rows.by_row(values[f"mean_{kind}"] + drivers @ slopes)
        sd = values[f"sigma_{kind}/gamma_{kind}"]
        return np.asarray(np.exp(-(((rows.growth - centres) / sd) ** 2) / 2) / sd + _OUTLIERS)

    inside = chance(values["bond_slope"] * rows.income_before)[0]
    outside = (1 - inside) * density("n")
    bonds, stocks = (outside + inside * density(kind) for kind in "bs")

    def best_by_date(rest: Floats, holders: Floats) -> Floats:
        def by_date(log_slope: float) -> Floats:
            share = rows.by_row(chance(math.exp(log_slope) * market.ratio)[0])
            return rows.date_sums(np.log(rest + share * (holders - rest)))

        search = {"bounds": (-4.6, 2.3), "options": {"xatol": 1e-4}}
        return by_date(minimize_scalar(lambda at: -by_date(at).sum(), **search).x)

    gains = best_by_date(bonds, stocks) - best_by_date(stocks, bonds)
    spread = gains.std() * math.sqrt(gains.size)
    return float(gains.sum() / spread) if spread > 0 else 0.0
