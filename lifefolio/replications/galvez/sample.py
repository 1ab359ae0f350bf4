"""Section 3: the user's panel or a survey of the structural model, and its description."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.estimation.base.checks import naming, number_column
from lifefolio.replications.charts import Chart, ChartPicture, chart_tables, picture
from lifefolio.replications.folder import ENDINGS, DataFolder
from lifefolio.replications.galvez.structural import LAST_AGE, other_assets
from lifefolio.replications.result import Finding, Part, Source, claim, listed, number, rises
from lifefolio.report.page import Block, Picture, Table, Text, format_cell

_NAMES = {
    "household": ("household", "person"),
    "wave": ("wave", "year"),
    "age": ("age",),
    "income": ("income", "labor_income"),
    "wealth": ("wealth", "total_assets"),
    "stocks": ("stocks",),
}
_DESCRIBED = ("liquid_wealth", "direct_stocks", "years_of_education")
"""Optional columns that only Tables 1 and 3 use."""
_DEMOGRAPHICS = ("education", "family_size", "children")
_FILTERS = ("married", "oversample", "wage", "minimum_wage", "transfers")
_WAVES, _LEAST_WAVES, _NOISE = 6, 4, 0.2
_MEDIAN_INCOME = 76_000  # of the PSID extract, in dollars of 2000


@dataclass(frozen=True)
class Settings:
    """How much work is done. The paper has 500 and 200 iterations of 200 sweeps, 250,000 paths."""

    households: int = 1_000  # of a simulated survey
    earnings_iterations: int = 200
    rule_iterations: int = 60
    tobit_iterations: int = 160  # its chains settle more slowly
    sweeps: int = 50
    paths: int = 24_000
    seed: int = 1


@dataclass(frozen=True, eq=False)
class Sample:
    """The selected rows, and the words that say where they come from."""

    data: pd.DataFrame
    counts: pd.DataFrame
    source: Source
    notes: Sequence[str]
    controls: str | None

    def picture(
        self, charts: Sequence[Chart], x_label: str, caption: str, same_scale: bool = False
    ) -> Picture:
        """Draw charts, with the source in their caption."""
        return picture(charts, x_label, self.source.caption(caption), same_scale)

    def part(
        self,
        title: str,
        blocks: Sequence[Block],
        findings: Sequence[Finding] = (),
        tables: Mapping[str, pd.DataFrame] | None = None,
    ) -> Part:
        """Return a section that opens with the source, with a file for each chart drawn."""
        charts = [chart for one in blocks if isinstance(one, ChartPicture) for chart in one.charts]
        files = {**chart_tables(charts), **(tables or {})}
        return self.source.part(title, blocks, files, findings)


def read_sample(folder: Path) -> Sample:
    """Read the panel in a folder, and the life table if there is one."""
    files = DataFolder(folder)
    path = files.find("panel") or files.find("psid_1999_2009")
    if path is None:
        raise lf.InputError(
            f"{folder} has no panel.csv or psid_1999_2009.csv. Put the panel there, with the "
            f"columns {', '.join(_NAMES)}. It may also end in {', '.join(ENDINGS[1:])}."
        )
    table = lf.read_table(path)
    for ours, theirs in _NAMES.items():
        found = next((name for name in theirs if name in table), None)
        if found is None:
            raise lf.InputError(f"{path} has no column {' or '.join(theirs)}. Add it.")
        table = table.rename(columns={found: ours})
    with naming(str(path)):
        return _select_and_derive(
            table, files.find("life_table"), Source(f"Data: {path.name}."), []
        )


def simulate_sample(solution: lf.Solution, settings: Settings) -> Sample:
    """Interview each of the model's households in six consecutive periods of its working life."""
    panel = lf.simulate_panel(solution, settings.households, settings.seed, deaths=False)
    ages = np.unique(panel["age"][panel["age"].between(25, LAST_AGE)])
    panel = panel[panel["age"].isin(ages)]
    starts = panel["household"] % (len(ages) - _WAVES + 1)
    panel = panel.assign(wave=np.searchsorted(ages, panel["age"]) - starts + 1)
    seen = lf.survey(
        panel[panel["wave"].between(1, _WAVES)],
        noise={"stocks": _NOISE, "bonds": _NOISE},
        seed=settings.seed,
    )
    years = ages[1] - ages[0]
    dollars = _MEDIAN_INCOME * years / seen["income"].median()
    other = other_assets(solution)
    table = seen.drop(columns=["consumption", "bonds", "share", "participates"]).assign(
        income=dollars * seen["income"] / years,
        stocks=dollars * seen["stocks"],
        wealth=dollars * (seen["stocks"] + seen["bonds"] + other),
    )
    note = (
        f"The survey follows {settings.households:,} households for {_WAVES} waves. Stocks and "
        f"bonds are reported with a log error of sd {_NOISE}. Money is scaled so that median "
        f"yearly earnings are {_MEDIAN_INCOME:,}. The model has no houses or cars, so everybody's "
        f"wealth includes {dollars * other:,.0f} of other assets, which keeps it positive and "
        "keeps shares below one."
    )
    source = "Simulated data: a survey of the model nonlinear-earnings, not of real households."
    return _select_and_derive(table, None, Source(source, is_simulated=True), [note])


def _select_and_derive(
    table: pd.DataFrame, life_table: Path | None, source: Source, notes: list[str]
) -> Sample:
    """Filter, and add human wealth, the earnings residual and the share."""
    married, oversample, wage, minimum, transfers = (n if n in table else None for n in _FILTERS)
    selected = est.select_sample(
        table,
        married=married,
        oversample=oversample,
        wage=wage,
        minimum_wage=minimum,
        transfers=transfers,
        demographics=[name for name in (*_DEMOGRAPHICS, "earnings_residual") if name in table],
    )
    numbers = [*list(_NAMES)[1:], *(name for name in _DESCRIBED if name in table)]
    data = selected.data.assign(
        **{name: number_column(selected.data, name) for name in numbers}
    ).sort_values(["household", "wave"])
    if data["wave"].nunique() < _LEAST_WAVES:
        raise lf.InputError(
            f"has {data['wave'].nunique()} waves, but the replication needs {_LEAST_WAVES}.",
            subject="data",
        )
    schooling = "education" if "education" in data else None
    data["human_wealth"] = est.human_wealth(data, life_table=life_table, by=schooling)
    varied = [name for name in _DEMOGRAPHICS if name in data and data[name].nunique() > 1]
    # Numbers enter the rules linearly: a rare category has no rows at the censored low quantiles.
    categories = [f"C({name})" if name == "education" else name for name in varied]
    if "earnings_residual" in data:
        data["log_earnings"] = data["earnings_residual"]
        notes.append("Log earnings net of demographics are the file's earnings_residual.")
    else:
        terms = " + ".join(["C(wave)", "poly(age, 3)", *categories])
        data["log_earnings"] = np.log(data["income"])
        data["log_earnings"] = est.earnings_residuals(data, controls=terms)
        notes.append(f"Log earnings are net of {terms}.")
    data["share"] = data["stocks"] / data["wealth"]
    notes.append(
        "Human wealth is discounted at 2% a year up to age 65, "
        + (f"with survival from {life_table.name}." if life_table else "and nobody dies before.")
    )
    if absent := [name for name in _FILTERS if name not in table]:
        notes.append(f"The filters that need these columns are not applied: {', '.join(absent)}.")
    return Sample(data, selected.counts, source, notes, " + ".join(varied) or None)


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


def printed_and_ours(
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


def description_part(sample: Sample) -> Part:
    """Return Tables 1 to 3 and Figure 2."""
    data = sample.data
    others = [name for name in _DESCRIBED if name in data]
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
    (shown_1, table_1), (shown_2, table_2), (shown_3, table_3) = (
        printed_and_ours(ours, theirs, sample.source.caption(caption))
        for ours, theirs, caption in zip((means, counts, kinds), printed, captions, strict=True)
    )
    charts = [
        Chart(label, title, _by_wealth(cells[name]), is_share=True)
        for label, title, name in (
            ("2a", "Participation", "participation"),
            ("2b", "Participants' risky share", "conditional_share"),
        )
    ]
    filters = f"As Table C1, which goes from 4,304 households to {_PRINTED_HOUSEHOLDS}."
    blocks: list[Block] = [
        *map(Text, sample.notes),
        Table.of(sample.counts, sample.source.caption(filters)),
        shown_1,
        sample.picture(charts, "income quartile", "Means over all waves."),
        shown_2,
        shown_3,
    ]
    files = {"table-1": table_1, "table-2": table_2, "table-3": table_3}
    files["table-C1"] = sample.counts.reset_index()
    findings = _description_findings(means, counts["all"], kinds)
    return sample.part("3. The sample", blocks, findings, files)


def _by_wealth(cells: "pd.Series[float]") -> dict[str, "pd.Series[float]"]:
    table = cells.unstack("wealth_quartile")
    table.index = table.index.astype(int)
    return {f"wealth quartile {quartile}": table[quartile].dropna() for quartile in table}


def _description_findings(
    means: pd.DataFrame, counts: "pd.Series[int]", kinds: pd.DataFrame
) -> list[Finding]:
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
            rises(rates[1:]),
            listed(rates[1:]),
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
