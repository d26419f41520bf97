"""Follow the road plane through a sequence, and score it where there are labels.

python examples/kitti_sequence.py [SEQUENCE_FOLDER]
"""

import os
import sys
from pathlib import Path

import numpy as np

import stiefeldl
from stiefeldl.lidar.kitti import ROAD_CLASSES


def kitti_frames(scans):
    for scan in scans:
        points = stiefeldl.read_points(scan, keep_invalid=True)  # rows must line up with labels
        labels = scan.parents[1] / "labels" / f"{scan.stem}.label"
        classes = stiefeldl.read_labels(labels, len(points)) if labels.exists() else None
        yield scan.stem, points, None if classes is None else np.isin(classes, ROAD_CLASSES)


def simulated_frames():
    print("Found no KITTI sequence (see data/README.md), so these streets are simulated.")
    for slope in range(3):
        street = stiefeldl.simulate_street(slope=slope, random_state=slope)
        yield f"slope {slope}°", street.points, street.is_road


default = Path(os.environ.get("STIEFELDL_DATA", "data"), "kitti/semantic/sequences/00")
scans = sorted(Path(sys.argv[1] if sys.argv[1:] else default).glob("velodyne/*.bin"))
if sys.argv[1:] and not scans:
    sys.exit(f"{sys.argv[1]} holds no velodyne/*.bin.")

for name, points, is_road in kitti_frames(scans) if scans else simulated_frames():
    try:
        plane = stiefeldl.fit_road_plane(points)
    except stiefeldl.NoRoadError as error:
        print(f"{name}: {error}")
        continue
    line = f"{name}: tilt {plane.tilt:.2f}°, sensor height {plane.sensor_height:.3f} m"
    if is_road is not None:
        score = stiefeldl.score_road_plane(plane, points, is_road)
        line += f", {score.angle:.2f}° from the labelled road, AUC {score.auc:.3f}"
    print(line)
