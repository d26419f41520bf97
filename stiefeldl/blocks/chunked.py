"""Rows of an array that is stored in chunks, such as Zarr's and HDF5's, decoded once a pass."""

import threading
from typing import Any

import numpy as np

from stiefeldl.blocks.rows import RowSource, is_chunked
from stiefeldl.support.memory import memory_limit
from stiefeldl.validation import Array

# Smaller chunks are read several at a time, as each request costs about a millisecond.
_MIN_SLAB_BYTES = 2**21
# Decoded rows may take this much.
_MAX_HELD_BYTES = 2**30
# Or this share of the memory, if that is less.
_MAX_HELD_SHARE = 1 / 8


def by_chunks(source: Any) -> Any:
    """Return what a pass should slice for the rows of `source`."""
    return ChunkedRows(source) if is_chunked(source) else source


class _Slab:
    """Whole rows of chunks, which one thread decodes and any may read."""

    def __init__(self, start: int, stop: int) -> None:
        self.span = slice(start, stop)
        self.n_unread = stop - start
        self.decoding = threading.Lock()
        self.rows: Array | None = None

    def decode(self, array: Any) -> Array:
        with self.decoding:
            if self.rows is None:
                self.rows = np.asarray(array[self.span])
            return self.rows


class ChunkedRows(RowSource):
    """Keeps each decoded slab until all its rows have been asked for, within a bound on memory."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        row_bytes, chunk = self.shape[1] * self.dtype.itemsize, array.chunks[0]
        n_held = int(min(_MAX_HELD_BYTES, _MAX_HELD_SHARE * memory_limit())) // row_bytes
        whole = chunk * max(1, _MIN_SLAB_BYTES // (chunk * row_bytes))
        # A block may lie across two slabs. Chunks too tall for that must be decoded in parts.
        self._length = max(1, min(whole, n_held // 2))
        self._capacity = max(2, n_held // self._length)
        self._slabs: dict[int, _Slab] = {}
        self._lock = threading.Lock()
        self._front = 0

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return ChunkedRows, (self.array,)

    def __getitem__(self, rows: slice) -> Array:
        """Return rows in rising order. Those that a step skips count as read."""
        start, stop, step = rows.indices(len(self))
        block = np.empty((len(range(start, stop, step)), self.shape[1]), self.dtype)
        for number in range(start // self._length, -(-stop // self._length)):
            top = number * self._length
            first, last = max(start, top), min(stop, top + self._length)
            n_before = len(range(start, first, step))
            wanted = range(start + n_before * step - top, last - top, step)
            slab = self._claim(number, last - first)
            if wanted:
                if step == 1:
                    self._decode_ahead(slab)
                part = slab.decode(self.array)[wanted.start : wanted.stop : step]
                block[n_before : n_before + len(part)] = part
        return block

    def _claim(self, number: int, n_rows: int) -> _Slab:
        """Return a slab, and forget it if these are its last rows to be read."""
        with self._lock:
            slab = self._slab(number)
            slab.n_unread -= n_rows
            if slab.n_unread <= 0:
                del self._slabs[number]
            return slab

    def _slab(self, number: int) -> _Slab:
        if number not in self._slabs:
            if len(self._slabs) >= self._capacity:
                del self._slabs[next(iter(self._slabs))]
            top = number * self._length
            self._slabs[number] = _Slab(top, min(top + self._length, len(self)))
            self._front = max(self._front, number) if number else 0
        return self._slabs[number]

    def _decode_ahead(self, slab: _Slab) -> None:
        """Rather than wait for the thread that is decoding `slab`, decode one that is to come."""
        with self._lock:
            following = self._front + 1
            if (
                not (slab.decoding.locked() and slab.rows is None)
                or following * self._length >= len(self)
                or len(self._slabs) >= self._capacity - 1
            ):
                return
            ahead = self._slab(following)
        ahead.decode(self.array)
