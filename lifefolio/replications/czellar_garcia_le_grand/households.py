"""The hidden types: probabilities (Figure 2), shares (Figure 3) and propensities (Table 3)."""

from functools import partial

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.estimation.participation.economy import TYPE_NAMES
from lifefolio.replications.charts import Chart, chart_tables, picture
from lifefolio.replications.czellar_garcia_le_grand.inputs import Inputs, Survey
from lifefolio.replications.result import Finding, Part, Source, beside, claim, number
from lifefolio.report.page import Block, Picture, Text

_FIGURE_2 = {1.5: "0.8", 1.0: "0.55", 0.5: "0.25"}  # stocks at income 1, by the ratio of returns
_TABLE_3 = pd.DataFrame(
    [
        (0.1383, 2.0567, 0.065878, 16_397, 66_826),
        (0.0723, 9.3321, 0.388475, 96_692, 144_904),
        (0.0715, 9.1745, 0.545647, 135_813, 203_594),
    ],
    pd.Index(TYPE_NAMES, name="type"),
    ["propensity", "t", "share", "count", "count_before"],
)
_CELLS_3 = {
    "propensity (t)": "{propensity:.4f} ({t:.2f})",
    "share": "{share:.1%}",
    "count": "{count:,.0f}",
    "before truncation": "{count_before:,.0f}",
}
_CLOSE = 0.05  # the tolerance of a probability or a share


def probabilities(economy: lf.Economy, parameters: Source) -> Part:
    """Return Figure 2."""
    incomes = pd.Index(np.linspace(0, 1, 101), name="income")
    lines = {"bonds": pd.Series(1 - economy.type_chances(incomes, 1.0)[:, 0], incomes)}
    stocks = {ratio: economy.type_chances(incomes, ratio)[:, 2] for ratio in _FIGURE_2}
    for ratio, line in stocks.items():
        lines[f"stocks, at a ratio of {ratio:g}"] = pd.Series(line, incomes)
    charts = [Chart(2, "The chance of holding each asset", lines, is_share=True)]
    saves = 1 - economy.type_chances(0.8, 1.0)[0]
    findings = [number("Figure 2", "Chance of bonds at income 0.8", "1", saves, _CLOSE)]
    for ratio, printed in _FIGURE_2.items():
        what = f"Chance of stocks at income 1 and a ratio of {ratio:g}"
        findings.append(number("Figure 2", what, printed, stocks[ratio][-1], _CLOSE))
    caption = parameters.caption("The ratio is the stock's gross return over the bond's.")
    figure = picture(charts, "income per head and quarter, in 10,000 dollars of 2000", caption)
    title = "4.1. Chances of participation"
    return parameters.part(title, [figure], chart_tables(charts), findings)


def shares(inputs: Inputs, economy: lf.Economy, parameters: Source) -> list[Part]:
    """Return Figure 3 for each panel, beside the user's survey of stockholding."""
    parts = []
    for survey, suffix, file_suffix in _panels(inputs):
        source, years = survey.source.plus(parameters), survey.panel["period"].dt.year.unique()
        known = inputs.stockholding
        if known is not None and known.index.isin(years).any():
            known = known[known.index.isin(years)]
            source = source.plus(Source(f"Survey: {inputs.files['stockholding']}."))
        else:
            known = None
        pooling = {1: "by year", 3: "over the three years around each"}
        shares_over = partial(est.type_shares, economy, survey.panel, survey.returns, survey=known)
        windows = [window for window in pooling if window <= len(years)]
        tables = {window: shares_over(window=window, weighted=False) for window in windows}
        blocks: list[Block] = [
            Picture.of(
                lf.plot_type_shares(table),
                source.caption(f"Figure 3. The types {pooling[window]}, without weights."),
            )
            for window, table in tables.items()
        ]
        blocks += map(Text, tables[1].attrs["notes"])
        if known is None:
            blocks.append(Text("For a survey's shares in these years, add stockholding.csv."))
        files = {f"figure-03{file_suffix}": pd.concat(tables, names=["window"]).reset_index()}
        findings = [] if source.is_simulated else _against_survey(tables[max(tables)])
        parts.append(source.part(f"4.4.1. Shares of the types{suffix}", blocks, files, findings))
    return parts


def propensities(inputs: Inputs, economy: lf.Economy, parameters: Source) -> list[Part]:
    """Return Table 3 for each panel."""
    parts = []
    for survey, suffix, file_suffix in _panels(inputs):
        source = survey.source.plus(parameters)
        ours = est.propensities(economy, survey.panel, survey.returns)
        caption = source.caption(
            "Table 3. The change in consumption on that in income, weighted by each type's chance. "
            "Our t statistics are clustered by household."
        )
        block, table = beside({"printed": _TABLE_3, "ours": ours}, caption, _CELLS_3)
        blocks: list[Block] = [block, *map(Text, ours.attrs["notes"])]
        if source.is_simulated:
            text = (
                "In the economy, income moves consumption only through the next type, so a "
                "simulation's propensities are mostly noise and get no verdict."
            )
            blocks.append(Text(text))
        where = "Table 3 (extract)" if file_suffix else "Table 3"
        findings = [] if source.is_simulated else _against_table_3(ours, where)
        title = f"5.1. Propensities to consume{suffix}"
        parts.append(source.part(title, blocks, {f"table-3{file_suffix}": table}, findings))
    return parts


def _panels(inputs: Inputs) -> list[tuple[Survey, str, str]]:
    """Return each panel, with the ends of its sections' titles and of its files' names."""
    extract = [(inputs.extract, " in the extract", "-extract")] if inputs.extract else []
    return [(inputs.survey, "", ""), *extract]


def _against_survey(table: pd.DataFrame) -> list[Finding]:
    if "survey_stockholder" not in table:
        return []
    gaps = (table["stockholder"] - table["survey_stockholder"])[table.index > 1995].dropna().abs()
    if gaps.empty:
        return []
    what = "After 1995 the share of stockholders is close to the survey's"
    evidence = f"a mean gap of {100 * gaps.mean():.1f} points; years compared: {len(gaps)}"
    return [claim("Figure 3", what, gaps.mean() <= _CLOSE, evidence)]


def _against_table_3(ours: pd.DataFrame, where: str) -> list[Finding]:
    """A propensity agrees within two of its printed standard errors."""
    findings = []
    for kind in TYPE_NAMES:
        slope, share = _TABLE_3["propensity"][kind], _TABLE_3["share"][kind]
        found, error = ours["propensity"][kind], ours["std_error"][kind]
        allowed = round(2 * slope / _TABLE_3["t"][kind], 4)
        note = f"Our standard error is {error:.4f}."
        findings += [
            number(where, f"Propensity of a {kind}", f"{slope:.4f}", found, allowed, note),
            number(where, f"Share of {kind}s", f"{share:.3f}", ours["share"][kind], _CLOSE),
        ]
    return findings
