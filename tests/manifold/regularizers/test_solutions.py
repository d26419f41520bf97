"""`minimize` with a regulariser, against closed forms, published values and a dense judge."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import subspace_angles
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso

import stiefeldl
from benchmarks.nonsmooth_problems import compressed_modes
from benchmarks.trials import nonsmooth
from benchmarks.trials.nonsmooth.judge import LONG_STEP, faults
from benchmarks.trials.nonsmooth.problems import Kinks
from benchmarks.trials.smooth.problems import Factor, Problem
from stiefeldl import L1, L21, Status, minimize, stationarity

MODES = compressed_modes(64, 3, 0.1)
C = np.array([3.0, -2.0, 0.5, 0.0, -0.2])
BEST = np.array([2.0, -1, 0, 0, 0]) / 5**0.5  # of `linear` with L1(1): C, shrunk and normalised


def linear(w):
    return -np.vdot(C, w).real, -C + 0 * w


def modes(**settings):
    return minimize(MODES.cost, MODES.start(0), regularizer=L1(MODES.mu), **settings)


def test_a_linear_cost_on_the_sphere_has_its_closed_form():
    result = minimize(linear, np.ones(5), regularizer=L1(1))
    assert result.converged
    np.testing.assert_allclose(result.x, BEST, atol=1e-5)
    assert not result.x[2:].any()
    assert result.fun == pytest.approx(-(5**0.5), abs=1e-5)


def test_complex_entries_shrink_in_modulus():
    phases = np.exp(1j * np.arange(5))
    fun = lambda w: (-np.vdot(C * phases, w).real, -C * phases)  # noqa: E731
    result = minimize(fun, np.ones(5, complex), regularizer=L1(1))
    np.testing.assert_allclose(result.x, BEST * phases, atol=1e-5)


def test_whole_rows_vanish():
    G = np.outer(C, [0.6, 0.8])
    result = minimize(
        lambda W: (-np.vdot(G, W), -G),
        manifold=stiefeldl.Sphere(5, 2),
        regularizer=L21([1, 1, 1, 1, 0.1]),
        random_state=0,
    )
    rows = np.array([2, -1, 0, 0, -0.1])
    np.testing.assert_allclose(result.x, np.outer(rows, [0.6, 0.8]) / 5.01**0.5, atol=1e-5)
    assert not result.x[2:4].any()


def test_a_free_factor_of_a_product_solves_the_lasso(rng):
    X, y = rng.standard_normal((40, 10)), rng.standard_normal(40)

    def fun(x):
        (value, G), error = linear(x[0]), X @ x[1] - y
        return value + error @ error / 80, [G, X.T @ error / 40]

    space = stiefeldl.Product([stiefeldl.Sphere(5), stiefeldl.Euclidean(10)])
    result = minimize(fun, [np.ones(5), np.zeros(10)], manifold=space, regularizer=[None, L1(0.1)])
    expected = Lasso(0.1, fit_intercept=False, tol=1e-12).fit(X, y).coef_
    assert result.converged
    np.testing.assert_allclose(result.x[1], expected, atol=1e-5)
    assert np.array_equal(result.x[1] == 0, expected == 0)
    np.testing.assert_allclose(result.x[0], C / np.linalg.norm(C), atol=1e-5)


def test_compressed_modes_reach_the_published_value():
    problem = compressed_modes(128, 4, 0.1)
    result = minimize(problem.cost, problem.start(0), regularizer=L1(0.1))
    assert result.converged
    assert result.fun == pytest.approx(1.885, rel=1e-3)
    assert result.fun == pytest.approx(problem.value(result.x), rel=1e-12)
    assert np.mean(result.x == 0) > 0.8
    assert result.feasibility == stiefeldl.feasibility(result.x) <= 1e-6
    measured = stationarity(problem.cost, result.x, regularizer=L1(0.1))
    assert measured == result.stationarity <= 1e-6
    assert stationarity(problem.cost, result.x, regularizer=L1(0.11)) > 1e-3


@pytest.mark.parametrize("kind", [np.asarray, sparse.coo_matrix, aslinearoperator])
def test_a_term_alone_finds_a_subspace_among_outliers(kind):
    X, truth = stiefeldl.make_planted_subspace(300, 100, 6, n_normals=2, random_state=0)
    result = minimize(None, np.linalg.svd(X)[2][-2:].T, regularizer=L21(1, A=kind(X)))
    assert result.converged
    assert subspace_angles(result.x, truth.T)[0] < 1e-5
    assert result.feasibility < 1e-12


def test_a_sparse_matrix_multiplies_each_factor_of_a_stack(rng):
    D, start = np.diff(np.eye(4), axis=0), rng.standard_normal((3, 4, 1))
    result = minimize(None, start, regularizer=L1(1, A=sparse.csr_array(D)))
    np.testing.assert_allclose(abs(result.x), 0.5, atol=1e-5)


class NonNegative:
    def value(self, V):
        return 0.0 if V.min() >= 0 else np.inf

    def prox(self, V, step):
        return np.maximum(V, 0, out=V)


def test_the_users_own_prox_may_be_a_constraint_and_work_in_place():
    result = minimize(linear, -np.ones(5), regularizer=NonNegative(), n_starts=3, random_state=0)
    assert result.converged
    np.testing.assert_allclose(result.x, np.maximum(C, 0) / 9.25**0.5, atol=1e-5)
    assert result.x.min() == 0


@pytest.mark.parametrize("scale", [2.0**-660, 2.0**-40, 2.0**40, 2.0**660])
def test_scale_does_not_matter(scale):
    """Powers of two round alike, so the runs must agree step for step."""

    def fun(W):
        return tuple(scale * part for part in MODES.cost(W))

    plain = modes(max_iter=15)
    scaled = minimize(fun, MODES.start(0), regularizer=L1(scale * MODES.mu), max_iter=15)
    np.testing.assert_allclose(scaled.x, plain.x, atol=1e-10)
    assert scaled.fun / scale == pytest.approx(plain.fun, rel=1e-5)


@pytest.mark.parametrize("weight", [0, 1e-9, 1e9])
def test_extreme_weights(weight):
    result = minimize(linear, C + 0.1, regularizer=L1(weight))
    assert result.converged
    np.testing.assert_allclose(
        result.x, np.eye(5)[0] if weight > 1 else C / np.linalg.norm(C), atol=1e-5
    )


def test_a_symmetric_saddle_is_left():
    assert stationarity(None, np.ones(4) / 2, regularizer=L1(1)) < 1e-9
    assert minimize(None, np.ones(4), regularizer=L1(1), check=False).fun == pytest.approx(2)
    result = minimize(None, np.ones(4), regularizer=L1(1))
    assert result.converged
    assert result.fun == pytest.approx(1, abs=1e-5)


def test_a_start_at_a_solution_stays_there():
    first = modes()
    again = minimize(MODES.cost, first.x, regularizer=L1(MODES.mu))
    assert again.converged
    np.testing.assert_allclose(again.x, first.x, atol=1e-3)


def test_limits_and_callbacks_leave_a_feasible_point():
    seen = []
    for result, status in [
        (modes(max_iter=0), Status.ITERATION_LIMIT),
        (modes(max_iter=3), Status.ITERATION_LIMIT),
        (modes(max_time=0), Status.TIME_LIMIT),
        (modes(callback=lambda state: seen.append(state) or state.n_iter == 4), Status.CALLBACK),
    ]:
        assert result.status is status
        assert stiefeldl.feasibility(result.x) < 1e-12
        assert result.fun == pytest.approx(MODES.value(result.x))
        assert len(result.history) == result.n_iter + 1
    assert [state.n_iter for state in seen] == [1, 2, 3, 4]
    assert seen[-1].fun == pytest.approx(MODES.value(seen[-1].x))


def test_ctrl_c_keeps_the_best_point():
    calls = []

    def fun(W):
        calls.append(W)
        if len(calls) == 60:
            raise KeyboardInterrupt
        return MODES.cost(W)

    with pytest.raises(stiefeldl.Interrupted) as caught:
        minimize(fun, MODES.start(0), regularizer=L1(MODES.mu))
    result = caught.value.result
    assert result.fun == result.history.fun.min() < MODES.value(MODES.start(0)) / 2
    assert result.n_evals == len(calls) - 1


@pytest.mark.parametrize("jac", [None, lambda w, c: -c])
def test_the_gradient_may_come_apart_or_from_differences(jac):
    result = minimize(lambda w, c: -c @ w, np.ones(5), args=(C,), jac=jac, regularizer=L1(1))
    np.testing.assert_allclose(result.x, BEST, atol=1e-5)


def test_a_wrong_gradient_does_not_converge():
    result = minimize(lambda w: (-C @ w, -C + [0, 0.5, 0, 0, 0]), C, regularizer=L1(1))
    assert result.status is Status.STALLED
    assert "check_gradient" in result.message


def test_a_kink_in_the_smooth_cost_is_named():
    result = minimize(lambda w: (abs(w).sum() - C @ w, np.sign(w) - C), np.ones(5))
    assert not result.converged
    assert "regularizer" in result.message
    assert "regularizer" not in minimize(MODES.cost, MODES.start(0), tol=0).message
    assert "regularizer" not in minimize(lambda w: (C @ w, -C), np.ones(5)).message


def test_the_judge_can_refuse():
    def judged(fun, x):
        problem = Problem("", "", [Factor("stiefel", (5, 1))], fun, [])
        return faults(problem, [Kinks(np.ones((5, 1)), None)], [x[:, None]])

    def cost(x):
        return -C @ x[0][:, 0], [-C[:, None]]

    assert judged(cost, BEST) == (pytest.approx(0, abs=1e-7), False)
    assert judged(cost, BEST + 1e-3 * np.eye(5)[1])[0] > LONG_STEP
    saddle = np.array([1, 1, 0, 0, 0]) / 2**0.5
    assert judged(lambda x: (0.0, [0 * x[0]]), saddle) == (pytest.approx(0, abs=1e-7), True)


def test_a_slice_of_the_trials():
    endings = [nonsmooth.trial(np.random.default_rng([0, index]))[1] for index in range(25)]
    assert set(endings) == {nonsmooth.SOLVED}


@pytest.mark.parametrize("index", [4, 81, 368, 470])
def test_products_whose_factors_differ_in_scale_converge(index):
    _, ending, n_evals = nonsmooth.trial(np.random.default_rng([1, index]))
    assert ending == nonsmooth.SOLVED
    assert n_evals < 3500


def test_many_modes_that_barely_overlap_converge():
    problem = compressed_modes(256, 12, 0.1)
    start = np.random.default_rng(0).standard_normal((256, 12))
    result = minimize(problem.cost, start, regularizer=L1(0.1), max_iter=2000)
    assert result.converged
    assert stationarity(problem.cost, result.x, regularizer=L1(0.1)) <= 1e-6
