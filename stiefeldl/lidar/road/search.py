"""The search behind `method="auto"`: DPCP's normals, slid down to the ground and refined.

Samples and planes are as in `refinement`: lengths are in thresholds.
"""

import math
from dataclasses import dataclass

import numpy as np

from stiefeldl.lidar.road.refinement import recentre, refine
from stiefeldl.lidar.road.starts import dpcp_planes
from stiefeldl.lidar.road.support import MIN_SHARE, is_slice, is_surface, rate_planes
from stiefeldl.validation import Array

# Candidates are found on this many points, and then rated, and the best refined, on all of them.
_SEARCH_SIZE = 2048
# The road is among the lowest points, but reflections and ditches can lie lower still.
_QUANTILES = np.array([0.05, 0.15, 0.35, 0.6])
# Bands (below, above) of the refits. The first kind lets a plane sink onto whatever is under it.
_SINKING = [(100.0, 2.7)] * 3
# The others narrow from a band that spans a kerb (0.4 m by default) to one that does not (0.12 m).
_NARROWING = [(width, width) for width in np.geomspace(2.7, 0.8, 6)]
# Pavements, verges and the feet of walls all lie above the road, so the last refits reach down a
# kerb's height and hardly up. They are few, because many would roll the plane onto one side of a
# cambered road. They set it low in the noise, until an even band has centred it again.
_POLISHING = [(1.4, 0.4)] * 4
_CENTRING = [(0.8, 0.8)] * 3
# A street corner or a yard has this many walls that can each outweigh the road.
_MAX_WALLS = 4


@dataclass(frozen=True)
class Search:
    """A sample in which every leading part is evenly spread, and what is known of its road."""

    sample: Array
    up: Array
    max_tilt: float
    sensor: Array | None

    def find_road(self) -> Array | None:
        """Return the best supported plane within the tilt, if there is one."""
        sample = np.ascontiguousarray(self.sample[:, :_SEARCH_SIZE])
        normals, walls, ground = self._normals(sample)
        starts = _slide_down(ground, normals)
        starts = np.concatenate([starts, refine(ground, starts, self.up, _SINKING)])
        planes = np.vstack([refine(ground, starts, self.up, _NARROWING), *walls])
        ratings, level = rate_planes(self.sample, planes, self.sensor), self.is_level(planes)
        scores = ratings * level
        for best in np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]:
            if not is_surface(self.sample, planes[best]):
                continue
            polished = refine(self.sample, planes[[best]], self.up, _POLISHING)
            plane = recentre(self.sample, polished, _CENTRING)[0]
            if not (self.is_level(plane) and is_surface(self.sample, plane)):
                continue
            steeper = planes[~level & (ratings > scores[best])]
            if not any(is_slice(self.sample, plane, surface) for surface in steeper):
                return plane
        return None

    def accepts(self, plane: Array) -> bool:
        """Tell whether another method's plane is level and has inliers, in a scan with a road."""
        share = np.mean(np.abs(plane[:3] @ self.sample + plane[3]) <= 1)
        return bool(self.is_level(plane) and share >= MIN_SHARE and self.find_road() is not None)

    def is_level(self, planes: Array) -> Array:
        """Tell which planes are within the tilt."""
        cosines = np.minimum(np.abs(planes[..., :3] @ self.up), 1)
        return np.arccos(cosines) <= math.radians(self.max_tilt)

    def _normals(self, sample: Array) -> tuple[Array, list[Array], Array]:
        """Return normals to start from, the walls that DPCP finds first, and the rest."""
        normals, walls = [self.up], []
        for _ in range(_MAX_WALLS + 1):
            planes = dpcp_planes(sample)
            level = self.is_level(planes)
            normals.extend(planes[level, :3])
            if level[-1]:
                break
            wall = refine(sample, planes[-1:], self.up, _NARROWING)[0]
            rest = np.abs(wall[:3] @ sample + wall[3]) > 1
            if self.is_level(wall):
                normals.append(wall[:3])
                break
            walls.append(wall)
            if rest.sum() < 3:
                break
            sample = sample.compress(rest, axis=1)
        upwards = np.array([math.copysign(1, normal @ self.up) * normal for normal in normals])
        return upwards, walls, sample


def _slide_down(sample: Array, normals: Array) -> Array:
    """Return, for each normal, the planes that have each of the quantiles of points under them."""
    levels = np.sort(normals @ sample)[:, (_QUANTILES * sample.shape[1]).astype(int)]
    return np.column_stack([normals.repeat(len(_QUANTILES), axis=0), -levels.ravel()])
