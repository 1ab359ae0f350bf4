import gc
import sys

import numpy as np

import lifefolio as lf
from lifefolio.core.arrays import recycled_bytes
from tests.models import small_model


def test_a_block_is_reused_only_after_its_last_view_is_gone():
    first = recycled_bytes(80_000)
    address, view = first.ctypes.data, first.view(float).reshape(10, -1)[3, 5:]
    del first
    other = recycled_bytes(80_000)
    assert not np.shares_memory(view, other)
    del view
    assert recycled_bytes(80_000).ctypes.data == address


def test_a_column_that_outlives_its_panel_is_never_overwritten():
    solution = lf.solve(small_model())
    panel = lf.simulate_panel(solution, 500, seed=1, deaths=False)
    column, copy = panel["cash"].to_numpy(), panel["cash"].to_numpy(copy=True)
    del panel
    gc.collect()
    lf.simulate_panel(solution, 500, seed=2, deaths=False)
    assert np.array_equal(column, copy)


def test_letting_go_runs_no_python_code_in_which_an_interrupt_could_be_lost():
    lease, calls = recycled_bytes(80_000), []
    sys.setprofile(lambda frame, event, _: calls.append(frame) if event == "call" else None)
    del lease
    sys.setprofile(None)
    assert calls == []
