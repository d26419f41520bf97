"""Importing a command's libraries, which can take longer than its work."""

import atexit
import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# scikit-learn imports these, and with them most of SciPy, for functions that no command calls.
_UNUSED = ("scipy.stats", "pandas")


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
    """Put off the large imports that are not needed, and keep the collector off the others.

    Modules are never garbage, yet scanning them again and again takes a third of a short run.
    """
    n_modules, collecting = len(sys.modules), gc.isenabled()
    missing = (name for name in _UNUSED if name not in sys.modules)
    deferred = {name: _Deferred(name) for name in missing if find_spec(name)}
    sys.modules.update(deferred)
    gc.disable()
    try:
        yield
    finally:
        for module in deferred.values():
            module.withdraw()
        if len(sys.modules) > n_modules:
            gc.freeze()
            atexit.register(gc.freeze)  # for what is imported later
        if collecting:
            gc.enable()
