"""What the replication works on: the user's files, and simulations in place of the others."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio.core.streams import Purpose, stream
from lifefolio.replications.czellar_garcia_le_grand.files import Folder
from lifefolio.replications.czellar_garcia_le_grand.settings import (
    PORTFOLIO_FILES,
    Settings,
)
from lifefolio.replications.source import Source

_FACTORS = "F-F_Research_Data_Factors"
_LEAST_QUARTERS = 40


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

    @property
    def log_excess(self) -> "pd.Series[float]":
        """The log of the stock's return over the bond's, by quarter."""
        return log_excess(self.returns)


def log_excess(returns: pd.DataFrame) -> "pd.Series[float]":
    """Return the log of the stock's return over the bond's, by quarter."""
    ratio = (returns["stock_return"] / returns["bond_return"]).to_numpy()
    return pd.Series(np.log(ratio), pd.Index(returns["period"]))


def printed_portfolios() -> pd.DataFrame:
    """Return the appendix's Tables 1 to 5, by set and portfolio."""
    return pd.read_csv(Path(__file__).with_name("printed-portfolios.csv"), index_col=[0, 1])


def gather(path: Path | None, settings: Settings) -> Inputs:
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
    capital = folder.capital_share(settings)
    if capital is None:
        share, words = _simulated_capital_share(quarters, settings), "simulated, as an AR(1)."
    else:
        name = folder.found["labour_share"]
        share, words = _within(capital[0].to_frame(), quarters, name).iloc[:, 0], name + "."
        words += capital[1]
    inputs = Inputs(
        survey=survey,
        extract=extract,
        returns=returns,
        returns_source=source,
        portfolios={
            name: _portfolios(name, folder, survey.returns, quarters, settings)
            for name in settings.portfolio_sets
        },
        capital_share=share,
        capital_source=Source(f"Labour share: {words}", capital is None),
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


def _simulated_capital_share(quarters: pd.PeriodIndex, settings: Settings) -> "pd.Series[float]":
    """Table 1 has no capital share, so this one is unrelated to the rest."""
    gaps = stream(settings.seed, Purpose.SIMULATION, 4).normal(0, 0.005, len(quarters))
    for date in range(1, len(gaps)):
        gaps[date] += 0.97 * gaps[date - 1]
    return pd.Series(0.4 + gaps, quarters)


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
