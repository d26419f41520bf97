import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from stiefeldl import ExactPenalty, LmNorm, check_gradient
from tests.problems import brockett, lm_formula, orthonormal


@given(
    m=st.sampled_from([2.1, 3, 3.5, 4]),
    n_samples=st.integers(1, 20_000),
    p=st.integers(1, 9),
    exponent=st.integers(-20, 20),
)
def test_pass_equals_the_plain_formula(m, n_samples, p, exponent):
    rng = np.random.default_rng(n_samples)
    X, W = rng.standard_normal((n_samples, 9)) * 10.0**exponent, orthonormal(rng, 9, p)
    value, gradient = lm_formula(X, W, m)
    for dtype, tol in ((np.float32, 1e-5), (np.float64, 1e-12)):
        ours = LmNorm(X, m, dtype=dtype)(W)
        assert ours[0] == pytest.approx(value, rel=tol, abs=0)
        assert np.abs(ours[1] - gradient).max() <= tol * np.abs(gradient).max()


def test_thread_count_changes_no_bit(rng):
    X, W = rng.standard_normal((30_000, 16)), orthonormal(rng, 16, 5)
    np.testing.assert_array_equal(LmNorm(X, n_jobs=1)(W)[1], LmNorm(X, n_jobs=2)(W)[1])


@pytest.mark.parametrize("m", [2.5, 3, 4])
@pytest.mark.parametrize("penalised", [False, True])
def test_gradients_match_finite_differences(rng, m, penalised):
    fun = LmNorm(rng.standard_normal((200, 5)), m, dtype=np.float64)
    fun = ExactPenalty(fun, 0.7) if penalised else fun
    W = rng.standard_normal((5, 3)) / 2
    measured = approx_fprime(W.ravel(), lambda w: fun(w.reshape(5, 3))[0], 1e-7)
    np.testing.assert_allclose(fun(W)[1].ravel(), measured, rtol=1e-4, atol=1e-4)
    assert check_gradient(fun, W) < 1e-6


def test_penalty_is_the_cost_on_the_manifold(rng):
    fun, _ = brockett(rng, 6, 3)
    W = orthonormal(rng, 6, 3)
    assert ExactPenalty(fun, 2.0)(W)[0] == pytest.approx(fun(W)[0] - 2.0 * 3 / 3)


def test_check_gradient_catches_a_small_slip(rng):
    fun, _ = brockett(rng, 6, 3)
    assert check_gradient(lambda W: (fun(W)[0], 1.01 * fun(W)[1]), orthonormal(rng, 6, 3)) > 5e-3


@pytest.mark.parametrize(
    ("X", "m", "words"),
    [
        ([[1.0, np.nan]], 3, "NaN"),
        ([[1.0, np.inf]], 3, "infinity"),
        ([[1j]], 3, "complex"),
        ([1.0, 2.0], 3, "2-D"),
        (np.empty((0, 3)), 3, "empty"),
        ([[1e-200]], 3, "rescale"),
        (np.ma.masked_equal([[1.0, 2.0]], 2), 3, "masked"),
        ([[1.0]], 2, r"\(2, 4\]"),
    ],
)
def test_bad_input_is_named(X, m, words):
    with pytest.raises(ValueError, match=words):
        LmNorm(X, m)
