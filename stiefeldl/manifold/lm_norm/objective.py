"""The ℓm objective, on the fused, blocked and threaded pass."""

import copy
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from stiefeldl.blocks import as_rows, scratch
from stiefeldl.manifold.geometry.frame import Evaluate, Probe
from stiefeldl.manifold.lm_norm.contrast import (
    atom_strength,
    block_codes,
    contrast_curvature,
    contrast_pass,
    pair_curvature,
    pair_residual,
    signed_curvature,
)
from stiefeldl.manifold.objective import Objective, Point
from stiefeldl.support.compiled import kernel
from stiefeldl.validation import Array, check_choice, check_number

# An atom whose codes are this much smaller than the strongest atom's lies in the null space.
NULL_CODES = 1e-5
# A sample keeps at least this many rows for each feature.
_ROWS_PER_FEATURE = 50
# A sample of more than one row in this many saves too little.
_LEAST_STRIDE = 4
# With one row in this many, a pass costs next to nothing already.
_MOST_STRIDE = 11


class LmNorm(Objective):
    """The cost f(W) = −mean_i Σ_j |x_i·w_j|^m / m, whose minimisers make the codes XW sparse.

    Parameters
    ----------
    X : array, memory map or Dask array of shape (n_samples, n_features)
        The data. It is read but never changed, and must not change while the objective is in use.
    m : float in (2, 4], default 3
        The exponent. 3 and 4 are the fastest.
    dtype : {float32, float64}, default float32
        Precision of the two products of a pass; blocks are always summed in float64. `minimize`
        moves to float64 by itself when its tolerance needs it.
    n_jobs : int, optional
        Threads. The default is every core that the process may use.

    Examples
    --------
    >>> value, gradient = LmNorm([[3.0, 0.0], [0.0, 3.0]])([1.0, 0.0])
    >>> value, float(gradient[0])
    (-4.5, -13.5)
    """

    threaded = concave = True

    def __init__(
        self, X: Any, m: float = 3, *, dtype: DTypeLike = np.float32, n_jobs: int | None = None
    ) -> None:
        self.m = check_number(m, "m", 2, 4, above=True)
        check_choice(np.dtype(dtype).name, "dtype", ["float32", "float64"])
        self.rows = as_rows(X, n_jobs)
        self._set_precision(np.dtype(dtype).type)

    def _set_precision(self, dtype: type) -> None:
        self.dtype = dtype
        self.rounding = 2e-7 if dtype is np.float32 else Objective.rounding

    def evaluate(self, W: Array) -> Point:
        if len(W) != self.rows.n_features:
            raise ValueError(f"W has {len(W)} rows, but X has {self.rows.n_features} features.")
        atoms: Array = W.astype(self.dtype)
        sweep = _compiled_sweep if self.m in (3, 4) else _power_sweep
        ascent, sums = self.rows.mean(contrast_pass, atoms, sweep, self.m, dtype=self.dtype)
        diagonal = np.einsum("ij,ij->j", ascent, W)
        strength = atom_strength(diagonal, NULL_CODES**self.m)
        unit = self.rows.scale**self.m
        return Point(
            W,
            value=-unit * float(diagonal.sum()) / self.m,
            gradient=-unit * ascent,
            curvature=contrast_curvature(strength, sums, self.rows, unit),
        )

    def measure_pairs(self, point: Point) -> Array | None:
        return None if point.W.shape[1] == 1 else pair_curvature(*self.coupling(point.W))

    def signed_pairs(self, point: Point) -> Array:
        return (
            np.zeros((1, 1)) if point.W.shape[1] == 1 else signed_curvature(*self.coupling(point.W))
        )

    def coupling(self, W: Array) -> tuple[Array, Array]:
        """Return each atom's strength mean|z|^m, and mean(ρ″(z_i) z_j²) for each pair."""
        (means,) = self.rows.mean(_coupling_pass, W.astype(np.float32), self.m)
        means = self.rows.scale**self.m * means
        return atom_strength(np.diag(means), NULL_CODES**self.m), (self.m - 1) * means

    def sample(self) -> "tuple[LmNorm, float] | None":
        stride = self.rows.n_samples // (_ROWS_PER_FEATURE * self.rows.n_features)
        if stride < _LEAST_STRIDE:
            return None
        rows = self.rows.thin(min(stride, _MOST_STRIDE))
        return LmNorm(rows, self.m, dtype=self.dtype), rows.n_samples / self.rows.n_samples

    def precise(self) -> "LmNorm":
        if self.dtype is np.float64:
            return self
        twin = copy.copy(self)
        twin._set_precision(np.float64)
        return twin

    def probe(self, point: Point, evaluate: Evaluate) -> Probe:
        return Probe()  # each atom's strength is the residual's unit

    def residual(self, point: Point, probe: Probe) -> float:
        return pair_residual(point, NULL_CODES**self.m)


def _coupling_pass(block: Array, W: Array, m: float) -> tuple[Array]:
    codes = block_codes(block, W)
    weights = np.abs(codes, out=scratch("weights", codes.shape, codes.dtype))
    if m != 3:
        weights **= m - 2
    return (weights.T @ np.square(codes, out=codes),)


@kernel
def _compiled_sweep(codes: Array, m: float) -> Array:
    sums = np.zeros((2, codes.shape[1]), codes.dtype)
    slopes, squares, cubic = sums[0], sums[1], m == 3
    for i in range(codes.shape[0]):
        for j in range(codes.shape[1]):
            z = codes[i, j]
            weight = abs(z) if cubic else z * z
            slopes[j] += weight
            squares[j] += z * z
            codes[i, j] = weight * z
    for j in range(codes.shape[1]):
        slopes[j] *= m - 1
    return sums


def _power_sweep(codes: Array, m: float) -> Array:
    # NumPy's power is vectorised, and a compiled loop's is not.
    weights = np.abs(codes, out=scratch("weights", codes.shape, codes.dtype))
    np.power(weights, m - 2, out=weights)
    sums = np.array([(m - 1) * weights.sum(axis=0), np.einsum("ij,ij->j", codes, codes)])
    codes *= weights
    return sums
