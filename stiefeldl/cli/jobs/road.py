"""The work of `stiefeldl road`."""

from typing import Any

import numpy as np

from stiefeldl.cli.jobs.scans import Record, ScanJob
from stiefeldl.lidar.kitti import ROAD_CLASSES
from stiefeldl.lidar.plane import RoadPlane
from stiefeldl.lidar.road import fit_road_plane
from stiefeldl.lidar.scoring import score_road_plane
from stiefeldl.lidar.simulation import simulate_street
from stiefeldl.validation import Array


class RoadJob(ScanJob[RoadPlane]):
    """The road plane of each scan."""

    kind, scene = "road", "street"

    def scan_scene(self) -> tuple[Array, Array]:
        street = simulate_street(random_state=self.seed)
        return street.points, street.is_road * ROAD_CLASSES[0]

    def fit(self, points: Array, **settings: Any) -> tuple[RoadPlane, RoadPlane]:
        plane = fit_road_plane(points, **settings)
        return plane, plane

    def measure(self, found: RoadPlane, points: Array, classes: Array | None) -> Record:
        record: Record = {"rms_distance": found.rms_distance}
        if classes is not None:
            record |= score_road_plane(found, points, np.isin(classes, ROAD_CLASSES))._asdict()
        return record

    def summarise(self, record: Record) -> list[str]:
        parts = [
            "normal " + " ".join(f"{value:+.4f}" for value in record["normal"]),
            f"height {record['sensor_height']:.3f}",
            f"tilt {record['tilt']:.2f}°",
            f"{record['inlier_share']:.1%} inliers",
            f"RMS {record['rms_distance']:.3f}",
        ]
        if "f1" in record:
            parts.append("angle {angle:.2f}°, AUC {auc:.3f}, F1 {f1:.3f}".format(**record))
        return parts
