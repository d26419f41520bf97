"""The work of `stiefeldl ground`."""

from typing import Any

import numpy as np

from stiefeldl.cli.jobs.scans import Record, ScanJob
from stiefeldl.lidar.ground import Ground, segment_ground
from stiefeldl.lidar.kitti import GROUND_CLASSES, ground_labels
from stiefeldl.lidar.plane import RoadPlane
from stiefeldl.lidar.points import find_returns
from stiefeldl.lidar.scoring import score_ground
from stiefeldl.lidar.simulation import simulate_terrain
from stiefeldl.validation import Array

# SemanticKITTI's class of other objects.
_OBJECT = 99


class GroundJob(ScanJob[Ground]):
    """The ground of each scan."""

    kind, scene = "ground", "valley"

    def scan_scene(self) -> tuple[Array, Array]:
        points, is_ground = simulate_terrain(random_state=self.seed)
        return points, np.where(is_ground, GROUND_CLASSES[0], _OBJECT)

    def fit(self, points: Array, **settings: Any) -> tuple[Ground, RoadPlane]:
        ground = segment_ground(points, **settings)
        return ground, ground.plane

    def measure(self, found: Ground, points: Array, classes: Array | None) -> Record:
        heights = found.distance(points[found.inliers])
        record: Record = {"rms_distance": np.sqrt(np.mean(heights**2)) if len(heights) else np.nan}
        if classes is not None:
            is_ground, scored = ground_labels(classes)
            record |= score_ground(
                found.inliers, is_ground, scored & find_returns(points)
            )._asdict()
        return record

    def summarise(self, record: Record) -> list[str]:
        parts = [
            f"{record['inlier_share']:.1%} ground",
            f"RMS {record['rms_distance']:.3f}",
            f"road tilt {record['tilt']:.2f}°",
        ]
        if "f1" in record:
            parts.append(
                "precision {precision:.3f}, recall {recall:.3f}, F1 {f1:.3f}".format(**record)
            )
        return parts
