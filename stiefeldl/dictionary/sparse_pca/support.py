"""Making nearly orthonormal columns orthonormal, and keeping their zeros."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from stiefeldl.manifold.geometry import FEASIBLE, excess, norm, polar, sym
from stiefeldl.validation import Array

# Newton's method takes two or three steps, but only halves a pair of entries that must both vanish.
_NEWTON_STEPS = 30
# Inexact Newton: each step's linear system is solved to this share.
_ACCURACY = 1e-4
# LSQR's iteration limit.
_PRODUCTS = 200


def orthonormal_on_support(W: Array) -> Array:
    """Solve WᵀW = I in the entries that are not zero, by Gauss-Newton steps of least norm.

    If the zeros leave no solution nearby, return the nearest orthonormal matrix, which has none.
    """
    moved, support = W, W != 0
    for _ in range(_NEWTON_STEPS):
        if norm(excess(moved)) <= FEASIBLE:
            return moved
        moved = moved + _step(moved, support)
    return polar(W)


def _step(W: Array, support: Array) -> Array:
    """Each pair's equation is scaled by its overlap, as two columns may barely touch."""
    p, overlaps = W.shape[1], np.sqrt(sym((W * W).T @ support))
    scales = 1 / np.where(overlaps, overlaps, np.inf)
    jacobian = LinearOperator(
        (p * p, W.size),
        lambda D: scales * sym(W.T @ (support * D.reshape(W.shape))),
        lambda E: support * (W @ sym(scales * E.reshape(p, p))),
        dtype=float,
    )
    error = (scales * excess(W) / 2).ravel()
    return -lsqr(jacobian, error, atol=0, btol=_ACCURACY, iter_lim=_PRODUCTS)[0].reshape(W.shape)
