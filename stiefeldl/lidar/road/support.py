"""The evidence that a plane is the ground: it is thin, is seen from above, and has little under it.

Samples and planes are as in `refinement`: lengths are in thresholds.
"""

import numpy as np

from stiefeldl.lidar.road.flatness import Surfaces
from stiefeldl.lidar.road.refinement import band_moments
from stiefeldl.support.compiled import kernel
from stiefeldl.validation import Array

# A score falls with this power of the share of points that are not under the plane. So a floor
# beats a table that has twice its points, if a fifth of the scan is under the table.
_UNDER_POWER = 3
# Levels that are further apart than this are not a road and its pavement, or one uneven floor.
_CLEAR = 3
# A plane that is clearly above the sensor is a ceiling, and its score counts this much.
_CEILING_DISCOUNT = 0.1
# A plane is a slice through another that fits its inliers this many times better.
_BETTER_FIT = 1.2
# A surface has this many flat inliers beyond the three that any plane can have.
_MIN_INLIERS = 17
# Points whose width is less than this share of their length lie on a line.
LINE_WIDTH = 1e-4
# A thin surface's median distance: half that of a slice, whose inliers fill its band evenly.
_THIN = 0.25
# A thicker one holds more points than the slices beside it, by this many standard deviations.
_MIN_SIGNIFICANCE = 4
# Slices averaged on each side, so that a pavement in the nearest one cannot hide the road.
_N_SLICES = 3
# Reflections in a wet or glossy floor seldom amount to this share of its inliers.
_REFLECTIONS = 0.25
# The largest standard error of a trusted normal, in radians. It is small because the inliers'
# errors are correlated: a slice with more is degrees off. KITTI's roads have a third of it or less.
_TILT_ERROR = 1e-3
# This share of the rays, those that point down most steeply, shows what the sensor stands on.
_STEEPEST = 0.1
# A table beside the sensor hardly ever gets this many times more of them than the floor does.
_RIVAL_LEAD = 4


def rate_planes(surfaces: Surfaces, planes: Array, sensor: Array | None) -> Array:
    """Score each plane by its flat inliers, as MSAC does, and against it whatever is under it."""
    closeness, _, flat_under = _tally(surfaces.flat, planes)
    under = flat_under + _tally(surfaces.upright, planes)[2]
    scores = closeness * (1 - under / surfaces.size) ** _UNDER_POWER
    if sensor is not None:
        scores[planes @ [*sensor, 1] < -_CLEAR] *= _CEILING_DISCOUNT
    return scores


def find_slices(sample: Array, planes: Array) -> Array:
    """Mark the planes that only cut through another, which fits their own inliers better."""
    slack = np.maximum(1 - np.abs(planes[:, :3] @ sample + planes[:, 3:]), 0)
    fits = np.sign(slack) @ np.square(slack).T
    return fits.max(axis=1) > _BETTER_FIT * fits.diagonal()


def weigh_plane(surfaces: Surfaces, plane: Array) -> str | None:
    """Return None if a plane is no surface, or else any reason to doubt that it is the ground."""
    distances = np.abs(plane[:3] @ surfaces.flat + plane[3])
    distances = distances.compress(distances <= 1)
    inliers = len(distances)
    # A handful of points will do if they are nearly all that there is.
    if inliers - 3 < min(_MIN_INLIERS, 2 * (surfaces.size - inliers)):
        return None
    thickness = np.partition(distances, inliers // 2)[inliers // 2]
    variances = np.linalg.eigvalsh(band_moments(surfaces.flat, plane[None], 1, 1)[1][0])
    _, width, length = np.sqrt(np.abs(variances))
    is_raised = _tally(surfaces.upright, plane[None])[2, 0] > _REFLECTIONS * inliers
    is_slice = thickness > _THIN and (is_raised or not _stands_out(surfaces, plane))
    if is_slice or width <= LINE_WIDTH * length:
        return None
    if is_raised:
        return "much of the scan lies under it, as under a table or a ceiling"
    if thickness > _TILT_ERROR * width * inliers**0.5:
        return "it is too small or too rough to tell from a slice through other things"
    return ""


def weigh_view(surfaces: Surfaces, plane: Array, rivals: Array, sensor: Array | None) -> str:
    """Return a reason for doubt if the sensor is under the plane, or stands on one of `rivals`."""
    if sensor is None:
        return ""
    height, heights = plane @ [*sensor, 1], rivals @ [*sensor, 1]
    if height < -_CLEAR:
        # A map's origin can lie under the ground too, but then most things stand above the plane.
        under, over = _tally(surfaces.upright, np.array([plane, -plane]))[2]
        return "the sensor is under it, as under a ceiling" if under > over else ""
    between = rivals[(heights > -1) & (heights < height - _CLEAR)]
    if not len(between):
        return ""
    rays = surfaces.flat - sensor[:, None]
    slopes = np.arctan2(plane[:3] @ rays, np.linalg.norm(rays, axis=0))
    steepest = surfaces.flat.compress(slopes <= np.quantile(slopes, _STEEPEST), axis=1)
    closeness = _tally(steepest, np.vstack([plane, between]))[0]
    if closeness.max() > _RIVAL_LEAD * closeness[0]:
        return "the sensor seems to stand on a higher level, such as an embankment or a table"
    return ""


def _stands_out(surfaces: Surfaces, plane: Array) -> bool:
    """Tell whether a plane holds more points than the parallel slices on either side of it."""
    slices = plane + np.outer(2 * np.arange(-_N_SLICES, _N_SLICES + 1), [0, 0, 0, 1])
    counts = _tally(surfaces.flat, slices)[1] + _tally(surfaces.upright, slices)[1]
    beside = max(counts[:_N_SLICES].mean(), counts[-_N_SLICES:].mean())
    inside = counts[_N_SLICES]
    return bool(inside - beside >= _MIN_SIGNIFICANCE * np.sqrt(inside + beside))


@kernel
def _tally(sample: Array, planes: Array) -> Array:
    """For each plane, count its inliers by closeness and plainly, and the points under them."""
    tallies = np.empty((3, len(planes)))
    for k in range(len(planes)):
        a, b, c, d = planes[k, 0], planes[k, 1], planes[k, 2], planes[k, 3]
        closeness = inliers = under = 0.0
        for i in range(sample.shape[1]):
            height = a * sample[0, i] + b * sample[1, i] + c * sample[2, i] + d
            slack = 1 - height * height
            closeness += slack if slack > 0 else 0.0
            inliers += slack >= 0
            under += height < -1
        tallies[0, k], tallies[1, k], tallies[2, k] = closeness, inliers, under
    return tallies
