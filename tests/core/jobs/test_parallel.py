import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil
import pytest

import lifefolio as lf
from lifefolio.core.jobs.job import Job
from lifefolio.core.jobs.parallel import process_pool
from lifefolio.core.jobs.threads import thread_count


def spread(function, items, executor):
    with Job("Test", {}, executor) as job:
        return job.map(function, items)


def test_results_keep_their_order_when_the_first_ends_last():
    last_is_done = threading.Event()

    def square(number):
        if number == 0:
            assert last_is_done.wait(30)
        if number == 4:
            last_is_done.set()
        return number**2

    with ThreadPoolExecutor(2) as pool:
        assert spread(square, range(5), pool) == [0, 1, 4, 9, 16]


def test_an_error_cancels_waiting_work_and_leaves_the_executor_open():
    started, release = [], threading.Event()

    def work(number):
        started.append(1 / number)
        release.wait(30)

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(ZeroDivisionError):
            spread(work, range(9), pool)
        release.set()
        assert pool.submit(abs, -1).result() == 1
    assert len(started) <= 1


@pytest.mark.parametrize("executor", [4, ThreadPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(lf.InputError, match=r"such as ProcessPoolExecutor\(4\)"):
        spread(abs, [1], executor)


def test_workers_share_the_threads_and_sum_as_one_process_does(monkeypatch):
    monkeypatch.setenv("LIFEFOLIO_THREADS", "6")
    vectors = np.random.default_rng(1).normal(size=(5, 200_000))  # long enough for BLAS's threads
    product = partial(np.dot, vectors[0])
    with process_pool(2) as pool:
        assert spread(thread_count, [None], pool) == [3]
        assert spread(product, vectors, pool) == spread(product, vectors, None)


def test_a_function_that_cannot_be_sent_is_explained():
    with process_pool(2) as pool, pytest.raises(lf.InputError, match="top level of a file"):
        spread(lambda number: number, [1], pool)


def test_a_dead_worker_is_explained():
    with pytest.raises(lf.InputError, match="ended abruptly"), process_pool(1) as pool:
        spread(os._exit, [1], pool)


SLEEPER = """
import signal, time
from lifefolio.core.jobs.job import Job
from lifefolio.core.jobs.parallel import process_pool

def sleep(_):
    print("asleep", flush=True)
    time.sleep(300)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with process_pool(2) as pool, Job("Test", {}, pool) as job:
            job.map(sleep, range(20))
    except KeyboardInterrupt:
        pass
"""


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_busy_workers_end_with_their_parent(tmp_path, ending):
    (tmp_path / "sleeper.py").write_text(SLEEPER)
    command, pipe = [sys.executable, tmp_path / "sleeper.py"], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as parent:
        try:
            assert "asleep" in parent.stdout.readline() and parent.stdout.readline()
            children = psutil.Process(parent.pid).children()
            parent.send_signal(getattr(signal, ending))
            _, errors = parent.communicate(timeout=60)
        finally:
            parent.kill()
    assert len(children) >= 2 and "Traceback" not in errors
    deadline = time.monotonic() + 30
    while any(map(is_alive, children)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
