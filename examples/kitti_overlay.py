"""Draw the road over the camera's image, and write the plane file that 3-D detectors read.

python examples/kitti_overlay.py [OBJECT_FOLDER]
"""

import os
import sys
from pathlib import Path

import numpy as np

import stiefeldl
from stiefeldl.plots.road import plot_overlay


def kitti_frames(root, names):
    for name in names:
        yield (
            name,
            stiefeldl.read_points(root / "velodyne" / f"{name}.bin"),
            stiefeldl.read_calibration(root / "calib" / f"{name}.txt"),
            stiefeldl.read_image(root / "image_2" / f"{name}.png"),
        )


def simulated_frames():
    print("Found no KITTI frame (see data/README.md), so this street is simulated, with no photo.")
    projection = np.array([[720.0, 0, 620, 0], [0, 720, 170, 0], [0, 0, 1, 0]])
    forward = np.array([[0.0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 1]])
    points = stiefeldl.simulate_street(random_state=0).points
    yield "simulated", points, stiefeldl.Calibration(projection, forward), np.zeros((375, 1240))


default = Path(os.environ.get("STIEFELDL_DATA", "data"), "kitti/object")
root = Path(sys.argv[1]) if sys.argv[1:] else default
names = sorted(scan.stem for scan in root.glob("velodyne/*.bin"))[:2]
if sys.argv[1:] and not names:
    sys.exit(f"{root} holds no velodyne/*.bin.")
Path("out").mkdir(exist_ok=True)

for name, points, calibration, image in kitti_frames(root, names) if names else simulated_frames():
    # Detectors look ahead, where the road can slope differently from the road behind.
    plane = stiefeldl.fit_road_plane(points, where=calibration.in_view(points))
    plot_overlay(image, points, plane, calibration).savefig(f"out/overlay_{name}.png")
    stiefeldl.write_plane(f"out/plane_{name}.txt", plane, calibration)
    print(f"Wrote out/overlay_{name}.png and out/plane_{name}.txt")
    if (path := root / "planes" / f"{name}.txt").exists():
        ours, given = calibration.plane_to_camera(plane), stiefeldl.read_plane(path)
        angle = np.degrees(np.arccos(min(ours[:3] @ given[:3], 1)))
        print(f"  {angle:.2f}° and {ours[3] - given[3]:+.3f} m from the given plane")
