"""Appendix F: the censored estimator (Figures F1 to F8) and the Tobit (F9 and F10)."""

from itertools import product

import numpy as np

from lifefolio import estimation as est
from lifefolio.replications.charts import chart_of
from lifefolio.replications.findings import claim
from lifefolio.replications.galvez import derivatives
from lifefolio.replications.galvez.responses import (
    MARGINS,
    MEANING,
    PRINTED,
    Responses,
    by_income,
    by_wealth,
    cautions,
    draw,
    peak,
)
from lifefolio.replications.galvez.sample import Sample
from lifefolio.replications.galvez.settings import OLD, RANKS, SHOCKS, YOUNG, Settings
from lifefolio.replications.result import Part

_GROUPS = {"participants at the start": "participants", "the others": "non_participants"}


def censored(
    sample: Sample,
    fit: est.RulesEstimate,
    effects: derivatives.Effects,
    selection: Responses,
    settings: Settings,
) -> Part:
    """Return Figures F1 to F8."""
    blocks, charts = derivatives.figures(sample, effects, ("F1", "F2"))
    density, chart, _ = derivatives.implied(sample, fit, "F3")
    main = by_income(fit, settings)
    first = draw(sample, [("F4", main, ["participation"])])
    groups = {label: by_income(fit, settings, group) for label, group in _GROUPS.items()}
    statuses = [
        chart_of(
            f"F5{letter}",
            f"{income.capitalize()}, {shock} shock",
            {label: found[shock][income] for label, found in groups.items()},
            "participation",
        )
        for letter, (income, shock) in zip("abcdef", product(RANKS, SHOCKS), strict=True)
    ]
    rest = draw(
        sample,
        [
            ("F6", main, ["share"]),
            ("F7", by_wealth(fit, settings, YOUNG), list(MARGINS)),
            ("F8", by_wealth(fit, settings, OLD), list(MARGINS)),
        ],
    )
    status = sample.picture(statuses, "age", f"Participation. {MEANING}")
    same = sum(
        peak(main[shock][income][margin]) * peak(selection[shock][income][margin]) > 0
        for margin, shock, income in PRINTED
    )
    finding = claim(
        "Figures F4 and F6",
        "The censored estimator's responses have the signs of the selection model's",
        same == len(PRINTED),
        f"{same} of {len(PRINTED)} peaks",
    )
    return sample.part(
        "Appendix F. Buchinsky and Hahn's estimator",
        [*blocks, *density, *first[0], status, *cautions(*groups.values()), *rest[0]],
        [*charts, chart, *first[1], *statuses, *rest[1]],
        [finding],
    )


def tobit(sample: Sample, fit: est.RulesEstimate, selection: Responses, settings: Settings) -> Part:
    """Return Figures F9 and F10."""
    linear = by_income(fit, settings)
    blocks, charts = draw(sample, [("F9", linear, ["participation"]), ("F10", linear, ["share"])])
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
    return sample.part(title, blocks, charts, [finding])
