"""Fit the road plane of one scan, and draw it from above.

python examples/kitti_frame.py [SCAN]
"""

import os
import sys
from pathlib import Path

import stiefeldl
from stiefeldl.plots.road import plot_birds_eye

kitti = Path(os.environ.get("STIEFELDL_DATA", "data"), "kitti")
scan = sys.argv[1] if sys.argv[1:] else min(kitti.glob("object/velodyne/*.bin"), default=None)
if scan is None:
    print("Found no KITTI scan (see data/README.md), so this street is simulated.")
    name, points = "simulated street", stiefeldl.simulate_street(random_state=0).points
else:
    name, points = Path(scan).name, stiefeldl.read_points(scan)

plane = stiefeldl.fit_road_plane(points)
print(f"{name}: normal {plane.normal.round(4)}, {plane.sensor_height:.2f} m below the sensor")
print(f"{plane.inlier_share:.0%} of the points lie on it, at an RMS of {plane.rms_distance:.3f} m")
print(f"{(plane.distance(points[plane.rest]) > 0.5).sum():,} points stand more than 0.5 m above it")

Path("out").mkdir(exist_ok=True)
plot_birds_eye(points, plane, name).savefig("out/kitti_frame.png")
print("Wrote out/kitti_frame.png")
