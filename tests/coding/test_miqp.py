import itertools
import signal
import sys
import threading
import time

import numpy as np
import pytest

from stiefeldl import exact_encode, sparse_encode
from stiefeldl.blocks.threads import thread_count
from stiefeldl.coding import miqp


def errors(X, codes, atoms):
    return np.sum((X - codes @ atoms) ** 2, axis=1)


def brute_force(X, atoms, count):
    subsets = map(np.array, itertools.combinations(atoms, count))
    return np.min([errors(X, X @ np.linalg.pinv(S), S) for S in subsets], axis=0)


@pytest.fixture
def hard(rng):
    """Samples on which local search misses the optimum, their atoms, and the optimal errors."""
    atoms, X = rng.standard_normal((10, 6)), rng.standard_normal((100, 6))
    local = errors(X, sparse_encode(X, atoms, method="swap", n_nonzero_coefs=3), atoms)
    best = brute_force(X, atoms, 3)
    missed = np.flatnonzero(local > 1.01 * best)[:4]
    assert len(missed) == 4
    return X[missed], atoms, best[missed]


def test_equals_brute_force_where_local_search_fails(hard):
    X, atoms, best = hard
    exact = exact_encode(X, atoms, 3)
    assert errors(X, exact.codes, atoms) == pytest.approx(best)
    assert np.count_nonzero(exact.codes, axis=1).max() == 3
    assert exact.proved.all()


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_as_a_method_of_sparse_encode_in_float32_at_any_scale(hard, scale):
    X, atoms, best = hard
    codes = sparse_encode(np.float32(scale * X[:2]), atoms, method="miqp", n_nonzero_coefs=3)
    assert codes.dtype == np.float32
    assert errors(X[:2], codes / scale, atoms) == pytest.approx(best[:2], rel=1e-4)


def test_big_m_leaves_room_for_huge_weights_that_cancel():
    atoms = np.array([[1, 0.02, 0, 0], [1, -0.02, 0, 0], [0, 1, 1, 0], [0, 1, 0, 1]])
    exact = exact_encode([0, 1, 0.05, 0.05], atoms, 2)
    assert exact.codes == pytest.approx([25, -25, 0, 0])
    assert exact.proved


def test_out_of_time_the_gap_is_still_true(hard):
    X, atoms, best = hard
    exact = exact_encode(X, atoms, 3, max_time=0)
    assert not exact.proved.any()
    assert np.all(errors(X, exact.codes, atoms) * (1 - exact.gap) <= best)


def test_a_large_problem_returns_unproved_and_no_worse_than_swap(rng):
    atoms, X = rng.standard_normal((64, 24)), rng.standard_normal((1, 24))
    exact = exact_encode(X, atoms, 8, max_time=0.2)
    local = sparse_encode(X, atoms, method="swap", n_nonzero_coefs=8)
    assert errors(X, exact.codes, atoms) <= errors(X, local, atoms) * (1 + 1e-12)
    assert not exact.proved.any()


def test_degenerate_atoms_and_samples(rng):
    atoms = np.vstack([np.tile(rng.standard_normal((3, 5)), (2, 1)), np.zeros((1, 5))])
    X = np.vstack([rng.standard_normal(5), np.zeros(5), 2 * atoms[0]])
    for count in (2, 5):
        exact = exact_encode(X, atoms, count)
        assert errors(X, exact.codes, atoms) == pytest.approx(brute_force(X, atoms, count))
        assert exact.proved.all()


def test_a_missing_solver_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(ImportError, match=r"stiefeldl\[exact\]"):
        exact_encode([1, 2], np.eye(2), 1)


@pytest.fixture
def sigint_raises():
    """A shell starts background jobs with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("sigint_raises")
@pytest.mark.skipif(sys.platform == "win32", reason="sends itself SIGINT")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_every_solver_long_before_its_time_limit(rng, monkeypatch, n_jobs):
    atoms, X = rng.standard_normal((64, 24)), rng.standard_normal((4, 24))
    models, build = [], miqp._Program._model
    monkeypatch.setattr(miqp._Program, "_model", lambda *a: models.append(build(*a)) or models[-1])
    n_threads, deadline = thread_count(n_jobs), time.monotonic() + 40

    def interrupt():  # this thread sees the solvers at work only if they release the GIL
        while time.monotonic() < deadline:
            if [model.getStageName() for model, _ in models] == ["SOLVING"] * n_threads:
                return signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.01)
        return None

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        exact_encode(X, atoms, 8, max_time=30, n_jobs=n_jobs)
    assert [model.getStatus() for model, _ in models] == ["userinterrupt"] * n_threads


def test_a_huge_row_leaves_the_others_exact(rng):
    D, X = rng.standard_normal((8, 5)), rng.standard_normal((3, 5)).astype(np.float32)
    together = exact_encode(np.vstack([X, np.full((1, 5), 9.97e36, np.float32)]), D, 2)
    np.testing.assert_array_equal(together.codes[:3], exact_encode(X, D, 2).codes)
