"""What a participation cost adds to the time of a solve."""

from collections.abc import Iterator

import lifefolio as lf
from benchmarks.measure import MODEL, race
from benchmarks.table import Row, duration

COST = 0.02


def rows() -> Iterator[Row]:
    free = lf.load_model(MODEL)
    costly = free.replace({"costs.per_period": COST})
    with_cost, without = race(lambda: lf.solve(costly), lambda: lf.solve(free))
    times = duration(with_cost), f"without {duration(without)}"
    yield Row(f"per-period cost of {COST}: slow-down", *times, with_cost / without, "x", 10, 3)
