"""Limited participation: figures of who holds which assets, and a study's sections.

The figures follow Figures 2 and 3 of Czellar, Garcia and Le Grand (2022).
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lifefolio.core.errors import InputError
from lifefolio.estimation.participation.economy import TYPE_NAMES, economy_of
from lifefolio.report import style
from lifefolio.report.page import Block, Code, Picture, Section, Table, Text

if TYPE_CHECKING:
    from lifefolio.estimation.participation.result import LimitedEstimate, UncoveredEstimate

_LABELS = dict(zip(TYPE_NAMES, ("Non-participants", "Bondholders", "Stockholders"), strict=True))
_COLOURS = dict(zip(TYPE_NAMES, style.COLOURS[2::-1], strict=True))
_MARKERS = dict(zip(TYPE_NAMES, "s^o", strict=True))
_NONPARTICIPANT, _STOCKHOLDER = 0, 2  # columns of `type_chances`
_RETURN_RATIOS = {1.5: "--", 1.0: "-", 0.5: ":"}
_ABSENT = Text("These could not be computed. A note under the estimates says why.", warning=True)
_RATES = {"failure_rate": "Outside", "std_error": "Std. error", "below": "Below", "above": "Above"}


def plot_type_shares(shares: pd.DataFrame) -> Figure:
    """Draw a table from `type_shares`: each type's share, any survey's, and the sample's size."""
    if not isinstance(shares, pd.DataFrame) or not {*TYPE_NAMES, "rows"} <= set(shares.columns):
        raise InputError("shares must be the table that type_shares returns.")
    titles = ["Share of households", "Rows of the panel"]
    figure, (left, right) = style.new_figure(titles, str(shares.index.name or "").capitalize())
    dates, step = _dates(shares.index)
    size = 4 if len(dates) <= 50 else 2
    for name, label in _LABELS.items():
        props: dict[str, Any] = {"color": _COLOURS[name], "marker": _MARKERS[name]}
        left.plot(dates, shares[name], label=label, linewidth=1.5, markersize=size, **props)
        if (survey := shares.get(f"survey_{name}")) is not None:
            props |= {"markerfacecolor": "none", "markersize": 8, "linestyle": "none"}
            left.plot(dates, survey, label=f"{label} in the survey", **props)
    right.bar(dates, shares["rows"], width=0.8 * step, color=style.SOFT)
    right.yaxis.set_major_formatter("{x:,.0f}")
    style.show_as_percent(left)
    for axes in (left, right):
        axes.set_xlim(dates.min() - step, dates.max() + step)
        style.show_whole_ages(axes)
        axes.xaxis.set_major_formatter("{x:g}")
        if len(dates) <= 6:
            axes.set_xticks(dates, shares.index.astype(str))
    style.add_legend(figure, left)
    return figure


def _dates(index: "pd.Index[Any]") -> tuple[Any, float]:
    """Return positions on the horizontal axis, in years if there is a calendar, and their step."""
    if not isinstance(index, pd.PeriodIndex):
        return index.to_numpy(float), 1.0
    starts = index.to_timestamp()
    step = {"M": 1 / 12, "Q": 1 / 4}.get(index.freqstr[0], 1.0)
    return np.asarray(starts.year + (starts.month - 1) / 12), step


def plot_type_chances(economy: Any) -> Figure:
    """Draw an Economy's or estimate's probabilities of holding bonds and stocks, by income."""
    economy, income = economy_of(economy), np.linspace(0, 1.5, 151)
    titles = ["Chance of holding bonds", "Chance of holding stocks too"]
    unit = "Income per quarter and head, in 10,000 dollars of 2000"
    figure, (bonds, stocks) = style.new_figure(titles, unit)
    holds_bonds = 1 - economy.type_chances(income, 1)[:, _NONPARTICIPANT]
    bonds.plot(income, holds_bonds, color=_COLOURS["bondholder"])
    for ratio, dashes in _RETURN_RATIOS.items():
        probabilities = economy.type_chances(income, ratio)[:, _STOCKHOLDER]
        label = f"Stock / bond return {ratio:g}"
        stocks.plot(income, probabilities, dashes, color=_COLOURS["stockholder"], label=label)
    style.show_as_percent(bonds)
    style.show_as_percent(stocks)
    style.add_legend(figure, stocks)
    return figure


def identification_section(result: "LimitedEstimate") -> Section:
    """Return what the search solved for, how sharply, and how near the score came to a root."""
    reduced_form = result.reduced_form
    table = reduced_form[["estimate", "local_error"]].set_axis(["Estimate", "Local error"], axis=1)
    flags = [reduced_form["on_bound"], reduced_form["weak"]]
    table["Verdict"] = np.select(flags, ["on a bound", "weak"], "")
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


def shares_section(result: "UncoveredEstimate") -> Section:
    """Return each type's share of the panel, by year."""
    title, shares = "Who takes part", result.type_shares
    if shares.empty:
        return Section(title, [_ABSENT])
    caption = (
        "The weighted mean of each household's chances, given its income and that period's "
        "returns. Numbered periods count as quarters, four to a year."
    )
    table = shares.rename(columns=_LABELS | {"rows": "Rows"}).rename_axis("Year")
    formats = dict.fromkeys(_LABELS.values(), ".1%") | {"Rows": ","}
    picture = Picture.of(plot_type_shares(shares), caption)
    return Section(title, [picture, Table.of(table, "The shares by year", formats, folded=True)])


def failures_section(result: "UncoveredEstimate") -> Section:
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


def auxiliary_section(result: "LimitedEstimate") -> Section:
    """Return the auxiliary estimate."""
    text = (
        "The Student-t model whose score is matched. Its log likelihood is "
        f"{result.auxiliary_loglik:,.1f}. Its values do not estimate the economy's."
    )
    table = result.auxiliary.rename("Estimate").rename_axis("Term").to_frame()
    return Section("Auxiliary model", [Text(text), Table.of(table, "Its estimates", folded=True)])


def economy_section(result: "LimitedEstimate") -> Section:
    """Return the estimate as a file."""
    text = "The estimate, as a file that load_economy reads."
    return Section("Fitted economy", [Text(text), Code(result.economy.to_toml())])
