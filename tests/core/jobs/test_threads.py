"""Threads, BLAS and workers must not ask for more cores than there are."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.linalg  # noqa: F401 - so that its BLAS is among those that the tests see
from threadpoolctl import threadpool_info, threadpool_limits

from lifefolio import Model, estimation, solve
from lifefolio.core.jobs.parallel import as_finished, process_pool
from lifefolio.core.jobs.threads import single_blas, thread_count, thread_map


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


@pytest.mark.parametrize("threads", [1, 2])
def test_our_threads_start_none_of_blas(two_blas_threads, threads):
    assert thread_map(lambda _: blas_threads(), [0, 1], threads) == [{1}, {1}]


def test_an_estimator_does_its_algebra_on_one_thread(two_blas_threads, monkeypatch):
    seen = set()
    for name in ("inv", "solve", "qr", "svd", "eigh", "cholesky", "lstsq"):
        real = getattr(np.linalg, name)

        def watched(*args, real=real, **kwargs):
            seen.update(blas_threads())
            return real(*args, **kwargs)

        monkeypatch.setattr(np.linalg, name, watched)
    x, noise = np.random.default_rng(1).normal(size=(2, 200))
    estimation.probit("d ~ x", pd.DataFrame({"x": x, "d": x + noise > 0}))
    assert seen == {1}


WITHOUT_ALGEBRA = {
    *("capital_share", "capital_share_factor", "income_shares", "holdings_by_quartile"),
    *("human_wealth", "lagged_lifetime_wealth", "means_by_income", "means_by_sequence"),
    *("participation_sequences", "select_sample", "sequences_by_age"),
    *("load_study", "load_summary", "run_study", "monte_carlo"),  # these call others
}


def test_every_public_estimator_has_the_limit():
    names = {name for name in estimation.__all__ if name.islower()} - WITHOUT_ALGEBRA
    limited = single_blas(print).__code__
    assert [name for name in names if getattr(estimation, name).__code__ is not limited] == []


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


def test_an_infinite_horizon_is_the_same_on_any_blas_threads(two_blas_threads):
    keys = {
        "preferences": {"risk_aversion": 6, "discount_factor": 0.9},
        "income": {"transitory_sd": 0.2},
        "assets": {"bond_return": 1.02, "equity_premium": 0.04, "stock_sd": 0.2},
        "numerics": {"grid_points": 6000, "nodes": 2},  # BLAS splits only long sums
    }
    model = Model.from_keys(keys, "forever")
    on_two, on_one = solve(model), single_blas(solve)(model)
    np.testing.assert_array_equal(on_two.parts[0].knots, on_one.parts[0].knots)
