"""Section 5.2: Figures 6 to 9, and the drawing of any impulse response."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import product

import pandas as pd

from lifefolio import estimation as est
from lifefolio.replications.charts import Chart, chart_of
from lifefolio.replications.findings import Finding, claim, number
from lifefolio.replications.galvez.sample import Sample
from lifefolio.replications.galvez.settings import LAST_AGE, OLD, RANKS, SHOCKS, YOUNG, Settings
from lifefolio.replications.result import Part
from lifefolio.report.page import Block, Text

Responses = Mapping[str, Mapping[str, pd.DataFrame]]
"""Tables by age, for each shock and then each kind of household."""

MARGINS = {"participation": "Participation", "share": "Participants' share"}
MEANING = "Percentage points, after a shock of rank 0.1 (bad) or 0.9 (good), against a median one."
PRINTED = {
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


def by_income(fit: est.RulesEstimate, settings: Settings, group: str = "all") -> Responses:
    """Return the responses of the young, by rank of income."""
    return {
        name: {
            label: _response(fit, settings, shock, rank, YOUNG, None, group)
            for label, rank in RANKS.items()
        }
        for name, shock in SHOCKS.items()
    }


def by_wealth(fit: est.RulesEstimate, settings: Settings, age: int) -> Responses:
    """Return the responses at low and high income and wealth."""
    return {
        name: {
            f"{one} income, {other} wealth": _response(
                fit, settings, shock, _ENDS[one], age, _ENDS[other], "all"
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
    age: int,
    wealth_rank: float | None,
    group: str,
) -> pd.DataFrame:
    """Warnings go in the table's `notes`, so that a figure can give each of them once."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = fit.impulse_response(
            shock, rank, age=age, wealth_rank=wealth_rank, group=group, paths=settings.paths
        )
    table = table[table.index <= LAST_AGE]
    table.attrs["notes"] = [str(warning.message) for warning in caught]
    return table.set_axis(table.index.astype(int)) if (table.index % 1 == 0).all() else table


def draw(
    sample: Sample, figures: Sequence[tuple[str, Responses, Sequence[str]]]
) -> tuple[list[Block], list[Chart]]:
    """Draw each figure, given its label, its responses and the margins that it shows."""
    blocks: list[Block] = []
    charts = []
    for label, found, margins in figures:
        panels = [
            chart_of(label + letter, f"{MARGINS[margin]}, {shock} shock", found[shock], margin)
            for letter, (margin, shock) in zip("abcd", product(margins, SHOCKS), strict=False)
        ]
        blocks.append(sample.picture(panels, "age", MEANING))
        blocks += cautions(found)
        charts += panels
    return blocks, charts


def cautions(*found: Responses) -> list[Block]:
    """Return each distinct warning that came with these responses."""
    tables = (table for each in found for shock in each.values() for table in shock.values())
    notes = dict.fromkeys(note for table in tables for note in table.attrs["notes"])
    return [Text(note, warning=True) for note in notes]


def peak(response: "pd.Series[float]") -> float:
    """Return the response that is furthest from zero, in percentage points."""
    return 100 * float(response.iloc[response.abs().argmax()])


def responses(sample: Sample, fit: est.RulesEstimate, main: Responses, settings: Settings) -> Part:
    """Return Figures 6 to 9."""
    young, old = (by_wealth(fit, settings, age) for age in (YOUNG, OLD))
    blocks, charts = draw(
        sample,
        [
            ("6", main, ["participation"]),
            ("7", main, ["share"]),
            ("8", young, list(MARGINS)),
            ("9", old, list(MARGINS)),
        ],
    )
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
    return sample.part("5.2. Persistent shocks", blocks, charts, [*_findings(main), stronger])


def _findings(main: Responses) -> list[Finding]:
    findings, places = [], {"participation": "Figure 6", "share": "Figure 7"}
    peaks = {key: peak(main[key[1]][key[2]][key[0]]) for key in PRINTED}
    for (margin, shock, income), printed in PRINTED.items():
        what = f"{MARGINS[margin]}, {shock} shock, {income}: peak in points"
        ours = peaks[margin, shock, income]
        findings.append(number(places[margin], what, printed, ours, abs(float(printed)) / 4))
    for margin, where in places.items():
        bad, good = ([peaks[margin, shock, f"{end} income"] for end in _ENDS] for shock in SHOCKS)
        findings.append(
            claim(
                where,
                f"{MARGINS[margin]} falls more for high earners after a bad shock, and rises "
                "more for low earners after a good one",
                bad[1] < min(bad[0], 0) and good[0] > max(good[1], 0),
                f"{bad[1]:.2f} against {bad[0]:.2f}, and {good[0]:.2f} against {good[1]:.2f}",
            )
        )
    return findings
