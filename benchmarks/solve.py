"""Solving the standard life cycle, beside HARK."""

from collections.abc import Iterator

import lifefolio as lf
from benchmarks.hark import build_agent
from benchmarks.measure import MODEL, consumption_error, race
from benchmarks.table import Row, duration

MOST_ERROR = 0.1  # per cent


def rows() -> Iterator[Row]:
    return beside_hark("solve", lf.load_model(MODEL), must=25, aim=100)


def beside_hark(name: str, model: lf.Model, must: float, aim: float) -> Iterator[Row]:
    """Race HARK, and compare both answers with the reference table of the model's horizon."""
    agent = build_agent(model)
    ours, theirs = race(lambda: lf.solve(model), agent.solve)
    times = duration(ours), f"HARK {duration(theirs)}"
    yield Row(f"{name}: speed-up", *times, theirs / ours, "x", must, aim, higher_is_better=True)

    solution, finite = lf.solve(model), model.lifecycle is not None
    table = "life-cycle" if finite else "infinite"
    our_error = 100 * consumption_error(
        lambda cash, age: solution.policy(cash, age if finite else None).consumption, table
    )
    their_error = 100 * consumption_error(
        lambda cash, age: agent.solution[solution.period(age) if finite else 0].cFunc(cash), table
    )
    if not their_error <= MOST_ERROR:
        raise RuntimeError(f"HARK misses the table by {their_error:.3g}%, so the race is void.")
    errors = f"{our_error:.3f}%", f"HARK {their_error:.3f}%"
    yield Row(f"{name}: largest consumption error", *errors, our_error, "%", MOST_ERROR)
