"""Output that goes to a file or a pipe, with the streams that Windows gives imitated."""

import errno
import io
import os
import subprocess
import sys
from pathlib import Path
from statistics import NormalDist

import pandas as pd
import pytest

from lifefolio.cli import main

ESTIMATE = "estimate study.toml -o out"


@pytest.fixture
def study(cli):
    """A quarter of one group holds stocks, and half of the other."""
    rows = "1,under 65\n0,under 65\n0,under 65\n0,under 65\n1,≥65\n0,≥65\n" * 30
    Path("d.csv").write_text("holds,group\n" + rows, encoding="utf-8")
    Path("study.toml").write_text('method = "probit"\ndata = "d.csv"\nformula = "holds ~ group"')


def assert_estimates_are_written():
    quartile = NormalDist().inv_cdf(0.25)
    assert list(pd.read_csv("out/estimates.csv").estimate) == pytest.approx([quartile, -quartile])


def exit_code(line):
    with pytest.raises(SystemExit) as stopped:
        main(line.split())
    return stopped.value.code


class Failing(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def write(self, text):
        raise OSError(self.number, os.strerror(self.number))


@pytest.mark.parametrize(
    ("encoding", "errors"),
    [("cp1252", "surrogateescape"), ("ascii", "surrogatepass"), ("cp850", "ignore")],
)
def test_a_sign_that_the_encoding_lacks_is_spelt_out(study, monkeypatch, encoding, errors):
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding, errors) for _ in range(2))
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", err)
    assert exit_code(ESTIMATE) == 0
    assert_estimates_are_written()
    assert exit_code("estimate ≥65.toml") == 2
    assert rb"\u226565" in out.buffer.getvalue() and rb"\u226565" in err.buffer.getvalue()


@pytest.mark.parametrize(("number", "code"), [(errno.EINVAL, 0), (errno.ENOSPC, 2), (None, 0)])
def test_a_stream_that_fails_or_is_absent_loses_no_file(study, monkeypatch, number, code):
    monkeypatch.setattr(sys, "stdout", number and Failing(number))
    monkeypatch.setattr(sys, "stderr", number and Failing(number))
    assert exit_code(ESTIMATE) == code
    assert_estimates_are_written()


def test_a_closed_pipe_loses_no_file(study):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "lifefolio", *ESTIMATE.split()]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert_estimates_are_written()


@pytest.mark.parametrize(
    ("line", "result", "file"),
    [
        (ESTIMATE, "Std. error", "estimates.csv"),
        ("run model.toml --households 50 -o out", "-----", "report.html"),
        ("sweep model.toml --vary costs.entry=0 --households 50 -o out", "-----", "sweep.csv"),
        ("compare model.toml --set costs.entry=1 --households 50 -o out", "-----", "compare.csv"),
    ],
)
def test_files_are_written_before_results_are_printed(study, monkeypatch, line, result, file):
    found = []

    class Watching(io.StringIO):
        def write(self, text):
            if result in text:
                found.append(Path("out", file).exists())

    monkeypatch.setattr(sys, "stdout", Watching())
    assert exit_code(line) == 0
    assert found and all(found)
