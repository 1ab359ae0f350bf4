"""Simulating full lives, beside HARK. Ours end in a DataFrame, and HARK's in six arrays."""

from collections.abc import Iterator

import lifefolio as lf
from benchmarks.hark import build_agent, simulate_lives
from benchmarks.measure import MODEL, race
from benchmarks.table import Row, duration

HOUSEHOLDS = 10_000


def rows() -> Iterator[Row]:
    model = lf.load_model(MODEL)
    solution, agent = lf.solve(model), build_agent(model)
    agent.solve()
    ours, theirs = race(
        lambda: lf.simulate_panel(solution, households=HOUSEHOLDS, seed=1, deaths=False),
        lambda: simulate_lives(agent, HOUSEHOLDS),
    )
    name = f"{HOUSEHOLDS:,} full lives: speed-up"
    times = duration(ours), f"HARK {duration(theirs)}"
    yield Row(name, *times, theirs / ours, "x", 8, 20, higher_is_better=True)
