"""A full disk, Ctrl-C and a kill leave the old files whole, and nothing beside them."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from lifefolio.core.errors import InputError
from lifefolio.core.storage import files
from lifefolio.replications.result import Replication
from lifefolio.report.page import Page

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

FULL_DISK = """
import resource, sys
import numpy as np, pandas as pd
from lifefolio.core.errors import InputError
from lifefolio.data.table_writer import write_blocks

block = pd.DataFrame(np.random.default_rng(1).random((2000, 2)), columns=["a", "b"])
for most in (100, 50_000):  # within the head of a file, and within a later block
    resource.setrlimit(resource.RLIMIT_FSIZE, (most, resource.RLIM_INFINITY))
    for name in sys.argv[1:]:
        try:
            write_blocks([block] * 9, name)
        except InputError as error:
            print(error)
"""
TWO_FILES = """
import signal, sys
from lifefolio.core.storage.files import replacing, together, write_text

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
with together():
    write_text("first", "new")
    with replacing("second") as temporary:
        temporary.write_text("half of the n")
        print("writing", flush=True)
        sys.stdin.read()
"""
COMMAND = (
    "import signal; from lifefolio.cli import main; "
    "signal.signal(signal.SIGINT, signal.default_int_handler); main()"
)
STUDY = 'method = "probit"\ndata = "data.csv"\nformula = "d ~ x"\n'


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


def old_files(folder, *names):
    Path(folder).mkdir(exist_ok=True)
    for name in names:
        Path(folder, name).write_text("old")
    return contents(folder)


def no_space(*_, **__):
    with files.replacing("out/report.html"):
        raise OSError(errno.ENOSPC, "full")


def test_a_full_disk_is_a_message_in_every_format(tmp_path):
    pytest.importorskip("pyarrow")
    before = old_files(tmp_path, "a.csv", "a.dta", "a.h5", "a.parquet")
    command = [sys.executable, "-B", "-c", FULL_DISK, *before]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stderr) == (0, "")
    reason = os.strerror(errno.EFBIG)
    messages = [f"{name}: the file cannot be written ({reason})." for name in before]
    assert ended.stdout.splitlines() == 2 * messages
    assert contents(tmp_path) == before


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_signal_leaves_the_old_files(tmp_path, ending):
    before, pipe = old_files(tmp_path, "first", "second"), subprocess.PIPE
    command = [sys.executable, "-c", TWO_FILES]
    with subprocess.Popen(command, cwd=tmp_path, stdin=pipe, stdout=pipe, stderr=pipe) as writer:
        assert writer.stdout.readline().strip() == b"writing"
        files.write_text(tmp_path / "second", "old")  # must spare a living writer's file
        assert len(contents(tmp_path)) == 4
        writer.send_signal(getattr(signal, ending))
        assert writer.wait(60) == -getattr(signal, ending)
    if ending == "SIGKILL":  # nothing can run after it, so the next write clears up
        assert contents(tmp_path).items() > before.items()
        for name in before:
            files.write_text(tmp_path / name, "old")
    assert contents(tmp_path) == before


def test_ctrl_c_waits_for_the_last_file_to_take_its_name(tmp_path, monkeypatch):
    old_files(tmp_path, "first", "second", "stale")
    rename = Path.replace

    def interrupted(source, target):
        signal.raise_signal(signal.SIGINT)
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), files.together():
            files.remove(tmp_path / "stale")
            files.write_text(tmp_path / "first", "new")
            files.write_text(tmp_path / "second", "new")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert contents(tmp_path) == {"first": b"new", "second": b"new"}


@pytest.mark.parametrize(
    "command",
    [
        "estimate study.toml",
        "sweep model.toml --vary costs.entry=0 --households 20",
        pytest.param("run model.toml --households 200", marks=pytest.mark.slow),
    ],
)
def test_a_command_replaces_all_its_files_or_none(cli, monkeypatch, command):
    Path("study.toml").write_text(STUDY)
    pd.DataFrame({"d": [0, 1, 1, 0, 0] * 9, "x": range(45)}).to_csv("data.csv", index=False)
    before = old_files("out", "policy.h5", "panel.dta", "estimates.csv", "sweep.csv", "report.html")
    monkeypatch.setattr(Page, "save", no_space)
    if command.startswith("sweep"):  # its last file is a figure
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", no_space)
    ended = cli(command, "-o", "out")
    assert ended.code == 2 and os.strerror(errno.ENOSPC) in ended.err
    after = contents("out")
    after.pop("checkpoint.h5", None)  # the finished work is kept
    assert after == before


def test_a_replication_replaces_all_its_files_or_none(cli, monkeypatch):
    before = old_files("out", "table.csv", "findings.csv")
    monkeypatch.setattr(Page, "save", no_space)
    with pytest.raises(InputError, match="cannot be written"):
        Replication(Page("Paper", []), {"table": pd.DataFrame({"x": [1]})}, []).save(Path("out"))
    assert contents("out") == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "name"),
    [("SIGINT", "a.h5"), ("SIGINT", "a.csv"), ("SIGTERM", "a.h5"), ("SIGTERM", "a.parquet")],
)
def test_a_signal_ends_a_streamed_panel_quietly(cli, ending, name):
    assert cli("solve model.toml -o policy.h5").code == 0
    before = old_files("out", name)
    arguments = ["simulate", "policy.h5", "--households", "5000000", "-o", f"out/{name}"]
    command = [sys.executable, "-c", COMMAND, *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        try:
            deadline = time.monotonic() + 300
            while not any(file.stat().st_size > 10**6 for file in Path("out").iterdir()):
                assert run.poll() is None and time.monotonic() < deadline
                time.sleep(0.01)
            run.send_signal(getattr(signal, ending))
            _, errors = run.communicate(timeout=60)
        finally:
            run.kill()
    assert run.returncode == (130 if ending == "SIGINT" else -signal.SIGTERM)
    assert "Traceback" not in errors and contents("out") == before
