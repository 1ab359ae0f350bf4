"""What the replication works on: the user's panel and returns, or else simulated ones."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio.estimation.base.checks import household_codes, naming
from lifefolio.estimation.base.panel import distinct_periods, ordinals
from lifefolio.estimation.base.returns import Returns, period_order
from lifefolio.estimation.study.study_file import row_names
from lifefolio.replications.folder import DataFolder, with_columns
from lifefolio.replications.result import Source

# The paper's printed numbers also say which traits a panel may have.
TABLE_1A = pd.DataFrame(
    [
        (46.12, 14.76, 0.26, -1.08, 34, 44, 59),
        (2.79, 1.56, 1.14, 2.40, 2, 2, 4),
        (10.35, 0.86, -1.13, 3.74, 9.88, 10.48, 10.94),
        (1.51, 1.02, 0.74, 1.58, 1, 1, 2),
        (0.81, 1.17, 1.59, 3.05, 0, 0, 2),
        (0.24, 0.55, 2.26, 4.36, 0, 0, 0),
        (1.38, 1.00, 1.21, 5.31, 1, 1, 2),
    ],
    pd.Index(
        ["age", "members", "log_income", "earners", "children", "over_64", "autos"], name="trait"
    ),
    ["mean", "sd", "skewness", "kurtosis", "q1", "median", "q3"],
)
OBSERVATIONS = 75_992
TABLE_1B = {
    "reported": 14_066, "age_35_44": 18_249, "age_45_54": 13_408, "age_55_64": 11_995,
    "age_65_up": 11_845, "high_school": 38_943, "college": 36_770, "married": 46_917,
    "european": 26_681, "spanish": 5_089, "afro_american": 7_593, "white": 64_863, "black": 8_345,
    "male": 51_247, "homeowner": 52_060, "has_earner": 64_542, "couple": 45_865,
}  # fmt: skip

COEFFICIENTS = pd.read_csv(Path(__file__).with_name("printed-probits.csv"), index_col="term")
"""Tables II and IV: a column of estimates, and one of their errors, for each model."""

TERMS = [term for term in COEFFICIENTS.index[1:] if not term.startswith("log_sd:")]
_VARIANCE = [
    term.removeprefix("log_sd:") for term in COEFFICIENTS.index if term.startswith("log_sd:")
]
_COLUMNS = ("household", "period", "consumption", "assets")
_CEX_COLUMNS = (*_COLUMNS[:3], "stocks", "family_size", "age", "education", "income")
_AGES = {
    "age_35_44": (35, 45),
    "age_45_54": (45, 55),
    "age_55_64": (55, 65),
    "age_65_up": (65, np.inf),
}
_ADULT_AGES = (19, 75)
_SOME_COLLEGE = 13  # in the CEX's codes, where 0 is no school
_LARGEST_LOG_INCOME = 30


@dataclass(frozen=True)
class Settings:
    """What is simulated, and the paper's choices. Only the true γ and δ are not the paper's."""

    households: int = 41_530  # leaves the paper's 463,112 growth rates after its filter
    periods: int = 200
    risk_aversion: float = 3.0
    discount_factor: float = 0.99
    seed: int = 1
    threshold: float = 0.0  # the assets above which a household is a holder
    leads_and_lags: tuple[str, ...] = ("over_64",)
    trim: float = 0.01
    instrument_sets: tuple[int, ...] = (1, 2, 3, 4)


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


def read_inputs(path: Path | None, settings: Settings) -> Inputs:
    """Read every file before any long work, or without a folder simulate the paper's panel."""
    if path is None:
        return _simulated(settings)
    folder = DataFolder(path)
    if file := folder.find("panel", ("", "_monthly", "_quarterly")):
        panel, text = _panel(file), f"Panel: {file.name}, without survey weights."
    elif file := folder.find("cex_panel"):
        panel, text = _cex_panel(file)
    else:
        raise lf.InputError(
            f"{path} has neither panel.csv nor cex_panel.csv. Add one, or leave out --data for a "
            "simulated panel."
        )
    with naming(str(file)):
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
    return Inputs(panel[[*_COLUMNS, "age", *TERMS]], returns, Source(text, True))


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
    columns = [*_COLUMNS, *(name for name in ("age", *TERMS) if name in table)]
    return with_columns(table, path, columns)[columns]


def _cex_panel(path: Path) -> tuple[pd.DataFrame, str]:
    """Return the paper's columns from a household's totals, and the words for that."""
    table = with_columns(_read(path), path, _CEX_COLUMNS)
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
    with naming(str(path), instead_of="returns"):
        Returns.of(table)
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
        raise lf.InputError("has no usable row.", subject="data")
    codes, labels = distinct_periods(panel)
    if isinstance(labels, pd.DatetimeIndex):
        steps = np.diff(np.unique(labels.to_period("M").astype("int64")))
        if steps.size and steps.min() == 3:
            labels = labels.to_period("Q")
    order = period_order(panel, household_codes(panel), ordinals(labels)[codes]).order
    return panel.assign(period=labels[codes]).iloc[order]


def _check_traits(panel: pd.DataFrame) -> None:
    """Refuse other units, whose coefficients would stand beside the printed ones as if alike."""
    for name in panel.columns.intersection([*TABLE_1B, *TABLE_1A.index]):
        values = panel[name].dropna()
        if name in TABLE_1B:
            wrong, needed = values[~values.isin([0, 1])], "0 or 1"
        elif name == "log_income":
            wrong, needed = values[values > _LARGEST_LOG_INCOME], "the log of yearly income"
        else:
            wrong, needed = values[values < 0], "0 or more, or nothing if it is unknown"
        if len(wrong):
            raise lf.InputError(
                f"column {name} holds {wrong.iloc[0]:g} in row {wrong.index[0]}, "
                f"but must hold {needed}.",
                where="data",
            )
