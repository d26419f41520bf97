"""The search behind `method="auto"`: planes through the flat points, refined, and the best chosen.

Samples and planes are as in `refinement`: lengths are in thresholds.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stiefeldl.lidar.road.flatness import find_surfaces
from stiefeldl.lidar.road.refinement import recentre, refine
from stiefeldl.lidar.road.sampling import Sample
from stiefeldl.lidar.road.starts import dpcp_normal
from stiefeldl.lidar.road.support import find_slices, rate_planes, weigh_plane, weigh_view
from stiefeldl.validation import Array

# Candidates are found on this many flat points, and then rated on all of them.
_SEARCH_SIZE = 1024
# The road is among the lowest flat points, but reflections and ditches can lie lower still.
_QUANTILES = np.array([0.02, 0.1, 0.3, 0.7])
# The bands of the refits, as (below, above). These let a plane sink onto whatever is under it.
_SINKING = [(100.0, 2.7)] * 3
# Graduated non-convexity, from a band that spans a kerb (0.4 m by default) to one that does not.
_NARROWING = [(width, width) for width in np.geomspace(2.7, 0.8, 5)]
# Pavements, verges and the feet of walls all lie above the road, so the last refits reach down a
# kerb's height and hardly up. More of them would roll the plane onto one side of a cambered road.
_POLISHING = [(1.4, 0.25)] * 4
# An uneven band leaves the plane low in the noise, so an even one then sets the offset.
_CENTRING = [(0.8, 0.8)] * 3
# Beyond this many degrees from `up`, a plane's points no longer pass for flat.
_FLAT_TILT = 45
# A given height may be off by this share, and a threshold more.
_HEIGHT_ERROR = 0.1


class Road(NamedTuple):
    """A plane of the sample, any reason to doubt it, and its score."""

    plane: Array
    doubt: str
    score: float = 0.0


@dataclass(frozen=True)
class Search:
    """A sample, and what is known of its road. `height` is the origin's, in the scan's unit."""

    sample: Sample
    up: Array
    max_tilt: float
    height: float | None

    def find_road(self) -> Road | None:
        """Return the best supported plane that is allowed, if there is one."""
        axes = [self.up]
        if self.max_tilt > _FLAT_TILT:
            axes.append(dpcp_normal(self.sample.coordinates, self.up))
        roads = filter(None, map(self._find_about, axes))
        return max(roads, key=lambda road: road.score, default=None)

    def check(self, plane: Array) -> Road | None:
        """Return another method's plane, if it is allowed and the scan has a road."""
        if not self.allows(plane):
            return None
        doubt = weigh_plane(find_surfaces(self.sample.coordinates, plane[:3]), plane)
        if doubt is None and self.find_road() is not None:
            doubt = "it lies on no thin surface, though the default method finds one"
        return None if doubt is None else Road(plane, doubt)

    def allows(self, planes: Array) -> Array:
        """Tell which planes are within the tilt, and near the height if one is given."""
        cosines = np.minimum(np.abs(planes[..., :3] @ self.up), 1)
        allowed = np.arccos(cosines) <= math.radians(self.max_tilt)
        if self.height is None:
            return allowed
        errors = np.abs(self.sample.origin_height(planes) - self.height)
        return allowed & (errors <= self.sample.unit + _HEIGHT_ERROR * abs(self.height))

    def _find_about(self, axis: Array) -> Road | None:
        """Search among the points that lie flat if `axis` is the vertical."""
        surfaces = find_surfaces(self.sample.coordinates, axis)
        few = np.ascontiguousarray(surfaces.flat[:, :_SEARCH_SIZE])
        if few.shape[1] < 3:
            return None
        planes = self._candidates(few, axis)
        planes, sensor = planes[self.allows(planes) & ~find_slices(few, planes)], self.sample.sensor
        scores = rate_planes(surfaces, planes, sensor)
        for best in np.argsort(-scores, kind="stable"):
            # On all points: far out, the road's own are seldom flat, and they fix its tilt.
            polished = refine(self.sample.coordinates, planes[[best]], self.up, _POLISHING)
            plane = recentre(surfaces.flat, polished, _CENTRING)[0]
            if self.allows(plane) and (doubt := weigh_plane(surfaces, plane)) is not None:
                doubt = doubt or weigh_view(surfaces, plane, planes, sensor)
                return Road(plane, doubt, scores[best])
        return None

    def _candidates(self, points: Array, axis: Array) -> Array:
        """Refine planes across `axis` and across DPCP's normal, from several levels."""
        normals = np.array([axis, dpcp_normal(points, axis)])
        levels = np.sort(normals @ points)[:, (_QUANTILES * points.shape[1]).astype(int)]
        starts = np.column_stack([normals.repeat(len(_QUANTILES), axis=0), -levels.ravel()])
        starts = np.vstack([starts, refine(points, starts, axis, _SINKING)])
        planes = refine(points, starts, self.up, _NARROWING)
        if self.height is None:
            return planes
        # A ceiling or a table is parallel to the floor, so each plane is also tried at the height.
        moved = planes.copy()
        moved[:, 3] += (self.height - self.sample.origin_height(planes)) / self.sample.unit
        return np.vstack([planes, refine(points, moved, self.up, _NARROWING)])
