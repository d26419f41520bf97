"""The road plane against Open3D's RANSAC and the published methods: `python -m benchmarks.road`."""

from functools import partial

import numpy as np
import open3d

from benchmarks.harness import Table, data_path, report, speed, standing, target, timed
from stiefeldl import (
    NoRoadError,
    fit_road_plane,
    read_calibration,
    read_plane,
    read_points,
    score_road_plane,
    simulate_street,
)
from stiefeldl.lidar.labelled import LabelledScan, labelled_scans
from stiefeldl.lidar.plane import angle_between

THRESHOLD = 0.15
SEEDS = range(10)
PUBLISHED = {
    "pennmf": "ℓ3 by PenNMF",
    "msp": "ℓ3 by MSP/GPM",
    "psgm": "DPCP-PSGM",
    "irls": "DPCP-IRLS",
    "dpcp-d": "DPCP-d",
    "rpca": "ℓ2,1-RPCA",
    "ransac": "RANSAC, confidence 0.99",
}
OURS, PEER, QUICK_PEER = "**auto**", "Open3D, 1,000 draws", "Open3D, 100 draws"
COLUMNS = ["method", "angle", "worst", "AUC", "algebraic AUC", "F1", "ms", "Open3D's time over it"]


def ours(scan, method="auto", repeats=15):
    """Return the seconds and the scores, or None if the method found no road."""
    try:
        seconds, plane = timed(partial(fit_road_plane, scan.points, method=method), repeats)
    except NoRoadError:
        return None
    return seconds, *score_road_plane(plane, scan.points, scan.is_road)


def peer(scan, n_draws):
    """Return Open3D's median seconds and mean scores over the seeds, on a ready-made cloud."""
    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(scan.points.astype(float)))
    planes = []

    def segment():
        open3d.utility.random.seed(SEEDS[len(planes)])
        planes.append(cloud.segment_plane(THRESHOLD, 3, n_draws)[0])

    seconds, _ = timed(segment, len(SEEDS))
    scores = [score_road_plane(plane, scan.points, scan.is_road, THRESHOLD) for plane in planes]
    return seconds, *np.mean(scores, axis=0)


def rows(runs):
    """Format each method's means over the scans on which it found a road."""
    peer_seconds = np.mean(runs[PEER], axis=0)[0]
    for name, results in runs.items():
        found = np.array([result for result in results if result is not None])
        seconds, angle, auc, f1, algebraic = found.mean(axis=0)
        refused = len(results) - len(found)
        yield [
            name + (f" (no road on {refused})" if refused else ""),
            *(f"{value:.2f}°" for value in (angle, found[:, 1].max())),
            *(f"{value:.3f}" for value in (auc, algebraic, f1)),
            f"{1000 * seconds:.1f}",
            f"{peer_seconds / seconds:.1f}×",
        ]


def verdict(runs):
    mine, theirs, quick = (np.array(runs[name]) for name in (OURS, PEER, QUICK_PEER))
    (seconds, angle, auc), (peer_seconds, peer_angle, peer_auc) = (
        figures.mean(axis=0)[:3] for figures in (mine, theirs)
    )
    ratio = peer_seconds / seconds
    return " ".join(
        [
            target("a lower angle", f"{angle:.2f}° against {peer_angle:.2f}°", angle < peer_angle),
            target("a higher AUC", f"{auc:.3f} against {peer_auc:.3f}", auc > peer_auc),
            target("20× Open3D's speed", f"{ratio:.0f}×", ratio >= 20),
            target("50×, as an aim", f"{ratio:.0f}×", ratio >= 50),
            f"Open3D has the lower angle on {np.sum(theirs[:, 1] < mine[:, 1])} and the higher AUC "
            f"on {np.sum(theirs[:, 2] > mine[:, 2])} of the {len(mine)} scans. The speed-up is "
            f"{np.min(theirs[:, 0] / mine[:, 0]):.0f}× on the scan where it is least, and "
            f"{quick[:, 0].mean() / seconds:.0f}× against 100 draws.\n\n",
            standing(
                "The road plane of a KITTI scan",
                "Open3D's RANSAC, 1,000 draws",
                f"{speed(ratio)}; {angle:.2f}° off against {peer_angle:.2f}°",
                ratio,
            ),
        ]
    )


def compare(scans, published=()):
    runs = {
        OURS: [ours(scan) for scan in scans],
        PEER: [peer(scan, 1000) for scan in scans],
        QUICK_PEER: [peer(scan, 100) for scan in scans],
    }
    for method in published:
        fit_road_plane(simulate_street(n_azimuths=90, random_state=0).points, method=method)
        runs[PUBLISHED[method]] = [ours(scan, method, 1) for scan in scans]
    return runs


def labelled():
    scans = list(labelled_scans(data_path("kitti")))
    runs = compare(scans, PUBLISHED)
    yield Table(
        "Road planes of labelled KITTI scans",
        f"Means over {len(scans)} scans, at a threshold of {THRESHOLD} m. The angle is to the "
        "least-squares plane of the labelled road; AUC ranks points by distance in metres, and "
        "algebraic AUC as the DPCP papers do. Our times include validation and labelling every "
        f"point. Open3D {open3d.__version__} runs `segment_plane` on all cores, with its early "
        f"stop, on a cloud built beforehand; its scores are means over {len(SEEDS)} seeds. "
        "These scans were in view when the last refit of `auto` was designed.",
        COLUMNS,
        list(rows(runs)),
        verdict(runs),
    )
    yield Table(
        "Road planes, scan by scan",
        "The same runs.",
        ["scan", "angle", "Open3D's", "AUC", "Open3D's", "ms", "Open3D's"],
        [
            [
                f"{scan.collection} {scan.name}",
                *(f"{run[1]:.2f}°" for run in pair),
                *(f"{run[2]:.3f}" for run in pair),
                *(f"{1000 * run[0]:.1f}" for run in pair),
            ]
            for scan, *pair in zip(scans, runs[OURS], runs[PEER], strict=True)
        ],
    )


def simulated():
    streets = [simulate_street(slope=seed - 102, random_state=seed) for seed in range(100, 104)]
    runs = compare([LabelledScan("", "", street.points, street.is_road) for street in streets])
    yield Table(
        "Road planes of simulated streets",
        f"As above, on {len(streets)} streets from `simulate_street`, whose roads are flat.",
        COLUMNS,
        list(rows(runs)),
    )


def given_planes():
    root, cells = data_path("kitti", "object"), []
    for path in sorted(root.glob("planes/*.txt")):
        points = read_points(root / "velodyne" / f"{path.stem}.bin")
        calibration, given = read_calibration(root / "calib" / path.name), read_plane(path)
        for name, where in (("whole scan", None), ("`--in-view`", calibration.in_view(points))):
            plane = calibration.plane_to_camera(fit_road_plane(points, where=where))
            angle = angle_between(plane[:3], given[:3])
            cells.append([f"{path.stem}, {name}", f"{angle:.2f}°", f"{plane[3] - given[3]:+.3f} m"])
    yield Table(
        "Planes for 3-D detectors",
        "Our planes against AVOD's for KITTI's object frames, which are fits too and not truth.",
        ["frame", "angle", "difference in the camera's height"],
        cells,
    )


if __name__ == "__main__":
    report(labelled, simulated, given_planes)
