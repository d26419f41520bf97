"""The one way this library runs on threads: ordered tasks, with BLAS held to one thread."""

import itertools
import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import lru_cache, partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from stiefeldl.blocks.blas import single_threaded_blas
from stiefeldl.support.naming import called
from stiefeldl.validation import Array

Item = TypeVar("Item")

# The pool starts threads only as they are needed, so this is a ceiling and not a cost.
_MAX_THREADS = 512
# How often a thread that waits for foreign code looks for a reason to stop it.
_POLL_SECONDS = 0.05

_pool: ThreadPoolExecutor
_scratch = threading.local()
# For each `for_each` that the running task is inside, the errors that have ended it.
_failures: ContextVar[tuple[list[BaseException], ...]] = ContextVar("failures", default=())


def _start_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MAX_THREADS, thread_name_prefix="stiefeldl")


_start_pool()
if hasattr(os, "register_at_fork"):  # a forked child does not inherit its parent's threads
    os.register_at_fork(after_in_child=_start_pool)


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


def thread_count(n_jobs: int | None, n_tasks: float = math.inf) -> int:
    """Resolve `n_jobs`: None is every usable core, -1 too, -2 all but one, and so on.

    A core is usable if both the process's affinity and its container's quota allow it.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"{called('n_jobs')} must be a non-zero integer, but is {n_jobs!r}.")
    if n_jobs == 1 or n_tasks <= 1:
        return 1
    if not threading.main_thread().is_alive():  # Python's pools take no more work then
        return 1
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 0
    cores = _usable_cores(affinity, int(time.monotonic()))
    if n_jobs is None:
        # joblib and Dask set this in their workers to share the cores among them.
        limit = os.environ.get("OMP_NUM_THREADS", "")
        n_jobs = int(limit) if limit.isdigit() and int(limit) > 0 else cores
    return int(min(n_jobs if n_jobs > 0 else max(1, cores + 1 + n_jobs), cores, n_tasks))


@lru_cache(1)
def _usable_cores(affinity: int, second: int) -> int:
    """Ask only when an argument changes: reading a container's quota is a tenth of a short pass."""
    import joblib  # slow to import, and small jobs never get here

    return int(joblib.cpu_count())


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
    failures: list[BaseException] = []
    lock = threading.Lock()
    n_collected = 0

    def work() -> None:
        nonlocal n_collected
        _failures.set((*_failures.get(), failures))
        try:
            with single_threaded_blas():  # some libraries have a limit for each thread
                while not failures and (index := next(tickets)) < len(items):
                    result = task(items[index])
                    with lock:
                        finished[index] = result
                        while n_collected in finished:
                            collect(finished.pop(n_collected))
                            n_collected += 1
        except BaseException as error:
            failures.append(error)

    helpers: list[Future[object]] = [Future() for _ in range(thread_count(n_jobs, len(items)) - 1)]
    try:
        for helper in helpers:
            _start(partial(copy_context().run, work), helper)
        copy_context().run(work)
        _join(helpers)
    except BaseException as error:  # Ctrl-C, outside a task
        failures.append(error)
        _join(helpers)
    if failures:
        raise failures[0]


def _start(function: Callable[[], object], outcome: Future[object]) -> bool:
    """Run `function` in the pool, unless that is shut or the system has no thread to give.

    The caller makes `outcome`, since Ctrl-C can come inside `submit`, when the work has begun.
    """

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(function())
            except BaseException as error:
                outcome.set_exception(error)

    try:
        _pool.submit(run)
    except RuntimeError:
        return not outcome.cancel()
    return True


def _join(helpers: list[Future[object]]) -> None:
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def run_stoppable(function: Callable[[], object], stop: Callable[[], object]) -> None:
    """Run foreign code that releases the GIL but ignores Ctrl-C, and `stop` it if that comes.

    It is also stopped once a `for_each` around it has failed, as only one thread gets the signal.
    """
    running: Future[object] = Future()
    try:
        if not _start(function, running):
            function()
            return
        while not wait([running], _POLL_SECONDS).done:
            if any(_failures.get()):
                raise InterruptedError("Another task has failed.")
    finally:
        while not (running.done() or running.cancel()):
            stop()  # again and again, since a solver that is only starting may clear the request
            wait([running], _POLL_SECONDS)
    running.result()
