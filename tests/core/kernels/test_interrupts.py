"""What a signal's handler raises reaches the caller as it is, and does not wait for long work."""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from lifefolio.core.jobs.threads import thread_map
from lifefolio.core.kernels.compiled import kernel
from lifefolio.core.kernels.interrupts import guarded

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs timers and forks")


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@kernel
def pair(steps):
    numbers = np.empty(1)
    numbers[0] = 1.0
    for _ in range(steps):
        numbers[0] = np.sqrt(numbers[0] + 2.0)
    return Pair(numbers, numbers)


@kernel
def twice(steps):
    return 2 * pair(steps).first[0]


class AlarmError(Exception):
    pass


def ring(number, frame):
    raise AlarmError


@pytest.fixture
def alarm():
    """Return a function that sets off `ring` after some seconds of processor time."""
    before = signal.signal(signal.SIGPROF, ring)
    yield lambda seconds: signal.setitimer(signal.ITIMER_PROF, seconds)
    signal.setitimer(signal.ITIMER_PROF, 0)
    signal.signal(signal.SIGPROF, before)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_handler_may_raise_while_a_kernel_returns_arrays(alarm, threads):
    def repeat(_):
        for _ in range(5000):
            pair(100_000)

    pair(1)
    for _ in range(10):
        with pytest.raises(AlarmError):
            alarm(0.005)
            thread_map(repeat, range(threads), threads)
    assert twice(100) == 4  # x = sqrt(x + 2)


def test_a_handler_that_does_not_raise_runs_once_and_may_replace_itself(alarm):
    calls = []

    def once(number, frame):
        calls.append(number)
        signal.signal(number, signal.SIG_IGN)

    before = signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGPROF, once)
    guarded(signal.raise_signal, signal.SIGPROF)
    assert calls == [signal.SIGPROF]
    assert signal.getsignal(signal.SIGPROF) == signal.SIG_IGN
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_does_not_wait_for_the_compiler(alarm, threads):
    from numba.core import event

    @kernel
    def triple(x):
        return 3 * x

    class Stall(event.Listener):
        def on_start(self, _):
            os.kill(os.getpid(), signal.SIGPROF)
            waits.append(may_go_on.wait(20))

        def on_end(self, _):
            pass

    may_go_on, waits = threading.Event(), []
    triple.dispatcher._cache.disable()
    with event.install_listener("numba:compile", Stall()), pytest.raises(AlarmError):
        thread_map(triple, range(threads), threads)
    assert not waits
    may_go_on.set()
    assert triple(14) == 42


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the exit may wait")
def test_work_that_was_left_behind_neither_delays_the_exit_nor_changes_it():
    script = """
import os, signal, sys, time
from lifefolio.core.kernels.interrupts import aside, guarded
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    guarded(aside, lambda: (os.kill(os.getpid(), signal.SIGINT), time.sleep(600)))
except KeyboardInterrupt:
    print("stopped")
    sys.exit(130)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert (run.returncode, run.stdout, run.stderr) == (130, "stopped\n", "")


def interrupt(trials, *jobs):
    command = [sys.executable, "-m", "tests.core.kernels.interrupting", str(trials), *jobs]
    settings = os.environ | {"LIFEFOLIO_THREADS": "2"}
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[3], env=settings))


def test_ctrl_c_in_solving_and_simulating():
    assert interrupt(8, "solve", "simulate")["endings"] == {"KeyboardInterrupt": 16}


@pytest.mark.slow
def test_two_hundred_interrupts():
    assert interrupt(25)["endings"] == {"KeyboardInterrupt": 200}
