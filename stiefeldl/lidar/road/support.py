"""How much a plane looks like the road, and whether it is a surface of the scan at all.

Samples and planes are as in `refinement`: lengths are in thresholds.
"""

import math

import numpy as np

from stiefeldl.compiled import kernel
from stiefeldl.lidar.points import plane_axes
from stiefeldl.lidar.road.refinement import band_moments
from stiefeldl.validation import Array

# A surface with a smaller share of the scan could as well be a car's roof.
MIN_SHARE = 0.03
# A slice through walls or clutter holds as many points as the slices beside it. A surface must hold
# this many times more, and more by this many standard deviations unless it holds most of the scan.
_MIN_CONTRAST = 2
_MIN_SIGNIFICANCE = 4
# Slices averaged on each side, so that a pavement in the nearest one cannot hide the road.
_N_SLICES = 3
_REACH = 1 + 2 * _N_SLICES
# A tile of this many neighbours is open ground if this many are inliers. In clutter a quarter at
# most are, and chance makes one tile in 25,000 look open.
_TILE, _OPEN_TILE = 16, 12
# A surface is this many times wider than thick, and more than rounding error beside its length.
_MIN_WIDTH = 3
_MIN_ASPECT = 1e-4
# Further than this from a plane, a point or the sensor is not on an uneven part of it.
_CLEAR = 3
# A plane above the sensor is a ceiling unless it is far better supported than any below.
_CEILING_DISCOUNT = 0.1
# The cosine of 45°. A surface that crosses more steeply fills the slices beside a plane as well.
_GRAZING = 0.5**0.5


def rate_planes(sample: Array, planes: Array, sensor: Array | None) -> Array:
    """Score each plane as the road.

    Nothing but reflections lies under a road, so points well below a plane count against it.
    """
    _, closeness, _, _, below = _tallies(sample, planes)
    scores = closeness * (1 - below / sample.shape[1]) ** 2
    if sensor is not None:
        scores[planes[:, :3] @ sensor + planes[:, 3] < -_CLEAR] *= _CEILING_DISCOUNT
    return scores


def is_surface(sample: Array, plane: Array) -> bool:
    """Tell whether a plane stands out from the slices beside it, all over or where it lies open."""
    n_points = sample.shape[1]
    inliers, _, under, over, _ = _tallies(sample, plane[None])[:, 0]
    if inliers < MIN_SHARE * n_points:
        return False
    beside = max(under, over) / _N_SLICES
    significant = inliers - beside >= _MIN_SIGNIFICANCE * math.sqrt(inliers + beside)
    # Any three points lie on a plane, so they are no evidence.
    dominant = inliers - 3 >= 2 * (n_points - inliers)
    if inliers < _MIN_CONTRAST * beside or not (significant or dominant):
        sample = _open_ground(sample, plane)
        if sample.shape[1] < max(MIN_SHARE * n_points, 2 * _TILE):
            return False
    thickness, width, length = np.linalg.eigvalsh(band_moments(sample, plane[None], 1, 1)[1][0])
    return bool(width > max(_MIN_WIDTH**2 * thickness, _MIN_ASPECT**2 * length))


def is_slice(sample: Array, plane: Array, surface: Array) -> bool:
    """Tell whether a plane owes most of its inliers to a surface that it grazes.

    A scan is densest by the sensor, so such a slice can stand out from those beside it.
    """
    if abs(plane[:3] @ surface[:3]) < _GRAZING:
        return False
    inliers = sample[:, np.abs(plane[:3] @ sample + plane[3]) <= 1]
    return bool(np.mean(np.abs(surface[:3] @ inliers + surface[3]) <= 1) > 0.5)


def _open_ground(sample: Array, plane: Array) -> Array:
    """Return the inliers of the tiles that hold little else: a road between bushes has many."""
    heights = np.abs(plane[:3] @ sample + plane[3])
    near = np.flatnonzero(heights <= _REACH)
    along, across = plane_axes(plane[:3])[:2] @ sample[:, near]
    # Strips of whole tiles, about as many as each has tiles.
    strip = _TILE * math.ceil(math.sqrt(len(near) / _TILE))
    order = np.lexsort((across, np.argsort(np.argsort(along)) // strip))
    tiles = near[order[: len(near) // _TILE * _TILE]].reshape(-1, _TILE)
    inside = heights[tiles] <= 1
    return sample.take(tiles[inside & (inside.sum(axis=1, keepdims=True) >= _OPEN_TILE)], axis=1)


def _tallies(sample: Array, planes: Array) -> Array:
    tallies = np.empty((5, len(planes)))
    _tally(sample, planes, tallies)
    return tallies


@kernel
def _tally(sample: Array, planes: Array, tallies: Array) -> None:
    """Count the inliers, plainly and by closeness, and the points beside and well below them."""
    for k in range(len(planes)):
        a, b, c, d = planes[k, 0], planes[k, 1], planes[k, 2], planes[k, 3]
        inliers = closeness = under = over = below = 0.0
        for i in range(sample.shape[1]):
            height = a * sample[0, i] + b * sample[1, i] + c * sample[2, i] + d
            slack = 1 - height * height
            inliers += slack >= 0
            closeness += slack if slack > 0 else 0.0
            under += (height >= -_REACH) & (height < -1)
            over += (height > 1) & (height <= _REACH)
            below += height < -_CLEAR
        tallies[0, k], tallies[1, k], tallies[2, k] = inliers, closeness, under
        tallies[3, k], tallies[4, k] = over, below
