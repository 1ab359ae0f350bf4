"""The wait of a new user, while Numba loads and compiles."""

import json
import tempfile
import time
from collections.abc import Iterator

import lifefolio as lf
from benchmarks.measure import MODEL, in_fresh_process
from benchmarks.table import Row, duration


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        cold = in_fresh_process(__name__, NUMBA_CACHE_DIR=cache)
        cached = in_fresh_process(__name__, NUMBA_CACHE_DIR=cache)
    for step, seconds in cold.items():
        times = duration(seconds), f"cached {duration(cached[step])}"
        yield Row(f"first {step}, empty cache", *times, seconds, " s", 30, 15)


def first_calls() -> dict[str, float]:
    start = time.perf_counter()
    solution = lf.solve(lf.load_model(MODEL))
    solved = time.perf_counter()
    lf.simulate_panel(solution, households=100, seed=1)
    return {"solve": solved - start, "solve and simulation": time.perf_counter() - start}


if __name__ == "__main__":
    print(json.dumps(first_calls()))
