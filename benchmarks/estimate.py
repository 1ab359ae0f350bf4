"""Three parameters from 10,000 lives, from wide bounds and a wrong start, in a fresh process."""

import json
import time
import warnings
from collections.abc import Iterator

import lifefolio as lf
from benchmarks.measure import in_fresh_process
from benchmarks.memory import resident_bytes
from benchmarks.table import Row, duration

HOUSEHOLDS = 10_000
GAMMA, BETA, COST = "preferences.risk_aversion", "preferences.discount_factor", "costs.per_period"
BOUNDS = {GAMMA: (1.5, 20), BETA: (0.7, 1), COST: (0, 0.1)}
TRUTH = {GAMMA: 5, BETA: 0.9, COST: 0.04}
WRONG = {GAMMA: 12.0, BETA: 0.98, COST: 0.005}


def rows() -> Iterator[Row]:
    recover(300, households=300, searches=1, max_steps=1)  # fills Numba's cache
    start = time.perf_counter()
    found = in_fresh_process(__name__)
    seconds = time.perf_counter() - start
    name = f"Estimate from {HOUSEHOLDS:,} lives"
    yield Row(f"{name}: time", duration(seconds), f"{found['trials']} trials", seconds, " s", 60)
    yield Row(
        f"{name}: peak memory", f"{found['peak'] / 1e6:,.0f} MB", "", found["peak"] / 1e9, " GB", 2
    )
    for key, (truth, estimate, error) in found["estimates"].items():
        miss = abs(estimate - truth) / error if found["converged"] else float("inf")
        cells = f"{estimate:.4g} ({error:.2g})", f"truth {truth:g}"
        yield Row(f"{name}: error in {key.partition('.')[2]}", *cells, miss, " s.e.", 3)


def recover(lives: int, **options: int) -> dict[str, object]:
    model = lf.load_model("cocco-gomes-maenhout").replace(TRUTH)
    data = lf.simulate_panel(lf.solve(model), households=lives, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if options else "default", lf.LifefolioWarning)
        result = lf.estimation.indirect_inference(
            model.replace(WRONG), data, BOUNDS, start=WRONG, **options
        )
    estimates = {
        key: (model.get(key), result.params[key], result.std_errors[key]) for key in BOUNDS
    }
    return {"estimates": estimates, "converged": result.converged, "trials": result.evaluations}


if __name__ == "__main__":
    print(json.dumps(recover(HOUSEHOLDS) | {"peak": resident_bytes()[1]}))
