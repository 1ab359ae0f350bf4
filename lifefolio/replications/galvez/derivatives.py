"""Section 5.1: Figures 3 to 5, their twins F1 to F3, and the bands of F11 to F14."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lifefolio import estimation as est
from lifefolio.replications.charts import Chart, chart_of
from lifefolio.replications.findings import Finding, claim, number
from lifefolio.replications.galvez.sample import Sample
from lifefolio.replications.galvez.settings import PERCENTILES
from lifefolio.replications.result import Part
from lifefolio.report.page import Block, Table, Text

Effects = Mapping[str, pd.DataFrame]
"""Average derivatives by ranks of wealth and age, for "eta" and for "wealth"."""

_VARIABLES = {"eta": "η", "wealth": "log wealth"}
_MARGINS = {"extensive": "Participation", "latent": "Latent risky share"}
_AGES = (0.1, 0.5, 0.9)
_EDGES = np.linspace(0, 1, 21)


def effects_of(fit: est.RulesEstimate) -> Effects:
    """Return the derivatives that the figures show."""
    return {name: fit.derivatives(name, PERCENTILES, _AGES) for name in _VARIABLES}


def derivatives(sample: Sample, fit: est.RulesEstimate, effects: Effects) -> Part:
    """Return Figures 3 to 5."""
    blocks, charts = figures(sample, effects, ("3", "4"))
    density, chart, shares = implied(sample, fit, "5")
    blocks.append(
        Text(
            "These derivatives hold last wave's lifetime wealth fixed. It is built on last wave's "
            "earnings, so it can take up the effect of η on participation. Figure F1 has no such "
            "variable."
        )
    )
    rates = 100 * shares.loc[["participation"]].iloc[0]
    findings = [
        *_findings(effects),
        number("Section 5.1", "Observed participation, %", "57.03", rates["observed"], 5),
        number("Section 5.1", "Implied participation, %", "57.28", rates["implied"], 5),
        claim(
            "Section 5.1",
            "Implied participation is within two points of the observed",
            abs(rates["implied"] - rates["observed"]) < 2,
            f"{rates['implied']:.2f}% against {rates['observed']:.2f}%",
        ),
    ]
    title, tables = "5.1. Average derivative effects", {"implied-shares": shares.reset_index()}
    return sample.part(title, [*blocks, *density], [*charts, chart], findings, tables)


def bands(sample: Sample, selection: Effects, censored: Effects) -> Part:
    """Return Figures F11 to F14, or say how to get them."""
    title = "Appendix F. Bootstrap bands"
    if "extensive_lower" not in selection["eta"]:
        note = Text("Figures F11 to F14 need a bootstrap. The paper's is --bootstrap 100.")
        return sample.part(title, [note], [], [])
    first = figures(sample, selection, ("F11", "F12"), "Arellano-Bonhomme")
    second = figures(sample, censored, ("F13", "F14"), "Buchinsky-Hahn")
    return sample.part(title, first[0] + second[0], first[1] + second[1], [])


def figures(
    sample: Sample, effects: Effects, labels: tuple[str, str], banded_method: str = ""
) -> tuple[list[Block], list[Chart]]:
    """Draw the derivatives in η and in wealth."""
    blocks: list[Block] = []
    charts = []
    for label, (variable, name) in zip(labels, _VARIABLES.items(), strict=True):
        by_age = {
            f"age at rank {age}": pd.DataFrame(effects[variable].xs(age, level="age_rank"))
            for age in _AGES
        }
        pair = [
            chart_of(label + letter, f"{title}, in {name}", by_age, key, bands=bool(banded_method))
            for letter, (key, title) in zip("ab", _MARGINS.items(), strict=True)
        ]
        caption = f"Average derivatives, in percentage points for a unit of {name}."
        if banded_method:
            caption += f" {banded_method}, with pointwise 95% bands from a parametric bootstrap."
        blocks.append(sample.picture(pair, "rank of wealth", caption))
        charts += pair
    return blocks, charts


def implied(
    sample: Sample, fit: est.RulesEstimate, label: str
) -> tuple[list[Block], Chart, pd.DataFrame]:
    """Set the shares that the rules imply beside the observed ones."""
    drawn = pd.concat([fit.simulate(seed=seed) for seed in range(20)])
    middles, lines = pd.Index((_EDGES[1:] + _EDGES[:-1]) / 2, name="share"), {}
    for name, rows in (("observed", fit.observed()), ("implied", drawn)):
        counts = np.histogram(rows["share"][rows["share"] > 0], _EDGES)[0]
        lines[name] = pd.Series(counts / len(rows) / np.diff(_EDGES), middles)
    chart = Chart(label, "Density of the risky share", lines)
    shares = fit.implied_shares().rename_axis("statistic")
    caption = "The mass at zero is not drawn, so each area is the rate of participation."
    blocks: list[Block] = [
        sample.picture([chart], "risky share", caption),
        Table.of(shares, sample.source.caption("Participation, and the participants' shares.")),
    ]
    return blocks, chart, shares


def _findings(effects: Effects) -> list[Finding]:
    eta, wealth = (100 * effects[name] for name in _VARIABLES)
    by_age = eta["latent"].groupby("age_rank").mean()
    others = eta["extensive"][[rank > 0.3 or age > 0.1 for rank, age in eta.index]]
    positive = (
        ("Figure 3", "η raises participation, except for the young with little wealth", others),
        ("Figure 4", "Wealth raises participation", wealth["extensive"]),
        ("Figure 4", "Wealth raises the latent share", wealth["latent"]),
    )
    return [
        number("Figure 3", "Largest effect on participation, points", "5", others.max(), 1.25),
        claim(
            "Figure 3",
            "η raises the latent share of the young, and lowers that of the old",
            by_age.iloc[0] > 0 > by_age.iloc[-1],
            f"{by_age.iloc[0]:.2f} and {by_age.iloc[-1]:.2f} points",
        ),
        *(
            claim(where, what, cells.min() > 0, f"{cells.min():.2f} to {cells.max():.2f} points")
            for where, what, cells in positive
        ),
    ]
