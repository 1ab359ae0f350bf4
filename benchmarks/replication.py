"""The replication of Haliassos and Michaelides as a user runs it, and its largest model."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import lifefolio as lf
from benchmarks.measure import ROOT, race
from benchmarks.table import Row, duration
from lifefolio.replications.haliassos_michaelides import infinite

PAPER = "haliassos-michaelides"


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "lifefolio", "replicate", PAPER, "-o", folder]
        start = time.perf_counter()
        subprocess.run(command, cwd=ROOT, stdout=subprocess.DEVNULL, check=True)
        seconds = time.perf_counter() - start
    yield Row(f"replicate {PAPER}", duration(seconds), "", seconds, " s", 120)
    model = infinite.mean_reverting_model()
    (seconds,) = race(lambda: lf.solve(model))
    yield Row("mean reversion on 10 states", duration(seconds), "", seconds, " s", 2)
