"""The proximal gradient step of an ℓ1 term on one real matrix, by ManPG's semismooth Newton method.

The step is Y − W with Y = prox(W − tG + WΛ), for the symmetric Λ that makes it tangent. Where two
columns barely overlap, their entry of Λ is too ill-conditioned for a method of first order.
"""

import math
from collections.abc import Callable

import numpy as np

from stiefeldl.manifold.geometry import inner, norm, sym
from stiefeldl.manifold.regularizers.norms import L1
from stiefeldl.manifold.regularizers.terms import Term
from stiefeldl.validation import Array

# Λ has p(p + 1)/2 unknowns, whose dense system takes too long beyond this many columns.
_MOST_COLUMNS = 48
# Twenty compressed modes take up to 70 steps, and a dense W a handful.
_MOST_STEPS = 200
# Λ is bounded, so a step of length r is final once its normal part is this share of r².
_SETTLED = 0.1
# The rounding error of that normal part, for each column.
_ROUNDING = 1e-15
# The line search finds its root to this share.
_LINE_TOL = 1e-2


def suits_newton(term: Term, W: Array) -> bool:
    """Tell whether `proximal_step` applies to a term, at its factor's own W."""
    is_plain = type(term.h) is L1 and term.A is None and term.leaf.is_plain
    return is_plain and W.shape[1] <= _MOST_COLUMNS


def proximal_step(
    W: Array, descent: Array, prox: Callable[[Array], Array], most: int | None
) -> tuple[Array, Array]:
    """Return the U = W + descent + WΛ whose Y = prox(U) was nearest to W, and that Y."""
    p = W.shape[1]
    rows, columns = np.triu_indices(p)
    unknown = np.empty((p, p), np.intp)
    unknown[rows, columns] = unknown[columns, rows] = np.arange(len(rows))
    U = W + descent - W @ sym(W.T @ (descent + prox(W) - W))
    least, best = math.inf, (U, prox(U))
    for _ in range(most or _MOST_STEPS):
        if (length := norm((Y := prox(U)) - W)) < least:
            least, best = length, (U, Y)
        gradient = np.bincount(unknown.ravel(), (W.T @ (Y - W)).ravel())
        if not (size := norm(gradient)) > max(_SETTLED * length**2, _ROUNDING * p):
            break
        hessian = size * np.eye(len(rows))  # Levenberg's damping, as it may be singular
        for own, column in zip(unknown, Y.T, strict=True):
            support = W[column != 0]
            hessian[np.ix_(own, own)] += support.T @ support
        U = _along(U, W @ np.linalg.solve(hessian, -gradient)[unknown], W, prox)
    return best


def _along(U: Array, way: Array, W: Array, prox: Callable[[Array], Array]) -> Array:
    """Go the whole way, or to the dual's least value on it. Its values are lost in rounding."""

    def slope(share: float) -> float:
        return inner(way, prox(U + share * way) - W)

    if not slope(1) > 0 > slope(0):
        return U + way
    from scipy.optimize import brentq  # slow to import

    return U + float(brentq(slope, 0, 1, rtol=_LINE_TOL)) * way
