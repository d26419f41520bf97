"""Importing a command's libraries, which can take longer than its work."""

import atexit
import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

# scikit-learn imports this, and with it most of SciPy, for a function that no command calls.
_UNUSED = "scipy.stats"


class _Deferred(ModuleType):
    """A stand-in that imports the real module when one of its names is needed."""

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]

    def __getattr__(self, name: str) -> Any:
        self.withdraw()
        return getattr(importlib.import_module(self.__name__), name)


@contextmanager
def quick_imports() -> Iterator[None]:
    """Put off the one large import that is not needed, and keep the collector off the others.

    Modules are never garbage, yet scanning them again and again takes a third of a short run.
    """
    n_modules, collecting, deferred = len(sys.modules), gc.isenabled(), _Deferred(_UNUSED)
    sys.modules.setdefault(_UNUSED, deferred)
    gc.disable()
    try:
        yield
    finally:
        deferred.withdraw()
        if len(sys.modules) > n_modules:
            gc.freeze()
            atexit.register(gc.freeze)  # for what is imported later
        if collecting:
            gc.enable()
