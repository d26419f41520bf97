"""The Stiefel manifold St(n, p): n×p matrices W with WᵀW = I."""

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.validation import Array, finite_array

# A matrix this near the manifold is on it, to rounding error.
FEASIBLE = 1e-12
# The pull squares the infeasibility, so one more from here reaches rounding error.
_LAST_PULL = 1e-8
# Pulls needed from the farthest point that a capped step can reach, with room to spare.
_MAX_PULLS = 12
# Entries within this share of an atom's largest count as tied, so rounding cannot flip its sign.
_SIGN_TIE = 1e-2


def sym(A: Array) -> Array:
    """Return the symmetric part of a square matrix."""
    return (A + A.T) / 2


def skew(A: Array) -> Array:
    """Return the skew-symmetric part of a square matrix."""
    return (A - A.T) / 2


def inner(A: Array, B: Array) -> float:
    """Return the Frobenius inner product."""
    return float(np.vdot(A, B))


def norm(A: Array) -> float:
    """Return the Frobenius norm."""
    return inner(A, A) ** 0.5


def tangent(W: Array, V: Array) -> Array:
    """Project V onto the tangent space at W."""
    return V - W @ sym(W.T @ V)


def polar(A: Array) -> Array:
    """Return the point of the manifold nearest to A."""
    left, _, right = np.linalg.svd(A, full_matrices=False)
    return left @ right


def excess(W: Array) -> Array:
    """Return WᵀW − I."""
    gram = W.T @ W
    gram.flat[:: len(gram) + 1] -= 1
    return gram


def pull(W: Array) -> Array:
    """Pull W onto the manifold by repeating W ← W(3I − WᵀW)/2, with no factorisation.

    The singular values of W must lie in (0, √3). The repeats work on p×p matrices alone.
    """
    identity = np.eye(W.shape[1])
    gram, factor = W.T @ W, None
    for _ in range(_MAX_PULLS):
        error = gram - identity
        step = identity - error / 2
        factor = step if factor is None else factor @ step
        if norm(error) < _LAST_PULL:
            break
        gram = step @ gram @ step
    return W @ factor


def spectral_bound(A: Array) -> float:
    """Bound ‖A‖₂ from above by the Schatten 8-norm, which takes two products."""
    size = norm(A)
    if size == 0:
        return 0.0
    gram = A.T @ A / size**2
    return size * norm(gram @ gram) ** 0.25


def leading_signs(atoms: Array) -> Array:
    """Return, as a column, the sign of the first of each row's largest entries."""
    size = np.abs(atoms)
    leading = np.argmax(size >= (1 - _SIGN_TIE) * size.max(axis=1, keepdims=True), axis=1)
    return np.sign(atoms[np.arange(len(atoms)), leading])[:, None]


def random_point(n: int, p: int, generator: np.random.Generator) -> Array:
    """Draw a point uniformly from St(n, p)."""
    return polar(generator.standard_normal((n, p)))


def as_point(W: ArrayLike, name: str) -> Array:
    """Validate an (n, p) matrix or an (n,) vector, and return it as a float64 matrix."""
    array = finite_array(W, name, [1, 2])
    matrix = np.array(array.reshape(len(array), -1), dtype=np.float64, order="C")
    if matrix.shape[1] > matrix.shape[0]:
        raise ValueError(
            f"{name} has shape {array.shape}, but orthonormal columns need at least as many "
            "rows as columns; transpose it."
        )
    return matrix


def project(W: Array, name: str) -> Array:
    """Return the nearest point of the manifold, refusing a matrix that has no single one."""
    if np.abs(W).max() <= 2 and norm(excess(W)) <= FEASIBLE:
        return pull(W)
    rank = np.linalg.matrix_rank(W)
    if rank < W.shape[1]:
        raise ValueError(
            f"{name} is rank-deficient (rank {rank}, {W.shape[1]} columns), so it has no nearest "
            "orthonormal matrix; pass linearly independent columns."
        )
    return polar(W)


def feasibility(W: ArrayLike) -> float:
    """Measure how far W is from having orthonormal columns.

    Parameters
    ----------
    W : array of shape (n, p) or (n,)

    Returns
    -------
    float
        ‖WᵀW − I‖ in the Frobenius norm.

    Examples
    --------
    >>> feasibility([[1, 0], [0, 2]])
    3.0
    """
    return norm(excess(as_point(W, "W")))
