"""The Euler solver on an infinite horizon, beside HARK."""

from collections.abc import Iterator

import lifefolio as lf
from benchmarks.measure import REFERENCE
from benchmarks.solve import beside_hark
from benchmarks.table import Row


def rows() -> Iterator[Row]:
    model = lf.load_model(REFERENCE / "infinite.toml")
    return beside_hark("infinite horizon", model, must=20, aim=100)
