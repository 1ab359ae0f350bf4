"""Portfolio rules: figures of derivatives, responses and implied shares, and a study's sections."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lifefolio.core.errors import InputError, suggest
from lifefolio.estimation.earnings.em import convergence
from lifefolio.estimation.holdings.result import RulesEstimate
from lifefolio.estimation.study.methods import PATHS, PREMIUM, derivatives, responses
from lifefolio.report import style
from lifefolio.report.earnings import plot_chains
from lifefolio.report.page import Block, Picture, Section, Table, Text
from lifefolio.report.study import ESTIMATE_HEADER

_AGE_RANKS = (0.1, 0.5, 0.9)
_SYMBOLS = {"eta": "η", "epsilon": "ε", "wealth": "log wealth"}
_MARGINS = {"extensive": "Participation", "intensive": "Holders' share", "total": "Total effect"}
_RESPONSES = {
    "participation": "Participation",
    "share": "Holders' share",
    "eta": "Persistent earnings, η",
    "wealth": "Log wealth",
}


def plot_derivatives(result: RulesEstimate, variable: str = "eta") -> Figure:
    """Draw average derivatives in "eta", "epsilon" or log "wealth", by ranks of wealth and age."""
    table = _checked(result).derivatives(variable, age_ranks=_AGE_RANKS)
    return _draw_derivatives(table, variable)


def _draw_derivatives(table: pd.DataFrame, variable: str) -> Figure:
    """Draw a table from `derivatives`."""
    figure, panels = style.new_figure(list(_MARGINS.values()), "Rank of wealth")
    lines = {
        f"Age at rank {rank}": pd.DataFrame(table.xs(rank, level="age_rank")) for rank in _AGE_RANKS
    }
    for axes, name in zip(panels, _MARGINS, strict=True):
        style.draw_lines(axes, *style.column_lines(lines, name))
        style.show_zero(axes)
        axes.set_xlim(0, 1)
    style.label_y(panels[0], f"Derivative in {_SYMBOLS[variable]}")
    style.add_legend(figure, panels[0])
    return figure


def plot_responses(
    results: RulesEstimate | pd.DataFrame | Mapping[str, pd.DataFrame],
    columns: Sequence[str] | None = None,
    **options: Any,
) -> Figure:
    """Draw impulse responses by age, with any 95% bands.

    Args:
        results: A table from `impulse_response`, or several by label. Or a result, whose responses
            to shocks of rank 0.1 and 0.9 are drawn.
        columns: Any of "participation", "share", "eta" and "wealth"; by default, all that are held.
        options: For a result's `impulse_response`, such as `shock`, `rank` or `paths`.
    """
    tables = _response_tables(results, options)
    held = [name for name in _RESPONSES if all(name in table for table in tables.values())]
    names = held if columns is None else [columns] if isinstance(columns, str) else list(columns)
    if not held or not names:
        raise InputError(f"The tables and columns must share one of: {', '.join(_RESPONSES)}.")
    for name in names:
        if name not in held:
            raise InputError(f"columns holds {name!r:.60}. {suggest(str(name), held)}")
    figure, panels = style.new_figure([_RESPONSES[name] for name in names], "Age", columns=4)
    for axes, name in zip(panels, names, strict=True):
        style.draw_lines(axes, *style.column_lines(tables, name))
        style.show_zero(axes)
        style.show_whole_ages(axes)
    style.label_y(panels[0], "Change against a median shock")
    style.add_legend(figure, panels[0], columns=4)
    return figure


def _response_tables(results: object, options: dict[str, Any]) -> dict[str, pd.DataFrame]:
    if isinstance(results, RulesEstimate):
        shocks = [options.pop("shock")] if "shock" in options else [0.1, 0.9]
        return {f"Shock of rank {at}": results.impulse_response(at, **options) for at in shocks}
    tables: Mapping[Any, Any] = results if isinstance(results, Mapping) else {"Response": results}
    if not tables or not all(isinstance(table, pd.DataFrame) for table in tables.values()):
        raise InputError(
            "results must come from portfolio_rules, or be tables from its impulse_response: one, "
            "or a dict of them by label."
        )
    if options:
        raise InputError(f"{', '.join(options)} cannot change finished tables. Pass the result.")
    return {str(label): table for label, table in tables.items()}


def plot_implied_shares(result: RulesEstimate, copies: int = 20, seed: int | None = 0) -> Figure:
    """Draw participation and the holders' shares, as observed and in copies of the sample."""
    return _draw_implied_shares(_checked(result).implied_shares(copies, seed))


def _draw_implied_shares(table: pd.DataFrame) -> Figure:
    """Draw a table from `implied_shares`."""
    figure, (means, spread) = style.new_figure(["Means", "Quantiles of the holders' share"], "")
    quantiles = table[table.index.str.startswith("share at ")]
    ranks = quantiles.index.str.removeprefix("share at ").astype(float)
    for number, name in enumerate(table.columns):
        props: Any = {"color": style.COLOURS[number], "label": name.capitalize()}
        heights = table.loc[["participation", "mean share"], name]
        bars = means.bar(np.arange(2) + 0.36 * (number - 0.5), heights, 0.34, **props)
        means.bar_label(bars, fmt="{:.1%}", fontsize=9, color=style.SOFT, padding=2)
        spread.plot(ranks, quantiles[name], ("o-", "s--")[number], ms=4, **props)
    means.set_xticks([0, 1], ["Participation", "Holders' share"])
    means.margins(0.1)
    spread.set_xlabel("Rank", fontsize=9, color=style.SOFT)
    spread.set(xlim=(0, 1), ylim=(0, None))
    for axes in (means, spread):
        style.show_as_percent(axes, whole_range=False)
    style.add_legend(figure, spread)
    return figure


def _checked(result: RulesEstimate) -> RulesEstimate:
    if not isinstance(result, RulesEstimate):
        raise InputError(f"result is a {type(result).__name__}, but must be from portfolio_rules.")
    return result


def estimate_tables(result: RulesEstimate) -> list[Table]:
    """Return the headline, and every coefficient folded away."""
    caption = (
        "Derivatives are averages over the sample: extensive of participation, and intensive of "
        "the holders' share. Wealth is in logs, and its sd is that of its shock."
    )
    if result.rho is not None:
        caption += " If rho is below 0, holders want more stocks than the others would."
    headline, every = (
        table.set_axis(ESTIMATE_HEADER, axis=1).dropna(axis=1, how="all").rename_axis("Term")
        for table in (result.headline(), result.table())
    )
    return [
        Table.of(headline, caption, dict.fromkeys(ESTIMATE_HEADER, ".3f")),
        Table.of(every, f"All {len(every):,} coefficients", {"Std. error": ".2g"}, folded=True),
    ]


def convergence_section(result: RulesEstimate) -> Section:
    """Return whether the chains settled, and the chains."""
    is_settled, diagnostics = convergence(result.chains)
    caption = f"The sampler accepted {result.acceptance:.0%} of its proposals for η."
    blocks = Text(diagnostics, warning=not is_settled), Picture.of(plot_chains(result), caption)
    return Section("Convergence", blocks)


def derivatives_section(result: RulesEstimate) -> Section:
    """Return the average derivatives in each variable."""
    table = derivatives(result)
    text = (
        "The effect of one more unit of persistent log earnings η, transitory log earnings ε, or "
        "log wealth, with wealth and age set to their ranks in the sample."
    )
    blocks: list[Block] = [Text(text + _note_on_bands(table))]
    for variable, symbol in _SYMBOLS.items():
        figure = _draw_derivatives(table.loc[[variable]].droplevel("variable"), variable)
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
    blocks: list[Block] = [Text(text + _note_on_bands(table))]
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
    picture = Picture.of(_draw_implied_shares(table), caption)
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


def _note_on_bands(table: pd.DataFrame) -> str:
    return " Bands are 95%." if table.columns.str.endswith("_lower").any() else ""
