"""Ownership-weighted Euler equations at the size of Semenov (2004), in fresh processes."""

import json
import os
import time
from collections.abc import Iterator
from typing import Any

import lifefolio as lf
from benchmarks.measure import in_fresh_process
from benchmarks.memory import resident_bytes
from benchmarks.table import Row, duration
from lifefolio.estimation.euler.simulator import PROBITS

HOUSEHOLDS = 41_800  # so that the paper's 463,112 growth rates remain after its filter and a lag
RISK_AVERSION = 3.0
CASES = {"two stages with an S-set": 10, "joint estimate": 60}  # seconds


def rows() -> Iterator[Row]:
    measure(4_000, joint=False, traits="few")  # fills Numba's cache
    for case in CASES:
        yield from rows_of(case, in_fresh_process(__name__, EULER_CASE=case))


def rows_of(case: str, found: dict[str, Any]) -> Iterator[Row]:
    name, seconds, peak = f"Euler, {case}", found["seconds"], found["peak"]
    note = f"{found['rates']:,} simulated rates, {'' if found['converged'] else 'NOT '}converged"
    yield Row(name, duration(seconds), note, seconds, " s", CASES[case])
    yield Row(f"{name}: peak memory", f"{peak / 1e6:,.0f} MB", "", peak / 1e9, " GB", 2)
    gap = abs(found["estimate"] - RISK_AVERSION) / found["error"]
    values = f"{found['estimate']:.3f}", f"truth {RISK_AVERSION:g}"
    yield Row(f"{name}: risk aversion", *values, gap, " errors", 4)


def measure(households: int, joint: bool, traits: str = "all") -> dict[str, Any]:
    """Time both stages and their imports, with the largest instrument set that has one lag."""
    panel, returns = lf.simulate_ownership(
        households, seed=1, risk_aversion=RISK_AVERSION, traits=traits
    )
    probit, start = PROBITS[traits], time.perf_counter()
    ownership = lf.estimation.ownership_model(
        f"assets ~ {' + '.join(probit.index)}",
        panel[panel.interview],
        variance=" + ".join(probit.log_sd),
        leads_and_lags="over_64",
    )
    fit = lf.estimation.euler_gmm(
        panel, returns, probability=ownership, instruments=2, joint=joint, trim=0.01
    )
    if not joint:
        fit.s_set()
    return {
        "seconds": time.perf_counter() - start,
        "peak": resident_bytes()[1],
        "rates": fit.nobs,
        "converged": fit.converged,
        "estimate": fit.params["risk_aversion"],
        "error": fit.std_errors["risk_aversion"],
    }


if __name__ == "__main__":
    print(json.dumps(measure(HOUSEHOLDS, joint=os.environ["EULER_CASE"] == "joint estimate")))
