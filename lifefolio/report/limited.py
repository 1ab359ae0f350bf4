"""The sections of a report on an estimate of the limited-participation economy."""

import numpy as np

from lifefolio.estimation.limited.result import LimitedEstimate
from lifefolio.report.page import Block, Code, Section, Table, Text


def identification_section(result: LimitedEstimate) -> Section:
    """Return what the search solved for, how sharply, and how near the score came to a root."""
    found = result.reduced_form
    table = found[["estimate", "local_error"]].set_axis(["Estimate", "Local error"], axis=1)
    table["Verdict"] = np.select([found["on_bound"], found["weak"]], ["on a bound", "weak"], "")
    gaps = result.distances.pow(0.5).rename("Gap").rename_axis("Block").to_frame()
    text = (
        "Consumption growth shows each preference parameter over γ, so the search solves for these "
        "ratios. A local error comes from the score's slopes, with the other blocks held fixed. A "
        "value under four such errors is weak, and so is every parameter computed from it."
    )
    caption = "The gap between the simulated score and the data's, in standard errors. 0 is a root."
    blocks: list[Block] = [
        Text(text),
        Table.of(table.rename_axis("Term"), formats={"Local error": ".2g"}),
        Table.of(gaps, caption, {"Gap": ".2f"}),
    ]
    if not result.replicates.empty:
        blocks.append(Table.of(result.replicates, "Every Monte Carlo replicate", folded=True))
    return Section("Identification", blocks)


def auxiliary_section(result: LimitedEstimate) -> Section:
    """Return the auxiliary estimate."""
    text = (
        "The Student-t model whose score is matched. Its log likelihood is "
        f"{result.auxiliary_loglik:,.1f}. Its values do not estimate the economy's."
    )
    table = result.auxiliary.rename("Estimate").rename_axis("Term").to_frame()
    return Section("Auxiliary model", [Text(text), Table.of(table, "Its estimates", folded=True)])


def economy_section(result: LimitedEstimate) -> Section:
    """Return the estimate as a file."""
    text = "The estimate, as a file that load_economy reads."
    return Section("Fitted economy", [Text(text), Code(result.economy.to_toml())])
