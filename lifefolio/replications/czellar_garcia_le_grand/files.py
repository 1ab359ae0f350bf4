"""The files of the user's folder. Each reader returns None if its file is not there."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.estimation.base.columns import number_column
from lifefolio.estimation.base.returns import Returns
from lifefolio.replications.czellar_garcia_le_grand.settings import Settings
from lifefolio.replications.folder import DataFolder, about, with_columns

_PANEL = ("household", "period", "consumption", "income")
_LEAST_INDEX = 80  # a labour share in percent stays below it, and an index reaches it


class Folder(DataFolder):
    """Reads on request."""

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
        return table.assign(
            consumption=table["consumption"] / unit, income=table["income"] / 4 / unit
        )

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
        with about(path):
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
        raise lf.InputError("data: column period must hold a quarter, such as 2014Q1, in each row.")
    return periods
