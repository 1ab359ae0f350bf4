"""Solving the standard life cycle, beside HARK."""

from collections.abc import Iterator

import lifefolio as lf
from benchmarks.hark import build_agent
from benchmarks.measure import MODEL, consumption_error, race
from benchmarks.table import Row, duration

MOST_ERROR = 0.1  # per cent


def rows() -> Iterator[Row]:
    model = lf.load_model(MODEL)
    agent = build_agent(model)
    ours, theirs = race(lambda: lf.solve(model), agent.solve)
    times = duration(ours), f"HARK {duration(theirs)}"
    yield Row("solve: speed-up", *times, theirs / ours, "x", 25, 100, higher_is_better=True)

    solution, first_age = lf.solve(model), model.lifecycle.first_age
    our_error = 100 * consumption_error(lambda cash, age: solution.policy(cash, age).consumption)
    their_error = 100 * consumption_error(
        lambda cash, age: agent.solution[age - first_age].cFunc(cash)
    )
    if not their_error <= MOST_ERROR:
        raise RuntimeError(f"HARK misses the table by {their_error:.3g}%, so the race is void.")
    errors = f"{our_error:.3f}%", f"HARK {their_error:.3f}%"
    yield Row("solve: largest consumption error", *errors, our_error, "%", MOST_ERROR)
