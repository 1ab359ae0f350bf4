"""Volatility and Euler conditions for the 95 portfolios of Czellar, Garcia and Le Grand."""

import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import lifefolio as lf
from benchmarks.measure import ROOT
from benchmarks.table import Row, duration

FRENCH = ROOT.parent / "shared/data/french"
FACTORS = "F-F_Research_Data_Factors.CSV"
SETS = {
    "Size/BM": "25_Portfolios_5x5.CSV",
    "REV": "10_Portfolios_Prior_60_13.CSV",
    "Size/INV": "25_Portfolios_ME_INV_5x5.CSV",
    "Size/OP": "25_Portfolios_ME_OP_5x5.CSV",
    "IND": "10_Industry_Portfolios.CSV",
}


def rows() -> Iterator[Row]:
    for name in (FACTORS, *SETS.values()):
        if not (FRENCH / name).exists():
            print(f"Skipped portfolios: ../shared/data/french/{name} is absent", file=sys.stderr)
            return
    economy = lf.load_economy("czellar-garcia-le-grand")
    lf.estimation.filter_volatility([0.01, 0.02], economy)  # fills Numba's cache
    start = time.perf_counter()
    fits = lf.estimation.euler_portfolios(economy, excess_returns()).drop_duplicates("portfolio")
    seconds = time.perf_counter() - start
    name, failed = f"{len(fits)} portfolios", int((~fits["converged"]).sum())
    note = "133 quarters, one core"
    yield Row(f"{name} read, fitted, tested", duration(seconds), note, seconds, " s", 120, 15)
    yield Row(f"{name}: fits not converged", str(failed), "", failed, "", 0)


def excess_returns() -> pd.DataFrame:
    """Return each portfolio's quarterly log return over the bill's, 1984Q1 to 2017Q1."""

    def logs(name: str) -> pd.DataFrame:
        net = lf.read_french(FRENCH / name, frequency="quarterly")
        return np.log1p(net.loc["1984Q1":"2017Q1"])

    bill = logs(FACTORS)["RF"]
    sets = [logs(file).add_prefix(f"{name} ") for name, file in SETS.items()]
    return pd.concat(sets, axis=1).sub(bill, axis=0)
