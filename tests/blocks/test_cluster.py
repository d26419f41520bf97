import contextlib
import os

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster

from stiefeldl import DPCP, LmNorm, load, make_planted_dictionary, make_planted_subspace
from stiefeldl import OrthogonalDictionaryLearning as Learner
from stiefeldl.blocks import as_rows

X, _ = make_planted_dictionary(30_000, 16, noise=0.1, random_state=0)
UNEVEN = ((100, 9000, 13_000, 7900), (5, 11))


@pytest.fixture(scope="module")
def expected():
    return Learner().fit(X).components_


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        yield connected


def test_without_a_cluster(expected):
    model = Learner().fit(da.from_array(X, UNEVEN))
    np.testing.assert_allclose(model.components_, expected, atol=1e-5)


def test_many_chunks_sum_to_the_same_gradient(client):
    wide = np.tile(X, (1, 8))
    ours = LmNorm(da.from_array(wide, (512, -1)))(np.eye(128, 3))[1]
    np.testing.assert_allclose(ours, LmNorm(wide)(np.eye(128, 3))[1], atol=1e-12)


def test_uneven_unknown_and_split_chunks(client, expected):
    lazy = da.from_array(X, UNEVEN)
    lazy = lazy[lazy[:, 0] < np.inf]
    model = Learner().fit(lazy)
    np.testing.assert_allclose(model.components_, expected, atol=1e-5)
    codes = model.transform(lazy)
    assert isinstance(codes, da.Array)
    np.testing.assert_allclose(codes.compute(), X @ model.components_.T, atol=1e-12)


def test_dpcp(client):
    points, _ = make_planted_subspace(9000, 9000, 6, noise=0.01, random_state=0)
    normal = DPCP().fit(da.from_array(points, (5000, 4))).normals_
    np.testing.assert_allclose(normal, DPCP().fit(points).normals_, atol=1e-5)


def test_a_nan_in_a_far_chunk(client):
    spoilt = X.copy()
    spoilt[-3, 7] = np.nan
    with pytest.raises(ValueError, match="X contains NaN"):
        Learner().fit(da.from_array(spoilt, UNEVEN))


@pytest.mark.parametrize("name", ["x.npy", "x.zarr"])
def test_the_command_uses_a_scheduler(cli, cluster, tmp_path, expected, name):
    (np.save if name == "x.npy" else zarr.save)(tmp_path / name, X)
    before = cluster.scheduler.n_tasks
    outcome = cli(
        "learn", tmp_path / name, "--scheduler", cluster.scheduler_address, "--out", tmp_path
    )
    assert outcome.status == 0
    assert cluster.scheduler.n_tasks > before + 20
    np.testing.assert_allclose(load(tmp_path / "model.npz").components_, expected, atol=1e-5)


def test_fits_inside_tasks_that_fill_every_slot(client, expected):
    def fit(_):
        return Learner().fit(da.from_array(X, UNEVEN)).components_

    for future in client.map(fit, range(2)):
        np.testing.assert_allclose(future.result(timeout=120), expected, atol=1e-5)


def test_the_configured_scheduler_wins_over_a_client(client, cluster, expected):
    before = cluster.scheduler.n_tasks
    with dask.config.set(scheduler="threads"):
        model = Learner(n_jobs=2).fit(da.from_array(X, UNEVEN))
    assert cluster.scheduler.n_tasks == before
    np.testing.assert_allclose(model.components_, expected, atol=1e-5)


@pytest.mark.parametrize(("limit", "fetched"), [(X.size, True), (0, False)])
def test_only_a_small_sample_is_fetched(client, cluster, monkeypatch, limit, fetched):
    monkeypatch.setattr("stiefeldl.blocks.cluster._SMALL_SAMPLE", limit)
    sample, local = as_rows(da.from_array(X, UNEVEN), 2).thin(3), as_rows(X).thin(3)
    before = cluster.scheduler.n_tasks
    np.testing.assert_allclose(sample.second_moment(), local.second_moment())
    assert sample.apply(np.sum) == local.apply(np.sum)
    assert (cluster.scheduler.n_tasks == before) == fetched


def test_a_worker_killed_in_mid_fit(client, expected):
    killed = []

    def kill_once(state):
        if state.n_iter == 3 and not killed:
            holdings = client.has_what()
            killed.append(max(holdings, key=lambda worker: len(holdings[worker])))
            with contextlib.suppress(OSError):  # a dead worker cannot answer
                client.run(os._exit, 1, workers=killed)

    model = Learner().fit(da.from_array(X, UNEVEN), callback=kill_once)
    assert killed[0] not in client.nthreads()
    np.testing.assert_allclose(model.components_, expected, atol=1e-5)
