import multiprocessing
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from stiefeldl import LmNorm
from stiefeldl.blocks import blas, for_each, single_threaded_blas, threads
from stiefeldl.blocks.threads import thread_count


def gradient(seed):
    return LmNorm(np.random.default_rng(seed).standard_normal((20_000, 8)))(np.eye(8))[1]


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_results_arrive_in_order():
    results = []
    for_each(lambda i: time.sleep(0.01 * (i % 3 == 0)) or i, range(12), 2, results.append)
    assert results == list(range(12))


def test_an_error_in_any_thread_is_raised():
    with pytest.raises(ZeroDivisionError):
        for_each(lambda i: 1 / (i - 7), range(12), 2)


def test_concurrent_calls_agree_and_restore_blas():
    with threadpool_limits(2):
        before, inside = blas_threads(), []
        for_each(lambda _: blas_threads(), [0], 1, inside.append)
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(gradient, range(8)))
        assert (inside, blas_threads()) == ([{1}], before)
    np.testing.assert_array_equal(together, [gradient(seed) for seed in range(8)])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_worker_can_run_threads():
    expected = gradient(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(gradient, (0,)).get(60), expected)


@pytest.fixture
def uncached_cores():
    threads._usable_cores.cache_clear()
    yield
    threads._usable_cores.cache_clear()


@pytest.mark.usefixtures("uncached_cores")
def test_thread_count_respects_affinity_and_n_jobs(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 3, 5}, raising=False)
    monkeypatch.setattr("os.cpu_count", lambda: 8)
    monkeypatch.setattr("joblib.externals.loky.backend.context._cpu_count_cgroup", lambda n: n)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert [thread_count(n) for n in (None, -1, -2, 1, 8)] == [3, 3, 2, 1, 3]
    with pytest.raises(ValueError, match="n_jobs"):
        thread_count(0)


@pytest.mark.parametrize("claimed", [False, True])
def test_a_hold_that_ends_on_another_thread_gives_the_limit_back(claimed):
    first, second = single_threaded_blas(), single_threaded_blas()
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b, ExitStack() as stack:
        if claimed:
            stack.enter_context(threadpool_limits(3))
        before = blas_threads()
        a.submit(first.__enter__).result()
        b.submit(second.__enter__).result()
        a.submit(first.__exit__, None, None, None).result()
        assert b.submit(blas_threads).result() == {1}
        b.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == before
        with threadpool_limits(5):  # both threads are alive, and neither may have kept a claim
            assert blas_threads() == {5}


def test_a_limit_of_each_threads_own_is_held_and_restored_in_each(monkeypatch):
    import sklearn.cluster  # noqa: F401  # loads OpenMP, whose limit is per thread, as MKL's is

    openmp = ThreadpoolController().select(user_api="openmp").lib_controllers[0]
    monkeypatch.setitem(blas._process.libraries, "openmp", blas._Library(openmp))
    both, inside = threading.Barrier(thread_count(2)), []

    def look(_):
        both.wait(10)
        return openmp.num_threads

    with threadpool_limits(3, "openmp"):
        for_each(look, range(both.parties), 2, inside.append)
        assert (set(inside), openmp.num_threads) == ({1}, 3)


@pytest.mark.usefixtures("uncached_cores")
def test_thread_count_respects_a_containers_quota(monkeypatch):
    monkeypatch.setattr("joblib.externals.loky.backend.context._cpu_count_cgroup", lambda _: 1)
    assert [thread_count(n) for n in (None, -1, 8)] == [1, 1, 1]


def test_foreign_code_is_stopped_if_ctrl_c_comes_as_it_is_handed_over(monkeypatch):
    started, stopped, submit = threading.Event(), threading.Event(), threads._pool.submit

    def interrupted(task):
        submit(task)
        started.wait(10)
        raise KeyboardInterrupt

    monkeypatch.setattr(threads._pool, "submit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        threads.run_stoppable(lambda: started.set() or stopped.wait(10), stopped.set)
    assert stopped.is_set()


def test_calls_work_after_the_main_thread_has_ended():
    script = """
import threading, stiefeldl
def late():
    threading.main_thread().join()
    import joblib
    from stiefeldl.blocks import threads
    threads.for_each(abs, [-1, -2], 2, print)
    threads.thread_count = lambda *_: 2  # as if it had ended in the middle of the call
    threads.for_each(abs, [-3, -4], 2, print)
    threads.run_stoppable(lambda: print(5), print)
threading.Thread(target=late).start()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (list("12345"), "")
