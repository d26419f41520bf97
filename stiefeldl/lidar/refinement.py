"""Robust refits of many planes at once, on a sample.

A sample has shape (3, n) and is measured in thresholds. Planes are the rows (a, b, c, d) of an
array, with unit normals on the side of `up`.
"""

from collections.abc import Iterable

import numpy as np

from stiefeldl.compiled import kernel
from stiefeldl.validation import Array


def refine(sample: Array, planes: Array, up: Array, bands: Iterable[tuple[float, float]]) -> Array:
    """Refit by total least squares under Tukey's weights, once for each band (below, above)."""
    for below, above in bands:
        centres, _, axes = principal_axes(sample, planes, below, above)
        normals = axes[:, :, 0] * np.where(axes[:, :, 0] @ up < 0, -1, 1)[:, None]
        planes = np.column_stack([normals, -np.einsum("ij,ij->i", normals, centres)])
    return planes


def recentre(sample: Array, planes: Array, bands: Iterable[tuple[float, float]]) -> Array:
    """Like `refine`, but keep the normals and refit the offsets alone."""
    planes = planes.copy()
    for below, above in bands:
        centres = principal_axes(sample, planes, below, above)[0]
        planes[:, 3] = -np.einsum("ij,ij->i", planes[:, :3], centres)
    return planes


def principal_axes(
    sample: Array, planes: Array, below: float, above: float
) -> tuple[Array, Array, Array]:
    """Return the centre, the rising variances and the axes of the points in each plane's band."""
    centres, covariances = np.empty((len(planes), 3)), np.empty((len(planes), 3, 3))
    _weighted_moments(sample, planes, 1 / below, 1 / above, centres, covariances)
    return centres, *np.linalg.eigh(covariances)


@kernel
def _weighted_moments(
    sample: Array, planes: Array, lower: float, upper: float, centres: Array, covariances: Array
) -> None:
    """Fill in the means and the lower triangles. An empty band gives zeros."""
    for k in range(len(planes)):
        a, b, c, d = planes[k, 0], planes[k, 1], planes[k, 2], planes[k, 3]
        total = sx = sy = sz = xx = yx = yy = zx = zy = zz = 0.0
        for i in range(sample.shape[1]):
            x, y, z = sample[0, i], sample[1, i], sample[2, i]
            height = a * x + b * y + c * z + d
            ratio = height * (upper if height > 0 else lower)
            slack = 1 - ratio * ratio
            weight = slack * slack if slack > 0 else 0.0
            wx, wy, wz = weight * x, weight * y, weight * z
            total, sx, sy, sz = total + weight, sx + wx, sy + wy, sz + wz
            xx, yx, yy = xx + wx * x, yx + wy * x, yy + wy * y
            zx, zy, zz = zx + wz * x, zy + wz * y, zz + wz * z
        share = 1 / total if total > 0 else 0.0
        x, y, z = sx * share, sy * share, sz * share
        centres[k, 0], centres[k, 1], centres[k, 2] = x, y, z
        C = covariances[k]
        C[0, 0], C[1, 0], C[1, 1] = xx * share - x * x, yx * share - y * x, yy * share - y * y
        C[2, 0], C[2, 1], C[2, 2] = zx * share - z * x, zy * share - z * y, zz * share - z * z
