"""Peak memory of the whole `lifefolio simulate` process, as it writes a million lives.

`python -m benchmarks.streaming EXTENSION HOUSEHOLDS` measures one other case.
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

from benchmarks.measure import in_fresh_process
from benchmarks.memory import resident_bytes, warm_up
from benchmarks.table import Row, duration
from lifefolio.cli import main

HOUSEHOLDS = 1_000_000


def rows() -> Iterator[Row]:
    warm_up()  # fills Numba's cache, so that the compiler's memory is not measured
    found = in_fresh_process(__name__)
    peak, beside = found["peak"], f"file {found['file'] / 1e9:.1f} GB, {duration(found['seconds'])}"
    name = f"{HOUSEHOLDS:,} lives to disk: peak memory"
    yield Row(name, f"{peak / 1e6:,.0f} MB", beside, peak / 1e9, " GB", 1)


def measure(extension: str = "h5", households: str = str(HOUSEHOLDS)) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(sys.stderr):
        policy, panel = Path(folder, "policy.h5"), Path(folder, f"panel.{extension}")
        warm_up().save(policy)
        start, work = time.perf_counter(), time.process_time()
        try:
            main(["simulate", str(policy), "--households", households, "--seed=1", f"-o{panel}"])
        except SystemExit as stopped:
            if stopped.code:
                raise
        return {
            "peak": resident_bytes()[1],
            "file": panel.stat().st_size,
            "seconds": time.perf_counter() - start,
            "processor_seconds": time.process_time() - work,
        }


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
