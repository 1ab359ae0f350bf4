"""The nonlinear earnings process at the paper's settings, in a fresh process."""

import json
import time
import warnings
from collections.abc import Iterator

import pandas as pd

import lifefolio as lf
from benchmarks.measure import ROOT, in_fresh_process
from benchmarks.memory import resident_bytes
from benchmarks.table import Row, duration

PSID = ROOT.parent / "shared/data/psid_earnings.csv"


def rows() -> Iterator[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.LifefolioWarning)
        fit(iterations=2, sweeps=2, starts=1)  # fills Numba's cache
    start = time.perf_counter()
    found = in_fresh_process(__name__)
    seconds = time.perf_counter() - start
    name = "Nonlinear earnings, 500 x 200 on 791 x 6"
    source = "PSID" if PSID.exists() else "simulated"
    verdict = "settled" if found["settled"] else "NOT settled"
    yield Row(f"{name}: time", duration(seconds), f"{source}, {verdict}", seconds, " s", 120)
    peak = found["peak"]
    yield Row(f"{name}: peak memory", f"{peak / 1e6:,.0f} MB", "", peak / 1e9, " GB", 2)


def fit(**settings: int) -> bool:
    if PSID.exists():
        data = pd.read_csv(PSID).rename(columns={"person": "household"})
    else:
        data = lf.estimation.Canonical(0.89, 0.23, 0.41, 0.24, years=2).simulate(791, 6, seed=1)
    return lf.estimation.fit_earnings(data, "nonlinear", seed=1, **settings).converged


if __name__ == "__main__":
    print(json.dumps({"settled": fit(iterations=500, sweeps=200), "peak": resident_bytes()[1]}))
