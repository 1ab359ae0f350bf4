import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import lifefolio as lf
from lifefolio.core.parallel import ordered_map


def test_results_keep_their_order_when_the_first_ends_last():
    last_is_done = threading.Event()

    def square(number):
        if number == 0:
            assert last_is_done.wait(30)
        if number == 4:
            last_is_done.set()
        return number**2

    with ThreadPoolExecutor(2) as pool:
        assert list(ordered_map(square, range(5), pool)) == [0, 1, 4, 9, 16]


def test_a_result_comes_before_the_later_work_is_done():
    assert next(ordered_map(lambda number: 1 / number, [2, 0])) == 0.5


def test_an_error_cancels_waiting_work_and_leaves_the_executor_open():
    started, release = [], threading.Event()

    def work(number):
        started.append(1 / number)
        release.wait(30)

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(ZeroDivisionError):
            list(ordered_map(work, range(9), pool))
        release.set()
        assert pool.submit(abs, -1).result() == 1
    assert len(started) <= 1


@pytest.mark.parametrize("executor", [4, ThreadPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(lf.InputError, match=r"such as ProcessPoolExecutor\(4\)"):
        ordered_map(abs, [1], executor)
