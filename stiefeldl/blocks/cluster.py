"""Passes over the rows of a Dask array: the kernel runs where each chunk lies."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stiefeldl.blocks.local import sum_blocks
from stiefeldl.blocks.rows import Kernel, Rows, Sums, block_length, scaled
from stiefeldl.extras import require
from stiefeldl.validation import Array, check_layout

# A sample of up to this many entries is joined into one chunk, as a pass over it costs less than
# scheduling a task for each part would.
_SMALL_SAMPLE = 2**21
# Partial sums are added in groups of this many, so that no process receives one for every chunk.
_FAN_IN = 32


class DaskRows(Rows):
    """Rows of a Dask array, summed by the current client, or by Dask's threads if there is none."""

    def __init__(self, source: Any, n_jobs: int | None, scale: float | None = None) -> None:
        if math.isnan(sum(source.shape)):
            source = source.copy().compute_chunk_sizes()
            check_layout(source, "X")
        self._client = _current_client()
        self._chunks: dict[type | None, list[Any]] = {}
        super().__init__(_align(source) if scale is None else source, n_jobs, scale)

    def thin(self, step: int) -> Rows:
        sample = self.source[::step]
        sample = sample.rechunk(-1) if sample.size <= _SMALL_SAMPLE else sample
        return DaskRows(sample, self.n_jobs, self.scale)

    def apply(self, function: Callable[..., Any], *args: Any) -> Any:
        call, chunks = _Call(_call_on_all, (function, args)), self._chunks_in(np.float32)
        if self._client is not None:
            return self._client.submit(call, chunks, pure=False).result()
        return require("dask").delayed(call)(chunks).compute()

    def derive(self, function: Callable[[Array], Array], n_features: int) -> Rows:
        return DaskRows(map_chunks(self.source, function, n_features, np.float64), self.n_jobs)

    def _reduce(self, kernel: Kernel, args: tuple[Any, ...], dtype: type | None) -> Sums:
        dask = require("dask")
        chunks, job = self._chunks_in(dtype), _Call(_sum_chunk, (kernel, args))
        if self._client is not None and dtype is not None:
            # Futures skip the building and optimising of a graph, most of a pass's overhead.
            parts = self._client.map(job, chunks, pure=False)
            while len(parts) > _FAN_IN:
                parts = self._client.map(_add, _groups(parts), pure=False)
            return _add(self._client.gather(parts))
        parts = [dask.delayed(job)(chunk) for chunk in chunks]
        while len(parts) > _FAN_IN:
            parts = [dask.delayed(_add)(group) for group in _groups(parts)]
        return _add(dask.compute(*parts))

    def _chunks_in(self, dtype: type | None) -> list[Any]:
        """List the chunks in `dtype`. A cluster keeps them, and remakes those that it loses."""
        if dtype is None:
            return list(self.source.to_delayed().ravel())
        if dtype not in self._chunks:
            array = self.source.map_blocks(scaled, self.scale, dtype, meta=np.empty((0, 0), dtype))
            chunks = list(array.to_delayed().ravel()[np.flatnonzero(array.chunks[0])])
            self._chunks[dtype] = chunks if self._client is None else self._client.compute(chunks)
        return self._chunks[dtype]


def map_chunks(array: Any, function: Callable[[Array], Array], n_columns: int, dtype: type) -> Any:
    """Apply `function` lazily to each chunk of whole rows."""
    array = array.rechunk({1: -1})
    chunks = (array.chunks[0], (n_columns,))
    return array.map_blocks(function, chunks=chunks, meta=np.empty((0, 0), dtype))


class _Call:
    """A function of one chunk, with further arguments that Dask must not take for tasks."""

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.function, self.args = function, args

    def __call__(self, chunk: Any) -> Any:
        return self.function(chunk, *self.args)


def _sum_chunk(chunk: Array, kernel: Kernel, args: tuple[Any, ...]) -> Sums:
    return sum_blocks(lambda rows: kernel(chunk[rows], *args), chunk.shape, 1)


def _align(array: Any) -> Any:
    """Join the columns, and cut the rows at block boundaries.

    Blocks then hold the same rows as they would in memory, and round to the same float32 sums.
    """
    n_rows, length = array.shape[0], block_length(array.shape[1])
    cuts = np.round(np.cumsum(array.chunks[0]) / length).astype(np.int64) * length
    edges = np.unique(np.concatenate([[0], np.minimum(cuts[:-1], n_rows), [n_rows]]))
    return array.rechunk((tuple(np.diff(edges).tolist()), -1))


def _current_client() -> Any:
    try:
        return require("distributed").get_client()
    except (ImportError, ValueError):
        return None


def _call_on_all(chunks: list[Array], function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    return function(np.concatenate(chunks), *args)


def _groups(parts: list[Any]) -> list[list[Any]]:
    return [parts[start : start + _FAN_IN] for start in range(0, len(parts), _FAN_IN)]


def _add(parts: list[Sums]) -> Sums:
    return tuple(np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
