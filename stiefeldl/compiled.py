"""The decorators that turn a loop into a compiled, cached kernel that releases the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough to vectorise sums. The other fast-math flags would optimise tests for NaN away.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def _compile(function: Function, fastmath: set[str] | bool) -> Function:
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, free to reorder floating-point sums."""
    return _compile(function, _FAST_MATH)


def exact_kernel(function: Function) -> Function:
    """Compile `function` on its first call, with its arithmetic exactly as written."""
    return _compile(function, False)
