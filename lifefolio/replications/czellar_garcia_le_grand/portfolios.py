"""The appendix's Tables 1 to 5: the Euler conditions for 95 other portfolios."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.core.jobs.parallel import as_finished, checked_executor
from lifefolio.replications.czellar_garcia_le_grand.inputs import (
    Inputs,
    printed_portfolios,
)
from lifefolio.replications.czellar_garcia_le_grand.settings import PORTFOLIO_FILES
from lifefolio.replications.findings import Finding, claim
from lifefolio.replications.result import Part
from lifefolio.replications.source import Source
from lifefolio.report.page import Block, Table, Text

_CONDITIONS = [f"{asset}_{kind}" for asset in ("bond", "stock") for kind in "nbs"]
_CLOSE = 0.01


def portfolios(
    inputs: Inputs, economy: lf.Economy, parameters: Source, executor: Executor | None
) -> tuple[Part, list[str]]:
    """Return the section, and a doubt for each portfolio whose fit did not converge."""
    names = list(inputs.portfolios)
    excess = {
        place: pd.DataFrame(np.log((1 + one.returns).div(1 + one.bond, axis=0)))
        for place, one in enumerate(inputs.portfolios.values())
    }
    fit = partial(est.euler_portfolios, economy)
    fits = dict(as_finished(fit, excess, checked_executor(executor), lambda: None))
    blocks: list[Block] = []
    tables, findings, doubts = {}, [], []
    for place, name in enumerate(names):
        source = inputs.portfolios[name].source
        number = list(PORTFOLIO_FILES).index(name) + 1
        table = _beside_printed(fits[place], name)
        caption = (
            f"Appendix Table {number}, {name}. Means over dates and filtered states, with standard "
            "deviations in brackets."
        )
        blocks.append(_block(table, source.plus(parameters).caption(caption)))
        tables[f"appendix-table-{number}"] = table.assign(simulated=source.is_simulated)
        failed = table.loc[~table["converged"], "portfolio"]
        doubts += [f"The volatility of {name} {one} did not converge." for one in failed]
        if not source.is_simulated:
            findings += _closeness(table, f"Appendix Table {number}", name)
    source = Source("").plus(*(one.source for one in inputs.portfolios.values()), parameters)
    tests = pd.concat(fits.values())
    blocks = [_counts(tests), *blocks, *(Text(doubt, warning=True) for doubt in doubts)]
    real = [
        fits[at] for at, name in enumerate(names) if not inputs.portfolios[name].source.is_simulated
    ]
    if real:
        findings += _claims(pd.concat(real))
    if len(real) < len(names):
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


def _block(table: pd.DataFrame, caption: str) -> Table:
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
    for kinds, whose, allowed in (("bs", "Holders'", _CLOSE), ("n", "Non-participants'", 0.03)):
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


def _counts(tests: pd.DataFrame) -> Table:
    rows = [
        [*map(str, key), str(len(one)), str((one["mean"] > 1).sum()), str(one["holds"].sum())]
        for key, one in tests.groupby(["test", "asset", "type", "claim"])
    ]
    header = ["test", "asset", "type", "claim", "portfolios", "mean above 1", "holds at 5%"]
    return Table(header, rows, "The tests, over all portfolios.", labels=4)


def _claims(tests: pd.DataFrame) -> list[Finding]:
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
