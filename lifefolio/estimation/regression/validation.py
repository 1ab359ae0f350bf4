"""Quantile selection on a survey of a simulated panel, against the shares that all would choose.

The model need not have the estimator's copula or its linear quantiles, so the correction may help
or harm. Nothing here is chosen by looking at the truth.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.errors import InputError
from lifefolio.estimation.regression.rotation import DECILES, GROUPS
from lifefolio.estimation.regression.selection import SelectionEstimate, quantile_selection
from lifefolio.simulate.survey import survey

NOISE = 0.1
"""The sd of the survey's error in the log of each amount."""
MOST_AT_CORNER = 0.1
LEAST_ROWS = 100
"""Of holders, and of others. With fewer, their true deciles are mostly noise."""

_Distribution = dict[Hashable, float]


@dataclass(frozen=True, eq=False)
class Validation:
    """An estimate, and the deciles of the desired share as they are and as it has them."""

    estimate: SelectionEstimate
    formula: str
    trait: str
    interviews: int
    quantiles: pd.DataFrame
    """A row for each group and quantile, and the columns true, corrected and uncorrected."""
    notes: tuple[str, ...]

    def errors(self) -> pd.DataFrame:
        """Return each group's mean absolute gap from the true deciles."""
        gaps = self.quantiles[["corrected", "uncorrected"]].sub(self.quantiles["true"], axis=0)
        return gaps.abs().groupby("group", sort=False).mean()


def validate_selection(model: Model, panel: pd.DataFrame, seed: int) -> Validation:
    """Fit quantile selection to one noisy interview of each household in the model's panel.

    Raises `InputError`, with the reason, where the model or the panel does not suit the estimator.
    """
    trait, notes = cost_shifter(model)
    corners = 1 - panel["desired_share"].between(0, 1, inclusive="neither").mean()
    if corners >= MOST_AT_CORNER:
        raise InputError(
            f"{corners:.0%} of desired shares are 0 or 1, and the estimator needs a continuous "
            f"outcome: under {MOST_AT_CORNER:.0%}. A bequest and more risk aversion help."
        )
    seen = survey(panel, noise=NOISE, cross_section=True, seed=seed)
    holders = int(seen["participates"].sum())
    if min(holders, len(seen) - holders) < LEAST_ROWS:
        raise InputError(
            f"The survey meets {holders:,} households that hold stocks and {len(seen) - holders:,} "
            f"that do not, but needs {LEAST_ROWS} of each. Simulate more, or change the cost."
        )
    data = seen.assign(cash=seen["consumption"] + seen["stocks"] + seen["bonds"])
    if (data["cash"] <= 0).any():
        raise InputError("Some households have cash of 0 or less, and the fit takes its log.")
    income = "log(income)" if (data["income"] > 0).all() else "I(income / cash)"
    terms = f"poly(age, 3) + log(cash) + {income}"
    formula, selection = f"share ~ {terms}", f"participates ~ {terms} + C(`{trait}`)"
    estimate = quantile_selection(
        formula, data, selection=selection, quantiles=DECILES, transform="logit"
    )
    columns = {
        "true": _true_deciles(panel.loc[seen.index]),
        "corrected": estimate.latent_distribution().quantiles(DECILES),
        "uncorrected": estimate.uncorrected.latent_distribution().quantiles(DECILES),
    }
    quantiles = pd.DataFrame({name: table.unstack() for name, table in columns.items()})
    quantiles.index.names = ["group", "quantile"]
    return Validation(estimate, formula, trait, len(seen), quantiles, notes)


def cost_shifter(model: Model) -> tuple[str, tuple[str, ...]]:
    """Return the trait that can be the excluded variable, and a note if it may not be."""
    if not model.has_costs:
        raise InputError("Holding stocks costs nothing in this model, so no cost keeps anyone out.")
    if np.count_nonzero(model.type_shares) < 2:
        raise InputError(
            "The model has one type, so participation is a step in cash, and nothing unobserved "
            "selects the holders. It takes [[types]] that differ in risk aversion and in cost."
        )
    traits = model.types[0].traits or {}
    shifters = [name for name in traits if _differ(_by_trait(model, name, lambda kind: kind.costs))]
    if not shifters:
        raise InputError(
            "No trait of the types goes with the cost of holding stocks, so there is no excluded "
            "variable. Give the types of a lower cost a trait, such as college = 1."
        )
    usable = [
        name
        for name in shifters
        if max(map(len, _by_trait(model, name, lambda kind: kind.preferences.risk_aversion))) > 1
    ]
    if not usable:
        raise InputError(
            f"Types with the same {shifters[0]} have the same risk aversion, so no unobserved "
            "taste for risk selects the holders. Add types that differ in it."
        )
    for name in usable:
        if not _differ(_by_trait(model, name, _all_but_costs)):
            return name, ()
    return usable[0], (
        f"In this model {usable[0]} goes with more than the cost, so it may move the desired share "
        "too. The correction assumes that it does not.",
    )


def _all_but_costs(kind: Model) -> Hashable:
    return kind.lifecycle, kind.preferences, kind.income, kind.assets


def _by_trait(
    model: Model, trait: str, feature: Callable[[Model], Hashable]
) -> list[_Distribution]:
    """Return the distribution of a feature of the types, at each level of a trait."""
    levels: dict[object, _Distribution] = defaultdict(lambda: defaultdict(float))
    for each, kind in zip(model.types, model.kinds(), strict=True):
        if each.weight > 0:
            levels[(each.traits or {})[trait]][feature(kind)] += each.weight
    return [
        {value: weight / sum(shares.values()) for value, weight in shares.items()}
        for shares in levels.values()
    ]


def _differ(distributions: list[_Distribution]) -> bool:
    first = distributions[0]
    return any(
        abs(shares.get(value, 0) - first.get(value, 0)) > 1e-9
        for shares in distributions[1:]
        for value in shares | first
    )


def _true_deciles(rows: pd.DataFrame) -> pd.DataFrame:
    desired, holds = rows["desired_share"].to_numpy(), rows["participates"].to_numpy(bool)
    groups = zip(GROUPS, (desired[holds], desired[~holds], desired), strict=True)
    deciles = {group: np.quantile(shares, DECILES) for group, shares in groups}
    return pd.DataFrame(deciles, pd.Index(DECILES, name="quantile"))
