"""The part of a report that sets quantile selection beside the model's true desired shares."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from lifefolio.estimation.regression.quantile.validation import NOISE, Validation
from lifefolio.report import style
from lifefolio.report.page import Block, Picture, Section, Table, Text

TITLE = "What non-holders would hold"
_GROUPS = {"non_participants": "Non-holders", "participants": "Holders", "all": "All"}
_SHOWN = (0.1, 0.5, 0.9)
_LINES: dict[str, dict[str, Any]] = {
    "true": {"label": "True desired share", "color": style.INK, "marker": "o", "markersize": 4},
    "corrected": {"label": "Corrected for selection", "color": style.COLOURS[0]},
    "uncorrected": {"label": "Uncorrected", "color": style.COLOURS[4], "linestyle": "--"},
}


def desired_table(found: Validation) -> Table:
    """Return three quantiles of each group, and the errors over all nine deciles."""
    errors = found.errors()
    rows = [
        [
            label if source == "true" else "",
            source.capitalize(),
            *(f"{found.quantiles[source][group, quantile]:.3f}" for quantile in _SHOWN),
            "" if source == "true" else f"{errors[source][group]:.3f}",
        ]
        for group, label in _GROUPS.items()
        for source in _LINES
    ]
    header = ["Households", "Desired share", *(f"Q{100 * q:.0f}" for q in _SHOWN), "Error"]
    caption = "The error is the mean absolute gap from the truth, over the nine deciles."
    return Table(header, rows, caption, labels=2)


def verdict(found: Validation) -> str:
    """Return the estimated selection, and what correcting for it does to the error."""
    errors: pd.Series[float] = found.errors().T["non_participants"].round(3)
    before, after = errors["uncorrected"], errors["corrected"]
    change = f"{'lowers' if after < before else 'raises'} the error from {before:.3f} to"
    return (
        f"From {found.interviews:,} interviews, with {found.trait} as the excluded variable, the "
        f"Gaussian copula's rho is {found.estimate.rho:.2f}. For non-holders, the correction "
        f"{'leaves the error at' if after == before else change} {after:.3f}."
    )


def plot_desired(found: Validation) -> Figure:
    """Draw each group's true, corrected and uncorrected deciles."""
    figure, panels = style.new_figure(list(_GROUPS.values()), "Quantile")
    for axes, group in zip(panels, _GROUPS, strict=True):
        for source, look in _LINES.items():
            deciles = found.quantiles[source][group]
            axes.plot(deciles.index, deciles, linewidth=1.8, **look)
        axes.set_xticks(deciles.index[::2])
        axes.margins(x=0.04)
        style.show_as_percent(axes)
    style.add_legend(figure, panels[0])
    return figure


def desired_section(found: Validation, doubts: Sequence[str] = ()) -> Section:
    """Return the method, the figure and both errors."""
    method = (
        "A survey sees the share in stocks only of those who hold them. The model also knows the "
        "share that the others would choose if they paid the cost. Here each household is "
        f"interviewed once, at a random age, with an error of about {NOISE:.0%} in each amount. "
        f"Quantile selection fits the logit of {found.formula}, with the same terms and "
        f"{found.trait} in a probit of holding stocks. The uncorrected fit is plain quantile "
        "regression on holders, applied to everybody."
    )
    limits = (
        "The model need not have a Gaussian copula or linear quantiles, and the survey's errors "
        "spread the reported shares. So the correction may help or harm, and neither error need "
        "vanish in a larger survey. A negative rho says that holders want more stocks than "
        "non-holders who look the same."
    )
    caption = "Deciles of the desired share in stocks, among the households interviewed."
    blocks: list[Block] = [Text(method), Text(verdict(found))]
    blocks += [Text(doubt, warning=True) for doubt in doubts]
    blocks += [Picture.of(plot_desired(found), caption), desired_table(found), Text(limits)]
    return Section(TITLE, blocks)


def skipped_section(reason: str) -> Section:
    """Return why there is no estimate."""
    return Section(TITLE, (Text(reason),))
