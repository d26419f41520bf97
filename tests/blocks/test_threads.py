import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from stiefeldl import LmNorm
from stiefeldl.blocks import for_each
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


def test_thread_count_respects_affinity_and_n_jobs(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 3, 5}, raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert [thread_count(n) for n in (None, -1, -2, 1, 8)] == [3, 3, 2, 1, 3]
    with pytest.raises(ValueError, match="n_jobs"):
        thread_count(0)
