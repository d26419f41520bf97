import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from stiefeldl import (
    fit_road_plane,
    read_calibration,
    read_labels,
    read_plane,
    read_points,
    write_plane,
)

P = np.array([[700, 0, 600, 45], [0, 700, 170, 0.25], [0, 0, 1, 0.003]])
RECT = Rotation.from_rotvec([0.01, -0.02, 0.005]).as_matrix()
R, T = np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]), np.array([0.01, -0.07, -0.27])
TR = np.column_stack([R, T])


def entries(separator=": ", **matrices):
    rows = {name: " ".join(map(str, matrix.ravel())) for name, matrix in matrices.items()}
    return "".join(f"{name}{separator}{row}\n" for name, row in rows.items())


OBJECT = entries(P0=0 * P, P2=P, R0_rect=RECT, Tr_velo_to_cam=TR)
TIME = "calib_time: 09-Jan-2012 13:57:47\n"
FORMS = {
    "object": {"c.txt": OBJECT},
    "decimal commas": {"c.txt": OBJECT.replace(".", ",").replace("\n", "\r\n")},
    "tracking": {"c.txt": entries(P2=P) + entries(" ", R_rect=RECT, Tr_velo_cam=TR)},
    "odometry": {"c.txt": entries(P2=P, Tr=RECT @ TR)},
    "raw": {
        "calib_cam_to_cam.txt": TIME + entries(R_02=R, R_rect_00=RECT, P_rect_02=P),
        "calib_velo_to_cam.txt": TIME + entries(R=R, T=T),
    },
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_every_form_projects_as_the_formula_does(form, encoding, tmp_path):
    for name, text in FORMS[form].items():
        (tmp_path / name).write_bytes(text.encode(encoding))
    calibration, point = read_calibration(tmp_path / name), np.array([10, 2, -1.5])
    u, v, w = P @ np.append(RECT @ (R @ point + T), 1)
    pixels = calibration.to_pixels([point, -point])
    np.testing.assert_allclose(pixels, [[u / w, v / w], [np.nan, np.nan]])
    assert calibration.in_view([point, -point, [1, 9, 0]]).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (entries(P2=P), "lacks the transform"),
        (entries(P2=P, Tr_velo_to_cam=TR), "lacks the rectification"),
        (OBJECT[:-12], "where 12 were expected"),
        (OBJECT.replace("45.0", "4S.0"), "P2 is damaged"),
        (OBJECT + entries(P2=2 * P), "more than once"),
        (entries(P2=P, Tr=0 * TR), "no rotation"),
    ],
)
def test_damaged_calibrations(text, cause, tmp_path):
    (tmp_path / "c.txt").write_text(text)
    with pytest.raises(ValueError, match=f"c.txt: .*{cause}"):
        read_calibration(tmp_path / "c.txt")


def test_a_written_plane_holds_the_same_points_in_the_camera_frame(tmp_path):
    (tmp_path / "c.txt").write_text(OBJECT)
    write_plane(tmp_path / "p.txt", [0.1, 0, -1, -1.7], read_calibration(tmp_path / "c.txt"))
    plane = np.loadtxt(tmp_path / "p.txt", skiprows=3)
    on_plane = np.array([[0, 0, -1.7], [10, 3, -0.7], [0, 5, -1.7]])
    np.testing.assert_allclose((on_plane @ R.T + T) @ RECT.T @ plane[:3], -plane[3], atol=1e-5)
    assert plane[1] < -0.99
    np.testing.assert_array_equal(read_plane(tmp_path / "p.txt"), plane)


def test_labels(tmp_path):
    path = tmp_path / "a.label"
    np.array([40, 10 + (7 << 16), 60], "<u4").tofile(path)
    assert read_labels(path, 3).tolist() == [40, 10, 60]
    with pytest.raises(ValueError, match="a.label: .*3 labels, but the scan has 4"):
        read_labels(path, 4)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(ValueError, match="a.label: truncated"):
        read_labels(path)
    np.array([0.1, 0.7], "<f4").tofile(path)
    with pytest.raises(ValueError, match="a.label: not SemanticKITTI"):
        read_labels(path)


@pytest.mark.parametrize("frame", ["000001", "000003"])
def test_the_plane_of_the_cameras_view_is_near_the_given_one(frame, data):
    root = data / "kitti/object"
    points = read_points(root / f"velodyne/{frame}.bin")
    calibration = read_calibration(root / f"calib/{frame}.txt")
    ours = calibration.plane_to_camera(fit_road_plane(points, where=calibration.in_view(points)))
    given = read_plane(root / f"planes/{frame}.txt")
    assert ours[:3] @ given[:3] > np.cos(np.radians(0.5))
    assert ours[3] == pytest.approx(given[3], abs=0.05)
