"""The panel that is studied: the user's own, or a survey of the structural model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.estimation.base.columns import number_column
from lifefolio.replications.charts import Chart, chart_tables, picture
from lifefolio.replications.findings import Finding
from lifefolio.replications.folder import ENDINGS, DataFolder, about
from lifefolio.replications.galvez.settings import LAST_AGE, Settings
from lifefolio.replications.galvez.structural import other_assets
from lifefolio.replications.result import Part
from lifefolio.replications.source import Source
from lifefolio.report.page import Block, Picture

_NAMES = {
    "household": ("household", "person"),
    "wave": ("wave", "year"),
    "age": ("age",),
    "income": ("income", "labor_income"),
    "wealth": ("wealth", "total_assets"),
    "stocks": ("stocks",),
}
DESCRIBED = ("liquid_wealth", "direct_stocks", "years_of_education")
"""Optional columns that only Tables 1 and 3 use."""
_DEMOGRAPHICS = ("education", "family_size", "children")
_FILTERS = ("married", "oversample", "wage", "minimum_wage", "transfers")
_WAVES, _LEAST_WAVES, _NOISE = 6, 4, 0.2
_MEDIAN_INCOME = 76_000  # of the PSID extract, in dollars of 2000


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
        charts: Sequence[Chart],
        findings: Sequence[Finding],
        tables: Mapping[str, pd.DataFrame] | None = None,
    ) -> Part:
        """Return a section that opens with the source, with a file for each chart."""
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
    with about(path):
        return _prepared(table, files.find("life_table"), Source(f"Data: {path.name}."), [])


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
    return _prepared(table, None, Source(source, is_simulated=True), [note])


def _prepared(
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
    numbers = [*list(_NAMES)[1:], *(name for name in DESCRIBED if name in table)]
    data = selected.data.assign(
        **{name: number_column(selected.data, name) for name in numbers}
    ).sort_values(["household", "wave"])
    if data["wave"].nunique() < _LEAST_WAVES:
        raise lf.InputError(
            f"data has {data['wave'].nunique()} waves, but the replication needs {_LEAST_WAVES}."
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
