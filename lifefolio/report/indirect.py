"""Indirect inference: the figure of the fit, a study's sections, and a known model recovered."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lifefolio.core.errors import InputError
from lifefolio.report import style
from lifefolio.report.page import Block, Picture, Section, Table, Text
from lifefolio.report.study import NOT_CONVERGED, TEST_LEVEL

if TYPE_CHECKING:
    from lifefolio.calibrations.model import Model
    from lifefolio.estimation import IndirectEstimate

_CRITICAL_VALUE = NormalDist().inv_cdf(0.975)
_DATA: dict[str, Any] = {
    "label": "Data, with 95% interval",
    "color": style.INK,
    "fmt": "o",
    "markersize": 3.5,
    "elinewidth": 1,
    "capsize": 2,
}
_MODEL: dict[str, Any] = {"label": "Model", "color": style.RED, "zorder": 1.9}
_TITLES = {
    "participation": "Households that hold stocks",
    "share": "Holders' share in stocks",
    "wealth/income": "Median wealth over income",
    "entry": "Non-holders who enter",
    "exit": "Holders who leave",
}
_LONGEST_LABEL, _LONGEST_TITLE, _MOST_NAMES = 28, 44, 14
_LEADING_STATISTICS = 3

Bounds = Mapping[str, tuple[float, float]]


def plot_fit(result: "IndirectEstimate") -> Figure:
    """Draw the data's statistics, with 95% intervals, against the estimated model's.

    Each profile by age gets a panel. Statistics without an age are listed in panels of their own.
    """
    fit = getattr(result, "fit", None)
    if not isinstance(fit, pd.DataFrame) or "profile" not in fit.columns:
        raise InputError(
            f"result is a {type(result).__name__}, but must come from indirect_inference."
        )
    parts = _rows_by_panel(fit)
    titles = [_shortened(_TITLES.get(title, title), _LONGEST_TITLE) for title, _ in parts]
    figure, panels = style.new_figure(titles, "Period" if result.model.lifecycle is None else "Age")
    for axes, (_, rows) in zip(panels, parts, strict=True):
        (_draw_profile if rows["age"].notna().all() else _draw_list)(axes, rows)
    style.add_legend(figure, panels[0])
    return figure


def _rows_by_panel(fit: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Return each panel's title and rows of the fit."""
    parts = []
    for title, rows in fit.groupby(fit["profile"].fillna("").astype(str), sort=False):
        size = len(rows) if rows["age"].notna().all() else _MOST_NAMES
        for first in range(0, len(rows), size):
            parts.append((str(title) or "Other statistics", rows.iloc[first : first + size]))
    return parts


def _draw_profile(axes: Axes, rows: pd.DataFrame) -> None:
    rows = rows.sort_values("age")
    axes.errorbar(rows["age"], rows["data"], yerr=_CRITICAL_VALUE * rows["std_error"], **_DATA)
    axes.plot(rows["age"], rows["model"], linewidth=1.8, marker=".", **_MODEL)
    axes.margins(x=0.04)
    if rows[["data", "model"]].to_numpy().min() >= 0:  # from zero, so that a gap looks its size
        axes.set_ylim(0, 1.04 * axes.get_ylim()[1])
    style.show_whole_ages(axes)


def _draw_list(axes: Axes, rows: pd.DataFrame) -> None:
    positions = np.arange(len(rows))
    gaps = (rows["model"] - rows["data"]) / rows["std_error"]  # their own units differ too much
    axes.errorbar(np.zeros(len(rows)), positions, xerr=_CRITICAL_VALUE, **_DATA)
    axes.plot(gaps, positions, "D", markersize=6, **_MODEL)
    names = [_shortened(str(name), _LONGEST_LABEL) for name in rows.index]
    axes.set_yticks(positions, names, parse_math=False)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.xaxis.label.set_text("Model less data, in standard errors")
    axes.margins(x=0.08)


def _shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def fit_section(result: "IndirectEstimate") -> Section:
    """Return data against model: a figure, each profile's gaps, and every statistic."""
    fit = result.fit
    gaps = fit["model"] - fit["data"]
    caption = "The statistics that were matched, in the data and in the model at its estimate."
    table = pd.DataFrame(
        {
            "Data": fit["data"],
            "Model": fit["model"],
            "Std. error": fit["std_error"],
            "Gap in std. errors": gaps / fit["std_error"],
        }
    ).rename_axis("Statistic")
    formats = {"Std. error": ".2g", "Gap in std. errors": "+.1f"}
    whole = Table.of(table, f"All {len(fit)} statistics", formats, folded=True)
    profiles = [_gap_table(fit, gaps)] if fit["profile"].notna().any() else []
    return Section("Data against model", (Picture.of(plot_fit(result), caption), *profiles, whole))


def _gap_table(fit: pd.DataFrame, gaps: "pd.Series[float]") -> Table:
    sizes = gaps.abs().groupby(fit["profile"].rename("Profile"), sort=False)
    within = (gaps.abs() <= 2 * fit["std_error"]).groupby(fit["profile"], sort=False)
    table = pd.DataFrame(
        {
            "Statistics": sizes.size(),
            "Within 2 std. errors": within.sum(),
            "Mean absolute gap": sizes.mean(),
            "Largest gap": gaps[sizes.idxmax()].to_numpy(),
            "At ages": [name.removeprefix(f"{key} ") for key, name in sizes.idxmax().items()],
        }
    ).rename_axis("Profile")
    formats = {"Mean absolute gap": ".3g", "Largest gap": "+.3g"}
    return Table.of(table, "A gap is the model less the data.", formats)


def j_test_section(result: "IndirectEstimate") -> Section:
    """Return the test of the overidentifying restrictions, in words."""
    title = "J test"
    if result.j_test is None or result.j_test.p_value is None:
        reason = "more statistics than parameters, and more resamples than statistics"
        return Section(title, (Text(f"There is no J test. It needs {reason}."),))
    rejected = result.j_test.p_value < TEST_LEVEL
    conclusion = (
        "The gaps between model and data are larger than noise would leave, so the test rejects "
        "the model at the 5% level. The estimates are then the model's best approximation to "
        "these statistics, and depend on the weights."
        if rejected
        else "The gaps between model and data are no larger than noise in the data and in the "
        "simulation could leave, so the test does not reject the model at the 5% level."
    )
    text = f"J is {result.facts()['J test']}. {conclusion}"
    return Section(title, (Text(text, warning=rejected),))


def sensitivity_section(result: "IndirectEstimate") -> Section:
    """Return which statistics move each estimate."""
    moves = (result.sensitivity * result.fit["std_error"]).div(result.std_errors, axis=0)
    count = min(_LEADING_STATISTICS, moves.shape[1])
    rows = []
    for name, row in moves.iterrows():
        leading = row.dropna().sort_values(key=abs, ascending=False).head(count)
        cells = [f"{statistic} ({move:+.2f})" for statistic, move in leading.items()]
        rows.append([str(name), *cells, *["-"] * (count - len(cells))])
    text = (
        "If one statistic of the data were higher by its standard error, an estimate would move "
        "by the number shown, in its own standard errors."
    )
    header = ["Parameter", *("Moved most by", "Then by", "Then by")[:count]]
    table = moves.T.rename_axis(index="Statistic", columns=None)
    formats = dict.fromkeys(map(str, table.columns), "+.2f")
    blocks = (
        Text(text),
        Table(header, rows, "The statistics that matter most.", labels=len(header)),
        Table.of(table, "The sensitivity to every statistic", formats, folded=True),
    )
    return Section("Sensitivity", blocks)


def fitted_model_section(result: "IndirectEstimate") -> Section:
    """Return the model at its estimate, as a file."""
    from lifefolio.report.model_report import model_section  # plot_fit needs no solver

    return Section("Fitted model", model_section(result.model).blocks)


def recovery_table(truth: "Model", estimate: "IndirectEstimate", bounds: Bounds) -> Table:
    """Return the true parameters beside their estimates."""
    intervals = estimate.conf_int()
    table = pd.DataFrame(
        {
            "True": [float(truth.get(key)) for key in bounds],
            "Estimate": [estimate.params[key] for key in bounds],
            "Std. error": [estimate.std_errors[key] for key in bounds],
            "95% interval": ["{:.4f} to {:.4f}".format(*intervals.loc[key]) for key in bounds],
            "Searched": [f"{low:.3g} to {high:.3g}" for low, high in bounds.values()],
        },
        index=pd.Index(list(bounds), name="Parameter"),
    )
    caption = "The search starts from Sobol points in the range shown, never from the truth."
    return Table.of(table, caption, {"True": ".4f", "Estimate": ".4f", "Std. error": ".2g"})


def recovery_section(truth: "Model", estimate: "IndirectEstimate", bounds: Bounds) -> Section:
    """Return the estimates, what the estimator has to say about them, and the fit."""
    method = (
        "Indirect inference chooses the parameters at which a second, independent simulation best "
        "matches this panel's profiles by age. All other keys are held at their true values."
    )
    blocks: list[Block] = [Text(method)]
    if not estimate.converged:
        blocks.append(NOT_CONVERGED)
    blocks += [Text(note, warning=True) for note in estimate.notes]
    blocks.append(recovery_table(truth, estimate, bounds))
    blocks += fit_section(estimate).blocks
    return Section("True against estimated parameters", blocks)
