"""Households' traits like those of Semenov (2004), Table I, and probits of ownership on them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lifefolio.core.arrays import Floats

_AGE_EDGES, _AGE_SHARES = (19, 35, 45, 55, 65, 76), (0.2698, 0.2401, 0.1764, 0.1578, 0.1559)
_CHANGE = 0.15  # the chance that a count is drawn afresh between the two interviews


@dataclass(frozen=True)
class OwnershipProbit:
    """A household holds assets if `index`·x + exp(`log_sd`·z) u > 0, with u standard normal."""

    intercept: float
    index: Mapping[str, float]
    log_sd: Mapping[str, float]

    @property
    def formula(self) -> str:
        """The formula that estimates it from a simulated panel."""
        return f"assets ~ {' + '.join(self.index)}"

    @property
    def variance(self) -> str:
        """The terms of the variance, as a formula's right side."""
        return " + ".join(self.log_sd)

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


def draw_traits(households: int, generator: np.random.Generator) -> pd.DataFrame:
    """Return every household's traits at its first interview, then every one's a year later."""

    def chance(share: float | Floats) -> Floats:
        return np.asarray(generator.random(households) < share, dtype=float)

    def both(lasting: Floats) -> Floats:
        return np.tile(lasting, 2)

    def changing(trials: int, share: float | Floats) -> Floats:
        first, second = generator.binomial(trials, share, (2, households))
        return np.concatenate([first, np.where(chance(_CHANGE), second, first)], dtype=float)

    group = generator.choice(len(_AGE_SHARES), households, p=_AGE_SHARES)
    edges = np.array(_AGE_EDGES)
    first_age = generator.integers(edges[group], edges[group + 1])
    age, old = np.concatenate([first_age, first_age + 1]), first_age >= 65
    schooling, origin, race = generator.random((3, households))
    college, married = schooling > 1 - 0.4839, chance(0.6174)
    black = race < 0.1098
    afro_american = np.where(black, origin < 0.87, origin < 0.005)
    others = ~afro_american * generator.random(households)
    children = changing(6, np.where(first_age < 55, 0.09 + 0.16 * married, 0.02))
    over_64 = (age >= 65) + changing(1, np.where(old, 0.45 * married, 0.045))
    adults = np.maximum(1 + both(married) + changing(3, 0.12), over_64)
    has_earner = changing(1, np.where(old, 0.40, 0.93))
    earners = has_earner * (1 + generator.binomial((adults - 1).astype(int), 0.78))
    lasting_income = 0.45 * college + 0.5 * married + 0.66 * ndtri(generator.random(households))
    log_income = 9.48 + both(lasting_income) + 0.4 * has_earner
    counts = {
        "age": age,
        "age_35_44": (age >= 35) & (age < 45),
        "age_45_54": (age >= 45) & (age < 55),
        "age_55_64": (age >= 55) & (age < 65),
        "age_65_up": age >= 65,
        "high_school": both(~college * (schooling > 0.0036)),
        "college": both(1.0 * college),
        "members": adults + children,
        "married": both(married),
        "earners": earners,
        "european": both(1.0 * (others > 1 - 0.39)),
        "spanish": both(1.0 * ((others > 0) & (others < 0.0744))),
        "afro_american": both(afro_american),
        "children": children,
        "over_64": over_64,
        "white": both(1.0 * (race > 1 - 0.8536)),
        "black": both(1.0 * black),
        "male": both(chance(0.43 + 0.4 * married)),
        "homeowner": both(chance(0.5 + 0.3 * married)),
        "has_earner": has_earner,
        "couple": both(chance(0.97 * married + 0.012 * (1 - married))),
        "autos": changing(5, 0.2 + 0.123 * married),
    }
    traits = pd.DataFrame(counts).astype(np.int64)
    return traits.assign(log_income=log_income + generator.normal(0, 0.4, 2 * households))
