"""What the benchmarks share: the model, the clock, fresh processes and the reference table."""

import gc
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "tests/reference/policies"
MODEL = "cocco-gomes-maenhout"
ROUNDS = 5


def race(*calls: Callable[[], object]) -> list[float]:
    """Return each call's best time in seconds. All are warmed up, and then they take turns."""
    for call in calls:
        call()
    best = [np.inf] * len(calls)
    for _ in range(ROUNDS):
        for index, call in enumerate(calls):
            gc.collect()  # so that neither side pays for the other's garbage
            start = time.perf_counter()
            result = call()
            best[index] = min(best[index], time.perf_counter() - start)
            del result
    return best


def in_fresh_process(module: str, **environment: str) -> Any:
    """Run a module as a program, and return the JSON that it prints."""
    finished = subprocess.run(
        [sys.executable, "-m", module],
        cwd=ROOT,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(finished.stdout)


def consumption_error(
    consumption: Callable[[np.ndarray, int], Any], name: str = "life-cycle"
) -> float:
    """Return the largest relative error of `consumption(cash, age)` on a reference table."""
    table = pd.read_csv(REFERENCE / f"{name}.csv")
    ratios = [
        np.asarray(consumption(rows["cash"].to_numpy(), age)) / rows["consumption"].to_numpy()
        for age, rows in table.groupby("age", dropna=False)
    ]
    return float(np.abs(np.concatenate(ratios) - 1).max())
