"""Find the ground of a simulated hilly scan, and draw it."""

from pathlib import Path

import stiefeldl
from stiefeldl.lidar.scoring import score_ground
from stiefeldl.lidar.simulation import simulate_terrain
from stiefeldl.plots.road import plot_oblique

points, is_ground = simulate_terrain(n_objects=70, random_state=2)
ground = stiefeldl.segment_ground(points)
for name, found in (("one plane", ground.plane), ("the surface", ground)):
    print(f"F1 of {name}: {score_ground(found.inliers, is_ground).f1:.3f}")

Path("out").mkdir(exist_ok=True)
plot_oblique(points, ground).savefig("out/ground.png")
print("Wrote out/ground.png")
