"""Interrupt forks of a warm process at random moments, and print how they ended and how soon.

`python -m tests.core.kernels.interrupting TRIALS JOB...`
"""

import json
import os
import random
import select
import signal
import sys
import time
from collections import Counter

import lifefolio as lf
import lifefolio.estimation as est

MODEL = lf.load_model("cocco-gomes-maenhout")


CHAIN = {"kind": "persistent", "persistence": 0.9, "persistent_sd": 0.1, "states": 25}
STATES = CHAIN | {"transitory_sd": 0.1, "replacement_rate": 0.7}


def solving(changes=None):
    model = MODEL.replace(changes) if changes else MODEL
    return lambda: lf.solve(model)


def simulating(households):
    solution = lf.solve(MODEL)
    return lambda: lf.simulate_panel(solution, households, seed=1)


def regressing():
    panel = lf.simulate_panel(lf.solve(MODEL), 500, seed=1)
    return lambda: est.quantile_regression("consumption ~ cash + age", panel, [0.25, 0.5, 0.75])


def estimating():
    panel = lf.simulate_panel(lf.solve(MODEL), 500, seed=2)
    bounds = {"preferences.discount_factor": (0.9, 0.99)}
    return lambda: est.indirect_inference(MODEL, panel, bounds, households=1000)


JOBS = {
    "solve": solving,
    "solve a fine grid": lambda: solving({"numerics.grid_points": 20_000}),
    "solve many states": lambda: solving({"income": STATES}),
    "solve by value": lambda: solving({"numerics.method": "value", "numerics.grid_points": 1000}),
    "indirect inference": estimating,
    "simulate": lambda: simulating(2000),
    "simulate on threads": lambda: simulating(30_000),
    "quantiles": regressing,
}


def interrupt(job, delay):
    """Return how a fork that repeats `job` ends, and the seconds that it took to do so."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            os.write(writer, b".")
            while True:
                job()
        except BaseException as error:
            os.write(writer, type(error).__name__.encode())
        finally:
            os._exit(0)
    os.close(writer)
    os.read(reader, 1)
    time.sleep(delay)
    os.kill(child, signal.SIGINT)
    start = time.perf_counter()
    ending = os.read(reader, 99).decode() if select.select([reader], [], [], 20)[0] else "ignored"
    seconds = time.perf_counter() - start
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    os.close(reader)
    return ending or "crash", seconds


def main(trials, names):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    moments, endings, slowest = random.Random(1), Counter(), {}
    for name in names or JOBS:
        job = JOBS[name]()
        start = time.perf_counter()
        job()
        length = min(time.perf_counter() - start, 0.4)
        for _ in range(trials):
            ending, seconds = interrupt(job, moments.uniform(0.005, 0.03 + length))
            endings[ending] += 1
            slowest[name] = max(slowest.get(name, 0), round(seconds, 3))
    print(json.dumps({"endings": endings, "slowest": slowest}))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
