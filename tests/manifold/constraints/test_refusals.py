import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from stiefeldl import Euclidean, Grassmann, Oblique, Product, Rotations, Stiefel, minimize
from tests.manifold.costs import nearest, trace

PAIR = Product([Rotations(3), Euclidean(3)])


def tangled(n, rng):
    """A positive definite matrix with no thin band."""
    links = sparse.coo_array((np.full(3 * n, 0.05), rng.integers(n, size=(2, 3 * n))), (n, n))
    return (sparse.eye_array(n) + links + links.T).tolil()


@pytest.mark.parametrize(
    ("n", "form"),
    [
        (20, lambda B: B.toarray()),
        (20, sparse.csr_array),
        (20, aslinearoperator),
        (3000, sparse.csr_array),
        (3000, lambda B: aslinearoperator(B.tocsr())),
    ],
)
@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({(0, 1): 0.3}, "not Hermitian"),
        ({(0, 1): 1.5, (1, 0): 1.5}, "not positive definite"),
        ({(2, 2): -1}, "not positive definite"),
        ({(2, 2): np.nan}, "NaN"),
    ],
)
def test_a_bad_b_is_named(rng, n, form, entries, words):
    B = tangled(n, rng)
    Stiefel(n, 2, B=form(B))
    for where, value in entries.items():
        B[where] = value
    with pytest.raises(ValueError, match=words):
        Stiefel(n, 2, B=form(B))


def test_a_singular_covariance_is_refused(rng):
    for _ in range(20):
        with pytest.raises(ValueError, match="not positive definite"):
            Stiefel(6, 2, B=np.cov(rng.standard_normal((6, 6))))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Stiefel(3, 2, B=np.eye(4)), r"must be \(3, 3\)"),
        (lambda: Stiefel(2, 1, B=[[2, 1j], [-1j, 2]]), "dtype=complex"),
        (lambda: Stiefel(2, 1, B=[[2, 1j], [1j, 2]], dtype=complex), "not Hermitian"),
        (lambda: Stiefel(2, 3), "Oblique"),
        (lambda: Stiefel(3, 2, k=0), "k must"),
        (lambda: Oblique(3, 2, dtype=int), "float or complex"),
        (lambda: Euclidean((3, 2)), "side"),
        (lambda: Product([]), "list of"),
        (lambda: Product(Rotations(3)), "list of"),
    ],
)
def test_a_bad_manifold_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize(
    ("manifold", "start", "words"),
    [
        (None, None, "Pass x0"),
        (None, [np.eye(3), np.zeros(3)], "Product"),
        (None, np.ones((2, 2, 2, 2)), "reshape"),
        ("Stiefel", None, "str is not supported"),
        (Stiefel(4, 2), np.eye(4, 3), r"x0 has shape \(4, 3\).*\(4, 2\)"),
        (Stiefel(4, 2), 1j * np.eye(4, 2), "complex"),
        (Stiefel(3, 2, k=2), [np.eye(3, 2), np.ones((3, 2))], "Factor 1 of x0 is rank-deficient"),
        (Rotations(3), -np.eye(3), "negative determinant"),
        (Rotations(3, k=20), [np.eye(3)] * 19 + [-np.eye(3)], "Factor 19.*determinant"),
        (Oblique(2, 3), np.eye(2, 3), "Column 2 of x0 is zero"),
        (PAIR, np.eye(3), "list of 2 arrays"),
        (PAIR, [np.eye(3), np.zeros(2)], r"x0\[1\] has shape"),
    ],
)
def test_a_bad_start_is_named(manifold, start, words):
    with pytest.raises(ValueError, match=words):
        minimize(nearest(0), start, manifold=manifold)


@pytest.mark.parametrize(
    ("gradient", "words"),
    [
        (np.zeros(12), "gradient.*list of 2"),
        ([np.eye(3)], "gradient.*has 1 entries"),
        ([np.zeros(3), np.eye(3)], r"gradient.*\[0\] has shape"),
        ([np.eye(3), 1j * np.ones(3)], "gradient.*complex"),
        ([np.eye(3), None], "gradient"),
    ],
)
def test_a_gradient_of_the_wrong_structure_is_named(gradient, words):
    with pytest.raises(ValueError, match=words):
        minimize(lambda x: (0.0, gradient), manifold=PAIR)


@pytest.mark.parametrize("manifold", [Grassmann(5, 1), Grassmann(5, 2), Grassmann(5, 2, k=20)])
def test_a_cost_of_the_basis_is_no_cost_on_grassmann(manifold):
    with pytest.raises(ValueError, match="depends on the basis"):
        minimize(nearest(np.ones(manifold.shape)), manifold=manifold, random_state=0)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_weighted_columns_are_refused_inside_a_product_too(offset):
    A = np.diag(np.arange(5.0))

    def fun(x):
        return offset + np.vdot(x[1], A @ x[1] * [1, 2]), [np.zeros(1), 2 * A @ x[1] * [1, 2]]

    with pytest.raises(ValueError, match="depends on the basis"):
        minimize(fun, [[0], np.eye(5, 2)], manifold=Product([Euclidean(1), Grassmann(5, 2)]))


@pytest.mark.parametrize(
    ("method", "manifold"),
    [
        ("pencf", Stiefel(3, 2, dtype=complex)),
        ("pennmf-plain", Stiefel(3, 2, B=np.eye(3))),
        ("pencf", Oblique(3, 2)),
        ("msp", Rotations(3)),
        ("gpm", PAIR),
    ],
)
def test_a_published_method_refuses_by_name(method, manifold):
    with pytest.raises(ValueError, match=f"'{method}' is not defined on {type(manifold).__name__}"):
        minimize(trace(np.eye(3)), method=method, manifold=manifold)
