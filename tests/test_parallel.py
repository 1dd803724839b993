import _thread
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

import bayesrisk as br
from bayesrisk._parallel import on_cores, one_blas_thread, stop_if_asked, thread_map

needs_blas_control = pytest.mark.skipif(sys.platform == "darwin", reason="Accelerate has none")


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@needs_blas_control
def test_the_blas_is_found_and_held_to_one_thread():
    with one_blas_thread():
        assert blas_threads() == {1}


@needs_blas_control
def test_the_blas_gets_its_threads_back_when_two_holds_overlap():
    first_has_it = threading.Event()
    second_has_it = threading.Event()

    def first():
        with one_blas_thread():
            first_has_it.set()
            second_has_it.wait()

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        before = blas_threads()
        held = pool.submit(first)
        first_has_it.wait()
        with one_blas_thread():
            second_has_it.set()
            held.result()
            assert blas_threads() == {1}
        assert blas_threads() == before


def test_results_keep_their_order_and_come_from_several_threads():
    together = threading.Barrier(3, timeout=60)

    def square(number):
        together.wait()
        return number**2

    with on_cores(3):
        assert thread_map(square, range(6)) == [0, 1, 4, 9, 16, 25]


def test_a_map_within_a_map_has_one_thread():
    def threads_within(_):
        return set(thread_map(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}

    with on_cores(2):
        assert thread_map(threads_within, range(2)) == [True, True]


def endless():
    while True:
        stop_if_asked()
        time.sleep(0.001)


def test_an_error_is_raised_and_ends_the_other_threads():
    with on_cores(2), pytest.raises(ZeroDivisionError):
        thread_map(lambda number: 1 / number + endless(), [1, 0, 2])


def test_an_interrupt_ends_the_threads(wait_for, pythons_own_interrupt):
    def work(number):
        if number:
            _thread.interrupt_main()
        endless()

    before = threading.active_count()
    with on_cores(2), pytest.raises(KeyboardInterrupt):
        thread_map(work, range(2))
    wait_for(lambda: threading.active_count() <= before)


@pytest.mark.slow
def test_fits_beside_one_another_and_a_busy_host_fork_nothing(pair, wavy, default_fit, monkeypatch):
    monkeypatch.delattr(os, "fork", raising=False)
    X = pair.sample(40, seed=0)
    done = threading.Event()

    def multiply():
        matrix = np.ones((600, 600))
        while not done.is_set():
            matrix @ matrix

    def fit(cores):
        return br.DDGPCEKriging(pair).fit(X, wavy(X), cores=cores, progressbar=False, seed=0)

    with ThreadPoolExecutor(3) as pool:
        pool.submit(multiply)
        try:
            fits = list(pool.map(fit, [1, 3]))
        finally:
            done.set()
    for each in fits:
        assert each.idata["posterior"].equals(default_fit.idata["posterior"])
