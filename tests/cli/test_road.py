import json

import numpy as np
import pytest

from stiefeldl import (
    read_image,
    read_plane,
    read_points,
    simulate_street,
    write_image,
    write_points,
)

CALIBRATION = "P2: 70 0 60 0 0 70 20 0 0 0 1 0\nTr: 0 -1 0 0 0 0 -1 0 1 0 0 0\n"


@pytest.fixture(scope="module")
def street():
    return simulate_street(n_beams=32, n_azimuths=200, slope=0, random_state=0)


@pytest.fixture
def sequence(street, tmp_path, monkeypatch):
    """Two frames in KITTI's odometry layout, whose first rows are NaN."""
    monkeypatch.chdir(tmp_path)
    root = tmp_path / "00"
    for folder in ("velodyne", "labels", "image_2"):
        (root / folder).mkdir(parents=True)
    (root / "calib.txt").write_text(CALIBRATION)
    for name in "ab":
        write_points(root / f"velodyne/{name}.bin", np.vstack([[np.nan] * 3, street.points]))
        np.append(0, 40 * street.is_road).astype("<u4").tofile(root / f"labels/{name}.label")
        write_image(root / f"image_2/{name}.png", np.zeros((40, 120, 3), np.uint8))
    return root


def records(outcome):
    return [json.loads(line) for line in outcome.out.splitlines()]


def test_no_scan_runs_on_a_simulated_street(cli):
    status, out, err = cli("road")
    assert (status, out.count("\n")) == (0, 1)
    assert "simulated" in out
    assert "simulated" in err
    assert "height 1.73" in out or "height 1.72" in out


def test_a_folder_with_labels(cli, sequence):
    outcome = cli("road", sequence, "--labels", sequence, "--json")
    assert (outcome.status, outcome.err, len(records(outcome))) == (0, "", 2)
    for record in records(outcome):
        assert record["normal"] == pytest.approx([0, 0, 1], abs=1e-3)
        assert record["angle"] < 0.1
        assert record["auc"] > 0.99
    assert [path.name for path in sequence.parent.iterdir()] == ["00"]


def test_every_output(cli, sequence, street):
    options = "--clouds", "npy", "--picture", "--overlay", "--planes", "--in-view"
    assert cli("road", sequence / "velodyne/a.bin", *options).status == 0
    road, rest = read_points("out/road/a.npy"), read_points("out/rest/a.npy")
    assert len(road) + len(rest) == len(street.points)
    assert road[:, 2].max() < -1.5
    assert read_plane("out/planes/a.txt") == pytest.approx([0, -1, 0, 1.73], abs=0.01)
    red, _, blue = read_image("out/overlay/a.png")[..., :3].astype(int).transpose(2, 0, 1)
    assert np.nonzero(blue > red + 99)[0].mean() > np.nonzero(red > blue + 99)[0].mean()
    assert read_image("out/birds_eye/a.png").std() > 0


def test_bad_files_are_listed_and_do_not_stop_the_rest(cli, sequence):
    (sequence / "velodyne/0.bin").write_bytes(b"12345")
    (sequence / "velodyne/1.csv").write_text("1,1,1\n2,2,2\n3,3,3\n")
    outcome = cli("road", sequence, "gone.pcd", "--json")
    assert outcome.status == 2
    assert ["error" in record for record in records(outcome)] == [True, True, False, False, True]
    assert all(word in outcome.err for word in ("truncated", "on a line", "3 of 5 failed"))


def test_scans_with_the_same_stem_keep_their_own_outputs(cli, sequence, street):
    write_points("a.npy", street.points)
    outcome = cli("road", "a.npy", sequence, "--clouds", "xyz", "--json")
    assert len({file for record in records(outcome) for file in record["files"]}) == 6


def test_a_camera_frame_in_millimetres(cli, sequence, street):
    write_points("a.npy", street.points[:, [1, 2, 0]] * -1000)
    (record,) = records(cli("road", "a.npy", "--up", "-y", "--threshold", 150, "--json"))
    assert record["sensor_height"] == pytest.approx(1730, abs=10)


def test_an_input_is_never_overwritten(cli, sequence):
    (sequence / "velodyne").rename(sequence / "road")
    assert cli("road", "00/road", "--clouds", "bin", "--out", "00").refused("never overwritten")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["00", "--method", "svd"], "method"),
        (["00", "--threshold", "nan"], "threshold"),
        (["00", "--up", "sky"], "--up"),
        (["00", "--labels", "00/labels/a.label"], "give a folder"),
        (["00", "--calib", "gone"], "no such file"),
        (["00/labels"], "holds no scans"),
        (["00/velodyne/a.bin", "--planes", "--calib", "00/labels"], "found no calibration"),
        (["00/velodyne/a.bin", "--labels", "00/velodyne/b.bin"], "labels, but the scan has"),
        (["--overlay"], "need a scan"),
    ],
)
def test_bad_input_gets_one_line(cli, sequence, arguments, cause):
    assert cli("road", *arguments).refused(cause)


def test_kitti_calibration_without_its_transform(cli, data, tmp_path):
    scan = data / "kitti/semantic/sequences/00/velodyne/000000.bin"
    assert cli("road", scan, "--planes", "--out", tmp_path).refused("calib.txt", "transform")
