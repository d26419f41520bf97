import laspy
import numpy as np
import open3d
import pandas as pd
import pytest

from stiefeldl import Cloud, read_cloud, read_points, write_cloud, write_points

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
N = 50


@pytest.fixture
def cloud(rng):
    fields = {name: rng.integers(0, 256, N, np.uint8) for name in ("red", "green", "blue")}
    fields |= {
        "intensity": rng.random(N).astype(np.float32),
        "ring": rng.integers(0, 64, N, np.uint16),
        "time": 1.7e9 + rng.random(N),
    }
    return Cloud(rng.normal(0, 9, (N, 3)).astype(np.float32), fields)


@pytest.mark.parametrize("suffix", [".pcd", ".ply", ".csv", ".tsv", ".txt", ".xyz"])
def test_fields_come_back_by_name(suffix, cloud, tmp_path):
    write_cloud(tmp_path / f"a{suffix}", cloud)
    found = read_cloud(tmp_path / f"a{suffix}")
    assert found.fields.keys() == cloud.fields.keys()
    np.testing.assert_array_equal(found.points.astype(np.float32), cloud.points)
    for name, values in cloud.fields.items():
        assert found[name].dtype == values.dtype or suffix not in (".pcd", ".ply")
        np.testing.assert_array_equal(found[name].astype(values.dtype), values)


@pytest.mark.parametrize("suffix", [".pcd", ".ply"])
@pytest.mark.parametrize("form", [{}, {"write_ascii": True}, {"compressed": True}])
def test_colours_and_normals_agree_with_open3d(suffix, form, cloud, tmp_path):
    path, normals = str(tmp_path / f"a{suffix}"), cloud.points[::-1]
    colours = np.column_stack([cloud[name] for name in ("red", "green", "blue")])
    write_cloud(path, cloud.with_fields(**dict(zip(("nx", "ny", "nz"), normals.T, strict=True))))
    theirs = open3d.io.read_point_cloud(path)
    np.testing.assert_allclose(theirs.colors, colours / 255)
    np.testing.assert_array_equal(theirs.normals, normals)
    open3d.io.write_point_cloud(path, theirs, **form)
    for ours in (read_cloud(path), Cloud(theirs)):
        np.testing.assert_array_equal(ours["red"], cloud["red"], strict=True)
        np.testing.assert_array_equal(ours["blue"], cloud["blue"])
        assert len(ours.fields) == 6


@pytest.mark.parametrize("suffix", [".pcd", ".ply", ".csv", ".las"])
def test_nanoseconds_and_rows_of_values_lose_nothing(suffix, cloud, tmp_path):
    t, pairs = 1_700_000_000_000_000_001 + np.arange(N), np.arange(2.0 * N).reshape(N, 2)
    write_cloud(tmp_path / f"a{suffix}", Cloud(cloud.points, {"t": t, "pair": pairs}))
    found = read_cloud(tmp_path / f"a{suffix}")
    read = found["t_high"].astype(int) << 32 | found["t_low"] if suffix == ".ply" else found["t"]
    assert read.tolist() == t.tolist()
    second = found["pair"][:, 1] if suffix in (".pcd", ".ply") else found["pair_1"]
    np.testing.assert_array_equal(second, pairs[:, 1])


def test_formats_with_fixed_columns_say_what_they_leave_out(cloud, tmp_path):
    with pytest.warns(UserWarning, match="no room for red, green, blue, time"):
        write_cloud(tmp_path / "a.pcd.bin", cloud)
    expected = np.column_stack([cloud.points, cloud["intensity"], cloud["ring"]])
    np.testing.assert_array_equal(np.fromfile(tmp_path / "a.pcd.bin", "<f4"), expected.ravel())
    with pytest.warns(UserWarning, match="no room for ring, time"):
        write_cloud(tmp_path / "a.pts", cloud)
    np.testing.assert_array_equal(read_cloud(tmp_path / "a.pts")["green"], cloud["green"])
    write_cloud(tmp_path / "a.npy", cloud)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy")[:, 3:].T, [*cloud.fields.values()])


def test_a_bin_file_keeps_its_width(tmp_path, rng):
    rng.random((N, 7), np.float32).tofile(tmp_path / "a.bin")
    write_cloud(tmp_path / "b.bin", read_cloud(tmp_path / "a.bin", bin_columns=7))
    assert (tmp_path / "b.bin").read_bytes() == (tmp_path / "a.bin").read_bytes()


def test_text_columns_and_gaps_survive_in_text(tmp_path):
    (tmp_path / "a.csv").write_text('id;x;y;z;code;depth\n7;1,5;2;3;"kerb; top";\n9;4;5;6;é;0,5\n')
    write_cloud(tmp_path / "b.csv", read_cloud(tmp_path / "a.csv"))
    frame = pd.read_csv(tmp_path / "b.csv")
    assert (frame["id"].tolist(), frame["code"].tolist()) == ([7, 9], ["kerb; top", "é"])
    np.testing.assert_array_equal(frame["depth"], [np.nan, 0.5])
    with pytest.warns(UserWarning, match="no room for code"):
        write_cloud(tmp_path / "b.ply", frame)


def test_las_gets_standard_fields_and_a_first_return(cloud, tmp_path):
    write_cloud(tmp_path / "a.laz", cloud)
    las = laspy.read(tmp_path / "a.laz")
    np.testing.assert_array_equal(las.red >> 8, cloud["red"])
    np.testing.assert_allclose(las.intensity / 65535, cloud["intensity"], atol=1e-5)
    np.testing.assert_array_equal(las.original_intensity, cloud["intensity"])
    np.testing.assert_array_equal(las.time, cloud["time"])
    write_points(tmp_path / "b.las", cloud)
    for data in (las, laspy.read(tmp_path / "b.las")):
        assert {*data.return_number, *data.number_of_returns} == {1}


@pytest.mark.parametrize(("point_format", "suffix"), [(3, ".las"), (7, ".laz"), (10, ".las")])
def test_las_keeps_its_header_and_records_but_not_withheld_points(
    point_format, suffix, tmp_path, rng
):
    header = laspy.LasHeader(point_format=point_format)
    header.scales, header.offsets, header.file_source_id = [0.01] * 3, [5e5, 54e5, 0], 17
    header.add_extra_dim(laspy.ExtraBytesParams("amp", "i2", scales=[0.1], offsets=[3]))
    header.add_extra_dim(laspy.ExtraBytesParams("Echo width", "3f4"))
    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(N, header=header))
    for name in ("X", "Y", "Z", "intensity", "classification", "red", "gps_time", "amp"):
        las[name] = rng.integers(0, 30, N)
    las.withheld = np.arange(N) < 5
    system = laspy.vlrs.known.WktCoordinateSystemVlr('LOCAL_CS["site"]')
    if point_format < 6:
        las.vlrs.append(system)
    else:
        las.evlrs = laspy.vlrs.vlrlist.VLRList([system])
    las.write(source := tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(read_points(source), las.xyz[5:])
    assert np.isnan(read_points(source, keep_invalid=True)[:5]).all()
    write_cloud(tmp_path / f"b{suffix}", read_cloud(source)[::2])
    copy = laspy.read(tmp_path / f"b{suffix}")
    assert copy.points.array.tobytes() == las.points.array[5::2].tobytes()
    assert (copy.header.file_source_id, copy.header.point_count) == (17, 23)
    records = [*copy.vlrs, *(copy.evlrs or [])]
    assert [record.string for record in records if hasattr(record, "string")] == [system.string]


def test_bad_fields_and_keys_are_named(cloud, tmp_path):
    with pytest.raises(ValueError, match="'ring' must have a value"):
        cloud.with_fields(ring=[1, 2])
    with pytest.raises(KeyError, match="there are: red"):
        cloud["reflectance"]
    with pytest.raises(TypeError, match=r"\.points"):
        cloud[:, 2]
    with pytest.raises(ValueError, match="no points to write"):
        write_cloud(tmp_path / "a.ply", cloud[:0])
