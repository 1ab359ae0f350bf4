"""The limited-participation estimate at the paper's size, in a fresh process."""

import json
import time
import warnings
from collections.abc import Iterator
from typing import Any

import lifefolio as lf
from benchmarks.measure import in_fresh_process
from benchmarks.memory import resident_bytes
from benchmarks.table import Row, duration

HOUSEHOLDS, GROWTH = 179_964, 4
TRUTH = lf.load_economy("czellar-garcia-le-grand")
# Standard errors from Table 1 of Czellar, Garcia and Le Grand (2022).
PRINTED = {
    "income_intercept": 0.0005,
    "income_persistence": 0.0003,
    "income_sd": 0.0003,
    "stock_slope": 0.0155,
    "bond_slope": 0.7117,
}


def rows() -> Iterator[Row]:
    fit(5_000)  # fills Numba's cache
    yield from rows_of(in_fresh_process(__name__))


def rows_of(found: dict[str, Any]) -> Iterator[Row]:
    name, seconds, peak = "Limited participation", found["first"], found["peak"]
    note = f"{found['rows']:,} simulated rows, {'' if found['converged'] else 'NOT '}converged"
    yield Row(f"{name}: first fit", duration(seconds), note, seconds, " s", 120)
    yield Row(f"{name}: peak memory", f"{peak / 1e6:,.0f} MB", "", peak / 1e9, " GB", 2)
    small, large = found["warm"], found["large"]
    times = duration(large), f"warm fit {duration(small)}"
    yield Row(f"{name}: {GROWTH} times the rows", *times, large / small, "x", 1.25 * GROWTH)
    truth, params = TRUTH.params, found["params"]
    for key, error in PRINTED.items():
        values = f"{params[key]:.5g}", f"truth {truth[key]:g}"
        yield Row(f"{name}: {key}", *values, abs(params[key] - truth[key]) / error, " errors", 4)
    for kind in "bs":
        ours, true = (each[f"sigma_{kind}"] / each[f"gamma_{kind}"] for each in (params, truth))
        values = f"{ours:.4f}", f"truth {true:.4f}"
        yield Row(
            f"{name}: sigma_{kind}/gamma_{kind}", *values, 100 * abs(ours / true - 1), "%", 10
        )


def fit(households: int) -> tuple["lf.estimation.LimitedEstimate", float]:
    panel, returns = lf.simulate_economy(TRUTH, households=households, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.LifefolioWarning)
        start = time.perf_counter()
        result = lf.estimation.limited_participation(panel, returns, seed=1)
    return result, time.perf_counter() - start


def measure(households: int) -> dict[str, Any]:
    result, first = fit(households)
    found = {"first": first, "peak": resident_bytes()[1], "params": result.params.to_dict()}
    found |= {"rows": result.nobs, "converged": result.converged}
    return found | {"warm": fit(households)[1], "large": fit(GROWTH * households)[1]}


if __name__ == "__main__":
    print(json.dumps(measure(HOUSEHOLDS)))
