"""What returns alone say: Figures 1 and 4, and the Euler tests for the market and portfolios."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.core.jobs.parallel import as_finished, checked_executor
from lifefolio.replications.charts import Chart, chart_tables, picture
from lifefolio.replications.czellar_garcia_le_grand.inputs import (
    PORTFOLIO_FILES,
    Inputs,
    log_excess,
    printed_portfolios,
)
from lifefolio.replications.result import Finding, Part, Source, claim, number
from lifefolio.report.page import Block, Table, Text

_TYPE_NAMES = {"n": "non-participants", "b": "bondholders", "s": "stockholders"}
_PRINTED_OUTCOMES = {
    **dict.fromkeys(("T1", "T2", "T4"), "is not significantly different from 1"),
    **dict.fromkeys(("T3", "T6"), "is below 1, but not significantly"),
    "T5": "is significantly above 1",
}
_CONDITIONS = [f"{asset}_{kind}" for asset in ("bond", "stock") for kind in "nbs"]


def _by_year(values: Any, periods: Any) -> "pd.Series[float]":
    """Return a line whose horizontal axis is in years."""
    quarters = pd.PeriodIndex(periods)
    years = pd.Index(quarters.year + (quarters.quarter - 1) / 4, name="year")
    return pd.Series(np.asarray(values, dtype=float), years)


def volatility(inputs: Inputs, economy: lf.Economy, parameters: Source) -> Part:
    """Return Figure 1, and the return process that maximum likelihood finds."""
    excess, source = log_excess(inputs.returns), inputs.returns_source.plus(parameters)
    fit = est.fit_volatility(excess)
    states = {
        "at the economy's parameters": est.filter_volatility(excess, economy),
        "at the maximum likelihood": est.filter_volatility(excess, fit),
    }
    lines = {name: _by_year(one.means()["smoothed"], one.dates) for name, one in states.items()}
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
    tests = est.euler_tests(economy, inputs.returns).replace([np.inf, -np.inf], np.nan)
    predicted = est.euler_tests(economy, inputs.returns, states="predicted")
    charts, findings = [], []
    for letter, test in zip("abcdef", ("T1", "T4", "T2", "T5", "T3", "T6"), strict=True):
        rows = tests[tests["test"] == test]
        asset, who = rows["asset"].iloc[0], _TYPE_NAMES[rows["type"].iloc[0]]
        names = {"mean": "mean", "lower": "lower critical value", "upper": "upper critical value"}
        lines = {label: _by_year(rows[name], rows["period"]) for name, label in names.items()}
        charts.append(Chart(f"A3{letter}", f"{test}: {asset}s, {who}", lines))
        as_printed, ahead = _as_printed(tests, test), _as_printed(predicted, test)
        findings.append(
            claim(
                "Section 4.3",
                f"{test}: at every date, the {asset} condition of {who} {_PRINTED_OUTCOMES[test]}",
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
    findings.sort(key=lambda finding: finding.what)
    blocks: list[Block] = [picture(charts, "year", caption), note]
    return source.part("4.3. Euler conditions", blocks, {"figure-A3": tests}, findings)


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
    middles = years.min() + (years - years.min()) // 3 * 3 + 1  # of each three years
    means = [percent.groupby(groups).mean().rename_axis("year") for groups in (years, middles)]
    charts = [
        Chart("4a", "Yearly", {"cost, in percent of consumption": means[0]}),
        Chart("4b", "By three years", {"cost, in percent of consumption": means[1]}),
    ]
    where, first, last = "Figure 4", means[0].index[0], means[0].index[-1]
    findings = [number(where, "Mean cost, in percent", "5.7", percent.mean(), 0.25)]
    if not source.is_simulated and (first, last) == (1984, 2016):
        findings += [
            number(where, "Cost in 1984", "6.4", means[0].iloc[0], 0.25),
            number(where, "Cost in 2017 (ours: 2016)", "5.0", means[0].iloc[-1], 0.25),
        ]
    caption = source.caption("What would pay a bondholder to hold stocks for a quarter.")
    correlation = np.corrcoef(costs["cost"], costs["bond_return"])[0, 1]
    note = Text(
        "Tastes are constant, so the cost moves only with the bond return and the expected "
        f"variance. Its correlation with the bond return is {correlation:.2f}. Its level rests on "
        "β and γ, which a panel identifies only weakly."
    )
    blocks: list[Block] = [picture(charts, "year", caption, same_scale=True), note]
    return source.part("4.4.2. The cost of participation", blocks, chart_tables(charts), findings)


def portfolios(
    inputs: Inputs, economy: lf.Economy, parameters: Source, executor: Executor | None
) -> tuple[Part, list[str]]:
    """Return the section, and a doubt for each portfolio whose fit did not converge."""
    excess = {
        i: pd.DataFrame(np.log((1 + one.returns).div(1 + one.bond, axis=0)))
        for i, one in enumerate(inputs.portfolios.values())
    }
    fit = partial(est.euler_portfolios, economy)
    fits = dict(as_finished(fit, excess, checked_executor(executor), lambda: None))
    blocks: list[Block] = []
    tables, findings, doubts, real = {}, [], [], []
    for i, (name, (_, _, source)) in enumerate(inputs.portfolios.items()):
        table_number = list(PORTFOLIO_FILES).index(name) + 1
        table = _beside_printed(fits[i], name)
        caption = (
            f"Appendix Table {table_number}, {name}. Means over dates and filtered states, with "
            "standard deviations in brackets."
        )
        blocks.append(_portfolio_table(table, source.plus(parameters).caption(caption)))
        tables[f"appendix-table-{table_number}"] = table.assign(simulated=source.is_simulated)
        failed = table.loc[~table["converged"], "portfolio"]
        doubts += [f"The volatility of {name} {one} did not converge." for one in failed]
        if not source.is_simulated:
            real.append(fits[i])
            findings += _closeness(table, f"Appendix Table {table_number}", name)
    source = Source("").plus(*(one.source for one in inputs.portfolios.values()), parameters)
    tests = pd.concat(fits.values())
    blocks = [_test_counts(tests), *blocks, *(Text(doubt, warning=True) for doubt in doubts)]
    if real:
        findings += _portfolio_claims(pd.concat(real))
    if len(real) < len(fits):
        blocks.append(Text("Simulated portfolios borrow only their names, and get no verdict."))
    part = source.part("Appendix 9. Other portfolios", blocks, {})
    return part._replace(tables=tables, findings=findings), doubts


def _beside_printed(tests: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return a row for each portfolio. They were read in the appendix's order."""
    labelled = tests.assign(condition=tests["asset"] + "_" + tests["type"])
    fitted = ["portfolio", "mu", "omega", "phi", "sigma", "loglik", "converged"]
    table = tests[fitted].drop_duplicates("portfolio").reset_index(drop=True)
    printed = printed_portfolios().loc[name]
    for condition in _CONDITIONS:
        rows = labelled[labelled["condition"] == condition]
        for ours, theirs in (("mean", condition), ("sd", f"{condition}_sd")):
            table[theirs] = rows[ours].to_numpy()
            table[f"printed_{theirs}"] = np.asarray(printed[theirs])
    return table


def _portfolio_table(table: pd.DataFrame, caption: str) -> Table:
    rows = [
        [
            row["portfolio"],
            "printed" if prefix else "ours",
            *(f"{row[prefix + one]:.3f} ({row[f'{prefix}{one}_sd']:.3f})" for one in _CONDITIONS),
        ]
        for _, row in table.iterrows()
        for prefix in ("printed_", "")
    ]
    header = ["portfolio", "source", *(one.replace("_", ", ") for one in _CONDITIONS)]
    return Table(header, rows, caption, labels=2, folded=True)


def _closeness(table: pd.DataFrame, where: str, name: str) -> list[Finding]:
    """Non-participants' conditions, with κ near 200, magnify any change in the fitted variance."""
    findings = []
    for kinds, whose, allowed in (("bs", "Holders'", 0.01), ("n", "Non-participants'", 0.03)):
        chosen = [one for one in _CONDITIONS if one[-1] in kinds]
        gaps = pd.concat([table[one] - table[f"printed_{one}"] for one in chosen]).abs()
        findings.append(
            claim(
                where,
                f"{whose} conditions for {name} are the printed ones, to a median of {allowed}",
                gaps.median() <= allowed,
                f"median gap {gaps.median():.4f}, largest {gaps.max():.4f}",
            )
        )
    return findings


def _test_counts(tests: pd.DataFrame) -> Table:
    rows = [
        [*map(str, key), str(len(one)), str((one["mean"] > 1).sum()), str(one["holds"].sum())]
        for key, one in tests.groupby(["test", "asset", "type", "claim"])
    ]
    header = ["test", "asset", "type", "claim", "portfolios", "mean above 1", "holds at 5%"]
    return Table(header, rows, "The tests, over all portfolios.", labels=4)


def _portfolio_claims(tests: pd.DataFrame) -> list[Finding]:
    holds = tests["holds"].fillna(False).groupby(tests["test"].to_numpy()).mean()
    above = (tests.loc[tests["test"] == "T5", "mean"] > 1).mean()
    where = "Section 4.3"
    return [
        *(
            claim(where, f"{test} holds for most portfolios", share > 0.5, f"for {share:.0%}")
            for test, share in holds.drop("T5").items()
        ),
        claim(
            where,
            "Bondholders' stock condition is above 1 for most portfolios, but not significantly",
            above > 0.5 > holds["T5"],
            f"above 1 for {above:.0%}, significantly for {holds['T5']:.0%}",
        ),
    ]
