import io
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import h5py
import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.core.jobs import progress
from lifefolio.core.jobs.digest import digest
from lifefolio.core.jobs.job import Job, pack, unpack


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.h5"


def squares(file, stages, stop_at=None):
    """Return the results of each stage, and the items that had to be computed."""
    computed = []

    def square(number):
        if number == stop_at:
            raise KeyboardInterrupt
        computed.append(number)
        return number**2

    with Job("Test", {"seed": 1}, checkpoint=file) as job:
        return [job.map(square, items) for items in stages], computed


def test_an_interrupted_run_does_only_what_is_left(file):
    with pytest.raises(KeyboardInterrupt):
        squares(file, [[1, 2], [], [3, 4, 5]], stop_at=4)
    assert squares(file, [[1, 2], [], [3, 4, 5]]) == ([[1, 4], [], [9, 16, 25]], [4, 5])
    assert squares(file, [[1, 2], [], [3, 4, 5]])[1] == []


def test_a_replay_that_strays_is_computed_again_from_there_on(file):
    squares(file, [[1, 2], [3]])
    assert squares(file, [[1, 7], [3]]) == ([[1, 49], [9]], [7, 3])


def test_results_behind_a_slow_item_are_kept(file):
    third_started = threading.Event()

    def work(number, broken):
        if broken and number == 0:
            assert third_started.wait(30)
            raise ZeroDivisionError
        if number == 2:
            third_started.set()
        return broken

    pool = ThreadPoolExecutor(2)
    with pytest.raises(ZeroDivisionError), pool, Job("Test", {}, pool, file) as job:
        job.map(partial(work, broken=True), range(3))
    with Job("Test", {}, None, file) as job:
        assert job.map(partial(work, broken=False), range(3))[:2] == [False, True]


def test_another_study_is_refused_by_the_part_that_differs(file):
    Job("Test", {"seed": 1, "data": pd.DataFrame({"a": [1.0]})}, checkpoint=file)
    before = file.read_bytes()
    with pytest.raises(lf.InputError, match=r"run.h5: .* differs in: data\. "):
        Job("Test", {"seed": 1, "data": pd.DataFrame({"a": [2.0]})}, checkpoint=file)
    assert file.read_bytes() == before


def test_a_damaged_newer_or_foreign_file_is_refused(file):
    squares(file, [[3]])
    with h5py.File(file, "r+") as store:
        store["results"][-1] = ord("8")
    with pytest.raises(lf.InputError, match="damaged"):
        squares(file, [[3]])
    with h5py.File(file, "r+") as store:
        store.attrs["format_version"] = 99
    with pytest.raises(lf.InputError, match="format_version is 99"):
        squares(file, [[3]])
    file.write_text("my thesis")
    with pytest.raises(lf.InputError, match="not an HDF5 file"):
        squares(file, [[3]])
    assert file.read_text() == "my thesis"


def test_a_bad_path_fails_before_any_work(tmp_path):
    with pytest.raises(lf.InputError, match="this is a folder"):
        Job("Test", {}, checkpoint=tmp_path)
    with pytest.raises(lf.InputError, match="checkpoint is True"):
        Job("Test", {}, checkpoint=True)


def test_plain_values_come_back_bit_for_bit():
    values = [None, True, 2**80, -0.0, 0.1 + 0.2, -np.inf, "é\n\0", np.float32(0.1), np.True_]
    values += [(1, [2, {"a": (), (1, 2): 3}]), np.array(["a", "bc"]), np.empty((0, 2))]
    assert repr(unpack(pack(values))) == repr(values)
    array = np.array([[np.nan, 1 / 3], [5e-324, -0.0]]).T
    back = unpack(pack(array))
    assert back.tobytes() == array.tobytes() and back.flags.f_contiguous and back.flags.writeable
    pairs = pd.MultiIndex.from_product([[0.1, 0.9], ["a", "b"]], names=["quantile", "term"])
    for series in pd.Series(np.arange(4) / 3, pairs, name="x"), pd.Series(["a", None], ["b", 1]):
        pd.testing.assert_series_equal(unpack(pack(series)), series, check_exact=True)
    with pytest.raises(TypeError, match="object is not one"):
        pack([object()])


def defined(source):
    scope = {"__name__": "study"}
    exec(source, scope)
    return scope["f"]


def test_fingerprints_tell_inputs_apart():
    table = pd.DataFrame({"a": [1.0, 2.0], "b": ["x", "y"]})
    model = lf.load_model("participation-cost")
    values = [1, 1.0, True, "1", None, [1], [[1]], {"1": 1}, np.ones(2), np.ones((2, 1))]
    values += [table, table[::-1], table.assign(b=["x", "z"]), table.rename(columns={"a": "c"})]
    values += [model, model.replace({"costs.entry": 0.123}), np.mean, np.median, np.sin, np.cos]
    values += [partial(pow, 2), partial(pow, 3), table["a"].mean, table["a"].sum]
    values += map(
        defined,
        [
            "f = lambda x: x + 1",
            "f = lambda x: x + 2",
            "f = lambda x: x - 2",
            "f = (lambda n: lambda x: x + n)(1)",
            "f = (lambda n: lambda x: x + n)(2)",
            "N = 1\ng = lambda: N\nf = lambda: [g() + f() for _ in 'a']",
            "N = 2\ng = lambda: N\nf = lambda: [g() + f() for _ in 'a']",
        ],
    )
    assert len({digest(value) for value in values}) == len(values)
    assert digest(defined("f = lambda x: x")) == digest(defined("# note\n\nf = lambda x:  x"))


def test_fingerprints_are_the_same_in_another_process():
    script = (
        "import numpy as np; from lifefolio.core.jobs.digest import digest\n"
        "def f(x): return np.mean(x) in {'a', 'b', 'c'} or f(x)\n"
        "class Statistic:\n def __call__(self): return f(1)\n"
        "print(digest([f, Statistic(), {'x', 'y', 'z'}, np.median, np.sin]))"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("screen", [Terminal, io.StringIO])
def test_only_the_outer_job_draws_and_only_on_a_terminal(monkeypatch, screen):
    def inner(number):
        with Job("Inner", {}) as job:
            return job.map(abs, [number])

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen())
    with Job("[bold]Outer", {}) as job:
        job.expect(10)
        job.map(inner, range(3), stage="points")
    drawn = sys.stderr.getvalue()
    if screen is Terminal:
        assert "[bold]Outer: points" in drawn and "3/10" in drawn and "Inner" not in drawn
    else:
        assert drawn == ""


def test_time_left_goes_by_computed_items_alone(monkeypatch):
    monkeypatch.setattr(progress.time, "monotonic", iter([0, 60]).__next__)
    meter = progress.Meter("Test")
    meter.begin("", 100)
    for number in range(10):
        meter.advance(computed=number >= 8)
    status = meter.status()
    monkeypatch.undo()
    assert status == "10/100, about 0:45:00 left"
