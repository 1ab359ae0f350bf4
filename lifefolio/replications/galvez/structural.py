"""The structural model's side: its policies (Figure 1) and its own impulse responses."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio.calibrations.income import income_chain
from lifefolio.core.arrays import Floats, Integers
from lifefolio.replications.galvez.settings import LAST_AGE, RANKS, SHOCKS

_BAND = 0.05  # a chain's quantiles move in steps, so ranks are drawn within this of their target


def nearest_age(solution: lf.Solution, age: float) -> int:
    """Return the model's age that is nearest to `age`."""
    ages = np.asarray(solution.ages)
    return int(ages[np.abs(ages - age).argmin()])


def states_at_ranks(solution: lf.Solution, age: int) -> dict[str, int]:
    """Return the income state at each of the paper's ranks."""
    model = solution.for_type(0).model
    chain = income_chain(model.lifecycle, model.income, model.numerics)
    chances = chain.first_chances
    for moves in chain.transitions[: solution.period(age)]:
        chances = chances @ moves
    return {name: int(np.searchsorted(chances.cumsum(), rank)) for name, rank in RANKS.items()}


def yearly_income(solution: lf.Solution, age: int) -> float:
    """Return the median household's yearly income, in the model's money."""
    ages = np.asarray(solution.ages)
    state = states_at_ranks(solution, age)["middle income"]
    return solution.typical_income(age, state) / float(ages[1] - ages[0])


def other_assets(solution: lf.Solution) -> float:
    """Return the wealth outside the model that every household is given: a year's income."""
    return yearly_income(solution, nearest_age(solution, 45))


def structural_responses(
    solution: lf.Solution, age: int, paths: int, seed: int
) -> dict[str, dict[str, pd.DataFrame]]:
    """Return, by shock and income, the means after the shock less those after a median one.

    Households are ranked by η at `age`, keep the wealth that they have, and get the shock in the
    next period. Their transitory shocks, returns and later ranks are the same in every case.
    """
    panel = lf.simulate_panel(solution, paths, seed, deaths=False)
    panel = panel[panel["age"].between(nearest_age(solution, age), LAST_AGE)]
    ages = np.unique(panel["age"])
    panel = panel.assign(
        transitory=panel["income"] / panel["permanent_income"], type=panel.get("type", 0)
    )
    names = ("state", "type", "stocks", "bonds", "stock_return", "transitory")
    lives = {name: panel[name].to_numpy(dtype=float).reshape(paths, -1) for name in names}
    random = np.random.default_rng([seed, age])
    ranks = (pd.Series(lives["state"][:, 0] + random.random(paths)).rank() / paths).to_numpy()
    lives["draws"] = random.random((paths, len(ages)))
    tables: dict[str, dict[str, pd.DataFrame]] = {name: {} for name in SHOCKS}
    for income, rank in RANKS.items():
        group = {name: values[np.abs(ranks - rank) <= _BAND] for name, values in lives.items()}
        usual = _follow(solution, group, ages, 0.5)
        for name, shock in SHOCKS.items():
            tables[name][income] = _follow(solution, group, ages, shock) - usual
    return tables


def _follow(
    solution: lf.Solution, lives: Mapping[str, Floats], ages: Integers, shock: float
) -> pd.DataFrame:
    """Return mean η, participation and participants' share by age, after a shock of this rank."""
    kinds = [solution.for_type(kind) for kind in range(len(solution.parts))]  # slow to make
    model, other = kinds[0].model, other_assets(kinds[0])
    chain = income_chain(model.lifecycle, model.income, model.numerics)
    types, states = lives["type"][:, 0].astype(int), lives["state"][:, 0].astype(int)
    stocks, bonds = lives["stocks"][:, 0].copy(), lives["bonds"][:, 0].copy()
    rows = []
    for step, age in enumerate(ages.tolist()):
        period = solution.period(age)
        if step:
            draws = lives["draws"][:, step]
            draws = shock + _BAND * (2 * draws - 1) if step == 1 else draws
            below = chain.transitions[period - 1].cumsum(axis=1)[states, :-1]
            states = (draws[:, None] >= below).sum(axis=1)
            carried = stocks * lives["stock_return"][:, step] + bonds * model.assets.bond_return
            cells = types * solution.states + states
            for cell in np.unique(cells).tolist():
                (kind, state), members = divmod(cell, solution.states), cells == cell
                pay = kinds[kind].typical_income(age, state) * lives["transitory"][members, step]
                choice = kinds[kind].policy(carried[members] + pay, age, state)
                stocks[members], bonds[members] = choice["stocks"], choice["bonds"]
        rows.append(
            {
                "eta": np.log(chain.levels[period, states]).mean(),
                "participation": (stocks > 0).mean(),
                "share": pd.Series(stocks / (stocks + bonds + other))[stocks > 0].mean(),
            }
        )
    return pd.DataFrame(rows, index=pd.Index(ages.astype(int), name="age"))
