"""Ways off the saddles of the ℓm cost, where symmetric data would hold a solver for ever."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stiefeldl.blocks import Rows, scratch
from stiefeldl.manifold.contrast import block_codes
from stiefeldl.manifold.geometry import pull, skew, sym
from stiefeldl.manifold.lm_norm import NULL_CODES
from stiefeldl.manifold.result import Result
from stiefeldl.validation import Array

# The angle by which `nudge` turns each atom: far above any tolerance, and far inside any basin.
_NUDGE = 0.1
# A pair is at a saddle if its curvature is below minus this share of the leading term.
_CONCAVE = 0.02
# Each round of turns halves the largest group of evenly mixed atoms.
_MAX_ROUNDS = 8


def nudge(axes: Array, powers: Array) -> Array:
    """Turn the orthonormal columns `axes` a little, the same way every time.

    Principal axes share every symmetry of the data, and so does each iterate that follows them.
    An axis leans towards another only as far as their `powers` are alike, so that a strong one
    does not swamp a weak one.
    """
    (n, p), generator = axes.shape, np.random.default_rng(0)
    sizes = np.sqrt(np.maximum(powers, 0) / (powers.max() or 1)) + NULL_CODES
    likeness = np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes)
    turn = axes @ (likeness * skew(generator.standard_normal((p, p)))) * (2 / p) ** 0.5
    if p < n:
        outside = generator.standard_normal((n, p)) * (sizes.min() / sizes / n**0.5)
        turn += outside - axes @ (axes.T @ outside)
    return pull(axes + _NUDGE * turn)


def solve_past_saddles(
    solve: Callable[[Array], Result], rows: Rows, start: Array, m: float, gaussian: float = 0.0
) -> Result:
    """Solve, and solve again from 45° further for as long as some pairs of atoms are at a saddle.

    An atom whose mean|z|^m is below `gaussian` counts with the opposite sign.
    """
    result = solve(start)
    for _ in range(_MAX_ROUNDS):
        if not result.converged or (turned := _turn(rows, result.x, m, gaussian)) is None:
            break
        further = solve(turned)
        if further.fun >= result.fun:
            return result if further.converged else replace(result, status=further.status)
        result = further
    return result


def _turn(rows: Rows, W: Array, m: float, gaussian: float) -> Array | None:
    """Turn disjoint pairs of negative curvature by 45°, the most concave first; None if none is."""
    (coupling,) = rows.mean(_coupling_pass, W.astype(np.float32), m)
    strength = coupling.diagonal()
    signs = np.where(strength * rows.scale**m < gaussian, -1, 1)[:, None]
    floor = NULL_CODES**m * strength.max() or 1.0
    leading = np.maximum((strength[:, None] + strength) / 2, floor)
    curvature = np.triu(sym(signs * (strength[:, None] - (m - 1) * coupling)) / leading, 1)
    pairs = np.argwhere(curvature < -_CONCAVE)
    turned, free = W.copy(), np.ones(len(strength), bool)
    for i, j in pairs[np.argsort(curvature[tuple(pairs.T)], kind="stable")]:
        if free[i] and free[j]:
            free[[i, j]] = False
            turned[:, [i, j]] = W[:, [i, j]] @ np.array([[1, -1], [1, 1]]) / 2**0.5
    return turned if len(pairs) else None


def _coupling_pass(block: Array, W: Array, m: float) -> tuple[Array]:
    """Return the sums of |z_i|^(m−2) z_j²."""
    codes = block_codes(block, W)
    weights = np.abs(codes, out=scratch("weights", codes.shape, codes.dtype))
    return ((weights if m == 3 else weights ** (m - 2)).T @ np.square(codes, out=codes),)
