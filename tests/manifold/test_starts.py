import numpy as np
import pytest

from stiefeldl import Euclidean, Interrupted, Product, Status, Stiefel, minimize
from tests.manifold.costs import least_squares, nearest
from tests.problems import brockett, orthonormal


def reflection(rng, n):
    Q = orthonormal(rng, n, n)
    Q[:, 0] *= -np.sign(np.linalg.det(Q))
    return Q


def wells(w):
    """A local minimum at each ±axis; the last axis has the lowest."""
    weights = np.arange(1.0, len(w) + 1)
    return -weights @ w**4, -4 * weights * w**3


@pytest.mark.parametrize("n", [1, 2, 3, 12])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_the_better_component_is_mentioned_and_two_starts_find_it(rng, n, noise):
    P, Q = rng.standard_normal((50, n)) * np.linspace(1, 3, n), reflection(rng, n)
    fun = least_squares(P, P @ Q + noise * rng.standard_normal(P.shape))
    one, both = minimize(fun, np.eye(n)), minimize(fun, np.eye(n), n_starts=2)
    assert np.linalg.det(one.x) > 0
    assert "other component" in one.message
    assert "other component" not in both.message + minimize(fun, Q).message
    np.testing.assert_allclose(both.x, Q, atol=noise + 1e-5)


def test_components_of_equal_worth_are_not_mentioned(rng):
    assert "component" not in minimize(brockett(rng, 5, 5)[0], np.eye(5)).message


def test_the_solution_is_evaluated_once(rng):
    seen = []
    target = nearest(reflection(rng, 3))
    result = minimize(lambda W: seen.append(W) or target(W), np.eye(3))
    assert "other component" in result.message
    assert sum(np.array_equal(W, result.x) for W in seen) == 1
    assert result.n_evals == len(seen)


def test_both_components_of_a_factor_are_searched(rng):
    Q = reflection(rng, 3)

    def fun(x):
        (a, A), (b, B) = nearest(1.0)(x[0]), nearest(Q)(x[1])
        return a + b, [A, B]

    manifold = Product([Euclidean(2), Stiefel(3, 3)])
    assert minimize(fun, [np.zeros(2), np.eye(3)], manifold=manifold, n_starts=2).fun < 1e-9


def test_more_starts_find_the_lowest_well_and_repeat_with_their_seed():
    start, calls = np.eye(4)[0] + 0.01, []
    assert minimize(wells, start).fun == pytest.approx(-1)
    first = minimize(lambda w: calls.append(1) or wells(w), start, n_starts=12, random_state=3)
    assert first.fun == pytest.approx(-4)
    assert first.n_evals == len(calls)
    np.testing.assert_array_equal(minimize(wells, start, n_starts=12, random_state=3).x, first.x)


def test_a_start_outside_the_domain_does_not_beat_one_inside():
    fun = lambda w: (-np.log(w[0]), -np.eye(2)[0] / w[0])  # noqa: E731
    assert minimize(fun, [-1.0, 1], n_starts=8, random_state=0).fun == pytest.approx(0, abs=1e-9)


def test_a_callback_ends_all_starts():
    seen = []
    result = minimize(wells, np.ones(4), n_starts=5, callback=lambda s: seen.append(s) or True)
    assert (result.status, len(seen)) == (Status.CALLBACK, 1)


def test_ctrl_c_keeps_the_best_of_earlier_starts():
    start, calls = np.eye(4)[3] + 0.01, []
    limit = minimize(wells, start).n_evals + 3

    def fun(w):
        calls.append(1)
        if len(calls) == limit:
            raise KeyboardInterrupt
        return wells(w)

    with pytest.raises(Interrupted) as caught:
        minimize(fun, start, n_starts=5, random_state=0)
    assert caught.value.result.fun == pytest.approx(-4)


def test_ctrl_c_on_the_other_component_keeps_the_solution(rng):
    Q, calls = -reflection(rng, 3), []

    def fun(W):
        calls.append(np.linalg.det(W) < 0)
        if sum(calls) == 4:
            raise KeyboardInterrupt
        return nearest(Q)(W)

    with pytest.raises(Interrupted) as caught:
        minimize(fun, np.eye(3))
    np.testing.assert_allclose(caught.value.result.x, Q, atol=1e-5)
