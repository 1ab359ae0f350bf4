"""Windows's open files and a cluster's disk without locks, both imitated."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest

import lifefolio as lf
from lifefolio.core.jobs import job as jobs
from lifefolio.core.jobs import parallel
from lifefolio.core.storage import files


@pytest.fixture
def held(monkeypatch):
    """Give a dict of how many more times each name refuses to be renamed, replaced or deleted."""
    refusals = {}

    def guarded(action):
        def attempt(*paths, **options):
            for name in {Path(path).name for path in paths if isinstance(path, Path)}:
                if refusals.get(name, 0) > 0:
                    refusals[name] -= 1
                    raise PermissionError(errno.EACCES, "Access is denied")
            return action(*paths, **options)

        return attempt

    for name in "replace", "unlink":
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))
    return refusals


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def test_a_file_that_is_held_briefly_is_written(tmp_path, held):
    held["a"] = 3
    files.write_text(tmp_path / "a", "new")
    assert contents(tmp_path) == {"a": "new"}


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("name", ["a", "stale", "added", "z"])
def test_outputs_are_replaced_whole_or_not_at_all(tmp_path, held, monkeypatch, name, has_links):
    def no_link(*_):
        raise OSError(errno.EPERM, "no links")

    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    for each in "a", "stale", "z":
        files.write_text(tmp_path / each, "old")
    before, held[name] = contents(tmp_path), 99
    with pytest.raises(lf.InputError, match=f"{name}: .* another program"), files.together():
        files.write_text(tmp_path / "a", "new")
        files.write_text(tmp_path / "first", "new")
        files.remove(tmp_path / "stale")
        files.write_text(tmp_path / "added", "new")
        files.write_text(tmp_path / "z", "new")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("refusals", [6, 99])
def test_a_held_checkpoint_is_written_later_and_ends_no_run(tmp_path, held, monkeypatch, refusals):
    monkeypatch.setattr(jobs, "_SECONDS_BETWEEN_WRITES", 0)
    monkeypatch.setattr(jobs, "_WORK_PER_WRITE", 0)
    file, is_freed = tmp_path / "run.h5", refusals < 99
    expected = nullcontext() if is_freed else pytest.warns(lf.LifefolioWarning, match="lacks")
    with expected, jobs.Job("Test", {}, None, file) as job:
        held["run.h5"] = refusals
        assert job.map(abs, [-1, -2, -3]) == [1, 2, 3]
    held.clear()
    with jobs.Job("Test", {}, None, file) as job:
        again = job.map(int, [-1, -2, -3], name="abs")
    assert again == ([1, 2, 3] if is_freed else [-1, -2, -3])


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    monkeypatch.setattr(parallel, "require_counts", lambda *_: None)
    monkeypatch.setattr(parallel, "sys", type("Windows", (), {"platform": "win32"}))
    with pytest.warns(lf.LifefolioWarning, match="allows 61"), parallel.process_pool(64) as pool:
        assert pool._max_workers == 61


WITHOUT_LOCKS = """
import pandas as pd, lifefolio as lf, sys
from lifefolio.core.jobs.job import Job
from lifefolio.data.table_writer import write_table

write_table(pd.DataFrame({"a": [1.5, 2]}), "table.h5")
assert lf.read_table("table.h5")["a"].tolist() == [1.5, 2]
lf.load_solution(sys.argv[1]).save("solution.h5")
lf.load_solution("solution.h5")
for function in abs, int:
    with Job("Test", {}, None, "run.h5") as job:
        assert job.map(function, [-1], name="abs") == [1]
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("gcc"), reason="needs gcc")
def test_hdf5_files_need_no_locks(tmp_path):
    source = b"#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }"
    library = tmp_path / "no_locks.so"
    subprocess.run(["gcc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=source, check=True)
    solution = Path(__file__).parents[2] / "release/stored/0.1.0/solution.h5"
    environment = os.environ | {"LD_PRELOAD": str(library), "HDF5_USE_FILE_LOCKING": "TRUE"}
    command = [sys.executable, "-c", WITHOUT_LOCKS, solution]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
