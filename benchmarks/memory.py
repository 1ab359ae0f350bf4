"""Peak memory of a large simulation, above a process that has solved the model and is idle."""

import json
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

import lifefolio as lf
from benchmarks.measure import MODEL, in_fresh_process
from benchmarks.table import Row

HOUSEHOLDS = 200_000


def rows() -> Iterator[Row]:
    warm_up()  # fills Numba's cache, so that the compiler's memory is not measured
    extra, panel = in_fresh_process(__name__)
    sizes = f"{extra / 1e6:,.0f} MB", f"panel {panel / 1e6:,.0f} MB"
    yield Row(f"{HOUSEHOLDS:,} lives: peak memory", *sizes, extra / panel, "x", 1.5)


def warm_up() -> "lf.Solution":
    solution = lf.solve(lf.load_model(MODEL))
    lf.simulate_panel(solution, households=100, seed=1)
    return solution


def resident_bytes() -> tuple[int, int]:
    """Return the resident memory now and at its peak. macOS tells only the peak."""
    if sys.platform == "darwin":
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak, peak
    # On Linux, getrusage would include the peak of the parent process.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    now, peak = (1024 * int(status[key].split()[0]) for key in ("VmRSS", "VmHWM"))
    return now, peak


def extra_and_panel_bytes() -> tuple[int, int]:
    solution = warm_up()
    idle, _ = resident_bytes()
    panel = lf.simulate_panel(solution, households=HOUSEHOLDS, seed=1)
    _, peak = resident_bytes()
    return peak - idle, int(panel.memory_usage(deep=True).sum())


if __name__ == "__main__":
    print(json.dumps(extra_and_panel_bytes()))
