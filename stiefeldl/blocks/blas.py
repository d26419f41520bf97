"""Holding BLAS to one thread, and giving the program around us its own limits back."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


class _Library:
    """The thread limit of one loaded library."""

    def __init__(self, controller: Any) -> None:
        self.get: Callable[[], int | None] = controller.get_num_threads
        self.set: Callable[[int], object] = _setter(controller)
        # Whether all threads have one limit, as in NumPy's OpenBLAS, or each its own, as in MKL.
        self.shared: bool | None = None

    def lower(self) -> int | None:
        """Set the limit to 1 and return what it was, unless it is 1 already."""
        limit = self.get()
        if limit is None or limit <= 1:
            return None
        if self.shared is None:
            other = threading.Thread(target=self.set, args=(1,))
            other.start()
            other.join()
            self.shared = self.get() == 1
        self.set(1)
        return limit

    def restore(self, limit: int) -> None:
        """Undo `lower`, unless the program has chosen another limit since."""
        if self.get() == 1:
            self.set(limit)


def _setter(controller: Any) -> Callable[[int], object]:
    """Return a function that sets the limit from any thread, and claims nothing.

    From 3.8 on, threadpoolctl gives OpenBLAS's shared limit to the first thread that sets it and
    ignores the others. But our last hold may end on any thread, so OpenBLAS is called directly.
    """
    if controller.internal_api == "openblas" and controller.threading_layer != "openmp":
        for getter in controller.check_symbols:
            if hasattr(controller.dynlib, name := getter.replace("_get_", "_set_")):
                return getattr(controller.dynlib, name)
    return controller.set_num_threads


class _Process:
    """What the threads of one process share."""

    def __init__(self) -> None:
        self.libraries: dict[str, _Library] = {}
        self.n_modules = 0
        self.shared_limits: dict[_Library, int] = {}
        self.reset()

    def reset(self) -> None:
        """Start afresh. A forked child inherits neither its parent's threads nor their holds."""
        self.lock = threading.Lock()
        self.holds: set[object] = set()

    def find_libraries(self) -> None:
        """Search for BLAS libraries. That takes milliseconds, and only an import can add one."""
        if self.n_modules != len(sys.modules):
            self.n_modules = len(sys.modules)
            for found in ThreadpoolController().select(user_api="blas").lib_controllers:
                self.libraries.setdefault(found.filepath, _Library(found))


_process = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.reset)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, whose idle threads would otherwise spin against ours.

    Holds may nest and overlap across threads: the last one to end restores a shared limit.
    """
    hold = object()
    own_limits: dict[_Library, int] = {}
    try:
        with _process.lock:
            _process.holds.add(hold)
            _process.find_libraries()
            for library in _process.libraries.values():
                if library not in _process.shared_limits and (limit := library.lower()):
                    (_process.shared_limits if library.shared else own_limits)[library] = limit
        yield
    finally:
        with _process.lock:
            _process.holds.discard(hold)
            if not _process.holds:
                own_limits |= _process.shared_limits
                _process.shared_limits.clear()
            for library, limit in own_limits.items():
                library.restore(limit)
