"""The one way this library runs on threads: ordered tasks, with BLAS held to one thread."""

import itertools
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import ThreadpoolController

from stiefeldl.naming import called
from stiefeldl.validation import Array

Item = TypeVar("Item")

# The pool starts threads only as they are needed, so this is a ceiling and not a cost.
_MAX_THREADS = 256


class _Process:
    """What the threads of one process share."""

    def __init__(self) -> None:
        self.blas_limiter: Any = None
        self.blas: Any = None
        self.n_modules = 0
        self.reset()

    def reset(self) -> None:
        """Start afresh. A forked child inherits neither its parent's threads nor their holds."""
        self.pool = ThreadPoolExecutor(_MAX_THREADS, thread_name_prefix="stiefeldl")
        self.lock = threading.Lock()
        self.blas_holders: set[object] = set()


_process = _Process()
_scratch = threading.local()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.reset)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, whose idle threads would otherwise spin against ours.

    Holds may nest and overlap across threads: the last one to end restores the limits.
    """
    hold = object()
    with _process.lock:
        if _process.blas_limiter is None:
            # The search for BLAS libraries takes milliseconds, and only an import can add one.
            if _process.n_modules != len(sys.modules):
                _process.blas = ThreadpoolController().select(user_api="blas")
                _process.n_modules = len(sys.modules)
            _process.blas_limiter = _process.blas.limit(limits=1)
        _process.blas_holders.add(hold)
    try:
        yield
    finally:
        with _process.lock:
            _process.blas_holders.discard(hold)
            if not _process.blas_holders and _process.blas_limiter is not None:
                _process.blas_limiter.restore_original_limits()
                _process.blas_limiter = None


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return this thread's reusable array of that name, with arbitrary contents.

    Dask's workers tell malloc to give memory back at once, so there a fresh array for each block
    costs more in page faults than its products do.
    """
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    buffers = vars(_scratch)
    if len(buffers.get(name, ())) < n_bytes:
        buffers[name] = np.empty(n_bytes, np.uint8)
    return buffers[name][:n_bytes].view(dtype).reshape(shape)


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`: None is every usable core, -1 too, -2 all but one, and so on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = cores or 1
    if n_jobs is None:
        # joblib and Dask set this in their workers to share the cores among them.
        limit = os.environ.get("OMP_NUM_THREADS", "")
        return min(cores, int(limit)) if limit.isdigit() and int(limit) > 0 else cores
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"{called('n_jobs')} must be a non-zero integer, but is {n_jobs!r}.")
    return min(int(n_jobs), cores) if n_jobs > 0 else max(1, cores + 1 + int(n_jobs))


def row_slices(n_rows: int, size: int) -> list[slice]:
    """Cut `n_rows` rows into consecutive slices of at most `size`."""
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def for_each(
    task: Callable[[Item], Any],
    items: Sequence[Item],
    n_jobs: int | None,
    collect: Callable[[Any], object] = lambda _: None,
) -> None:
    """Run `task` on every item, and hand the results to `collect` in the items' order.

    The fixed order makes a sum the same on any number of threads. The calling thread works too,
    so nested and concurrent calls cannot deadlock, and Ctrl-C ends the call within one task.
    """
    tickets = itertools.count()
    finished: dict[int, Any] = {}
    lock = threading.Lock()
    n_collected = 0
    stopped = False

    def work() -> None:
        nonlocal n_collected, stopped
        try:
            while not stopped and (index := next(tickets)) < len(items):
                result = task(items[index])
                with lock:
                    finished[index] = result
                    while n_collected in finished:
                        collect(finished.pop(n_collected))
                        n_collected += 1
        except BaseException:
            stopped = True
            raise

    n_helpers = min(thread_count(n_jobs), len(items)) - 1
    with single_threaded_blas():
        helpers = [_process.pool.submit(work) for _ in range(n_helpers)]
        try:
            work()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
