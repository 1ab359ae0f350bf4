"""The figure of an S-set."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import SymmetricalLogLocator

from lifefolio.core.errors import InputError
from lifefolio.estimation.euler.result import EulerEstimate
from lifefolio.estimation.euler.s_sets import SSet
from lifefolio.report.style import COLOURS, SOFT, add_legend, new_figure

Source = SSet | EulerEstimate
_LINEAR_UP_TO = 30.0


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
    found = {name: each if isinstance(each, SSet) else each.s_set() for name, each in given.items()}
    lowest = min(each.bounds[0] for each in found.values())
    right = max(map(_reach, found.values())) if up_to is None else up_to
    if not (isinstance(right, int | float) and lowest < right < np.inf):
        raise InputError(f"up_to is {up_to!r:.60}, but must be a number above {lowest:g}.")
    titles = [_title(str(name), each) for name, each in found.items()]
    figure, panels = new_figure(titles, "Risk aversion", columns=2 if len(found) == 4 else 3)
    for axes, each in zip(panels, found.values(), strict=True):
        _draw(axes, each, right)
    add_legend(figure, max(panels, key=lambda axes: len(axes.get_legend_handles_labels()[1])))
    return figure


def _title(name: str, found: SSet) -> str:
    pieces = f"{len(found.intervals)} pieces" if len(found.intervals) > 2 else str(found)
    return f"{name}\n{100 * found.level:g}% S-set: {pieces}".strip()


def _reach(found: SSet) -> float:
    if found.is_unbounded:
        return found.bounds[1]
    last = (
        found.intervals[-1][1] if found.intervals else found.curve.index[int(found.curve.argmin())]
    )
    return float(min(max(2 * last, 10, found.bounds[0] + 10), found.bounds[1]))


def _draw(axes: Axes, found: SSet, right: float) -> None:
    curve, (left, end) = found.curve, found.bounds
    axes.plot(curve.index, curve, color=COLOURS[0], label="S statistic")
    axes.axhline(found.critical_value, color=SOFT, linestyle="--", lw=1, label="Critical value")
    for place, (lower, upper) in enumerate(found.intervals):
        span = max(lower, left), min(upper, end)
        axes.axvspan(*span, color=COLOURS[1], alpha=0.25, lw=0, label="" if place else "S-set")
    if right - left > _LINEAR_UP_TO:
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.xaxis.set_major_locator(SymmetricalLogLocator(linthresh=1, base=10, subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlim(left, right)
    axes.set_ylim(0, max(4 * found.critical_value, 2 * curve.min()))
