"""An evenly spread sample of a scan, drawn by coordinates, in a frame that suits the search.

A point's key is its phase in a very short plane wave, and the sample is the points of least key.
Unlike a hash of the bits, a phase survives a change of unit and a rounded last digit.
"""

from typing import NamedTuple

import numpy as np

from stiefeldl.compiled import exact_kernel
from stiefeldl.validation import Array

# Beyond this many points, the road's own unevenness and not the sample limits the fit.
_SAMPLE_SIZE = 8192
# Cycles in a threshold along each axis: far finer than any surface, and in step with no grid.
_WAVE = 50 * np.array([2, np.e, np.pi]) ** 0.5
# Only keys within this factor of the expected last one are sorted, which chance never exceeds.
_MARGIN = 1.08
# The centre only has to lie inside the scan, so this many points settle it.
_CENTRE_SIZE = 255


class Sample(NamedTuple):
    """Distinct points as the columns of `coordinates`, which are (x − centre) / unit."""

    coordinates: Array
    centre: Array
    unit: float

    @property
    def sensor(self) -> Array | None:
        """The scan's origin, unless it is too far from the points to be where they were seen."""
        origin = -self.centre / self.unit
        return origin if np.abs(origin).max() <= np.abs(self.coordinates).max() else None

    def to_scan(self, plane: Array) -> Array:
        """Express a plane of the sample in the scan's frame."""
        return np.append(plane[:3], self.unit * plane[3] - plane[:3] @ self.centre)

    def from_scan(self, plane: Array) -> Array:
        """Express a plane of the scan in the sample's frame."""
        return np.append(plane[:3], (plane[3] + plane[:3] @ self.centre) / self.unit)


def draw_sample(points: Array, returns: Array, unit: float) -> Sample:
    """Sample the rows that `returns` marks, in float64. Other rows and their order play no part."""
    expected = _SAMPLE_SIZE / np.count_nonzero(returns)
    for limit in (_MARGIN * expected, np.inf):
        coordinates = _least_keys(points, returns, _WAVE / unit, limit)
        if coordinates.shape[1] == _SAMPLE_SIZE or limit >= 1:
            break
    leading = np.sort(coordinates[:, :_CENTRE_SIZE])
    centre = leading[:, leading.shape[1] // 2]
    coordinates -= centre[:, None]
    coordinates /= unit
    return Sample(coordinates, centre, unit)


def _least_keys(points: Array, returns: Array, wave: Array, limit: float) -> Array:
    """Return as columns, in order of key, the first distinct points with keys up to `limit`."""
    rows, keys = np.empty(len(points), np.intp), np.empty(len(points))
    count = _select(points, returns, wave, limit, rows, keys)
    order = np.argsort(keys[:count])
    rows, keys = rows[order], keys[order]
    if not np.diff(keys).all():
        # A heap of missing returns, wherever it is, would support any plane through it.
        xyz = points[rows, :3]
        order = np.lexsort((*xyz.T, keys))
        rows = rows[order][np.append(True, np.diff(xyz[order], axis=0).any(axis=1))]
    rows = rows[:_SAMPLE_SIZE]
    chosen = points.take(rows, axis=0) if points.flags.c_contiguous else points[rows]
    return chosen[:, :3].T.astype(np.float64, order="C")


@exact_kernel
def _select(
    points: Array, returns: Array, wave: Array, limit: float, rows: Array, keys: Array
) -> int:
    a, b, c, count = wave[0], wave[1], wave[2], 0
    for i in range(len(points)):
        phase = a * points[i, 0] + b * points[i, 1] + c * points[i, 2]
        key = phase - np.floor(phase)
        rows[count], keys[count] = i, key
        count += returns[i] & (key <= limit)
    return count
