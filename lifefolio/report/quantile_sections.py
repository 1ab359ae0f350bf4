"""The sections of a report on quantile regression: plain, corrected for selection, or censored."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lifefolio.estimation import CensoredEstimate, QuantileEstimate, SelectionEstimate
from lifefolio.estimation.regression.quantile.censored import ROWS_PER_TERM
from lifefolio.estimation.regression.quantile.latent import LatentDistribution
from lifefolio.report.page import Block, Picture, Section, Table, Text
from lifefolio.report.quantiles import plot_quantiles, plot_selection_objective
from lifefolio.report.regression import estimate_tables
from lifefolio.report.style import COLOURS, INK, add_legend, new_figure, show_as_percent

_MOST_PANELS = 24
_GROUPS = {"participants": "Participants", "non_participants": "Non-participants", "all": "All"}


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
    table = _summary(corrected).rename(columns=_GROUPS)
    table["Non-participants, uncorrected"] = _summary(plain)["non_participants"]
    text = (
        "The outcome as the fit gives it for participants, and as it would be for the others if "
        "they took part. Uncorrected, the two groups differ only through their terms. These "
        "figures have no standard errors, and move with ρ."
    )
    figure = _plot_latent(corrected, plain, is_share=bool(result.transform))
    picture = Picture.of(figure, "Quantiles of the latent outcome over each group.")
    return Section("Latent distribution", (Text(text), picture, Table.of(table)))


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


def _summary(distribution: LatentDistribution) -> pd.DataFrame:
    quantiles = distribution.quantiles().rename(index=lambda tau: f"Quantile {tau:g}")
    return pd.concat([quantiles, distribution.means().to_frame("Mean").T])


def _plot_latent(
    corrected: LatentDistribution, plain: LatentDistribution, is_share: bool
) -> Figure:
    figure, panels = new_figure(["Corrected for selection", "Uncorrected"], "Quantile")
    panels[1].sharey(panels[0])
    looks = zip(_GROUPS.items(), (COLOURS[2], COLOURS[3], INK), ("-", "-", ":"), strict=True)
    curves = [each.quantiles(np.arange(2, 99) / 100) for each in (corrected, plain)]
    for (group, label), colour, dashes in looks:
        for axes, curve in zip(panels, curves, strict=True):
            axes.plot(curve.index, curve[group], dashes, color=colour, linewidth=1.8, label=label)
            axes.set_xlim(0, 1)
    if is_share:
        show_as_percent(panels[0])
    add_legend(figure, panels[0])
    return figure
