"""What the replication works on: the user's panel and returns, or else simulated ones."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio.estimation.base.columns import household_codes
from lifefolio.estimation.base.consumption import previous_rows
from lifefolio.estimation.base.periods import distinct_periods
from lifefolio.estimation.base.returns import Returns
from lifefolio.estimation.study.run import row_names
from lifefolio.replications.folder import DataFolder, about, with_columns
from lifefolio.replications.semenov.printed import MOMENTS, ONES, PROBITS
from lifefolio.replications.semenov.settings import Settings
from lifefolio.replications.source import Source

TERMS = [term for term in PROBITS.index[1:] if not term.startswith("log_sd:")]
_VARIANCE = [term.removeprefix("log_sd:") for term in PROBITS.index if term.startswith("log_sd:")]
_PANEL = ("household", "period", "consumption", "assets")
_EXTRACT = (*_PANEL[:3], "stocks", "family_size", "age", "education", "income")
_AGES = {
    "age_35_44": (35, 45),
    "age_45_54": (45, 55),
    "age_55_64": (55, 65),
    "age_65_up": (65, np.inf),
}
_ADULT_AGES = (19, 75)
_SOME_COLLEGE = 13  # in the CEX's codes, where 0 is no school
_LARGEST_LOG_INCOME = 30


@dataclass(frozen=True, eq=False)
class Inputs:
    """The panel is in order of household and period. Its `assets` are empty between reports."""

    panel: pd.DataFrame
    returns: pd.DataFrame | None
    source: Source

    @property
    def reports(self) -> pd.DataFrame:
        """The rows that report assets."""
        return self.panel[self.panel["assets"].notna()]

    @property
    def terms(self) -> list[str]:
        """The paper's terms that the panel has, and that vary among the reports."""
        reports = self.reports
        return [term for term in TERMS if term in reports and reports[term].nunique() > 1]

    @property
    def variance(self) -> str | None:
        """Those of them that the paper has in the variance."""
        return " + ".join(term for term in _VARIANCE if term in self.terms) or None


def gather(path: Path | None, settings: Settings) -> Inputs:
    """Read every file before any long work."""
    if path is None:
        return _simulated(settings)
    folder = DataFolder(path)
    if file := folder.find("panel", ("", "_monthly", "_quarterly")):
        panel, text = _panel(file), f"Panel: {file.name}, without survey weights."
    elif file := folder.find("cex_panel"):
        panel, text = _extract(file)
    else:
        raise lf.InputError(
            f"{path} has neither panel.csv nor cex_panel.csv. Add one, or leave out --data for a "
            "simulated panel."
        )
    with about(file):
        panel = _in_order(_with_age_groups(panel))
        _check_traits(panel)
    # A folder may hold returns of two frequencies.
    is_quarterly = panel["period"].dtype == pd.PeriodDtype("Q")
    returns = None
    if file := folder.find("returns", ("_quarterly" if is_quarterly else "_monthly", "")):
        returns, text = _returns(file), f"{text} Returns: {file.name}."
    return Inputs(panel, returns, Source(text))


def _simulated(settings: Settings) -> Inputs:
    panel, returns = lf.simulate_ownership(
        settings.households,
        settings.periods,
        settings.seed,
        risk_aversion=settings.risk_aversion,
        discount_factor=settings.discount_factor,
    )
    panel["assets"] = panel["assets"].where(panel["interview"])
    text = (
        "Panel and returns: simulated. Ownership follows Table II's column SDD, and every "
        f"household's Euler equations hold at γ = {settings.risk_aversion:g} and "
        f"δ = {settings.discount_factor:g}."
    )
    return Inputs(panel[[*_PANEL, "age", *TERMS]], returns, Source(text, True))


def _read(path: Path) -> pd.DataFrame:
    """Return a table whose periods are named `period`, and whose rows are as in the file."""
    table = lf.read_table(path)
    table.index = row_names(table)
    table.attrs = {}  # pandas copies them at every step
    for name in ("quarter", "month"):
        if "period" not in table:
            table = table.rename(columns={name: "period"})
    return table


def _panel(path: Path) -> pd.DataFrame:
    table = _read(path)
    columns = [*_PANEL, *(name for name in ("age", *TERMS) if name in table)]
    return with_columns(table, path, columns)[columns]


def _extract(path: Path) -> tuple[pd.DataFrame, str]:
    """Return the paper's columns from a household's totals, and the words for that."""
    table = with_columns(_read(path), path, _EXTRACT)
    if (table["family_size"] < 1).any():
        raise lf.InputError(f"{path}: family_size must be at least 1.")
    school = table["education"]
    if not school.dropna().isin([0, *range(10, 18)]).all():
        raise lf.InputError(f"{path}: education must hold the CEX's codes: 0, and 10 to 17.")
    columns = {
        "consumption": table["consumption"] / table["family_size"],
        "assets": table["stocks"],
        "members": table["family_size"],
        "log_income": np.log(table["income"].where(table["income"] > 0)),
        # Too few never went to school for high_school to have a base of its own.
        "college": (school >= _SOME_COLLEGE).astype(float).where(school.notna()),
    }
    kept = table["age"].between(*_ADULT_AGES)
    text = (
        f"Panel: {path.name}, the {kept.sum():,} of {len(table):,} rows at ages 19 to 75, without "
        "survey weights. Consumption is per head, and no amount is deflated."
    )
    return table[["household", "period", "age"]].assign(**columns)[kept], text


def _returns(path: Path) -> pd.DataFrame:
    table = with_columns(_read(path), path, ["period", "stock_return", "bond_return"])
    try:
        Returns.of(table)
    except lf.InputError as error:
        raise lf.InputError(f"{path}{str(error).removeprefix('returns')}") from None
    return table


def _with_age_groups(panel: pd.DataFrame) -> pd.DataFrame:
    if "age" not in panel:
        return panel
    age = panel["age"]
    groups = {
        name: age.between(*ends, inclusive="left").astype(float).where(age.notna())
        for name, ends in _AGES.items()
        if name not in panel
    }
    return panel.assign(**groups)


def _in_order(panel: pd.DataFrame) -> pd.DataFrame:
    """Sort the rows, and refuse repeated ones. Dates three months apart become quarters."""
    if panel.empty:
        raise lf.InputError("data has no usable row.")
    codes, labels = distinct_periods(panel)
    if isinstance(labels, pd.DatetimeIndex):
        steps = np.diff(np.unique(labels.to_period("M").astype("int64")))
        if steps.size and steps.min() == 3:
            labels = labels.to_period("Q")
    households, places = household_codes(panel), np.asarray(labels.astype("int64"))[codes]
    previous_rows(panel, households, places)
    return panel.assign(period=labels[codes]).iloc[np.lexsort((places, households))]


def _check_traits(panel: pd.DataFrame) -> None:
    """Refuse other units, whose coefficients would stand beside the printed ones as if alike."""
    for name in panel.columns.intersection([*ONES, *MOMENTS.index]):
        values = panel[name].dropna()
        if name in ONES:
            wrong, needed = values[~values.isin([0, 1])], "0 or 1"
        elif name == "log_income":
            wrong, needed = values[values > _LARGEST_LOG_INCOME], "the log of yearly income"
        else:
            wrong, needed = values[values < 0], "0 or more, or nothing if it is unknown"
        if len(wrong):
            raise lf.InputError(
                f"data: column {name} holds {wrong.iloc[0]:g} in row {wrong.index[0]}, "
                f"but must hold {needed}."
            )
