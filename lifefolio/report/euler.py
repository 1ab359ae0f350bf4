"""Euler equations: the figure of an S-set, and a study's sections."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import SymmetricalLogLocator

from lifefolio.core.errors import InputError
from lifefolio.estimation.euler.result import EulerEstimate, SSet
from lifefolio.report import style
from lifefolio.report.page import Block, Picture, Section, Table, Text
from lifefolio.report.study import TEST_LEVEL, estimate_tables, specification_section

if TYPE_CHECKING:
    from lifefolio.estimation.study.euler import EulerStudyEstimate

Source = SSet | EulerEstimate
_LINEAR_UP_TO = 30.0
_FACTS = ("Dates", "Discount factor", "Instruments", "Moments", "Covariance", "J test")


def plot_s_set(sets: Source | Mapping[str, Source], *, up_to: float | None = None) -> Figure:
    """Plot the S statistic against risk aversion, and shade where it is under the critical value.

    Give an S-set or an estimate, or several by title. The axis ends at `up_to`, or by default
    beyond the last end of any set. A long axis is logarithmic above 1.
    """
    given = dict(sets) if isinstance(sets, Mapping) else {"": sets}
    if not given or not all(isinstance(each, Source) for each in given.values()):
        raise InputError(
            "sets must be a result of euler_gmm or its s_set, or a dictionary of them."
        )
    s_sets = {
        name: each if isinstance(each, SSet) else each.s_set() for name, each in given.items()
    }
    lowest = min(each.bounds[0] for each in s_sets.values())
    right = max(map(_axis_end, s_sets.values())) if up_to is None else up_to
    if not (isinstance(right, int | float) and lowest < right < np.inf):
        raise InputError(f"up_to is {up_to!r:.60}, but must be a number above {lowest:g}.")
    titles = [_title(str(name), each) for name, each in s_sets.items()]
    figure, panels = style.new_figure(titles, "Risk aversion")
    for axes, each in zip(panels, s_sets.values(), strict=True):
        _draw_s_set(axes, each, right)
    style.add_legend(figure, max(panels, key=lambda axes: len(axes.get_legend_handles_labels()[1])))
    return figure


def _title(name: str, s_set: SSet) -> str:
    pieces = f"{len(s_set.intervals)} pieces" if len(s_set.intervals) > 2 else str(s_set)
    return f"{name}\n{100 * s_set.level:g}% S-set: {pieces}".strip()


def _axis_end(s_set: SSet) -> float:
    if s_set.is_unbounded:
        return s_set.bounds[1]
    last = (
        s_set.intervals[-1][1] if s_set.intervals else s_set.curve.index[int(s_set.curve.argmin())]
    )
    return float(min(max(2 * last, 10, s_set.bounds[0] + 10), s_set.bounds[1]))


def _draw_s_set(axes: Axes, s_set: SSet, right: float) -> None:
    curve, (left, end) = s_set.curve, s_set.bounds
    critical = s_set.critical_value
    axes.plot(curve.index, curve, color=style.BLUE, label="S statistic")
    axes.axhline(critical, color=style.SOFT, linestyle="--", lw=1, label="Critical value")
    for number, (lower, upper) in enumerate(s_set.intervals):
        span = max(lower, left), min(upper, end)
        axes.axvspan(*span, color=style.ORANGE, alpha=0.25, lw=0, label="" if number else "S-set")
    if right - left > _LINEAR_UP_TO:
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.xaxis.set_major_locator(SymmetricalLogLocator(linthresh=1, base=10, subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlim(left, right)
    axes.set_ylim(0, max(4 * critical, 2 * curve.min()))


def moments_section(result: "EulerStudyEstimate") -> Section:
    """Return what was fitted, and what the J test says."""
    facts, p_value = result.facts(), result.j_test.p_value
    rows = [(name, facts[name]) for name in _FACTS if name in facts]
    blocks: list[Block] = [Table(("", "This study"), rows, labels=2)]
    if p_value is not None:
        verb = "rejects" if p_value < TEST_LEVEL else "does not reject"
        text = f"The J test {verb} the moments at the 5% level. It takes strong identification."
        blocks.append(Text(text, warning=p_value < TEST_LEVEL))
    if len(result.minima) > 1:
        minima = result.minima.set_axis(["Risk aversion", "Objective"], axis=1)
        blocks.append(Table.of(minima, "The objective's local minima", folded=True))
    return Section("Moments", blocks)


def s_set_section(result: "EulerStudyEstimate") -> Section:
    """Return the confidence set that holds under weak identification."""
    s_set = result.confidence_set
    caption = "The risk aversions at which the moments are not rejected, however weak the data."
    text = Text(" ".join(s_set.summary().splitlines()), warning=s_set.kind != "bounded")
    return Section("S-set", [text, Picture.of(plot_s_set(s_set), caption)])


def weights_section(result: "EulerStudyEstimate") -> Section:
    """Return how the households are weighted, with any ownership model."""
    blocks: list[Block] = [Text(f"Weights: {result.weighting}.")]
    if (first := result.first_stage) is not None:
        correct = first.correctly_predicted()["overall"]
        text = f"{first.method}, fitted alone: {first.nobs:,} rows, {correct:.2f}% classed rightly."
        blocks += [Text(text), *estimate_tables(first), *specification_section(first).blocks]
        blocks += [Text(note, warning=not first.converged) for note in first.notes]
    return Section("Weights", blocks)
