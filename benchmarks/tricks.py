"""What each trick of `numba_internals` gains on two threads: `python -m benchmarks.tricks`.

One process has every trick, and one for each trick lacks it. Each compiles into a cache of its own,
and they then take turns. A figure is the median of the turns' ratios, without over with.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable

TURNS = 15
CALLS = {
    "leaf": ("solve with a cost", "fit_earnings"),
    "write_through": ("50,000 lives", "30,000 lives with costs"),
}


def _switch_off(trick: str) -> None:
    from numba.extending import register_jitable

    from lifefolio.core.kernels import numba_internals

    def write_through(array, index, number):
        array[index] = number

    if trick == "leaf":
        del numba_internals.LEAF_OPTIONS["_nrt"]
    elif trick == "write_through":
        numba_internals.write_through = register_jitable(**numba_internals.LEAF_OPTIONS)(
            write_through
        )


def _calls() -> dict[str, Callable[[], object]]:
    import lifefolio as lf

    model, est = lf.load_model("cocco-gomes-maenhout"), lf.estimation
    plain, costly = lf.solve(model), lf.solve(lf.load_model("participation-cost"))
    panel = est.Canonical(0.89, 0.23, 0.41, 0.24, years=2).simulate(791, 6, seed=1)
    short = {"seed": 1, "iterations": 2, "sweeps": 200, "starts": 1}
    return {
        "solve with a cost": lambda: lf.solve(model.replace({"costs.per_period": 0.02})),
        "fit_earnings": lambda: est.fit_earnings(panel, "nonlinear", **short),
        "50,000 lives": lambda: lf.simulate_panel(plain, 50_000, 1, deaths=False),
        "30,000 lives with costs": lambda: lf.simulate_panel(costly, 30_000, 1),
    }


def serve(trick: str) -> None:
    """Time each call that is named on the standard input."""
    warnings.simplefilter("ignore")
    _switch_off(trick)
    calls = _calls()
    for name in sys.stdin:
        start = time.perf_counter()
        calls[name.strip()]()
        print(time.perf_counter() - start, flush=True)


def _ask(process: subprocess.Popen[str], name: str) -> float:
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        processes = {
            trick: subprocess.Popen(
                [sys.executable, "-m", "benchmarks.tricks", trick],
                env=os.environ | {"NUMBA_CACHE_DIR": f"{folder}/{trick}", "LIFEFOLIO_THREADS": "2"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            for trick in ("none", *CALLS)
        }
        for trick, names in CALLS.items():
            for name in names:
                pair = processes[trick], processes["none"]
                turns = [[_ask(process, name) for process in pair] for _ in range(1 + TURNS)]
                ratio = statistics.median(without / with_it for without, with_it in turns[1:])
                print(f"{trick}, {name}: {ratio:.2f}")
        for process in processes.values():
            process.communicate()


if __name__ == "__main__":
    serve(sys.argv[1]) if sys.argv[1:] else main()
