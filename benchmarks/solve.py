"""Solving the standard life cycle, beside HARK."""

from collections.abc import Iterator
from typing import Any

import lifefolio as lf
from benchmarks.hark import build_agent
from benchmarks.measure import MODEL, consumption_error, race
from benchmarks.table import Row, duration

MOST_ERROR = 0.1  # per cent


def rows() -> Iterator[Row]:
    model = lf.load_model(MODEL)
    yield from beside_hark("solve", model, must=25, aim=100)
    # A whole risk aversion needs no logs for its powers, but an estimate's trials are not whole.
    model = model.replace({"preferences.risk_aversion": 9.9})
    yield _speed_up("solve, risk aversion 9.9", model, build_agent(model), must=25, aim=100)


def _speed_up(name: str, model: lf.Model, agent: Any, must: float, aim: float) -> Row:
    ours, theirs = race(lambda: lf.solve(model), agent.solve)
    times = duration(ours), f"HARK {duration(theirs)}"
    return Row(f"{name}: speed-up", *times, theirs / ours, "x", must, aim, higher_is_better=True)


def beside_hark(name: str, model: lf.Model, must: float, aim: float) -> Iterator[Row]:
    """Race HARK, and compare both answers with the reference table of the model's horizon."""
    agent = build_agent(model)
    yield _speed_up(name, model, agent, must, aim)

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
