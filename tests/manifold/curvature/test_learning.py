import numpy as np
import pytest

from stiefeldl import minimize
from stiefeldl.manifold.curvature.fits import Factor, Scales
from stiefeldl.manifold.curvature.secants import Secants
from tests.manifold.costs import gaussian, least_squares, trace
from tests.problems import orthonormal


def test_secants_equal_the_bfgs_formula_on_the_newest_pairs(rng):
    steps, scale = rng.standard_normal((7, 6)), rng.uniform(1, 2, 6)
    changes = steps * np.arange(1, 7) + 0.1 * rng.standard_normal((7, 6))
    secants = Secants(3, 6)
    for s, y in zip(steps, changes, strict=True):
        secants.add(s, y)
    H = np.diag(scale) * (s @ y) / (y @ (scale * y))
    for s, y in zip(steps[-3:], changes[-3:], strict=True):
        V = np.eye(6) - np.outer(s, y) / (s @ y)
        H = V @ H @ V.T + np.outer(s, s) / (s @ y)
    gradient = rng.standard_normal(6)
    np.testing.assert_allclose(-secants.step(gradient, lambda v: scale * v), H @ gradient)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_factor_learns_an_inverse_of_any_condition(rng, dtype, monkeypatch):
    monkeypatch.setattr("stiefeldl.manifold.curvature.fits._ALIKE", 0)  # fit on when it is near
    Q = np.linalg.qr(gaussian(rng, (5, 5), dtype))[0]
    H, factor = Q * np.geomspace(1, 1e10, 5) @ Q.conj().T, Factor((), 5, np.dtype(dtype))
    for _ in range(25):
        S = gaussian(rng, (20, 5), dtype) @ factor.bases[1].conj().T
        pair = np.array([S, S @ H])
        factor.add(pair @ factor.bases, 0.5, 1 / np.vdot(*pair).real)
        factor.refit()
    np.testing.assert_allclose(np.linalg.eigvals(factor.matrix @ H), 1, atol=0.02)


def test_scales_learn_a_diagonal_of_any_condition():
    H, scales = np.geomspace(1, 1e10, 6), Scales((6,))
    for _ in range(40):
        squares = np.array([scales.values, scales.values * H**2])
        scales.add(squares, 0.5, 1 / (scales.values @ H))
        scales.refit()
    np.testing.assert_allclose(scales.values * H, 1, rtol=0.02)


def mixed_strengths(rng):
    return trace(-np.diag(1 / np.arange(1.0, 601) ** 2)), (600, 10)


def unequal_pairs(rng):
    A, weights = np.diag(np.geomspace(1, 100, 12)), np.geomspace(1, 100, 12)
    return lambda W: (np.vdot(W, A @ W * weights), 2 * A @ W * weights), (12, 12)


def correlated_rows(rng):
    P = orthonormal(rng, 60, 30) * np.geomspace(1, 100, 30) @ orthonormal(rng, 30, 30)
    return least_squares(P, P @ orthonormal(rng, 30, 4)), (30, 4)


@pytest.mark.parametrize("make", [mixed_strengths, unequal_pairs, correlated_rows])
def test_learning_saves_most_of_the_steps(rng, make):
    fun, shape = make(rng)
    start = orthonormal(rng, *shape)
    learned = minimize(fun, start)
    assert learned.converged
    plain = minimize(fun, start, preconditioner=lambda W, V: V, max_iter=2 * learned.n_iter)
    assert not plain.converged


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("scales", ["columns", "rows", "correlated rows"])
def test_procrustes_in_mixed_units_is_solved_on_either_side(rng, dtype, scales):
    P = gaussian(rng, (150, 30), dtype) * np.geomspace(1, 1e4, 30)
    P = P @ orthonormal(rng, 30, 30) if scales == "correlated rows" else P
    best = np.linalg.qr(gaussian(rng, (30, 30), dtype))[0]
    best[:, 0] /= np.linalg.det(best)
    gram, turn = P.conj().T @ P, np.transpose if scales == "columns" else np.asarray

    def fun(W):
        image = gram @ (turn(W) - best)
        return np.vdot(turn(W) - best, image).real / 2, turn(image)

    result = minimize(fun, np.eye(30, dtype=dtype))
    assert result.converged
    assert result.n_evals <= 600
    np.testing.assert_allclose(turn(result.x), best, atol=1e-4)


def test_a_scale_that_no_step_tests_does_not_vanish():
    scales = Scales((3,))
    for _ in range(500):
        scales.add(np.array([[1.0, 1.0, 0.0], [1.0, 1.0, 1e30]]), 0.8, 1.0)
        scales.refit()
    assert scales.values.min() >= 1e-12 * scales.values.max()


@pytest.mark.parametrize("shape", [(3, 2), (4, 1), (5, 2)])
def test_a_run_may_near_an_exact_zero_until_its_secants_underflow(shape):
    weights = np.maximum(np.arange(shape[0]) - shape[1] + 1.0, 0)[:, None]
    for seed in range(20):
        start = np.random.default_rng(seed).standard_normal(shape)
        result = minimize(lambda W: (np.sum(weights * W**2), 2 * weights * W), start, tol=0)
        assert result.fun < 1e-30
