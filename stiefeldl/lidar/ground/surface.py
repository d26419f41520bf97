"""The height field of the cells' floors: stiff for the hills, then kerbs, banks and ditches."""

import math
from functools import cache

import numpy as np

from stiefeldl.lidar.ground.cells import Floors
from stiefeldl.lidar.ground.grid import N_CELLS, SPAN, subdivide, subtract, unwarp
from stiefeldl.lidar.ground.growth import reachable
from stiefeldl.support.compiled import kernel
from stiefeldl.validation import Array

# A floor is bare if at most this share stands on it.
_BARE = 0.05
# The weight of any other floor, which may be a wall's or a car's lowest visible edge.
_COVERED_WEIGHT = 0.05
# Nodes along a side of the stiff field. It is solved exactly, at a cost of their fourth power.
_SIDE = 21
# Its matrix has 2 × _SIDE + 1 bands, filled up with zeros to a whole number of vectors.
_WIDTH = 48
# The penalty on second differences, which carries a slope across a gap.
_BENDING = 0.6
# That on first differences, which levels the surface out beyond the last point.
_STRETCHING = 0.01
# That on heights, which leaves the plane where there is no point at all.
_RIDGE = 1e-6
# Tukey's bands in thresholds, for the refits of the stiff field and then for each layer of detail.
_HILL_BANDS = (2.0, 1.25)
_DETAIL = ((41, 1.5), (81, 1.25), (81, 1.25))
# A band reaches this many times further down than up, as more lies on the ground than under it.
_DOWNWARDS = 2.5
# Detail is shrunk as if each node had this many more floors that lay on the surface already.
_PRIOR = 0.5
# In the stiff field a floor counts by its cell's width, up to this many times, or the field would
# be too stiff where its nodes are far apart.
_MAX_WEIGHT = 20
_SIDES = np.diff(unwarp(np.linspace(0, SPAN - 1, N_CELLS + 1))).astype(np.float32)
_CELL_WEIGHTS = np.minimum(np.sqrt(np.outer(_SIDES, _SIDES)).ravel() / _SIDES.min(), _MAX_WEIGHT)


def fit_surface(floors: Floors) -> Array:
    """Fit a stiff field to the floors that the road reaches, then to all near it; add detail."""
    bare = floors.standing <= _BARE
    trust = np.where(bare, np.float32(1), np.float32(_COVERED_WEIGHT))
    widths = _CELL_WEIGHTS[floors.cells]
    field = _least_squares(floors, widths * reachable(floors, bare))
    for band in _HILL_BANDS:
        residuals = subtract(field, floors.spots, floors.heights.copy())
        field = _least_squares(floors, widths * trust * _tukey(residuals, band))
    residuals = subtract(field, floors.spots, floors.heights.copy())
    for side, band in _DETAIL:
        totals, sums = np.zeros((2, side * side))
        _spread(floors.spots, residuals, trust * _tukey(residuals, band), side, totals, sums)
        layer = (sums / (totals + _PRIOR)).reshape(side, side)
        subtract(layer, floors.spots, residuals)
        field = (field if len(field) == side else subdivide(field)) + layer
    return field


def _tukey(heights: Array, band: float) -> Array:
    ratios = np.maximum(heights, heights / -_DOWNWARDS) / band
    return np.maximum(1 - ratios * ratios, 0) ** 2


def _least_squares(floors: Floors, weights: Array) -> Array:
    bands, sums = _penalty().copy(), np.zeros(len(_penalty()))
    _add_floors(floors.spots, floors.heights, weights, bands, sums)
    _solve_banded(bands, sums)
    return sums[: _SIDE**2].reshape(_SIDE, _SIDE)


@cache
def _penalty() -> Array:
    """Return the penalty's matrix, with entry (i, i + k) at [i, k], and spare rows at the end."""
    first, second = (np.diff(np.eye(_SIDE), order, axis=0) for order in (1, 2))
    line = _BENDING * second.T @ second + _STRETCHING * first.T @ first
    bands = np.zeros((_SIDE + 2, _SIDE, _WIDTH))
    for k in range(3):
        bands[:_SIDE, : _SIDE - k, k] += line.diagonal(k)
        bands[: _SIDE - k, :, k * _SIDE] += line.diagonal(k)[:, None]
    bands[..., 0] += _RIDGE
    return bands.reshape(-1, _WIDTH)


@kernel
def _corners(spot: int, side: int) -> tuple[int, float, float, float, float]:
    """Return the first node of a spot's square, and the spot's share in each corner."""
    a, b = (spot >> 16) * (side - 1) / SPAN, (spot & 0xFFFF) * (side - 1) / SPAN
    i, j = int(a), int(b)
    a, b = a - i, b - j
    return i * side + j, (1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b


@kernel
def _spread(
    spots: Array, heights: Array, weights: Array, side: int, totals: Array, sums: Array
) -> None:
    """Share each weight, and each weighted height, among the corners of its square."""
    for k in range(len(spots)):
        node, p, q, r, s = _corners(spots[k], side)
        for corner, share in ((node, p), (node + 1, q), (node + side, r), (node + side + 1, s)):
            totals[np.uint64(corner)] += weights[k] * share
            sums[np.uint64(corner)] += weights[k] * share * heights[k]


@kernel
def _add_floors(spots: Array, heights: Array, weights: Array, bands: Array, sums: Array) -> None:
    """Add the floors to the normal equations."""
    offsets = (0, 1, _SIDE, _SIDE + 1)
    for k in range(len(spots)):
        node, p, q, r, s = _corners(spots[k], _SIDE)
        shares = (p, q, r, s)
        for m in range(4):
            row, weight = np.uint64(node + offsets[m]), weights[k] * shares[m]
            sums[row] += weight * heights[k]
            for n in range(m, 4):
                bands[row, np.uint64(offsets[n] - offsets[m])] += weight * shares[n]


@kernel
def _solve_banded(bands: Array, x: Array) -> None:
    """Solve in place by Cholesky. LAPACK's would load SciPy and wake BLAS's threads for this."""
    n, row = len(x) - 2 * _SIDE, np.zeros(2 * _WIDTH)
    for i in range(n):
        scale = 1 / math.sqrt(bands[i, 0])
        for k in range(_WIDTH):
            row[k] = bands[i, k] = bands[i, k] * scale
        x[i] *= scale
        for k in range(1, 2 * _SIDE + 1):
            below, tail, factor = bands[i + k], row[k:], row[k]
            x[i + k] -= factor * x[i]
            for m in range(_WIDTH):
                below[m] -= factor * tail[m]
    for i in range(n - 1, -1, -1):
        known, total = x[i + 1 :], x[i]
        for k in range(2 * _SIDE):
            total -= bands[i, k + 1] * known[k]
        x[i] = total / bands[i, 0]
