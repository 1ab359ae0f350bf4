"""Too large a job is refused before it takes memory, and is told how much it would need."""

import bz2
import gzip
import lzma
import re
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.core import limits
from lifefolio.core.jobs.parallel import process_pool
from lifefolio.core.jobs.threads import thread_count
from lifefolio.core.limits import memory_room
from lifefolio.core.storage import hdf5
from lifefolio.data.table_writer import write_table
from lifefolio.simulate.stream import stream_panel

ROOM = 50 * 10**6
NEED = r"memory for .* would be (about )?[\d.e+]+ ([kMGTP]B|bytes)"
FOREVER = {
    "preferences": {"risk_aversion": 6, "discount_factor": 0.9},
    "income": {"permanent_sd": 0.1, "transitory_sd": 0.2},
    "assets": {"bond_return": 1.02, "equity_premium": 0.04, "stock_sd": 0.2},
}
SHORT = FOREVER | {"lifecycle": {"first_age": 50, "last_age": 54}}
CHAIN = {"kind": "persistent", "persistence": 0.9, "persistent_sd": 0.1, "states": 30}


def model(**tables):
    return lf.Model.from_keys(SHORT | tables, "short")


@pytest.fixture(scope="module")
def solution():
    return lf.solve(model())


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(limits, "memory_room", lambda: limits.Room(ROOM, "the test"))


def refused(call, *arguments, most=5 * 10**6, **options):
    """Return the message of a refusal, which must come before `most` bytes are taken."""
    with pytest.raises(lf.InputError, match=NEED) as refusal:
        call(*arguments, **options)  # and whatever it imports is now loaded
    tracemalloc.start()
    try:
        with pytest.raises(lf.InputError):
            call(*arguments, **options)
        assert tracemalloc.get_traced_memory()[1] < most
    finally:
        tracemalloc.stop()
    return str(refusal.value)


def test_a_limit_is_named_with_the_memory():
    assert limits.limited("knots", 1e3, 3) == 1000
    assert refused(limits.limited, "bootstrap", 10**7, 2, "replicates") == (
        "Too many replicates: 10,000,000, and the limit is 1,000,000. The memory for bootstrap = "
        "10,000,000 would be about 20 GB. Ask for fewer."
    )
    assert "1.0e+400" in refused(limits.limited, "paths", 10**400, 1)


@pytest.mark.parametrize("count", [300_000, 10**12, 1e300])
def test_the_simulators_refuse(solution, count):
    refused(lf.simulate_panel, solution, count)
    refused(lf.simulate_cohorts, solution, cohort_size=count / 10, periods=10)
    refused(lf.simulate_economy, lf.load_economy("czellar-garcia-le-grand"), count)
    refused(lf.simulate_ownership, households=count)
    refused(lf.sweep, model(), {"costs.entry": [0]}, households=count)


def test_other_counts_are_refused(solution, tmp_path):
    assert "Too many rows" in refused(stream_panel, solution, tmp_path / "a.h5", 5 * 10**8)
    forever = lf.solve(lf.Model.from_keys(FOREVER, "forever"))
    assert "a block" in refused(stream_panel, forever, tmp_path / "a.h5", 500, periods=500)
    assert "Too many periods" in refused(lf.simulate_panel, forever, 1, periods=2 * 10**6)
    values = {"costs.entry": range(2000), "costs.per_period": range(2000)}
    assert "Too many sweep points" in refused(lf.sweep, model(), values)
    refused(lambda: process_pool(2000).__enter__())
    assert not list(tmp_path.iterdir())


def test_products_of_a_model_are_refused():
    fine = model(income=CHAIN, numerics={"grid_points": 10_000})
    assert "30 state(s), 7 node(s) and 10,000 grid points" in refused(lf.solve, fine)
    long = model(income=CHAIN | {"states": 200}, lifecycle={"first_age": 0, "last_age": 200})
    refused(lf.solve, long)
    refused(lf.solve_tree, long, cash=[1])
    refused(lf.distribution, lf.solve(model(income=CHAIN)))


def test_the_stated_need_is_near_the_true_one(solution, monkeypatch):
    fine = model(numerics={"grid_points": 20_000})
    for call in (lambda: lf.simulate_panel(solution, 50_000, 1), lambda: lf.solve(fine)):
        monkeypatch.setattr(limits, "_NEGLIGIBLE_BYTES", 0)
        monkeypatch.setattr(limits, "memory_room", lambda: limits.Room(0, "the test"))
        stated = 10**6 * float(re.search(r"about ([\d.]+) MB", refused(call))[1])
        monkeypatch.setattr(limits, "memory_room", lambda: None)
        tracemalloc.start()
        call()
        taken = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert 0.4 < stated / taken < 1.5


@pytest.mark.parametrize("packing", ["none", "gzip", "zip", "bzip2", "xz"])
def test_a_table_counts_by_its_unpacked_size(tmp_path, packing):
    file, rows = tmp_path / "table.csv", b"1,2\n" * 250_000
    if packing == "zip":
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("table.csv", rows * 20)
    elif packing == "gzip":
        file.write_bytes(gzip.compress(rows * 20, 1))
    elif packing == "none":
        file.write_bytes(rows * 20)
    else:  # these do not state their size at the start, so reading stops once it is too much
        file.write_bytes({"bzip2": bz2, "xz": lzma}[packing].compress(rows[:50_000]) * 2000)
    most = ROOM if packing in ("bzip2", "xz") else 5 * 10**6
    assert str(file) in refused(lf.read_table, file, most=most)
    refused(lf.read_french, file, most=most)


def test_parquet_counts_by_its_cells(tmp_path):
    pytest.importorskip("pyarrow")
    write_table(pd.DataFrame({"x": np.zeros(3 * 10**6, np.int8)}), tmp_path / "table.parquet")
    assert "24 MB" in refused(lf.read_table, tmp_path / "table.parquet")


def test_a_sheet_counts_by_its_farthest_cell(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    pytest.importorskip("python_calamine")
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], [3, 4]):
        book.active.append(row)
    book.active["Z50000"].number_format = "0.00"
    book.save(tmp_path / "table.xlsx")
    assert lf.read_table(tmp_path / "table.xlsx").shape == (2, 2)
    book.active["Z50000"] = 1
    book.save(tmp_path / "table.xlsx")
    assert "50,000 rows and 26 columns" in refused(lf.read_table, tmp_path / "table.xlsx")


@pytest.mark.parametrize("length", [10**7, 10**13])
def test_hdf5_counts_by_its_declared_shapes(tmp_path, solution, length):
    table, policy = tmp_path / "table.h5", tmp_path / "policy.h5"
    write_table(pd.DataFrame({"x": [1.0]}), table)
    solution.save(policy)
    for file, name in ((table, "x"), (policy, "policy/cash")):
        with hdf5.h5py.File(file, "r+") as store:
            del store[name]
            store.create_dataset(name, (length,), float, chunks=(1000,))
    assert str(table) in refused(lf.read_table, table)
    assert str(policy) in refused(lf.load_solution, policy)


def test_a_huge_model_file_is_not_read(tmp_path):
    with (tmp_path / "model.toml").open("wb") as file:
        file.truncate(limits.MAX_TEXT_BYTES + 10**7)
    assert "holds 260 MB, and the limit is 250 MB" in refused(lf.load_model, file.name)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows tells no limit")
@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_limit_of_a_control_group_counts(tmp_path, monkeypatch, line, file):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "memory/job").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(f"1:cpu:/\n{line}\n")
    (tmp_path / file).write_text("123000000\n")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    assert memory_room() == (123_000_000, "the job's memory limit (cgroup)")


@pytest.mark.parametrize(
    ("line", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("3:cpu,cpuacct:/docker/a", {"cpu/cpu.cfs_quota_us": 400, "cpu/cpu.cfs_period_us": 100}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, 16),
    ],
)
def test_threads_keep_to_the_quota_and_the_affinity(tmp_path, monkeypatch, line, files, cores):
    for name, text in (files | {"cgroup": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_cpu_quotas", limits._cpu_quotas.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    for name in ("LIFEFOLIO_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    assert thread_count() == cores


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_ulimit_v_is_heeded():
    script = (
        "from lifefolio.core.limits import require; import mmap\n"
        "require('a little', 10**8); held = mmap.mmap(-1, 9 * 10**8)\n"
        "try: require('more', 2 * 10**8)\n"
        "except ValueError as error: print(error)"
    )
    command = ["sh", "-c", 'ulimit -v 1000000; exec "$0" -c "$1"', sys.executable, script]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.match(r"The memory for more would be about 200 MB, but ulimit -v leaves .* MB", said)
