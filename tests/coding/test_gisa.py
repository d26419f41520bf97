from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from stiefeldl import generalized_soft_threshold, sparse_encode

gisa = partial(sparse_encode, method="gisa", alpha=0.05)
pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture
def problem(rng):
    """Samples, atoms of unequal length, and the planted codes."""
    D = rng.normal(size=(60, 30)) / np.sqrt(30) * rng.uniform(0.5, 2, (60, 1))
    codes = rng.permuted(np.tile(np.r_[2, -1.5, 1, np.zeros(57)], (20, 1)), axis=1)
    return codes @ D + rng.normal(0, 0.01, (20, 30)), D, codes


def objective(X, D, codes, p):
    return np.sum((X - codes @ D) ** 2, 1) / 2 + 0.05 * np.sum(np.abs(codes) ** p * (codes != 0), 1)


@pytest.mark.parametrize("accelerated", [True, False])
def test_p_of_one_is_the_lasso(problem, accelerated):
    X, D, _ = problem
    lasso = Lasso(0.05 / 30, fit_intercept=False, tol=1e-13, max_iter=100_000).fit(D.T, X.T)
    assert_allclose(gisa(X, D, p=1, accelerated=accelerated), lasso.coef_, atol=1e-6)


@pytest.mark.parametrize("p", [0, 0.3, 0.5, 0.8, 1])
def test_plain_never_raises_its_objective(problem, p):
    X, D, _ = problem
    with pytest.warns(ConvergenceWarning):
        path = [gisa(X, D, p=p, accelerated=False, max_iter=n) for n in range(1, 60)]
    costs = np.array([objective(X, D, codes, p) for codes in [0 * path[0], *path]])
    assert np.all(np.diff(costs, axis=0) <= 1e-13)
    assert costs[-1].sum() < costs[1].sum()


def test_plain_follows_the_papers_formula(problem):
    X, D, _ = problem
    D = D / np.linalg.norm(D, axis=1, keepdims=True)
    step, codes = np.linalg.norm(D, 2) ** -2, np.zeros((20, 60))
    for _ in range(5):
        codes = generalized_soft_threshold(codes + step * (X - codes @ D) @ D.T, step * 0.05, 0.6)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert_allclose(gisa(X, D, p=0.6, accelerated=False, max_iter=5), codes, atol=1e-12)


@pytest.mark.parametrize("p", [0, 0.5, 0.7])
def test_no_single_code_can_be_improved(problem, p):
    X, D, _ = problem
    codes = gisa(X, D, p=p)
    for atom, code in zip(D, codes.T, strict=True):
        moved = code + (X - codes @ D) @ atom / (atom @ atom)
        assert_allclose(generalized_soft_threshold(moved, 0.05 / (atom @ atom), p), code, atol=1e-6)


def test_the_planted_support_is_found_and_plain_does_worse(problem):
    X, D, planted = problem
    fast, plain = gisa(X, D, p=0.5, alpha=0.02), gisa(X, D, p=0.5, alpha=0.02, accelerated=False)
    assert_array_equal(fast != 0, planted != 0)
    assert np.linalg.norm(fast - planted) < np.linalg.norm(plain - planted)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scale(problem, scale):
    X, D, _ = problem
    codes = gisa(X, D, p=0.5)
    assert_allclose(gisa(scale * X, D, p=0.5, alpha=0.05 * scale**1.5) / scale, codes, atol=1e-6)
    assert_allclose(gisa(X, scale * D, p=0.5, alpha=0.05 * scale**0.5) * scale, codes, atol=1e-6)


def test_threads_float32_and_sparse_output(problem):
    X, D = np.tile(problem[0], (15, 1)), problem[1]
    codes = gisa(X, D, p=0.7, n_jobs=1)
    assert_array_equal(gisa(X, D, p=0.7, n_jobs=2, sparse_output=True).toarray(), codes)
    single = gisa(X.astype(np.float32), D, p=0.7)
    assert single.dtype == np.float32
    assert_allclose(single, codes, atol=1e-4)


@pytest.mark.parametrize("alpha", [0, 1e-30])
def test_zero_samples_zero_atoms_and_no_penalty(alpha):
    codes = gisa([[0, 0], [2, 3]], [[0, 0], [2, 0], [0, 1]], alpha=alpha, p=0.5)
    assert_allclose(codes, [[0, 0, 0], [0, 1, 3]])


def test_stopping_early_warns(problem):
    with pytest.warns(ConvergenceWarning):
        gisa(*problem[:2], max_iter=2)


@pytest.mark.parametrize("bad", [{"alpha": None}, {"p": 2}, {"max_iter": 0}, {"accelerated": "x"}])
def test_bad_options(problem, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        gisa(*problem[:2], **bad)
