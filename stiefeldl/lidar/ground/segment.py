"""`segment_ground`: fit the road plane, grow a surface from it and label every point."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.lidar.ground.cells import find_floors, mark_between
from stiefeldl.lidar.ground.grid import N_CELLS, place, subtract
from stiefeldl.lidar.ground.surface import fit_surface
from stiefeldl.lidar.plane import NoRoadError, RoadPlane
from stiefeldl.lidar.points import as_points, measure_each, packed, plane_axes
from stiefeldl.lidar.road import check_settings, fit_to_sample, sample_scan
from stiefeldl.lidar.road.sampling import Sample
from stiefeldl.support.naming import called
from stiefeldl.validation import Array, Seed

# The road plane's threshold as a share of the ground's, which makes their defaults agree.
_PLANE_SHARE = 0.75
# Ground reaches this many thresholds under the surface. Anything deeper is a reflection.
_DEPTH = 3.0
# A cell is crowded if this share of it stands on its floor.
_CROWDED = 0.5
# There the ground ends at this many thresholds, and not at 1.
_CROWDED_TOP = 1 / 3
# A vehicle's scan has half of its points within about 50 thresholds, so this is too wide for one.
_WIDE = 100
# A cloud that thins out as a scan does may be this wide all the same.
_TOO_WIDE = 500
# It thins out if a tenth of its points lie this many times as far out as the half.
_THINNING = 2


@dataclass(frozen=True, eq=False)
class Ground:
    """The ground of a scan, as a surface and as a mask.

    Attributes
    ----------
    inliers : ndarray of bool
        For each row given, whether it is ground. False for missing returns.
    inlier_share : float
        The ground's share of the points, which leave out NaN and (0, 0, 0) rows.
    plane : RoadPlane
        The plane that the surface grew from.
    threshold : float
    """

    inliers: Array = field(repr=False)
    inlier_share: float
    plane: RoadPlane
    threshold: float
    _frame: Array = field(repr=False)
    _field: Array = field(repr=False)

    @property
    def rest(self) -> Array:
        """The mask of the obstacles. Unlike `~inliers`, it leaves out missing returns."""
        return (self.plane.inliers | self.plane.rest) & ~self.inliers

    def distance(self, points: Any) -> Array:
        """Return the signed height of each point, or of one, above the surface, in their unit.

        Heights are along the plane's normal. Where the scan saw no ground, the surface is a guess.
        """

        def heights(cloud: Array) -> Array:
            return self.threshold * subtract(self._field, *place(cloud, self._frame)).astype(float)

        return measure_each(heights, points)


def segment_ground(
    points: Any,
    *,
    threshold: float = 0.2,
    up: ArrayLike = (0, 0, 1),
    max_tilt: float = 30,
    sensor_height: float | None = None,
    where: ArrayLike | None = None,
    method: str = "auto",
    random_state: Seed = 0,
) -> Ground:
    """Find all of the ground in a scan from a vehicle or a robot, on hills too.

    Parameters
    ----------
    points : array of shape (n_points, 3 or more), Cloud, DataFrame or Open3D point cloud
        As for `fit_road_plane`. Their order and the sensor's beams do not matter.
    threshold : float, default 0.2
        How far above the surface ground reaches, in the points' unit: 200 for millimetres. Every
        other length follows it.
    up : array of shape (3,), default (0, 0, 1)
        Roughly where the sky is; (0, -1, 0) in a camera's frame.
    max_tilt, sensor_height, where, method, random_state
        As for `fit_road_plane`. They choose the plane to grow from; the surface covers all points.

    Returns
    -------
    Ground

    Raises
    ------
    NoRoadError
        If there is no road plane to grow from.
    ValueError
        If there are fewer than three points, or they lie on a line.

    Warns
    -----
    UserWarning
        If the cloud is too wide to be one scan from the ground, as an airborne tile is, or if
        the plane may not be the ground, for the reason in `plane.doubt`.

    Examples
    --------
    >>> from stiefeldl.lidar.simulation import simulate_terrain
    >>> points, is_ground = simulate_terrain(n_azimuths=400, random_state=0)
    >>> ground = segment_ground(points)
    >>> print(f"{ground.inliers[is_ground].mean():.0%}")
    100%
    """
    settings = check_settings(method, threshold, up, max_tilt, sensor_height)
    cloud, threshold = packed(as_points(points)), settings.threshold
    scan = sample_scan(cloud, None, _PLANE_SHARE * threshold)
    returns, sample = scan.returns, scan.sample
    doubt = _doubt(sample, threshold)
    if where is not None:
        scan = sample_scan(cloud, where, sample.unit)
    try:
        plane = fit_to_sample(scan, settings, random_state)
    except NoRoadError as error:
        raise NoRoadError(f"{error} {doubt}".strip()) from None
    if doubt:
        warnings.warn(f"{doubt} Its ground will be wrong in places.", stacklevel=2)
    axes = plane_axes(plane.normal)
    frame = np.column_stack([axes, [*(-axes[:2] @ sample.centre), plane.offset]]) / threshold
    spots, heights = place(cloud, frame)
    if (n_returns := np.count_nonzero(returns)) < len(cloud):
        heights[~returns] = np.nan
    floors = find_floors(spots, heights)
    surface = fit_surface(floors)
    tops, inliers = np.ones(N_CELLS**2, np.float32), np.empty(len(cloud), np.bool_)
    tops[floors.cells[floors.standing > _CROWDED]] = _CROWDED_TOP
    mark_between(spots, subtract(surface, spots, heights), -_DEPTH, tops, inliers)
    share = float(np.count_nonzero(inliers) / n_returns)
    return Ground(inliers, share, plane, threshold, frame, surface)


def _doubt(sample: Sample, threshold: float) -> str:
    """Say why this is no scan from the ground, if it does not look like one."""
    ranges = np.sort(np.linalg.norm(sample.coordinates[:, :1024], axis=0)) * _PLANE_SHARE
    half, most = ranges[len(ranges) // 2], ranges[9 * len(ranges) // 10]
    if half <= (_TOO_WIDE if most >= _THINNING * half else _WIDE):
        return ""
    return (
        "Ground segmentation is for one scan from a vehicle or a robot, but half of these points "
        f"lie over {half * threshold:,.0f} units from their centre, as in an airborne tile or a "
        f"merged map, or if {called('threshold')} ({threshold:g}) is not in their unit."
    )
