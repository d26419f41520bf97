import pickle
import tracemalloc
from collections import Counter

import h5py
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

from stiefeldl import LmNorm
from stiefeldl.blocks import as_rows, chunked, map_rows

X, W = np.random.default_rng(0).standard_normal((50_000, 64)), np.eye(64, 3)


class CountingStore(zarr.storage.MemoryStore):
    async def get(self, key, *args, **options):
        self.reads[key] += key.startswith("c/")
        return await super().get(key, *args, **options)


def in_zarr(chunks):
    store = CountingStore()
    store.reads = Counter()
    array = zarr.create_array(store, shape=X.shape, dtype=X.dtype, chunks=chunks, compressors=None)
    array[:] = X
    return array, store.reads


@pytest.mark.parametrize("chunks", [(16_384, 64), (7001, 24), (300, 64), (50_000, 8)])
def test_a_pass_decodes_each_zarr_chunk_once(chunks):
    array, reads = in_zarr(chunks)
    cost = LmNorm(array, n_jobs=2)
    for one_pass in (
        lambda: np.testing.assert_array_equal(cost(W)[1], LmNorm(X)(W)[1]),
        lambda: np.testing.assert_array_equal(map_rows(np.negative, array, 64, 2), -X),
        cost.rows.thin(5).second_moment,
    ):
        reads.clear()
        one_pass()
        assert (max(reads.values()), reads.total()) == (1, array.nchunks)


def test_a_pass_reads_each_hdf5_chunk_once(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        cost = LmNorm(file.create_dataset("x", data=X, chunks=(20_000, 64), shuffle=True))
        starts, read = [], h5py.Dataset.__getitem__
        monkeypatch.setattr(
            h5py.Dataset, "__getitem__", lambda x, rows: starts.append(rows.start) or read(x, rows)
        )
        np.testing.assert_array_equal(cost(W)[1], LmNorm(X)(W)[1])
    assert sorted(starts) == [0, 20_000, 40_000]


def test_chunks_too_tall_for_the_memory_are_read_in_parts(monkeypatch):
    monkeypatch.setattr(chunked, "_MAX_HELD_BYTES", X.nbytes // 8)
    array, _ = in_zarr((50_000, 1))
    tracemalloc.start()
    energy = as_rows(array, 2).energy
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert energy == as_rows(X).energy
    assert peak < X.nbytes / 2


@pytest.fixture(scope="module")
def reader():
    array = zarr.array(X[:20_000], chunks=(4099, 64))
    return pickle.loads(pickle.dumps(chunked.by_chunks(array)))


@given(start=st.integers(0, 20_000), length=st.integers(0, 20_000), step=st.integers(1, 9000))
def test_any_slice_in_any_order(reader, start, length, step):
    rows = slice(start, start + length, step)
    np.testing.assert_array_equal(reader[rows], X[:20_000][rows])
