"""The ground against Patchwork++: `python -m benchmarks.ground`."""

import os
import sys
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version

import numpy as np
import pypatchworkpp

from benchmarks.harness import Table, data_path, report, speed, standing, target, timed
from stiefeldl import read_cloud, read_labels, segment_ground
from stiefeldl.lidar.kitti import ground_labels
from stiefeldl.lidar.scoring import score_ground
from stiefeldl.lidar.simulation import rolling_hills, simulate_terrain

# A busy neighbour on the host can double a time, so the two take turns and each keeps its best.
ROUNDS, REPEATS = 3, 9
COLUMNS = ["scan", "F1", "Patchwork++'s", "one plane's", "ms", "Patchwork++'s"]
TERRAINS = {
    "hills": (rolling_hills, 64),
    "hills, 16 beams": (rolling_hills, 16),
    "a crest": (lambda x, y: -(x**2) / 800, 64),
    "a 15% ramp": (lambda x, y: 0.15 * np.maximum(x - 8, 0), 64),
    "ditches": (lambda x, y: -0.7 * np.maximum(1 - np.abs(np.abs(y) - 6) / 1.5, 0), 64),
}


@contextmanager
def silenced():
    """Patchwork++ greets from C++ on standard output, where the tables go."""
    sys.stdout.flush()
    saved = os.dup(1)
    with open(os.devnull, "w") as sink:
        os.dup2(sink.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def compare(scan, is_ground, scored=None):
    """Return three F1 scores and two times, for rows of x, y, z and reflectance."""
    with silenced():
        peer = pypatchworkpp.patchworkpp(pypatchworkpp.Parameters())

    def patchwork():
        peer.estimateGround(scan)
        return peer.getGroundIndices()

    # It adapts its thresholds from scan to scan, so it gets the better of its first and last call.
    first, ground = patchwork(), segment_ground(scan)
    calls = partial(segment_ground, scan), patchwork
    times = [[timed(call, REPEATS)[0] for call in calls] for _ in range(ROUNDS)]
    (seconds, peer_seconds), last = np.min(times, axis=0), patchwork()
    masks = [ground.inliers, ground.plane.inliers]
    masks += [np.isin(np.arange(len(scan)), rows) for rows in (first, last)]
    ours, plane, *theirs = (score_ground(mask, is_ground, scored).f1 for mask in masks)
    return ours, max(theirs), plane, seconds, peer_seconds


def rows(runs):
    for name, run in (runs | {"**mean**": np.mean(list(runs.values()), axis=0)}).items():
        yield [name, *(f"{f1:.4f}" for f1 in run[:3]), *(f"{1000 * t:.1f}" for t in run[3:])]


def labelled():
    runs = {}
    for path in sorted(data_path("kitti", "semantic").glob("sequences/*/labels/*.label")):
        cloud = read_cloud(path.parents[1] / "velodyne" / f"{path.stem}.bin", keep_invalid=True)
        scan = np.column_stack([cloud.points, cloud["intensity"]])
        labels = ground_labels(read_labels(path, len(scan)))
        runs[f"{path.parents[1].name}/{path.stem}"] = compare(scan, *labels)
    figures = np.array(list(runs.values()))
    ours, theirs, _, seconds, peer_seconds = figures.mean(axis=0)
    lead, ratio = ours - theirs, peer_seconds / seconds
    yield Table(
        "The ground of SemanticKITTI scans",
        "Ground is road, lane marking, parking, pavement, other ground and terrain. Unlabelled "
        "points, outliers and vegetation are not scored. Both run with their defaults on the same "
        f"array. pypatchworkpp {version('pypatchworkpp')} gets the better score of a new "
        "estimator and of one that has adapted to the scan. Our times include validation and the "
        "road plane. These scans were in view when our constants were chosen. Each time is the "
        f"least of {ROUNDS} medians, taken in turns.",
        COLUMNS,
        list(rows(runs)),
        f"{target('an F1 that is 0.005 higher', f'{lead:+.4f}', lead >= 0.005)} "
        f"{target('3× the speed', f'{ratio:.1f}×', ratio >= 3)} Patchwork++ has the higher F1 on "
        f"{np.sum(figures[:, 1] > figures[:, 0])} of the {len(figures)} scans.",
        [
            standing(
                "The ground of a LiDAR scan",
                "Patchwork++",
                f"{speed(ratio)}; F1 {ours:.3f} against {theirs:.3f}",
                ratio,
            )
        ],
    )


def simulated():
    runs = {}
    for seed, (name, (height, n_beams)) in enumerate(TERRAINS.items(), 100):
        points, is_ground = simulate_terrain(height, n_beams=n_beams, random_state=seed)
        runs[name] = compare(np.insert(points, 3, 0.3, axis=1), is_ground)
    yield Table(
        "The ground of simulated terrain",
        "As above, with cars, trees and houses from `simulate_terrain`, and every point scored.",
        COLUMNS,
        list(rows(runs)),
    )


if __name__ == "__main__":
    report(labelled, simulated)
