"""The value solver on the standard life cycle, beside HARK."""

from collections.abc import Iterator

import lifefolio as lf
from benchmarks.measure import MODEL
from benchmarks.solve import beside_hark
from benchmarks.table import Row


def rows() -> Iterator[Row]:
    model = lf.load_model(MODEL).replace({"numerics.method": "value"})
    return beside_hark("value solver", model, must=1, aim=5)
