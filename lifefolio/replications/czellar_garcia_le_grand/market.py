"""What the returns alone say: Figures 1 and 4, and the Euler tests of the appendix's Figure 3."""

from typing import Any

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.replications.charts import Chart, chart_tables, picture
from lifefolio.replications.czellar_garcia_le_grand.inputs import Inputs
from lifefolio.replications.findings import claim, number
from lifefolio.replications.result import Part
from lifefolio.replications.source import Source
from lifefolio.report.page import Block, Table, Text

_WHO = {"n": "non-participants", "b": "bondholders", "s": "stockholders"}
_PRINTED_VERDICTS = {
    "T1": "is not significantly different from 1",
    "T2": "is not significantly different from 1",
    "T3": "is below 1, but not significantly",
    "T4": "is not significantly different from 1",
    "T5": "is significantly above 1",
    "T6": "is below 1, but not significantly",
}


def by_year(values: Any, periods: Any) -> "pd.Series[float]":
    """Return a line whose horizontal axis is in years."""
    quarters = pd.PeriodIndex(periods)
    years = pd.Index(quarters.year + (quarters.quarter - 1) / 4, name="year")
    return pd.Series(np.asarray(values, dtype=float), years)


def grouped_years(years: Any, length: int) -> Any:
    """Return the middle year of each year's group of `length`, counted from the first."""
    return years.min() + (years - years.min()) // length * length + length // 2


def volatility(inputs: Inputs, economy: lf.Economy, parameters: Source) -> Part:
    """Return Figure 1, and the return process that maximum likelihood finds."""
    excess, source = inputs.log_excess, inputs.returns_source.plus(parameters)
    fit = est.fit_volatility(excess)
    states = {
        "at the economy's parameters": est.filter_volatility(excess, economy),
        "at the maximum likelihood": est.filter_volatility(excess, fit),
    }
    lines = {name: by_year(one.means()["smoothed"], one.dates) for name, one in states.items()}
    charts = [Chart(1, "Smoothed variance of the excess return", lines)]
    held = pd.Series(economy.params)[fit.params.index]
    table = pd.DataFrame([held, fit.params], pd.Index(list(states), name="process"))
    table["loglik"] = [one.loglik for one in states.values()]
    caption = source.caption("The mean given all returns, by the grid smoother.")
    blocks: list[Block] = [
        picture(charts, "year", caption),
        Table.of(table, source.caption("The process of returns."), {"loglik": ".2f"}),
        *(Text(note, warning=not fit.converged) for note in fit.notes),
    ]
    tables = {**chart_tables(charts), "volatility": table.reset_index()}
    return source.part("4.1. Volatility", blocks, tables)


def euler(inputs: Inputs, economy: lf.Economy, parameters: Source) -> Part:
    """Return T1 to T6 by date."""
    source = inputs.returns_source.plus(parameters)
    tests = est.euler_tests(economy, inputs.returns)
    predicted = est.euler_tests(economy, inputs.returns, states="predicted")
    charts, findings = [], []
    for letter, test in zip("abcdef", ("T1", "T4", "T2", "T5", "T3", "T6"), strict=True):
        rows = tests[tests["test"] == test]
        asset, who = rows["asset"].iloc[0], _WHO[rows["type"].iloc[0]]
        names = {"mean": "mean", "lower": "lower critical value", "upper": "upper critical value"}
        lines = {
            label: by_year(rows[name].where(np.isfinite(rows[name])), rows["period"])
            for name, label in names.items()
        }
        charts.append(Chart(f"A3{letter}", f"{test}: {asset}s, {who}", lines))
        as_printed, ahead = _as_printed(tests, test), _as_printed(predicted, test)
        findings.append(
            claim(
                "Section 4.3",
                f"{test}: at every date, the {asset} condition of {who} {_PRINTED_VERDICTS[test]}",
                as_printed.all(),
                f"at {as_printed.sum()} of {len(rows)} dates; with predicted states, {ahead.sum()}",
                "The paper gives no formula for its tests.",
            )
        )
    caption = source.caption("The appendix's Figure 3, with critical values at 5%.")
    note = Text(
        "A statistic is the mean less one, over the standard deviation across the filtered states "
        "of volatility. It takes the parameters as known. Predicted states are next quarter's, "
        "which the latest return moves far less."
    )
    tables = {"figure-A3": tests.replace([np.inf, -np.inf], np.nan)}
    findings.sort(key=lambda finding: finding.what)
    blocks: list[Block] = [picture(charts, "year", caption), note]
    return source.part("4.3. Euler conditions", blocks, tables, findings)


def _as_printed(tests: pd.DataFrame, test: str) -> "pd.Series[bool]":
    """Return, by date, whether a test comes out as the paper reports it."""
    rows = tests[tests["test"] == test]
    holds = rows["holds"].fillna(False)
    return (rows["mean"] < 1) & ~holds if test in ("T3", "T6") else holds


def cost(inputs: Inputs, economy: lf.Economy, parameters: Source) -> Part:
    """Return Figure 4."""
    source = inputs.returns_source.plus(parameters)
    costs = est.participation_cost(economy, inputs.returns)
    percent, years = 100 * costs["cost"], pd.PeriodIndex(costs["period"]).year.to_numpy()
    means = [
        percent.groupby(grouped_years(years, length)).mean().rename_axis("year")
        for length in (1, 3)
    ]
    charts = [
        Chart("4a", "Yearly", {"cost, in percent of consumption": means[0]}),
        Chart("4b", "By three years", {"cost, in percent of consumption": means[1]}),
    ]
    where, first, last = "Figure 4", means[0].index[0], means[0].index[-1]
    findings = [number(where, "Mean cost, in percent", "5.7", percent.mean(), 0.25)]
    if not source.is_simulated and (first, last) == (1984, 2016):
        findings += [
            number(where, "Cost in 1984", "6.4", means[0].iloc[0], 0.25),
            number(
                where,
                "Cost in 2017 (ours: 2016)",
                "5.0",
                means[0].iloc[-1],
                0.25,
            ),
        ]
    caption = source.caption("What would pay a bondholder to hold stocks for a quarter.")
    link = np.corrcoef(costs["cost"], costs["bond_return"])[0, 1]
    note = Text(
        "Tastes are constant, so the cost moves only with the bond return and the expected "
        f"variance. Its correlation with the bond return is {link:.2f}. Its level rests on "
        "β and γ, which a panel identifies only weakly."
    )
    blocks: list[Block] = [picture(charts, "year", caption, same_scale=True), note]
    return source.part("4.4.2. The cost of participation", blocks, chart_tables(charts), findings)
