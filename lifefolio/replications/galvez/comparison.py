"""Beyond the paper: the structural model's own responses, beside the semi-structural ones."""

from itertools import product

import pandas as pd

import lifefolio as lf
from lifefolio.replications.charts import chart_of
from lifefolio.replications.galvez.responses import MARGINS, MEANING, PRINTED, Responses, peak
from lifefolio.replications.galvez.sample import Sample
from lifefolio.replications.galvez.settings import RANKS, SHOCKS, YOUNG, Settings
from lifefolio.replications.galvez.structural import structural_responses
from lifefolio.replications.result import Part
from lifefolio.report.page import Block, Table, Text

_OUTCOMES = {**MARGINS, "eta": "100 η"}


def comparison(
    sample: Sample, solution: lf.Solution, estimated: Responses, settings: Settings
) -> Part:
    """Shock the solved model as the rules were shocked."""
    # Only a tenth of the lives start near each rank.
    own = structural_responses(solution, YOUNG, 4 * settings.paths, settings.seed)
    sides = {"structural": own, "semi-structural": estimated}
    relation = (
        "The rules were fitted to a survey of this very model, so a gap is the estimator's: from "
        "sampling, from its series, or from what the rules leave out. The model's households "
        "differ in risk aversion, which the survey does not report. The rules take that lasting "
        "difference for η, and so overstate the responses of participation."
        if sample.source.is_simulated
        else "The model was not fitted to these holdings, so a gap may be either side's."
    )
    blocks: list[Block] = [
        Text(
            "The structural responses are those of the solved model nonlinear-earnings. Its income "
            "is a chain, so each rank is drawn from within 0.05 of its target. Households keep the "
            "wealth that they have, and shares are of savings plus a year's median income. "
            f"{relation} In the model a shock moves savings at once, while in the rules wealth "
            "answers a wave later."
        )
    ]
    charts = []
    for place, (outcome, name) in enumerate(_OUTCOMES.items(), 1):
        for shock, letters in zip(SHOCKS, ("ab", "cd"), strict=True):
            pair = [
                chart_of(f"S{place}{letter}", f"{name}, {shock} shock: {side}", by[shock], outcome)
                for letter, (side, by) in zip(letters, sides.items(), strict=True)
            ]
            blocks.append(sample.picture(pair, "age", MEANING, same_scale=True))
            charts += pair
    peaks = pd.DataFrame(
        {
            "outcome": outcome,
            "shock": shock,
            "rank": income,
            **{side: peak(by[shock][income][outcome]) for side, by in sides.items()},
            "printed": float(PRINTED.get((outcome, shock, income), "nan")),
        }
        for outcome, shock, income in product(_OUTCOMES, SHOCKS, RANKS)
    )
    caption = sample.source.caption("The responses furthest from zero, times 100.")
    blocks.append(Table.of(peaks, caption, dict.fromkeys([*sides, "printed"], ".2f")))
    title = "Structural and semi-structural responses"
    return sample.part(title, blocks, charts, [], {"peak-responses": peaks})
