import struct
import tracemalloc
from pathlib import Path

import laspy
import numpy as np
import open3d
import pytest

from stiefeldl import fit_road_plane, read_points, write_points
from stiefeldl.lidar.point_files import POINT_SUFFIXES

POINTS = np.array([[1.5, -2.25, 0.125], [12.5, 20.75, -1.75], [-0.5, 3, 2.875], [7.25, 8.5, -1.5]])
ROWS = "".join(" ".join(map(str, row)) + "\n" for row in POINTS.tolist())
UTM = POINTS + np.array([500_000.1234, 5_400_000.4321, 300])
PCD = (
    "VERSION 0.7\nFIELDS {}\nSIZE {}\nTYPE {}\nCOUNT {}\nWIDTH {n}\nHEIGHT 1\nPOINTS {n}\nDATA {}\n"
)
PLY = (
    "ply\nformat {} 1.0\nelement vertex {}\nproperty float x\nproperty float y\nproperty float z\n"
)


def pcd(form, n=4):
    return PCD.format("x y z", "4 4 4", "F F F", "1 1 1", form, n=n)


def ply(form, n=4):
    return PLY.format(form, n) + "end_header\n"


def put(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def test_real_clouds_read_as_open3d_reads_them(data):
    paths = sorted((data / "clouds").iterdir())
    assert paths
    for path in paths:
        expected = np.asarray(open3d.io.read_point_cloud(str(path)).points)
        np.testing.assert_array_equal(read_points(path, keep_invalid=True), expected)
        np.testing.assert_array_equal(read_points(path), expected[~np.isnan(expected).any(axis=1)])


def test_the_sample_in_the_repository_is_a_street():
    plane = fit_road_plane(read_points(Path(__file__).parents[3] / "data/simulated_street.bin"))
    assert (plane.tilt, plane.sensor_height) == pytest.approx((2, 1.73), abs=0.03)


@pytest.mark.parametrize("suffix", [*POINT_SUFFIXES, ".pcd.bin"])
def test_round_trips_under_an_upper_case_name(suffix, tmp_path):
    path = tmp_path / f"straße{suffix.upper()}"
    write_points(path, POINTS)
    np.testing.assert_allclose(read_points(path), POINTS, rtol=0, atol=1e-12)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".pcd", ".ply", ".las", ".laz", ".npy", ".csv", ".pts"])
def test_map_coordinates_keep_their_digits(suffix, tmp_path):
    write_points(tmp_path / f"map{suffix}", UTM)
    np.testing.assert_allclose(read_points(tmp_path / f"map{suffix}"), UTM, rtol=0, atol=1e-8)


def test_bin_refuses_map_coordinates(tmp_path):
    with pytest.raises(ValueError, match="map.bin.*float32"):
        write_points(tmp_path / "map.bin", UTM)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".pcd", ".ply", ".xyz", ".pts"])
@pytest.mark.parametrize("form", [{}, {"write_ascii": True}, {"compressed": True}])
def test_open3d_and_we_read_each_other(suffix, form, tmp_path):
    path = str(tmp_path / f"cloud{suffix}")
    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(POINTS))
    open3d.io.write_point_cloud(path, cloud.paint_uniform_color([1, 0, 0]), **form)
    np.testing.assert_array_equal(read_points(path), POINTS)
    write_points(path, cloud)
    np.testing.assert_array_equal(open3d.io.read_point_cloud(path).points, POINTS)


@pytest.mark.parametrize("size", [4, 8])
def test_binary_pcd_with_padding_and_fields_in_front(size, tmp_path):
    kind = f"<f{size}"
    rows = np.ones(4, [("t", "<f8"), ("z", kind), ("_", "u1", 3), ("x", kind), ("y", kind)])
    rows["x"], rows["y"], rows["z"] = UTM.T
    header = PCD.format(
        "t z _ x y", f"8 {size} 1 {size} {size}", "F F U F F", "1 1 3 1 1", "binary", n=4
    )
    points = read_points(put(tmp_path / "a.pcd", header.encode() + rows.tobytes()))
    np.testing.assert_array_equal(points, UTM.astype(kind), strict=True)


def test_big_endian_ply_and_an_ascii_mesh(tmp_path):
    content = ply("binary_big_endian").encode() + POINTS.astype(">f4").tobytes()
    np.testing.assert_array_equal(read_points(put(tmp_path / "a.ply", content)), POINTS)
    faces = "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    mesh = PLY.format("ascii", 4) + faces + ROWS + "3 0 1 2\n"
    np.testing.assert_array_equal(read_points(put(tmp_path / "b.ply", mesh)), POINTS)


def test_laspy_reads_what_we_write(tmp_path):
    write_points(tmp_path / "a.laz", UTM)
    cloud = laspy.read(tmp_path / "a.laz")
    assert cloud.header.are_points_compressed
    np.testing.assert_allclose(cloud.xyz, UTM, rtol=0, atol=1e-8)


def test_the_width_of_a_bin_file(tmp_path, rng):
    rows = np.column_stack([rng.normal(size=(40, 3)), rng.random(40), np.arange(40) % 32])
    rows = rows.astype("<f4")
    for name, width in [("kitti.bin", 4), ("nuscenes.pcd.bin", 5), ("renamed.bin", 5)]:
        points = read_points(put(tmp_path / name, rows[:, :width].tobytes()))
        np.testing.assert_array_equal(points, rows[:, :3], strict=True)
    path = put(tmp_path / "bare.bin", rows[:, :3].tobytes())
    np.testing.assert_array_equal(read_points(path, bin_columns=3), rows[:, :3])
    with pytest.warns(UserWarning, match="bin_columns"):
        read_points(path)


TEXTS = {
    "a.xyz": ROWS,
    "a.pts": "4\n" + ROWS,
    "a.txt": "Survey of Main Street\nX Y Z\n" + ROWS,
    "a.pcd": pcd("ascii") + ROWS,
    "a.ply": ply("ascii") + ROWS,
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("change", [("\n", "\r\n"), (" ", "\t"), (".", ",")])
def test_text_as_other_programs_save_it(name, encoding, change, tmp_path):
    path = put(tmp_path / name, TEXTS[name].replace(*change).encode(encoding))
    np.testing.assert_array_equal(read_points(path), POINTS)


@pytest.mark.parametrize(
    "header", ["time;z;x;y", "t;Z (m);X (m);Y (m)", "nx;Height;Easting;Northing"]
)
def test_columns_are_found_by_name(header, tmp_path):
    rows = "".join(f"9;{z};{x};{y}\n" for x, y, z in POINTS).replace(".", ",")
    np.testing.assert_array_equal(read_points(put(tmp_path / "a.csv", f"{header}\n{rows}")), POINTS)


@pytest.mark.parametrize(
    "text",
    ["t x (m) y (m) z (m)\n9 1.5 2 3\n", "t,x,y,z,note\n9,1.5,2,3,\n", "//t X Y Z\n9 1.5 2 3"],
)
def test_awkward_headers_still_name_their_columns(text, tmp_path):
    assert read_points(put(tmp_path / "a.txt", text)).tolist() == [[1.5, 2, 3]]


def test_unknown_column_names_are_reported(tmp_path):
    with pytest.warns(UserWarning, match="read time, a, b"):
        read_points(put(tmp_path / "a.csv", "time,a,b,c\n1.5,2,3,4\n"))


@pytest.mark.parametrize("suffix", POINT_SUFFIXES)
def test_missing_and_empty_files(suffix, tmp_path):
    with pytest.raises(FileNotFoundError):
        read_points(tmp_path / f"a{suffix}")
    with pytest.raises(ValueError, match=f"a{suffix}: the file is empty"):
        read_points(put(tmp_path / f"a{suffix}", b""))


@pytest.mark.parametrize("suffix", [".bin", ".pcd", ".ply", ".las", ".laz", ".npy", ".pts"])
@pytest.mark.parametrize("kept", [0.01, 0.6, 0.99])
def test_truncated_files(suffix, kept, tmp_path, rng):
    path = tmp_path / f"a{suffix}"
    write_points(path, rng.normal(size=(400, 3)))
    content = path.read_bytes()
    with pytest.raises(ValueError, match=f"a{suffix}: .*truncated"):
        read_points(put(path, content[: int(kept * len(content)) | 1]))


HUGE = 2_000_000_000
DAMAGED = [
    ("a.pcd", pcd("binary", HUGE) + "x" * 48, "claims 2,000,000,000"),
    ("a.pcd", pcd("ascii", HUGE) + ROWS, "claims 2,000,000,000"),
    (
        "a.pcd",
        pcd("binary_compressed", 10**8).encode() + struct.pack("<III", 4, 12 * 10**8, 0),
        "claims",
    ),
    ("a.pcd", pcd("binary_compressed").encode() + struct.pack("<IIi", 4, 48, -1), "corrupt"),
    ("a.pcd", pcd("ascii") + ROWS[:-6], "line 13 has 2 values"),
    ("a.pcd", pcd("ascii") + ROWS.replace("20.75", "oops"), "line 11, column 2"),
    ("a.pcd", pcd("ascii").replace("x y z", "u v w") + ROWS, "not x, y and z"),
    ("a.pcd", ROWS, "no DATA line"),
    ("a.ply", ply("binary_little_endian", HUGE) + "x" * 48, "claims 2,000,000,000"),
    ("a.ply", ply("ascii", HUGE) + ROWS, "claims 2,000,000,000"),
    ("a.pts", f"{HUGE}\n{ROWS}", "claims 2,000,000,000"),
    ("a.xyz", ROWS[:-6], "line 4 has 2 values"),
    ("a.csv", "1.5,2\n3,4\n", "2 columns"),
    ("a.xyz", "nan nan nan\n", "NaN"),
    ("a.obj", ROWS, "not a point format"),
]


@pytest.mark.parametrize(("name", "content", "cause"), DAMAGED, ids=range(len(DAMAGED)))
def test_damaged_files_name_the_cause(name, content, cause, tmp_path, capfd):
    with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
        read_points(put(tmp_path / name, content))
    assert not capfd.readouterr().out


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_a_false_count_in_a_las_header_costs_no_memory(suffix, tmp_path):
    path = tmp_path / f"a{suffix}"
    write_points(path, POINTS)
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, 107, HUGE)
    tracemalloc.start()
    with pytest.raises(ValueError, match=f"a{suffix}: .*truncated"):
        read_points(put(path, bytes(content)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25
