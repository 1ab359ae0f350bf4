"""Section 3: the sample, Tables 1 to 3 and Figure 2."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifefolio import estimation as est
from lifefolio.replications.charts import Chart
from lifefolio.replications.findings import Finding, claim, number
from lifefolio.replications.galvez.sample import DESCRIBED, Sample
from lifefolio.replications.result import Part
from lifefolio.report.page import Block, Table, Text, format_cell

_TABLE_1 = {
    ("all", "income"): (111_612.60, 42_206.75, 71_354.16, 99_518.06, 222_091.50),
    ("all", "wealth"): (371_189.60, 184_597.80, 212_898.20, 332_963.40, 719_382.40),
    ("all", "liquid_wealth"): (95_529.77, 43_204.98, 48_433.76, 73_681.34, 206_119.10),
    ("all", "stocks"): (81_353.17, 35_366.25, 36_714.01, 60_835.09, 182_757.20),
    ("all", "direct_stocks"): (51_547.79, 23_514.87, 19_774.00, 34_475.20, 121_831.80),
    ("all", "direct_share"): (0.077, 0.048, 0.057, 0.073, 0.124),
    ("all", "risky_share"): (0.148, 0.087, 0.120, 0.154, 0.224),
    ("all", "participation"): (0.591, 0.372, 0.526, 0.649, 0.793),
    ("participants", "income"): (130_668.70, 44_692.65, 71_214.30, 99_955.57, 226_578.30),
    ("participants", "wealth"): (512_872.20, 317_459.30, 289_769.80, 399_048.60, 818_180.50),
    ("participants", "liquid_wealth"): (145_598.80, 101_981.00, 73_786.93, 97_593.12, 244_521.50),
    ("participants", "stocks"): (137_676.70, 95_196.34, 69_818.05, 93_735.98, 230_589.40),
    ("participants", "direct_stocks"): (87_236.05, 63_295.65, 37_603.70, 53_120.10, 153_718.30),
    ("participants", "direct_participation"): (0.695, 0.621, 0.653, 0.684, 0.759),
    ("participants", "risky_share"): (0.250, 0.233, 0.229, 0.237, 0.283),
}
_TABLE_2 = {
    "never": (110, 15, 32, 52, 11),
    "always": (199, 11, 40, 108, 40),
    "pure entry": (51, 9, 9, 29, 4),
    "pure exit": (43, 1, 15, 25, 2),
    "re-entries": (258, 17, 70, 141, 30),
}
_TABLE_3 = {
    "age": (43.32, 46.55, 43.88, 44.16, 44.91),
    "years_of_education": (12.24, 15.23, 14.94, 13.81, 14.24),
    "income": (61_808.22, 145_525.20, 96_973.63, 152_104.60, 95_064.78),
    "wealth": (110_145.50, 640_761.60, 191_249.00, 435_548.50, 247_425.80),
    "liquid_wealth": (8_921.91, 202_606.90, 30_637.71, 95_406.39, 44_432.09),
    "stocks": (0, 196_810.00, 25_291.58, 59_151.12, 25_136.02),
    "risky_share": (0, 0.29, 0.11, 0.13, 0.10),
    "participation": (0, 1.00, 0.58, 0.60, 0.48),
}
_PRINTED_HOUSEHOLDS = 661


def beside(
    ours: pd.DataFrame, printed: Mapping[Any, Sequence[float]], caption: str
) -> tuple[Table, pd.DataFrame]:
    """Return the rows that the paper prints, each above ours, as a block and as numbers."""
    rows = []
    found = ours.reindex(list(printed)).to_numpy()
    for (key, values), own in zip(printed.items(), found, strict=True):
        label = (": ".join(key) if isinstance(key, tuple) else str(key)).replace("_", " ")
        rows += [(label, "printed", *values), (label, "ours", *own)]
    header = ["row", "source", *map(str, ours.columns)]
    cells = [[format_cell(cell) for cell in row] for row in rows]
    return Table(header, cells, caption, labels=2), pd.DataFrame(rows, columns=header)


def describe(sample: Sample) -> Part:
    """Tabulate the sample."""
    data = sample.data
    others = [name for name in DESCRIBED if name in data]
    if "direct_stocks" in data:
        direct = data["direct_stocks"]
        data = data.assign(direct_share=direct / data["wealth"], direct_participation=direct > 0)
        others += ["direct_share", "direct_participation"]
    means, counts = est.means_by_income(data, others=others), est.sequences_by_age(data)
    kinds = est.means_by_sequence(data, others=["age", *others])
    cells = est.holdings_by_quartile(data)
    captions = (
        "Table 1. Means by income quartile. The printed stocks are the paper's risky wealth, "
        "which includes retirement accounts. A row of dashes needs a column that the panel lacks.",
        "Table 2. Households by participation sequence and age quartile. The printed age groups "
        "are of very unequal size, so only the totals compare.",
        "Table 3. Means by participation sequence. A dash is a kind with no households, or needs "
        "a column that the panel lacks.",
    )
    printed: list[Mapping[Any, Sequence[float]]] = [_TABLE_1, _TABLE_2, _TABLE_3]
    tables = [
        beside(ours, theirs, sample.source.caption(caption))
        for ours, theirs, caption in zip((means, counts, kinds), printed, captions, strict=True)
    ]
    charts = [
        Chart(label, title, _by_wealth(cells[name]), is_share=True)
        for label, title, name in (
            ("2a", "Participation", "participation"),
            ("2b", "Participants' risky share", "conditional_share"),
        )
    ]
    blocks: list[Block] = [
        *map(Text, sample.notes),
        Table.of(
            sample.counts,
            sample.source.caption(
                f"As Table C1, which goes from 4,304 households to {_PRINTED_HOUSEHOLDS}."
            ),
        ),
        tables[0][0],
        sample.picture(charts, "income quartile", "Means over all waves."),
        tables[1][0],
        tables[2][0],
    ]
    files = {f"table-{place}": table for place, (_, table) in enumerate(tables, 1)}
    files["table-C1"] = sample.counts.reset_index()
    findings = _findings(means, counts["all"], kinds)
    return sample.part("3. The sample", blocks, charts, findings, files)


def _by_wealth(cells: "pd.Series[float]") -> dict[str, "pd.Series[float]"]:
    table = cells.unstack("wealth_quartile")
    table.index = table.index.astype(int)
    return {f"wealth quartile {place}": table[place].dropna() for place in table}


def _findings(means: pd.DataFrame, counts: "pd.Series[int]", kinds: pd.DataFrame) -> list[Finding]:
    rates = means.xs("participation", level="variable").to_numpy()[0]
    share = means.xs("risky_share", level="variable").to_numpy()[1, 0]
    shares = {kind: f"{100 * row[0] / _PRINTED_HOUSEHOLDS:.1f}" for kind, row in _TABLE_2.items()}
    wealth = kinds.T["wealth"].dropna()
    return [
        number("Table 1", "Participation", "0.591", rates[0], 0.05),
        number("Table 1", "Participants' risky share", "0.250", share, 0.05),
        claim(
            "Table 1",
            "Participation rises with the income quartile",
            (np.diff(rates[1:]) > 0).all(),
            ", ".join(f"{rate:.2f}" for rate in rates[1:]),
        ),
        *(
            number("Table 2", f"Households, %: {kind}", text, 100 * counts[kind] / counts.sum(), 5)
            for kind, text in shares.items()
        ),
        claim(
            "Table 3",
            "Those who never participate have the least wealth, and those who always do the most",
            (wealth.idxmin(), wealth.idxmax()) == ("never", "always"),
            f"least: {wealth.idxmin()}; most: {wealth.idxmax()}",
        ),
    ]
