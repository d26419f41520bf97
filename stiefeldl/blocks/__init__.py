"""One pass over the rows of an array, a memory map or a Dask array, on threads."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stiefeldl.blocks.blas import single_threaded_blas
from stiefeldl.blocks.chunked import by_chunks
from stiefeldl.blocks.cluster import DaskRows, map_chunks
from stiefeldl.blocks.local import LocalRows
from stiefeldl.blocks.rows import Rows, RowSource, block_length, is_dask, is_streamed
from stiefeldl.blocks.threads import for_each, row_slices, scratch
from stiefeldl.validation import Array, check_layout, finite_array, float_dtype, real_array

__all__ = [
    "RowSource",
    "Rows",
    "as_matrix",
    "as_rows",
    "block_length",
    "by_chunks",
    "for_each",
    "is_dask",
    "is_streamed",
    "map_rows",
    "row_slices",
    "scratch",
    "single_threaded_blas",
]


def as_matrix(X: Any) -> Any:
    """Check the shape and dtype of `X`, and return it as an array unless it must be streamed."""
    if not is_streamed(X):
        return real_array(X, "X", [2])
    check_layout(X, "X", [2])
    return X


def as_rows(X: Any, n_jobs: int | None = None) -> Rows:
    """Validate `X`, wherever it lives, and wrap it for passes over its rows."""
    if isinstance(X, Rows):
        return X
    X = as_matrix(X)
    return DaskRows(X, n_jobs) if is_dask(X) else LocalRows(X, n_jobs)


def map_rows(function: Callable[[Array], Array], X: Any, n_columns: int, n_jobs: int | None) -> Any:
    """Stack what `function` makes of each finite block of `X`; lazily, for a Dask array.

    Blocks and the result are float32 if `X` is, and otherwise float64.
    """
    dtype = float_dtype(X)
    checked = partial(_call_checked, function, dtype)
    if is_dask(X):
        return map_chunks(X, checked, n_columns, dtype)
    source, result = by_chunks(X), np.empty((X.shape[0], n_columns), dtype)

    def fill(rows: slice) -> None:
        result[rows] = checked(source[rows])

    for_each(fill, row_slices(X.shape[0], block_length(X.shape[1])), n_jobs)
    return result


def _call_checked(function: Callable[[Array], Array], dtype: type, block: Array) -> Array:
    block = finite_array(block, "X") if len(block) else block
    return function(block.astype(dtype, copy=False)).astype(dtype, copy=False)
