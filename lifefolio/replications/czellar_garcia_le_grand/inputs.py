"""What the replication works on: the user's files, and simulations in place of the others."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.base.checks import naming, number_column
from lifefolio.estimation.base.returns import Returns
from lifefolio.replications.folder import DataFolder, with_columns
from lifefolio.replications.result import Source

PORTFOLIO_FILES = {  # in the order of the appendix's tables
    "Size/BM": "25_Portfolios_5x5",
    "REV": "10_Portfolios_Prior_60_13",
    "Size/INV": "25_Portfolios_ME_INV_5x5",
    "Size/OP": "25_Portfolios_ME_OP_5x5",
    "IND": "10_Industry_Portfolios",
}
_PANEL = ("household", "period", "consumption", "income")
_LEAST_INDEX = 80  # a labour share in percent stays below it, and an index reaches it
_FACTORS = "F-F_Research_Data_Factors"
_LEAST_QUARTERS = 40


@dataclass(frozen=True)
class Settings:
    """The sizes of simulations, by default the paper's, and two facts that no file holds."""

    households: int = 179_964  # of a simulated panel
    quarters: tuple[str, str] = ("1984Q1", "2017Q1")  # first and last, unless a panel sets them
    portfolio_sets: tuple[str, ...] = tuple(PORTFOLIO_FILES)
    pricing_bootstrap: int = 1_000
    labour_share_base: float = 0.565  # the share at which an index of it is 100
    cex_prices: float = 1.375  # consumer prices of 2014 over those of 2000
    seed: int = 1


class Folder(DataFolder):
    """The user's files. Each reader returns None if its file is not there."""

    def returns(self) -> pd.DataFrame | None:
        """Return gross stock and bond returns, on a calendar without holes."""
        table = self._table("returns", ["period", "stock_return", "bond_return"])
        if table is None:
            return None
        checked = Returns.of(table)
        columns = {"stock_return": checked.stock, "bond_return": checked.bond}
        return pd.DataFrame({"period": checked.periods, **columns})

    def panel(self) -> pd.DataFrame | None:
        """Return the panel to be fitted, which is already in the paper's units."""
        return self._table("panel", _PANEL)

    def cex(self, settings: Settings) -> pd.DataFrame | None:
        """Return an extract in current dollars a household, put into the paper's units."""
        table = self._table("cex_panel", [*_PANEL, "family_size"])
        if table is None:
            return None
        if (table["family_size"] < 1).any():
            raise lf.InputError(f"{self.found['cex_panel']}: family_size must be at least 1.")
        unit = 10_000 * settings.cex_prices * table["family_size"]
        quarterly_income = table["income"] / 4
        return table.assign(consumption=table["consumption"] / unit, income=quarterly_income / unit)

    def series(self, name: str, index: str = "period") -> "pd.Series[float] | None":
        """Return the column that has its file's name, in the order of `index`."""
        table = self._table(name, [index, name])
        if table is None:
            return None
        file, labels = self.found[name], table[index]
        if index == "year":
            if not labels.isin(range(1000, 3000)).all():
                raise lf.InputError(f"{file}: year must hold a year, such as 1989, in each row.")
            labels = labels.astype(int)
        if labels.duplicated().any():
            twice = labels[labels.duplicated()].iloc[0]
            raise lf.InputError(f"{file} has two rows for {twice}. Keep one.")
        return pd.Series(table[name].to_numpy(float), pd.Index(labels), name=name).sort_index()

    def consumption(self) -> "pd.Series[float] | None":
        """Return the level of consumption per head."""
        levels = self.series("consumption")
        if levels is not None and levels.min() <= 0:
            raise lf.InputError(
                f"{self.found['consumption']} holds {levels.min():g} in {levels.idxmin()}. Give "
                "levels of consumption per head, not logs or growth rates."
            )
        return levels

    def stockholding(self) -> "pd.Series[float] | None":
        """Return a survey's share of households with stocks, in the years that have one."""
        shares = self.series("stockholding", index="year")
        if shares is not None and not shares.dropna().between(0, 1).all():
            raise lf.InputError(
                f"{self.found['stockholding']} runs from {shares.min():g} to {shares.max():g}. "
                "Give shares between 0 and 1, such as 0.49."
            )
        return None if shares is None else shares.dropna()

    def capital_share(self, settings: Settings) -> "tuple[pd.Series[float], str] | None":
        """Return one less the labour share, and what was assumed about its level."""
        labour = self.series("labour_share")
        if labour is None:
            return None
        if labour.max() < 1:
            return est.capital_share(labour), ""
        if labour.min() <= 0 or not _LEAST_INDEX < labour.max() < 2 * _LEAST_INDEX:
            raise lf.InputError(
                f"{self.found['labour_share']} runs from {labour.min():g} to {labour.max():g}. "
                "Give a share, such as 0.57, or an index near 100. Divide a percentage by 100."
            )
        base = settings.labour_share_base
        note = f" It is read as an index, with 100 for a share of {base:g}, which is an assumption."
        return est.capital_share(labour, base_level=base), note

    def french(self, stem: str) -> pd.DataFrame | None:
        """Return the first table of one of French's files, from the folder or its `french`."""
        names = {f"{stem}{ending}".lower() for ending in (".csv", "_csv.zip", ".zip")}
        for folder in (self.path / "french", self.path) if self.path else ():
            for path in sorted(folder.glob("*")):
                if path.name.lower() in names:
                    self.found[stem] = path.name
                    return lf.read_french(path, frequency="quarterly")
        return None

    def _table(self, stem: str, columns: Sequence[str]) -> pd.DataFrame | None:
        path = self.find(stem, ("", "_quarterly"))
        if path is None:
            return None
        table = with_columns(_read(path, stem), path, columns)
        with naming(str(path)):
            return table.assign(period=_quarters(table["period"])) if "period" in columns else table


def _read(path: Path, stem: str) -> pd.DataFrame:
    """An index such as 98,992 could have a mark of thousands, but a labour share has none."""
    try:
        return lf.read_table(path)
    except lf.InputError:
        for mark in ".," if stem == "labour_share" else "":
            with suppress(lf.InputError):
                table = lf.read_table(path, decimal=mark)
                if number_column(table, stem, missing=True).max() < 1000:
                    return table
        raise


def _quarters(periods: pd.Series) -> pd.Series:
    if periods.dtype.kind == "M":
        periods = periods.dt.to_period("Q")
    if periods.dtype != pd.PeriodDtype("Q") or periods.hasnans:
        reason = "column period must hold a quarter, such as 2014Q1, in each row."
        raise lf.InputError(reason, where="data")
    return periods


class Survey(NamedTuple):
    """A panel in the paper's units, and the returns that its households met."""

    panel: pd.DataFrame
    returns: pd.DataFrame
    source: Source


class Portfolios(NamedTuple):
    """Net returns by quarter."""

    returns: pd.DataFrame
    bond: "pd.Series[float]"
    source: Source


@dataclass(frozen=True, eq=False)
class Inputs:
    """`survey` is fitted. `extract` is too short for that. `returns` may come without either."""

    survey: Survey
    extract: Survey | None
    returns: pd.DataFrame
    returns_source: Source
    portfolios: Mapping[str, Portfolios]
    capital_share: "pd.Series[float]"
    capital_source: Source
    consumption: "pd.Series[float] | None"
    stockholding: "pd.Series[float] | None"
    files: Mapping[str, str]


def log_excess(returns: pd.DataFrame) -> "pd.Series[float]":
    """Return the log of the stock's return over the bond's, by quarter."""
    ratio = (returns["stock_return"] / returns["bond_return"]).to_numpy()
    return pd.Series(np.log(ratio), pd.Index(returns["period"]))


def printed_portfolios() -> pd.DataFrame:
    """Return the appendix's Tables 1 to 5, by set and portfolio."""
    return pd.read_csv(Path(__file__).with_name("printed-portfolios.csv"), index_col=[0, 1])


def read_inputs(path: Path | None, settings: Settings) -> Inputs:
    """Read every file before any long work, and simulate at Table 1 what is not there."""
    folder = Folder(path)
    market, panel, cex = folder.returns(), folder.panel(), folder.cex(settings)
    if market is None and (panel is not None or cex is not None):
        raise lf.InputError(
            f"{path} has a panel but no returns.csv, and simulated returns would not be those that "
            "its households met. Add it, with period, stock_return and bond_return."
        )
    first, last = settings.quarters
    if panel is not None:
        first, last = panel["period"].min(), panel["period"].max()
    quarters = pd.period_range(first, last, freq="Q", name="period")
    if len(quarters) < _LEAST_QUARTERS:
        name = folder.found.get("panel", "settings.quarters")
        raise lf.InputError(
            f"{name} spans {len(quarters)} quarters, {_span(quarters)}, but the "
            f"replication's fits need {_LEAST_QUARTERS}: they learn from how growth moves with "
            "returns over time. A shorter panel can be given as cex_panel.csv."
        )
    extract = None
    if market is None:
        survey = _simulated_survey(quarters, settings)
        returns, source = survey.returns, Source("Returns: simulated at Table 1.", True)
    else:
        name = folder.found["returns"]
        returns = _within(market.set_index("period"), quarters, name).reset_index()
        source = Source(f"Returns: {name}, {_span(pd.Index(returns['period']))}.")
        if panel is None:
            survey = _simulated_survey(quarters, settings)
        else:
            survey = Survey(panel, market, Source(f"Panel: {folder.found['panel']}.").plus(source))
        if cex is not None:
            text = (
                f"Panel: {folder.found['cex_panel']}, {_span(pd.Index(cex['period']))}, per head "
                f"and quarter, at prices {settings.cex_prices:g} times those of 2000. "
                f"Returns: {name}."
            )
            extract = Survey(cex, market, Source(text))
    capital_share, capital_source = _capital_share(folder, quarters, settings)
    inputs = Inputs(
        survey=survey,
        extract=extract,
        returns=returns,
        returns_source=source,
        portfolios={
            name: _portfolios(name, folder, survey.returns, quarters, settings)
            for name in settings.portfolio_sets
        },
        capital_share=capital_share,
        capital_source=capital_source,
        consumption=folder.consumption(),
        stockholding=folder.stockholding(),
        files=folder.found,
    )
    if path is not None and not folder.found:
        raise lf.InputError(
            f"{path} has none of returns.csv, panel.csv, labour_share.csv and French's files, such "
            "as 25_Portfolios_5x5.CSV. Name the folder that has them, or leave out --data."
        )
    return inputs


def _span(periods: "pd.Index[Any]") -> str:
    return f"{periods.min()} to {periods.max()}"


def _plain(name: str) -> str:
    """The appendix's "Loprior" is French's "Lo PRIOR"."""
    return "".join(name.lower().split())


def _within(table: pd.DataFrame, quarters: pd.PeriodIndex, name: str) -> pd.DataFrame:
    kept = table[table.index.isin(quarters)]
    if (count := len(kept.dropna())) < _LEAST_QUARTERS:
        raise lf.InputError(
            f"{name} covers {count} of the {len(quarters)} quarters studied, {_span(quarters)}, "
            f"but {_LEAST_QUARTERS} are needed. The quarters are those of panel.csv, if it is "
            "there."
        )
    return kept


def _simulated_survey(quarters: pd.PeriodIndex, settings: Settings) -> Survey:
    tables = lf.simulate_economy(
        lf.load_economy(), settings.households, len(quarters), seed=settings.seed
    )
    panel, returns = (one.assign(period=quarters[one["period"].to_numpy() - 1]) for one in tables)
    text = f"Panel: {settings.households:,} households and their returns, simulated at Table 1."
    return Survey(panel, returns, Source(text, True))


def _capital_share(
    folder: Folder, quarters: pd.PeriodIndex, settings: Settings
) -> "tuple[pd.Series[float], Source]":
    """Table 1 has no capital share, so a simulated one is unrelated to the rest."""
    if given := folder.capital_share(settings):
        (share, assumption), name = given, folder.found["labour_share"]
        share = _within(share.to_frame(), quarters, name).iloc[:, 0]
        return share, Source(f"Labour share: {name}.{assumption}")
    gaps = stream(settings.seed, Purpose.SIMULATION, 4).normal(0, 0.005, len(quarters))
    for date in range(1, len(gaps)):
        gaps[date] += 0.97 * gaps[date - 1]
    return pd.Series(0.4 + gaps, quarters), Source("Labour share: simulated, as an AR(1).", True)


def _portfolios(
    name: str, folder: Folder, market: pd.DataFrame, quarters: pd.PeriodIndex, settings: Settings
) -> Portfolios:
    stem = PORTFOLIO_FILES[name]
    given, labels = folder.french(stem), printed_portfolios().loc[name].index
    if given is None:
        market = market[market["period"].isin(quarters)]
        generator = stream(settings.seed, Purpose.SIMULATION, 5, list(PORTFOLIO_FILES).index(name))
        logs = np.outer(log_excess(market), generator.uniform(0.7, 1.5, len(labels)))
        logs += generator.normal(0, 0.02, logs.shape)
        bond = market.set_index("period")["bond_return"]
        returns = pd.DataFrame(np.exp(logs), bond.index, labels).mul(bond, axis=0) - 1
        text = "Portfolios: simulated, as multiples of the panel's market return with noise."
        return Portfolios(returns, bond - 1, Source(text, True))
    factors = folder.french(_FACTORS)
    if factors is None or "RF" not in factors:
        raise lf.InputError(
            f"{folder.found[stem]} is in nominal terms and needs the bill's return, RF. Put "
            f"{_FACTORS}.CSV beside it."
        )
    columns = {_plain(column): column for column in given.columns}
    if absent := [label for label in labels if _plain(label) not in columns]:
        raise lf.InputError(
            f"{folder.found[stem]} has no portfolio called {absent[0]}. Download it again."
        )
    given = given[[columns[_plain(label)] for label in labels]]
    bond = _within(factors, quarters, folder.found[_FACTORS])["RF"]
    returns = _within(given, pd.PeriodIndex(bond.index), folder.found[stem])
    text = f"Portfolios: Kenneth French's, value-weighted, {_span(returns.index)}."
    return Portfolios(returns, bond[returns.index], Source(text))
