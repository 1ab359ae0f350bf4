"""The semi-structural model at the paper's settings, and a response, in a fresh process."""

import json
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

import lifefolio as lf
from benchmarks.measure import in_fresh_process
from benchmarks.memory import resident_bytes
from benchmarks.table import Row, duration
from lifefolio.estimation.earnings.process import Canonical, Nonlinear
from lifefolio.estimation.holdings.result import RulesEstimate

HOUSEHOLDS, WAVES, RHO = 900, 6, -0.5
TRUTH = Canonical(0.9, 0.2, 0.45, 0.2, years=2, ages=(25, 61))


def rows() -> Iterator[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.LifefolioWarning)
        fit(iterations=2, sweeps=2).impulse_response(paths=1000)  # fills Numba's cache
    yield from rows_of(in_fresh_process(__name__))


def rows_of(found: dict[str, float]) -> Iterator[Row]:
    name = f"Portfolio rules, 200 x 200 on {HOUSEHOLDS} x {WAVES}"
    verdict = "settled" if found["settled"] else "NOT settled"
    note = f"simulated, {verdict}, rho {found['rho']:.2f} for {RHO}"
    yield Row(f"{name}: time", duration(found["fit"]), note, found["fit"], " s", 300)
    seconds, waves, peak = found["response"], f"{found['waves']} waves", found["peak"]
    yield Row("Impulse response, 250,000 paths", duration(seconds), waves, seconds, " s", 5)
    yield Row("Rules and response: peak memory", f"{peak / 1e6:,.0f} MB", "", peak / 1e9, " GB", 2)


def panel() -> pd.DataFrame:
    """Return households whose lagged lifetime wealth moves participation alone."""
    data, generator = TRUTH.simulate(HOUSEHOLDS, WAVES, seed=1), np.random.default_rng(1)
    eta = data["persistent"].to_numpy().reshape(HOUSEHOLDS, WAVES).T
    luck, u, v, noise = generator.normal(size=(4, WAVES, HOUSEHOLDS))
    human = np.exp(12.5 + eta + noise)
    wealth, share = np.empty((2, WAVES, HOUSEHOLDS))
    wealth[0] = 0.8 * eta[0] + 0.7 * luck[0]  # in logs, less 11
    for wave in range(WAVES):
        last = max(wave - 1, 0)
        if wave:
            wealth[wave] = 0.7 * wealth[last] + 0.4 * eta[last] + 0.5 * luck[wave]
        lifetime = np.log(np.exp(11 + wealth[last]) + human[last])
        index = 0.3 * eta[wave] + 0.6 * wealth[wave] + lifetime - 12.7
        holds = RHO * u[wave] + np.sqrt(1 - RHO**2) * v[wave] < index
        share[wave] = holds * expit(-0.5 + 0.7 * eta[wave] - 0.3 * wealth[wave] + 0.8 * u[wave])
    columns = {"wealth": np.exp(11 + wealth), "share": share, "human_wealth": human}
    return data.assign(**{name: values.T.ravel() for name, values in columns.items()})


def fit(**settings: int) -> RulesEstimate:
    # The true process in the nonlinear one's form, so that it costs what a fitted one would.
    functions = TRUTH.initial, TRUTH.transition, TRUTH.transitory
    process = Nonlinear.from_quantiles(*functions, years=TRUTH.years, ages=TRUTH.ages)
    terms = {"human_wealth": "human_wealth", "controls": "C(wave)", "degrees": (2, 1, 1, 1)}
    return lf.estimation.portfolio_rules(panel(), process, seed=1, **terms, **settings)


def measure(**settings: int) -> dict[str, float]:
    start = time.perf_counter()
    result = fit(**settings)
    fitted = time.perf_counter()
    response = result.impulse_response(age=35, waves=12, paths=250_000)
    found = {"fit": fitted - start, "response": time.perf_counter() - fitted}
    found |= {"settled": result.converged, "rho": result.rho, "waves": len(response) - 1}
    return found | {"peak": resident_bytes()[1]}


if __name__ == "__main__":
    print(json.dumps(measure(iterations=200, sweeps=200)))
