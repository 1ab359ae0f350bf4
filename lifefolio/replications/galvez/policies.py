"""Section 2: Figure 1, from the shipped models."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio.replications.charts import Chart, chart_tables, picture
from lifefolio.replications.findings import claim
from lifefolio.replications.galvez.settings import RANKS
from lifefolio.replications.galvez.structural import nearest_age, states_at_ranks, yearly_income
from lifefolio.replications.result import Part
from lifefolio.report.page import Block, Text

_CASH = pd.Index(np.linspace(0.05, 20, 400), name="cash")
_SOURCE = "From solved models, not from data."


def policies(solutions: Mapping[str, lf.Solution]) -> Part:
    """Draw the risky share by cash, for the middle type of each process's model."""
    charts, spreads, shares = [], {}, {}
    labels = iter("abcd")
    for wanted in (30, 55):
        for process, population in solutions.items():
            solution = population.for_type(len(population.parts) // 2)
            age = nearest_age(solution, wanted)
            unit, states = yearly_income(solution, age), states_at_ranks(solution, age)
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
