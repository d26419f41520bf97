"""Converged means solved: each cost here has a small gradient at a wrong point."""

import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import rosen, rosen_der
from scipy.spatial.transform import Rotation
from sklearn.datasets import load_wine

from stiefeldl import Euclidean, LmNorm, Status, make_planted_dictionary, minimize, recovery_error
from tests.manifold.costs import METHODS, hermitian, least_squares, off_span, trace
from tests.problems import brockett, orthonormal

every_method = pytest.mark.parametrize("method", METHODS)
DESCENDING = np.diag(np.arange(10.0, 0, -1))


@pytest.mark.parametrize("seed", range(5))
def test_points_far_from_the_origin_give_their_rotation(seed):
    P = np.random.default_rng(seed).standard_normal((100, 3)) + 1e4
    Q = Rotation.random(random_state=seed).as_matrix()
    result = minimize(least_squares(P, P @ Q), np.eye(3))
    assert result.converged
    np.testing.assert_allclose(result.x, Q, atol=1e-4)


@pytest.mark.parametrize("start", ["random", "identity"])
def test_one_huge_variance_does_not_hide_the_others(rng, start):
    C = np.cov((rng.standard_normal((2000, 8)) * [3e4, 12, 6, 3, 2, 1, 1, 0.5]).T)
    result = minimize(
        trace(-C), orthonormal(rng, 8, 3) if start == "random" else np.eye(8, 3)[::-1]
    )
    assert result.converged
    found = np.linalg.eigvalsh(result.x.T @ C @ result.x)
    np.testing.assert_allclose(found, np.linalg.eigvalsh(C)[-3:], rtol=1e-6)


@every_method
def test_a_start_at_the_maximum_is_left(method):
    result = minimize(trace(DESCENDING), np.eye(10, 2), method)
    assert result.converged
    assert result.fun == pytest.approx(3)


def test_a_shallow_saddle_of_a_large_problem_is_left():
    diagonal = np.arange(1.0, 3001)
    result = minimize(lambda w: (w @ (diagonal * w), 2 * diagonal * w), np.eye(3000)[1])
    assert result.converged
    assert result.fun == pytest.approx(1)


@pytest.mark.parametrize("n", [3, 6, 500])
@pytest.mark.parametrize("stiffest", [1, 100])
def test_an_inflection_that_is_approached_from_above_is_passed(n, stiffest):
    weights = np.r_[0, 0, np.geomspace(1, stiffest, n - 2)]

    def fun(w):
        gradient = 2 * weights * w
        gradient[0] = 3 * w[0] ** 2
        return w[0] ** 3 + weights @ w**2, gradient

    result = minimize(fun, np.r_[0.1, 1, np.full(n - 2, 0.1 / n)])
    assert result.converged
    assert result.fun == pytest.approx(-1)


def test_the_check_can_be_switched_off():
    result = minimize(trace(DESCENDING), np.eye(10, 2), check=False)
    assert (result.converged, result.fun, result.n_evals) == (True, 19, 3)
    assert np.isnan(result.distance)


def test_a_run_that_may_not_go_on_says_why_it_is_not_solved():
    result = minimize(trace(DESCENDING), np.eye(10, 2), max_iter=0)
    assert result.status is Status.ITERATION_LIMIT
    assert "saddle" in result.message


def test_a_run_that_cannot_go_on_stalls_and_says_why(rng):
    """The value pins the start, while the gradient's soft part points elsewhere."""
    C = np.diag([1e9, 3, 2, 1])
    start = np.array([0, 0.6, 0, 0.8])
    result = minimize(lambda w: (1e12 * np.abs(w - start).sum(), 2 * C @ w), start)
    assert result.status is Status.STALLED
    assert "rad away" in result.message


def test_a_check_cut_short_proves_nothing():
    slow = lambda W: time.sleep(0.02) or trace(DESCENDING)(W)  # noqa: E731
    assert minimize(slow, np.eye(10, 2), max_time=0.01).status is Status.TIME_LIMIT


@every_method
@pytest.mark.parametrize("scale", [1e-300, 1e-200, 1e200])
def test_an_extreme_scale_changes_nothing(rng, method, scale):
    result = minimize(trace(scale * DESCENDING), orthonormal(rng, 10, 2), method)
    assert result.converged
    assert result.fun / scale == pytest.approx(3)
    assert result.history.fun[-1] == result.fun


def test_the_least_axes_of_the_wine_data(rng):
    C = np.cov(load_wine().data.T)
    result = minimize(trace(C), orthonormal(rng, 13, 3))
    assert result.converged
    assert off_span(result.x, np.linalg.eigh(C)[1][:, :3]) < 1e-4


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_the_distance_is_that_to_the_optimum(rng, tol):
    result = minimize(trace(np.diag(np.arange(1.0, 31))), orthonormal(rng, 30, 3), tol=tol)
    true = off_span(result.x, np.eye(30, 3))
    assert true / 3 < result.distance <= tol**0.5 / 10
    assert result.distance < 30 * true


@every_method
@pytest.mark.parametrize(
    "spectrum", [[1, 1, 1, 2, 3, 4], [0, 0, 0, 0, 5, 9], [2, 2, 2, 2, 2, 2], [0] * 6], ids=str
)
def test_flat_directions_are_no_failure(rng, method, spectrum):
    Q = orthonormal(rng, 6, 6)
    result = minimize(trace(Q * spectrum @ Q.T), orthonormal(rng, 6, 2), method)
    assert result.converged
    assert result.fun == pytest.approx(sum(spectrum[:2]), abs=1e-9)


def test_a_cost_computed_in_float32_converges_to_a_tolerance_that_suits_it(rng):
    A = np.diag(np.arange(1, 41, dtype=np.float32))
    result = minimize(lambda W: trace(A)(W.astype(np.float32)), orthonormal(rng, 40, 4), tol=1e-4)
    assert result.converged
    assert off_span(result.x, np.eye(40, 4)) < 2e-3


@every_method
def test_lm_norm_leaves_a_saddle_of_many_pairs(method):
    X, truth = make_planted_dictionary(2000, 8, random_state=0)
    S = X @ truth.T
    start = np.hstack([np.eye(8, 4) + np.eye(8, 4)[::-1], np.eye(8, 4) - np.eye(8, 4)[::-1]])
    signs = np.where(np.arange(8) < 4, 1, -1)
    mirrored = np.vstack([S, S[:, ::-1]])
    objective = LmNorm(np.vstack([mirrored, mirrored * signs]))
    result = minimize(objective, start, method)
    assert result.converged
    assert recovery_error(result.x.T, np.eye(8)) < 1e-2


def test_lm_norm_leaves_a_saddle_on_the_sphere(rng):
    S = rng.laplace(size=(2000, 2)) ** 3
    result = minimize(LmNorm(np.vstack([S, S[:, ::-1]])), [1.0, 1.0])
    assert np.abs(result.x).max() > 0.999


def test_the_check_costs_lm_norm_one_pass(rng):
    objective, start = LmNorm(rng.laplace(size=(3000, 6))), orthonormal(rng, 6, 6)
    checked, plain = minimize(objective, start), minimize(objective, start, check=False)
    assert checked.history.n_evals[-1] == plain.n_evals + 1


def test_a_warm_start_at_the_optimum_stays_there(rng):
    fun, _ = brockett(rng, 20, 3)
    first = minimize(fun, orthonormal(rng, 20, 3))
    again = minimize(fun, first.x)
    assert again.converged
    assert again.n_iter <= 1


SPECTRA = {
    "spread": lambda n, condition: np.geomspace(1, condition, n),
    "spike": lambda n, condition: np.r_[1.0:n, max(condition, n)],
    "two groups": lambda n, c: (
        np.arange(1.0, n + 1) * np.where(np.arange(n) < n // 2, 1, c / n + 1)
    ),
}


@settings(max_examples=80)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(3, 25),
    exponent=st.integers(1, 10),
    spectrum=st.sampled_from(sorted(SPECTRA)),
    sign=st.sampled_from([1, -1]),
    offset=st.sampled_from([0, 1e3]),
    start=st.sampled_from(["random", "eigenvectors", "identity"]),
    method=st.sampled_from(["pennmf"] * 4 + METHODS),
)
def test_converged_eigenvectors_are_right(seed, n, exponent, spectrum, sign, offset, start, method):
    rng = np.random.default_rng(seed)
    p = rng.integers(1, min(n, 5))
    Q = orthonormal(rng, n, n) if seed % 2 else np.eye(n)[rng.permutation(n)]
    A = Q * (SPECTRA[spectrum](n, 10.0**exponent) + offset) @ Q.T
    starts = {"random": orthonormal(rng, n, p), "eigenvectors": Q[:, rng.permutation(n)[:p]]}
    limit = 3000 if method == "pennmf" else 200
    result = minimize(trace(sign * A), starts.get(start, np.eye(n, p)), method, max_iter=limit)
    assert result.converged or method != "pennmf"
    if result.converged:
        assert off_span(result.x, Q[:, ::sign][:, :p]) < 1e-3


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(2, 7),
    exponent=st.integers(0, 10),
    offset=st.sampled_from([0, 10, 1e4]),
    noise=st.sampled_from([0, 0.1]),
    is_symmetric=st.booleans(),
    method=st.sampled_from(["pennmf"] * 4 + METHODS),
)
def test_converged_procrustes_is_right(seed, n, exponent, offset, noise, is_symmetric, method):
    rng = np.random.default_rng(seed)
    P = rng.standard_normal((100, n)) * np.geomspace(1, 10 ** (exponent / 2), n) + offset
    Q = np.diag([-1.0, -1] + [1] * (n - 2)) if is_symmetric else orthonormal(rng, n, n)
    Y = P @ Q + noise * rng.standard_normal(P.shape)
    result = minimize(least_squares(P, Y), np.eye(n), method, max_iter=300)
    if result.converged:
        best = orthogonal_procrustes(P, Y)[0]
        if np.linalg.det(best) * np.linalg.det(result.x) < 0:
            softest = np.linalg.svd(P.T @ Y)[2][-1]
            best -= 2 * np.outer(best @ softest, softest)
        np.testing.assert_allclose(result.x, best, atol=1e-3)


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (1e4, 1), (0, 1e-6), (0, 1e6)])
def test_a_free_factor_is_solved_in_any_unit(shift, unit):
    fun = lambda x: (rosen((x - shift) / unit), rosen_der((x - shift) / unit) / unit)  # noqa: E731
    result = minimize(fun, shift + unit * np.array([-1.2, 1]), manifold=Euclidean(2))
    assert result.converged
    np.testing.assert_allclose((result.x - shift) / unit, 1, atol=1e-3)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_raw_polynomial_fit_is_right_if_it_converges(rng, degree):
    x = rng.uniform(500, 4000, 100)
    y = np.sin(x / 1000) + 0.1 * rng.standard_normal(100)
    fun = least_squares(np.vander(x, degree + 1), y)
    result = minimize(fun, np.zeros(degree + 1), manifold=Euclidean(degree + 1))
    assert result.converged or degree == 3
    if result.converged:
        assert result.fun == pytest.approx(fun(np.polyfit(x, y, degree))[0], rel=1e-4)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e12])
def test_a_free_maximum_is_left_at_any_scale(scale):
    def fun(z):
        misfit = z @ z - scale
        return misfit**2, 4 * misfit * z

    result = minimize(fun, np.zeros(3), manifold=Euclidean(3))
    assert result.x @ result.x == pytest.approx(scale, rel=1e-3)


def test_a_maximum_is_left_where_an_offset_swamps_the_values():
    result = minimize(lambda W: (1e17, trace(DESCENDING)(W)[1]), np.eye(10, 2))
    assert trace(DESCENDING)(result.x)[0] == pytest.approx(3)


@pytest.mark.parametrize("seed", range(5))
def test_a_gradient_that_lacks_a_term_does_not_converge(seed):
    rng = np.random.default_rng(seed)
    B = 0.1 * rng.standard_normal((10, 2))
    for share in (0, 1):
        fun = lambda W, share=share: (  # noqa: E731
            trace(DESCENDING)(W)[0] + np.vdot(B, W),
            share * trace(DESCENDING)(W)[1],
        )
        result = minimize(fun, orthonormal(rng, 10, 2))
        assert result.status is Status.STALLED
        assert "gradient" in result.message


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("weight", "matters"), [(1e-2, True), (1e-7, False)])
def test_a_forgotten_regulariser_counts_if_it_moves_the_optimum(seed, weight, matters):
    """Most directions are stiff, so along a random one the error is slight beside the curvature."""
    rng = np.random.default_rng(seed)
    A, R = np.diag(np.r_[1.0:5, 100:116]), weight * hermitian(rng, 20)
    moved = off_span(np.linalg.eigh(A + R)[1][:, :2], np.eye(20, 2))
    assert moved > 1e-2 if matters else moved < 1e-5
    fun = lambda W: (trace(A + R)(W)[0], trace(A)(W)[1])  # noqa: E731
    result = minimize(fun, np.eye(20, 2), max_iter=20)
    assert result.converged != matters
    assert ("disagrees" in result.message) == matters


def test_a_stall_blames_the_gradient_only_if_it_is_wrong(rng):
    right, start = trace(DESCENDING), orthonormal(rng, 10, 2)
    flipped = minimize(lambda W: (right(W)[0], -right(W)[1]), start)
    exacting = minimize(brockett(rng, 10, 2)[0], start, tol=0)
    assert flipped.status is exacting.status is Status.STALLED
    assert "disagrees" in flipped.message
    assert "disagrees" not in exacting.message


@pytest.mark.parametrize("flaw", ["noise", "rounded"])
def test_poor_values_are_not_blamed_on_the_gradient(rng, flaw):
    def fun(W):
        value, gradient = trace(DESCENDING)(W)
        return value + 1e-7 * rng.normal() if flaw == "noise" else round(value, 5), gradient

    for _ in range(10):
        assert minimize(fun, np.eye(10, 2)[::-1] + 1e-8, max_iter=0).converged


def test_float32_costs_take_few_evaluations(rng):
    A = np.diag(np.arange(1, 7, dtype=np.float32))
    for _ in range(10):
        result = minimize(lambda W: trace(A)(np.float32(W)), orthonormal(rng, 6, 2), tol=1e-4)
        assert result.converged
        assert result.n_evals < 100


@pytest.mark.parametrize("rate", [30, 80, 150])
def test_a_steep_cost_is_followed_all_the_way_down(rate):
    def fun(w):
        value = np.exp(rate * (w[0] + 1))
        return value, np.array([rate * value, 0, 0])

    assert minimize(fun, [0.0, 1, 0]).fun == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_a_saddle_among_many_soft_directions_is_left(seed):
    rng = np.random.default_rng(seed)
    Q = orthonormal(rng, 80, 80)
    result = minimize(trace(Q * SPECTRA["two groups"](80, 5e10) @ Q.T), Q[:, [8, 17, 22]])
    assert off_span(result.x, Q[:, :3]) < 1e-3
