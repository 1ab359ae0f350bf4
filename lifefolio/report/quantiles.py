"""Quantile regression, plain, corrected for selection or censored: figures, and a study's sections.

Last comes the section of `lifefolio run --estimate` that holds quantile selection against the
model's true desired shares.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lifefolio.core.errors import InputError, suggest
from lifefolio.estimation.regression.censored import ROWS_PER_TERM, CensoredEstimate
from lifefolio.estimation.regression.copulas import COPULAS
from lifefolio.estimation.regression.quantiles import QuantileEstimate
from lifefolio.estimation.regression.rotation import LatentDistribution
from lifefolio.estimation.regression.selection import SelectionEstimate
from lifefolio.report import style
from lifefolio.report.page import Block, Picture, Section, Table, Text
from lifefolio.report.study import estimate_tables

if TYPE_CHECKING:
    from lifefolio.estimation.regression.validation import Validation

_MOST_PANELS = 24
_GROUPS = {"participants": "Participants", "non_participants": "Non-participants", "all": "All"}
_DESIRED_TITLE = "What non-holders would hold"
_DESIRED_GROUPS = {"non_participants": "Non-holders", "participants": "Holders", "all": "All"}
_DESIRED_QUANTILES = (0.1, 0.5, 0.9)
_DESIRED_LINES: dict[str, dict[str, Any]] = {
    "true": {"label": "True desired share", "color": style.INK, "marker": "o", "markersize": 4},
    "corrected": {"label": "Corrected for selection", "color": style.BLUE},
    "uncorrected": {"label": "Uncorrected", "color": style.RED, "linestyle": "--"},
}


def plot_quantiles(result: QuantileEstimate, terms: str | Sequence[str] | None = None) -> Figure:
    """Draw each term's coefficient by quantile, with its 95% intervals.

    For quantile selection, the uncorrected coefficients are drawn beside the corrected ones.
    """
    if not isinstance(result, QuantileEstimate):
        raise InputError(
            f"result is of type {type(result).__name__}, but must come from a quantile estimator."
        )
    known = list(result.params.index)
    terms = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for term in terms or [""]:
        if term not in known:
            raise InputError(f"terms: the result has no term {term!r}. {suggest(str(term), known)}")
    is_corrected = isinstance(result, SelectionEstimate)
    label = "Corrected for selection" if is_corrected else "Estimate"
    figure, panels = style.new_figure(terms, "Quantile")
    for axes, term in zip(panels, terms, strict=True):
        _draw_term(axes, result, term, style.BLUE, label=f"{label}, with 95% intervals", marker="o")
        if isinstance(result, SelectionEstimate):
            props = {"label": "Uncorrected: participants alone", "marker": "s", "linestyle": "--"}
            _draw_term(axes, result.uncorrected, term, style.ORANGE, zorder=1.9, **props)
        if axes.get_ylim()[0] < 0 < axes.get_ylim()[1]:
            style.show_zero(axes)
        axes.set_xlim(0, 1)
    style.add_legend(figure, panels[0])
    return figure


def _draw_term(axes: Axes, result: QuantileEstimate, term: str, colour: str, **props: Any) -> None:
    table = result.table().xs(term, level="term").sort_index()
    quantiles = table.index.to_numpy(float)
    axes.plot(quantiles, table["estimate"], color=colour, markersize=3.5, linewidth=1.6, **props)
    ends = quantiles, table["lower"], table["upper"]
    if len(table) > 1:
        axes.fill_between(*ends, color=colour, alpha=0.16, linewidth=0)
    else:
        axes.vlines(*ends, color=colour, alpha=0.5, linewidth=3)


def plot_selection_objective(result: SelectionEstimate) -> Figure:
    """Draw the moment that identifies ρ, and its absolute value, which ρ minimises."""
    if not isinstance(result, SelectionEstimate):
        raise InputError(
            f"result is of type {type(result).__name__}, but must come from quantile_selection."
        )
    curve, rho = result.objective(), result.rho
    titles = ["Objective", "Moment: propensity × (below the fit − its chance)"]
    figure, panels = style.new_figure(titles, f"ρ of the {result.copula} copula")
    state = "Fixed" if result.rho_is_fixed else "Estimate" if result.rho_roots else "No root"
    label = f"{state}: ρ = {rho:.3g}"
    others = [root for root in result.rho_roots if root != rho]
    for axes, name in zip(panels, ("objective", "moment"), strict=True):
        axes.plot(curve.index, curve[name], color=style.BLUE, linewidth=1.8)
        style.show_zero(axes)
        axes.axvline(rho, color=style.INK, linewidth=1.1, linestyle="--", label=label)
        if result.rho_std_error > 0:
            low, high = np.clip(result.rho_conf_int(), curve.index[0], curve.index[-1])
            axes.axvspan(low, high, color=style.BLUE, alpha=0.13, lw=0, label="95% interval")
        if others:
            axes.plot(others, np.zeros(len(others)), "o", color=style.RED, label="Other roots")
        # Except for the Gaussian, ρ has no bound, and strong dependence would fill a linear axis.
        if result.copula == "plackett":
            axes.set_xscale("log")
        elif result.copula != "gaussian":
            axes.set_xscale("asinh", linear_width=3)
            ticks = np.array([-40, -20, -10, -5, -2, 0, 2, 5, 10, 20, 40])
            if COPULAS[result.copula].family.is_one_sided:
                ticks = np.array([0, 1, 2, 3, 5, 10, 20])
            axes.set_xticks(ticks[(ticks >= curve.index[0]) & (ticks <= curve.index[-1])])
            axes.minorticks_off()
        axes.xaxis.set_major_formatter("{x:g}")
        axes.margins(x=0.02)
    style.add_legend(figure, panels[0])
    return figure


def coefficients_section(result: QuantileEstimate) -> Section:
    """Return the figure of the coefficients, and how often the fitted quantiles cross."""
    terms = list(result.params.index)
    caption = "Each term's coefficient by quantile."
    if result.transform:
        caption += " They are those of the share's logit."
    if len(terms) > _MOST_PANELS:
        caption += f" These are the first {_MOST_PANELS} of {len(terms)} terms."
    blocks: list[Block] = [Picture.of(plot_quantiles(result, terms[:_MOST_PANELS]), caption)]
    if crossings := result.crossings:
        text = f"The fitted quantiles cross in {crossings:,} of {result.nobs:,} rows."
        blocks.append(Text(f"{text} Predictions put each row's quantiles in order."))
    if isinstance(result, SelectionEstimate):
        blocks += estimate_tables(result.uncorrected, "Uncorrected: the participants alone.")
    return Section("By quantile", blocks)


def selection_section(result: SelectionEstimate) -> Section:
    """Return the direction and the strength of selection, and the objective that gives them."""
    if result.rho_is_fixed:
        direction = f"The study fixes ρ, so it assumes that selection is {result.direction}."
        found = f"is fixed at {result.rho:.3g}"
    elif not result.rho_roots:
        direction = "The moment in ρ has no root, so this fit does not measure selection."
        found = f"is left at {result.rho:.3g}, the end of its range"
    else:
        direction = f"Selection is {result.direction}."
        low, high = result.rho_conf_int()
        found = f"is {result.rho:.3g}, with a 95% interval from {low:.3g} to {high:.3g}"
    strength = (
        f"The {result.copula} copula ties a household's rank in the outcome to its resistance to "
        f"participate. Its ρ {found}. That is a Spearman's correlation of {result.spearman:.3f} "
        f"and a Kendall's τ of {result.kendall:.3f}. Their sign is opposite to that of selection."
    )
    caption = "The data's ρ is where the moment crosses zero. A flat curve says little about it."
    picture = Picture.of(plot_selection_objective(result), caption)
    return Section("Selection", (Text(direction, not result.converged), Text(strength), picture))


def latent_section(result: SelectionEstimate) -> Section:
    """Return what participants hold, and what the others would."""
    corrected, plain = result.latent_distribution(), result.uncorrected.latent_distribution()
    table = _quantiles_and_mean(corrected).rename(columns=_GROUPS)
    table["Non-participants, uncorrected"] = _quantiles_and_mean(plain)["non_participants"]
    text = (
        "The outcome as the fit gives it for participants, and as it would be for the others if "
        "they took part. Uncorrected, the two groups differ only through their terms. These "
        "figures have no standard errors, and move with ρ."
    )
    figure = _plot_latent(corrected, plain, is_share=bool(result.transform))
    picture = Picture.of(figure, "Quantiles of the latent outcome over each group.")
    return Section("Latent distribution", (Text(text), picture, Table.of(table)))


def _quantiles_and_mean(distribution: LatentDistribution) -> pd.DataFrame:
    quantiles = distribution.quantiles().rename(index=lambda tau: f"Quantile {tau:g}")
    return pd.concat([quantiles, distribution.means().to_frame("Mean").T])


def _plot_latent(*distributions: LatentDistribution, is_share: bool) -> Figure:
    figure, panels = style.new_figure(["Corrected for selection", "Uncorrected"], "Quantile")
    panels[1].sharey(panels[0])
    lines = zip(_GROUPS.items(), (style.GREEN, style.PINK, style.INK), ("-", "-", ":"), strict=True)
    curves = [each.quantiles(np.arange(2, 99) / 100) for each in distributions]
    for (group, label), colour, dashes in lines:
        for axes, curve in zip(panels, curves, strict=True):
            axes.plot(curve.index, curve[group], dashes, color=colour, linewidth=1.8, label=label)
            axes.set_xlim(0, 1)
    if is_share:
        style.show_as_percent(panels[0])
    style.add_legend(figure, panels[0])
    return figure


def usable_rows_section(result: CensoredEstimate) -> Section:
    """Return the rows that each quantile rests on."""
    terms = len(result.params)
    text = (
        "A quantile τ uses only the participants whose propensity exceeds 1 − τ. It is dropped if "
        f"they are under {ROWS_PER_TERM * terms}, which is {ROWS_PER_TERM} for each term, or if "
        "the terms are collinear among them."
    )
    header = ["Quantile", "Propensity above", "Usable rows", "For each term", "Fitted"]
    counts = result.usable_rows
    fitted = np.where(counts.index.isin(result.dropped), "no", "yes").tolist()
    rows = [
        [f"{tau:g}", f"{1 - tau:g}", f"{count:,}", f"{count / terms:,.1f}", answer]
        for tau, count, answer in zip(counts.index, counts, fitted, strict=True)
    ]
    return Section("Usable rows", (Text(text), Table(header, rows, labels=1)))


def desired_section(validation: "Validation", cautions: Sequence[str] = ()) -> Section:
    """Return the method, the figure and both errors."""
    from lifefolio.estimation.regression.validation import NOISE

    method = (
        "A survey sees the share in stocks only of those who hold them. The model also knows the "
        "share that the others would choose if they paid the cost. Here each household is "
        f"interviewed once, at a random age, with an error of about {NOISE:.0%} in each amount. "
        f"Quantile selection fits the logit of {validation.formula}, with the same terms and "
        f"{validation.trait} in a probit of holding stocks. The uncorrected fit is plain quantile "
        "regression on holders, applied to everybody."
    )
    limits = (
        "The model need not have a Gaussian copula or linear quantiles, and the survey's errors "
        "spread the reported shares. So the correction may help or harm, and neither error need "
        "vanish in a larger survey. A negative rho says that holders want more stocks than "
        "non-holders who look the same."
    )
    caption = "Deciles of the desired share in stocks, among the households interviewed."
    blocks: list[Block] = [Text(method), Text(desired_conclusion(validation))]
    blocks += [Text(caution, warning=True) for caution in cautions]
    picture = Picture.of(plot_desired(validation), caption)
    return Section(_DESIRED_TITLE, [*blocks, picture, desired_table(validation), Text(limits)])


def skipped_section(reason: str) -> Section:
    """Return why there is no estimate."""
    return Section(_DESIRED_TITLE, (Text(reason),))


def desired_table(validation: "Validation") -> Table:
    """Return three quantiles of each group, and the errors over all nine deciles."""
    errors = validation.errors()
    rows = [
        [
            label if source == "true" else "",
            source.capitalize(),
            *(
                f"{validation.quantiles[source][group, quantile]:.3f}"
                for quantile in _DESIRED_QUANTILES
            ),
            "" if source == "true" else f"{errors[source][group]:.3f}",
        ]
        for group, label in _DESIRED_GROUPS.items()
        for source in _DESIRED_LINES
    ]
    header = [
        "Households",
        "Desired share",
        *(f"Q{100 * q:.0f}" for q in _DESIRED_QUANTILES),
        "Error",
    ]
    caption = "The error is the mean absolute gap from the truth, over the nine deciles."
    return Table(header, rows, caption, labels=2)


def desired_conclusion(validation: "Validation") -> str:
    """Return the estimated selection, and what correcting for it does to the error."""
    errors: pd.Series[float] = validation.errors().T["non_participants"].round(3)
    before, after = errors["uncorrected"], errors["corrected"]
    change = f"{'lowers' if after < before else 'raises'} the error from {before:.3f} to"
    return (
        f"From {validation.interviews:,} interviews, with {validation.trait} as the excluded "
        f"variable, the Gaussian copula's rho is {validation.estimate.rho:.2f}. For non-holders, "
        f"the correction {'leaves the error at' if after == before else change} {after:.3f}."
    )


def plot_desired(validation: "Validation") -> Figure:
    """Draw each group's true, corrected and uncorrected deciles."""
    figure, panels = style.new_figure(list(_DESIRED_GROUPS.values()), "Quantile")
    for axes, group in zip(panels, _DESIRED_GROUPS, strict=True):
        for source, props in _DESIRED_LINES.items():
            deciles = validation.quantiles[source][group]
            axes.plot(deciles.index, deciles, linewidth=1.8, **props)
        axes.set_xticks(deciles.index[::2])
        axes.margins(x=0.04)
        style.show_as_percent(axes)
    style.add_legend(figure, panels[0])
    return figure
