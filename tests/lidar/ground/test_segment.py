import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sklearn.metrics import precision_recall_fscore_support

from stiefeldl import Cloud, NoRoadError, read_labels, read_points, segment_ground
from stiefeldl.lidar.kitti import ground_labels
from stiefeldl.lidar.scoring import score_ground
from stiefeldl.lidar.simulation import rolling_hills, simulate_terrain

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HEIGHT = 1.73
TERRAINS = {
    "a crest": lambda x, y: -(x**2) / 800,
    "a dip": lambda x, y: x**2 / 500,
    "a 15% ramp": lambda x, y: 0.15 * np.maximum(x - 8, 0),
    "a ramp down": lambda x, y: -0.15 * np.clip(x - 5, 0, 15),
    "ditches": lambda x, y: -0.7 * np.maximum(1 - np.abs(np.abs(y) - 6) / 1.5, 0),
    "a hillside": lambda x, y: 0.4 * np.clip(y - 5, 0, 8) - 0.3 * np.clip(-y - 5, 0, 6),
    "hills": rolling_hills,
}


def scan(height=lambda x, y: 0 * x, **settings):
    return simulate_terrain(height, **{"n_azimuths": 500, "random_state": 1} | settings)


@pytest.fixture(scope="module")
def hills():
    return scan(rolling_hills)


@pytest.mark.parametrize("n_beams", [64, 16])
@pytest.mark.parametrize("terrain", TERRAINS)
def test_terrain_that_no_plane_fits(terrain, n_beams):
    points, is_ground = scan(TERRAINS[terrain], n_beams=n_beams)
    ground = segment_ground(points)
    assert score_ground(ground.plane.inliers, is_ground).f1 < 0.97
    assert score_ground(ground.inliers, is_ground).f1 > 0.985
    x, y, z = points.T
    heights = z + HEIGHT - TERRAINS[terrain](x, y)
    # Further out, 16 beams are a metre apart, and one alone on a car looks like a slope.
    assert ground.inliers[heights > 0.5].mean() < (0.02 if n_beams == 64 else 0.04)
    assert not ground.inliers[(heights > 0.5) & (np.hypot(x, y) < 20)].any()
    assert np.median(np.abs(ground.distance(points) - heights)) < 0.02


def test_an_overpass_is_no_ground_and_the_road_under_it_is(rng):
    points, is_ground = scan(boxes=[[[18, 7, 0], [24, 8, 5]], [[18, -8, 0], [24, -7, 5]]])
    deck = rng.uniform([-10, -60, 2.8], [27, 60, 2.82], (15_000, 3))
    inliers = segment_ground(np.vstack([points, deck])).inliers
    assert not inliers[len(points) :].any()
    assert inliers[: len(points)][is_ground].mean() > 0.99


@pytest.mark.parametrize("terrain", ["a dip", "a 15% ramp"])
def test_reflections_are_no_ground_and_do_not_drag_it_down(terrain, rng):
    points, is_ground = scan(TERRAINS[terrain])
    road = points[is_ground & (np.abs(points[:, 1]) < 5)]
    scattered = road[::20] - np.outer(rng.uniform(0.8, 3, len(road[::20])), [0, 0, 1])
    mirrored_car = rng.uniform([4, -3, -3.2], [8, -1, -3.1], (1000, 3))
    inliers = segment_ground(np.vstack([points, scattered, mirrored_car])).inliers
    assert inliers[len(points) :].mean() < 0.02
    assert inliers[: len(points)][is_ground].mean() > 0.99


@pytest.mark.parametrize("size", [(0.6, 0.6, 0.35), (4, 2, 0.6), (12, 2.5, 1)])
def test_low_flat_things_stay_obstacles(size):
    corners = np.array([[5, 3, 0], [-20, -5, 0]])
    points, _ = scan(n_objects=0, boxes=np.stack([corners, corners + size], axis=1))
    assert segment_ground(points).inliers[points[:, 2] > 0.3 - HEIGHT].mean() < 0.01


def test_order_and_missing_returns_change_nothing(hills, rng):
    missing = np.repeat([0, np.nan, np.inf, 3e38], 900)[:, None].repeat(3, axis=1)
    points = np.vstack([hills.points, missing.astype(np.float32)])
    order = rng.permutation(len(points))
    clean, mixed = segment_ground(hills.points), segment_ground(points[order])
    np.testing.assert_array_equal(mixed.inliers, np.pad(clean.inliers, (0, len(missing)))[order])
    np.testing.assert_array_equal(mixed.rest, np.pad(~clean.inliers, (0, len(missing)))[order])
    np.testing.assert_array_equal(mixed.distance(hills.points), clean.distance(hills.points))
    assert mixed.inlier_share == clean.inlier_share == clean.inliers.mean()


def test_units_frames_and_strays(hills):
    points, expected = hills.points.astype(float), segment_ground(hills.points).inliers
    camera = Rotation.from_euler("xz", [90, 30], degrees=True)
    for moved, settings in [
        (1e-12 * points, {"threshold": 2e-13}),
        ((1000 * points).astype(np.int32), {"threshold": 200}),
        (np.add(points, [5e5, 54e5, 300]), {}),
        (camera.apply(points), {"up": camera.apply([0, 0, 1])}),
        (np.vstack([points, [[1e9, 0, 0], [3, 0, -1e9], [-1e25, 1e25, -2]]]), {}),
        (Cloud(np.asfortranarray(points)), {"where": points[:, 0] > 0}),
    ]:
        inliers = segment_ground(moved, **settings).inliers
        assert (inliers[: len(points)] == expected).mean() > 0.995


def test_distance_takes_any_points_and_survives_a_pickle(hills):
    ground = pickle.loads(pickle.dumps(segment_ground(hills.points)))
    above = [12, 3, rolling_hills(12, 3) - HEIGHT + 1]
    assert ground.distance(above) == pytest.approx(1, abs=0.03)
    assert ground.distance(np.empty((0, 3))).shape == (0,)
    assert np.isnan(ground.distance([np.nan, 0, 0]))
    assert ground.distance(hills.points)[ground.inliers].max() <= 0.2


def test_three_points_are_all_ground():
    assert segment_ground(np.eye(3, k=-1)).inliers.all()


def test_what_is_no_scan_from_the_ground_is_called_so(hills, rng):
    tile = rng.uniform([0, 0, 0], [300, 300, 0.05], (9000, 3))
    with pytest.warns(UserWarning, match="vehicle or a robot.*airborne"):
        segment_ground(tile)
    with pytest.raises(NoRoadError, match=r"threshold \(0.2\) is not in their unit"):
        segment_ground(1000 * hills.points)
    with pytest.warns(UserWarning, match=r"within threshold \(200\)"):
        segment_ground(hills.points, threshold=200)
    with pytest.raises(ValueError, match="threshold"):
        segment_ground(tile, threshold=-1)


def test_scores_agree_with_scikit_learn(rng):
    found, true, where = rng.random((3, 99)) < 0.6
    expected = precision_recall_fscore_support(true[where], found[where], average="binary")[:3]
    assert score_ground(found, true, where) == pytest.approx(expected)


def test_real_scans(data):
    scores = []
    for path in data.glob("kitti/semantic/sequences/*/labels/*.label"):
        points = read_points(path.parents[1] / "velodyne" / f"{path.stem}.bin", keep_invalid=True)
        labels = ground_labels(read_labels(path, len(points)))
        scores.append(score_ground(segment_ground(points).inliers, *labels).f1)
    assert np.mean(scores) > 0.989  # Patchwork++ has 0.984 on those of data/README.md
