"""Whether a plane is a surface of the scan, and how much it looks like the road.

Samples and planes are as in `refinement`: lengths are in thresholds.
"""

import numpy as np

from stiefeldl.compiled import kernel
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
# A surface is this many times wider than thick, and more than rounding error beside its length.
_MIN_WIDTH = 3
_MIN_ASPECT = 1e-4
# Further than this from a plane, a point or the sensor is not on an uneven part of it.
_CLEAR = 3
# A plane above the sensor is a ceiling unless it is far better supported than any below.
_CEILING_DISCOUNT = 0.1


def rate_planes(sample: Array, planes: Array, sensor: Array | None) -> Array:
    """Score each plane as the road; zero means that it is no surface at all.

    Nothing but reflections lies under a road, so points well below a plane count against it.
    """
    tallies, n_points = np.empty((5, len(planes))), sample.shape[1]
    _tally(sample, planes, tallies)
    inliers, closeness, under, over, below = tallies
    beside = np.maximum(under, over) / _N_SLICES
    significant = inliers - beside >= _MIN_SIGNIFICANCE * np.sqrt(inliers + beside)
    # Any three points lie on a plane, so they are no evidence.
    dominant = inliers - 3 >= 2 * (n_points - inliers)
    thickness, width, length = np.linalg.eigvalsh(band_moments(sample, planes, 1, 1)[1]).T
    supported = (
        (inliers >= np.maximum(MIN_SHARE * n_points, _MIN_CONTRAST * beside))
        & (significant | dominant)
        & (width > np.maximum(_MIN_WIDTH**2 * thickness, _MIN_ASPECT**2 * length))
    )
    scores = supported * closeness * (1 - below / n_points) ** 2
    if sensor is not None:
        scores[planes[:, :3] @ sensor + planes[:, 3] < -_CLEAR] *= _CEILING_DISCOUNT
    return scores


@kernel
def _tally(sample: Array, planes: Array, tallies: Array) -> None:
    """Count the inliers, plainly and by closeness, and the points beside and well below them."""
    reach = 1 + 2 * _N_SLICES
    for k in range(len(planes)):
        a, b, c, d = planes[k, 0], planes[k, 1], planes[k, 2], planes[k, 3]
        inliers = closeness = under = over = below = 0.0
        for i in range(sample.shape[1]):
            height = a * sample[0, i] + b * sample[1, i] + c * sample[2, i] + d
            slack = 1 - height * height
            inliers += slack >= 0
            closeness += slack if slack > 0 else 0.0
            under += (-reach <= height) & (height < -1)
            over += (height > 1) & (height <= reach)
            below += height < -_CLEAR
        tallies[0, k], tallies[1, k], tallies[2, k] = inliers, closeness, under
        tallies[3, k], tallies[4, k] = over, below
