"""The sections of a report on an estimate of the limited-participation economy."""

import numpy as np

from lifefolio.estimation.participation.limited.result import LimitedEstimate
from lifefolio.estimation.participation.uncovered.result import UncoveredEstimate
from lifefolio.report.page import Block, Code, Picture, Section, Table, Text
from lifefolio.report.uncovered import LABELS, plot_type_shares

_ABSENT = Text("These could not be computed. A note under the estimates says why.", warning=True)
_RATES = {"failure_rate": "Outside", "std_error": "Std. error", "below": "Below", "above": "Above"}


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


def shares_section(result: UncoveredEstimate) -> Section:
    """Return each type's share of the panel, by year."""
    title, shares = "Who takes part", result.type_shares
    if shares.empty:
        return Section(title, [_ABSENT])
    caption = (
        "The weighted mean of each household's chances, given its income and that period's "
        "returns. Numbered periods count as quarters, four to a year."
    )
    table = shares.rename(columns=LABELS | {"rows": "Rows"}).rename_axis("Year")
    formats = dict.fromkeys(LABELS.values(), ".1%") | {"Rows": ","}
    picture = Picture.of(plot_type_shares(shares), caption)
    return Section(title, [picture, Table.of(table, "The shares by year", formats, folded=True)])


def failures_section(result: UncoveredEstimate) -> Section:
    """Return how often the economy's predictions missed."""
    if result.failure_rates.empty:
        return Section("Predictions", [_ABSENT])
    text = (
        "How often an outcome fell outside the interval predicted for it a period earlier, in the "
        "sample of the fit. A right model's 90% intervals miss 5% on each side. Standard errors "
        "are clustered by period."
    )
    table = result.failure_rates.rename(columns=_RATES | {"count": "Outcomes"})
    table = table.rename(lambda name: name.replace("_", " ").capitalize(), level="series")
    formats = dict.fromkeys(_RATES.values(), ".2%") | {"Level": ".0%", "Outcomes": ","}
    rates = Table.of(table.rename_axis(["Series", "Level"]), formats=formats)
    return Section("Predictions", [Text(text), rates])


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
