"""A fixed, evenly spread sample of a scan, in a frame that suits the search."""

from typing import NamedTuple

import numpy as np

from stiefeldl.validation import Array

# Beyond this many points, the road's own unevenness and not the sample limits the fit.
_SAMPLE_SIZE = 8192
# Steps of the golden ratio spread every leading part evenly, and fall in with no scan pattern.
_GOLDEN = (5**0.5 - 1) / 2
_POSITIONS = np.arange(_SAMPLE_SIZE) * _GOLDEN % 1
# A direction that no grid is aligned with, so that only equal points have equal projections.
_SKEW = np.array([1, np.e, np.pi]) ** 0.5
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
    """Sample the rows that `returns` marks, in float64. Rows that it does not mark play no part."""
    n_returns = int(np.count_nonzero(returns))
    if n_returns > _SAMPLE_SIZE:
        rows = (_POSITIONS * n_returns).astype(np.intp)
    else:
        rows = np.argsort(np.argsort(_POSITIONS[:n_returns]))
    if n_returns < len(points):
        rows = np.flatnonzero(returns)[rows]
    chosen = points.take(rows, axis=0) if points.flags.c_contiguous else points[rows]
    coordinates = chosen[:, :3].T.astype(np.float64, order="C")
    leading = np.sort(coordinates[:, :_CENTRE_SIZE])
    centre = leading[:, leading.shape[1] // 2]
    coordinates -= centre[:, None]
    coordinates /= unit
    return Sample(_distinct(coordinates), centre, unit)


def _distinct(coordinates: Array) -> Array:
    """Drop repeats: a heap of missing returns, wherever it is, supports any plane through it."""
    keys = np.einsum("i,ij->j", _SKEW, coordinates)
    if np.diff(np.sort(keys)).all():
        return coordinates
    return coordinates.take(np.sort(np.unique(keys, return_index=True)[1]), axis=1)
