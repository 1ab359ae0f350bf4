"""The structural model's side: its policies (section 2, Figure 1) and its impulse responses."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio.calibrations.budget import (
    budget_at,
    cash_on_hand,
    describe_budgets,
    portfolio_wealth,
)
from lifefolio.calibrations.chains import income_chain
from lifefolio.core.arrays import Floats, Integers
from lifefolio.replications.charts import Chart, chart_tables, picture
from lifefolio.replications.result import Part, claim
from lifefolio.report.page import Block, Text

RANKS = {"low income": 0.1, "middle income": 0.5, "high income": 0.9}
SHOCKS = {"bad": 0.1, "good": 0.9}
YOUNG, OLD = 35, 51
"""The ages at which households are ranked. The shock comes one wave later."""
LAST_AGE = 60
_BAND = 0.05  # a chain's quantiles move in steps, so ranks are drawn within this of their target
_CASH = pd.Index(np.linspace(0.05, 20, 400), name="cash")
_SOURCE = "From solved models, not from data."


def _nearest_age(solution: lf.Solution, age: float) -> int:
    """Return the model's age that is nearest to `age`."""
    ages = np.asarray(solution.ages)
    return int(ages[np.abs(ages - age).argmin()])


def _states_at_ranks(solution: lf.Solution, age: int) -> dict[str, int]:
    """Return the income state at each of the paper's ranks."""
    model = solution.for_type(0).model
    chain = income_chain(model.lifecycle, model.income, model.numerics)
    probabilities = chain.first_probabilities
    for moves in chain.transitions[: solution.period(age)]:
        probabilities = probabilities @ moves
    return {
        name: int(np.searchsorted(probabilities.cumsum(), rank)) for name, rank in RANKS.items()
    }


def _yearly_income(solution: lf.Solution, age: int) -> float:
    """Return the median household's yearly income, in the model's money."""
    ages = np.asarray(solution.ages)
    state = _states_at_ranks(solution, age)["middle income"]
    return solution.typical_income(age, state) / float(ages[1] - ages[0])


def other_assets(solution: lf.Solution) -> float:
    """Return the wealth outside the model that every household is given: a year's income."""
    return _yearly_income(solution, _nearest_age(solution, 45))


def policies_part(solutions: Mapping[str, lf.Solution]) -> Part:
    """Draw the risky share by cash, for the middle type of each process's model."""
    charts, spreads, shares = [], {}, {}
    labels = iter("abcd")
    for wanted in (30, 55):
        for process, population in solutions.items():
            solution = population.for_type(len(population.parts) // 2)
            age = _nearest_age(solution, wanted)
            unit, states = _yearly_income(solution, age), _states_at_ranks(solution, age)
            lines = {
                name: solution.policy(unit * _CASH, age, state)["share"].set_axis(_CASH)
                for name, state in states.items()
            }
            charts.append(Chart(f"1{next(labels)}", f"{process}, age {age}", lines, is_share=True))
            entries = [solution.threshold(age, state) / unit for state in states.values()]
            spreads[process, wanted] = max(entries) - min(entries)
            shares[process, wanted] = np.mean([line.iloc[-1] for line in lines.values()])
    findings = [
        claim(
            "Figure 1",
            "At 30, entry thresholds differ more by income under the nonlinear process",
            spreads["nonlinear", 30] > spreads["canonical", 30],
            f"a range of {spreads['nonlinear', 30]:.2f} years of income, against "
            f"{spreads['canonical', 30]:.2f}",
        ),
        claim(
            "Figure 1",
            "At 55, shares are lower under the nonlinear process",
            shares["nonlinear", 55] < shares["canonical", 55],
            f"{shares['nonlinear', 55]:.3f} against {shares['canonical', 55]:.3f}, "
            f"at cash of {_CASH[-1]:g} years of income",
        ),
    ]
    blocks: list[Block] = [
        Text(
            f"{_SOURCE} The paper takes Figure 1 from another paper's estimated models. Ours are "
            "the shipped canonical-earnings and nonlinear-earnings, for one of their types."
        ),
        picture(
            charts,
            "cash on hand, in years of median income",
            f"The share of savings in stocks, at income ranks "
            f"{', '.join(map(str, RANKS.values()))}. {_SOURCE}",
        ),
    ]
    return Part("2. Portfolio rules under each process", blocks, chart_tables(charts), findings)


def structural_responses(
    solution: lf.Solution, age: int, paths: int, seed: int
) -> dict[str, dict[str, pd.DataFrame]]:
    """Return, by shock and income, the means after the shock less those after a median one.

    Households are ranked by η at `age`, keep the wealth that they have, and get the shock in the
    next period. Their transitory shocks, returns and later ranks are the same in every case.
    """
    panel = lf.simulate_panel(solution, paths, seed, deaths=False)
    panel = panel[panel["age"].between(_nearest_age(solution, age), LAST_AGE)]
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
        baseline = _means_after_shock(solution, group, ages, 0.5)
        for name, shock in SHOCKS.items():
            tables[name][income] = _means_after_shock(solution, group, ages, shock) - baseline
    return tables


def _means_after_shock(
    solution: lf.Solution, lives: Mapping[str, Floats], ages: Integers, shock: float
) -> pd.DataFrame:
    """Return mean η, participation and participants' share by age, after a shock of this rank.

    Each array of `lives` is [household, age].
    """
    kinds = [solution.for_type(kind) for kind in range(len(solution.parts))]  # slow to make
    model, other = kinds[0].model, other_assets(kinds[0])
    chain = income_chain(model.lifecycle, model.income, model.numerics)
    budgets = describe_budgets(model, kinds[0].calendar.levels)  # the types share them
    types, states = lives["type"][:, 0].astype(int), lives["state"][:, 0].astype(int)
    stocks, bonds = lives["stocks"][:, 0].copy(), lives["bonds"][:, 0].copy()
    rows = []
    for step, age in enumerate(ages.tolist()):
        period = solution.period(age)
        if step > 0:
            draws = lives["draws"][:, step]
            if step == 1:
                draws = shock + _BAND * (2 * draws - 1)
            cumulative = chain.transitions[period - 1].cumsum(axis=1)[states, :-1]
            earlier, states = states, (draws[:, None] >= cumulative).sum(axis=1)
            budget = budget_at(budgets, period - 1, earlier)
            carried = portfolio_wealth(budget, stocks, bonds, lives["stock_return"][:, step])
            cells = types * solution.states + states
            for cell in np.unique(cells).tolist():
                (kind, state), members = divmod(cell, solution.states), cells == cell
                income = kinds[kind].typical_income(age, state) * lives["transitory"][members, step]
                cash = cash_on_hand(
                    budget_at(budgets, period, state), carried[members], income, 1.0
                )
                choice = kinds[kind].policy(cash, age, state)
                stocks[members], bonds[members] = choice["stocks"], choice["bonds"]
        rows.append(
            {
                "eta": np.log(chain.levels[period, states]).mean(),
                "participation": (stocks > 0).mean(),
                "share": pd.Series(stocks / (stocks + bonds + other))[stocks > 0].mean(),
            }
        )
    return pd.DataFrame(rows, index=pd.Index(ages.astype(int), name="age"))
