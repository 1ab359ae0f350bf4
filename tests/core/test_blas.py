"""Threads, BLAS and workers must not ask for more cores than there are."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401 - so that its BLAS is among those that the tests see
from threadpoolctl import threadpool_info, threadpool_limits

from lifefolio.core.blas import single_blas
from lifefolio.core.parallel import as_finished
from lifefolio.core.threads import thread_count, thread_map
from lifefolio.core.workers import process_pool


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def all_threads(_):
    return thread_count(), blas_threads()


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("This BLAS has no threads to set.")
        yield


def test_the_limit_outlasts_an_inner_call_and_is_lifted_after_an_error(two_blas_threads):
    @single_blas
    def outer():
        assert single_blas(blas_threads)() == blas_threads() == {1}
        raise KeyError

    with pytest.raises(KeyError):
        outer()
    assert blas_threads() == {2}


def test_the_limit_holds_until_the_last_thread_leaves(two_blas_threads):
    entered, first_left = threading.Event(), threading.Event()

    @single_blas
    def second():
        entered.set()
        assert first_left.wait(60)
        return blas_threads()

    @single_blas
    def first():
        future = pool.submit(second)
        assert entered.wait(60)
        return future

    with ThreadPoolExecutor(1) as pool:
        future = first()
        first_left.set()
        assert future.result() == {1}
    assert blas_threads() == {2}


def test_a_pool_inside_a_pool_gets_its_share(monkeypatch):
    monkeypatch.setenv("LIFEFOLIO_THREADS", "6")
    assert thread_map(thread_count, [None] * 2) == [3, 3]
    assert thread_map(thread_count, [None] * 9) == [1] * 9
    assert thread_map(thread_count, [None]) == [6]
    assert thread_count() == 6


def test_work_on_the_users_threads_starts_no_more(two_blas_threads, monkeypatch):
    monkeypatch.setenv("LIFEFOLIO_THREADS", "6")
    with ThreadPoolExecutor(1) as pool:
        assert list(as_finished(all_threads, {0: 0}, pool, lambda: None)) == [(0, (1, {1}))]
        assert pool.submit(thread_count).result() == 6


def test_a_worker_process_gets_its_share_and_one_blas_thread(monkeypatch):
    monkeypatch.setenv("LIFEFOLIO_THREADS", "6")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with process_pool(2) as pool:
        assert list(as_finished(all_threads, {0: 0}, pool, lambda: None)) == [(0, (3, {1}))]
