"""The sections of a report on portfolio rules."""

import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.estimation.earnings.em import convergence as settled
from lifefolio.estimation.holdings.rules.result import RulesEstimate
from lifefolio.estimation.study.rules import PATHS, PREMIUM, derivatives, responses
from lifefolio.report.earnings import plot_chains
from lifefolio.report.page import Block, Picture, Section, Table, Text
from lifefolio.report.rules import SYMBOLS, draw_derivatives, draw_implied_shares, plot_responses


def estimate_tables(result: RulesEstimate) -> list[Table]:
    """Return the headline, and every coefficient folded away."""
    caption = (
        "Derivatives are averages over the sample: extensive of participation, and intensive of "
        "the holders' share. Wealth is in logs, and its sd is that of its shock."
    )
    if result.rho is not None:
        caption += " If rho is below 0, holders want more stocks than the others would."
    names = ["Estimate", "Std. error", "95% lower", "95% upper"]
    headline, every = (
        table.set_axis(names, axis=1).dropna(axis=1, how="all").rename_axis("Term")
        for table in (result.headline(), result.table())
    )
    return [
        Table.of(headline, caption, dict.fromkeys(names, ".3f")),
        Table.of(every, f"All {len(every):,} coefficients", {"Std. error": ".2g"}, folded=True),
    ]


def convergence_section(result: RulesEstimate) -> Section:
    """Return whether the chains settled, and the chains."""
    is_settled, verdict = settled(result.chains)
    caption = f"The sampler accepted {result.acceptance:.0%} of its proposals for η."
    blocks = Text(verdict, warning=not is_settled), Picture.of(plot_chains(result), caption)
    return Section("Convergence", blocks)


def derivatives_section(result: RulesEstimate) -> Section:
    """Return the average derivatives in each variable."""
    table = derivatives(result)
    text = (
        "The effect of one more unit of persistent log earnings η, transitory log earnings ε, or "
        "log wealth, with wealth and age set to their ranks in the sample."
    )
    blocks: list[Block] = [Text(text + _bands(table))]
    for variable, symbol in SYMBOLS.items():
        figure = draw_derivatives(table.loc[[variable]].droplevel("variable"), variable)
        blocks.append(Picture.of(figure, f"Average derivatives in {symbol}."))
    return Section("Derivatives", [*blocks, _folded(table, "All derivatives")])


def responses_section(result: RulesEstimate) -> Section:
    """Return the responses of low, middle and high earners to a bad and a good shock."""
    try:
        table = responses(result)
    except InputError as error:
        return Section("Impulse responses", [Text(f"These cannot be given. {error}")])
    text = (
        f"Each line compares {PATHS:,} paths that meet a large shock to η in their second wave "
        "with the same paths after a median shock."
    )
    blocks: list[Block] = [Text(text + _bands(table))]
    for rank, rows in table.groupby(level="rank"):
        lines = {
            f"Shock of rank {shock}": each.droplevel(["rank", "shock"])
            for shock, each in rows.groupby(level="shock")
        }
        blocks.append(Picture.of(plot_responses(lines), f"Starting with η at rank {rank}."))
    return Section("Impulse responses", [*blocks, _folded(table, "All responses")])


def implied_shares_section(result: RulesEstimate) -> Section:
    """Return the data beside the model's simulation of them."""
    table = result.implied_shares()
    caption = "The data, and the same households simulated from their first wave on."
    picture = Picture.of(draw_implied_shares(table), caption)
    return Section("Implied shares", [picture, _folded(table, "The same in figures")])


def cost_bounds_section(result: RulesEstimate) -> Section:
    """Return the bounds on the cost of participation."""
    table = result.cost_bounds(PREMIUM)
    text = (
        f"The gain from stocks is {PREMIUM:.0%} of wealth times the latent share, in the data's "
        "money. A non-participant's cost is at least that, and a participant's at most."
    )
    costs = table.set_index("wealth", append=True)["cost"].unstack("quantile")
    costs = costs.rename(index=lambda name: name.replace("_", "-").capitalize(), level="group")
    costs = costs.rename_axis(["Group", "Rank of wealth", "Wealth"]).rename(columns=str)
    shown = Table.of(costs, "Bounds by quantile of the latent share.")
    return Section("Cost bounds", [Text(text), shown, _folded(table, "With shares and any bands")])


def _folded(table: pd.DataFrame, caption: str) -> Table:
    return Table.of(table, caption, folded=True)


def _bands(table: pd.DataFrame) -> str:
    return " Bands are 95%." if table.columns.str.endswith("_lower").any() else ""
