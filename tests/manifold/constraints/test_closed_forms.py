import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from stiefeldl import (
    Euclidean,
    Grassmann,
    LmNorm,
    Oblique,
    Product,
    Rotations,
    Stiefel,
    check_gradient,
    feasibility,
    minimize,
    stationarity,
)
from tests.manifold.costs import gaussian, hermitian, nearest, trace

both_fields = pytest.mark.parametrize("dtype", [float, complex])
# One matrix, a short stack, and one long enough to be held with its axis last.
stacks = pytest.mark.parametrize("k", [None, 3, 40])


def solved(fun, manifold, start=None, condition=1, **options):
    """Minimise, and hold the three diagnostics to the result."""
    assert check_gradient(fun, manifold.random_point(1), manifold=manifold) < 1e-5
    result = minimize(fun, start, manifold=manifold, random_state=0, **options)
    assert result.converged
    assert result.feasibility == feasibility(result.x, manifold=manifold) < 1e-12 * condition
    assert stationarity(fun, result.x, manifold=manifold) < 1.1e-6
    assert result.fun == pytest.approx(fun(result.x)[0], rel=1e-9, abs=1e-12)
    return result


@both_fields
@stacks
@pytest.mark.parametrize("kind", [Stiefel, Grassmann])
def test_hermitian_eigenvalues(rng, kind, k, dtype):
    A = np.array([hermitian(rng, 6, dtype) for _ in range(k)]) if k else hermitian(rng, 6, dtype)
    result = solved(trace(A), kind(6, 2, k=k, dtype=dtype))
    assert result.fun == pytest.approx(np.linalg.eigvalsh(A)[..., :2].sum(), rel=1e-9)


@both_fields
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("condition", [10, 1e8])
def test_generalised_eigenvalues(rng, form, condition, dtype):
    A, Q = hermitian(rng, 20, dtype), np.linalg.qr(gaussian(rng, (20, 20), dtype))[0]
    B = Q * np.geomspace(1, condition, 20) @ Q.conj().T
    result = solved(trace(A), Stiefel(20, 3, B=form(B), dtype=dtype), condition=condition)
    assert result.fun == pytest.approx(linalg.eigvalsh(A, B)[:3].sum(), rel=1e-7)
    np.testing.assert_allclose(result.x.conj().T @ B @ result.x, np.eye(3), atol=1e-12 * condition)


@both_fields
@pytest.mark.parametrize(("kind", "k"), [(Stiefel, None), (Grassmann, None), (Stiefel, 2)])
def test_a_large_operator_is_only_multiplied_by_thin_matrices(rng, kind, k, dtype):
    n, widths = 270, []
    masses, stiffness = rng.uniform(1e6, 2e7, n), np.arange(1.0, n + 1)

    def multiply(V):
        widths.append(V.size // n)
        return (masses * V.T).T

    B = LinearOperator((n, n), multiply, matmat=multiply, dtype=float)
    fun = lambda W: (np.vdot(W, stiffness[:, None] * W), 2 * stiffness[:, None] * W)  # noqa: E731
    result = solved(fun, kind(n, 2, k=k, B=B, dtype=dtype))
    assert result.fun == pytest.approx((k or 1) * np.sort(stiffness / masses)[:2].sum(), rel=1e-8)
    assert max(widths) <= 4


@pytest.mark.parametrize("is_banded", [True, False])
def test_a_sparse_b_too_large_to_be_dense(rng, is_banded):
    n = 100_000 if is_banded else 5_000
    rows = np.arange(n)
    links = sparse.coo_array((np.full(n, 0.2), (rows, rows if is_banded else rng.permutation(n))))
    links += sparse.eye_array(n, k=1) * 0.2
    B = (sparse.eye_array(n) + links + links.T).tocsr()
    b = rng.standard_normal((n, 1))
    result = minimize(lambda w: (-np.vdot(b, w), -b), manifold=Stiefel(n, 1, B=B), random_state=0)
    assert result.converged
    np.testing.assert_allclose(B @ result.x * -result.fun, b, atol=1e-3)


def test_a_stack_shares_its_b(rng):
    A, B = np.array([hermitian(rng, 4) for _ in range(20)]), np.diag([1.0, 2, 3, 4]) + 0.3
    result = solved(trace(A), Stiefel(4, 1, k=20, B=B))
    assert result.fun == pytest.approx(sum(linalg.eigvalsh(a, B)[0] for a in A))


def test_water_has_its_hartree_fock_energy(data):
    water = np.load(data / "problems/water_integrals.npz")
    core, repulsion, overlap = water["core"], water["repulsion"], water["overlap"]

    def energy(W):
        P = W @ W.T
        F = core + 2 * np.tensordot(repulsion, P) - np.einsum("prqs,rs->pq", repulsion, P)
        return np.vdot(P, core + F) + water["nuclear"], 4 * F @ W

    for kind in (Stiefel, Grassmann):
        manifold = kind(len(core), int(water["n_occupied"]), B=overlap)
        result = solved(energy, manifold, condition=np.linalg.cond(overlap))
        assert result.fun == pytest.approx(water["energy"], abs=1e-8)


@stacks
@pytest.mark.parametrize("method", ["pennmf", "msp", "cg"])
def test_the_nearest_unitary(rng, k, method):
    manifold = Stiefel(3, 3, k=k, dtype=complex)
    A = gaussian(rng, manifold.shape, complex)
    left, _, right = np.linalg.svd(A)
    np.testing.assert_allclose(
        solved(nearest(A), manifold, method=method).x, left @ right, atol=1e-4
    )


@stacks
def test_the_nearest_rotation_to_a_reflection(rng, k):
    manifold = Rotations(3, k=k)
    A = rng.standard_normal(manifold.shape)
    A[..., 0] *= -np.sign(np.linalg.det(A))[..., None]
    left, _, right = np.linalg.svd(A)
    expected = left * [1, 1, -1] @ right
    np.testing.assert_allclose(solved(nearest(A), manifold).x, expected, atol=1e-4)
    assert feasibility(left @ right, manifold=manifold) > 1


@both_fields
@pytest.mark.parametrize("shape", [(5, 3), (3, 50), (1, 20)])
def test_the_nearest_unit_columns(rng, shape, dtype):
    A = gaussian(rng, shape, dtype)
    result = solved(
        nearest(A), Oblique(*shape, dtype=dtype), start=A + 0.9 * abs(A) * (shape[0] > 1)
    )
    np.testing.assert_allclose(result.x, A / np.linalg.norm(A, axis=0), atol=1e-4)


@both_fields
def test_the_svd_as_a_product(rng, dtype):
    A, weights = gaussian(rng, (12, 8), dtype), np.array([3.0, 2, 1])

    def fun(x):
        U, V = x
        return -np.vdot(U, A @ V * weights).real, [-A @ V * weights, -A.conj().T @ U * weights]

    result = solved(fun, Product([Stiefel(12, 3, dtype=dtype), Stiefel(8, 3, dtype=dtype)]))
    U, V = result.x
    np.testing.assert_allclose(U.conj().T @ A @ V, np.diag(linalg.svdvals(A)[:3]), atol=1e-4)


@pytest.mark.parametrize("weight", [1e-6, 1e6])
def test_factors_whose_costs_differ_a_millionfold(rng, weight):
    A, B, c = hermitian(rng, 30), hermitian(rng, 20), rng.standard_normal((2, 30))

    def fun(x):
        parts = [trace(weight * A)(x[0]), trace(B)(x[1]), nearest(c)(x[2])]
        return sum(value for value, _ in parts), [gradient for _, gradient in parts]

    manifold = Product([Stiefel(30, 3), Grassmann(20, 2), Oblique(2, 30)])
    result = minimize(fun, manifold=manifold, random_state=0)
    assert result.converged
    assert trace(A)(result.x[0])[0] == pytest.approx(np.linalg.eigvalsh(A)[:3].sum(), rel=1e-8)
    assert trace(B)(result.x[1])[0] == pytest.approx(np.linalg.eigvalsh(B)[:2].sum(), rel=1e-8)
    np.testing.assert_allclose(result.x[2], c / np.linalg.norm(c, axis=0), atol=1e-4)


@pytest.mark.parametrize(("size", "shift"), [(1, 1), (1, 0), (1e6, 1e6), (1e-6, 1e-6), (1, 1e6)])
def test_a_rigid_motion_in_any_unit(rng, size, shift):
    P, R = size * (rng.standard_normal((50, 3)) + 2), Rotations(3).random_point(5)
    t = shift * rng.standard_normal(3)

    def fun(x):
        residual = P @ (x[0] - R) + x[1] - t
        return np.sum(residual**2), [2 * P.T @ residual, 2 * residual.sum(axis=0)]

    result = minimize(fun, [np.eye(3), np.zeros(3)], manifold=Product([Rotations(3), Euclidean(3)]))
    assert result.converged
    np.testing.assert_allclose(result.x[0], R, atol=1e-4)
    np.testing.assert_allclose(result.x[1], t, atol=1e-3 * size)


@both_fields
@pytest.mark.parametrize("shape", [(), (4,), (2, 3)])
def test_a_free_factor_alone(rng, shape, dtype):
    target = gaussian(rng, shape, dtype)
    np.testing.assert_allclose(
        solved(nearest(target), Euclidean(*shape, dtype=dtype)).x, target, 1e-5
    )


@both_fields
@pytest.mark.parametrize("shape", [(5,), (5, 2), (3, 5, 2), (30, 3, 2)])
def test_the_start_tells_the_manifold(rng, shape, dtype):
    A = gaussian(rng, shape, dtype)
    left, _, right = np.linalg.svd(A.reshape(5, 1) if len(shape) == 1 else A, full_matrices=False)
    result = minimize(nearest(A), gaussian(rng, shape, dtype))
    assert result.x.dtype == dtype
    np.testing.assert_allclose(result.x, (left @ right).reshape(shape), atol=1e-4)


def test_an_objective_runs_on_other_constraints(rng):
    objective = LmNorm(rng.laplace(size=(3000, 3)))
    rotated = minimize(objective, manifold=Rotations(3), random_state=0)
    assert rotated.fun == pytest.approx(minimize(objective, np.eye(3)).fun)


def test_a_preconditioner_sees_the_users_own_variables():
    stiffness, masses = np.geomspace(1, 1e5, 600), np.linspace(1, 2, 600)
    fun = lambda W: (np.vdot(W, stiffness[:, None] * W), 2 * stiffness[:, None] * W)  # noqa: E731
    for B in (np.diag(masses), aslinearoperator(sparse.diags_array(masses))):
        result = minimize(
            fun,
            np.ones((600, 1)) / stiffness[:, None],
            manifold=Stiefel(600, 1, B=B),
            preconditioner=lambda W, V: V / stiffness[:, None],
        )
        assert result.fun == pytest.approx(1)
        assert result.n_iter < 200
