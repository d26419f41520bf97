import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import open3d
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from sklearn.metrics import f1_score, roc_auc_score

from stiefeldl import DPCP, Cloud, NoRoadError, fit_road_plane, score_road_plane, simulate_street
from stiefeldl.lidar.labelled import labelled_scans
from stiefeldl.lidar.road import ROAD_METHODS
from stiefeldl.lidar.road.starts import dpcp_normal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HEIGHT = 1.73
UP = np.array([0.0, 0.0, 1.0])


@pytest.fixture(scope="module")
def street():
    return simulate_street(n_azimuths=400, slope=0, random_state=0)


def box(rng, count, low, high):
    return rng.uniform(low, high, (count, 3)) + rng.normal(0, 0.02, (count, 3))


def level(rng, count, z):
    return box(rng, count, [-30, -6, z], [30, 6, z])


def wall(rng, count, y):
    return box(rng, count, [-30, y, -HEIGHT], [30, y, 3])


def bushes(rng, count, y):
    return box(rng, count, [-30, y, -HEIGHT], [30, y + 10, 2.5 - HEIGHT])


def assert_road(plane, normal=UP, sensor=(0, 0, 0), unit=1, degrees=0.1):
    assert np.degrees(np.arccos(min(plane.normal @ normal, 1))) < degrees
    assert plane.distance(sensor) == pytest.approx(HEIGHT * unit, abs=0.02 * unit)


@pytest.mark.parametrize("seed", range(5))
def test_simulated_streets_give_their_true_plane(seed):
    street = simulate_street(n_azimuths=300, slope=3 * seed - 6, random_state=seed)
    plane = fit_road_plane(street.points)
    assert_road(plane, street.normal)
    assert plane.tilt == pytest.approx(abs(3 * seed - 6), abs=0.1)
    assert plane.inliers[street.is_road].all()


def test_support_is_measured_on_the_inliers(street):
    plane = fit_road_plane(street.points)
    heights = street.points.astype(float) @ plane.normal + plane.offset
    np.testing.assert_allclose(plane.distance(street.points), heights, atol=1e-12)
    np.testing.assert_array_equal(plane.inliers, np.abs(heights) <= 0.15)
    assert plane.distance(street.points[:0]).shape == (0,)
    assert plane.inlier_share == pytest.approx(plane.inliers.mean())
    assert plane.rms_distance == pytest.approx(np.sqrt(np.mean(heights[plane.inliers] ** 2)))
    assert plane.sensor_height == pytest.approx(HEIGHT, abs=0.01)


SCENES = {
    "a wall with nine times the points": lambda rng: [wall(rng, 36_000, 6)],
    "a tunnel": lambda rng: [level(rng, 10_000, 3), wall(rng, 3000, 6), wall(rng, 3000, -6)],
    "a roof alone": lambda rng: [level(rng, 8000, 3)],
    "reflections": lambda rng: [box(rng, 2500, [-30, -6, -5], [30, 6, -2]), wall(rng, 2500, 6)],
    "a mirrored layer": lambda rng: [level(rng, 1200, -3), wall(rng, 1200, 6)],
    "bushes": lambda rng: [bushes(rng, 12_750, 6), bushes(rng, 12_750, -16)],
    "clutter": lambda rng: [box(rng, 16_000, [-30, -6, -1.5], [30, 6, 2])],
}


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(("tilt", "origin"), [(0, [0, 0, 0]), (15, [0, 0, 0]), (4, [5e5, 54e5, 9])])
def test_hard_scenes_when_level_tilted_and_in_utm(scene, tilt, origin, rng):
    rotation = Rotation.from_rotvec(tilt * np.array([0.6, 0.8, 0]), degrees=True)
    points = rotation.apply(np.vstack([level(rng, 4000, -HEIGHT), *SCENES[scene](rng)])) + origin
    with pytest.warns(match="lies under it") if scene == "reflections" else nullcontext():
        assert_road(fit_road_plane(points), rotation.apply(UP), origin)


@pytest.mark.parametrize("missing", [0.0, np.nan, np.inf, np.finfo(np.float32).max])
def test_missing_returns_change_nothing_and_the_mask_lines_up(street, missing, rng):
    kept = np.sort(rng.choice(len(street.points) + 50_000, len(street.points), replace=False))
    points = np.full((len(kept) + 50_000, 3), missing, np.float32)
    points[kept] = street.points
    plane, clean = fit_road_plane(points), fit_road_plane(street.points)
    np.testing.assert_array_equal(plane.coefficients, clean.coefficients)
    np.testing.assert_array_equal(np.flatnonzero(plane.inliers), kept[clean.inliers])
    np.testing.assert_array_equal(np.flatnonzero(plane.rest), kept[~clean.inliers])
    assert plane.inlier_share == clean.inlier_share


def test_missing_returns_are_no_road_in_a_frame_on_the_road(street):
    points = np.vstack([np.zeros((99, 3)), street.points + HEIGHT * UP])
    plane = fit_road_plane(points, where=points[:, 0] > 0)
    near = np.abs(plane.distance(points)) <= 0.15
    assert near[:99].all()
    np.testing.assert_array_equal(plane.inliers, np.pad(near[99:], (99, 0)))
    np.testing.assert_array_equal(plane.rest, np.pad(~near[99:], (99, 0)))


def test_a_plane_unpacks_as_open3ds_does(street):
    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(street.points.astype(float)))
    (a, b, c, d), indices = fit_road_plane(cloud)
    near = np.abs(np.asarray(cloud.points) @ [a, b, c] + d) <= 0.15
    np.testing.assert_array_equal(cloud.select_by_index(indices).points, street.points[near])
    tensor = open3d.t.geometry.PointCloud.from_legacy(cloud).select_by_index(indices)
    np.testing.assert_array_equal(tensor.point.positions.numpy(), street.points[near])


def test_a_structured_array_is_read_by_its_names(street):
    x, y, z = street.points.T
    rows = np.rec.fromarrays([np.arange(len(x)), z, x, y], names="t,z,x,y")
    plane, expected = fit_road_plane(rows), fit_road_plane(street.points)
    np.testing.assert_array_equal(plane.distance(rows), expected.distance(street.points))
    cloud = Cloud(rows)
    assert cloud.points.dtype == np.float32
    np.testing.assert_array_equal(cloud.points, street.points)
    np.testing.assert_array_equal(cloud["t"], rows.t)


@pytest.mark.parametrize("threshold", [20, 150])
def test_a_threshold_in_a_smaller_unit_is_announced(street, threshold):
    with pytest.warns(UserWarning, match=rf"threshold \({threshold}\).*unit"):
        fit_road_plane(street.points, threshold=threshold)


@pytest.mark.parametrize("max_tilt", [5, 30])
@pytest.mark.parametrize("excess", [1.5, 3])
@pytest.mark.parametrize("axis", "xy")
def test_a_road_that_is_too_steep_is_named_and_not_sliced(street, max_tilt, excess, axis):
    points = Rotation.from_euler(axis, max_tilt + excess, degrees=True).apply(street.points)
    with pytest.raises(NoRoadError, match=f"but one at {max_tilt + excess:.1f}° has"):
        fit_road_plane(points, max_tilt=max_tilt)


def test_max_tilt_chooses_the_flat_before_a_larger_ramp(rng):
    points = level(rng, 9000, -HEIGHT)
    points[:, 2] += np.tan(np.radians(10)) * np.maximum(points[:, 0] + 10, 0)
    assert_road(fit_road_plane(points, max_tilt=5))


def test_missing_returns_that_were_moved_into_a_map_frame(street):
    origin = np.array([5e5, 54e5, 300])
    points = np.vstack([street.points, np.zeros((60_000, 3))]) + origin
    assert_road(fit_road_plane(points), sensor=origin)


@pytest.mark.parametrize(("method", "step"), [("auto", 1), ("auto", 7), ("ransac", 7)])
def test_the_order_of_the_rows_changes_nothing(street, method, step, rng):
    points = np.vstack([street.points[::step], street.points[:500]])
    order = rng.permutation(len(points))
    plane, shuffled = (fit_road_plane(rows, method=method) for rows in (points, points[order]))
    np.testing.assert_array_equal(shuffled.coefficients, plane.coefficients)
    np.testing.assert_array_equal(shuffled.inliers, plane.inliers[order])
    assert shuffled.rms_distance == plane.rms_distance


def test_a_change_of_unit_keeps_the_sample(street):
    points = street.points.astype(float)
    millimetres = fit_road_plane(1000 * points, threshold=150)
    np.testing.assert_allclose(millimetres.normal, fit_road_plane(points).normal, atol=1e-9)


def test_camera_frame(street):
    x, y, z = street.points.T
    points = np.column_stack([-y, -z, x])
    assert_road(fit_road_plane(points, up=(0, -1, 0)), [0, -1, 0])


def test_integer_millimetres(street):
    assert_road(fit_road_plane((1000 * street.points).astype(np.int32), threshold=150), unit=1000)


def test_a_scan_thinned_to_2000_points(street, rng):
    assert_road(fit_road_plane(rng.permutation(street.points)[:2000]))


@pytest.mark.parametrize("method", ROAD_METHODS)
def test_a_perfect_plane(method, rng):
    normal = np.array([0.1, -0.2, 1]) / np.sqrt(1.05)
    points = rng.uniform(-20, 20, (500, 3))
    points -= np.outer(points @ normal + HEIGHT, normal)
    plane = fit_road_plane(points, method=method)
    np.testing.assert_allclose(plane.coefficients, [*normal, HEIGHT], atol=1e-8)
    assert plane.inliers.all()


def test_three_points_with_one_at_the_origin():
    np.testing.assert_allclose(
        fit_road_plane(np.eye(3, k=-1)).coefficients, [0, 0, 1, 0], atol=1e-9
    )


@pytest.mark.parametrize("method", ["pennmf", "irls", "ransac"])
def test_published_methods_take_millimetres_and_map_coordinates(method, street):
    points = street.points[::5].astype(float)
    metres = fit_road_plane(points, method=method)
    millimetres = fit_road_plane(1000 * points, method=method, threshold=150)
    np.testing.assert_allclose(millimetres.normal, metres.normal, atol=1e-5)
    assert fit_road_plane(np.add(points, [5e5, 54e5, 9]), method=method).tilt < 5


def test_the_start_is_the_normal_of_the_published_model(street):
    sample = street.points[::10].astype(float)
    unit = np.sort(np.abs(sample).max(axis=1))[len(sample) // 2]
    lifted = np.column_stack([sample, np.full(len(sample), unit)])
    normal = DPCP(solver="msp", refine=False).fit(lifted).normals_[0, :3]
    cosine = dpcp_normal(sample.T, UP) @ normal / np.linalg.norm(normal)
    assert cosine > np.cos(np.radians(0.5))


def test_every_kind_of_cloud_gives_the_same_plane(street):
    points = street.points.astype(float)
    points.flags.writeable = False
    clouds = [
        np.column_stack([points, np.full(len(points), np.nan)]),
        open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points.copy())),
        open3d.t.geometry.PointCloud(open3d.core.Tensor(street.points)),
        pd.DataFrame({"name": "a", "Z": points[:, 2], "X": points[:, 0], "Y": points[:, 1]}),
    ]
    expected = fit_road_plane(points)
    for cloud in clouds:
        plane = fit_road_plane(cloud)
        np.testing.assert_array_equal(plane.coefficients, expected.coefficients)
        np.testing.assert_array_equal(plane.distance(cloud), expected.distance(points))


def test_where_chooses_a_side_of_a_crest(rng):
    points = level(rng, 9000, -HEIGHT)
    ahead = points[:, 0] > 15
    points[ahead, 2] -= np.tan(np.radians(5)) * (points[ahead, 0] - 15)
    assert fit_road_plane(points).tilt < 0.1
    assert fit_road_plane(points, where=ahead).tilt == pytest.approx(5, abs=0.1)


NO_ROAD = {
    "one wall": lambda rng: wall(rng, 5000, 6),
    "two walls": lambda rng: np.vstack([wall(rng, 3000, 6), wall(rng, 3000, -6)]),
    "bushes alone": lambda rng: bushes(rng, 9000, 6),
    "fog": lambda rng: box(rng, 5000, [-20, -20, -2], [20, 20, 2]),
    "a few stray points": lambda rng: box(rng, 40, [-5] * 3, [5] * 3),
    "a cliff": lambda rng: Rotation.from_euler("x", 40, degrees=True).apply(level(rng, 3000, -2)),
}


@pytest.mark.parametrize("method", ["auto", "pennmf", "ransac"])
@pytest.mark.parametrize("scene", NO_ROAD)
def test_no_guess_without_a_road(scene, method, rng):
    with pytest.raises(NoRoadError, match="30°"):
        fit_road_plane(NO_ROAD[scene](rng), method=method)


def test_max_tilt_admits_a_steeper_plane(rng):
    assert fit_road_plane(NO_ROAD["a cliff"](rng), max_tilt=45).tilt == pytest.approx(40, abs=0.1)


LINE = np.outer(np.linspace(-9, 9, 300), [1, 0.3, 0.1]) + 2


@pytest.mark.parametrize("method", ["auto", "pennmf", "ransac"])
@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (np.eye(2, 3), "at least three points"),
        (np.empty((0, 3)), "at least three points"),
        (np.full((9, 3), np.nan), "at least three points"),
        (open3d.geometry.PointCloud(), "at least three points"),
        (LINE, "on a line"),
        (LINE.astype(np.float32), "on a line"),
        (np.ones((9, 3)), "on a line"),
        (LINE.T, "transpose"),
        (LINE.reshape(10, 30, 3), r"organised cloud to \(-1, 3\)"),
        ("scan.pcd", "read_cloud"),
        (LINE[:, :2], "x, y and z"),
    ],
)
def test_points_that_define_no_plane(points, cause, method):
    with pytest.raises(ValueError, match=cause):
        fit_road_plane(points, method=method)


@pytest.mark.parametrize(
    "setting",
    [
        {"up": (0, 0, 0)},
        {"up": "z"},
        {"threshold": 0},
        {"max_tilt": 91},
        {"sensor_height": np.nan},
        {"method": "x"},
        {"where": [True]},
    ],
)
def test_bad_settings_are_named(setting, street):
    with pytest.raises(ValueError, match=next(iter(setting))):
        fit_road_plane(street.points, **setting)


def test_scores_agree_with_scikit_learn(street):
    points, road = street.points.astype(float), street.is_road
    score = score_road_plane([0, 0.02, 2, 2 * HEIGHT], points, road, threshold=0.1)
    distances = np.abs(points @ [0, 0.01, 1] + HEIGHT) / np.hypot(0.01, 1)
    algebraic = distances / np.linalg.norm(np.column_stack([points, road | True]), axis=1)
    assert score.angle == pytest.approx(np.degrees(np.arctan(0.01)), abs=0.01)
    assert score.auc == pytest.approx(roc_auc_score(road, -distances), abs=1e-7)
    assert score.algebraic_auc == pytest.approx(roc_auc_score(road, -algebraic), abs=1e-7)
    assert score.f1 == pytest.approx(f1_score(road, distances <= 0.1))
    tied = score_road_plane([0, 0, 1, 2], points.round(), road, threshold=0.1)
    returns = points.round().any(axis=1)
    heights = np.abs(points[returns, 2].round() + 2)
    assert tied.auc == pytest.approx(roc_auc_score(road[returns], -heights), abs=1e-7)
    with pytest.raises(ValueError, match="True or False"):
        score_road_plane([0, 0, 1, 0], points, 40 * road, threshold=0.1)


def test_real_scans_beat_open3d(data):
    ours, theirs = [], []
    for scan in labelled_scans(data / "kitti"):
        ours.append(score_road_plane(fit_road_plane(scan.points), scan.points, scan.is_road))
        cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(scan.points.astype(float)))
        for seed in range(2):
            open3d.utility.random.seed(seed)
            plane = cloud.segment_plane(0.15, 3, 1000)[0]
            theirs.append(score_road_plane(plane, scan.points, scan.is_road, 0.15))
    (angle, auc), (peer_angle, peer_auc) = np.mean(ours, 0)[:2], np.mean(theirs, 0)[:2]
    assert angle < peer_angle
    assert auc > peer_auc


@pytest.mark.parametrize("method", ["pennmf", "msp"])
def test_a_published_plane_that_slices_a_real_road_comes_with_a_warning(data, method):
    scans = [scan for scan in labelled_scans(data / "kitti") if scan.collection == "CITY-71"]
    assert scans
    for scan in scans:
        with pytest.warns(UserWarning, match="no thin surface"):
            plane = fit_road_plane(scan.points, method=method)
        assert 1 < score_road_plane(plane, scan.points, scan.is_road).angle < 8


def test_a_rough_real_road_is_not_refused(data, rng):
    for scan in labelled_scans(data / "kitti"):
        points = scan.points[:, :3].astype(float)
        voxels = points[np.unique(points // 0.3 @ [1, 1e4, 1e8], return_index=True)[1]]
        noisy = points + rng.normal(0, 0.1, points.shape)
        for cloud, threshold in ((voxels, 0.15), (noisy, 0.15), (points, 0.05)):
            plane = fit_road_plane(cloud, threshold=threshold)
            assert score_road_plane(plane, points, scan.is_road).angle < 3


def test_the_command_imports_no_heavy_library():
    script = (
        "import sys, stiefeldl.cli.jobs.road as job\n"
        "job.fit_road_plane(job.simulate_street(n_beams=8).points)\n"
        "print(*{'sklearn', 'open3d', 'matplotlib', 'laspy'} & sys.modules.keys())"
    )
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()
