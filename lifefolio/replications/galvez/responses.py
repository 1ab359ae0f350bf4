"""Impulse responses to persistent income shocks: section 5.2, Appendix F, and the model's own."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.core.errors import capture_warnings
from lifefolio.replications.charts import points_chart
from lifefolio.replications.galvez.estimates import (
    Effects,
    derivative_figures,
    implied_share_figure,
)
from lifefolio.replications.galvez.sample import Sample, Settings
from lifefolio.replications.galvez.structural import (
    LAST_AGE,
    OLD,
    RANKS,
    SHOCKS,
    YOUNG,
    structural_responses,
)
from lifefolio.replications.result import Finding, Part, claim, number
from lifefolio.report.page import Block, Table, Text

Responses = Mapping[str, Mapping[str, pd.DataFrame]]
"""Tables by age, for each shock and then each kind of household."""

_MARGINS = {"participation": "Participation", "share": "Participants' share"}
_CAPTION = "Percentage points, after a shock of rank 0.1 (bad) or 0.9 (good), against a median one."
_PRINTED_PEAKS = {
    ("participation", "bad", "high income"): "-6",
    ("participation", "bad", "low income"): "-2.9",
    ("participation", "good", "low income"): "12",
    ("participation", "good", "high income"): "2.2",  # the text says "low-income" twice
    ("share", "bad", "high income"): "-2.1",
    ("share", "bad", "low income"): "-0.45",
    ("share", "good", "low income"): "3",
    ("share", "good", "high income"): "1",
}
_ENDS = {"low": 0.1, "high": 0.9}
_GROUPS = {"participants at the start": "participants", "the others": "non_participants"}
_OUTCOMES = {**_MARGINS, "eta": "100 η"}


def by_income(fit: est.RulesEstimate, settings: Settings, group: str = "all") -> Responses:
    """Return the responses of the young, by rank of income."""
    return {
        name: {
            label: _response(fit, settings, shock, rank, age=YOUNG, group=group)
            for label, rank in RANKS.items()
        }
        for name, shock in SHOCKS.items()
    }


def _by_wealth(fit: est.RulesEstimate, settings: Settings, age: int) -> Responses:
    """Return the responses at low and high income and wealth."""
    return {
        name: {
            f"{one} income, {other} wealth": _response(
                fit, settings, shock, _ENDS[one], age=age, wealth_rank=_ENDS[other]
            )
            for one, other in product(_ENDS, _ENDS)
        }
        for name, shock in SHOCKS.items()
    }


def _response(
    fit: est.RulesEstimate,
    settings: Settings,
    shock: float,
    rank: float,
    *,
    age: int,
    wealth_rank: float | None = None,
    group: str = "all",
) -> pd.DataFrame:
    """Warnings go in the table's `notes`, so that a figure can give each of them once."""
    with capture_warnings() as notes:
        table = fit.impulse_response(
            shock, rank, age=age, wealth_rank=wealth_rank, group=group, paths=settings.paths
        )
    table = table[table.index <= LAST_AGE]
    table.attrs["notes"] = notes
    return table.set_axis(table.index.astype(int)) if (table.index % 1 == 0).all() else table


def _figure(sample: Sample, label: str, found: Responses, *margins: str) -> list[Block]:
    """Draw a panel for each margin and shock, and add the responses' warnings."""
    panels = [
        points_chart(label + letter, f"{_MARGINS[margin]}, {shock} shock", found[shock], margin)
        for letter, (margin, shock) in zip("abcd", product(margins, SHOCKS), strict=False)
    ]
    return [sample.picture(panels, "age", _CAPTION), *_cautions(found)]


def _cautions(*found: Responses) -> list[Block]:
    """Return each distinct warning that came with these responses."""
    tables = (table for each in found for shock in each.values() for table in shock.values())
    notes = dict.fromkeys(note for table in tables for note in table.attrs["notes"])
    return [Text(note, warning=True) for note in notes]


def peak(response: "pd.Series[float]") -> float:
    """Return the response that is furthest from zero, in percentage points."""
    return 100 * float(response.iloc[response.abs().argmax()])


def _printed_peaks(found: Responses) -> dict[tuple[str, str, str], float]:
    """Return our peak for each one that the text prints."""
    return {
        (margin, shock, rank): peak(found[shock][rank][margin])
        for margin, shock, rank in _PRINTED_PEAKS
    }


def responses_part(
    sample: Sample, fit: est.RulesEstimate, main: Responses, settings: Settings
) -> Part:
    """Section 5.2: return Figures 6 to 9."""
    young, old = (_by_wealth(fit, settings, age) for age in (YOUNG, OLD))
    blocks = [
        *_figure(sample, "6", main, "participation"),
        *_figure(sample, "7", main, "share"),
        *_figure(sample, "8", young, *_MARGINS),
        *_figure(sample, "9", old, *_MARGINS),
    ]
    sizes = [
        pd.Series(
            [abs(peak(table["participation"])) for each in age.values() for table in each.values()]
        ).mean()
        for age in (young, old)
    ]
    stronger = claim(
        "Figures 8 and 9",
        "Participation responds more in the young than in the old",
        sizes[0] > sizes[1],
        f"a mean peak of {sizes[0]:.2f} points, against {sizes[1]:.2f}",
    )
    return sample.part("5.2. Persistent shocks", blocks, [*_findings(main), stronger])


def _findings(main: Responses) -> list[Finding]:
    findings, figures = [], {"participation": "Figure 6", "share": "Figure 7"}
    peaks = _printed_peaks(main)
    for (margin, shock, income), printed in _PRINTED_PEAKS.items():
        what = f"{_MARGINS[margin]}, {shock} shock, {income}: peak in points"
        ours = peaks[margin, shock, income]
        findings.append(number(figures[margin], what, printed, ours, abs(float(printed)) / 4))
    for margin, where in figures.items():
        bad, good = ([peaks[margin, shock, f"{end} income"] for end in _ENDS] for shock in SHOCKS)
        findings.append(
            claim(
                where,
                f"{_MARGINS[margin]} falls more for high earners after a bad shock, and rises "
                "more for low earners after a good one",
                bad[1] < min(bad[0], 0) and good[0] > max(good[1], 0),
                f"{bad[1]:.2f} against {bad[0]:.2f}, and {good[0]:.2f} against {good[1]:.2f}",
            )
        )
    return findings


def censored_part(
    sample: Sample,
    fit: est.RulesEstimate,
    effects: Effects,
    selection: Responses,
    settings: Settings,
) -> Part:
    """Appendix F: return Figures F1 to F8, by Buchinsky and Hahn's censored estimator."""
    blocks = derivative_figures(sample, effects, ("F1", "F2"))
    density, _ = implied_share_figure(sample, fit, "F3")
    main = by_income(fit, settings)
    blocks += [*density, *_figure(sample, "F4", main, "participation")]
    groups = {label: by_income(fit, settings, group) for label, group in _GROUPS.items()}
    statuses = [
        points_chart(
            f"F5{letter}",
            f"{income.capitalize()}, {shock} shock",
            {label: found[shock][income] for label, found in groups.items()},
            "participation",
        )
        for letter, (income, shock) in zip("abcdef", product(RANKS, SHOCKS), strict=True)
    ]
    blocks += [
        sample.picture(statuses, "age", f"Participation. {_CAPTION}"),
        *_cautions(*groups.values()),
        *_figure(sample, "F6", main, "share"),
        *_figure(sample, "F7", _by_wealth(fit, settings, YOUNG), *_MARGINS),
        *_figure(sample, "F8", _by_wealth(fit, settings, OLD), *_MARGINS),
    ]
    peaks, selection_peaks = _printed_peaks(main), _printed_peaks(selection)
    same = sum(peaks[key] * selection_peaks[key] > 0 for key in _PRINTED_PEAKS)
    finding = claim(
        "Figures F4 and F6",
        "The censored estimator's responses have the signs of the selection model's",
        same == len(_PRINTED_PEAKS),
        f"{same} of {len(_PRINTED_PEAKS)} peaks",
    )
    return sample.part("Appendix F. Buchinsky and Hahn's estimator", blocks, [finding])


def tobit_part(
    sample: Sample, fit: est.RulesEstimate, selection: Responses, settings: Settings
) -> Part:
    """Appendix F: return Figures F9 and F10, by a linear Tobit."""
    linear = by_income(fit, settings)
    blocks = _figure(sample, "F9", linear, "participation")
    blocks += _figure(sample, "F10", linear, "share")
    spreads = [
        np.mean([np.ptp([peak(t["participation"]) for t in by.values()]) for by in found.values()])
        for found in (linear, selection)
    ]
    finding = claim(
        "Figure F9",
        "The linear model's responses differ less by income than the nonlinear model's",
        spreads[0] < spreads[1],
        f"peaks {spreads[0]:.2f} points apart, against {spreads[1]:.2f}",
    )
    title = "Appendix F. A linear Tobit on the canonical process"
    return sample.part(title, blocks, [finding])


def comparison_part(
    sample: Sample, solution: lf.Solution, estimated: Responses, settings: Settings
) -> Part:
    """Beyond the paper: shock the solved model as the rules were shocked."""
    # Only a tenth of the lives start near each rank.
    own = structural_responses(solution, YOUNG, 4 * settings.paths, settings.seed)
    sides = {"structural": own, "semi-structural": estimated}
    relation = (
        "The rules were fitted to a survey of this very model, so a gap is the estimator's: from "
        "sampling, from its series, or from what the rules leave out. The model's households "
        "differ in risk aversion, which the survey does not report. The rules take that lasting "
        "difference for η, and so overstate the responses of participation."
        if sample.source.is_simulated
        else "The model was not fitted to these holdings, so a gap may be either side's."
    )
    blocks: list[Block] = [
        Text(
            "The structural responses are those of the solved model nonlinear-earnings. Its income "
            "is a chain, so each rank is drawn from within 0.05 of its target. Households keep the "
            "wealth that they have, and shares are of savings plus a year's median income. "
            f"{relation} In the model a shock moves savings at once, while in the rules wealth "
            "answers a wave later."
        )
    ]
    for row, (outcome, name) in enumerate(_OUTCOMES.items(), 1):
        for shock, letters in zip(SHOCKS, ("ab", "cd"), strict=True):
            pair = [
                points_chart(
                    f"S{row}{letter}", f"{name}, {shock} shock: {side}", by[shock], outcome
                )
                for letter, (side, by) in zip(letters, sides.items(), strict=True)
            ]
            blocks.append(sample.picture(pair, "age", _CAPTION, same_scale=True))
    peaks = pd.DataFrame(
        {
            "outcome": outcome,
            "shock": shock,
            "rank": income,
            **{side: peak(by[shock][income][outcome]) for side, by in sides.items()},
            "printed": float(_PRINTED_PEAKS.get((outcome, shock, income), "nan")),
        }
        for outcome, shock, income in product(_OUTCOMES, SHOCKS, RANKS)
    )
    caption = sample.source.caption("The responses furthest from zero, times 100.")
    blocks.append(Table.of(peaks, caption, dict.fromkeys([*sides, "printed"], ".2f")))
    title = "Structural and semi-structural responses"
    return sample.part(title, blocks, tables={"peak-responses": peaks})
